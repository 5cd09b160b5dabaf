"""Choose where a cell's windows start and how long they are, by trials, and describe them for the reducer.

A window is a stretch of path over which E increases (*rises*) 2^8 to 2^40 times less than up to the horizon. A ladder
on it reaches steps that are finer by that factor, at the same cost. Shorter windows show the order more purely, but
their errors sink into rounding, so the shortest that stand clear of it are taken. The order is that of the slowest
term, so of all the places to start from, the one whose errors fall most slowly is taken.

Lengths are given in *halvings* of E's rise. See "Windows" and "Windows at a surface" in docs/methods.md.
"""

import math
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..._analysis.cell import CellClock
from ..._kernel.identity import identity
from ..._kernel.job import Job, measured
from ..._planning.problem import Problem
from ..._planning.windows import Starts, Windows
from .contacts import Contact
from .fit import Curve, rounding_level, slope_weights
from .layout import LadderRecord, WindowsRecord
from .sums import error_series, sums_of

_HALVINGS = range(8, 41, 4)  # These lengths are tried, as halvings from the horizon to a window.
_DEPTH = 9  # There are at least so many halvings from a window to its finest step.
_WORK = 0.25  # The windows take this share of their ladder's events. More would sharpen the order, and cost more.
_MOST_FOR_A_PATH = 2  # However cheap windows are, no more than so many are run for each of the ladder's paths.

_TRIED = 128  # A trial of a length has so many windows.
_ABOVE_ROUNDING = 4  # Its errors must be so many times their rounding, so that the sweep's own will exceed that too.
_COMPARED = 512  # A trial of a start has so many windows, with which the standard error of a power is about 0.025.
# Starts at a surface are taken if their power is lower by this much. Powers differ by 1/4 or more, and at a tie the
# windows along the paths are better, since they are sharper.
_CLEARLY_LOWER = 0.1
_MOST_STARTS = 256  # The starts become part of a job, so more would make every task larger.


def rises(clock: CellClock, job: Job) -> list[float]:
    """Give E's typical rise over each of a job's steps, as a share of that over the whole path or window.

    A step's error goes by the rise over about half of it, so both rises are taken over half of their times. An
    operational step is itself a rise.
    """
    whole = clock.typical_rise((job.duration or job.ladder.horizon) / 2)
    return [clock.rise_over(step if clock.sampler.operational else step / 2) / whole for step in job.ladder.steps]


class WindowChoice(NamedTuple):
    """A way to run windows.

    Attributes:
        starts: Where they start, or None if they start along the paths.
        halvings: How often E's rise is halved from the horizon to a window.
        stops_time: Whether t stands still within a window.
    """

    starts: Starts | None
    halvings: int
    stops_time: bool

    def job(self, windows: Windows, depth: int = _DEPTH) -> Job:
        """Build the job of such windows, with `depth` halvings from a window to its finest step."""
        return windows.job(self.halvings, depth, stops_time=self.stops_time, starts=self.starts)

    def as_data(self) -> list[Any]:
        """Give the choice as the plain data that a calibration stores."""
        starts = self.starts and [self.starts.points.tolist(), self.starts.velocities.tolist()]
        return [starts, self.halvings, self.stops_time]

    @classmethod
    def from_data(cls, data: list[Any]) -> "WindowChoice":
        starts, halvings, stops_time = data
        return cls(starts and Starts(*np.array(starts)), halvings, stops_time)


def _trial(job: Job, count: int = _TRIED) -> Curve | None:
    """Run some windows, and give their errors at the lowest moment, or None if those are lost in rounding.

    The errors are in `terminal`. On operational steps they are in `sup-grid`, since holding the path would mask them.
    """
    sums, moment = sums_of(replace(job, metrics=measured(["sup-grid"])), range(count)), min(job.moments)
    terminal = Curve.of(sums, error_series("terminal", moment), job.ladder.steps, moment)
    grid = Curve.of(sums, error_series("sup-grid", moment), job.ladder.steps, moment)
    if min(terminal.value[-1], grid.value[-1]) > _ABOVE_ROUNDING * rounding_level(sums, sums.average("size")):
        return grid if job.duration else terminal
    return None


def _power(job: Job, clock: CellClock, count: int) -> float:
    """Measure the power of E's rise by which windows' errors fall. It is infinite if they are lost in rounding."""
    errors = _trial(job, count)
    return np.inf if errors is None else float(slope_weights(np.log(rises(clock, job))) @ np.log(errors.value))


