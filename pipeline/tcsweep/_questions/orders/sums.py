"""The row of partial sums to which a chunk of paths boils down, and how two such rows add.

The row is part of the store's format. It has four parts, in this order:

- the `TOTALS`, each a single sum over the paths;
- the `COUNTS`, each a sum at every step size;
- for each *series*, which is a quantity with a value at every step size, the sums of those values;
- for each series, the matrix of its co-moments: the sums of (y_i − mean_i)(y_j − mean_j) for all steps i and j.
  The levels share their paths, so the error of a slope needs the whole matrix.

Every operation on the way to a row must give the same bits on any processor.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING

import numpy as np

from ..._kernel.job import METRICS, Job
from ..._machine import portable
from ..._machine.tables import Array
from ..._trace.program import Program
from ..._trace.value import symbol

if TYPE_CHECKING:
    from ..._kernel.paths import Paths

POWERS = 4  # So many moments of E are reported. Their standard errors need twice as many.
_POWERS_OF_E = tuple(range(1, 2 * POWERS + 1))
# "size" is the norm of the state, which sets the level of rounding.
TOTALS = ("paths", "cpu_seconds", "kernel_seconds", "events", "size", *(f"E^{n}" for n in _POWERS_OF_E))
AT_A_TIME = "distance"  # This stands for the metric in the names of the errors at the output times.
# These count the paths that were lost, that were truncated, and on which an implicit step failed, and the steps taken.
COUNTS = ("diverged", "truncated", "failed", "steps")

# A window is an outlier if its errors are over so many times this quantile of its chunk's. A lower cap would distort
# the usual windows' errors, and a higher one would let a single window decide the slope.
_OUTLYING_FACTOR, _USUAL_QUANTILE = 4, 0.98


@dataclass(frozen=True)
class Shape:
    """The layout of one job's rows.

    Attributes:
        steps: The number of step sizes.
        moments: The powers to which each distance is raised.
        observables: The number of observables.
        times: The number of output times, which is 0 if the sweep gives none.
    """

    steps: int
    moments: tuple[float, ...]
    observables: int
    times: int = 0

    @cached_property
    def series(self) -> list[str]:
        """The names of the series, in their order.

        They are each power of each distance, the largest increment of E in a step, the observables, and the
        observables' differences from their references. With output times, those two are at the last time. Each time
        then has further series: each power of the distance at that time, the observables, their differences, and
        the references' own observables.
        """
        errors = [error_series(metric, moment) for metric in METRICS for moment in self.moments]
        observed = [f"{name}{i}" for name in ("observable", "difference") for i in range(self.observables)]
        at_a_time = [*(error_series(AT_A_TIME, moment) for moment in self.moments), *observed]
        at_a_time += [f"reference{i}" for i in range(self.observables)]
        return [
            *errors,
            "largest_rise",
            *observed,
            *(at_time(name, k) for k in range(self.times) for name in at_a_time),
        ]

    @cached_property
    def places(self) -> dict[str, int]:
        """The position of each series, by its name."""
        return {name: place for place, name in enumerate(self.series)}

    @cached_property
    def columns(self) -> list[str]:
        """The name of each number in a row."""
        steps = range(self.steps)
        return [
            *TOTALS,
            *(f"{name}[{i}]" for name in COUNTS for i in steps),
            *(f"sum {name}[{i}]" for name in self.series for i in steps),
            *(f"comoment {name}[{i},{j}]" for name in self.series for i in steps for j in steps),
        ]


shared_shape = lru_cache(maxsize=64)(Shape)  # Equal shapes from here are one object, which names its columns only once.


def error_series(metric: str, moment: float) -> str:
    """Name the series of one distance raised to one power."""
    return f"{metric}^{float(moment)!r}"


def at_time(series: str, index: int) -> str:
    """Name the series of a quantity at the output time with this index."""
    return f"{series}@{index}"


class Sums:
    """A row of partial sums, with views on its parts. It starts as zeros if no row is given.

    Attributes:
        counts: The counts, by name and step size.
        sums: The sums of the series, by series and step size.
        comoments: Their co-moments about the row's own means, by series and two step sizes.
    """

    def __init__(self, shape: Shape, row: Array | None = None) -> None:
        self.shape, self.row = shape, np.zeros(len(shape.columns)) if row is None else row
        steps, series = shape.steps, len(shape.series)
        first_sum = len(TOTALS) + len(COUNTS) * steps
        first_comoment = first_sum + series * steps
        self.counts = self.row[len(TOTALS) : first_sum].reshape(len(COUNTS), steps)
        self.sums = self.row[first_sum:first_comoment].reshape(series, steps)
        self.comoments = self.row[first_comoment:].reshape(series, steps, steps)

    @property
    def paths(self) -> int:
        return int(self.row[0])

    def total(self, name: str) -> np.float64:
        return np.float64(self.row[TOTALS.index(name)])

    def average(self, name: str) -> np.float64:
        """Give one of the totals for a single path, on average."""
        return self.total(name) / self.paths

    def count(self, name: str) -> Array:
        return self.counts[COUNTS.index(name)]

    def add(self, other: Sums) -> None:
        """Add the paths of another row to this one, in place.

        For m and n paths whose means differ by d, the co-moments of the whole are those of the parts plus
        d dᵀ m n / (m + n). That never subtracts one large sum of squares from another. See Chan, Golub and LeVeque
        (1979), "Updating formulae and a pairwise algorithm for computing sample variances".
        """
        mine, theirs = self.paths, other.paths
        with np.errstate(all="ignore"):
            if mine:
                shift = other.sums / theirs - self.sums / mine
                self.comoments += shift[:, :, None] * shift[:, None, :] * (mine * theirs / (mine + theirs))
            self.row += other.row

    def mean(self, series: str) -> tuple[Array, Array]:
        """Give a series' mean at each step size, and the covariance matrix of those means."""
        i, paths = self.shape.places[series], self.paths
        with np.errstate(all="ignore"):
            return self.sums[i] / paths, self.comoments[i] / (paths * (paths - 1))


