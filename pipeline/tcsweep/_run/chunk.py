"""What a sweep's task computes, on a worker."""

import time
from collections.abc import Callable

from .._kernel.job import Job
from .._statistics.sums import TOTALS, Array, summarise


def sum_chunk(job: Job, chunk: int, paths: int, wanted: Callable[[], bool] = lambda: True) -> Array:
    from .._kernel.paths import simulate_paths, warm_up  # a client that only hands out tasks needs no Numba

    warm_up(job)
    began = time.thread_time()
    row = summarise(job, simulate_paths(job, chunk * job.chunk, paths, wanted)).row
    row[TOTALS.index("cpu_seconds")] = time.thread_time() - began
    return row
