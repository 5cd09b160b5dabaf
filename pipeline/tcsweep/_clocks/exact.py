"""The exact sampler, for the stable clock and the tempered one, each with or without a drift in D.

D starts afresh each time it passes a grid point, so drawing those *passages* one by one leaves no discretisation error
(compare arXiv:2412.15815). passage.py draws a passage of the stable subordinator. This file chains the passages, and
adds tempering by rejection. See "The exact sampler" in docs/methods.md.

A cell here is a cell of the finest grid, and a rise is an increment of E. Within the stages, lengths are in cells and
rises are in units of dt^alpha. The state `gap` is D's distance to the next grid point.
"""

import math
from functools import cache
from typing import NamedTuple

from .._machine.elementary import rough_exp, rough_log
from .._machine.portable import log, power
from .._machine.stage import Part, Stage, row, stage, state
from .._trace.value import Value, fma, lift, symbol, where
from .passage import drifted_attempt, drifted_draws, stable_attempt, stable_draws
from .process import Process
from .random import Random, carried_random, carry_random
from .sampler import LONGEST_STRIDE, Clock, Pace, Sampler
from .timeline import land, physical_timeline
from .tracing import loop

_LARGEST_GAMMA = 42  # no tabulated draw of the gamma variable G in a passage reaches this
# If tempering could reject a larger share of whole passages than this, a walk by windows is worth its dearer rows.
_MOST_WASTED = 0.25
# A factor just above 1 that is no simple fraction. At small alpha a window's jumps can be lost in rounding, so the
# drift alone must never end a window on a grid point.
_UNROUND = math.pi / 3.1
# These two serve the estimate of the cost, and the choice of a stride.
_ATTEMPTS_PER_PASSAGE = 1.2  # typically, where there is no walk
_NANOSECONDS = {"tempering": 8.0, "drift": 45.0, "walk": 16.0}  # added to an attempt, or taken by a window of the walk


class _Scaled(NamedTuple):
    """A clock's parameters in the units of the stages: lengths in cells, and E in units of dt^alpha."""

    alpha: float
    drift: float
    tempering: float

    @classmethod
    def of(cls, alpha: float, drift: float, tempering: float, step: float) -> "_Scaled":
        return cls(alpha, drift * power(step, alpha - 1), tempering * step)

    @property
    def killing(self) -> float:
        """The rate in E at which tempering rejects stable paths, tempering^alpha."""
        return power(self.tempering, self.alpha)

    @property
    def longest_passage(self) -> float:
        """A bound on the rise in any passage that the tables can draw over one cell."""
        alpha = self.alpha
        stable = power(_LARGEST_GAMMA / (1 - alpha), 1 - alpha) / power(alpha, alpha)
        return min(stable, _UNROUND / self.drift) if self.drift else stable

    @property
    def walks(self) -> bool:
        """Whether whole passages would be rejected so often that D had better advance by shorter windows."""
        return self.killing * self.longest_passage > _MOST_WASTED

    @property
    def window(self) -> float:
        """The most that E rises in one attempt. A longer one wastes more attempts, and a shorter one takes more."""
        if not self.walks:
            return self.longest_passage
        return min(_UNROUND * min(1 / self.killing, 1 / math.sqrt(self.killing)), self.longest_passage)


class Exact(Sampler):
    """The sampler that draws the rise and the landing of each passage from their joint law."""

    name, version, nanoseconds = "exact", 2, 22.0
    selectable = True

    def objection(self, process: Process) -> str | None:
        if not process.is_stable_or_tempered or process.operational:
            return "sampler: only the stable and tempered clocks with physical steps have an exact one"
        if process.delta is not None:
            return "delta: the exact sampler has no lattice; remove one of delta and sampler"
        return None

    def pace(self, process: Process, horizon: float, cells: float, finest_step: float) -> Pace:
        """Estimate the draws in a path, and choose how many windows of a walk one row may take.

        A longer stride spreads the cost of a row's attempt over more windows, but a lane that has come to its passage
        then idles for longer. The square root balances the two.
        """
        alpha, step = process.alpha, horizon / cells
        if process.is_stable:
            return Pace(events=cells**alpha / (math.gamma(1 + alpha) * math.gamma(2 - alpha)))
        scaled = _Scaled.of(alpha, process.drift, process.options.get("tempering", 0.0), step)
        rise = process.typical_rise(step)
        crossings = process.typical_rise(horizon) / rise
        nanoseconds = self.nanoseconds + sum(
            _NANOSECONDS[key] for key in ("tempering", "drift") if getattr(scaled, key)
        )
        if not scaled.walks:
            return Pace(_ATTEMPTS_PER_PASSAGE * crossings, nanoseconds=nanoseconds)
        # These two are rough counts for one cell, with the rejected ones.
        windows = rise / step**alpha / scaled.window * math.exp(scaled.killing * scaled.window)
        passages = min(windows, 2 / alpha) + 2
        balanced = math.sqrt(windows / passages * nanoseconds / _NANOSECONDS["walk"])
        stride = max(1, round(min(LONGEST_STRIDE, balanced)))
        events = crossings * (windows + passages * stride)
        return Pace(events, stride=stride, nanoseconds=nanoseconds / stride + _NANOSECONDS["walk"])

    def parts(self, clock: Clock, horizon: float, cells: int) -> list[Part]:
        """Return the stages that draw what no gap affects, then those that cross the gap, and then the timeline."""
        alpha, step = clock.alpha, horizon / cells
        scaled = _Scaled.of(alpha, clock.drift, dict(clock.parameters).get("option.tempering", 0.0), step)
        constants = scaled._asdict() | {
            "step_to_alpha": power(step, alpha),
            "killing": scaled.killing,
            "window": scaled.window,
            "stride": clock.stride,
            "log_drift": log(scaled.drift or 1.0),
            # These two only enter comparisons, so their last bits change one draw in 10^16.
            "plain_odds": 1 / math.gamma(2 - alpha),
            "tilted_odds": 1 / (math.gamma(1 + alpha) * math.gamma(2 - alpha)),
        }
        stages = [*drifted_draws()] if scaled.drift else [*stable_draws()]
        if scaled.drift or scaled.tempering:
            stages.append(_attempt_to_cross(bool(scaled.drift), bool(scaled.tempering), scaled.walks))
        else:
            stages += _cross()
        parts = [
            Part(f"sampler{i}", drawing, constants, {"gap": 1.0} if "gap" in drawing.reads("state") else {})
            for i, drawing in enumerate(stages)
        ]
        return [*parts, physical_timeline(horizon, cells)]


