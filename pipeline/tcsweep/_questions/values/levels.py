"""Lay out the levels of a multilevel estimate: size their chunks, and list as many as the cap could reach.

chain.py does the rest for paths that walk the clock, and subordination.py for those that only draw E at the output
times.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import ClassVar, NamedTuple

import numpy as np

from ... import _limits
from ..._analysis.cell import CellClock, CellModel
from ..._errors import SweepError, WrongRate
from ..._functionals.nesting import first_values, holding
from ..._input.spec import SweepTable
from ..._kernel.identity import identity
from ..._kernel.job import Job, Ladder
from ..._machine.stage import LANES
from ..._machine.tables import Array
from ..._planning import cost
from ..._planning.layers import FEWEST_MOVES, Layer
from ..._planning.losses import cause_of_loss
from ..._planning.problem import Problem
from ..._planning.step_check import StepCheck
from ..._planning.trial import Aim, Trial
from ..._trace.program import numbered
from .layout import SOUND_LEVELS, EstimateCell, EstimateLayout, Level

_DEAREST_FIRST_CHUNK = 0.4  # A level whose first chunk takes more of the cap would leave too little for the others.
# The gap from the clock's index to 1 is about the share of paths on which E stays small. Above this, that is neglected.
_NEVER_TRAPPED = 0.999
# So many of the finest levels within the cap get no trial, whose steps cost ten times a level's. The dearest trial then
# takes at most about 3% of the cap. With more, stiff problems would be declined that the cap could afford.
UNTRIED = 2
# The events in a level's first chunk, which sets what a loose accuracy costs, and in its largest, for few tasks.
_EVENTS_IN_A_CHUNK = (2**18, 2**23)


def power_of_two(number: float) -> int:
    return int(2 ** max(0, round(math.log2(number))))


class TrialPlan(NamedTuple):
    """How a method's levels are put to the step check.

    Attributes:
        check: The step check of the problem that the method's paths solve, and `clock` that problem's clock.
        levels: The level that each grid to be tried stands for, by the grid's number of cells, from coarse to fine.
        ladders: The time grid of every level within the cap.
        ends_on_breaks: Whether a step ends at each time at which a formula in t alone changes abruptly.
    """

    check: StepCheck
    clock: CellClock
    levels: dict[int, int]
    ladders: list[Ladder]
    ends_on_breaks: bool


def _levels_for_layers(layers: Sequence[Layer], plan: TrialPlan) -> tuple[int, str]:
    """Count the levels that it takes to resolve every thin feature, and describe the one that takes the most.

    The count is one more than there are levels if none of them does.
    """

    def levels_for(layer: Layer) -> int:
        return 1 + sum(not layer.is_resolved(plan.clock, ladder, FEWEST_MOVES) for ladder in plan.ladders)

    return max(((levels_for(layer), layer.description) for layer in layers), default=(0, ""))


def values_at_rest(model: CellModel, job: Job) -> list[float | None]:
    """Give each of the job's outputs on a path whose E has stayed at 0, or None where that is not finite."""
    assert job.observables is not None
    t, starts = np.array(job.times)[:, None], model.model.starts(job.constants, 9)
    inputs = job.constants | numbered("x", starts) | {"t": 0.0, "E": 0.0}
    firsts = zip(job.monitors, first_values(job.monitors).evaluate(inputs), strict=True)
    with np.errstate(all="ignore"):
        held = {one.scope: holding(one, value, t) for one, value in firsts}
        values = job.observables.evaluate(inputs | held | {"t": t, "asked": t})
    return [one if math.isfinite(one) else None for one in np.median(values, axis=-1).ravel().tolist()]


