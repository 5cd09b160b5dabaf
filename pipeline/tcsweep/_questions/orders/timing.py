"""Time a cell's scheme on each of its grids alone. A ladder's chunks run all the grids at once, and cannot tell."""

import heapq
import math
from dataclasses import replace

import numpy as np

from ..._functionals.functional import STOP
from ..._kernel.job import Job, Ladder
from ..._machine.stage import LANES
from ..._machine.tables import Array
from ..._planning import cost
from ..._planning.problem import Problem
from .layout import LadderRecord

# The grids are run in turn, so many times, and each one's fastest run counts. Other programs can only slow a run down,
# and a busy spell then touches all the grids alike.
_RUNS = 5
# A run takes at least so many seconds by the cost model, beside which the cost of a call does not count.
_SECONDS = 4e-4
# It also has this share of the cell's paths, so that timing adds about a hundredth to the cell's work; but it needs no
# more than so many to be typical.
_SHARE_OF_THE_PATHS, _ENOUGH_PATHS = 1 / 250, 64


def _busy_share(blocks: Array) -> float:
    """Give the share of the time for which the kernel's lanes are busy, on paths that take so many blocks of events.

    Each path goes to the lane that is free first. On a few paths, most lanes then wait for the last to end.
    """
    ends = [0.0] * LANES
    for count in blocks.tolist():
        heapq.heapreplace(ends, ends[0] + count)
    return sum(ends) / (LANES * max(ends))


def _alone(problem: Problem, job: Job, cells: int) -> Job:
    """Give the job that runs only the scheme on one of this job's grids, with no reference and no observable."""
    ladder, stop = (
        Ladder(job.ladder.horizon, (), cells, "fixed"),
        tuple(one for one in job.monitors if one.scope == STOP),
    )
    alone = replace(job, ladder=ladder, clock=problem.clock.on(ladder), reference=job.method, monitors=stop)
    return replace(alone, observables=None, moments=(), compared=None, times=())


def _seconds_for_a_step(job: Job, fewest_paths: float) -> float:
    """Run a job of one grid once, and give its time over the steps that it took."""
    from ..._kernel.assembly import assemble, finest_solver  # A client that only hands out tasks needs no Numba.
    from ..._kernel.running import Run

    machine = assemble(job)
    machine.compile_driver()
    run = Run(job, 0, round(max(LANES, fewest_paths, _SECONDS / cost.seconds_per_path(job))))
    rows = run.outcome.final["timeline.events"] + (job.ladder.base if job.every_cell else 0)
    seconds = run.outcome.kernel_seconds * _busy_share(np.ceil(rows / machine.block))
    return float(seconds / max(1, run.final([finest_solver(job)], "steps").sum()))


def with_step_seconds(first: LadderRecord, problem: Problem, jobs: dict[str, Job], paths: int) -> LadderRecord:
    """Give each of a cell's ladders the time of one step on each of its grids. `jobs` has their jobs, by identity."""
    ladder_jobs = [jobs[ladder.identity] for ladder in first.chain]
    alone = {cells: _alone(problem, job, cells) for job in ladder_jobs for cells in job.ladder.cells}
    seconds = dict.fromkeys(alone, math.inf)
    # The further grids of deeper ladders are dear and may never be needed, so each gets one run of few paths.
    for cells in [*alone, *ladder_jobs[0].ladder.cells * (_RUNS - 1)]:
        fewest_paths = min(paths * _SHARE_OF_THE_PATHS, _ENOUGH_PATHS) if cells in ladder_jobs[0].ladder.cells else 0
        seconds[cells] = min(seconds[cells], _seconds_for_a_step(alone[cells], fewest_paths))
    return first.each_with([{"step_seconds": [seconds[cells] for cells in job.ladder.cells]} for job in ladder_jobs])