@lru_cache(maxsize=64)
def _powers_program(exponents: tuple[float, ...]) -> Program:
    return Program.of(symbol("x") ** exponent for exponent in exponents)


def _without_outliers(distances: Array) -> Array:
    """Scale down the distances of the outlying windows, by one factor for all of a window's levels.

    Windows that meet a wall or a jump can be too few to give a slope, and yet outweigh the rest. The array is by
    metric, level and window.
    """
    sizes = distances.sum(axis=1, keepdims=True)
    cap = _OUTLYING_FACTOR * np.quantile(sizes, _USUAL_QUANTILE, axis=-1, keepdims=True, method="lower")
    return np.where(sizes > cap, distances * (cap / sizes), distances)


def _sum_products(series: Array, out: Array) -> None:
    """Sum over the paths the product of a series' values at two steps, for each series and pair of steps.

    np.einsum and BLAS would fuse each product with its addition on some processors, and so give another last bit.
    """
    products = np.empty_like(series)
    for i in range(series.shape[1]):
        np.multiply(series[:, i, None], series[:, i:], out=products[:, i:])
        out[:, i, i:] = out[:, i:, i] = products[:, i:].sum(axis=-1)


def _sum_series(job: Job, paths: Paths, result: Sums) -> None:
    """Fill in the sums and the co-moments of the series. On short paths this costs as much as they do."""
    are_windows_along_the_paths = job.lead and not job.segments
    distances = _without_outliers(paths.distances) if are_windows_along_the_paths else paths.distances
    last, last_reference = (
        (paths.coarse_by_time.observed[-1], paths.reference_by_time.observed[-1])
        if job.times
        else (paths.coarse.observed, paths.reference.observed)
    )

    # One array by series, step size and path is filled and centred in place, to save copies.
    series = np.empty((*result.sums.shape, len(paths.E)))
    rise, count, powers = result.shape.places["largest_rise"], len(last), _powers_program(job.moments)
    errors, (largest_rise,), observed, differences, at_the_times = np.split(series, np.cumsum([rise, 1, count, count]))
    for i, raised in enumerate(portable.each(powers, {"x": distances})):
        errors[i :: len(job.moments)] = raised
    largest_rise[:], observed[:], differences[:] = paths.largest_rise, last, last - last_reference
    if job.times:
        level, reference = paths.coarse_by_time, paths.reference_by_time
        apart = np.sqrt(np.square(level.compared - reference.compared).sum(axis=1))
        of_the_errors = np.stack(list(portable.each(powers, {"x": apart})), axis=1)
        by_time = at_the_times.reshape(len(job.times), -1, *series.shape[1:])
        of_the_observables = level.observed, level.observed - reference.observed, reference.observed
        np.concatenate([of_the_errors, *of_the_observables], axis=1, out=by_time)

    series.sum(axis=-1, out=result.sums)
    series -= (result.sums / len(paths.E))[..., None]
    _sum_products(series, result.comoments)


def _total_size(job: Job, paths: Paths) -> float:
    """Sum over the paths the norm of what is compared, at the start or at the horizon, whichever is larger.

    A component in which every level agrees with its reference adds no rounding error, so it is left out.
    """
    from ..._kernel.paths import compared_at

    differs = (paths.coarse.compared != paths.reference.compared).any(axis=(1, 2))
    ends, start = paths.reference.compared[differs, -1], compared_at(job, job.start)[differs]
    # Without an axis, a norm would go through BLAS, whose rounding depends on the processor.
    return np.fmax(np.linalg.norm(ends, axis=0), np.nan_to_num(np.linalg.norm(start, axis=0), posinf=0)).sum()


def _summed(job: Job, paths: Paths) -> Sums:
    """Sum a job's paths. The total `cpu_seconds` is left for the caller to fill in."""
    result = Sums(shared_shape(len(job.ladder.cells), job.moments, len(paths.coarse.observed), len(job.times)))
    with np.errstate(all="ignore"):
        _sum_series(job, paths, result)
        size = _total_size(job, paths)
        powers = [power.sum() for power in portable.each(_powers_program(_POWERS_OF_E), {"x": paths.E})]
    counted = paths.lost, paths.truncated, paths.failed, paths.steps_taken
    result.counts[:] = [by_path.sum(axis=-1) for by_path in counted]
    result.row[: len(TOTALS)] = [len(paths.E), 0.0, paths.kernel_seconds, paths.events, size, *powers]
    return result


def _sums_of_each(jobs: Sequence[Job], span: range) -> list[Sums]:
    from ..._kernel.paths import simulate_together  # A client that only hands out tasks needs no Numba.

    return list(map(_summed, jobs, simulate_together(jobs, span.start, len(span))))


def sums_of(job: Job, span: range) -> Sums:
    """Run the paths with these numbers, and sum them."""
    return _sums_of_each([job], span)[0]


def sum_together(jobs: Sequence[Job], span: range) -> list[Array]:
    """Compute one chunk's row for each of some jobs that share a pass, on a worker."""
    return [sums.row for sums in _sums_of_each(jobs, span)]


def sum_paths(job: Job, span: range) -> Array:
    """Compute one chunk's row, on a worker."""
    return sums_of(job, span).row
