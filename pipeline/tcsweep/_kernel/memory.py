"""How many changes a path keeps for `past`."""

import math
from functools import lru_cache

from .. import _limits
from .._errors import RunError, SweepError
from .._functionals.functional import by_scope, durations
from .assembly import tracks
from .job import Job

_ROOM = 8  # over the typical number, where that is random


@lru_cache(maxsize=64)
def capacities(job: Job) -> dict[str, int]:
    """Of each ring, by its part's scope. `enlarge` changes them; no number depends on them."""
    found = {}
    known, lags = by_scope(job.watches), durations(job.watches, job.constants)
    for _, scope, program in (watch for watch in job.watches if watch.functional.has_a_ring):
        lag, only_events = lags[scope], not job.method.timed and program.inputs.keys().isdisjoint(known)
        for track in tracks(job):
            steps = min(lag / job.ladder.horizon, 1) * int(track.partition("/")[2]) * (2 if job.ladder.splits else 1)
            changes = min(steps, _ROOM * (1 + job.is_cut) * job.clock.events) if only_events else steps
            found[f"{track}.{scope}"] = math.ceil(changes) + _ROOM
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
        raise SweepError(_beyond_the_limit(job))


def enlarge(job: Job, too_small: dict[str, int]) -> None:
    capacities(job).update({scope: 2 * capacity for scope, capacity in too_small.items()})
    if not fits(job):
        raise RunError(_beyond_the_limit(job))
