"""What a stable noise does to an observable's tails. Near index 2, a sample could not be relied on to show it."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .._functionals.nesting import inside_out
from .._kernel.job import Job
from .._machine.tables import Array
from .._trace.arrays import symbols
from .._trace.program import Program, numbered
from .cell import CellModel
from .theory import moved_by_stable_noise, tail_index

_FAR, _FARTHER = 1e20, 1e40
_SPREAD = np.geomspace(1, 10, 64)  # so that a wave's height is seen


def _ordinary_point(job: Job) -> dict[str, Any]:
    off_the_start = numbered("x", np.add(job.start, 0.5))
    return (
        job.constants
        | off_the_start
        | {"t": job.ladder.horizon, "asked": job.ladder.horizon, "E": job.clock.typical_end}
    )


def _powers(job: Job, function: Callable[[dict[str, Any]], Array], heavy: set[str]) -> Array:
    """At which each output grows with a jump in one of the `heavy` states, or in all of them."""
    here, moved = _ordinary_point(job), [heavy, *({name} for name in heavy)]

    def sizes(distance: float) -> Array:
        jumps = distance * np.concatenate([_SPREAD, -_SPREAD])
        there = here | {name: here[name] + np.outer([name in one for one in moved], jumps) for name in heavy}
        if job.walls is not None:
            there |= numbered("x", job.walls.evaluate(there)[len(job.start) :])
        return np.nan_to_num(abs(function(there)), nan=0.0, posinf=np.inf).max(axis=(1, 2))

    far, farther = sizes(_FAR), sizes(_FARTHER)
    with np.errstate(all="ignore"):
        powers = np.where(np.isinf(farther), np.inf, np.log(farther / far) / np.log(_FARTHER / _FAR))
    return np.where(powers > 0, powers.round(6), 0.0)


def lack_variance(job: Job, model: CellModel) -> list[bool]:
    """Whether each observable grows too fast to have one. Empty where nothing speaks against it."""
    if (index := tail_index(model)) == math.inf or (observables := job.observables) is None:
        return []
    x, heavy = symbols("x", len(job.start)), moved_by_stable_noise(model)
    past = numbered("delay", (one.trace({})[0] for one in job.delays))  # a jump comes back after the lag
    drifts = abs(model.model.drift(x, **past)) + abs(model.model.time_drift(x, **past))
    leaps = sum(abs(one.landing.trace(past | {"size": 1.0}) - x) for one in job.transitions)
    terms = Program.of(drifts + abs(model.model.diffusion(x, **past)).sum(axis=1) + leaps)
    while not heavy >= (fed := {f"x{i}" for i in np.flatnonzero(_powers(job, terms.evaluate, heavy) >= 1)}):
        heavy |= fed
    # A steep well soon brings a jump back, but only after its peak.
    steepness = 0 if past else max(0, _powers(job, Program.of(drifts).evaluate, heavy).max() - 1)
    indices = np.full(len(observables.outputs), index + steepness)
    indices[job.with_extremes] = index
    watches, here = inside_out(job.watches), _ordinary_point(job)
    for watch in watches:
        here[watch.scope] = watch.formula.evaluate(here)[0]

    def observed(is_recent: bool, point: dict[str, Any]) -> Array:
        """A jump that `is_recent` came after the time that is recalled."""
        point = dict(point)
        for watch in watches:
            there = here[watch.scope] if is_recent and watch.functional.recalls else watch.formula.evaluate(point)[0]
            is_a_peak = watch.functional.is_extreme and not watch.functional.recalls
            point[watch.scope] = np.maximum(there, here[watch.scope]) if is_a_peak else there
        return observables.evaluate(point)

    powers = np.max([_powers(job, partial(observed, is_recent), heavy) for is_recent in (False, True)], axis=0)
    return [bool(flag) for flag in 2 * powers >= indices]
