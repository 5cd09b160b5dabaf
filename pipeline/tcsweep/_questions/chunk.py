"""What a sweep's tasks compute, on a worker."""

import time
from collections.abc import Callable, Sequence
from typing import Any

from .._kernel.assembly import with_the_tables_of
from .._kernel.job import Job
from .._kernel.subordinated import Subordinated
from .._machine.tables import Array
from .._waiting import while_wanted

SumPaths = Callable[[Job, range], Array]
SumTogether = Callable[[Sequence[Job], range], list[Array]]


def sum_chunk(
    sum_paths: SumPaths, job: Job, first: int, paths: int, wanted: Callable[[], bool] = lambda: True
) -> Array:
    """Compute the row of sums for so many paths from `first` on. Every row begins with its paths and its seconds."""
    from .._kernel import extrapolated  # a client that only hands out tasks needs no Numba
    from .._kernel import paths as walked

    with while_wanted(wanted):
        extrapolated.warm_up(job) if isinstance(job, Subordinated) else walked.warm_up(job)
        began = time.thread_time()
        row = sum_paths(job, range(first, first + paths))
    row[1] = time.thread_time() - began
    return row


def sum_shared_chunk(
    sum_together: SumTogether,
    jobs: Sequence[Job],
    costs: Sequence[float],
    first: int,
    paths: int,
    wanted: Callable[[], bool] = lambda: True,
) -> list[Array]:
    """Compute each job's row for the same paths, in one pass.

    The seconds of the task, and those of its kernel, which follow them in a row, are divided in proportion to `costs`.
    """
    from .._kernel.paths import warm_up

    with while_wanted(wanted):
        warm_up(*jobs)
        began = time.thread_time()
        rows = sum_together(jobs, range(first, first + paths))
    seconds = time.thread_time() - began
    for row, cost in zip(rows, costs, strict=True):
        row[1] = seconds
        row[1:3] *= cost / sum(costs)
    return rows


def run_pilot(function: Callable[[], Any], job: Job, wanted: Callable[[], bool]) -> Any:
    """Run one task of the calibration with the tables of this job, for as long as somebody waits for it."""
    with while_wanted(wanted), with_the_tables_of(job):
        return function()
