"""Calibrate a sweep of orders: check and time each cell's steps, find its surfaces, and add its further jobs."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._errors import RunError, SweepError, SweepWarning, WrongRate
from ..._kernel.job import Job, Ladder
from ..._machine.stage import LANES
from ..._planning.expansion import Plan
from ..._planning.grids import Grids
from ..._planning.layers import FEWEST_MOVES
from ..._planning.losses import cause_of_loss
from ..._planning.problem import Problem
from ..._planning.reach import Scouts
from ..._planning.step_check import StepCheck, StepError
from ..._planning.trial import RESOLVED
from ..._planning.windows import Windows
from ..question import OBSTACLES, Calibration, Calibrator, PilotTask
from .constant import with_limit_equations, with_the_scope_of_the_law
from .contacts import contacts, steps_and_kinks, with_contacts
from .layout import LadderRecord, Layout
from .tails import FEWEST_CHUNKS
from .timing import with_step_seconds
from .windows import WindowChoice, choose_windows, with_windows

_MOST_PATHS_FOR_TAILS = 2**14  # More would show a rarer tail, and hold up the start of a small sweep.
_LIMIT = StepError(RESOLVED, np.inf)


class OrdersPilot(NamedTuple):
    """What it takes to calibrate one cell.

    Attributes:
        problem: The cell's own.
        reference: The same problem with the reference's scheme, if that is another.
        jobs: The jobs of the cell's ladders, by identity.
        wants_windows: Whether the sweep allows windows.
    """

    problem: Problem
    reference: Problem | None
    jobs: dict[str, Job]
    wants_windows: bool


@contextmanager
def _on_other_steps(obstacles: list[str]) -> Iterator[None]:
    """Note a failure and go on, since a scheme's options may hold only on the steps that the sweep was given."""
    try:
        yield
    except WrongRate:
        raise
    except (SweepError, RunError) as error:
        obstacles.append(str(error))


def _kurtosis(settings: Layout, check: StepCheck, cells: int) -> dict[str, object]:
    """Measure each observable's kurtosis in a trial, if the chunks may be too few for their scatter to show it."""
    if not settings.observables or (settings.chunks >= FEWEST_CHUNKS and settings.tolerance is None):
        return {}
    paths = LANES * -(-min(settings.paths, FEWEST_CHUNKS * settings.chunk, _MOST_PATHS_FOR_TAILS) // LANES)
    values = check.trial_with(paths, cells).observed[1, ..., -1]
    squares = ((values - values.mean(axis=0)) / np.ptp(values, axis=0)) ** 2
    kurtosis = (squares**2).mean(axis=0) / squares.mean(axis=0) ** 2
    return {"kurtosis": np.nan_to_num(kurtosis, nan=1).tolist(), "kurtosis_paths": paths}


def _with_steps_checked(cell: LadderRecord, pilot: OrdersPilot, settings: Layout) -> LadderRecord:
    """Mark the steps of the cell's ladders that do not resolve its equation, or that pass over a thin feature."""
    horizon = settings.horizon
    check = StepCheck(Grids(pilot.problem, may_split=False), [horizon], is_thorough=False)
    finest = round(horizon / cell.steps[-1])
    trusted = check.climb(check.grids(4 * check.events(finest))).trusted
    tails, changes = _kurtosis(settings, check, min(finest, trusted.cells if trusted else finest)), []
    clock, layers = pilot.problem.clock, check.layers(ends_on_breaks=False)
    for ladder in cell.chain:
        grids = [round(horizon / step) for step in ladder.steps]
        unresolved = [
            bool(check.error_at(cells, _LIMIT, 4 * check.events(grids[-1])).error >= RESOLVED)
            or bool(check.aliases(cells, (3 * settings.paths) ** -0.5))
            or not all(layer.is_resolved(clock, Ladder(horizon, (), cells, "fixed"), FEWEST_MOVES) for layer in layers)
            for cells in grids
        ]
        cause = cause_of_loss(pilot.problem, not any(unresolved), grids[0])
        changes.append({"unresolved": unresolved, "cause_of_loss": cause, **tails})
    return cell.each_with(changes)


def _search_surfaces(
    cell: LadderRecord, pilot: OrdersPilot, settings: Layout
) -> tuple[LadderRecord, WindowChoice | None]:
    """Give the cell with the limits that the surfaces within reach put on its order, and choose its windows."""
    model, job, met = pilot.problem.model.model, pilot.jobs[cell.identity], []
    if steps_and_kinks(model):
        met = contacts(Scouts(model, Windows(pilot.problem, None, job).scout))
        cell = with_contacts(cell, met, settings.moments)
    if not pilot.wants_windows or 0 in cell.ceilings:
        return cell, None
    return cell, choose_windows(Windows(pilot.problem, pilot.reference, job), cell, pilot.problem.clock, met)


def _calibrate_cell(cell: LadderRecord, pilot: OrdersPilot, settings: Layout) -> Calibration:
    """Run all of one cell's trials. A worker may do this."""
    windows, obstacles = None, list[str]()
    with np.errstate(all="ignore"):
        with _on_other_steps(obstacles):
            cell = _with_steps_checked(cell, pilot, settings)
        with suppress(RunError):  # The cell's chunks will fail in the same way, and say why.
            cell = with_step_seconds(cell, pilot.problem, pilot.jobs, settings.paths)
        if cell.has_power_law:
            with _on_other_steps(obstacles):
                cell, windows = _search_surfaces(cell, pilot, settings)
        cell = with_the_scope_of_the_law(
            cell, pilot.problem, pilot.reference, pilot.jobs[cell.identity], settings.metrics
        )
    return {"cell": cell.model_dump(), "windows": windows and windows.as_data(), OBSTACLES: obstacles}


def calibrate_orders(plan: Plan, calibrator: Calibrator) -> Plan:
    """Give the plan whose cells know what their trials have shown, with the jobs of their companions."""
    layout, keys = plan.layout, plan.calibration_keys()
    assert isinstance(layout, Layout)
    settings, pilots = layout.without_the_grid(), dict(zip(keys, plan.pilots, strict=True))
    tasks = {
        key: PilotTask(partial(_calibrate_cell, cell, pilots[key], settings), plan.jobs[cell.identity])
        for key, cell in zip(keys, layout.cells, strict=True)
    }
    cells, jobs, obstacles = {}, dict(plan.jobs), list[str]()
    for key, found in calibrator.calibrations(tasks).items():
        cells[key], pilot = LadderRecord.model_validate(found["cell"]), pilots[key]
        obstacles += found[OBSTACLES]
        if found["windows"]:
            with _on_other_steps(obstacles):
                choice = WindowChoice.from_data(found["windows"])
                cells[key], windows = with_windows(cells[key], pilot.problem, pilot.reference, pilot.jobs, choice)
                jobs |= windows
        cells[key], limit_equations = with_limit_equations(cells[key], pilot.problem, pilot.jobs)
        jobs |= limit_equations
    for obstacle in dict.fromkeys(obstacles):
        warnings.warn(f"the steps could not be checked against other steps: {obstacle}", SweepWarning, stacklevel=3)
    calibrated = [cells[key].with_the_theory_of(planned) for key, planned in zip(keys, layout.cells, strict=True)]
    return replace(plan, layout=layout.with_cells(calibrated), jobs=jobs)
