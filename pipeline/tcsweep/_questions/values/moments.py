"""The sums that a chunk of one level's paths is reduced to, and how those of two chunks merge.

They are kept in one flat row of floats. That row is what a store holds, so its layout must not change.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise, product

import numpy as np
from numpy.typing import NDArray

from ..._kernel.job import Job
from ..._kernel.subordinated import Subordinated
from ..._machine.stage import LANES
from ..._machine.tables import Array

TOTALS = ("paths", "cpu_seconds", "kernel_seconds", "events", "truncated")
# A path gives three series: its value on the level's own grid, its value on the next coarser, and their difference.
FINE, COARSE, CHANGE = range(3)
_SERIES_NAMES = ("fine", "coarse", "change")
_POWER_NAMES = ("mean", "squares", "cubes", "fourth powers")
GRIDS = 3  # A subordinated job runs so many grids, since each of its two values is extrapolated from two.
ROUNDING = 1e-12  # Values that differ by less than this share of their size are taken to be equal.
LARGEST = 33  # So many of the largest deviations are kept, which gives Hill's estimate of the tail 32 ratios.
_LARGEST_OF_COUNTS = 2  # An indicator has no tail to show, so a density's rows keep only two, and those stay 0.
_GROUPS = 1024  # With so many groups of paths, two of the `LARGEST` deviations are seldom in the same one.
_VALUES_IN_A_BATCH = 2**18  # Fewer leave the workers waiting for the GIL, and more do not stay in the cache.
_FEWEST_IN_A_BATCH = 256  # A batch has at least so many paths, to spread the cost of a call to the kernel.


@dataclass(frozen=True)
class RowShape:
    """What a row of sums holds.

    Attributes:
        count: The number of outputs.
        is_net: Whether the paths are the points of `LANES` scrambles of a Sobol net, rather than independent.
        are_counts: Whether the outputs are the indicators of a density's sets.
        is_mixed: Whether they are averages over strata, of which single paths give only bounds; see mixed_sums.py.
    """

    count: int
    is_net: bool = False
    are_counts: bool = False
    is_mixed: bool = False

    @property
    def kept(self) -> int:
        """The number of largest deviations that are kept of each output."""
        return _LARGEST_OF_COUNTS if self.are_counts else LARGEST

    @cached_property
    def blocks(self) -> list[tuple[int, ...]]:
        """The shapes of the arrays of `Moments`, in their order in the row. The last two are empty but for a net."""
        return [
            (len(TOTALS),),
            (len(_POWER_NAMES), len(_SERIES_NAMES), self.count),
            (2, self.count, self.kept),
            (GRIDS, self.count, LANES * self.is_net),
            (2 * self.is_net, self.count),
        ]

    @cached_property
    def columns(self) -> list[str]:
        """The name of each entry of the row, as the store labels it."""
        outputs = range(self.count)
        powers = product(_POWER_NAMES, _SERIES_NAMES, outputs)
        largest = product(("fine", "change"), outputs, range(self.kept))
        scrambles, mean_squares = (product(*map(range, block)) for block in self.blocks[-2:])
        return [
            *TOTALS,
            *(f"{name} {series}[{i}]" for name, series, i in powers),
            *(f"largest {series}[{i},{j}]" for series, i, j in largest),
            *(f"grid {grid}[{i},{j}]" for grid, i, j in scrambles),
            *(f"mean square {grid}[{i}]" for grid, i in mean_squares),
        ]


def extrapolated(grids: Array) -> Array:
    """Apply Richardson's rule along the first axis: twice the value on each grid, less that on the next coarser."""
    return grids[:-1] + (grids[:-1] - grids[1:])


def _largest(sizes: Array) -> Array:
    """Give the `LARGEST` largest sizes along the last axis, in rising order.

    Of many paths, only the largest in each of `_GROUPS` groups is looked at. That loses next to none and saves sorting.
    """
    if sizes.shape[-1] % _GROUPS == 0:
        sizes = sizes.reshape(len(sizes), -1, _GROUPS).max(axis=1)
    return np.sort(sizes, axis=-1)[..., -LARGEST:]


