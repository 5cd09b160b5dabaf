"""A clock whose every event is cut in two, so that a step can be compared with its own two parts."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, lru_cache, partial

from .._machine.compose import Wrapper, joined
from .._machine.stage import Part, Stage, state
from .._trace.program import Program
from .._trace.value import ZERO, Value, symbol, where
from .interruptions import is_among
from .timeline import JUMP, cell_times, passed_on

_GOLDEN = (math.sqrt(5) - 1) / 2  # its multiples spread the most evenly
SHARE = "timeline.share"  # the state that places the cuts; a path starts it anywhere from 0 to 1
PART_ROWS = ("part.start", "part.end", "part.length")


def _held_back(new: Value, restarting: Sequence[int], is_first: Value, closes: Value) -> tuple[Value, dict[str, Value]]:
    """A whole step takes its jumps in t first, so here the last comes at its cut. One that restarts D has its place."""
    held = state(JUMP)
    comes = where(is_first, new > 0, closes | is_among(held, restarting))
    jump = where(comes, held, 0.0)
    return jump, {f"row:{JUMP}": jump, f"state:{JUMP}": held - jump + new}


def _in_two(restarting: Sequence[int], sample: Callable[[Value], dict[str, Value]]) -> dict[str, Value]:
    """Wraps a clock. Cuts at halves would miss a period just as the whole steps do, so their place keeps moving."""
    is_first = state("is_cut") == 0
    outputs = sample(is_first)
    own_times = [name for name in PART_ROWS if f"row:{name}" in outputs]  # of steps that are not the grid's cells
    kept = ("rise", "skip", "time", "E", *own_times)
    event = {name: where(is_first, outputs[f"row:{name}"], state(name)) for name in kept}
    moved = state("share") + _GOLDEN
    share = where(is_first, moved - moved.floor(), state("share"))
    part, closes, step = where(is_first, share, 1 - share), event["skip"] > 0, event.get("part.length", symbol("step"))
    rise, start = event["rise"] * part, event.get("part.start", event["time"] - 0.5 * step)
    cut = start + share * step
    new = outputs.get(f"row:{JUMP}")
    jump, jumps = (ZERO, {}) if new is None else _held_back(new, restarting, is_first, closes)
    return passed_on(outputs) | {
        **jumps,
        "row:is_first": where(is_first, 1.0, 0.0),
        **{f"state:{name}": value for name, value in event.items()},
        "state:share": share,
        "state:is_cut": where(is_first, 1.0, 0.0),
        "state:ended": where(is_first, state("ended"), state("timeline.ended")),
        "row:rise": rise,
        "row:spread": rise.sqrt(),
        "row:time": event["time"],
        "row:E": where(is_first, event["E"] - (event["rise"] - rise), event["E"]),
        **{f"row:whole.{name}": event[name] for name in own_times},
        "row:whole.skip": where(is_first, 0.0, event["skip"]),
        "row:skip": where(closes | (rise + jump > 0), 1.0, 0.0),
        "row:part.start": where(is_first, start, cut),
        "row:part.end": where(~is_first & closes, start + step, cut),
        "row:part.length": where(closes, part * step, 0.0),
    }


@cache
def _wrapper(restarting: tuple[int, ...]) -> Wrapper:
    return partial(_in_two, restarting)


def cut_clock(parts: Sequence[Part], step: float, restarting: tuple[int, ...]) -> Part:
    """`parts` end with their timeline. The row `skip` then closes each part, and `whole.skip` each step."""
    clock = joined("timeline", parts, _wrapper(restarting))
    return replace(clock, constants={**clock.constants, "step": step})


@lru_cache(maxsize=64)
def on_the_parts(one: Stage, operational: bool) -> Stage:
    """A stage that reads its times from rows, in place of a cell's. One that reads none is not compiled again."""
    rows = {symbol("dt").key: "row:part.length"}
    if not operational:
        times = cell_times()
        rows |= {times["t"].key: "row:part.start", times["t_next"].key: "row:part.end"}
    return Stage(Program.of(one.program.trace({}), cut=rows), one.outputs)