def _shortest(windows: Windows, lengths: list[int], starts: Starts | None, *, stops_time: bool) -> WindowChoice:
    """Find by bisection the shortest windows whose errors are clear of rounding. If none are, take the longest."""
    choices = [WindowChoice(starts, halvings, stops_time) for halvings in lengths]
    first_lost = bisect_left(choices, True, lo=1, key=lambda choice: _trial(choice.job(windows)) is None)
    return choices[first_lost - 1]


def _starts_at_surfaces(contacts: list[Contact]) -> Iterator[tuple[Starts, bool]]:
    """Pool the starts on the surfaces of each kind, and those beside them, so that one trial serves for each pool.

    Yields:
        A pool's starts, and whether its surfaces are in a dt drift, so that time must run in its windows.
    """
    pools = defaultdict[tuple[str, str, bool], list[Starts]](list)
    for contact in contacts:
        source = contact.feature.source
        if source != "absorb":  # A window on such a wall is over at once.
            pools[source, contact.feature.surface.kind, contact.is_diffused].append(contact.starts_on_it)
        pools[source, "beside", False].append(contact.starts_beside_it)
    for (pooled_source, _, _), pool in pools.items():
        starts = Starts(np.hstack([one.points for one in pool]), np.hstack([one.velocities for one in pool]))
        if count := starts.points.shape[1]:
            chosen = np.random.default_rng(0).permutation(count)[:_MOST_STARTS]
            yield starts[chosen], pooled_source == "time_drift"


def choose_windows(
    windows: Windows, ladder: LadderRecord, clock: CellClock, contacts: list[Contact]
) -> WindowChoice | None:
    """Try windows along the paths and at each kind of surface, and take those whose errors fall most slowly.

    There is no choice if even the longest windows would need steps beyond the limit.
    """
    lengths = [halvings for halvings in _HALVINGS if windows.fits(halvings, _DEPTH)]
    if not lengths:
        return None

    def best_from(starts: Starts | None, needs_time: bool) -> WindowChoice:
        """Choose the length of the windows from these starts, and whether time runs in them.

        Errors from t and a dt drift fall as dt. If the others fall more slowly, those would only hide them.
        """
        if not needs_time:
            stopped = _shortest(windows, lengths, starts, stops_time=True)
            if not ladder.timed or _power(stopped.job(windows), clock, _TRIED) * ladder.index_of_orders < 1:
                return stopped
        return _shortest(windows, lengths, starts, stops_time=False)

    usual = best_from(None, needs_time=False)
    others = [best_from(*pool) for pool in _starts_at_surfaces(contacts)]
    if not others:
        return usual
    powers = [_power(choice.job(windows), clock, _COMPARED) for choice in (usual, *others)]
    return others[np.argmin(powers[1:])] if min(powers) < powers[0] - _CLEARLY_LOWER else usual


def _record(job: Job, ladder_job: Job, clock: CellClock) -> WindowsRecord:
    """Describe a job of windows for the reducer."""
    duration = job.duration or job.ladder.horizon
    return WindowsRecord(
        identity=identity(job),
        steps=job.ladder.steps,
        rises=rises(clock, job),
        share=clock.typical_rise(duration / 2) / clock.typical_rise(ladder_job.ladder.horizon / 2),
        chunk=job.chunk,
        per_path=min(_WORK * ladder_job.events / job.events, _MOST_FOR_A_PATH),
        is_at_a_surface=bool(job.segments),
    )


def _job_for(ladder: LadderRecord, windows: Windows, choice: WindowChoice) -> Job:
    """Build the job of one ladder's windows.

    A window is to have about the share `_WORK` of a path's events, so a deeper ladder has deeper windows. Their finest
    step stays where the trials found it clear of rounding, so they are longer.
    """
    depth = max(round(-math.log2(ladder.rises[-1] / _WORK)), _DEPTH)
    halvings = max(choice.halvings - (depth - _DEPTH), _HALVINGS[0])
    return choice._replace(halvings=halvings).job(windows, depth if windows.fits(halvings, depth) else _DEPTH)


def with_windows(
    first: LadderRecord, problem: Problem, other: Problem | None, jobs: dict[str, Job], choice: WindowChoice
) -> tuple[LadderRecord, dict[str, Job]]:
    """Give each of a cell's ladders its windows, and return the first ladder's new record with the windows' jobs.

    Args:
        other: The problem with the reference's scheme, if that is another.
        jobs: The jobs of the ladders, by identity.
    """
    window_jobs, changes = {}, []
    for ladder in first.chain:
        ladder_job = jobs[ladder.identity]
        job = _job_for(ladder, Windows(problem, other, ladder_job), choice)
        record = _record(job, ladder_job, problem.clock)
        window_jobs[record.identity] = job
        changes.append({"windows": record})
    return first.each_with(changes), window_jobs
