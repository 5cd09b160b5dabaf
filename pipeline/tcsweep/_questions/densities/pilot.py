"""A few paths, to choose the bins, find the atoms and place marks near the quantiles.

They have a seed of their own, so the sets owe nothing to the paths that are counted in them.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._kernel.job import Job
from ..._kernel.subordinated import Subordinated
from ..._machine.tables import Array
from ..._planning import cost
from ..values.levels import power_of_two

_SEED = 2**127 + 1
_SECONDS, _PATHS = 0.05, (2**11, 2**15)  # by the cost model; the fewest and the most
_IN_A_TAIL = 10  # paths, beyond the outermost quantile
_BATCH = 2**11
_REPEATS, _MOST_ATOMS = 3, 200
_ROUNDING = 1e-11
_LEFT_OUT, _FENCE = 0.001, 5  # of the mass on each side of chosen bins; their most reach, in quartile ranges
_LOGITS = np.sinh(np.linspace(-4, 4, 33)) / 8  # of the marks around a quantile: 0.03 apart there, and out to ±3.4


class Sample(NamedTuple):
    """One time's values, on two grids."""

    fine: Array
    coarse: Array


def samples(job: Job, probabilities: Sequence[float], max_seconds: float) -> list[Sample]:
    from ..._kernel.extrapolated import observe_grids  # a client needs no Numba until it judges
    from ..._kernel.levels import observe_levels

    job, seconds = replace(job, seed=_SEED, bins=((),)), cost.seconds_per_path(job)
    for_tails = min(max((_IN_A_TAIL / min(p, 1 - p) for p in probabilities), default=0), max_seconds / seconds / 10)
    paths = power_of_two(max(np.clip(_SECONDS / seconds, *_PATHS), for_tails))

    def batch(first: int) -> Array:
        if isinstance(job, Subordinated):
            return observe_grids(job, range(first, first + _BATCH), lambda: True).values[::2]
        return np.array([grid.before[0] for grid in observe_levels(job, first, _BATCH, lambda: True)[:2]])

    return list(map(Sample, *np.concatenate([batch(first) for first in range(0, paths, _BATCH)], axis=-1)))


