"""The exact sampler of the stable clock."""

import math
from functools import cache

from .._machine.elementary import positive_log, saturating_exp
from .._machine.stage import Part, Stage, row, stage, state
from .._machine.tables import quantile
from .._trace.value import fma, symbol
from .process import Process
from .random import carried_random, carry_random
from .sampler import Clock, Pace, Sampler
from .timeline import land, physical_timeline


class Exact(Sampler):
    """Draws each passage over a grid point from its joint law, with no discretisation error (docs/methods.md)."""

    name, version, nanoseconds = "exact", 1, 22.0
    selectable = True

    def objection(self, process: Process) -> str | None:
        if not process.is_stable or process.operational:
            return "sampler: only the stable clock with no drift and physical steps has an exact one"
        if process.delta is not None:
            return "delta: the exact sampler has no lattice; remove one of delta and sampler"
        return None

    def pace(self, process: Process, horizon: float, cells: int, finest_step: float) -> Pace:
        alpha = process.alpha
        return Pace(events=cells**alpha / (math.gamma(1 + alpha) * math.gamma(2 - alpha)))

    def parts(self, clock: Clock, horizon: float, cells: int) -> list[Part]:
        constants = {"alpha": clock.alpha, "step_to_alpha": (horizon / cells) ** clock.alpha}
        jump, duration, move, take_log, scale = _passage()
        return [
            Part("sampler0", jump),
            Part("sampler1", duration, constants),
            Part("sampler2", move, starts={"gap": 1.0}),
            Part("sampler3", take_log, constants),
            Part("sampler4", scale, constants),
            physical_timeline(horizon, cells),
        ]


@cache
def _passage() -> tuple[Stage, ...]:
    """D's passage over a barrier at distance 1, then scaled to the true gap.

    `overshoot` and, until the last stage, `rise` are logarithms. Only `move` depends on the event before, through
    the gap; short stages let the processor overlap many events in the others.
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
    skip, new_gap = land(gap * saturating_exp(row("overshoot")), random)
    move = stage({"row:skip": skip, "row:gap": gap, "state:gap": new_gap, **carry_random(random)})

    take_log = stage({"row:rise": fma(alpha, positive_log(row("gap")), row("rise"))})
    return jump, duration, move, take_log, stage({"row:rise": symbol("step_to_alpha") * saturating_exp(row("rise"))})
