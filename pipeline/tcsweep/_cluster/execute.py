"""Run some work's tasks, in this thread or on a cluster.

On a cluster, a window of delayed tasks is kept there until the work is done, whatever happens to the cluster.
"""

import itertools
import queue
import re
import threading
import uuid
from collections.abc import Callable, Hashable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass, replace
from typing import Any, Protocol

from .._errors import RunError
from .board import Board
from .connect import Where, connect
from .job_watch import JobWatch
from .link import ClusterLost, Link, Setback
from .progress import Progress
from .reminder import Reminder, Wait
from .tasks import WrongVersion, run_task, software
from .worker_watch import WorkerWatch

_ATTEMPTS = 6  # Dask gives a task up after four lost workers, even an innocent one
_FRUITLESS_SETBACKS = 20
_POLL_SECONDS = 0.5
# A large cluster is polled less often, so that its workers' reports take little of the scheduler's time.
_WORKER_REPORTS_PER_SECOND = 100
# The client and the scheduler spend about this long on a task. More threads than they can feed would stand idle.
_OVERHEAD_SECONDS_PER_TASK = 0.005


@dataclass(frozen=True)
class Task:
    """One call for an executor to make.

    Attributes:
        label: The words that the dashboard shows.
        group, index: What the work knows the task by. The tasks of a group share their function, which is sent once.
        function: It gets `args`, and by name a function `wanted` that tells whether anybody still waits for the result.
        attempt: Counts the times that it has been submitted.
    """

    label: str
    group: str
    index: int
    function: Callable[..., Any]
    args: tuple[Any, ...]
    attempt: int = 1


@dataclass(frozen=True)
class WorkLeft:
    """An estimate of the tasks that have yet to finish, and of the seconds that one thread would need for them all."""

    tasks: int
    seconds: float


class Work(Protocol):
    """A source of tasks, which may depend on the results of earlier ones."""

    tasks_per_thread: int  # to keep on the cluster

    def left(self) -> WorkLeft: ...

    def next_task(self) -> Task | None:
        """Give a task, or None if there is nothing to start until a running task ends."""

    def finished(self, task: Task, result: Any) -> None: ...

    def failed(self, task: Task, error: BaseException) -> None:
        """Take note of a task that will not be tried again, or raise an error to end the work."""


class Executor(Protocol):
    def execute(self, work: Work, draw_page: Callable[[], str] | None = None) -> None:
        """Run the work's tasks until it has no more. `draw_page` gives the HTML of a page on how things stand."""


class WorkersDied(RunError):
    def __init__(self) -> None:
        super().__init__("workers kept dying under it; if they reach a time or memory limit, raise that limit")


def cause_of(error: BaseException) -> str:
    """Word a task's error for a message. Those that tcsweep did not raise itself are named by their type."""
    if isinstance(error, RunError):
        return str(error)
    return f"{'OSError' if isinstance(error, OSError) else type(error).__name__}: {error}"


@dataclass(frozen=True)
class ThisThread:
    """The executor that needs no cluster. A task's error reaches the caller as it is."""

    progress: Progress

    def execute(self, work: Work, draw_page: Callable[[], str] | None = None) -> None:
        with self.progress.bar():
            while task := work.next_task():
                work.finished(task, task.function(*task.args, wanted=self.progress.pulse))


