"""Add up a cell's chunks in order, and decide when a tolerance is met."""

import numpy as np

from .diagnostics import FEWEST_EFFECTIVE_PATHS
from .fit import StrongError
from .layout import Cell, Layout
from .sums import Array, Sums

_LARGEST_GROWTH = 4  # an early interval is a poor guide, so look no further ahead than this


class Tally:
    """The sums of chunks 0, 1, 2, ... Chunks may arrive in any order; the order of adding never changes."""

    def __init__(self, layout: Layout, cell: Cell) -> None:
        self._layout, self._cell, self._shape = layout, cell, layout.shape
        self.sums = Sums(self._shape)
        self.added = 0
        self.settled = False  # more paths are not needed, or would not help
        self._shortfall = 1.0  # paths needed, over paths so far
        self._early: dict[int, Array] = {}

    @property
    def complete(self) -> bool:
        return self.settled or self.added == self._layout.chunks

    @property
    def capped(self) -> bool:
        return self._layout.tolerance is not None and self.complete and not self.settled

    @property
    def expected(self) -> int:
        """How many chunks the cell will probably end with."""
        if self.settled:
            return self.added
        if self._layout.tolerance is None:
            return self._layout.chunks
        return int(min(self._layout.chunks, max(self.added + 1, self.added * self._shortfall)))

    @property
    def wanted(self) -> int:
        """How many chunks, from the first, are worth having now. This steers the work but never the result."""
        if self._layout.tolerance is None:
            return self.expected
        return min(self.expected, max(1, _LARGEST_GROWTH * self.added))

    def offer(self, chunk: int, row: Array) -> None:
        self._early[chunk] = row
        while self.added in self._early and not self.settled:
            self.sums.add(Sums(self._shape, self._early.pop(self.added)))
            self.added += 1
            self._check_tolerance()

    def add_stragglers(self) -> None:
        """Take in the chunks beyond a gap too, to show all that an unfinished run has stored."""
        if not self.settled:
            for chunk in sorted(self._early):
                self.sums.add(Sums(self._shape, self._early.pop(chunk)))

    def _check_tolerance(self) -> None:
        tolerance = self._layout.tolerance
        if tolerance is None or self.sums.paths < FEWEST_EFFECTIVE_PATHS:
            return
        with np.errstate(all="ignore"):
            error = StrongError.of(self.sums, self._cell.steps, tolerance.metric, tolerance.moment)
            rate = error.rate
            # An interval that rests on a few paths can be narrow by luck.
            too_few = FEWEST_EFFECTIVE_PATHS / error.curve.effective_paths.min()
        needed = max(((rate.high - rate.value) / tolerance.half_width) ** 2, too_few)
        # Errors that are zero so far may come from rare paths yet, but a lost path stays lost.
        self._shortfall = np.inf if np.isnan(needed) else needed
        self.settled = bool(error.overflowed or self._shortfall <= 1)
