"""Samplers of the clock. Each row says: E goes up by `rise` in this cell, then D moves on by `skip` cells.

Cells are those of the finest grid in play, and `gap` is the distance from D to the next grid point, in cells.
Nothing happens in the cells that D jumps over, so they cost nothing.
"""

from functools import cache

from .._trace.program import Program, numbered, repeat
from .._trace.value import Value, fma, symbol, where
from .elementary import positive_log, saturating_exp
from .random import Random
from .stage import Stage, carried_random, carry_random, row, stage, state
from .tables import quantile

# A float has too few digits to say where a very long jump ends within its cell. Past this many cells the
# jump's density is flat across one, to a relative 2^-27, so the place is drawn afresh.
LONG_JUMP = 2.0**28
_BEYOND_ANY_HORIZON = 1e300


def _land(beyond: Value, random: Random) -> tuple[Value, Value]:
    """The cells skipped and the new gap, once D is `beyond` the grid point."""
    skip = beyond.floor() + 1
    return skip, where(beyond > LONG_JUMP, random.uniform(), skip - beyond)


@cache
def exact_stable() -> tuple[Stage, ...]:
    """The stable subordinator's passage over the next grid point, from its joint law (docs/methods.md).

    Only the third stage is sequential. Short stages let the processor overlap many events.
    """
    alpha, gap = symbol("alpha"), state("gap")

    random = carried_random()
    place = random.uniform()  # D stands at gap * U just before it jumps
    log_overshoot = quantile("remainder", place) + quantile("stretch", random.uniform())
    jump = stage({"row:log_U": quantile("undershoot", place), "row:overshoot": log_overshoot, **carry_random(random)})

    random = carried_random()
    log_time = quantile("tilted-kanter", random.uniform()) + quantile("gamma", random.uniform())
    duration = stage({"row:rise": fma(alpha, row("log_U"), log_time), **carry_random(random)})

    random = carried_random()
    skip, new_gap = _land(gap * saturating_exp(row("overshoot")), random)
    move = stage({"row:skip": skip, "row:gap": gap, "state:gap": new_gap, **carry_random(random)})

    take_log = stage({"row:rise": fma(alpha, positive_log(row("gap")), row("rise"))})
    return jump, duration, move, take_log, stage({"row:rise": symbol("step_to_alpha") * saturating_exp(row("rise"))})


@cache
def steady() -> Stage:
    """alpha = 1: E rises by the same amount in every cell."""
    return stage({"row:rise": symbol("rise"), "row:skip": 1.0})


def _draw(increment: Program, words: list[Value]) -> tuple[Value, Value, Value, list[Value]]:
    """One lattice step of D: its size, whether it counts, whether it is impossible, and the generator's state."""
    jump, accepted, *words = increment.trace(numbered("random", words))
    invalid = accepted & ~(jump >= 0)
    return where(invalid, _BEYOND_ANY_HORIZON, jump + symbol("drift") * symbol("delta")), accepted, invalid, words


@cache
def lattice(increment: Program) -> Stage:
    """Walk D in steps of operational time delta; each step adds delta to E in the cell where it lands.

    A row takes up to `stride` steps, so that the solver does not run for each step that stays in its cell.
    """

    def walk(now: list[Value]) -> tuple[list[Value], Value]:
        rise, owed, gap, invalid, *words = now
        jump, accepted, impossible, words = _draw(increment, words)
        cells = jump * symbol("cells_per_time")
        gap = where(accepted, gap - where(cells < _BEYOND_ANY_HORIZON, cells, _BEYOND_ANY_HORIZON), gap)
        taken = [where(accepted, rise + owed, rise), where(accepted, symbol("delta"), owed)]
        return [*taken, gap, where(impossible, 1.0, invalid), *words], gap <= 0

    start = [0.0, state("owed"), state("gap"), 0.0, *carried_random()._state]
    (rise, owed, gap, invalid, *words), crossed = repeat(walk, start, symbol("stride"))
    random = Random(words)
    skip, new_gap = _land(-gap, random)
    return stage({
        "row:rise": rise,
        "row:skip": where(crossed, skip, 0.0),
        "state:owed": owed,
        "state:gap": where(crossed, new_gap, gap),
        "state:invalid": state("invalid") + invalid,
        **carry_random(random),
    })  # fmt: skip


@cache
def physical_timeline() -> Stage:
    """Follow the cells up to the horizon. The last event closes every level; later rows are empty."""
    live, cells = state("ended") == 0, symbol("cells")
    following = state("cell") + row("skip")
    ends = following >= cells
    rise = where(live, row("rise"), 0.0)
    return stage({
        "row:time": (state("cell") + 0.5) * symbol("step"),
        "row:rise": rise,
        "row:spread": rise.sqrt(),
        "row:skip": where(live, where(ends, 2 * cells, row("skip")), 0.0),
        "state:cell": where(ends, cells, following),
        "state:ended": where(ends, 1.0, state("ended")),
        **_tally(rise, live),
    })  # fmt: skip


@cache
def operational_timeline(increment: Program) -> Stage:
    """The duality method: equal steps delta of operational time, for as long as D has not passed the horizon."""
    jump, accepted, invalid, words = _draw(increment, carried_random()._state)
    live = state("ended") == 0
    time = where(accepted & live, state("time") + jump, state("time"))
    ends = time > symbol("horizon")
    steps = accepted & live & ~ends
    rise = where(steps, symbol("delta"), 0.0)
    return stage({
        "row:time": time,
        "row:rise": rise,
        "row:spread": where(steps, symbol("delta").sqrt(), 0.0),
        "row:skip": where(steps, 1.0, 0.0),
        "state:time": time,
        "state:ended": where(ends, 1.0, state("ended")),
        "state:invalid": where(invalid, 1.0, state("invalid")),
        **_tally(rise, live),
        **carry_random(Random(words)),
    })  # fmt: skip


def _tally(rise: Value, live: Value) -> dict[str, Value]:
    total = state("E") + rise
    return {"state:E": total, "row:E": total, "state:events": where(live, state("events") + 1, state("events"))}


@cache
def brownian() -> Stage:
    """One component of B(E)."""
    random = carried_random()
    increment = row("spread") * random.normal()
    total = state("B") + increment
    return stage({"row:dB": increment, "row:B": total, "state:B": total, **carry_random(random)})


@cache
def counter(deep: bool) -> Stage:
    """Turn cells skipped on one grid into cells skipped on a grid `ratio` times coarser.

    A chain of counters holds D's position digit by digit, so it has no limit of 64 bits. `edge` marks the
    events in the last finer cell of a coarse cell.
    """
    ratio, left = symbol("ratio"), state("left")
    short = left - row("finer_skip")
    skip = -((short + 0.5) * (1 / ratio)).floor()  # the half keeps rounding away from whole numbers
    outputs = {
        "row:skip": skip,
        "row:edge": where(left == 0, row("finer_edge"), 0.0),
        "state:left": short + skip * ratio,
    }
    if deep:
        random = carried_random()
        outputs["state:left"] = where(skip > LONG_JUMP, (random.uniform() * ratio).floor(), outputs["state:left"])
        outputs |= carry_random(random)
    return stage(outputs)