class Moments:
    """The central moments of some paths of one level. A lost path makes those of its outputs NaN.

    Attributes:
        row: The flat row, of which all the other arrays are views.
        totals: The sums that `TOTALS` names.
        mean: The mean, by series and output. For a net, the fine and the coarse values are the extrapolated ones.
        squares, cubes, fourths: The sums of those powers of the deviations from the mean, by series and output.
        largest: The sizes of the largest deviations, of the fine values and then of the changes, by output and rank.
        scrambles: For a net, the means before extrapolation, by grid (from fine to coarse), output and scramble.
        mean_squares: For a net, the mean squares before extrapolation on the two finest grids, by output.
    """

    def __init__(self, shape: RowShape, row: Array | None = None) -> None:
        ends = list(accumulate(map(math.prod, shape.blocks), initial=0))
        self.shape, self.row = shape, np.zeros(ends[-1]) if row is None else row
        self.totals, powers, self.largest, self.scrambles, self.mean_squares = (
            self.row[start:stop].reshape(block)
            for block, (start, stop) in zip(shape.blocks, pairwise(ends), strict=True)
        )
        self.mean, self.squares, self.cubes, self.fourths = powers

    @classmethod
    def of(cls, fine: Array, coarse: Array | None, is_net: bool = False) -> Moments:
        """Sum values that are by output and path. The first level has no coarse ones, and two series then stay 0."""
        result = cls(RowShape(len(fine), is_net))
        result.totals[0] = fine.shape[-1]
        with np.errstate(all="ignore"):
            for series, values in enumerate([fine] if coarse is None else [fine, coarse, fine - coarse]):
                result.mean[series] = values.mean(axis=-1)
                deviations = values - result.mean[series, :, None]
                powers = deviations * deviations
                for sums in (result.squares, result.cubes, result.fourths):
                    powers.sum(axis=-1, out=sums[series])
                    powers *= deviations
                if series != COARSE:
                    kept = _largest(np.abs(deviations, out=deviations))
                    result.largest_of(series)[:, : kept.shape[-1]] = kept
        return result

    @classmethod
    def of_grids(cls, values: Array) -> Moments:
        """Sum a net's values, which are by grid, output and path. The paths belong to the scrambles in turn."""
        with np.errstate(all="ignore"):
            fine, coarse = extrapolated(values)
            result = cls.of(fine, coarse, is_net=True)
            result.scrambles[:] = values.reshape(*values.shape[:2], -1, LANES).mean(axis=2)
            result.mean_squares[:] = np.square(values[:2]).mean(axis=-1)
        return result

    @property
    def paths(self) -> int:
        return int(self.totals[0])

    def total(self, name: str) -> float:
        return float(self.totals[TOTALS.index(name)])

    def largest_of(self, series: int) -> Array:
        """Give the largest deviations of the series `FINE` or `CHANGE`, by output and in rising order."""
        return self.largest[int(series == CHANGE)]

    @property
    def spread(self) -> Array:
        """The standard deviation of a single path, by series and output."""
        return np.sqrt(self.squares / self.paths)

    @property
    def scatter(self) -> Array:
        """N² times the variance of the mean of the N paths, by series and output.

        For independent paths that is `squares`. A net's is smaller, and is estimated from the means of its scrambles.
        """
        if not self.shape.is_net:
            return self.squares
        fine, coarse = extrapolated(self.scrambles)
        return np.var([fine, coarse, fine - coarse], axis=-1, ddof=1) * (self.paths**2 / LANES)

    def has_seen_few(self, series: int, rounding: Array) -> NDArray[np.bool_]:
        """Tell for each output whether fewer paths stand out than are kept, so that the least two kept are equal."""
        least, second = self.largest_of(series)[:, :2].T
        return second - least <= rounding

    def add(self, other: Moments) -> None:
        """Merge in the sums of other paths, by Pébay's update, which never subtracts one large sum from another."""
        if not self.paths:
            self.row[:] = other.row
            return
        count = self.paths + other.paths
        a, b = self.paths / count, other.paths / count
        with np.errstate(all="ignore"):
            shift = other.mean - self.mean
            between = shift * shift * (count * a * b)  # the squares that lie between the two means
            self.fourths += other.fourths + between * shift * shift * (a * a - a * b + b * b)
            self.fourths += shift * (
                6 * shift * (a * a * other.squares + b * b * self.squares) + 4 * (a * other.cubes - b * self.cubes)
            )
            self.cubes += other.cubes + shift * (between * (a - b) + 3 * (a * other.squares - b * self.squares))
            self.squares += other.squares + between
            self.mean += shift * b
            self.scrambles += (other.scrambles - self.scrambles) * b
            self.mean_squares += (other.mean_squares - self.mean_squares) * b
        self.largest[:] = _largest(np.concatenate([self.largest, other.largest], axis=-1))[..., -self.shape.kept :]
        self.totals += other.totals


def batch_size(job: Job, values: int = _VALUES_IN_A_BATCH) -> int:
    """Give the number of paths to run at a time, to hold about so many values. For a net it is a power of two."""
    if isinstance(job, Subordinated):
        size = max(_FEWEST_IN_A_BATCH, values // (GRIDS * job.values_in_a_path))
        return 1 << size.bit_length() - 1
    assert job.observables is not None
    in_a_path = len(job.times) * (len(job.start) + len(job.monitors) + len(job.observables.outputs))
    return max(_FEWEST_IN_A_BATCH, values // in_a_path)


def sum_paths(
    job: Job,
    span: range,
    of_levels: Callable[..., Moments] = Moments.of,
    of_grids: Callable[[Array], Moments] = Moments.of_grids,
) -> Array:
    """Run the paths with these numbers in batches, and give their row of sums.

    `of_levels` sums a batch of a multilevel job from its fine and coarse values, and `of_grids` one of a subordinated
    job from its values on each grid.
    """
    from ..._kernel.extrapolated import observe_grids  # a client that only hands out tasks needs no Numba
    from ..._kernel.levels import observe_levels

    size, total = batch_size(job), None
    for first in span[::size]:
        paths = min(size, span.stop - first)
        if isinstance(job, Subordinated):
            values, truncated, seconds, _ = observe_grids(job, range(first, first + paths))
            batch, events = of_grids(values), float(paths * job.ladder.base)
        else:
            fine, coarse, truncated, events, seconds = observe_levels(job, first, paths)
            batch = of_levels(fine, coarse)
        batch.totals[TOTALS.index("kernel_seconds") :] = seconds, events, truncated
        total = total or Moments(batch.shape)
        total.add(batch)
    assert total is not None
    return total.row
