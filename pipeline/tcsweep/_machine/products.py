"""Sums of products that round alike on every processor, which those of BLAS do not."""

import numpy as np

from .driver import Integers, compiled_loop, enter
from .stage import LANES
from .tables import Array

_WIDEST = 8 * LANES  # So many sums run side by side, which is enough for vector code and stays in the fastest cache.


@compiled_loop
def _add_products(values: Array, factors: Array, total: Array, sums: Array) -> None:
    """Add up values[i, run, k] × factors[j, run, k] over the runs in total[k], and then by lane in sums[i, j]."""
    for i in range(values.shape[0]):
        for j in range(factors.shape[0]):
            total[:] = 0
            for run in range(values.shape[1]):
                value, factor = values[i, run], factors[j, run]
                for k in range(len(total)):
                    total[k] += value[k] * factor[k]
            for k in range(len(total)):
                sums[i, j, k % LANES] += total[k]


def products_by_lane(values: Array, factors: Array) -> Array:
    """Sum the products of each row of `values` with each row of `factors`, over the paths of each lane.

    The rows have a power of two of paths, which belong to the lanes in turn.
    """
    width = min(_WIDEST, values.shape[-1])
    sums = np.zeros((len(values), len(factors), LANES))
    runs = (np.ascontiguousarray(rows).reshape(len(rows), -1, width) for rows in (values, factors))
    enter(_add_products, *runs, np.empty(width), sums)
    return sums


@compiled_loop
def _add_weighted(weights: Array, blocks: Array, pairs: Integers, sums: Array) -> None:
    for i in range(len(pairs)):
        own, block, total = weights[pairs[i, 0]], blocks[pairs[i, 1]], sums[i]
        for j in range(len(own)):
            if own[j] != 0:
                weight, row = own[j], block[j]
                for k in range(len(total)):
                    total[k] += weight * row[k]


def weighted_sums(weights: Array, blocks: Array, pairs: Integers) -> Array:
    """Give weights[i] @ blocks[j] for each pair (i, j). An entry with the weight 0 has no effect, even if it is NaN."""
    sums = np.zeros((len(pairs), blocks.shape[-1]))
    enter(_add_weighted, *(np.require(one, requirements=["C", "W"]) for one in (weights, blocks, pairs)), sums)
    return sums