class Levels(ABC):
    """The levels of one cell, for one group of its output times.

    Attributes:
        method: The method's name in the dataset.
        is_net: Whether the paths are driven by Sobol points, and so must come in powers of two.
        first_chunks: The fewest and the most paths in a level's first chunk.
        breaks: The times at which a formula in t alone changes abruptly.
        problem: The cell's problem as this method solves it, up to the last of these times.
        horizon: The last of the output times.
        jobs: The job of each level within the cap, by identity, once `levels` has been called.
    """

    method: ClassVar[str]
    is_net: ClassVar[bool]
    first_chunks: ClassVar[tuple[int, int]]
    breaks: Array = np.empty(0)

    def __init__(self, sweep: SweepTable, problem: Problem, times: list[float]) -> None:
        self.problem, self._times, self._seed = replace(problem, horizon=times[-1]), tuple(times), sweep.seed
        self._given_chunk = sweep.chunk if "chunk" in sweep.model_fields_set else None
        self.horizon = times[-1]
        self.jobs: dict[str, Job] = {}
        if problem.clock.delta is not None:
            name = problem.clock.named.name
            raise SweepError(f"clocks.{name}: delta: the accuracy sets the lattice's spacing; remove it")

    @abstractmethod
    def _jobs(self) -> Iterator[tuple[Job, float]]:
        """Yield the jobs from coarse to fine, each with a typical rise of E over its step.

        There are at least three, and the last sees enough. If the limits do not allow that, it raises a SweepError.
        """

    @abstractmethod
    def _sees_enough(self, job: Job) -> bool:
        """Tell whether this job may be the finest. Coarser ones can agree and still miss what happens."""

    @abstractmethod
    def cautions(self, finest: Job) -> Iterator[str]: ...

    @abstractmethod
    def _trial_plan(self, cell: EstimateCell) -> TrialPlan: ...

    def _levels_for_edges(self, plan: TrialPlan, trusted: Trial, quiet_level: int | None, aim: Aim) -> int:
        """Count the levels that it takes to make small what an edge in a formula costs, wherever it falls in a step.

        `quiet_level` is the first that resolves every thin feature, if paths cross one of those without noise.
        """
        return 0

    def with_steps_checked(self, cell: EstimateCell, layout: EstimateLayout) -> EstimateCell:
        """Run the step check, and give the cell with the coarsest level and the fewest levels that it allows.

        The sum must reach a level that resolves the equation and its thin features, and have two more levels after
        its first, whose changes bound the bias.
        """
        if cell.first_seconds > layout.max_seconds:  # it will be refused, and its trials would be as dear
            return cell
        plan, aim, available = self._trial_plan(cell), layout.target, len(cell.chain)
        trusted, last, too_coarse = plan.check.climb(
            plan.levels,
            excess=lambda trial: 0 if self.is_net else trial.bias_over(aim),  # extrapolation removes most of that bias
            loss=lambda trial: trial.loss_over(aim),
        )
        if trusted is None and last is not None and last.wrong_rate:
            raise WrongRate(last.wrong_rate)

        layers = plan.check.layers(plan.ends_on_breaks)
        for_layers, thinnest = _levels_for_layers(layers, plan)
        has_quiet_layer = any(layer.has_no_noise for layer in layers)
        if has_quiet_layer or for_layers > cell.fewest_levels:
            cell = cell.model_copy(update={"thin_feature": thinnest})
        if trusted is None:
            return cell.model_copy(update={"is_resolved": False, "lacks_roots": last is not None and last.fails})

        quiet_level = for_layers - 1 if has_quiet_layer and for_layers <= available else None
        for_features = max(for_layers, self._levels_for_edges(plan, trusted, quiet_level, aim))
        if for_features > available:
            return cell.model_copy(update={"is_resolved": False})

        # A plain sum may start on a level that is too coarse, since the next change corrects it. An extrapolated value
        # would magnify that level's error, so a net starts on the next.
        first = plan.levels[too_coarse] + self.is_net if too_coarse > min(plan.levels) else 0
        summed = min(available, max(plan.levels[trusted.cells] + 1, first + SOUND_LEVELS, for_features))
        verdict = {
            "fewest_levels": max(cell.fewest_levels, summed),
            "coarsest_level": min(first, summed - SOUND_LEVELS),
        }
        return cell.model_copy(update=verdict | {"fewest_summed": summed if self.is_net else None})

    @property
    def model(self) -> CellModel:
        return self.problem.model

    @property
    def clock(self) -> CellClock:
        return self.problem.clock

    def with_cause_of_loss(self, cell: EstimateCell) -> EstimateCell:
        """Add to a checked cell the formula that would lose its paths, if there is one."""
        cause = cause_of_loss(self.problem, cell.is_resolved)
        return cell.model_copy(update={"cause_of_loss": cause})

    def cause_of_cost(self, fewest: int) -> str:
        """Name the lag or the time, if there is one, that makes the first `fewest` levels finer than usual."""
        return ""

    @property
    def table_error(self) -> float:
        """The bias that tables of quantiles may add, as a share of an output's spread."""
        return 0.0

    def values_at_rest(self, job: Job) -> list[float | None]:
        """Give each output's value on a path whose clock is trapped from the start, or [] if none can be."""
        moves_at_rest = job.every_cell or job.interruptions
        is_never_trapped = moves_at_rest or self.clock.index_at(self.problem.horizon) > _NEVER_TRAPPED
        return [] if is_never_trapped else values_at_rest(self.model, job)

    # A job's observables at its times are the outputs themselves, except in mixing.py. These two lead from the one to
    # the other.

    def as_asked(self, job: Job) -> Job:
        """Give the job with the observables and the times that were asked for, for an analysis of their formulas."""
        return job

    def by_output(self, sizes: Array) -> Array:
        """Bound the change of each output on a path whose readings change by these sizes."""
        return sizes

    def _level(self, job: Job, rise: float, max_seconds: float) -> tuple[Level, Job]:
        """Size the chunks of one level. They owe nothing to the accuracy, so that a finer one can use them too."""
        first, largest = (power_of_two(events / (job.events + 16 * len(self._times))) for events in _EVENTS_IN_A_CHUNK)
        first = min(max(first, self.first_chunks[0]), self.first_chunks[1])
        largest = max(first, largest)
        if given := self._given_chunk:
            largest = max(LANES, 1 << given.bit_length() - 1) if self.is_net else max(2, given)
        job, seconds = replace(job, chunk=min(first, largest)), cost.seconds_per_path(job)
        level = Level(
            identity=identity(job), dt=self.horizon / job.ladder.base, rise=rise, seconds=seconds,
            first_chunk=job.chunk, largest_chunk=largest, chunks=0, is_net=self.is_net,
        )  # fmt: skip
        level.chunks = min(_limits.TASKS, level.chunks_for((1 if self.is_net else 2) * max_seconds / seconds))
        return level, job

    def levels(self, max_seconds: float) -> tuple[list[Level], int]:
        """List the levels as far as the cap could reach, and say how many of them it takes at least."""
        levels: list[Level] = []
        fewest = 0
        for level, job in (self._level(*one, max_seconds) for one in self._jobs()):
            if fewest and level.first_seconds > _DEAREST_FIRST_CHUNK * max_seconds:
                break
            levels.append(level)
            self.jobs[level.identity] = job
            if not fewest and len(levels) >= SOUND_LEVELS and self._sees_enough(job):
                fewest = len(levels)
        return levels, fewest
