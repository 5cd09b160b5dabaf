"""Plan a density. It has the levels of an estimate, whose jobs get their sets to count in the calibration."""

from pathlib import Path

from ..._analysis.pending import is_a_passage
from ..._errors import SweepError
from ..._input.spec import SweepTable
from ..._planning.expansion import Expansion, Plan
from ..values.plan import lay_out
from .dataset import COORDINATES, DIMENSIONS
from .layout import DensityLayout
from .piloted import counting


def _expansion(sweep: SweepTable, folder: Path) -> Expansion:
    """Check the keys of a density, and expand its grid. A passage time's last edge is its horizon by default."""
    assert sweep.density is not None
    if sweep.accuracy is None:
        raise SweepError('density.accuracy: is required: a half-width, or a share of the highest bin such as "2%"')
    if len(sweep.observables) != 1:
        raise SweepError(f"density.observable: needs just one, and there are {len(sweep.observables)}")
    expansion, bins = Expansion(sweep, folder), sweep.density.bins
    expansion.refuse_axes([*DIMENSIONS, *COORDINATES])
    has_a_horizon = sweep.times is not None or "horizon" in sweep.model_fields_set
    is_a_time = all(is_a_passage(one.program, one.monitors) for one in expansion.observables.values())
    if isinstance(bins, list) and not has_a_horizon and is_a_time:
        if not 1e-30 <= bins[-1] <= 1e30:
            raise SweepError(
                f"density.bins: the last edge of a passage time is its horizon, and cannot be {bins[-1]:g}"
            )
        expansion.sweep = sweep.model_copy(update={"horizon": bins[-1]})
    return expansion


def plan_densities(sweep: SweepTable, folder: Path) -> Plan:
    """Check a sweep with a [density], and lay out its cells. Bins that are to be chosen have stand-in edges."""
    assert sweep.density is not None
    expansion, bins = _expansion(sweep, folder), sweep.density.bins
    estimates, jobs, batches = lay_out(expansion)
    edges = bins if isinstance(bins, list) else list(map(float, range(bins + 1)))
    probabilities = sweep.density.probabilities or []
    layout = DensityLayout.model_validate(
        dict(estimates) | {"cells": [], "edges": edges, "probabilities": probabilities}
    )
    for cell in estimates.cells:
        *earlier, last = (counting(part, layout, {}) for part in cell.parts)
        layout.cells.append(last.model_copy(update={"earlier": earlier}))
    return expansion.plan(layout, jobs, [(batch.cell, batch.chains, expansion.sweep) for batch in batches])
