"""The controller of a density: the search for values, where the outputs are the probabilities of sets."""

import numpy as np

from ..._machine.tables import Array
from ..values.estimator import Estimator, Flags, Rules
from ..values.search import Search
from .layout import DensityCell, DensityLayout
from .rules import rules_for_sets

PENDING = "a path that has not arrived by this time could still fall there. Raise the horizon"
_UNDECIDED = (
    "the bins beside the edge {:.8g} have no value: some of the mass comes nearer to that edge as the step falls, and "
    "no level within the cap tells on which side it ends. Move the edge, or raise max_seconds; or if paths stop there, "
    "give the model a wall in `absorb`"
)
# Where the mass beyond a mark is under this multiple of the smallest tail that is asked for, it must be known to within
# that tail over this number. Otherwise the band might never leave the probability, and the quantile would get no bound.
_TAIL_MARGIN = 2


class DensitySearch(Search):
    """The search of one part of a density's cell. Its outputs go by set first, and then by time."""

    cell: DensityCell

    def __init__(self, layout: DensityLayout, cell: DensityCell, parts: int) -> None:
        """Give up at once the outputs that a later arrival could change, or that depend on an undecided edge."""
        super().__init__(layout, cell, parts)
        self._edges, self._outputs = np.array(layout.edges), cell.outputs
        self._shape = cell.sets, len(layout.times_of(cell))
        self._is_discrete = np.array(cell.is_discrete or False)
        self._smallest_tail = min((min(p, 1 - p) for p in layout.probabilities), default=1)
        self._give_up(self._pending_sets().ravel(), PENDING)
        for time, edges in enumerate(cell.undecided):
            for edge in edges:
                is_beside = np.zeros(self._shape, bool)
                is_beside[self._outputs.at_edge(edge), time] = True
                self._give_up(is_beside.ravel(), _UNDECIDED.format(layout.edges[edge]))

    def _pending_sets(self) -> Flags:
        """Tell by set and time which probabilities a passage after that time could change."""
        is_pending, edges, outputs = np.zeros(self._shape, bool), self._edges, self._outputs
        for time, span in enumerate(self.cell.pending):
            if span is None:
                continue
            (low, high), points = span, np.append(edges, self.cell.marks[time])
            is_pending[outputs.bins, time] = (edges[1:] > low) & (edges[:-1] < high)
            is_pending[outputs.edges.start :, time] = (points > low) & (points < high)
            is_pending[outputs.atoms, time] = [low < atom <= high for atom in self.cell.atoms]
            if np.isfinite(span).all():  # or else those paths are shown at inf
                is_pending[outputs.spans[[0, -1]], time] = low < edges[0], high > edges[-1]
        return is_pending

    @property
    def _rules(self) -> Rules:
        return rules_for_sets(self.cell)

    def _accuracy(self, size: Array) -> Array:
        """Give the half-width that is asked of each set's probability, if the probabilities are `size`."""
        relative, absolute = self._layout.target
        return np.fmax(
            self._on_sets(relative, size, is_relative=True), self._on_sets(absolute, size, is_relative=False)
        )

    def _on_sets(self, asked: float, size: Array, *, is_relative: bool) -> Array:
        """Turn an accuracy of the density into one for each set's probability, if the probabilities are `size`.

        The user's accuracy is that of the density, or a share of its highest bin. So a bin gets that times its width.
        Any other set gets all the bins' accuracies in quadrature, but a relative one is at least that share of the
        heaviest set. A law with no density has the accuracy on its probabilities themselves.
        """
        size, outputs = size.reshape(self._shape), self._outputs
        widths = np.diff(self._edges)[:, None]
        highest, heaviest = np.ones((2, self._shape[1]))
        if is_relative:
            highest, heaviest = (size[outputs.bins] / widths).max(axis=0), size[: outputs.edges.start].max(axis=0)
        of_others = np.maximum(highest * np.hypot.reduce(widths), heaviest * is_relative)
        accuracy = asked * np.tile(np.where(self._is_discrete, heaviest, of_others), (len(size), 1))
        of_bins, of_marks = accuracy[outputs.bins], accuracy[outputs.marks]
        np.copyto(of_bins, asked * highest * widths, where=~self._is_discrete)
        is_in_a_tail = abs(size[outputs.marks] - 0.5) > 0.5 - _TAIL_MARGIN * self._smallest_tail
        np.minimum(of_marks, self._smallest_tail / _TAIL_MARGIN, out=of_marks, where=is_in_a_tail)
        return accuracy.ravel()

    def _blind_levels(self, now: Estimator) -> Flags:
        """Tell by level and output where every bin is empty, while the accuracy is a share of the highest.

        In any other case an empty set is no trouble, since an indicator's size bounds what has been missed.
        """
        is_blind, bins = np.zeros(self._shape, bool), self._outputs.bins
        is_blind[bins] = ~now.value.reshape(self._shape)[bins].any(axis=0) & ~self._is_discrete
        return now.is_constant & is_blind.ravel() & (not self._layout.target.absolute)
