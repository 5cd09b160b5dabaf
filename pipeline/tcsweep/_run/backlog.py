"""What is stored of a sweep, and what is left to compute."""

from functools import cache

from .._machine.tables import Array
from .._planning import cost
from .._planning.expansion import Plan
from .._questions.kinds import question_of
from .._store.store import Store


class Backlog:
    """Counts are kept up as chunks arrive, so that a sweep of many cells pays nothing more for each."""

    def __init__(self, plan: Plan, store: Store | None) -> None:
        """With no store, chunks are added up and not kept."""
        self.plan, self._store, self.question = plan, store, question_of(plan.layout.sweep)
        if store is None:
            self.tallies = self.question.tallies(plan.layout)
            self.stored: dict[str, set[int]] = {identity: set() for identity in self.tallies}
        else:
            self.tallies, self.stored = store.tallies(plan.layout)
        self._per_path = cache(lambda identity: cost.seconds_per_path(plan.jobs[identity]))
        self._left = dict.fromkeys(self.tallies, (0, 0.0))  # chunks, and their seconds
        self._given_up: set[str] = set()
        self.chunks_left, self.seconds_left, self.seconds_done = 0, 0.0, 0.0
        self.chunks_done = sum(map(len, self.stored.values()))
        for identity in self.tallies:
            self._recount(identity)

    @property
    def counts(self) -> tuple[int, int, float, float]:
        """For the progress bar."""
        return self.chunks_done, self.chunks_done + self.chunks_left, self.seconds_done, self.seconds_left

    def _recount(self, identity: str) -> None:
        tally, stored = self.tallies[identity], self.stored[identity]
        left = 0 if not tally.due or identity in self._given_up else max(1, tally.expected - len(stored))
        seconds = self._seconds(identity, len(stored), len(stored) + left)
        self.chunks_left += left - self._left[identity][0]
        self.seconds_left += seconds - self._left[identity][1]
        self._left[identity] = left, seconds

    def _seconds(self, identity: str, first: int, stop: int) -> float:
        """Of the chunks between these numbers."""
        if stop <= first:
            return 0.0
        paths = self.plan.layout.span(identity, stop - 1).stop - self.plan.layout.span(identity, first).start
        return max(0, paths) * self._per_path(identity) + (stop - first) * cost.SECONDS_PER_TASK

    def seconds_to_cap(self, chunks: int) -> float:
        """The estimated work left if every unfinished cell takes all its paths, on the deepest ladder that it may."""
        unfinished = (tally.chain[-1].identity for tally in self.tallies.values() if tally.due)
        return sum(self._seconds(key, len(self.stored[key]), chunks) for key in unfinished)

    def add(self, identity: str, chunk: int, row: Array) -> None:
        if self._store:
            self._store.save(self.plan.layout, identity, chunk, row)
        self.stored[identity].add(chunk)
        was_due = self.tallies[identity].due
        self.tallies[identity].offer(chunk, row)
        self.chunks_done += 1
        self.seconds_done += self._seconds(identity, chunk, chunk + 1)
        if self._store and was_due and self.tallies[identity].is_spent:
            self._store.pack(self.plan.layout, identity)
        for tally in self.tallies[identity].chain:
            self._recount(tally.identity)

    def give_up(self, identity: str) -> None:
        self._given_up.add(identity)
        self._recount(identity)
