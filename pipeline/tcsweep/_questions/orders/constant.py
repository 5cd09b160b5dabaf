"""The constant C in the law "error ≈ C √h" of Euler's scheme in `terminal`, where h is the clock's effective step.

C is a moment of the solution of a limit equation, whose job `_planning/limit_equation.py` builds. This module says
where the law applies, sizes that job, and turns its sums into C. It never reads the measured errors, and no fit of an
order reads C, so each is a check of the other. See "The law with its constant" in docs/methods.md.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._errors import SweepError
from ..._kernel.identity import identity
from ..._kernel.job import Job, Method
from ..._machine.tables import Array
from ..._planning import cost
from ..._planning.leading_term import shares_eulers_leading_term
from ..._planning.limit_equation import double_integrals, limit_equation_job
from ..._planning.problem import Problem
from .fit import NO_ESTIMATE, Curve, Estimate
from .layout import LadderRecord, Layout, LimitEquationRecord
from .objections import is_truncated
from .sums import Sums
from .tails import paths_needed

_WORK = 0.06  # The limit equation takes this share of its ladder's time, which with its tasks is under a tenth.
_MOST_FOR_A_PATH = 4  # More paths than this for each of the ladder's would make C far sharper than the errors.
# A chunk takes about so many seconds by the cost model, beside which its task costs little, and its paths are a power
# of two within these bounds.
_SECONDS_FOR_A_CHUNK, _PATHS_IN_A_CHUNK = 0.03, (2**9, 2**13)
_MOST_DOUBLE_INTEGRALS = 256  # Each is a further noise. With more, the limit equation would cost as much as the sweep.
# The extrapolation may change C by this share, which then goes into its interval. Beyond it, the two grids are too
# coarse for their bias to be in proportion to the step.
_LARGEST_CORRECTION = 0.15

IS_ZERO = "C is 0, as it is for additive noise: these errors have no term in √h, and fall faster"
NOT_TERMINAL = "the law is that of the metric terminal, which this sweep does not measure"
OPERATIONAL = "on operational steps, holding the path at the horizon adds another term of the same order"
NOT_BROWNIAN = "the law needs Brownian noises alone, and the model has jumps"
NOT_SMOOTH = "the law needs smooth coefficients and no walls, and paths may meet a wall, a step or a kink"
HAS_DELAYS = "the law does not cover delays"
ANOTHER_TERM = "the scheme's error does not have the leading term of Euler's"
TOO_FAINT = "the noise is too faint to tell whether the scheme's error has the leading term of Euler's"
TOO_LARGE = f"the limit equation would need over {_MOST_DOUBLE_INTEGRALS} further noises, one for each double integral"
TRUNCATED = "the scheme truncates the limit equation's paths; enlarge the radius"
GRIDS_DISAGREE = (
    "the limit equation's two grids disagree or lose paths. Either they are too coarse for this model, and a larger "
    "steps.depth refines them; or C is 0, as where the errors cancel in errors.of"
)
HEAVY_TAILS = "C rests on a few paths in a heavy tail; add paths, or use a lower moment"
NO_PATHS = "the limit equation has no paths yet"
UNKNOWN_REFERENCE = "the leading term of the reference's own error is not known"


def _outside_the_law(cell: LadderRecord, problem: Problem, job: Job, metrics: list[str]) -> str:
    """Say why the cell has no limit equation to solve, or give an empty text if it has one."""
    model = problem.model.model
    if "terminal" not in metrics:
        return NOT_TERMINAL
    if problem.clock.sampler.operational:
        return OPERATIONAL
    if len(model.brownian) < model.noises:
        return NOT_BROWNIAN
    if model.delays:
        return HAS_DELAYS
    if model.walls is not None or not cell.is_searched or any(one is not None for one in cell.ceilings):
        return NOT_SMOOTH
    if not (is_like_euler := shares_eulers_leading_term(problem, job.method.step)):
        return TOO_FAINT if is_like_euler is None else ANOTHER_TERM
    if cell.noise in ("none", "additive"):
        return IS_ZERO
    return TOO_LARGE if double_integrals(model) > _MOST_DOUBLE_INTEGRALS else ""


def _reference_errs_alike(reference: Problem | None, job: Job) -> bool | None:
    """Tell whether the reference has Euler's leading term too, or has no error so large. None is for neither."""
    if not isinstance(job.reference, Method):
        return False
    if reference is None or shares_eulers_leading_term(reference, job.reference.step):
        return True
    return False if reference.scheme.scheme.orders.get(reference.noise, 0) >= 1 else None


def with_the_scope_of_the_law(
    cell: LadderRecord, problem: Problem, reference: Problem | None, job: Job, metrics: list[str]
) -> LadderRecord:
    """Record whether the law applies to a cell whose surfaces have been searched. A worker may do this.

    Args:
        reference: The problem with the reference's scheme, if that is another.
    """
    try:
        note = _outside_the_law(cell, problem, job, metrics)
        errs_alike = None if note else _reference_errs_alike(reference, job)
    except SweepError as error:  # A scheme's options may hold only on the steps that the sweep was given.
        note, errs_alike = f"the scheme could not be compared with Euler's: {error}", None
    return cell.throughout(why_no_constant=note, reference_errs_alike=errs_alike)