@cache
def _cross() -> tuple[Stage, ...]:
    """Return the stages that scale the draws of `stable_draws` to the gap, on the plain stable clock.

    No passage is rejected there, so only the first stage depends on the event before, and the processor can overlap
    many events in the others. The row `rise` holds a logarithm until the last of them.
    """
    gap, random = state("gap"), carried_random()
    skip, new_gap = land(gap * row("overshoot"), random)
    move = stage({"row:skip": skip, "row:gap": gap, "state:gap": new_gap, **carry_random(random)})
    take_log = stage({"row:rise": fma(symbol("alpha"), rough_log(row("gap")), row("rise"))})
    return move, take_log, stage({"row:rise": symbol("step_to_alpha") * rough_exp(row("rise"))})


def _least_jump(gap: Value, drift: Value) -> Value:
    """Return the least that D's jumps must add up to, for it to cross the gap within one window."""
    rest = gap - drift * symbol("window")
    return where(rest > 0, rest, 0.0)


class _Walk(NamedTuple):
    """The result of one row's walk by whole windows."""

    rise: Value
    gap: Value
    crossing: Value  # whether D crosses the grid point within the next window
    random: Random


def _walk(drift: Value, random: Random) -> _Walk:
    """Advance D by up to `stride` whole windows of E, and stop before one that would cross the grid point.

    A window's stable jump J is accepted with the chance exp(−tempering J). One that would cross is only tested for the
    least jump that does so. `_attempt_to_cross` then draws its passage, and tests the rest. Until it has drawn one, the
    walk stands still.
    """

    def one_window(rise: Value, gap: Value, random: Random) -> tuple[tuple[Value, Value, Random], Value]:
        jump, test = random.stable(symbol("window")), random.exponential()
        moved = gap - jump - drift * symbol("window")
        crosses = ~(moved > 0)
        passes = test > symbol("tempering") * where(crosses, _least_jump(gap, drift), jump)
        moves = passes & ~crosses
        return (where(moves, rise + symbol("window"), rise), where(moves, moved, gap), random), passes & crosses

    waits = state("crossing") > 0
    (rise, gap, random), crosses = loop(one_window, (0.0, state("gap"), random), where(waits, 0.0, symbol("stride")))
    return _Walk(rise, gap, waits | crosses, random)


@cache
def _attempt_to_cross(has_drift: bool, is_tempered: bool, walks: bool) -> Stage:
    """Return the stage that makes one attempt at a passage. A rejected attempt leaves a row that skips no cell.

    Tempering weighs a stretch of the stable path by exp(killing · rise − tempering · its jumps), so a passage is
    accepted with that weight over its bound. After a walk, the state `crossing` stays up until a passage falls within
    the window, as the one that the walk found did.
    """
    drift, random = symbol("drift") if has_drift else lift(0), carried_random()
    walked, gap, crossing = lift(0), state("gap"), lift(True, "flag")
    if walks:
        walked, gap, crossing, random = _walk(drift, random)
    drawn, rise, beyond = (drifted_attempt if has_drift else stable_attempt)(gap)
    accepted, outputs = drawn, {}
    if is_tempered:
        drawn &= crossing & (rise <= symbol("window"))
        jumps = beyond + (gap - _least_jump(gap, drift)) - drift * rise if has_drift else beyond
        penalty = symbol("tempering") * jumps + symbol("killing") * (symbol("window") - rise)
        accepted = drawn & (random.exponential() > penalty)
        outputs = {"state:crossing": where(crossing & ~drawn, 1.0, 0.0)} if walks else {}
    skip, new_gap = land(beyond, random)
    return stage({
        "row:rise": symbol("step_to_alpha") * (walked + where(accepted, rise, 0.0)),
        "row:skip": where(accepted, skip, 0.0),
        "state:gap": where(accepted, new_gap, gap),
        **outputs,
        **carry_random(random),
    })  # fmt: skip
