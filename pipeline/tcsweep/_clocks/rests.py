"""Long steps where E rests, and short ones where it rises (docs/methods.md).

A grid's points are its *ticks*, and the clock is drawn on cells that are shorter by some halvings. A step ends at each
tick, and at the end of each cell in which E rose. So it depends on no other grid, and levels telescope.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache

from .. import _limits
from .._machine.compose import joined
from .._machine.stage import Part, Stage, row, stage, state
from .._trace.value import Value, maximum, symbol, where
from .process import Process
from .timeline import passed_on

_TICKS_PER_RISE = 4
_DEEPEST = 24  # halvings for each doubling of the ticks. Where E's rise hardly falls, they must last for every level.


def halvings(clock: Process, horizon: float, ticks: int) -> int:
    """The fewest that give a path a rise of E for every few ticks."""
    most = min(_DEEPEST * (ticks.bit_length() - 1), _limits.FINEST_LEVEL - ticks.bit_length())
    found, wanted = 0, _TICKS_PER_RISE * clock.typical_rise(horizon) / ticks * (1 + 1e-9)
    while found < most and (excess := clock.typical_rise(horizon / (ticks << found)) / wanted) > 1:
        found = min(most, found + max(1, int(math.log2(excess))))  # a halving at most halves the rise
    return found


def _tick_by_tick(sample: Callable[[Value], dict[str, Value]]) -> dict[str, Value]:
    """After an event comes a row with no rise for each tick that D has passed. The row `tick` numbers those from 1."""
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
        "state:events": outputs["state:timeline.events"] + tick,
        "state:ended": where(tick >= symbol("ticks"), 1.0, 0.0),
    }


def with_ticks(parts: Sequence[Part], horizon: float, ticks: int, cells: int) -> Part:
    """`parts` end with their timeline, which is on the cells."""
    clock = joined("timeline", parts, _tick_by_tick)
    own = {"span": horizon / ticks, "ticks": float(ticks), "cell": ticks / cells}
    return replace(clock, constants={**clock.constants, **own})


@cache
def steps() -> Stage:
    """One grid's steps, from the skips of its cells. Its places are in ticks, so that rounding never moves a tick.

    A cell is `cell` ticks long, and the grid has a `share` of the finest one's ticks. Both are powers of two.
    """

    def in_time(place: Value) -> Value:
        return place * symbol("span_numerator") / symbol("span_denominator")

    last, cell, tick = state("last"), symbol("cell"), row("tick") * symbol("share")
    on_a_tick, risen = (tick > 0) & (tick == tick.floor()), state("risen") + row("rise")
    end = where(on_a_tick, tick, maximum(last, ((row("time") * symbol("cells_per_time")).floor() + 1) * cell))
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
