"""The moments of all the sets' indicators, from counts: the work is paths + bins, and not their product.

A path gives up to four values at a time, and each term of a level is a weighted sum of their indicators. So
Richardson's rule and the interpolation between grid points act on indicators, and never on the values.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ..._kernel.job import Job
from ..._kernel.subordinated import Subordinated
from ..._machine.stage import LANES
from ..._machine.tables import Array
from ..values.moments import GRIDS, Moments, sum_paths
from ..values.nets import NetMoments, extrapolated, sum_nets
from .sets import Sets, Slots, sets_by_time

if TYPE_CHECKING:
    from ..._kernel.levels import Around


class Counts(Moments):
    kept = 2  # an indicator has no tail to show, so these stay 0

    @property
    def yardsticks(self) -> Array:
        """None: a bin that one grid cannot reach is no sign that the other is unstable."""
        return np.zeros_like(self.sizes)


class NetCounts(Counts, NetMoments):
    pass


def _patterns(sets: Sets, slots: Sequence[Slots]) -> Array:
    """By pattern and output: the paths on which just those values are in the set whose bits the pattern has."""
    are_apart = np.any([slots[0] != one for one in slots[1:]], axis=0) if slots[1:] else np.zeros(len(slots[0]), bool)
    count, places = partial(np.bincount, minlength=sets.slots), np.flatnonzero(are_apart)
    apart = [one.take(places) for one in slots]
    owners, together = [sets.owner.take(one) for one in apart], count(slots[0]) - count(apart[0])
    found = np.full((1 << len(slots), sets.outputs.marks.stop), float(len(slots[0])))
    for pattern in range(1, len(found)):  # first those on which at least these are
        first, *others = (i for i in range(len(slots)) if pattern >> i & 1)
        highest, in_one_set = apart[first], None
        for i in others:
            highest, is_same = np.maximum(highest, apart[i]), owners[i] == owners[first]
            in_one_set = is_same if in_one_set is None else in_one_set & is_same
        found[pattern] = sets.totals(together + count(highest, in_one_set), together + count(highest))
    for i in range(len(slots)):
        halves = found.reshape(-1, 2, 1 << i, found.shape[-1])
        halves[:, 0] -= halves[:, 1]
    return found


def _fill(result: Moments, own: slice, sets: Sets, slots: Sequence[Slots], weights: Array) -> None:
    """One time's outputs. The weights are by series and value."""
    paths, counts = len(slots[0]), _patterns(sets, slots)
    terms = (weights[..., None] * (np.arange(len(counts)) >> np.arange(len(slots))[:, None] & 1)).sum(axis=1)[..., None]
    is_lost = (weights != 0) & [one.max() == sets.slots - 1 for one in slots]
    mean = np.where(is_lost.any(axis=1, keepdims=True), np.nan, (terms * counts).sum(axis=1) / paths)
    result.row[0], result.mean[:, own], deviations = paths, mean, terms - mean[:, None]
    powers = counts * deviations
    for sums in (result.squares, result.cubes, result.fourths):
        powers *= deviations
        sums[:, own] = powers.sum(axis=1)


def _readings(grid: Around, time: int) -> Iterator[tuple[Array, float]]:
    """Each with its weight."""
    yield grid.before[0, time], 1 - grid.weight[time]
    if grid.weight[time]:
        yield grid.after[0, np.count_nonzero(grid.weight[:time])], grid.weight[time]


def count_levels(by_time: list[Sets], fine: Around, coarse: Around | None) -> Moments:
    result = Counts(len(by_time) * by_time[0].outputs.marks.stop)
    for time, sets in enumerate(by_time):
        own, other = list(_readings(fine, time)), list(_readings(coarse, time)) if coarse else []
        values, shares = zip(*own, *other, strict=True)
        is_fine = np.arange(len(values)) < len(own)
        weights = np.array([is_fine, ~is_fine, np.where(is_fine, 1, -1) * bool(other)]) * shares
        _fill(result, slice(time, None, len(by_time)), sets, [sets.slots_of(one) for one in values], weights)
    return result


def count_nets(by_time: list[Sets], values: Array) -> Moments:
    """The values are by grid, time and path."""
    result, (fine, coarse) = NetCounts(len(by_time) * by_time[0].outputs.marks.stop), extrapolated(np.eye(GRIDS))
    for time, sets in enumerate(by_time):
        own, slots = slice(time, None, len(by_time)), [sets.slots_of(one) for one in values[:, time]]
        _fill(result, own, sets, slots, np.array([fine, coarse, fine - coarse]))
        for means, one in zip(result.scrambles, slots, strict=True):
            places = one.reshape(-1, LANES) * LANES + np.arange(LANES)
            counts = np.bincount(places.ravel(), minlength=sets.slots * LANES).reshape(-1, LANES)
            means[own] = np.nan if counts[-1].any() else sets.totals(counts, counts) / len(places)
    return result


def count_paths(job: Job, span: range) -> Array:
    if isinstance(job, Subordinated):
        return sum_nets(job, span, partial(count_nets, sets_by_time(job.bins)))
    return sum_paths(job, span, partial(count_levels, sets_by_time(job.bins)))
