"""The estimator's rules for a density: those for values, adapted to outputs that are hundreds of sets of one law.

Outputs go by set first, and then by time.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from ..._machine.tables import Array
from ..._statistics.evidence import CLEARLY
from ..values.estimator import Estimator, Flags, Rules
from ..values.independent import INDEPENDENT, is_uncoupled
from ..values.moments import FINE
from ..values.nets import NETS, nearest_order
from .layout import DensityCell

# A bin pools its variance with so many on each side. More would steady it further, and blur real differences.
_NEIGHBOURS = 3
# The order that at least a quarter of the edges show is assumed of every set that hides its own.
_SHOWN_QUANTILE = 0.75
# A change must exceed the last by so many standard errors to be said to grow. A single false alarm among hundreds of
# sets and dozens of rounds would cost a finer level, so this is more than `CLEARLY`.
_CLEAR_GROWTH = 5.0


def _is_uncoupled(cell: DensityCell, now: Estimator) -> Flags:
    """Judge the coupling of each time's sets by the one that splits the paths most evenly.

    Grids that are well coupled still differ in a narrow bin. The sets at an undecided edge have no say, since paths may
    chatter about such an edge on any grid.
    """
    by_set = is_uncoupled(now).reshape(cell.sets, -1)
    squares = now.summed[-1].squares[FINE].reshape(cell.sets, -1).copy()
    for time, edges in enumerate(cell.undecided):
        for edge in edges:
            squares[cell.outputs.at_edge(edge), time] = 0
    by_time = by_set[squares.argmax(axis=0), np.arange(by_set.shape[1])]
    return np.tile(by_time, cell.sets)


def _with_neighbours(by_bin: Array) -> Array:
    """Give each bin's neighbours and itself along a new first axis. The bins lie along the second of three axes."""
    padded = np.pad(by_bin, [(0, 0), (_NEIGHBOURS, _NEIGHBOURS), (0, 0)])
    return np.array([padded[:, i : i + by_bin.shape[1]] for i in range(2 * _NEIGHBOURS + 1)])


def _pooled_scatter(cell: DensityCell, scatter: Array, squares: Array) -> Array:
    """Let neighbouring bins pool what a net gains over independent paths, which is scatter / squares.

    Sixteen scrambles give only a rough variance, and the largest of many rough ones would set the paths. A net
    gains far more on a heavy bin than on a light one, so a neighbour's weight is the lesser of the two bins' squares
    over the greater.
    """
    pooled = scatter.copy()
    of_bins, squares = (terms.reshape(len(terms), cell.sets, -1)[:, : cell.bins] for terms in (pooled, squares))
    theirs, gains = _with_neighbours(squares), _with_neighbours(np.nan_to_num(of_bins / squares, posinf=0))
    weights = np.minimum(squares, theirs) / np.maximum(squares, theirs)
    of_bins[:] = np.where(squares > 0, squares * (weights * gains).sum(axis=0) / weights.sum(axis=0), of_bins)
    return pooled


def _usual_order(cell: DensityCell, now: Estimator) -> Array:
    """Give each set the order nearest to the distribution function's that its own changes allow."""
    at_edges = NETS.usual_order(now).reshape(cell.sets, -1)[cell.outputs.edges]
    return nearest_order(now, np.tile(np.quantile(at_edges, _SHOWN_QUANTILE, axis=0), cell.sets))


def rules_for_sets(cell: DensityCell) -> Rules:
    """Give the rules for one part of a cell. Among so many outputs, some stand a few standard errors out by chance."""
    for_sets = partial(
        replace, is_uncoupled=partial(_is_uncoupled, cell), clear_bias=CLEARLY, clear_growth=_CLEAR_GROWTH
    )
    if not cell.chain[0].is_net:
        return for_sets(INDEPENDENT)
    return for_sets(NETS, pooled_scatter=partial(_pooled_scatter, cell), usual_order=partial(_usual_order, cell))
