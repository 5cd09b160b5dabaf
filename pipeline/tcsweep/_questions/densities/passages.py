"""The law of a passage time T by subordination: P(T ≤ t) = P(τ ≤ E(t)), where τ is the ordinary equation's.

So the distribution function at a point is the indicator of having arrived, averaged over the law of E at that time.
The probability of any set is a sum of differences of such averages, and all of them come from one set of paths.
The bins, the atoms and the marks are still chosen by a pilot that walks the clock.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..._clocks.strata import Weights
from ..._errors import SweepError
from ..._input.spec import SweepTable
from ..._machine.tables import Array
from ..._planning.problem import Problem
from ..._trace.program import Program
from ..._trace.value import as_number
from ..question import Calibration
from ..values.calibration import is_fit
from ..values.layout import EstimateCell
from ..values.mixing import Mixing, strata_for
from ..values.plan import part_of
from ..values.sharing import MOST_OUTPUTS
from ..values.subordination import Subordination
from ..values.unseen import with_the_unseen
from .layout import DensityCell, DensityLayout
from .piloted import counting
from .sets import SIDES, sets_by_time

Bins = tuple[tuple[float, ...], ...]  # the edges, the atoms' lows, their highs, and then each time's marks
_OF_THE_PILOT = ("atoms", "spare_atoms", "marks", "is_discrete", "is_stepped", "pending", "reads_a_passage")


def _cuts_by_time(bins: Bins, times: Sequence[float]) -> list[Array]:
    """Give the upper end of each slot of the sets, by time, as the time up to which it counts arrivals.

    The upper end of an atom at 0 differs from 0 by rounding, which is removed.
    """
    zero = max((high for low, high in zip(*bins[1:3], strict=True) if low < 0 <= high), default=0.0)
    cuts = [np.minimum(sets.cuts, time) for sets, time in zip(sets_by_time(bins), times, strict=True)]
    return [np.where((own > 0) & (own <= zero), 0.0, own) for own in cuts]


class PassageMixing(Mixing):
    """The levels for the sets of a passage time. Its two columns are having arrived, and not having arrived."""

    def __init__(
        self,
        sweep: SweepTable,
        problem: Problem,
        moments: list[float],
        ends: set[float],
        times: list[float],
        bins: Bins,
    ) -> None:
        """Weight the paths for the distribution function at the `moments`, and combine those weights for each set."""
        super().__init__(sweep, problem, moments, ends, [problem.clock] * 2)
        self.horizon, self._sets = times[-1], (times, bins)
        by_time = []
        for sets, cuts in zip(sets_by_time(bins), _cuts_by_time(bins, times), strict=True):
            up_to = np.equal.outer(cuts, moments).astype(float)  # A cut below 0 has no moment, and no mass below it.
            slots = np.diff(up_to, axis=0, prepend=0, append=up_to[-1:])
            by_time.append(sets.totals(slots, slots))
            by_time[-1][at_inf := sets.outputs.sides.start + SIDES.index("inf")] = up_to[-1]
        signs = np.stack(by_time, axis=1)  # by set, time and moment
        rows = np.arange(len(signs) * len(times)).reshape(-1, len(times))
        self.pairs = np.stack([rows, np.zeros_like(rows)], axis=-1)
        self.pairs[at_inf, :, 1] = 1
        signs, (terms, rests, beyond) = signs.reshape(-1, len(moments)), self.weights
        self.weights = Weights(*map(_combined, (signs, abs(signs), signs), (terms, rests, beyond)))

    @property
    def ranges(self) -> list[float]:
        """Bound each set's probability given τ, which is all that one path can add, by its weights' positive parts."""
        terms = self.weights.terms
        positive = (np.linalg.norm(terms, axis=-1) + terms[..., 0]).sum(axis=-1) / 2
        return [float(f"{one:.2g}") for one in positive.clip(0, 1).tolist()]

    @property
    def _definition(self) -> list[Any]:
        return [*super()._definition, self._sets]


def _combined(signs: Array, by_moment: Array) -> Array:
    """Give signs @ by_moment, for rows that have only a few entries other than 0."""
    rows, moments = np.nonzero(signs)
    found = np.zeros((len(signs), *by_moment.shape[1:]))
    np.add.at(found, rows, np.einsum("n,n...->n...", signs[rows, moments], by_moment[moments]))
    return found


def passage_levels(sweep: SweepTable, problem: Problem, times: list[float], bins: Bins) -> PassageMixing:
    """Give the levels for these sets of a passage time.

    Raises:
        SweepError: with the reason, if subordination cannot serve it.
    """
    program = problem.observables.program
    assert program is not None
    if len(times) * sets_by_time(bins)[0].outputs.marks.stop > MOST_OUTPUTS:
        raise SweepError("there are too many bins and times")
    has_come = as_number(program.trace({})[0] < math.inf)
    problem = replace(problem, observables=problem.observables._replace(program=Program.of([has_come, 1 - has_come])))
    moments = sorted({cut for cuts in _cuts_by_time(bins, times) for cut in cuts.tolist() if cut >= 0})
    if ends := strata_for(sweep, problem, moments):
        return PassageMixing(sweep, problem, moments, ends, times, bins)
    raise SweepError(
        Subordination(sweep, problem, moments).objection() or "E is too nearly constant to be averaged over"
    )


def laid_out(chains: Sequence[PassageMixing], walked: DensityCell, layout: DensityLayout) -> list[EstimateCell]:
    """List the levels of each part of a cell, whose record for the multilevel method is `walked`."""
    parts = (part_of(chain, layout.max_seconds / len(chains)) for chain in chains)
    return [part.model_copy(update={"times": own.times}) for part, own in zip(parts, walked.parts, strict=True)]


def calibrate_passage(
    chains: Sequence[PassageMixing], parts: Sequence[EstimateCell], walked: DensityCell, layout: DensityLayout
) -> Calibration:
    """Check the steps of each part, and give the cell's record and whether it is fit to be run."""
    on_a_bin = layout.model_copy(update={"floor": layout.target.absolute * np.diff(layout.edges).min()})
    on_a_bin = on_a_bin.model_copy(update={"accuracy": layout.target.relative, "is_relative": True})
    any_accuracy = layout.model_copy(update={"accuracy": math.inf, "is_relative": False})
    checked = []
    for chain, part, own in zip(chains, parts, walked.parts, strict=True):
        part = with_the_unseen(chain.with_cause_of_loss(chain.with_steps_checked(part, on_a_bin)), chain, any_accuracy)
        fields = {name: getattr(own, name) for name in _OF_THE_PILOT} | {"ranges": chain.ranges}
        checked.append(counting(part, layout, fields))
    cell = checked[-1].model_copy(update={"earlier": checked[:-1]})
    return {"cell": cell.model_dump(), "is_fit": is_fit(cell, layout)}