class _Feeder:
    """Feeds one connection to a cluster until the work is done or a setback comes. The next one takes over `again`."""

    def __init__(
        self, link: Link, work: Work, progress: Progress, reminder: Reminder, board: Board, again: list[Task]
    ) -> None:
        self.link, self.client, self.work, self.progress, self.board = link, link.client, work, progress, board
        self.name, self.submissions, self.has_results = uuid.uuid4().hex[:8], itertools.count(), False
        self.reminder = reminder
        self.workers = WorkerWatch(self.client.scheduler.address, self.is_ours, progress.alert)
        self.running: dict[Any, Task] = {}
        self.has_more_to_submit = False
        self.again = again
        self.ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self.payloads: dict[str, bytes] = {}
        self.stopped_by: RunError | None = None

    def run(self, jobs: JobWatch | None) -> None:
        """Submit tasks and settle their outcomes until none is left. Unfinished ones go back to `again` in any case."""
        try:
            with self.link.in_use():
                self.look_at_workers()
            with self.watching_workers(jobs):
                while True:
                    with self.link.in_use():
                        self.recall_stranded_tasks()
                        self.top_up()
                        if not self.running:
                            return
                        self.post_demand()
                        self.board.refresh_page()
                        outcomes = self.collect()
                    self.progress.pulse()
                    for future, result in outcomes:  # an OSError here is the disk's
                        self.settle(self.running.pop(future), result)
        finally:
            self.again.extend(reversed(self.running.values()))
            if self.running and self.client.status == "running":
                with suppress(Exception):
                    self.client.cancel(list(self.running))

    def top_up(self) -> None:
        """Fill the window of tasks on the cluster, first with those that have to be sent again."""
        import dask

        window = self.work.tasks_per_thread * max(self.workers.threads, 1)
        if len(self.running) > window * 3 // 4:  # submitting costs less in batches
            return
        while len(self.running) + len(self.again) < window and (task := self.work.next_task()):
            self.again.insert(0, task)
        self.has_more_to_submit = len(self.running) + len(self.again) >= window
        tasks = self.again[::-1][: window - len(self.running)]  # they stay in `again` until they are sent
        call = dask.delayed(run_task, name="run_task", traverse=False)
        for task in tasks:
            if task.group not in self.payloads:
                self.payloads[task.group] = self.board.pack(task.function)
        common = software(), self.board.token
        delayed = [call(*common, self.payloads[t.group], *t.args, dask_key_name=self.key(t)) for t in tasks]
        # Dask would put a minute's batches in an order of its own, and leave some cells with nothing for that long.
        futures = self.client.compute(delayed, optimize_graph=False, fifo_timeout="0 ms") if tasks else []
        for future in futures:
            self.running[future] = self.again.pop()
            future.add_done_callback(self.ended.put)

    def recall_stranded_tasks(self) -> None:
        """Take back the tasks that wait on a stalled worker, to submit them again. That uses up no attempt."""
        keys = self.workers.stranded
        if futures := keys and [future for future in self.running if future.key in keys]:
            self.again.extend(self.running.pop(future) for future in reversed(futures))
            self.client.cancel(futures)

    def post_demand(self) -> None:
        """Tell an adaptive cluster of the work outside the window, which its scheduler cannot see."""
        left, threads = self.work.left(), 0
        if self.has_more_to_submit and left.tasks:
            can_be_fed = int(left.seconds / left.tasks / _OVERHEAD_SECONDS_PER_TASK)
            threads = min(can_be_fed, len(self.running))  # later tasks may depend on these results
        self.board.post_demand(left.seconds, threads)

    def is_ours(self, key: Hashable) -> bool:
        return isinstance(key, tuple) and str(key[0]).endswith(self.name)

    def key(self, task: Task) -> tuple[str, str, int, int]:
        """Give a task's key for Dask, of which the dashboard shows the words before the first that has a digit.

        Cells share the first part, so that Dask sees one large group and hands its tasks out as workers come free,
        where small groups would be dealt out in advance. Dask would answer a key that it knows with the old result, so
        the feeder's name and the number of the submission make each key new.
        """
        label = re.sub(r"[\W_]+", "-", task.label).strip("-") or "chunk"
        return f"{label}-{task.attempt}{self.name}", task.group, task.index, next(self.submissions)

    def collect(self) -> list[tuple[Any, Any]]:
        """Wait briefly for tasks to end, and give each of their futures with its result or its error."""
        futures = []
        with suppress(queue.Empty):
            futures.append(self.ended.get(timeout=_POLL_SECONDS))
            while True:
                futures.append(self.ended.get_nowait())
        futures = [future for future in futures if future in self.running]  # the others were recalled
        self.link.check()
        try:
            results = self.client.gather(futures)
        except (Exception, CancelledError):
            self.link.check()
            self.client.nthreads()  # fails if it is the link's fault, and no task's
            results = [_outcome(future) for future in futures]
        self.link.check()
        if self.stopped_by:
            raise self.stopped_by
        return list(zip(futures, results, strict=True))

    def settle(self, task: Task, result: Any) -> None:
        """Pass a result or an error on to the work, or queue the task again if a worker or the network was at fault."""
        from distributed import KilledWorker

        if isinstance(result, WrongVersion):
            raise result
        if result is None or isinstance(result, KilledWorker | CancelledError | OSError):
            if task.attempt < _ATTEMPTS:
                self.again.append(replace(task, attempt=task.attempt + 1))
            else:
                self.work.failed(task, result if isinstance(result, OSError) else WorkersDied())
        elif isinstance(result, BaseException):
            self.work.failed(task, result)
        else:
            self.has_results = True
            self.workers.note_result()
            self.reminder.start_over()
            self.work.finished(task, result)

    def look_at_workers(self) -> None:
        self.workers.look(self.link.ask("identity")["workers"], self.link.ask("processing"))
        self.reminder.wait = self.workers.wait

    @contextmanager
    def watching_workers(self, jobs: JobWatch | None) -> Iterator[None]:
        """Look at the workers from a thread, since the main one can be stuck waiting for a result whose worker died."""

        def look() -> None:
            try:
                self.look_at_workers()
            except ClusterLost:
                raise
            except Exception:  # the main thread sees to a lost scheduler
                pass
            if jobs is not None:
                jobs.look()

        def watch() -> None:
            try:
                while not stop.wait(max(_POLL_SECONDS, self.workers.worker_count / _WORKER_REPORTS_PER_SECOND)):
                    look()
            except Exception as error:
                self.stopped_by = error if isinstance(error, RunError) else RunError(f"batch jobs: {error!r}")
                with suppress(Exception):
                    self.client.cancel(list(self.running))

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


