"""What runs on a worker."""

from __future__ import annotations

import pickle
import time
from collections.abc import Callable
from functools import lru_cache
from typing import Any

from .._errors import RunError
from .._kernel.job import Job
from .._results.sums import TOTALS, Array, summarise
from .._version import build


class WrongVersion(RunError):
    pass


@lru_cache(maxsize=64)
def _unpack(payload: bytes) -> Job:
    """A job travels as bytes, which Dask does not search for futures and which are decoded once."""
    job: Job = pickle.loads(payload)
    return job


def run_task(version: str, work: Callable[..., Any], payload: bytes, *args: Any) -> Any:
    from distributed import get_worker

    from .._kernel.machine import Abandoned

    worker = get_worker()
    if version != build():
        raise WrongVersion(
            f"this is tcsweep {version}, but worker {worker.name} at {worker.address} has tcsweep {build()}. "
            "Install the same version everywhere"
        )
    task = worker.state.tasks.get(worker.get_current_task())

    def wanted() -> bool:
        """Dask cannot stop a running task, so the kernel asks."""
        return task is not None and task.state != "cancelled" and worker.status.name not in ("closing", "closed")

    try:
        return work(_unpack(payload), *args, wanted)
    except Abandoned:
        return None


def sum_chunk(job: Job, chunk: int, paths: int, wanted: Callable[[], bool] = lambda: True) -> Array:
    from .._kernel.paths import simulate_paths, warm_up

    warm_up(job)
    began = time.thread_time()
    row = summarise(job, simulate_paths(job, chunk * job.chunk, paths, wanted)).row
    row[TOTALS.index("cpu_seconds")] = time.thread_time() - began
    return row
