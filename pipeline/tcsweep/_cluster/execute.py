"""Keep a window of delayed tasks on the cluster until the work is done, whatever happens to the workers."""

from __future__ import annotations

import queue
import re
import threading
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from typing import Any, Protocol

from .._errors import RunError
from .._version import build
from .progress import Progress
from .tasks import WrongVersion, run_task

_ATTEMPTS = 6  # Dask gives a task up after four lost workers, even an innocent one
_POLL_SECONDS = 0.5
_POLLS_BETWEEN_REMINDERS = 120


@dataclass(frozen=True)
class Task:
    label: str  # shown on the dashboard
    group: str
    index: int
    function: Callable[..., Any]
    payload: bytes  # the pickled job
    args: tuple[Any, ...]
    attempt: int = 1


class Work(Protocol):
    tasks_per_thread: int  # to keep on the cluster

    def next_task(self) -> Task | None:
        """None if there is nothing to start until a running task ends."""

    def finished(self, task: Task, result: Any) -> None: ...

    def failed(self, task: Task, cause: str) -> None: ...


class _Executor:
    def __init__(self, client: Any, work: Work, progress: Progress) -> None:
        self.client, self.work, self.progress = client, work, progress
        self.threads = sum(client.nthreads().values())
        self.running: dict[Any, Task] = {}
        self.again: list[Task] = []
        self.ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self.token = uuid.uuid4().hex[:8]  # Dask would answer a key that it knows with the old result

    def top_up(self) -> None:
        import dask

        window = self.work.tasks_per_thread * max(self.threads, 1)
        if len(self.running) > window * 3 // 4:  # submitting costs less in batches
            return
        tasks: list[Task] = []
        while len(self.running) + len(tasks) < window and (
            task := self.again.pop() if self.again else self.work.next_task()
        ):
            tasks.append(task)
        call = dask.delayed(run_task, name="run_task", traverse=False)
        delayed = [call(build(), t.function, t.payload, *t.args, dask_key_name=self.key(t)) for t in tasks]
        for future, task in zip(
            self.client.compute(delayed, optimize_graph=False) if tasks else [], tasks, strict=True
        ):
            self.running[future] = task
            future.add_done_callback(self.ended.put)

    def key(self, task: Task) -> tuple[str, str, int]:
        """The dashboard shows the words before the first that has a digit.

        Cells share the first part, so that Dask sees one large group and hands its tasks out as workers come
        free, where small groups would be dealt out in advance.
        """
        label = re.sub(r"[\W_]+", "-", task.label).strip("-") or "chunk"
        return f"{label}-{task.attempt}{self.token}", task.group, task.index

    def collect(self) -> None:
        futures = []
        with suppress(queue.Empty):
            futures.append(self.ended.get(timeout=_POLL_SECONDS))
            while True:
                futures.append(self.ended.get_nowait())
        if self.client.status != "running":
            raise RunError("lost the connection to the scheduler")
        try:
            results = self.client.gather(futures)
        except (Exception, CancelledError):
            results = [_outcome(future) for future in futures]
        for future, result in zip(futures, results, strict=True):
            self.settle(self.running.pop(future), result)

    def settle(self, task: Task, result: Any) -> None:
        from distributed import KilledWorker

        if isinstance(result, WrongVersion):
            raise result
        if result is None or isinstance(result, KilledWorker | CancelledError | OSError):
            if task.attempt < _ATTEMPTS:
                self.again.append(replace(task, attempt=task.attempt + 1))
            else:
                self.work.failed(task, "workers kept dying under it; if they reach a time or memory limit, lower chunk")
        elif isinstance(result, BaseException):
            self.work.failed(
                task, str(result) if isinstance(result, RunError) else f"{type(result).__name__}: {result}"
            )
        else:
            self.work.finished(task, result)

    @contextmanager
    def watching_workers(self) -> Iterator[None]:
        """From a thread, because the main one can be stuck waiting for a result whose worker died."""

        def watch() -> None:
            empty_polls = 0
            while not stop.wait(_POLL_SECONDS):
                with suppress(Exception):  # a lost scheduler is reported by `collect`
                    self.threads = sum(self.client.nthreads().values())
                    if not self.threads and empty_polls % _POLLS_BETWEEN_REMINDERS == 0:
                        self.progress.alert(f"Waiting for workers to join {self.client.scheduler.address} ...")
                    empty_polls = 0 if self.threads else empty_polls + 1

        stop = threading.Event()
        threading.Thread(target=watch, daemon=True).start()
        try:
            yield
        finally:
            stop.set()


def _outcome(future: Any) -> Any:
    try:
        return future.result()
    except (Exception, CancelledError) as error:
        return error


def execute(client: Any, work: Work, progress: Progress) -> None:
    executor = _Executor(client, work, progress)
    progress.say(f"Dashboard: {client.dashboard_link}")
    try:
        with executor.watching_workers(), progress.bar():
            executor.top_up()
            while executor.running:
                executor.collect()
                executor.top_up()
    finally:
        if executor.running and client.status == "running":
            client.cancel(list(executor.running))
