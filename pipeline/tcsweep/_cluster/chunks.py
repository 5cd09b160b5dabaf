"""A sweep as work: which chunks are still wanted, and what to do with each result."""

import pickle
from collections import deque
from typing import Any

from .._results.store import Store
from .._sweep import cost
from .._sweep.plan import Plan
from .execute import Task
from .progress import Progress
from .tasks import sum_chunk


class SweepWork:
    """Hands out the cells' missing chunks in turn, so that an unfinished run has something of every cell."""

    tasks_per_thread = 16

    def __init__(self, plan: Plan, store: Store, progress: Progress) -> None:
        self._plan, self._store, self._progress = plan, store, progress
        self.tallies, self._stored = store.tallies(plan.layout)
        self.failures: dict[str, str] = {}
        self._points = plan.layout.points()
        self._payloads: dict[str, bytes] = {}
        self._cursor = dict.fromkeys(self.tallies, 0)
        self._turns = deque(self.tallies)
        self._resting: set[str] = set()
        self._chunk_cost = {key: cost.seconds(job, plan.layout.paths_in(0)) for key, job in plan.jobs.items()}
        self._left = dict.fromkeys(self.tallies, 0)
        self.chunks_left, self.seconds_left, self._seconds_done = 0, 0.0, 0.0
        self.chunks_done = sum(map(len, self._stored.values()))
        for identity in self.tallies:
            self._recount(identity)

    def _recount(self, identity: str) -> None:
        tally, stored = self.tallies[identity], self._stored[identity]
        left = 0 if tally.complete or identity in self.failures else max(1, tally.expected - len(stored))
        self.chunks_left += left - self._left[identity]
        self.seconds_left += (left - self._left[identity]) * self._chunk_cost[identity]
        self._left[identity] = left

    def seconds_to_cap(self) -> float:
        """The estimated work left if no cell meets its tolerance early."""
        unfinished = (identity for identity, tally in self.tallies.items() if not tally.complete)
        return sum((self._plan.layout.chunks - len(self._stored[key])) * self._chunk_cost[key] for key in unfinished)

    def next_task(self) -> Task | None:
        while self._turns:
            identity = self._turns.popleft()
            chunk = self._cursor[identity]
            while chunk in self._stored[identity]:
                chunk += 1
            if identity in self.failures or chunk >= self.tallies[identity].wanted:
                self._resting.add(identity)  # under a tolerance, its next result may call for more
                continue
            self._cursor[identity] = chunk + 1
            self._turns.append(identity)
            if identity not in self._payloads:
                self._payloads[identity] = pickle.dumps(self._plan.jobs[identity])
            point, args = self._points[identity], (chunk, self._plan.layout.paths_in(chunk))
            return Task(
                f"{point['model']}-{point['scheme']}", identity, chunk, sum_chunk, self._payloads[identity], args
            )
        return None

    def finished(self, task: Task, result: Any) -> None:
        identity = task.group
        self._store.save(self._plan.layout, identity, task.index, result)
        self._stored[identity].add(task.index)
        self.tallies[identity].offer(task.index, result)
        if identity in self._resting:
            self._resting.remove(identity)
            self._turns.append(identity)
        self.chunks_done += 1
        self._seconds_done += self._chunk_cost[identity]
        self._recount(identity)
        self._progress.update(
            self.chunks_done, self.chunks_done + self.chunks_left, self._seconds_done, self.seconds_left
        )

    def failed(self, task: Task, cause: str) -> None:
        self.failures.setdefault(task.group, cause)
        self._recount(task.group)
