"""The levels of an estimate whose outputs are all averages of one ordinary equation, each over its own law of E.

The paths solve that equation, and are read in each stratum of operational time (_clocks/strata.py). What they read are
the *columns*: the distinct formulas among the outputs, once each output's time has been put in for t. An output is then
one column, averaged over the strata with one row of weights. So α, the time and the clock cost no paths.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ..._analysis.cell import CellClock, OperationalTime
from ..._clocks import strata
from ..._clocks.marginal import marginals
from ..._errors import SweepError
from ..._input.replay import digest_of
from ..._input.spec import SweepTable
from ..._kernel.job import Job
from ..._kernel.subordinated import Mixed, Mixture, Subordinated
from ..._machine.tables import Array
from ..._planning.problem import Problem
from ..._planning.trial import Aim
from ..._statistics.evidence import CLEARLY, NEGLIGIBLE
from ..._trace.program import Program
from ..._trace.surfaces import are_indicators
from .levels import power_of_two, values_at_rest
from .subordination import FEWEST_STEPS, LONG_PATH, MOST_STRETCHES, Subordination

# The Brownian bridge makes its first move over this share of a long path. To the end of the strata, where the weights
# are tiny, it would waste the best Sobol coordinates and double the noise of a smooth observable.
_PIVOT = 0.5
_MOST_READINGS = 2**15  # This caps the columns multiplied by the strata, which take 6 kB each in the smallest batch.
_MARGIN = 2  # The bounds on what the strata leave out rest on a pilot's spreads, and are multiplied by this.
# An output below this share of the same observable's largest does not keep the others from sharing their paths. The
# search lets it off if its relative accuracy is beyond the strata.
_TINY = 1e-4
_TABLE_ERROR = 1e-7  # The distribution function that is read off a table of quantiles may be further off by so much.


def columns_of(program: Program, times: Sequence[float]) -> tuple[Program, np.ndarray]:
    """Give the program of the columns, and the number of each observable's column at each time."""
    is_timed = not program.inputs.keys().isdisjoint(["t", "asked"])
    by_time = [program.trace({"t": time, "asked": time}) for time in (times if is_timed else times[:1])]
    distinct = {value.key: value for values in by_time for value in values}
    numbers = {key: number for number, key in enumerate(distinct)}
    columns = np.transpose([[numbers[value.key] for value in values] for values in by_time])
    return Program.of(distinct.values()), np.broadcast_to(columns, (len(columns), len(times)))


def strata_for(sweep: SweepTable, problem: Problem, times: list[float]) -> set[float] | None:
    """Give the ends of the strata for a problem's clock at these times, or None if its paths cannot be averaged."""
    if problem.clock.is_steady or Subordination(sweep, problem, times).objection():
        return None
    return strata.edges_for(problem.clock, times)