class Atoms:
    """Values that many paths share, apart from rounding."""

    def __init__(self, seen: Sequence[Sample]) -> None:
        repeated = [self._repeated(one.fine) for one in seen]
        self.unplaced: list[float | None] = []
        found: dict[float, int] = {}
        for sample, (values, counts) in zip(seen, repeated, strict=True):
            coarse, moving = np.sort(sample.coarse), None
            for i in np.argsort(-counts, kind="stable")[:_MOST_ATOMS]:
                # A point of a grid holds several times as much on a coarser one, or nothing.
                if 0.5 <= self._count(coarse, values[i]) / counts[i] <= 2:
                    found[values[i]] = found.get(values[i], 0) + counts[i]
                elif moving is None and self._moves(sample, coarse, values[i]):
                    moving = float(values[i])
            self.unplaced.append(moving)
        values = np.sort(sorted(found, key=lambda value: -found[value])[:_MOST_ATOMS])
        zero = _ROUNDING / 100 * abs(values).max(initial=0)  # as 0.1 + 0.2 - 0.3 is
        values = np.unique([float(f"{value:.13g}") if abs(value) > zero else 0.0 for value in values])
        values = values[np.diff(values, prepend=-np.inf) > 4 * _ROUNDING * abs(values)]
        finite = np.concatenate([one.fine[np.isfinite(one.fine)] for one in seen])
        if len(values) > 1 and (finite == finite.round()).all() and np.ptp(finite) < _MOST_ATOMS / 3:
            spare = max(3, np.ptp(finite) // 2)  # a count has rarer values than the pilot has seen
            values = np.arange(max(finite.min() - spare, 0 if finite.min() >= 0 else -np.inf), finite.max() + spare + 1)
        reach = np.where(values == 0, zero, _ROUNDING * abs(values))
        self.values, self.lows, self.highs = values, np.nextafter(values - reach, -np.inf), values + reach

    @staticmethod
    def _repeated(values: Array) -> tuple[Array, Array]:
        """And how often. Far from 0, a narrow law's neighbours are no further apart than rounding, and do not count."""
        ordered = np.sort(values[np.isfinite(values)])
        if not len(ordered):
            return ordered, ordered
        reach = np.minimum(_ROUNDING * abs(ordered), 100 * _ROUNDING * np.ptp(ordered))
        starts = np.flatnonzero(np.diff(ordered, prepend=-np.inf) > reach)
        counts = np.diff(starts, append=len(ordered))
        return ordered[starts + counts // 2][counts >= _REPEATS], counts[counts >= _REPEATS]

    @staticmethod
    def _count(ordered: Array, value: float) -> int:
        reach = _ROUNDING * abs(value)
        return int(np.searchsorted(ordered, value + reach, "right") - np.searchsorted(ordered, value - reach))

    def _moves(self, sample: Sample, coarse: Array, value: float) -> bool:
        """Whether the same paths share another value on the coarse grid."""
        theirs = np.sort(sample.coarse[abs(sample.fine - value) <= _ROUNDING * abs(value)])
        there = theirs[len(theirs) // 2]
        is_shared = np.isfinite(there) and self._count(theirs, there) >= max(0.9 * len(theirs), 5 * _REPEATS)
        return bool(is_shared and self._count(coarse, there) <= 1.2 * len(theirs))

    def without(self, values: Array) -> Array:
        """The finite values that are in no atom."""
        finite = values[np.isfinite(values)]
        return finite[np.append(self.lows, np.inf)[np.searchsorted(self.highs, finite)] >= finite]


def marks(sample: Sample, atoms: Atoms, probabilities: Sequence[float]) -> list[float]:
    """As many at any time. They are on both sides of each atom too, so that a quantile can be just there."""
    odds = np.multiply.outer(np.divide(probabilities, np.subtract(1, probabilities)), np.exp(_LOGITS)).ravel()
    if not len(odds):
        return []
    ordered, finite = np.sort(sample.fine), sample.fine[abs(sample.fine) < 1e100]
    near = ordered[(odds / (1 + odds) * len(ordered)).astype(int)]
    near = np.fmax(np.fmin(near, finite.max()), finite.min()) if len(finite) else np.zeros(len(near))
    atom = np.searchsorted(atoms.highs, near)
    near = np.where(np.append(atoms.lows, np.inf)[atom] < near, np.append(atoms.highs, 0)[atom], near)
    return sorted([*near.tolist(), *atoms.lows.tolist(), *atoms.highs.tolist()])


def reach(values: Array) -> tuple[float, float]:
    """Of bins that hold nearly all of these, short of a heavy tail."""
    low, first, third, high = np.quantile(values, [_LEFT_OUT, 0.25, 0.75, 1 - _LEFT_OUT])
    return max(low, first - _FENCE * (third - first)), min(high, third + _FENCE * (third - first))


def round_edges(low: float, high: float, bins: int, limit: float) -> list[float]:
    """From a round number to another, or to the limit."""
    if high - low <= 1e-9 * abs(high) + 1e-50:
        low, high = low - max(0.5, abs(low) / 2), high + max(0.5, abs(high) / 2)
    low, high = (min(max(end, -1e50), 1e50) for end in (low, high))
    digits = -math.floor(math.log10((high - low) / 4))
    low, high = (
        math.floor(low * 10.0**digits + 1e-9) / 10.0**digits,
        math.ceil(high * 10.0**digits - 1e-9) / 10.0**digits,
    )
    edges = np.linspace(low, min(high, limit) if limit > low else high, bins + 1)
    return [min(round(edge, digits + 9), edges[-1].item()) + 0.0 for edge in edges.tolist()]
