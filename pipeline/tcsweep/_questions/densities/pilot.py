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
from .sets import past_atoms

_SEED = 2**127 + 1
_SECONDS, _PATHS = 0.05, (2**11, 2**15)  # by the cost model; the fewest and the most
_IN_A_TAIL = 10  # paths, beyond the outermost quantile
_BATCH = 2**11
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
            return observe_grids(job, range(first, first + _BATCH)).values[::2]
        return np.array([grid.before[0] for grid in observe_levels(job, first, _BATCH)[:2]])

    return list(map(Sample, *np.concatenate([batch(first) for first in range(0, paths, _BATCH)], axis=-1)))


def marks(
    sample: Sample, lows: Array, highs: Array, spike: tuple[float, float] | None, probabilities: Sequence[float]
) -> list[float]:
    """As many at any time. They are on both sides of each atom too, so that a quantile can be just there."""
    odds = np.multiply.outer(np.divide(probabilities, np.subtract(1, probabilities)), np.exp(_LOGITS)).ravel()
    if not len(odds):
        return []
    ordered, finite = np.sort(sample.fine), sample.fine[abs(sample.fine) < 1e100]
    near = ordered[(odds / (1 + odds) * len(ordered)).astype(int)]
    near = np.fmax(np.fmin(near, finite.max()), finite.min()) if len(finite) else np.zeros(len(near))
    if spike:  # within it, the levels would never agree
        near = np.where((spike[0] < near) & (near < spike[1]), np.resize(spike, len(near)), near)
    return sorted([*past_atoms(lows, highs, near).tolist(), *lows.tolist(), *highs.tolist()])


def reach(values: Array) -> tuple[float, float]:
    """Of bins that hold nearly all of these, short of a heavy tail."""
    low, first, third, high = np.quantile(values, [_LEFT_OUT, 0.25, 0.75, 1 - _LEFT_OUT])
    return max(low, first - _FENCE * (third - first)), min(high, third + _FENCE * (third - first))


def round_edges(low: float, high: float, bins: int, limit: float) -> list[float]:
    """From a round number to another, or to the limit."""
    if high - low <= 1e-12 * abs(high) + 1e-50:
        low, high = low - max(0.5, abs(low) / 2), high + max(0.5, abs(high) / 2)
    low, high = (min(max(end, -1e50), 1e50) for end in (low, high))
    digits = -math.floor(math.log10((high - low) / 4))
    low, high = (
        math.floor(low * 10.0**digits + 1e-9) / 10.0**digits,
        math.ceil(high * 10.0**digits - 1e-9) / 10.0**digits,
    )
    edges = np.linspace(low, min(high, limit) if limit > low else high, bins + 1)
    return [min(round(edge, digits + 9), edges[-1].item()) + 0.0 for edge in edges.tolist()]
