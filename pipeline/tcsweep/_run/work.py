"""A sweep as work for a cluster: which chunk is next, and what to do with each result."""

import hashlib
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Any

from .._cluster.execute import Task, WorkersDied, WorkLeft, cause_of
from .._cluster.progress import Progress
from .._kernel.assembly import with_tables
from .._planning import cost
from .._questions.chunk import sum_chunk, sum_shared_chunk
from .._statistics.layout import describe
from .backlog import Backlog
from .teams import teams

Team = tuple[str, ...]  # the identities of some jobs that can share a pass


class SweepWork:
    """Hands out a sweep's missing chunks, and adds their results to its backlog.

    One task computes the same chunk for all the jobs of a team that lack it. If such a task fails, each of its jobs
    goes on alone, so that only the one at fault is given up.

    If it `takes_turns`, the teams get a task each in turn, so that an unfinished run has something of every cell.
    Otherwise it keeps to one team for as long as that wants chunks, which spares the caches of a single thread.
    `threads` gives the number of threads that are there to be kept busy.
    """

    tasks_per_thread = 16

    def __init__(
        self, backlog: Backlog, progress: Progress, *, takes_turns: bool = True, threads: Callable[[], int] = lambda: 1
    ) -> None:
        """Queue the jobs in teams, or one by one if their question cannot compute several in one pass."""
        self._backlog, self._plan, self._progress, self._threads = backlog, backlog.plan, progress, threads
        self.failures: dict[str, str] = {}  # for each identity, the cell and the cause
        self._points = self._plan.layout.points()
        self._functions: dict[str, Callable[..., Any]] = {}  # by the group of the tasks
        self._members: dict[str, Team] = {}  # by the same
        self._cursor = dict.fromkeys(backlog.accumulators, 0)
        self._turns = deque[Team]((identity,) for identity in backlog.accumulators)
        if backlog.question.sum_together:
            self._turns = deque(teams({identity: self._plan.jobs[identity] for identity in backlog.accumulators}))
        self._team_of = {identity: team for team in self._turns for identity in team}
        self._requeue = self._turns.append if takes_turns else self._turns.appendleft
        self._resting: set[Team] = set()  # the teams that want no chunk for now
        self._alone: set[str] = set()  # the jobs that were in a shared task that failed
        self._again: deque[tuple[str, int]] = deque()  # the chunks of such tasks

    def left(self) -> WorkLeft:
        return WorkLeft(self._backlog.chunks_left, self._backlog.seconds_left)

    def _wants_a_chunk(self, identity: str) -> bool:
        """Move a job's cursor past its stored chunks, and tell whether the chunk that it then names is wanted."""
        while self._cursor[identity] in self._backlog.stored[identity]:
            self._cursor[identity] += 1
        return identity not in self.failures and self._cursor[identity] < self._backlog.accumulators[identity].wanted

    def _next_to_share(self, wanting: list[str]) -> Team:
        """Choose the job that is furthest behind, and as many that want the same paths as leaves no thread idle."""
        first, span = min(wanting, key=self._cursor.__getitem__), self._plan.layout.span
        if first in self._alone:
            return (first,)
        paths = span(first, self._cursor[first])
        alike = [one for one in wanting if one not in self._alone and span(one, self._cursor[one]) == paths]
        chunks_for_a_thread = self._backlog.chunks_left // max(1, self._threads())
        return tuple(alike[: max(1, chunks_for_a_thread)])

    def next_task(self) -> Task | None:
        """Give the next chunk that is wanted and not stored, or None if no job wants one for now."""
        while self._again:
            identity, chunk = self._again.popleft()
            if identity not in self.failures:
                return self._task((identity,), chunk)
        while self._turns:
            team = self._turns.popleft()
            if not (wanting := list(filter(self._wants_a_chunk, team))):
                self._resting.add(team)  # a later result of some chain may call for more
                continue
            self._requeue(team)
            members = self._next_to_share(wanting)
            chunk = self._cursor[members[0]]
            self._cursor |= dict.fromkeys(members, chunk + 1)
            return self._task(members, chunk)
        return None

    def _function(self, members: Team) -> Callable[..., Any]:
        question, jobs = self._backlog.question, tuple(with_tables(self._plan.jobs[one]) for one in members)
        if question.sum_together is None or len(jobs) == 1:
            return partial(sum_chunk, question.sum_paths, jobs[0])
        return partial(sum_shared_chunk, question.sum_together, jobs, [cost.seconds_per_path(job) for job in jobs])

    def _task(self, members: Team, chunk: int) -> Task:
        group = members[0] if len(members) == 1 else hashlib.sha256(" ".join(members).encode()).hexdigest()[:24]
        if group not in self._functions:
            self._functions[group], self._members[group] = self._function(members), members
        labels = {f"{self._points[one]['model']}-{self._points[one]['scheme']}" for one in members}
        label, span = labels.pop() if len(labels) == 1 else "shared", self._plan.layout.span(members[0], chunk)
        return Task(label, group, chunk, self._functions[group], (span.start, len(span)))

    def finished(self, task: Task, result: Any) -> None:
        """Add each job's row to the backlog, and wake the teams that it may have made due."""
        members, backlog = self._members[task.group], self._backlog
        for identity, row in zip(members, [result] if len(members) == 1 else result, strict=True):
            backlog.add(identity, task.index, row)
            for woken in (self._team_of[accumulator.identity] for accumulator in backlog.accumulators[identity].chain):
                if woken in self._resting:
                    self._resting.remove(woken)
                    self._turns.append(woken)
        self._progress.update(*backlog.counts)

    def failed(self, task: Task, error: BaseException) -> None:
        """Split a shared task, or else give the job up and note the cause. The other cells go on."""
        if len(members := self._members[task.group]) > 1:
            self._alone.update(members)
            self._again.extend((identity, task.index) for identity in members)
            return
        cause = cause_of(error)
        if isinstance(error, WorkersDied):
            cause += ". A lower chunk also helps, but starts every cell afresh: the stored chunks would not be used"
        self.failures.setdefault(task.group, f"{describe(self._points[task.group])}: {cause}")
        self._backlog.give_up(task.group)
