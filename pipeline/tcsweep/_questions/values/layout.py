"""What the reducer needs to know of a sweep with an accuracy."""

import math
from functools import cached_property

from pydantic import BaseModel

from ..._statistics.layout import BaseLayout
from .moments import Outputs

_OF_A_SIZE = 3  # chunks, before they double


class Level(BaseModel):
    """One job: a grid, coupled to the one before it."""

    identity: str
    dt: float
    rise: float  # a typical one of E over a step
    seconds: float  # for a path, by the cost model
    first_chunk: int
    largest_chunk: int
    chunks: int  # more would be beyond the cap

    @property
    def first_seconds(self) -> float:
        """For its first chunk: what it costs to try this level at all."""
        return self.first_chunk * self.seconds

    def paths_before(self, chunk: int) -> int:
        """Chunks double now and then, so that a loose accuracy takes few paths and a tight one few chunks."""
        paths, size = 0, self.first_chunk
        while size < self.largest_chunk and chunk > 0:
            paths, size, chunk = paths + size * min(chunk, _OF_A_SIZE), 2 * size, max(0, chunk - _OF_A_SIZE)
        return paths + chunk * self.largest_chunk

    def chunks_for(self, paths: float) -> int:
        chunks, size = 0, self.first_chunk
        while size < self.largest_chunk and paths > size * _OF_A_SIZE:
            paths, size, chunks = paths - size * _OF_A_SIZE, 2 * size, chunks + _OF_A_SIZE
        return chunks + max(1, math.ceil(paths / min(size, self.largest_chunk)))


class EstimateCell(BaseModel):
    chain: list[Level]  # coarse to fine, as far as the cap could reach
    fewest_levels: int  # coarser ones can agree with each other and still miss what happens
    coarsest_level: int = 0  # to start from; those before it are far from resolving the equation
    is_resolved: bool = True  # by some level within the cap
    lacks_roots: bool = False  # an implicit step had none, on the finest grid that was tried
    is_random: bool
    indicators: list[bool]  # whether each observable can only be 0 or 1
    flat: list[bool] = []  # whether each can be constant on all but a rare event
    without_variance: list[bool] = []  # whether a stable noise leaves each none
    paths_for_a_jump: tuple[float, float] = (0, 0)  # of the rarest kind, by the first output time and by the last
    sampler: str

    @property
    def identity(self) -> str:
        return self.chain[0].identity

    @property
    def first_seconds(self) -> float:
        return sum(level.first_seconds for level in self.chain[: self.fewest_levels])


class EstimateLayout(BaseLayout):
    cells: list[EstimateCell]
    accuracy: float
    is_relative: bool
    max_seconds: float
    max_paths: int | None
    horizon: float
    times: list[float]
    observables: list[str]

    @cached_property
    def shape(self) -> Outputs:
        return Outputs(len(self.observables) * len(self.times))

    @property
    def aim(self) -> str:
        return f"to an accuracy of {self.sweep['accuracy']}"

    @cached_property
    def levels(self) -> dict[str, Level]:
        return {level.identity: level for cell in self.cells for level in cell.chain}

    def span(self, identity: str, chunk: int) -> range:
        return range(*map(self.levels[identity].paths_before, (chunk, chunk + 1)))

    def groups(self, identity: str) -> dict[str, range]:
        level = self.levels[identity]
        return {f"{identity}-{level.largest_chunk}": range(level.chunks)}
