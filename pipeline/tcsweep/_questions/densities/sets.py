"""The sets of values whose probabilities are a density's outputs, and how values are counted into them.

The sets are the bins, the four *sides* outside them, the atoms, and the half-lines up to each edge and each *mark*.
A mark is a point near a quantile, at which the distribution function is estimated too. An atom is given by a `low` and
a `high` that differ by rounding alone, and holds all that is above the one and up to the other.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._machine.tables import Array

SIDES = ("-inf", "below", "above", "inf")
# The table that finds a value's slot has so many entries for each slot. With fewer, more values would need a search.
_GUIDE = 16
_MARGIN = 2  # That table has so many entries to spare beyond the outermost cuts.
Slots = NDArray[np.intp]
Points = Sequence[float] | Array


class Outputs(NamedTuple):
    """The places of each kind of set among one time's outputs.

    Attributes:
        bins, sides, atoms: The sets that do not overlap, and share all the mass between them.
        edges, marks: The half-lines up to those points, which give the distribution function.
    """

    bins: slice
    sides: slice
    atoms: slice
    edges: slice
    marks: slice

    @classmethod
    def of(cls, bins: int, atoms: int, marks: int) -> Outputs:
        ends = np.cumsum([0, bins, len(SIDES), atoms, bins + 1, marks]).tolist()
        return cls(*map(slice, ends, ends[1:]))

    @property
    def spans(self) -> Slots:
        """The outputs of the spans that the edges cut the line into: below the bins, each bin, and above them."""
        return np.r_[self.sides.start + SIDES.index("below"), self.bins, self.sides.start + SIDES.index("above")]

    def at_edge(self, edge: int) -> list[int]:
        """Give the outputs that depend on which side of this edge a value is."""
        return [*self.spans[edge : edge + 2], self.edges.start + edge]


def atom_at(lows: Points, highs: Points, values: Points) -> Slots:
    """Give the number of the atom that each value is in, or -1 if it is in none."""
    following = np.searchsorted(highs, values)
    return np.where(np.append(lows, np.inf)[following] < values, following, -1)


def _past_atoms(lows: Points, highs: Points, points: Points) -> Array:
    """Move each point that is in an atom to that atom's top, so that the distribution function there has all of it."""
    atom = atom_at(lows, highs, points)
    return np.where(atom < 0, points, np.append(highs, 0)[atom])


class Sets:
    """The sets of one time.

    Their ends cut the line into *slots*, so that every set is a union of slots. A slot includes its upper end. The
    first holds -inf alone, the last but one inf, and the last NaN.

    Attributes:
        outputs: The places of each kind of set among the outputs.
        cuts: The upper end of each slot but the last.
        slots: The number of slots.
        owner: The output of the bin, side or atom that each slot lies in, and -1 for NaN's.
    """

    def __init__(self, edges: Points, lows: Points, highs: Points, marks: Points) -> None:
        """Cut the line, and build the guide: a table of equal intervals, with each one's slot or -1 if it has a cut."""
        self.outputs = outputs = Outputs.of(len(edges) - 1, len(lows), len(marks))
        ends = np.unique([*edges, *lows, *highs, *marks])
        self.cuts = np.array([-np.inf, *ends, np.finfo(float).max, np.inf])
        self.slots = len(self.cuts) + 1

        atom = atom_at(lows, highs, self.cuts)
        owner = np.where(atom < 0, outputs.spans[np.searchsorted(edges, self.cuts)], outputs.atoms.start + atom)
        self.owner = np.array([outputs.sides.start, *owner[1:-1], outputs.sides.stop - 1, -1])
        self._last_slots = np.searchsorted(self.cuts, [*_past_atoms(lows, highs, edges), *marks])  # of the half-lines

        size = _GUIDE * self.slots
        self._scale = size / (ends[-1] - ends[0])
        self._origin, self._top = ends[0] - _MARGIN / self._scale, size + 2 * _MARGIN
        entries = self._entries(self.cuts)
        self._guide = np.searchsorted(entries, np.arange(self._top + 1))
        self._guide[entries] = -1
        # If the outermost entries only have cuts that set the infinities apart, their finite values are in one slot.
        has_no_end = np.bincount(entries)[[0, -1]] == (1, 2)
        self._guide[[0, -1]] = np.where(has_no_end, (1, self.slots - 3), -1)

    def _entries(self, values: Array) -> Slots:
        """Give each value's entry in the guide.

        That never falls as the values rise, even with rounding, so those in an entry with no cut are all in one slot.
        """
        with np.errstate(all="ignore"):
            places = (values - self._origin) * self._scale
            return np.fmin(np.fmax(places, 0, out=places), self._top, out=places).astype(np.intp)

    def slots_of(self, values: Array) -> Slots:
        """Give each value's slot. It is what `searchsorted` gives, several times as fast."""
        slots = self._guide.take(self._entries(values))
        unsure = np.flatnonzero((slots < 0) | ~np.isfinite(values))
        slots[unsure] = np.searchsorted(self.cuts, values[unsure])
        return slots

    def totals(self, in_one_set: Slots, highest: Slots) -> Array:
        """Count the paths that have all of several values in each set, from counts by slot along the first axis.

        Args:
            in_one_set: The paths whose highest value is in each slot, of those whose values all have the same owner.
            highest: The paths whose highest value is in each slot. All values are in a half-line if that one is.
        """
        shared = np.zeros((self.outputs.edges.start, *highest.shape[1:]))
        np.add.at(shared, self.owner[:-1], in_one_set[:-1])
        return np.concatenate([shared, highest.cumsum(axis=0)[self._last_slots]])


@lru_cache(maxsize=16)
def sets_by_time(bins: tuple[tuple[float, ...], ...]) -> list[Sets]:
    """Build the sets from a job's `bins`: the edges, the atoms' lows, their highs, and then each time's marks."""
    edges, lows, highs, *marks = bins
    return [Sets(edges, lows, highs, own) for own in marks]
