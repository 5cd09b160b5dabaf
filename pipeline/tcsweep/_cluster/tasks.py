"""What runs on a worker."""

from __future__ import annotations

import pickle
from collections.abc import Callable
from functools import lru_cache
from typing import Any

from .._errors import Abandoned, RunError
from .._version import build


class WrongVersion(RunError):
    pass


@lru_cache(maxsize=64)
def _unpack(payload: bytes) -> Any:
    """A job travels as bytes, which Dask does not search for futures and which are decoded once."""
    return pickle.loads(payload)


def run_task(version: str, work: Callable[..., Any], payload: bytes, *args: Any) -> Any:
    from distributed import get_worker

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
