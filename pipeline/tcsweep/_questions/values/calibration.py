"""Calibrate a sweep with an accuracy: find the levels that resolve each cell, and what its paths may fail to show."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from ..._planning.expansion import Plan
from ..question import Calibration, Calibrator, PilotTask
from .layout import EstimateCell, EstimateLayout
from .levels import Levels
from .plan import spread_out
from .unseen import with_the_unseen


def _calibrate_cell(cell: EstimateCell, chains: Sequence[Levels], settings: EstimateLayout) -> Calibration:
    """Run the step check and the pilot for rare events on each part of the cell. A worker may do this."""
    parts, settings = [], settings.model_copy(update={"max_seconds": cell.members * settings.max_seconds})
    for chain, part in zip(chains, cell.parts, strict=True):
        checked = chain.with_cause_of_loss(chain.with_steps_checked(part, settings))
        parts.append(with_the_unseen(checked, chain, settings))
    return parts[-1].model_copy(update={"earlier": parts[:-1]}).model_dump()


def is_fit(cell: EstimateCell, layout: EstimateLayout) -> bool:
    """Tell whether the calibration has left a search something to do in every part of a cell."""
    cap = cell.members * layout.max_seconds / len(cell.parts)
    return all(part.is_resolved and part.first_seconds <= cap for part in cell.parts)


def calibrate_estimates(plan: Plan, calibrator: Calibrator) -> Plan:
    """Give the plan whose cells say which of their levels to use.

    The jobs stay as they are, unless paths that were to be averaged over strata prove unfit for that. Their cells then
    get paths of their own, which need not go as far into E's tail.
    """
    layout, keys = plan.layout, plan.calibration_keys()
    assert isinstance(layout, EstimateLayout)
    settings, batches = layout.without_the_grid(), dict(zip(keys, plan.pilots, strict=True))
    tasks = {
        key: PilotTask(partial(_calibrate_cell, batch.cell, batch.chains, settings), plan.jobs[batch.cell.identity])
        for key, batch in batches.items()
    }
    found = {key: EstimateCell.model_validate(one) for key, one in calibrator.calibrations(tasks).items()}
    if unfit := {
        key: batch.apart() for key, batch in batches.items() if batch.apart and not is_fit(found[key], layout)
    }:
        cells, jobs, pilots = spread_out([one for key, batch in batches.items() for one in unfit.get(key, [batch])])
        return calibrate_estimates(replace(plan, layout=layout.with_cells(cells), jobs=jobs, pilots=pilots), calibrator)
    cells = [found[key].as_member(cell.member) for key, cell in zip(keys, layout.cells, strict=True)]
    return replace(plan, layout=layout.with_cells(cells))