class Mixing(Subordination):
    """Subordination's levels, for the ordinary equation with the ends of the strata as its times.

    Attributes:
        weights: The rows of weights. At first there is one for each clock and time, with a clock's times together.
        pairs: The row and the column of each output, by observable and time.
    """

    sampler = strata.Stratified()

    def __init__(
        self, sweep: SweepTable, problem: Problem, times: list[float], ends: set[float], clocks: Sequence[CellClock]
    ) -> None:
        """Lay out the outputs of a problem whose observables each have a clock of their own, on these strata."""
        program = problem.observables.program
        assert program is not None
        columns, numbers = columns_of(program, times)
        ordinary = replace(
            problem, clock=OperationalTime(problem.clock), observables=problem.observables._replace(program=columns)
        )
        super().__init__(sweep, ordinary, sorted(ends))
        if len(ends) * problem.model.model.noises > MOST_STRETCHES or len(ends) * len(columns.outputs) > _MOST_READINGS:
            raise SweepError("it would take too many strata")
        self.horizon, self._edges = times[-1], np.array([0.0, *self._times])
        self._are_indicators = np.array(are_indicators(columns))
        self._program, self._output_times, self._clocks = program, times, list(dict.fromkeys(clocks))
        by_clock = (strata.weights(clock, times, self._edges) for clock in self._clocks)
        self.weights = strata.Weights(*map(np.concatenate, zip(*by_clock, strict=True)))
        rows = np.add.outer([self._clocks.index(clock) * len(times) for clock in clocks], np.arange(len(times)))
        self.pairs = np.stack([rows, numbers], axis=-1)

    @property
    def _definition(self) -> list[Any]:
        """What decides the weights. It names the jobs in their place, since their last digits vary by processor."""
        laws = [
            (one.named.kind, one.named.subordinator.version, one.alpha, one.drift, one.options) for one in self._clocks
        ]
        return [laws, self._output_times, self.pairs.tolist()]

    @cached_property
    def _long_ends(self) -> Array:
        by_clock = [marginals(clock, self._output_times).at(LONG_PATH) for clock in self._clocks]
        return np.unique([float(f"{end:.3g}") for end in (*np.min(by_clock, axis=0), np.max(by_clock))])

    @cached_property
    def _stretches(self) -> tuple[tuple[int, ...], tuple[float, ...]]:
        """Give the relative steps from each reading to the next, and its mean length as a share of a long path.

        The steps are of about equal length, except that the short strata near 0 need at least one each. There are
        at least as many steps of that length as strata, or on fine levels most steps would be wasted near 0.
        """
        middles = (self._edges[:-1] + self._edges[1:]) / 2
        shares = np.maximum(np.diff(middles, prepend=0), 1e-9 * middles[middles > 0][0]) / self._long_ends[-1]
        in_a_long_path = max(FEWEST_STEPS / 4, len(shares) / shares.sum())
        return tuple(power_of_two(share * in_a_long_path) for share in shares), tuple(shares.tolist())

    @property
    def _table(self) -> Array:
        return strata.table_of(self._edges)

    def _subordinated(self, **fields: Any) -> Subordinated:
        mixture = Mixture(digest_of(self._definition), self.weights.terms, self.pairs.reshape(-1, 2))
        pivot = int(np.searchsorted(self._edges[1:-1], _PIVOT * self._long_ends[-1]))
        return Mixed(**fields, mixture=mixture, pivot=pivot)

    @property
    def table_error(self) -> float:
        return 0.0  # it is part of `negligible_bias`

    def as_asked(self, job: Job) -> Job:
        return replace(job, observables=self._program, times=tuple(self._output_times))

    def values_at_rest(self, job: Job) -> list[float | None]:
        return values_at_rest(self.model, self.as_asked(job))

    def _averaged(self, weights: Array, by_stratum: Array) -> Array:
        """Average what is by column and stratum, with weights by row and stratum. The result is by output."""
        own = weights[self.pairs[..., 0]]
        return np.asarray(np.where(own == 0, 0.0, own * by_stratum[self.pairs[..., 1]]).sum(axis=-1))

    def by_output(self, sizes: Array) -> Array:
        return self._averaged(np.linalg.norm(self.weights.terms, axis=-1), sizes)

    def negligible_bias(self, values: Array, unseen: Array, aim: Aim) -> Array | None:
        """Bound each output's bias from the strata, or give None if that would take much of an output's accuracy.

        Args:
            values: A pilot's readings, by column, stratum and path. They are NaN on a lost path.
            unseen: How far a reading could be from any of the pilot's, by column and stratum.
        """
        # Time 0 has no bias, even if it has no value. Its weight is all in the first stratum, which then has no width.
        values = np.where(np.diff(self._edges)[:, None] > 0, values, 0.0)
        is_later = np.count_nonzero(self.weights.terms[:, int(not self._edges[1]) :], axis=(1, 2))[self.pairs[..., 0]]
        means = self._averaged(self.weights.terms[..., 0], values.mean(axis=-1))
        bias = np.where(is_later, self._bias(values, means, unseen), 0.0)
        sizes = abs(means) + CLEARLY * self.by_output(values.std(axis=-1)) / values.shape[-1] ** 0.5
        accuracy = aim.of(np.maximum(sizes, _TINY * np.fmax.reduce(sizes, axis=-1, keepdims=True)))
        return bias if ((bias <= NEGLIGIBLE * accuracy) | (bias == 0)).all() else None

    def _bias(self, values: Array, means: Array, unseen: Array) -> Array:
        """Bound the bias from the weights' missing terms, from their tables, and from E's tail beyond the strata.

        The first is at most each stratum's rest times the column's spread there, by Cauchy and Schwarz. In the tail,
        a column is taken to go on growing as it does into the last stratum, and the probability to go on falling as it
        does across that. The bound is infinite if their product does not fall.
        """
        terms, rests, beyond = self.weights
        rows, columns = self.pairs[..., 0], self.pairs[..., 1]
        distances = np.hypot(values.std(axis=-1)[columns], values.mean(axis=-1)[columns] - means[..., None])
        table_error = 2 * max(marginals(clock, self._output_times).error for clock in self._clocks) + _TABLE_ERROR
        of_the_tables = table_error * (abs(terms[rows, :, 0]) * distances).sum(axis=-1)

        sizes = np.sqrt(np.square(values).mean(axis=-1))
        growth = np.fmax(sizes[:, -1] / sizes[:, :-1].max(axis=-1), 1)[columns]
        ratio = growth * abs(beyond / terms[:, -1, 0])[rows]
        later = np.where(ratio < 1, 2 * sizes.max(axis=-1)[columns] * growth / (1 - ratio), np.inf)
        later = np.where(self._are_indicators[columns], 1.0, later + unseen[columns, -1])
        of_the_tail = np.where(beyond[rows] == 0, 0.0, abs(beyond[rows]) * later)
        return np.asarray(of_the_tables + _MARGIN * (self._averaged(rests, values.std(axis=-1)) + of_the_tail))
