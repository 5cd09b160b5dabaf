"""Settle the step of sample paths, and say what is wrong with it."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from .._errors import SweepError, TooMuchWork
from .._kernel.job import Job
from .._planning.judge import StepError
from .._planning.request import PathRequest
from .._planning.workload import check_total
from .pilot import MATERIAL, MATERIAL_SHIFT, Pilot

_UNCHECKED_GRID = 2**10
_HOPELESS = 1e6  # stands for an infinite error, which JSON lacks


class Step(NamedTuple):
    job: Job
    attributes: dict[str, Any]
    cautions: list[str]


def describe_step(attributes: Mapping[str, Any], horizon: float) -> str:
    text = f"The step is dt = {attributes['dt']:.3g} (level {math.log2(horizon / attributes['dt']):.4g})."
    if "step_error" in attributes:
        text += f" Its error is about {attributes['step_error']:.1%} of the paths' scale."
    return text


def _faults(pilot: Pilot, cells: int, found: StepError) -> Iterator[str]:
    if found.error >= 1:
        yield "its error is as large as the paths' scale, or some are lost"
    elif found.over(MATERIAL) > 1:
        bias = f", and that of their mean {found.bias:.0%}" if found.bias > MATERIAL.bias else ""
        yield f"its error is about {found.error:.0%} of the paths' scale{bias}"
    if pilot.shift(cells) > MATERIAL_SHIFT:
        yield "some output times are too early or too close together for it, and take the values at a grid point"


def _remedy(pilot: Pilot, cells: int) -> str:
    given = pilot.request
    pilot = Pilot(replace(given, may_split=True)) if given.every_cell and not given.may_split else pilot
    try:
        better, found = pilot.choose() if given.cells else (cells, MATERIAL)
    except SweepError:
        return "Use a finer one"
    ladder = pilot.request.ladder(better)
    is_finer = better > cells or ladder.of_the_clock.base > given.ladder(cells).of_the_clock.base
    if is_finer and not any(_faults(pilot, better, found)):
        step = f"Level {better.bit_length() - 1}" if better.bit_count() == 1 else f"dt = {ladder.finest_step:.13g}"
        return f"{step}{' with split=True' * bool(ladder.splits)} would do; or give no step, and one is chosen"
    return "No step of a moderate cost would do; try another scheme, a shorter horizon or later output times"


def _judged(pilot: Pilot, job: Job, found: StepError) -> Step:
    cells, dt = job.ladder.base, job.ladder.finest_step
    faults = "; and ".join(_faults(pilot, cells, found))
    cautions = [f"the step {dt:.3g} is too coarse: {faults}. {_remedy(pilot, cells)}"] if faults else []
    errors = {f"step_{name}": min(value, _HOPELESS) for name, value in found._asdict().items()}
    return Step(job, {"dt": dt, **errors}, cautions)


def _checked_job(request: PathRequest, cells: int) -> Job:
    check_total([job := request.job(cells)], request.paths)
    return job


def _refuse_on_any_grid(request: PathRequest) -> None:
    """Work that is beyond a limit even with a single step is refused before the pilot runs its trials."""
    try:
        _checked_job(request, 1)
    except TooMuchWork:
        raise
    except SweepError:  # the scheme's options, or the clock, need not allow so long a step
        pass


def settle_step(request: PathRequest) -> Step:
    job = _checked_job(request, request.cells) if request.cells else None
    if job is None:
        _refuse_on_any_grid(request)
    pilot = Pilot(request)
    try:
        cells, found = (request.cells, pilot.error_at(request.cells)) if request.cells else pilot.choose()
    except SweepError as error:  # a scheme's options need not make sense on the pilot's grids
        job = job or _checked_job(request, _UNCHECKED_GRID)
        dt = job.ladder.finest_step
        step = Step(job, {"dt": dt}, [f"the step {dt:.3g} could not be checked against other steps: {error}"])
    else:
        step = _judged(pilot, job or _checked_job(request, cells), found)
    return step._replace(cautions=[*request.cautions(step.job), *step.cautions])