class Cluster(ExitStack):
    """The executor that uses Dask. It connects when it is first given work, and stays connected until it is closed."""

    def __init__(self, where: Where, progress: Progress) -> None:
        super().__init__()
        self._where, self._progress = where, progress
        self._link: Link | None = None
        self._jobs: JobWatch | None = None
        self._workers: WorkerWatch | None = None

    def threads(self) -> int:
        """Count the workers' threads, as they were last seen."""
        return self._workers.threads if self._workers else 0

    def _connect(self) -> Link:
        where, progress = self._where, self._progress
        client = self.enter_context(connect(where))
        link = self.enter_context(closing(Link(client, progress.alert)))
        if where.queue is not None:
            self._jobs = JobWatch(client.cluster, where.queue["kind"], where.queue["jobs"], progress.alert)
            self.callback(self._jobs.close)
        progress.say(f"Dashboard: {client.dashboard_link}")
        return link

    def execute(self, work: Work, draw_page: Callable[[], str] | None = None) -> None:
        """Run the work, and go on from where it was after each restart of the cluster or break in the link."""
        no_answer = Wait("the scheduler or one of its workers has yet to answer")
        token, setbacks, again = uuid.uuid4().hex[:8], 0, list[Task]()
        with Reminder(self._progress, no_answer) as reminder, ExitStack() as shown:
            link = self._link = self._link or self._connect()
            while True:
                with Board(link, token, draw_page) as board:
                    feeder = _Feeder(link, work, self._progress, reminder, board, again)
                    self._workers = feeder.workers
                    if draw_page is not None and not setbacks:
                        fallback = "this scheduler serves no page for them; use tcsweep status --watch"
                        self._progress.say(f"Live results: {board.page_address or fallback}")
                    if not setbacks:
                        shown.enter_context(self._progress.bar())
                    try:
                        return feeder.run(self._jobs)
                    except Setback as setback:
                        setbacks = 1 if feeder.has_results else setbacks + 1
                        if setbacks == _FRUITLESS_SETBACKS:
                            cause = f"lost the connection to the scheduler {setbacks} times with no result in between"
                            raise ClusterLost(f"{cause}: {setback}".removesuffix(": ")) from None
                reminder.wait = no_answer
                link.mend()
