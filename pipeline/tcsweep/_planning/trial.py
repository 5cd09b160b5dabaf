"""One trial of a time grid: a few paths take each step whole, and again cut in two, on the same noise.

The distance between the two results measures the step's error. Paths come in pairs that are cut at the same places,
which tells the effect of where the cuts fall from that of the noise. Arrays are by path, time and quantity, where the
quantities are the states that count and then the path functionals.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._analysis.edges import parts_paths
from .._kernel.job import Job
from .._machine.tables import Array
from .._methods.model import Model
from .._statistics.evidence import CLEARLY
from .._trace.program import numbered
from .damping import Loss, can_damp, loss
from .problem import Problem

# A grid resolves a problem if its error is below this. Such errors fall as a power of the step; larger ones level off.
RESOLVED = 0.3
_SPREAD = math.sqrt(math.pi / 2)  # This is a normal variable's standard deviation over its mean size.
# The squares of a step's two parts add up to 2/3 of its own square on average, so a cut removes this share of an error
# of order 1, or of the square of an error of order 1/2.
_SHOWN = 1 / 3
_SHARE_OF_THE_WAY = 0.1  # Paths with little noise have this share of the way that they have come as their scale.
_ROUNDING = 1e-9  # Differences below this share of a value are put down to rounding.
_NO_NOISE = 1e-6  # Paths whose spread is below this share of their way count as one, whose mean has no standard error.
_STRAY_PATHS = 8  # So many paths may differ in full on any grid, as where a passage just comes or just does not.
# Paths are compared at so many output times and at so many others, and so many are compared with the linearised flow.
_ASKED_TIMES, _OTHER_TIMES, _LINEARISED_PATHS = 9, 48, 7


class Aim(NamedTuple):
    """The accuracy that is asked of a mean: a share of it, or an absolute one, whichever is more. Either may be 0."""

    relative: float
    absolute: float

    def of(self, size: Array) -> Array:
        """Give the half-width that is asked of means of these sizes."""
        return np.maximum(self.relative * size if self.relative else np.zeros_like(size), self.absolute)


def _pairs(values: Array) -> tuple[Array, Array]:
    """Give the mean of each pair of paths, and their scaled difference, in which their common cuts have no part."""
    return (values[::2] + values[1::2]) / 2, (values[::2] - values[1::2]) / math.sqrt(2)


def _clear_mean(values: Array) -> Array:
    """Give the size of the mean over the paths, less what noise could account for."""
    means = _pairs(values)[0]
    return np.maximum(abs(means.mean(axis=0)) - CLEARLY * means.std(axis=0, ddof=1) / math.sqrt(len(means)), 0)


def _by_the_cuts(values: Array) -> Array:
    """Give the root mean square of what the two paths of a pair have in common, beyond chance."""
    sizes = abs(values - np.median(values, axis=0))
    common = np.minimum(sizes[::2], sizes[1::2])
    return np.maximum(np.sqrt((common**2).mean(axis=0)) - np.sqrt((_pairs(values)[1] ** 2).mean(axis=0)), 0)


def _can_keep_a_transient(model: Model, job: Job) -> bool:
    """Whether a fast transient that an implicit step passes over can leave a trace once it has died away.

    A single state forgets it, and in a linear system the step gets its integral right.
    """
    f, _, h = model.programs
    states = numbered("x", job.start)
    return bool(job.monitors) or (len(states) > 1 and not (f.is_affine(states) and h.is_affine(states)))


class Trial:
    """The errors of one grid, as shares of the paths' scale. They are infinite if a path is lost.

    The scale of a quantity is its spread at that time, or a tenth of the way that it has come if that is more.

    Args:
        job: The job whose reference takes each step of its one grid in two parts.
        times: The output times. The paths are compared at up to nine of them.
        states: The indices of the states that count.
        coarser: Gives the trial of the next coarser grid, if there is one.
        along: Whether to compare the paths at many other times too.

    Attributes:
        cells: The grid's number of cells.
        rise: A typical increment of E over one of its steps.
        bias: The largest error of a mean at an output time, beyond the noise.
        aliased: The largest error that depends on where the cuts fall and not on the noise. Nested grids can all share
            such an error.
        fails: Whether an implicit step had no root.
        wrong_rate: The message for the user, if a jump's rate was negative.
    """

    def __init__(
        self,
        problem: Problem,
        job: Job,
        paths: int,
        times: Array,
        states: list[int],
        coarser: Callable[[], "Trial"] | None,
        along: bool = True,
    ) -> None:
        """Run the paths, and measure their errors."""
        from .._kernel.pairs import Pairs  # a client needs no Numba until it runs paths

        (self.cells,), horizon, length = job.ladder.cells, job.ladder.horizon, job.ladder.nominal_horizon
        self.rise, self._states = problem.clock.rise_over(job.ladder.of_the_clock.finest_step), states
        self._is_switched = problem.model.model.is_switched
        self._has_passages = any(monitor.functional.is_a_time for monitor in job.monitors)
        # What is seen at one moment can differ in full on a few paths, however fine the step.
        is_sampled = self._has_passages or any(monitor.functional.recalls for monitor in job.monitors)
        self._events = job.events
        self._parts = problem.model.keeps_to_edges and parts_paths(problem.setting)
        self._by_chance: Array | float = _STRAY_PATHS / paths if is_sampled or self._parts else _ROUNDING
        cells, some = float(self.cells), times[np.linspace(0, len(times) - 1, _ASKED_TIMES).round().astype(int)]
        asked = np.maximum(np.round(job.ladder.nominal(np.where(some > 0, some, horizon)) / length * cells), 1)
        points = np.union1d(asked, np.geomspace(1, cells, _OTHER_TIMES * along).round())
        self._pairs = Pairs(job, paths, job.ladder.true(points / cells * length))
        self._asked = np.searchsorted(points, asked)
        self._coarser, self._when, self.fails = coarser, np.unique(self._asked), self._pairs.fails
        self.wrong_rate = self._pairs.wrong_rate
        self._loss, self._lost = Loss(np.zeros((2, len(self._when), len(job.start)))), 0.0
        with np.errstate(all="ignore"):
            if can_damp(job.method.step):
                visited = self._pairs.visited(self._when, _LINEARISED_PATHS)
                self._loss = loss(problem.model.model, problem.clock, job, *visited)
            self._measure(states, *self._pairs.quantities(states))
        if self._loss.fastest > 1 and self._is_switched and _can_keep_a_transient(problem.model.model, job):
            self._lost = max(self._lost, 1.0)

    def _measure(self, states: list[int], start: Array, whole: Array, cut: Array) -> None:
        """Work out the errors from the paths' start, and their values on the whole steps and on the cut ones."""
        # The scale of each quantity at each time.
        difference, middle, asked = whole - cut, np.median(cut, axis=0), self._asked
        way = np.maximum.accumulate(np.median(abs(cut - start), axis=0))
        least = _ROUNDING * (abs(middle) + _ROUNDING * way) + 1e-300
        apart, errors_apart = abs(_pairs(cut)[1]), abs(_pairs(difference)[1])
        scale = np.maximum(np.maximum(_SPREAD * apart.mean(axis=0), least), _SHARE_OF_THE_WAY * way)
        # The highest value of what only falls has no scale of its own, and no more is asked of it than of its states.
        for i, passed_on in enumerate(self._pairs.passed_on(dict(zip(states, scale.T, strict=False))), len(states)):
            least[:, i] = np.maximum(least[:, i], passed_on)
        scale = np.maximum(scale, least)
        # Each step can round a state that is far from 0 by a share of its scale, so that part grows with the steps.
        self._by_chance += np.nan_to_num(np.finfo(float).eps * self._events * (abs(middle) / scale)[asked].max(axis=0))
        lost = self._loss.sizes.sum(axis=0)[:, states] / scale[self._when, : len(states)]
        self._lost = float(np.nan_to_num(lost).max(initial=0))
        # Until most paths have moved, the few that have could show anything.
        distance = np.where(way == 0, _clear_mean(abs(difference)), abs(difference).mean(axis=0))
        if self._parts:  # Some paths differ in full on any grid, so a typical one counts. The means are still judged.
            distance = np.minimum(distance, np.median(abs(difference), axis=0))
        errors = (distance / scale)[asked].max(axis=0)
        if not self._loss.forgets:  # two paths can part and still meet again, as when both are damped to rest
            errors = np.maximum(errors, distance.max(axis=0) / scale.max(axis=0))
        self.aliased = float(np.nan_to_num(_by_the_cuts(difference[:, asked]) / scale[asked]).max(initial=0))
        biases = (_clear_mean(difference) / scale)[asked].max(axis=0) / _SHOWN
        self._over_scale = np.nan_to_num(np.maximum(errors / math.sqrt(_SHOWN), biases), nan=np.inf, posinf=np.inf)
        self.bias = float(np.nan_to_num(biases).max(initial=0))
        # The errors in how far two paths lie apart, over that distance: by the mean, and by the median.
        self._over_spread, self._typically = (
            (average(errors_apart, axis=0) / np.maximum(_SPREAD * average(apart, axis=0), least))[asked]
            / math.sqrt(_SHOWN)
            for average in (np.mean, np.median)
        )
        self._typical_spread = np.median(apart, axis=0)[asked]

    @cached_property
    def errors(self) -> Array:
        """The mean distance from the true path, at the worst time, for each of `states` and each functional.

        However far the paths have come, their spread has to be right on its own scale. The exception is a spread
        that falls with the step, as where a population has died out: the true paths do not have it.
        """
        over_spread = np.minimum(self._over_spread, self._typically) * (not self._parts)
        is_suspect = (self._typically >= RESOLVED) & (over_spread > self._over_scale) & (self._over_scale < RESOLVED)
        if is_suspect.any() and self._coarser:
            coarser = self._coarser()
            falls = (self._typical_spread < coarser._typical_spread / 2) & (coarser._over_scale < RESOLVED)
            over_spread[is_suspect & falls] = 0
        return np.fmax(self._over_scale, over_spread.max(axis=0))

    @property
    def error(self) -> float:
        """The largest error of any quantity, or the part of the motion that the steps damp if that is more."""
        return max(float(self.errors.max(initial=0)), self._lost)

    @property
    def visited(self) -> Array:
        """The points at which the paths were read. The first axis counts the states, then E, then t."""
        return self._pairs.points

    def lost_on(self, rise: float) -> float:
        """Give the damped part of the error at this rise. It stays until the steps follow the fastest motion."""
        return self._lost if self._loss.fastest * rise > self.rise else 0

    def grew_since(self, coarser: "Trial") -> bool:
        """Tell whether any error is clearly larger than on the coarser grid, which shows that neither can be trusted.

        A step far longer than an oscillation damps it at once, whole or cut, and the two agree the better the longer it
        is.
        """
        return bool((self.errors > 2 * coarser.errors + self._by_chance).any())

    @cached_property
    def observed(self) -> Array:
        """The observables on the whole steps and on the cut ones, each by path, observable and output time."""
        return self._pairs.observed(self._when)

    @cached_property
    def bias_of_means(self) -> float:
        """The largest bias that stands clear of the noise, over the deviation of what it is the bias of.

        It is taken for the states, the functionals and the observables at the asked times, and for their variances.
        What depends on where the cuts fall, as at the edges of a pulse, counts as a bias too.
        """
        start, *on_grids = self._pairs.quantities(self._states)
        whole, cut = (
            np.concatenate([own[:, self._when], observed.swapaxes(1, 2)], axis=-1)
            for own, observed in zip(on_grids, self.observed, strict=True)
        )
        with np.errstate(all="ignore"):
            middle, way = cut.mean(axis=0), np.zeros(cut.shape[1:])
            way[:, : start.shape[-1]] = abs(on_grids[1] - start).mean(axis=0).max(axis=0)
            is_random = _pairs(cut)[1].std(axis=0) > _NO_NOISE * np.maximum(way, _NO_NOISE * abs(middle))
            found = []
            for first, second in ((whole, cut), ((whole - middle) ** 2, (cut - middle) ** 2)):
                bias = abs((first - second).mean(axis=0)) * (_clear_mean(first - second) > 0)
                bias = np.maximum(bias, _by_the_cuts(first - second)) / _SHOWN
                found.append((bias / _pairs(second)[1].std(axis=0))[is_random])
        return float(np.nan_to_num(found, posinf=0).max(initial=0))

    def _over(self, moved: Array, aim: Aim) -> float:
        """Give the largest ratio of a change in an observable's mean to the accuracy that is asked of that mean."""
        cut = self.observed[1]
        size = abs(cut.mean(axis=0)) + CLEARLY * cut.std(axis=0) / math.sqrt(len(cut))
        shares = (moved - _ROUNDING * size) / aim.of(size)
        return float(np.nan_to_num(shares).max(initial=0))

    def bias_over(self, aim: Aim) -> float:
        """Give the largest bias of an observable that stands clear of the noise, over the accuracy."""
        with np.errstate(all="ignore"):
            return self._over(_clear_mean(np.subtract(*self.observed)) / _SHOWN, aim)

    def aliased_over(self, aim: Aim) -> float:
        """Give the largest error that depends on where the cuts fall, as at the edges of a pulse, over the accuracy."""
        with np.errstate(all="ignore"):
            return self._over(_by_the_cuts(np.subtract(*self.observed)) / _SHOWN, aim)

    def distance_over(self, aim: Aim) -> float:
        """Give the largest mean distance between whole and cut steps, which bounds any bias, over the accuracy."""
        with np.errstate(all="ignore"):
            return self._over(abs(np.subtract(*self.observed)).mean(axis=0) / _SHOWN, aim)

    def loss_over(self, aim: Aim) -> float:
        """Give the most that an observable could move by what the steps damp, over the accuracy."""
        if self._loss.fastest > 1 and self._is_switched:  # that starts a transient which nothing has followed
            return math.inf
        noise, offset = CLEARLY * self._loss.sizes.swapaxes(1, 2)
        if not (states := [i for i in self._states if noise[i].any() or offset[i].any()]):
            return 0
        if self._has_passages:  # what the steps damp may be just what arrives
            return math.inf
        with np.errstate(all="ignore"):
            return self._over(self._pairs.moved_by(states, noise, offset, self._when), aim)
