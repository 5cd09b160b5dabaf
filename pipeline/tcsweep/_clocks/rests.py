"""Split grids, which take long steps where E rests and short ones where it rises.

The clock needs a small increment of E in each step, but a dt drift needs only a small dt. So a grid's points are its
*ticks*, and the clock is drawn on *cells* that are shorter by some halvings. A step ends at each tick, and at the end
of each cell in which E rose. That depends on no other grid, so the levels of an estimate telescope. See "A dt drift" in
docs/methods.md.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cache

from .. import _limits
from .._machine.compose import joined
from .._machine.stage import Part, Stage, row, stage, state
from .._trace.value import Value, maximum, symbol, where
from .process import Process
from .timeline import Sample, passed_on
from .tracing import Outputs

_TICKS_PER_RISE = 4  # fewer would mean more halvings: a smaller error from the clock, and more of its events
_DEEPEST = 24  # halvings for each doubling of the ticks. Where E's rise hardly falls, they must last for every level.


def halvings(clock: Process, horizon: float, ticks: int) -> int:
    """Return the fewest halvings of a step that give a path a typical rise of E for every `_TICKS_PER_RISE` ticks."""
    most = min(_DEEPEST * (ticks.bit_length() - 1), _limits.FINEST_LEVEL - ticks.bit_length())
    wanted = _TICKS_PER_RISE * clock.typical_rise(horizon) / ticks * (1 + 1e-9)  # so that rounding decides no tie
    count = 0
    while count < most and (excess := clock.typical_rise(horizon / (ticks << count)) / wanted) > 1:
        count = min(most, count + max(1, int(math.log2(excess))))  # a halving at most halves the rise
    return count


def _tick_by_tick(sample: Sample) -> Outputs:
    """Wrap a clock so that each event is followed by a row with no rise for each tick that D has passed.

    The row `tick` numbers those ticks from 1. In an event's own row it is 0, and the row `active` is 1. The `time` of a
    tick's row is halfway from the row or the tick before it, so that an output time on the tick reads that row.
    """
    active, span = state("tick") >= state("passed"), symbol("span")
    outputs = sample(active)
    tick = where(active, state("tick"), state("tick") + 1)
    time = where(active, outputs["row:time"], 0.5 * (maximum(state("time"), state("tick") * span) + tick * span))
    return passed_on(outputs) | {
        **{f"row:{name}": outputs[f"row:{name}"] for name in ("rise", "spread", "skip", "E")},
        "row:time": where(state("ended") > 0, (tick + 1) * span, time),
        "row:tick": where(active, 0.0, tick),
        "row:active": where(active, 1.0, 0.0),
        "state:time": time,
        "state:tick": tick,
        "state:passed": (outputs["state:timeline.cell"] * symbol("cell")).floor(),
        "state:E": outputs["state:timeline.E"],
        "state:events": outputs["state:timeline.events"] + tick,
        "state:ended": where(tick >= symbol("ticks"), 1.0, 0.0),
    }


def with_ticks(parts: Sequence[Part], horizon: float, ticks: int, cells: int) -> Part:
    """Join a clock's `parts`, which end with their timeline on so many cells, into one with a row for each tick."""
    clock = joined("timeline", parts, _tick_by_tick)
    constants = {"span": horizon / ticks, "ticks": float(ticks), "cell": ticks / cells}
    return replace(clock, constants={**clock.constants, **constants})


@cache
def steps() -> Stage:
    """Return the stage that tells one solver where its steps end, from the ticks and from the skips of its cells.

    Places are counted in the solver's own ticks, so that rounding never moves a tick. A cell is `cell` ticks long, and
    the grid has a `share` of the finest one's ticks; both are powers of two. The state `last` is where the current step
    began, and `risen` is the increment of E since then.
    """

    def in_time(place: Value) -> Value:
        return place * symbol("span_numerator") / symbol("span_denominator")

    last, cell, tick = state("last"), symbol("cell"), row("tick") * symbol("share")
    on_a_tick, risen = (tick > 0) & (tick == tick.floor()), state("risen") + row("rise")
    end_of_cell = ((row("time") * symbol("cells_per_time")).floor() + 1) * cell
    end = where(on_a_tick, tick, maximum(last, end_of_cell))
    # A cell that ends on a tick waits for that tick's row, which is the one that an output time reads.
    closes = on_a_tick | ((row("cell_skip") > 0) & (risen > 0) & (end < last.floor() + 1))
    return stage({
        "row:skip": where(closes, 1.0, 0.0),
        "row:part.start": in_time(last),
        "row:part.end": in_time(end),
        "row:part.length": maximum(end - last, cell) * symbol("span"),  # a float cannot tell the finest cells apart
        "row:own_time": maximum(row("time"), in_time(last)),  # or a partial step could go backwards
        "state:last": where(closes, end, last),
        "state:risen": where(closes, 0.0, risen),
    })  # fmt: skip
