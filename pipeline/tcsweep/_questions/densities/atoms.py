"""Find the values that many of a pilot's paths share, apart from rounding."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from ..._machine.tables import Array
from .pilot import Sample
from .sets import atom_at

_REPEATS, _MOST_ATOMS = 3, 200
_ROUNDING = 1e-11
_SPIKE, _FAR_CLOSER = 0.02, 30  # the share of the paths that is looked at, and times
_ENOUGH_FOR_A_WIDTH, _NARROWER = 100, 1.6  # paths, and times: a quarter of the step at least halves an overshoot
_SHIFTS = 3  # between two grids, within which the true place of such a spike is looked for
_RARE = 0.01  # of the paths, at the end of a count's values, for there to be rarer ones beyond


def _repeated(values: Array) -> tuple[Array, Array]:
    """And how often. Where a law is narrow beside its distance from 0, it takes more than chance would bring."""
    ordered = np.sort(values[abs(values) < 1e300])
    if not len(ordered):
        return ordered, ordered
    spread, rounding = np.ptp(ordered) or np.inf, _ROUNDING * abs(ordered)
    reach = np.maximum(np.minimum(rounding, 100 * _ROUNDING * spread), 4 * abs(np.spacing(ordered)))
    starts = np.flatnonzero(np.diff(ordered, prepend=-np.inf) > reach)
    counts = np.diff(starts, append=len(ordered))
    is_often = counts >= _REPEATS - 0.5 + len(ordered) * np.minimum(100 * rounding[starts] / spread, 0.5)
    return ordered[starts + counts // 2][is_often], counts[is_often]


def _count(ordered: Array, value: float) -> int:
    reach = _ROUNDING * abs(value)
    return int(np.searchsorted(ordered, value + reach, "right") - np.searchsorted(ordered, value - reach))


def _narrowest(values: Array, count: int) -> float:
    """The shortest stretch that holds so many."""
    ordered = np.sort(values)
    with np.errstate(invalid="ignore"):
        return float(np.fmin.reduce(ordered[count:] - ordered[:-count]))


def _with_rarer_counts(atoms: Array, values: Array) -> Array:
    """If all the values are evenly spaced, the atoms go on beyond those that were seen."""
    if len(atoms) < 2:
        return atoms
    step = float(f"{np.diff(atoms).min():.11g}")
    places = np.round((values - atoms[0]) / step, 6)
    if (places % 1).any() or not 2 <= np.ptp(places) < _MOST_ATOMS / 2:
        return atoms
    first, last = places.min(), places.max()
    below, above = (max(3, (last - first) // 2) * (np.mean(places == end) < _RARE) for end in (first, last))
    return atoms[0] + step * np.arange(first - below, last + above + 1)


def _tidy(atoms: Array) -> tuple[Array, Array]:
    """Each once and with few digits, and how far rounding may take it."""
    zero = _ROUNDING / 100 * abs(atoms).max(initial=0)  # as 0.1 + 0.2 - 0.3 is
    atoms = np.unique([float(f"{value:.13g}") if abs(value) > zero else 0.0 for value in atoms])
    atoms = atoms[np.diff(atoms, prepend=-np.inf) > 4 * _ROUNDING * abs(atoms)]
    return atoms, np.where(atoms == 0, zero, _ROUNDING * abs(atoms))


class Atoms:
    """Of a cell, at any of its times."""

    def __init__(self, seen: Sequence[Sample]) -> None:
        found = Counter[float]()
        for sample in seen:
            coarse = np.sort(sample.coarse)
            for value, count in zip(*_repeated(sample.fine), strict=True):
                # A point of a lattice holds several times as much on a coarser one, or nothing.
                if 0.5 <= _count(coarse, value) / count <= 2:
                    found[value] += count
        heaviest, _ = _tidy(np.array([value for value, _ in found.most_common(_MOST_ATOMS)]))
        finite = np.concatenate([one.fine[abs(one.fine) < 1e100] for one in seen])
        self.values, reach = _tidy(_with_rarer_counts(heaviest, finite) if len(finite) else heaviest)
        self.lows, self.highs = np.nextafter(self.values - reach, -np.inf), self.values + reach

    def without(self, sample: Sample) -> Sample:
        """The paths whose fine value is finite and in no atom."""
        is_kept = (abs(sample.fine) < 1e300) & (atom_at(self.lows, self.highs, sample.fine) < 0)
        return Sample(sample.fine[is_kept], sample.coarse[is_kept])

    def unplaced(self, sample: Sample) -> tuple[float, float] | None:
        """Around where some other paths lie far closer together than the step moves them, as in an atom that drifts;
        or closer than on the coarser grid, as where they overshoot a point at which they stick."""
        (fine, coarse), count = self.without(sample), max(20, int(_SPIKE * len(sample.fine)))
        if len(fine) <= count:
            return None
        order = np.argsort(fine)
        widths = fine[order[count:]] - fine[order[:-count]]
        closest = order[widths.argmin() :][:count]
        shift = np.median(abs(fine[closest] - coarse[closest])) - _ROUNDING * abs(fine[closest[0]])
        ends = fine[closest[0]] + _SHIFTS * shift * np.array([-1, 1])
        many = max(count, _ENOUGH_FOR_A_WIDTH)
        narrows = len(fine) > many and _NARROWER * _narrowest(fine, many) < _narrowest(coarse, many)
        return tuple(ends.tolist()) if shift > _FAR_CLOSER * widths.min() or (narrows and shift > 0) else None
