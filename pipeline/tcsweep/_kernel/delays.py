"""`past` within an equation: what a step reads of its own track."""

from collections.abc import Sequence

from .._clocks.timeline import cell_times
from .._machine.ring import Exchange, exchanged
from .._machine.stage import row, state
from .._trace.arrays import Vector
from .._trace.program import Program, numbered
from .._trace.value import Value, symbol, where


def delayed(programs: Sequence[Program], x: Vector) -> tuple[dict[str, Value], dict[str, Value]]:
    """Each formula one lag before the cell's start, where the state is x; and the track's outputs for them.

    A cell's first row hands in the last step's result. Off the grid the ramp interpolates, so the bias falls steadily.
    """
    times, span, closes = cell_times(), symbol("span"), row("skip") > 0
    values, outputs = {}, dict[str, Value]()
    for name, program in numbered("delay", programs).items():
        now, lag = program.trace(numbered("x", x) | {"E": state("E")})
        held = where(state(f"{name}.status") > 0, state(f"{name}.value"), now)
        exchange = Exchange(now, state("last_end") + lag, times["t"], span)
        values[name], own = exchanged(f"{name}.", state("is_within") == 0, held, exchange)
        outputs |= own | {f"row:{name}": values[name]}
    if programs:
        outputs["state:last_end"] = times["t_next"]
        outputs["state:is_within"] = where(closes, 0.0, 1.0)
    return values, outputs
