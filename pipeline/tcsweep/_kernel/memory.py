"""How many changes a path keeps for `past`."""

import math
from functools import lru_cache

from .. import _limits
from .._errors import RunError, StepTooFine
from .._functionals.functional import by_scope, duration_of
from .._trace.program import numbered
from .assembly import tracks
from .job import Job

_ROOM = 8  # over the typical number, where that is random


@lru_cache(maxsize=64)
def capacities(job: Job) -> dict[str, int]:
    """Of each ring, by its part's scope. `enlarge` changes them; no number depends on them."""
    found, known = {}, by_scope(job.watches)
    rings = {one.scope: one.program for one in job.watches if one.functional.has_a_ring} | numbered("delay", job.delays)
    for scope, program in rings.items():
        share = min(duration_of(program, job.constants, "the lag in past") / job.ladder.horizon, 1)
        only_events = not job.method.timed and program.inputs.keys().isdisjoint(known)
        events = job.clock.events * share**job.clock.alpha + share * job.interrupted if only_events else math.inf
        for track in tracks(job):
            steps = share * int(track.partition("/")[2]) * (2 if job.ladder.splits else 1)
            found[f"{track}.{scope}"] = math.ceil(min(steps, _ROOM * (1 + job.is_cut) * events)) + _ROOM
    return found


def fits(job: Job) -> bool:
    return sum(capacities(job).values()) <= _limits.REMEMBERED


def _beyond_the_limit(job: Job) -> str:
    return (
        f"past would keep about {sum(capacities(job).values()):,} values for each path, which is beyond the limit of "
        f"{_limits.REMEMBERED:,}; use coarser steps, or shorter or fewer lags"
    )


def refuse_too_much(job: Job) -> None:
    if not fits(job):
        raise StepTooFine(_beyond_the_limit(job))


def enlarge(job: Job, too_small: dict[str, int]) -> None:
    capacities(job).update({scope: 2 * capacity for scope, capacity in too_small.items()})
    if not fits(job):
        raise RunError(_beyond_the_limit(job))
