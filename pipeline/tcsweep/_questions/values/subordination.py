"""The levels of an estimate by subordination: X(t) = Y(E(t)), where Y solves the ordinary equation.

A path draws E at the output times from its quantiles, and takes equal steps in E between them. It needs no path of the
clock.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any
from zlib import crc32

import numpy as np

from ... import _limits
from ..._analysis.cell import OperationalTime
from ..._clocks.drawn import TABLE, Quantile
from ..._clocks.marginal import Marginals, marginals
from ..._clocks.quantiles import table
from ..._functionals.arrivals import need_time
from ..._input.spec import SweepTable
from ..._kernel.job import Job, Ladder
from ..._kernel.subordinated import Subordinated, course
from ..._machine.tables import Array, LookupTable
from ..._planning.for_limits import with_milsteins_term
from ..._planning.grids import Grids
from ..._planning.jobs import build_job, build_method, scheme_cautions
from ..._planning.problem import Problem
from ..._planning.step_check import StepCheck
from ..._trace.step_ports import kept_count, uniforms
from .layout import EstimateCell
from .levels import UNTRIED, Levels, TrialPlan, power_of_two

FEWEST_STEPS = 16  # The first level has about so many steps. Fewer would save nothing beside a path's fixed cost.
_STEPS_AT_LEAST = 128  # The finest level has at least so many, since coarser ones can agree by chance.
_STEPS_FOR_AREAS = 64  # A scheme that reads Lévy areas starts here, since their fourth moment is off on long steps.
LONG_PATH = 1  # The steps are checked up to the quantile of E that has this normal score.
_NARROW = 0.2  # E hardly varies if its range between the scores -1 and 1 is below this share of its size.
_LARGEST_ERROR = 1e-4  # A table of quantiles may be off by this share of E's spread. Its error counts as bias.
_MOST_TABLES = 256  # Each takes about 0.04 s.
MOST_STRETCHES = 4096  # This caps the output times multiplied by the noises, each of which takes a Sobol coordinate.


class Subordination(Levels):
    """Levels whose steps double in number. Each has three grids, to extrapolate its value and its change from."""

    method, is_net, first_chunks = "subordination", True, (256, 4096)
    sampler = Quantile()

    def __init__(self, sweep: SweepTable, problem: Problem, times: list[float]) -> None:
        super().__init__(sweep, problem, times)
        self.problem = with_milsteins_term(self.problem)
        self._grids: list[float] = []  # the `_cells` of the jobs so far

    def objection(self) -> str | None:
        """Say why subordination cannot serve this problem, or give None if it can."""
        model, clock, times = self.problem.model.model, self.clock, len(self._times)
        if model.delays or any(one.per_time or one.varies for one in model.columns):
            return "the model has a delay" if model.delays else "the model has jumps in t, or a rate that varies"
        if model.has_time_drift or model.uses_time:
            return "the model has a dt drift" if model.has_time_drift else "t enters the model"
        if need_time(self.problem.observables.program, self.problem.observables.monitors):
            return "an observable follows the path in physical time"
        if said := self.sampler.objection(clock):
            return said
        tables = 1 if clock.is_stable or clock.is_steady else times
        if times * model.noises > MOST_STRETCHES or tables > _MOST_TABLES:
            return "there are too many times"
        method = build_method(self.problem, Ladder(self.problem.horizon, (2**10,), 2**20, "fixed"))
        if len({options for _, options in method.options}) > 1 or method.step.inputs.keys() & {"t", "t_next", "dt"}:
            return "the scheme depends on the step in time"
        if kept_count(method.step, model.dimension) or uniforms(method.step):
            return "the scheme remembers earlier steps, or draws numbers of its own"
        if not self._marginals.error <= _LARGEST_ERROR:
            return "E is too nearly constant for its quantiles to be worked out"
        return None

    def _ladder(self, steps: int) -> Ladder:
        return Ladder(self.problem.horizon, (steps // 4, steps // 2), steps, "fixed")

    @cached_property
    def _marginals(self) -> Marginals:
        return marginals(self.clock, self._times)

    @cached_property
    def _stretches(self) -> tuple[tuple[int, ...], tuple[float, ...]]:
        """Divide operational time at the output times, and give each interval's relative steps and its share of E.

        An interval's length is the typical increase of E across it. Its number of steps is in proportion to that,
        rounded to a power of two so that the Brownian bridge can halve it. Where E hardly varies, each interval is
        split in two at a random point, so that no grid keeps in step with a wave.
        """
        ends = [self.clock.typical_rise(time) if time else 0.0 for time in self._times]
        shares = [max(share, 1e-9) for share in (np.diff(ends, prepend=0) / ends[-1]).tolist()]
        low, high = self._marginals.at(-1), self._marginals.at(1)
        parts = 2 if (high - low < _NARROW * high).any() else 1
        steps = [power_of_two(share * len(shares)) for share in shares]
        return tuple(np.repeat(steps, parts).tolist()), tuple((np.repeat(shares, parts) / parts).tolist())

    def _cells(self, job: Job) -> float:
        """Count the equal steps over a whole path that would be as long as the job's longest."""
        steps, shares = self._stretches
        return job.ladder.base / sum(steps) / max(np.divide(shares, steps))

    def _jobs(self) -> Iterator[tuple[Job, float]]:
        """Yield the first level's job, and copies of it with twice the steps each time."""
        stretches, shares = self._stretches
        steps = sum(stretches) * max(4, power_of_two(FEWEST_STEPS / sum(stretches)))
        ladder, clock = self._ladder(steps), self.sampler.settle(self.clock, self.problem.horizon, steps, 0)
        plain = build_job(self.problem, ladder, seed=self._seed, clock=clock, times=self._times)
        method = plain.method
        job = self._subordinated(**vars(plain), stretches=stretches, shares=shares)
        job, options, has_areas = replace(job, tables=self._tables(job)), method.options_on(steps), job.areas.pairs
        while steps <= _limits.EVENTS_PER_PATH:
            ladder = self._ladder(steps)
            method = replace(method, options=tuple((cells, options) for cells in (*ladder.cells, steps)))
            job = replace(job, ladder=ladder, clock=replace(clock, events=steps), method=method, reference=method)
            if not has_areas or self._cells(job) >= _STEPS_FOR_AREAS:
                self._grids.append(self._cells(job))
                yield job, clock.typical_end / steps
            steps *= 2

    def _subordinated(self, **fields: Any) -> Subordinated:
        return Subordinated(**fields)

    @property
    def _table(self) -> Array:
        """The table from which the sampler draws E."""
        return self._marginals.table

    @property
    def _long_ends(self) -> Array:
        """The values of E at the output times on a long path, without the digits that depend on the processor."""
        return np.array([float(f"{end:.3g}") for end in self._marginals.at(LONG_PATH)])

    def _tables(self, job: Subordinated) -> tuple[LookupTable, ...]:
        """Build the quantile tables that the job draws from, among them that of E."""
        names = {part.tables.get(name, name) for part in course(job).parts for name in part.stage.tables}
        found = {name: self._table if name == TABLE else table(name, job.clock.alpha) for name in names}
        return tuple(LookupTable(name, crc32(found[name].data), found[name]) for name in sorted(names))

    def _sees_enough(self, job: Job) -> bool:
        return self._cells(job) > 0.99 * _STEPS_AT_LEAST

    @property
    def table_error(self) -> float:
        """The error of E's table of quantiles, with a margin, plus that of the table of normals."""
        return float(f"{2 * self._marginals.error + 1e-8:.1g}")

    def _ordinary(self, end: float) -> Problem:
        """Give the problem of the ordinary equation, whose time is E, up to this value of E."""
        return replace(self.problem, clock=OperationalTime(self.clock), horizon=end)

    def cautions(self, finest: Job) -> Iterator[str]:
        ladder = replace(finest.ladder, horizon=finest.clock.typical_end)
        return scheme_cautions(self._ordinary(ladder.horizon), ladder, finest.method, is_given=False)

    def _trial_plan(self, cell: EstimateCell) -> TrialPlan:
        """Try every other level on the ordinary equation, up to where E is on a long path."""
        ends = self._long_ends
        ordinary = self._ordinary(float(ends.max()))
        check = StepCheck(Grids(ordinary, may_split=False), ends, is_thorough=True, is_for_values=True)
        grids = self._grids[: len(cell.chain)]
        tried = range(max(0, cell.fewest_levels - 4), max(cell.fewest_levels, len(grids) - UNTRIED), 2)
        levels = {power_of_two(grids[level]): level for level in tried}
        ladders = [Ladder(ordinary.horizon, (), math.ceil(cells), "fixed") for cells in grids]
        return TrialPlan(check, ordinary.clock, levels, ladders, ends_on_breaks=True)
