"""Windows: a short ladder on short stretches of real paths, whose steps are far finer than a whole path can afford."""

import math
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .. import _limits
from .._functionals.functional import STOP
from .._input.spec import StepsTable
from .._kernel.identity import identity
from .._kernel.job import ORIGINS, Job, Ladder, Method
from .._machine.tables import Array
from .._trace.program import Program
from .._trace.value import symbol
from .jobs import scheme_options
from .ladder import build_ladder
from .problem import Problem

_LARGEST_CHUNK = 2000
_WINDOWS_ON_A_PATH = 16
_TIMES_ON_A_SCOUT = 64  # More would show more of a path's close approaches to a surface, and take longer to search.
_DEPTH_OF_A_SCOUT = 10  # halvings of E's rise. On coarser steps, paths leap over places where their noise vanishes.
_FINEST_TIMED_SCOUT = 13  # This level caps the cost where every cell is a step.


@dataclass(frozen=True)
class Starts:
    """Points (x, t, E) that windows are to pass through, by coordinate and point.

    A window starts upstream of its point, by up to half its own rise of E times the point's velocity.
    """

    points: Array
    velocities: Array

    def __getitem__(self, chosen: Any) -> "Starts":
        return Starts(self.points[:, chosen], self.velocities[:, chosen])

    def segments(self, rise: float) -> tuple[tuple[float, ...], ...]:
        return tuple(map(tuple, np.vstack([self.points, self.points - self.velocities * rise / 2]).T.tolist()))


def _placed(program: Program, stops_time: bool) -> Program:
    """Make a program count t and E on from a window's origin. If it `stops_time`, t stays there."""
    since = {name: 0.0 if stops_time and name != "E" else symbol(name) for name in ORIGINS}
    return Program.of(program.trace({name: symbol(origin) + since[name] for name, origin in ORIGINS.items()}))


class Windows:
    """Builds the jobs of one ladder's windows, and of the paths that they start from.

    Args:
        other: The problem with the reference's scheme, if that is another.
        job: The ladder's own job.
    """

    def __init__(self, problem: Problem, other: Problem | None, job: Job) -> None:
        self._problem, self._horizon = problem, job.ladder.horizon
        # A solution, or a fixed reference's scheme, adds nothing to the order.
        self._other = other if job.ladder.reference == "next" else None
        chunk, stop = min(job.chunk, _LARGEST_CHUNK), tuple(one for one in job.monitors if one.scope == STOP)
        self._job = replace(job, observables=None, monitors=stop, times=(), chunk=chunk, owner=identity(job))

    def _recorded_on(self, cells: int, count: int) -> Job:
        """Give whole paths on one grid, recorded at times that are spread evenly by turns in t and in the mean of E."""
        job, clock = self._job, self._problem.clock
        ladder = Ladder(self._horizon, (), cells, "fixed")
        powers = (1 / max(round(clock.index_at(self._horizon), 2), 0.01), 1.0)
        shares = (((k + 0.5) / count) ** powers[k % 2] for k in range(count))
        times = tuple(sorted(float(f"{self._horizon * share:.6g}") for share in shares))
        return replace(job, ladder=ladder, clock=clock.on(ladder), reference=job.method, moments=(), times=times)

    @cached_property
    def lead(self) -> Job:
        """The whole paths from which windows take their starts."""
        return self._recorded_on(self._job.ladder.cells[-1], _WINDOWS_ON_A_PATH)

    @cached_property
    def scout(self) -> Job:
        """Give whole paths that can start from any state, t and E, to search for surfaces with."""
        level = _DEPTH_OF_A_SCOUT if self._problem.clock.sampler.operational else self._level(_DEPTH_OF_A_SCOUT)
        level = min(level, _FINEST_TIMED_SCOUT) if self._job.method.timed else level
        job = self._recorded_on(2**level, _TIMES_ON_A_SCOUT)
        return self._started_anywhere(replace(job, times=(*job.times, self._horizon)), None, stops_time=False)

    def _level(self, halvings: float) -> int:
        return self._problem.clock.level_at(self._horizon, halvings)

    def fits(self, halvings: int, depth: int) -> bool:
        """Tell whether the finest step of such windows is within the limit."""
        return self._level(halvings + depth + 2) < _limits.FINEST_LEVEL

    def job(self, halvings: int, depth: int, *, stops_time: bool, starts: Starts | None) -> Job:
        """Build the job of windows of a given length.

        Args:
            halvings: How often E's rise is halved from the horizon to a window.
            depth: How often it is halved again from a window to its finest step.
            stops_time: Whether t stands still within a window.
            starts: Where the windows start, if not along the paths.
        """
        job, clock, level = self._job, copy(self._problem.clock), self._level(halvings)
        duration, operational = self._horizon * 2.0**-level, clock.sampler.operational
        index = 1.0 if operational else depth / (self._level(halvings + depth) - level)
        span = 2.0 ** math.floor(math.log2(clock.typical_rise(duration)) + 1e-9) if operational else duration
        ladder = build_ladder(StepsTable(depth=depth), span, index, operational, job.method.timed and not stops_time)
        clock.delta = None
        settled = clock.sampler.settle(clock, duration, ladder.base, ladder.finest_step)
        if operational:
            settled = replace(settled, delta=span / ladder.base, events=float(ladder.base))
        job = replace(
            job,
            ladder=ladder,
            clock=settled,
            typical_jumps=tuple(count * 2.0**-halvings for count in job.typical_jumps),
            duration=duration if operational else 0.0,
            segments=starts.segments(span if operational else clock.typical_rise(duration)) if starts else (),
        )
        return self._started_anywhere(job, self._other, stops_time)

    def _started_anywhere(self, job: Job, other: Problem | None, stops_time: bool) -> Job:
        """Make the job's formulas count t and E from each path's own origin."""

        def on_it(method: Method | Program, problem: Problem) -> Method:
            assert isinstance(method, Method)
            step, options = _placed(method.step, stops_time), scheme_options(problem, job.ladder)
            if method.timed and stops_time:
                step = Program.of(step.trace({"dt": 0.0}))
            return replace(method, step=step, options=options, timed=method.timed and not stops_time)

        method = on_it(job.method, self._problem)
        return replace(
            job,
            method=method,
            reference=on_it(job.reference, other) if other else method,
            random_start=None,
            bounce=job.bounce and _placed(job.bounce, stops_time),
            delays=tuple(_placed(one, stops_time) for one in job.delays),
            transitions=tuple(
                one._replace(landing=_placed(one.landing, stops_time), rate=one.rate and _placed(one.rate, stops_time))
                for one in job.transitions
            ),
            monitors=tuple(one._replace(program=_placed(one.program, stops_time)) for one in job.monitors),
            lead=self.lead,
        )
