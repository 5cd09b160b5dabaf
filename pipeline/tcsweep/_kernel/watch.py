"""A job's watches: their stages beside each track, and the observables that read them."""

from collections.abc import Callable
from functools import lru_cache
from itertools import groupby
from typing import Any

import numpy as np

from .._functionals.functional import Track
from .._machine import portable
from .._machine.stage import Part, Stage
from .._machine.tables import Array
from .._trace.program import Program, numbered
from .job import Job


@lru_cache(maxsize=64)
def wiring(job: Job) -> tuple[dict[str, Stage], list[Part]]:
    """The stages by their scopes, the same for each track, and the parts that draw for them."""
    track = Track(len(job.start), job.noises, job.walls, bool(job.areas.noises), job.observables)
    stages: dict[str, Stage] = {}
    drawing: list[Part] = []
    for functional, group in groupby(job.watches, lambda watch: watch.functional):
        programs = {watch.scope: watch.program for watch in group}
        own = functional.stages(list(programs.values()), track)
        stages.update(zip(programs, own, strict=True))
        drawing += functional.random_parts(own)
    return stages, drawing


def initial_values(job: Job, start: Any) -> dict[str, Any]:
    """Of the states that are rows too, as "peak0.value" and so on."""
    inputs = job.constants | numbered("x", start) | {"t": 0.0, "E": 0.0}
    return {
        f"{watch.scope}.{name}": portable.evaluate(watch.formula, inputs)[0] if name == "value" else 0.0
        for watch in job.watches
        for name in watch.functional.states
    }


def watched(job: Job, read: Callable[[str], Array], t: Any) -> dict[str, Array]:
    """What the observables need, from a function that gives those states."""
    with np.errstate(all="ignore"):
        return {
            scope: functional.read({name: read(f"{scope}.{name}") for name in functional.states}, t)
            for functional, scope, _ in job.watches
        }


def held(job: Job, formulas: Callable[[Program], Array], t: Any) -> list[Array]:
    """Each watch's value at t, had its formula stayed at what the function gives for it."""
    return [
        watch.functional.read(dict.fromkeys(watch.functional.states, 0.0) | {"value": formulas(watch.formula)}, t)
        for watch in job.watches
    ]


def observe(
    job: Job, x: Array, E: Array, t: Any, read: Callable[[str], Array], asked: Any = None, **shifts: Array
) -> Array:
    """The observables; the first axis counts them, as that of x counts the states. t is a grid point near `asked`.

    `shifts` are added to states or to watches, by their names.
    """
    if job.observables is None:
        return np.empty((0, *E.shape))
    inputs = numbered("x", x) | job.constants | {"E": E, "t": t, "asked": t if asked is None else asked}
    inputs |= (along := watched(job, read, t))
    inputs |= {name: inputs[name] + shift for name, shift in shifts.items()}
    # An indicator such as x > 1 would turn a lost path into a plausible zero.
    sound = np.isfinite(x).all(axis=0)
    lost = [
        np.any([np.isnan(along[name]) for name in names & along.keys()], axis=0) for names in job.observables.reads()
    ]
    return np.where([sound & ~flags for flags in lost], portable.evaluate(job.observables, inputs), np.nan)
