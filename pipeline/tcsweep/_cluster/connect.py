"""Start a cluster, or join one."""

from __future__ import annotations

import logging
import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

from .._errors import RunError, SweepError
from . import batch_queue
from .versions import check_versions

LOOPBACK = "127.0.0.1"
# These samplers see nothing inside compiled code, yet take the GIL a hundred times a second.
_NO_SAMPLING = {"distributed.worker.profile.enabled": False, "distributed.admin.system-monitor.gil.enabled": False}


def _check_client(client: Any) -> None:
    from distributed import Client

    if not isinstance(client, Client) and not hasattr(client, "scheduler_address"):
        hint = "; give an address as scheduler=" if isinstance(client, str) else ""
        raise SweepError(f"client: needs a Dask client or cluster, not a {type(client).__name__}{hint}")
    if client.asynchronous or getattr(client, "_asynchronous", False):
        raise SweepError("client: is asynchronous. Give its address as scheduler=, and call this from another thread")
    if getattr(client.status, "name", client.status) in ("closing", "closed"):
        raise SweepError("client: is closed")


@dataclass(frozen=True)
class Where:
    """Where to run. A client, a scheduler or a number of workers overrides the sweep's [cluster] table."""

    client: Any = None
    scheduler: str | None = None
    workers: int | None = None
    dashboard: str | None = None
    table: Mapping[str, Any] | None = None

    def __post_init__(self) -> None:
        if sum(choice is not None for choice in (self.client, self.scheduler, self.workers)) > 1:
            raise SweepError("give only one of workers, scheduler and client")
        if self.workers is not None and self.workers < 1:
            raise SweepError(f"workers: must be at least 1, not {self.workers}")
        if self.dashboard is not None and (self.client is not None or self.scheduler is not None):
            raise SweepError("dashboard: a scheduler that is already running has its own")
        if self.client is not None:
            _check_client(self.client)
        self.dashboard_address()
        if self.queue is not None:
            batch_queue.check(self.queue)

    @property
    def queue(self) -> Mapping[str, Any] | None:
        return self.table if self.client is None and self.scheduler is None and self.workers is None else None

    def dashboard_address(self) -> str:
        """With no host, Dask would listen on every interface."""
        parts = re.fullmatch(r"(?:(.*):)?([0-9]{1,5})", self.dashboard or "8787")
        if not parts or int(parts[2]) > 65535:
            raise SweepError(f"dashboard: needs a port or host:port, such as {LOOPBACK}:8787, not {self.dashboard!r}")
        return f"{parts[1] or LOOPBACK}:{parts[2]}"


def _start(where: Where) -> Any:
    """Local workers are threads: the kernel releases the GIL, compiles once for all, and needs no main guard.

    They belong to one Dask worker, because each of those holds a score of open files.
    """
    from dask.system import CPU_COUNT
    from distributed import LocalCluster

    if where.queue is not None:
        return batch_queue.start(where.queue, where.dashboard_address())
    return LocalCluster(
        n_workers=1,
        threads_per_worker=where.workers or CPU_COUNT,
        processes=False,
        protocol="tcp://",
        host=LOOPBACK,
        dashboard_address=where.dashboard_address(),
        worker_dashboard_address=f"{LOOPBACK}:0",
        memory_limit=0,  # the worker would count the user's own data, and pause
        silence_logs=logging.CRITICAL,
    )


def _hush(client: Any, until: ExitStack) -> None:
    """Dask's parts race each other as they close, and log the losers, some only when they are collected as garbage."""
    from distributed.utils import silence_logging_cmgr

    client.loop.asyncio_loop.set_exception_handler(lambda *_: None)  # this loop is ours, and is about to end
    for name in ("distributed", "tornado"):
        until.enter_context(silence_logging_cmgr(logging.CRITICAL + 1, name))


@contextmanager
def connect(where: Where) -> Iterator[Any]:
    """A client. What is started here is stopped on the way out; a user's own client is left as it was."""
    import dask
    from distributed import Client

    with ExitStack() as quiet, ExitStack() as stack:
        client = where.client
        if not isinstance(client, Client):
            target: Any = where.scheduler if client is None else client
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", r"Port \d+ is already in use")  # Dask takes a free one
                try:
                    if target is None:
                        stack.enter_context(dask.config.set(_NO_SAMPLING))
                        target = stack.enter_context(_start(where))
                    client = stack.enter_context(Client(target, set_as_default=False))
                except (OSError, RuntimeError, TypeError, ValueError) as error:
                    action = f"connect to the scheduler at {target}" if where.scheduler else "start the cluster"
                    raise RunError(f"cannot {action}: {error}") from None
            if where.client is None:
                stack.callback(_hush, client, quiet)
            if where.queue is not None:
                batch_queue.submit_jobs(target, where.queue["jobs"])
        check_versions(client)
        yield client
