"""The multilevel estimator: the mean on a first level, plus the mean change on each finer one, with its interval.

The interval is the noise plus a bound on the bias. Where the methods differ in how they judge those two, or in how they
share out further paths, the estimator asks its `Rules`. Those for independent paths are in `independent.py`, and those
for Sobol nets in `nets.py`. The method is that of Giles (arXiv:1304.5472); docs/estimates.md lists what is added to it.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._machine.tables import Array
from ..._statistics.evidence import CLEARLY, HALF_WIDTH
from .layout import EstimateCell
from .moments import CHANGE, FINE, LARGEST, ROUNDING, Moments

Flags = NDArray[np.bool_]

SMALLEST = 1e-70  # The fourth power of a deviation much smaller than this would underflow.
# A deviation counts as being of a rare event's size if it is within this factor of it. Extrapolation alone can triple
# a jump, and a larger factor would take more of an ordinary tail for such an event.
_ALIKE = 4
_MATERIAL = 0.05  # A rare event is named as the cause of a cost if one more would add this share of the variance.
_ROUNDED_STEPS = 1e-6  # Changes below this share of the spread may grow by rounding, where a state is far from 0.
# The order that is used is so many standard errors below the measured one, since one that is too high shrinks the
# bound on the bias.
_ORDER_MARGIN = 1
# Noise alone may not take an order below this. As the order nears 0, the bound on the bias grows without limit.
LOWEST_ORDER = 0.25
_STALLED = 0.01  # This order stands for changes that do not fall at all, and keeps their bound finite.


def hill(largest: Array) -> Array:
    """Give Hill's estimate of a tail's exponent, 1 / mean(log(xᵢ / x₀)), from sizes x₀ ≤ x₁ ≤ ... on the last axis."""
    return np.where(largest[..., -1] > 0, 1 / np.log(largest[..., 1:] / largest[..., :1]).mean(axis=-1), np.inf)


class SummedLevels(NamedTuple):
    """The levels that an estimate is made of, by their places in the cell's chain.

    Attributes:
        lowest: The coarsest level that may be used. Those before it lose paths, are unstable, or are far too coarse.
        first: The level whose mean begins the sum.
        last: The finest level whose change is in the sum.
    """

    lowest: int
    first: int
    last: int


class Changes(NamedTuple):
    """The mean changes in a sum. Each array has a row for every level but the first.

    Attributes:
        size: The absolute value of each output's change.
        se: Its standard error, with room for rounding.
        refinement: The factor by which a step's typical increment of E, its rise, is smaller than on the level before.
    """

    size: Array
    se: Array
    refinement: Array


@dataclass(frozen=True)
class Rules:
    """How an `Estimator` judges its variance and its bias, and shares out paths. The functions take the estimator.

    Attributes:
        confidence: The number of standard errors in the half-width of a 95% interval.
        room: Gives the squares to add to each term's scatter, for the large deviations that have not been seen.
        pooled_scatter: If there is one, it gives a steadier scatter from the terms' own scatter and squares.
        bias: Gives the bound on each output's bias, with the changes taken so many standard errors smaller.
        bias_variance: Gives the variance of that bound, where the interval has to allow for it.
        is_uncoupled: Tells for which outputs the last two grids give unrelated values, so that nothing bounds the bias.
        usual_order: Gives the order of each output's bias that is assumed while noise hides it.
        highest_order: The highest order that is believed, whatever the changes show.
        clear_bias: The number of standard errors by which a bias must stand out, to call for a finer level.
        clear_growth: The number of standard errors by which a change must exceed the last, to be said to grow.
        fewest_changes: The number of changes that the sum must have. If it is 0, levels outside it bound the bias.
        cheapest: Gives the paths, by level and output, that bring the noise down to a given size at the least cost.
        warily_cheapest: Gives those paths, but counts on no faster fall of the noise than independent paths have.
        next_paths: Gives the paths to aim for next, by place in the chain, from those that the sum's levels need.
    """

    confidence: float
    room: Callable[[Estimator], Array]
    pooled_scatter: Callable[[Array, Array], Array] | None
    bias: Callable[[Estimator, float], Array]
    bias_variance: Callable[[Estimator], Array | float]
    is_uncoupled: Callable[[Estimator], Flags]
    usual_order: Callable[[Estimator], Array]
    highest_order: float
    clear_bias: float
    clear_growth: float
    fewest_changes: int
    cheapest: Callable[[Estimator, Array], Array]
    warily_cheapest: Callable[[Estimator, Array], Array]
    next_paths: Callable[[Estimator, Array], dict[int, float]]


class Estimator:
    """The estimate that a window of levels gives of every output of one part of a cell.

    A *term* of the sum is the fine value on the first level, and the change on any other. Arrays are by level, from the
    first of the sum on, and by output; or by output alone. A lost path or a constant output leads to 0/0 and the like,
    so NumPy's warnings have to be off while this is used.

    Attributes:
        moments: The sums of all the levels in use, from the start of the chain.
        indicators: Whether each output can only be 0 or 1, and is not known to be constant.
        levels, summed: The levels of the sum, and their moments.
        series: The series of each of those moments that is its term.
        paths, seconds: Each level's paths, and the cost of one, as columns.
        means, squares, fourths, scatter, largest: Those of the terms, as `Moments` defines them.
        value: The estimate, which is the sum of the means.
        rounding: The size below which a deviation is put down to rounding.
        varies: Whether a term differs from path to path by more than that.
        left_out: A bound on the bias from neglected jumps, later passages and strata. No level or path lessens it.
        passed_over: The number of first levels that are here only for their changes. They may be close to unstable, so
            their values are no guide to what other levels have missed.
    """

    passed_over = 0

    def __init__(
        self, cell: EstimateCell, moments: Sequence[Moments], window: SummedLevels, indicators: Flags, rules: Rules
    ) -> None:
        """Copy the terms out of the moments, which may go on growing after this round."""
        self.cell, self.moments, self.window, self.indicators, self.rules = cell, moments, window, indicators, rules
        places = slice(window.first, window.last + 1)
        self.levels, self.summed = cell.chain[places], moments[places]
        self.series = [FINE] + [CHANGE] * (window.last - window.first)
        self.paths = np.array([[sums.paths] for sums in self.summed], dtype=float)
        self.seconds = np.array([[level.seconds] for level in self.levels])

        terms = list(zip(self.summed, self.series, strict=True))
        self.means, self.squares, self.fourths, self.scatter = (
            np.array([getattr(sums, name)[series] for sums, series in terms])
            for name in ("mean", "squares", "fourths", "scatter")
        )
        if rules.pooled_scatter:
            self.scatter = rules.pooled_scatter(self.scatter, self.squares)
        self.largest = np.array([sums.largest_of(series) for sums, series in terms])
        self.value = self.means.sum(axis=0)

        size = np.array([np.hypot(sums.mean[FINE], sums.spread[FINE]) for sums in self.summed])
        self.rounding = ROUNDING * size.max(axis=0) + SMALLEST * size.any(axis=0)
        self.varies = self.squares > self.paths * self.rounding**2
        self.left_out = np.add(cell.neglected or 0.0, cell.to_come or 0.0) + (cell.of_the_strata or 0.0)

    def _between(self, first: int, last: int) -> Estimator:
        return Estimator(self.cell, self.moments, SummedLevels(first, first, last), self.indicators, self.rules)

    @cached_property
    def with_coarser(self) -> Estimator:
        """The sum that starts from the coarsest sound level instead, and so has every change up to this one's last."""
        longer = self._between(self.window.lowest, self.window.last)
        longer.passed_over = self.window.first - self.window.lowest
        return longer

    @cached_property
    def beyond(self) -> Estimator:
        """The sum from this one's last level to the finest in use, whose changes are those that this one leaves out."""
        return self._between(self.window.last, len(self.moments) - 1)

    # The variance

    @cached_property
    def values_vary(self) -> Flags:
        """Whether the values on a level's own grid, rather than its term, differ by more than rounding."""
        return np.array([sums.squares[FINE] for sums in self.summed]) > self.paths * self.rounding**2

    @property
    def is_constant(self) -> Flags:
        """Whether all paths give one value on a level's own grid, and on every finer one in the sum."""
        return np.logical_and.accumulate(~self.values_vary[::-1])[::-1]

    @cached_property
    def unseen_sizes(self) -> Array:
        """The size of a rare branch or jump on each level that has seldom seen such a deviation, and otherwise 0.

        With room for two of them, the interval has about three times that size over the paths. That is the usual 95%
        bound on the mean effect of an event that no path has shown.
        """
        rare_sizes = np.array(self.cell.rare_sizes or [0.0])
        often_seen = np.array([sums.largest_of(FINE)[:, 0] for sums in self.summed])
        return np.where(_ALIKE * often_seen < rare_sizes, rare_sizes, 0.0)

    @cached_property
    def is_bounded(self) -> Flags:
        """Whether a term has room for deviations as large as any that were seen, so its tail need not be judged."""
        return self.indicators | (self.largest[..., -1] < _ALIKE * self.unseen_sizes)

    @cached_property
    def rests_on_the_rare(self) -> Flags:
        """Whether a rare branch or jump, seen or not, accounts for much of an output's variance."""
        of_one_event = np.square(self.unseen_sizes / self.paths).sum(axis=0)
        return of_one_event > _MATERIAL * self.se**2

    @cached_property
    def room(self) -> Array:
        return self.rules.room(self)

    @cached_property
    def variances(self) -> Array:
        """N times the variance of a term's mean over its N paths: (scatter + room) / (N − 1)."""
        return (self.scatter + self.room) / (self.paths - 1)

    @cached_property
    def se(self) -> Array:
        """The standard error of the value. The levels have paths of their own, so their variances add."""
        return np.sqrt((self.variances / self.paths).sum(axis=0))

    @property
    def seen_se(self) -> Array:
        """The standard error with no room for what has not been seen, unless every path has given 0."""
        seen = np.sqrt((self.scatter / self.paths**2).sum(axis=0))
        return np.where((seen == 0) & (self.value == 0), self.se, seen)

    @cached_property
    def unsteadiness(self) -> Array:
        """Each level's part in the relative variance of the squared standard error: (fourths / N⁴) / se⁴.

        The parts add up to one over the effective number of paths that the standard error rests on. It is that of
        independent paths even for a net, since the fourth powers are those of single paths.
        """
        fourths = np.where(self.varies & ~self.is_bounded, self.fourths, 0.0) / self.paths**4
        variance = ((self.squares + self.room) / (self.paths - 1) / self.paths).sum(axis=0)
        return np.nan_to_num(fourths / variance / variance)

    @cached_property
    def tail_index(self) -> Array:
        """Hill's exponent of the largest parts that single paths have in the whole sum. Below 2 there is no variance.

        The effective paths would not show that: a sample that has missed its rare large values looks steady.
        """
        parts = np.where((self.varies & ~self.is_bounded)[..., None], self.largest / self.paths[..., None], 0.0)
        return hill(np.sort(np.hstack(list(parts)), axis=-1)[:, -LARGEST:])

    # The bias

    @cached_property
    def changes(self) -> Changes:
        rises = np.array([[level.rise] for level in self.levels])
        se = np.sqrt(self.variances / self.paths)[1:] + self.rounding
        return Changes(abs(self.means[1:]), se, rises[:-1] / rises[1:])

    @cached_property
    def order(self) -> Array:
        """The order p at which the changes fall with the rise: log(a change / the next) / log(refinement).

        It is measured on the low side, from the finest two neighbours that are both clear of the noise. Without such a
        pair it is the rules' usual order. It is below `LOWEST_ORDER` only if noise cannot account for that.
        """
        size, se, refinement = self.changes

        def measured(i: int, errors: float) -> Array:
            fall = (size[i - 1] + errors * se[i - 1]) / (size[i] - errors * se[i])
            return np.log(fall) / np.log(refinement[i])

        is_clear, order = size > CLEARLY * se, self.rules.usual_order(self)
        for i in range(1, len(size)):
            least = np.clip(measured(i, HALF_WIDTH), _STALLED, LOWEST_ORDER)
            cautious = np.clip(measured(i, -_ORDER_MARGIN), least, self.rules.highest_order)
            order = np.where(is_clear[i - 1] & is_clear[i], cautious, order)
        return order

    @cached_property
    def _is_diverging(self) -> Flags:
        """Whether the last change is clearly larger than the one before, or the last two grids are unrelated."""
        size, se, _ = self.changes
        grows = size[-1] - size[-2] > self.rules.clear_growth * np.hypot(se[-1], se[-2])
        is_beyond_rounding = size[-1] > _ROUNDED_STEPS * self.summed[-1].spread[FINE]
        return (grows & is_beyond_rounding) | self.rules.is_uncoupled(self)

    def remainder(self, errors: float, errors_before: float) -> Array:
        """Bound the sum of all the changes beyond the last level, by continuing the last two as a geometric series.

        If each is r = refinement^order times smaller than the one before, they add up to the last / (r − 1). The last
        may be small by chance, or as its sign turns, so the bound is max(the last, the one before / r) / (r − 1).
        It is infinite if there are not two changes, or if they show no sign of converging.

        Args:
            errors: The number of standard errors by which the last change is taken to be smaller than it was measured.
            errors_before: That number for the change before it.
        """
        size, se, refinement = self.changes
        if len(size) < 2:
            return np.full(len(self.value), np.inf)
        before, last = np.maximum(size[-2:] - np.array([[errors_before], [errors]]) * se[-2:], 0)
        fall = refinement[-1] ** self.order
        bound = np.maximum(last, before / fall) / (fall - 1) + self.rounding
        if not errors:  # a clear bias calls for a finer level, which would not lessen the error of the clock's tables
            bound += self.cell.table_error * np.sqrt(self.squares[0] / self.paths[0])
        return np.where(self._is_diverging, np.inf, bound)

    @cached_property
    def bias(self) -> Array:
        """The bound on the bias, as the interval includes it."""
        return self.rules.bias(self, 0)

    @cached_property
    def clear_bias(self) -> Array:
        """The part of that bound which noise cannot account for. Only a finer level would lessen it."""
        return self.rules.bias(self, self.rules.clear_bias)

    # The interval

    @cached_property
    def noise(self) -> Array:
        """The half-width that the noise alone would give a 95% interval."""
        return self.rules.confidence * np.sqrt(self.se**2 + self.rules.bias_variance(self))

    @property
    def half_width(self) -> Array:
        return self.noise + self.bias + self.left_out

    @property
    def allowance(self) -> Array:
        """The part of the half-width that is there for the bias, including the noise of its bound."""
        return self.bias + self.left_out + (self.noise - self.rules.confidence * self.se)
