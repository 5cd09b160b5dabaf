"""What a chunk of one level boils down to, and how two of them add. This is the stored row's layout."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
from numpy.typing import NDArray

from ..._kernel.job import Job
from ..._machine.tables import Array

TOTALS = ("paths", "cpu_seconds", "kernel_seconds", "events", "truncated")
SERIES = FINE, COARSE, CHANGE = range(3)
GRIDS = 3  # of a subordinated job
ROUNDING = 1e-12
LARGEST = 33  # deviations that are kept, to show the tail
_GROUPS = 1024
_VALUES_IN_A_BATCH = 2**18  # that are read off a grid. Fewer leave the workers waiting for the GIL; more take memory.
_SERIES_NAMES = ("fine", "coarse", "change")


@dataclass(frozen=True)
class Outputs:
    """An output is one observable at one time."""

    count: int
    scrambles: int = 0  # whose means on each grid are kept too
    kept: int = LARGEST

    @property
    def width(self) -> int:
        of_a_net = GRIDS * self.scrambles + 2 if self.scrambles else 0
        return len(TOTALS) + self.count * (4 * len(SERIES) + 2 * self.kept + of_a_net)

    @cached_property
    def columns(self) -> list[str]:
        parts = product(("mean", "squares", "cubes", "fourth powers"), _SERIES_NAMES, range(self.count))
        largest = product(("fine", "change"), range(self.count), range(self.kept))
        names = [f"{name} {series}[{i}]" for name, series, i in parts]
        names += [f"largest {series}[{i},{j}]" for series, i, j in largest]
        means = product(range(GRIDS), range(self.count), range(self.scrambles))
        sizes = (f"mean square {grid}[{i}]" for grid in range(2 * bool(self.scrambles)) for i in range(self.count))
        return [*TOTALS, *names, *(f"grid {grid}[{i},{j}]" for grid, i, j in means), *sizes]


def _largest(sizes: Array) -> Array:
    """Of many, only the largest in each of 1,024 groups is looked at. That loses next to none, and saves sorting."""
    if sizes.shape[-1] % _GROUPS == 0:
        sizes = sizes.reshape(len(sizes), -1, _GROUPS).max(axis=1)
    return np.sort(sizes, axis=-1)[..., -LARGEST:]


class Moments:
    """Each series' mean, and the sums of its deviations' powers: by series and output. A lost path makes them NaN.

    `largest` has the sizes of the largest deviations: of the fine values, then of the changes.
    """

    kept = LARGEST

    def __init__(self, outputs: int, row: Array | None = None) -> None:
        first_largest, width = len(TOTALS) + 4 * len(SERIES) * outputs, Outputs(outputs, 0, self.kept).width
        self.row = np.zeros(width) if row is None else row
        self.mean, self.squares, self.cubes, self.fourths = self.row[len(TOTALS) : first_largest].reshape(
            4, -1, outputs
        )
        self.largest = self.row[first_largest:width].reshape(2, outputs, self.kept)

    @classmethod
    def of(cls, fine: Array, coarse: Array | None) -> Moments:
        """From values by output and path. The first level has no coarse ones, and those series stay zero."""
        result = cls(len(fine))
        result.row[0] = fine.shape[-1]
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
                    result.largest[int(series == CHANGE), :, : kept.shape[-1]] = kept
        return result

    @property
    def paths(self) -> int:
        return int(self.row[0])

    @property
    def scatter(self) -> Array:
        """The `squares` that independent paths would have, if their mean were as noisy as this one."""
        return self.squares

    @property
    def share(self) -> Array:
        """The noise of the changes, over that of the fine values."""
        return np.sqrt(self.scatter[CHANGE] / self.scatter[FINE])

    def has_seen_few(self, series: int, rounding: Array) -> NDArray[np.bool_]:
        """Whether all but a few of the deviations are alike."""
        least, second = self.largest[int(series == CHANGE), :, :2].T
        return second - least <= rounding

    @property
    def sizes(self) -> Array:
        """The root mean squares of the fine and the coarse values; NaN if their fourth powers cannot be summed."""
        return (np.hypot(self.mean, np.sqrt(self.squares / self.paths)) + 0 * self.fourths)[:CHANGE]

    @property
    def yardsticks(self) -> Array:
        """For those two: on the same paths, one that is unstable dwarfs the other."""
        return self.sizes[::-1]

    def total(self, name: str) -> float:
        return float(self.row[TOTALS.index(name)])

    def add(self, other: Moments) -> None:
        """Pébay's update, which never subtracts one large sum from another."""
        if not self.paths:
            self.row[:] = other.row
            return
        count = self.paths + other.paths
        a, b = self.paths / count, other.paths / count
        with np.errstate(all="ignore"):
            shift = other.mean - self.mean
            spread = shift * shift * (count * a * b)
            self.fourths += other.fourths + spread * shift * shift * (a * a - a * b + b * b)
            self.fourths += shift * (
                6 * shift * (a * a * other.squares + b * b * self.squares) + 4 * (a * other.cubes - b * self.cubes)
            )
            self.cubes += other.cubes + shift * (spread * (a - b) + 3 * (a * other.squares - b * self.squares))
            self.squares += other.squares + spread
            self.mean += shift * b
        self.largest[:] = _largest(np.concatenate([self.largest, other.largest], axis=-1))[..., -self.kept :]
        self.row[: len(TOTALS)] += other.row[: len(TOTALS)]


def sum_paths(job: Job, span: range, summed: Callable[..., Moments] = Moments.of) -> Array:
    from ..._kernel.levels import observe_levels  # a client that only hands out tasks needs no Numba

    assert job.observables is not None
    values = len(job.times) * (len(job.start) + len(job.watches) + len(job.observables.outputs))
    size, total = max(256, _VALUES_IN_A_BATCH // values), None
    for first in span[::size]:
        fine, coarse, truncated, events, seconds = observe_levels(job, first, min(size, span.stop - first))
        batch = summed(fine, coarse)
        batch.row[1:5] = 0.0, seconds, events, truncated
        total = total or type(batch)(len(batch.mean[FINE]))
        total.add(batch)
    assert total is not None
    return total.row
