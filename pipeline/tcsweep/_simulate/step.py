"""Settle the step of sample paths, and say what is wrong with it."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from .._errors import SweepError
from .._kernel.identity import identity
from .._kernel.job import Job
from .._sweep.request import PathRequest
from .pilot import MATERIAL, MATERIAL_SHIFT, Pilot, StepError

_FIRST_RELEASES_GRID = 2**10


class Step(NamedTuple):
    job: Job
    attributes: dict[str, Any]
    cautions: list[str]


def describe_step(attributes: Mapping[str, Any], horizon: float) -> str:
    return (
        f"The step is dt = {attributes['dt']:.3g} (level {math.log2(horizon / attributes['dt']):.4g}). "
        f"Its error is about {attributes['step_error']:.1%} of the spread of the paths."
    )


def _faults(pilot: Pilot, cells: int, found: StepError) -> Iterator[str]:
    if found.error >= 1:
        yield "its error is as large as the spread of the paths, or some are lost"
    elif found.over(MATERIAL) > 1:
        bias = f", and that of their mean {found.bias:.0%}" if found.bias > MATERIAL.bias else ""
        yield f"its error is about {found.error:.0%} of the spread of the paths{bias}"
    if pilot.shift(cells) > MATERIAL_SHIFT:
        yield "some output times are too early for it, and take the values at a grid point"


def _remedy(pilot: Pilot, cells: int) -> str:
    better, found = pilot.choose() if pilot.request.cells else (cells, MATERIAL)
    if better > cells and not any(_faults(pilot, better, found)):
        return f"Level {better.bit_length() - 1} would do; or give no step, and one is chosen"
    return "No step of a moderate cost would do; try another scheme, a shorter horizon or later output times"


def _was_stored_by_default(request: PathRequest, stored_job: str | None) -> bool:
    """The first release took level 10 where no step was given. The same call goes on finding those paths."""
    try:
        return stored_job is not None and identity(request.job(_FIRST_RELEASES_GRID)) == stored_job
    except SweepError:
        return False


def settle_step(request: PathRequest, stored_job: str | None) -> Step:
    if request.cells is None and _was_stored_by_default(request, stored_job):
        request = replace(request, cells=_FIRST_RELEASES_GRID)
    pilot = Pilot(request)
    if request.cells is None:
        cells, found = pilot.choose()
        job = request.job(cells)
    else:
        cells, job = request.cells, request.job(request.cells)  # what would never end is refused before any trial
        found = pilot.error_at(cells)
    cautions = list(request.cautions(job))
    if faults := list(_faults(pilot, cells, found)):
        cautions.append(
            f"the step {job.ladder.finest_step:.3g} is too coarse: {'; and '.join(faults)}. {_remedy(pilot, cells)}"
        )
    return Step(job, {"dt": job.ladder.finest_step, "step_error": found.error, "step_bias": found.bias}, cautions)
