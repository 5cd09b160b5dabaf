"""Absorbing walls: a track that its passage to them stops, and a path that ends once all its tracks have."""

import math
import operator
from collections.abc import Sequence
from functools import lru_cache, reduce

from .._functionals.functional import STOP
from .._machine.stage import Part, Stage, row, rows, stage, state
from .._trace.program import Program, numbered
from .._trace.value import Value, fma, lift, symbol, where
from .job import Job

_GO_ON = ("state:E", "state:t", "state:dE", "state:largest_rise")  # the clock does not stop


@lru_cache(maxsize=64)
def stopped(track: Stage, passage: Stage, walls: Program, noises: int) -> Stage:
    """Both in one stage, with the passage's ports under its scope. The rows `live.*` have no noise after the stop."""
    own, dimension = dict(zip(track.outputs, track.program.trace({}), strict=True)), len(walls.outputs) // 2
    shared = {*_GO_ON, *numbered("state:x", range(dimension))}

    def outside(port: str) -> str:
        role, _, name = port.partition(":")
        return port if port in shared else f"{role}:{STOP}.{name}"

    inputs = {port: own[port] for port in passage.program.inputs if port.startswith("row:") and port in own}
    inputs |= {f"state:{name}": symbol(outside(f"state:{name}")) for name in passage.reads("state")}
    found = dict(zip(passage.outputs, passage.program.trace(inputs), strict=True))
    is_over, came = state(f"{STOP}.value") < math.inf, found["row:came"] > 0
    within = walls.trace({f"x{i}": own[f"row:x{i}"] for i in range(dimension)})[dimension:]  # a partial step too
    poison = state("poison")
    for i in range(dimension):
        own[f"row:x{i}"] = within[i]
        for port in (f"row:x{i}", f"state:x{i}", f"row:free{i}"):
            own[port] = where(is_over, state(f"x{i}"), where(came, found[f"row:hit.x{i}"], own[port]))
        poison = fma(own[f"row:x{i}"], 0.0, poison)

    def frozen(port: str, value: Value) -> Value:
        goes_on = port in shared or port.startswith(("row:", "state:noise"))  # B counts every jump that is called
        return value if goes_on else where(is_over, symbol(port), value)

    noise = {"rise": row("rise")} | numbered("dB", rows("dB", noises))
    return stage({
        **{outside(port): value for port, value in found.items()},
        **{port: frozen(port, value) for port, value in own.items()},
        **{f"row:live.{name}": where(is_over, 0.0, value) for name, value in noise.items()},
        "state:poison": poison,
    })  # fmt: skip


def ends_early(job: Job) -> bool:
    """Whether nothing that is wanted of a path changes once it has stopped."""
    if not (job.is_absorbed and (job.times or job.moments)) or job.follows_time:
        return False
    watched = [watch.formula for watch in job.watches if not watch.functional.recalls or watch.functional.needs_time]
    has_stopped = (symbol(STOP) < math.inf).key

    def afterwards(value: Value) -> Value:
        return lift(True, "flag") if value.key == has_stopped else value

    programs = (*watched, *filter(None, [job.observables]))
    return not any("E" in Program.of(one.trace({}, afterwards)).inputs for one in programs)


def ending(tracks: Sequence[str]) -> Part:
    are_over = reduce(operator.and_, (one < math.inf for one in rows("stop", len(tracks))))
    names = numbered("stop", (f"{track}.{STOP}.value" for track in tracks))
    return Part("ending", stage({"state:stopped": where(are_over, 1.0, 0.0)}), rows=names)
