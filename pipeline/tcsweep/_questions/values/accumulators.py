"""Present each level of a search to a run, which deals in jobs and knows nothing of levels.

Calls go one way: from the run to a `LevelAccumulator`, from that to its `Search`, and from there to the `LevelSums`.
"""

from __future__ import annotations

from dataclasses import dataclass

from ..._machine.tables import Array
from .layout import EstimateLayout
from .moments import Moments
from .search import LevelSums, Search


@dataclass(eq=False)
class LevelAccumulator:
    """The `Accumulator` of one level's job. It has no state of its own, and that protocol says what its members mean.

    Attributes:
        level: The sums of the job's chunks.
        controller: The search that owns those sums.
        chain: The accumulators of all the levels of that search.
        parts: The searches of all the parts of the cell, from the earliest times to the last.
    """

    level: LevelSums
    controller: Search
    chain: list[LevelAccumulator]
    parts: list[Search]

    @property
    def identity(self) -> str:
        return self.level.identity

    @property
    def sums(self) -> Moments:
        return self.level.moments

    @property
    def added(self) -> int:
        return self.level.added

    @property
    def wanted(self) -> int:
        return self.level.wanted

    @property
    def expected(self) -> int:
        return self.level.expected

    @property
    def due(self) -> bool:
        return self.level.due

    @property
    def is_spent(self) -> bool:
        return self.controller.is_finished

    @property
    def expected_paths(self) -> int:
        return sum(sums.level.paths_before(sums.expected) for search in self.parts for sums in search.levels)

    def offer(self, chunk: int, row: Array) -> None:
        self.level.waiting[chunk] = row
        self.controller.advance()


def new_level_accumulators(layout: EstimateLayout, kind: type[Search] = Search) -> dict[str, LevelAccumulator]:
    """Start a search for each part of each distinct cell, and give an accumulator for every job, by its identity."""
    accumulators: dict[str, LevelAccumulator] = {}
    for cell in layout.first_members:
        parts = [kind(layout, part, len(cell.parts)) for part in cell.parts]
        for search in parts:
            chain: list[LevelAccumulator] = []
            chain += (LevelAccumulator(level, search, chain, parts) for level in search.levels)
            accumulators |= {accumulator.identity: accumulator for accumulator in chain}
    return accumulators