def _limit_equation(ladder: LadderRecord, problem: Problem, ladder_job: Job) -> tuple[LimitEquationRecord, Job]:
    """Build the job of one ladder's limit equation, on grids that resolve the model, with its record."""
    unresolved, cells = sum(ladder.unresolved), (*ladder_job.ladder.cells, ladder_job.ladder.base)
    job = limit_equation_job(problem, ladder_job, fewest_cells=cells[unresolved] if unresolved else 1)
    seconds = cost.seconds_per_path(job)
    chunk = int(np.clip(2 ** round(math.log2(_SECONDS_FOR_A_CHUNK / seconds)), *_PATHS_IN_A_CHUNK))
    job, grids = replace(job, chunk=chunk), job.ladder.of_the_clock
    coarse, fine = (problem.clock.effective_step(grids.horizon / cells) for cells in (*grids.cells, grids.base))
    record = LimitEquationRecord(
        identity=identity(job),
        steps=job.ladder.steps,
        chunk=chunk,
        per_path=min(_WORK * cost.seconds_per_path(ladder_job) / seconds, _MOST_FOR_A_PATH),
        refinement=coarse / fine,
    )
    return record, job


def with_limit_equations(
    first: LadderRecord, problem: Problem, jobs: dict[str, Job]
) -> tuple[LadderRecord, dict[str, Job]]:
    """Give each of a cell's ladders its limit equation, and return the first ladder's new record with their jobs.

    Args:
        jobs: The jobs of the ladders, by identity.
    """
    if first.why_no_constant:
        return first, {}
    try:
        built = [_limit_equation(ladder, problem, jobs[ladder.identity]) for ladder in first.chain]
    except SweepError as error:
        return first.throughout(why_no_constant=f"the limit equation could not be built: {error}"), {}
    changes = [{"limit_equation": record} for record, _ in built]
    return first.each_with(changes), {record.identity: job for record, job in built}


class Constant(NamedTuple):
    """C at one moment. The note says why there is none, or why it predicts no errors."""

    estimate: Estimate = NO_ESTIMATE
    note: str = ""

    def errors(self, ladder: LadderRecord) -> Array:
        """Predict the `terminal` errors against the ladder's references.

        A reference that errs alike does so on its own shorter steps. The level makes those errors too, so only the
        rest of their variance shows.
        """
        if self.note:
            return np.full(len(ladder.steps), np.nan)
        shared = np.multiply(ladder.reference_effective_steps, bool(ladder.reference_errs_alike))
        return np.asarray(self.estimate.value * np.sqrt(ladder.effective_steps - shared))


_ZERO = Constant(Estimate(0.0, 0.0, 0.0, 0.0), IS_ZERO)


def error_constant(layout: Layout, ladder: LadderRecord, sums: Sums | None, moment: float) -> Constant:
    """Estimate C = (mean of |V|^p)^(1/p) from the sums of the ladder's limit equation.

    Each grid's mean has a bias in proportion to its effective step, which Richardson's rule removes. The interval is
    widened by the whole correction that this makes to the finer grid's value.

    A sample that only just passes the test for heavy tails tends to be one that has missed them, and then both its mean
    and its variance are too low. So the noise counts up to twice, by how nearly the sample has failed that test.
    """
    if sums is None or ladder.limit_equation is None:
        return _ZERO if ladder.why_no_constant == IS_ZERO else Constant(note=ladder.why_no_constant)
    if not sums.paths:
        return Constant(note=NO_PATHS)
    record, column = ladder.limit_equation, layout.moments.index(moment)
    coarse, change = (Curve.of(sums, f"{series}{column}", record.steps) for series in ("observable", "difference"))
    if is_truncated(sums):
        return Constant(note=TRUNCATED)
    if sums.count("diverged").any():
        return Constant(note=GRIDS_DISAGREE)
    if coarse.mean == 0:
        return _ZERO
    share_needed = paths_needed(sums.paths, coarse.effective_paths.item()) / sums.paths
    if not share_needed <= 1:
        return Constant(note=HEAVY_TAILS)

    # The change between the grids is mostly their strong error, which is uncorrelated with V.
    weight = record.refinement / (record.refinement - 1)
    mean, covariance = coarse.mean - weight * change.mean, coarse.covariance + weight**2 * change.covariance
    extrapolated = replace(coarse, mean=mean, covariance=covariance, moment=moment)
    value, on_the_finer_grid = extrapolated.value.item(), ((coarse.mean - change.mean) ** (1 / moment)).item()
    correction = abs(value - on_the_finer_grid)
    if not correction <= _LARGEST_CORRECTION * value:
        return Constant(note=GRIDS_DISAGREE)
    se = extrapolated.se.item()
    estimate = Estimate.of(value, se * (1 + share_needed), sums.paths - 1).widened(correction)._replace(se=se)
    return Constant(estimate, UNKNOWN_REFERENCE if ladder.reference_errs_alike is None else "")
