"""Keep a window of delayed tasks on the cluster until the work is done, whatever happens to the workers."""

from __future__ import annotations

import queue
import re
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from typing import Any, Protocol

from .._errors import RunError
from .board import Board
from .connect import Where, connect
from .job_watch import JobWatch
from .progress import Progress
from .tasks import WrongVersion, run_task, software

_ATTEMPTS = 6  # Dask gives a task up after four lost workers, even an innocent one
_POLL_SECONDS = 0.5
_POLLS_BETWEEN_REMINDERS = 120


@dataclass(frozen=True)
class Task:
    label: str  # shown on the dashboard
    group: str
    index: int
    function: Callable[..., Any]  # the same for the whole group; it gets `args`, and `wanted` by name
    args: tuple[Any, ...]
    attempt: int = 1


class Work(Protocol):
    tasks_per_thread: int  # to keep on the cluster

    def next_task(self) -> Task | None:
        """None if there is nothing to start until a running task ends."""

    def finished(self, task: Task, result: Any) -> None: ...

    def failed(self, task: Task, cause: str) -> None: ...


class _Executor:
    def __init__(self, client: Any, work: Work, progress: Progress, board: Board) -> None:
        self.client, self.work, self.progress, self.board = client, work, progress, board
        self.threads = sum(client.nthreads().values())
        self.running: dict[Any, Task] = {}
        self.again: list[Task] = []
        self.ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self.payloads: dict[str, bytes] = {}
        self.stopped_by: RunError | None = None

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
        for task in tasks:
            if task.group not in self.payloads:
                self.payloads[task.group] = self.board.pack(task.function)
        common = software(), self.board.token
        delayed = [call(*common, self.payloads[t.group], *t.args, dask_key_name=self.key(t)) for t in tasks]
        # Dask would put a minute's batches in an order of its own, and leave some cells with nothing for that long.
        futures = self.client.compute(delayed, optimize_graph=False, fifo_timeout="0 ms") if tasks else []
        for future, task in zip(futures, tasks, strict=True):
            self.running[future] = task
            future.add_done_callback(self.ended.put)

    def key(self, task: Task) -> tuple[str, str, int]:
        """The dashboard shows the words before the first that has a digit.

        Cells share the first part, so that Dask sees one large group and hands its tasks out as workers come
        free, where small groups would be dealt out in advance. Without the token, Dask would answer a key that
        it knows with the old result.
        """
        label = re.sub(r"[\W_]+", "-", task.label).strip("-") or "chunk"
        return f"{label}-{task.attempt}{self.board.token}", task.group, task.index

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
        if self.stopped_by:
            raise self.stopped_by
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
    def watching_workers(self, jobs: JobWatch | None) -> Iterator[None]:
        """From a thread, because the main one can be stuck waiting for a result whose worker died."""

        def watch() -> None:
            empty_polls = 0
            while not stop.wait(_POLL_SECONDS):
                with suppress(Exception):  # a lost scheduler is reported by `collect`
                    self.threads = sum(self.client.nthreads().values())
                    if not self.threads and empty_polls % _POLLS_BETWEEN_REMINDERS == 0:
                        self.progress.alert(f"Waiting for workers to join {self.client.scheduler.address} ...")
                    empty_polls = 0 if self.threads else empty_polls + 1
                    try:
                        if jobs is not None:
                            jobs.look()
                    except RunError as error:
                        self.stopped_by = error
                        self.client.cancel(list(self.running))
                        return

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


def execute(where: Where, work: Work, progress: Progress, draw_page: Callable[[], str] | None = None) -> None:
    """`draw_page` gives the HTML of a page for the dashboard, as things stand."""
    with connect(where) as client, Board(client, draw_page) as board:
        executor = _Executor(client, work, progress, board)
        progress.say(f"Dashboard: {client.dashboard_link}")
        if draw_page is not None:
            fallback = "this scheduler serves no page for them; use tcsweep status --watch"
            progress.say(f"Live results: {board.page_address or fallback}")
        jobs = None if where.queue is None else JobWatch(client.cluster, where.queue["kind"], where.queue["jobs"])
        try:
            with executor.watching_workers(jobs), progress.bar():
                executor.top_up()
                while executor.running:
                    executor.collect()
                    executor.top_up()
                    board.refresh_page()
        finally:
            if executor.running and client.status == "running":
                client.cancel(list(executor.running))
