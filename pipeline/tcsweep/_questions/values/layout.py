"""The stored description of a sweep with an accuracy: each cell's levels, and what is known of its outputs."""

import math
from functools import cached_property
from typing import Any

from pydantic import BaseModel

from ..._clocks.strata import Stratified
from ..._input.fields import listed
from ..._planning.trial import Aim
from ..._statistics.layout import BaseLayout
from .moments import RowShape

SOUND_LEVELS = 3  # It takes so many levels to give the two changes that bound the bias.
# Independent paths come in so many chunks of each size before that doubles. More would take more tasks, and fewer would
# overshoot a level's need by more.
_OF_A_SIZE = 3


def accuracy_in_words(accuracy: float | str | list[Any], sign: str = "") -> str:
    """Word a sweep's accuracy, as in "±2% or ±0.001"."""
    parts = (f"{float(one[:-1]):g}%" if isinstance(one, str) else f"{one:g}" for one in listed(accuracy))
    return " or ".join(sign + part for part in parts)


class Level(BaseModel):
    """One job of an estimate: a grid, coupled to the next coarser one.

    Chunks start small and double up to a largest size, so that a loose accuracy takes few paths and a tight one few
    chunks. A net's go 1, 1, 2, 4, ... times the first, so that their total is a power of two.

    Attributes:
        identity: The job's identity, under which its chunks are stored.
        dt: The step size.
        rise: A typical increment of E over a step.
        seconds: The cost of one path, by the cost model.
        first_chunk, largest_chunk: The numbers of paths in those chunks.
        chunks: The most chunks that may be run. More would be beyond the cap.
        is_net: Whether the paths are Sobol points, which are even only in powers of two.
    """

    identity: str
    dt: float
    rise: float
    seconds: float
    first_chunk: int
    largest_chunk: int
    chunks: int
    is_net: bool

    @property
    def first_seconds(self) -> float:
        """The cost of the first chunk, which is what it takes to try this level at all."""
        return self.first_chunk * self.seconds

    def paths_before(self, chunk: int) -> int:
        """Count the paths in all the chunks before the one with this number."""
        if self.is_net:
            small = min(chunk, self._small_chunks)
            in_small_chunks = self.first_chunk * 2 ** (small - 1) if small else 0
            return in_small_chunks + (chunk - small) * self.largest_chunk
        paths, size = 0, self.first_chunk
        while size < self.largest_chunk and chunk > 0:
            paths += size * min(chunk, _OF_A_SIZE)
            size, chunk = 2 * size, max(0, chunk - _OF_A_SIZE)
        return paths + chunk * self.largest_chunk

    @property
    def _small_chunks(self) -> int:
        """The number of a net's first chunks that together have as many paths as its largest."""
        return (self.largest_chunk // self.first_chunk).bit_length()

    def chunks_for(self, paths: float) -> int:
        """Count the chunks that it takes to have so many paths: at least one, and for a net a whole power of two."""
        if self.is_net:
            doublings = max(0, math.ceil(paths / self.first_chunk) - 1).bit_length()
            large = (self.first_chunk << doublings) // self.largest_chunk
            return min(1 + doublings, self._small_chunks) + max(0, large - 1)
        chunks, size = 0, self.first_chunk
        while size < self.largest_chunk and paths > size * _OF_A_SIZE:
            paths -= size * _OF_A_SIZE
            size, chunks = 2 * size, chunks + _OF_A_SIZE
        return chunks + max(1, math.ceil(paths / min(size, self.largest_chunk)))


class EstimateCell(BaseModel):
    """One *part* of a cell: the levels that serve some of its output times, and what is known of those outputs.

    Most cells have one part. Times that are far earlier than the last get levels of their own, and the part with the
    last times then stands for the cell. An output is one observable at one time, and outputs go by observable first.

    Cells that share their paths are the *members* of one such record, whose observables are those of all the members,
    one member after another. Only the first member's copy has the lists that are by observable or by output.

    Attributes:
        chain: The levels from coarse to fine, as far as the cap could reach.
        fewest_levels: The number that must be run, since coarser ones can agree and still miss what happens.
        fewest_summed: The number that the sum must reach, if the finer of those need only check it.
        coarsest_level: The first that a sum may start from. Those before it are far from resolving the equation.
        is_resolved: Whether some level within the cap resolves the equation.
        thin_feature: Describes the layer or the target, if any, that sets the fewest levels.
        lacks_roots: Whether an implicit step had no root on the finest grid that was tried.
        cause_of_loss: Names a formula and values at which it is not finite, if any were found.
        cause_of_cost: Names the lag or the time, if any, that makes the fewest levels finer than usual.
        is_random: Whether the paths differ at all.
        indicators: Whether each observable can only be 0 or 1.
        ranges: The most by which each of those outputs can differ from path to path. It is empty if that is 1.
        flat: Whether each observable can be constant on all but a rare event.
        certain: Whether each output is known to be the same on every path.
        has_passages: Whether an observable reads a passage time.
        without_variance: Whether a stable noise leaves each observable with no variance.
        has_fixed_radius: Whether the scheme truncates at the same radius on every level.
        rare_sizes: What a rare branch or jump would add to each output, on a path that took it.
        neglected: A bound on the mean effect on each output of the jumps that are too rare to wait for.
        to_come: A bound on what passages after each output's time could change.
        of_the_strata: A bound on the bias of averaging over E by strata. These four lists come from
            `unseen.py`, and are empty if they would be 0 throughout.
        sampler, method: The names of the clock's sampler and of the method, for the dataset.
        table_error: What the clock's tables of quantiles may add to the bias, as a share of an output's spread.
        at_rest: Each output on a path whose E has stayed at 0. It is empty if there is no such path.
        times: The start and the stop of the slice of the layout's times that this part serves.
        earlier: The cell's other parts, if this is its last.
        members, member: The number of members, and this cell's place among them.
    """

    chain: list[Level]
    fewest_levels: int
    fewest_summed: int | None = None
    coarsest_level: int = 0
    is_resolved: bool = True
    thin_feature: str = ""
    lacks_roots: bool = False
    cause_of_loss: str = ""
    cause_of_cost: str
    is_random: bool
    indicators: list[bool]
    ranges: list[float] = []
    flat: list[bool]
    certain: list[bool]
    has_passages: bool
    without_variance: list[bool]
    has_fixed_radius: bool = False
    rare_sizes: list[float] = []
    neglected: list[float] = []
    to_come: list[float] = []
    of_the_strata: list[float] = []
    sampler: str
    method: str
    table_error: float
    at_rest: list[float | None]
    times: tuple[int, int | None] = (0, None)
    earlier: list["EstimateCell"] = []
    members: int = 1
    member: int = 0

    def as_member(self, member: int) -> "EstimateCell":
        """Give the record of one member, from that of the first."""
        if not member:
            return self
        lists: dict[str, Any] = {name: [] for name, value in self if isinstance(value, list) and name != "chain"}
        earlier = [part.as_member(member) for part in self.earlier]
        return self.model_copy(update=lists | {"earlier": earlier, "member": member})

    @property
    def parts(self) -> list["EstimateCell"]:
        return [*self.earlier, self]

    @property
    def identity(self) -> str:
        return self.chain[0].identity

    @property
    def first_seconds(self) -> float:
        """The cost of a search's first round, which is one chunk of each of the fewest levels."""
        return sum(level.first_seconds for level in self.chain[: self.fewest_levels])


class EstimateLayout(BaseLayout):
    """The layout of a sweep with an accuracy. `BaseLayout` says what its methods give.

    Attributes:
        accuracy: The half-width that is asked of each 95% interval.
        is_relative: Whether that is a share of the value.
        floor: An absolute half-width that is enough too, if one is given beside a relative one.
        max_seconds, max_paths: The caps on each cell's work.
        horizon: The last of the output `times`.
        observables: The observables' names.
    """

    cells: list[EstimateCell]
    accuracy: float
    is_relative: bool
    floor: float = 0.0
    max_seconds: float
    max_paths: int | None
    horizon: float
    times: list[float]
    observables: list[str]

    @property
    def target(self) -> Aim:
        return Aim(self.accuracy, self.floor) if self.is_relative else Aim(0.0, self.accuracy)

    @cached_property
    def shape(self) -> RowShape:
        return RowShape(len(self.observables) * len(self.times))

    @property
    def first_members(self) -> list[EstimateCell]:
        """One cell for each set of paths, which has the whole record of all that share those."""
        return list({cell.identity: cell for cell in self.cells if not cell.member}.values())

    def times_of(self, part: EstimateCell) -> list[float]:
        return self.times[slice(*part.times)]

    def shape_of(self, identity: str) -> RowShape:
        part = self._parts[identity]
        count = len(part.indicators) * len(self.times_of(part))
        return RowShape(count, part.chain[0].is_net, is_mixed=part.sampler == Stratified.name)

    def jobs_of(self, cell: EstimateCell) -> list[str]:
        return [level.identity for part in cell.parts for level in part.chain]

    @cached_property
    def _parts(self) -> dict[str, EstimateCell]:
        """The part of a cell that each job belongs to, by the job's identity."""
        return {level.identity: part for cell in self.first_members for part in cell.parts for level in part.chain}

    @property
    def aim(self) -> str:
        return f"to an accuracy of {accuracy_in_words(self.sweep['accuracy'])}"

    @cached_property
    def levels(self) -> dict[str, Level]:
        return {level.identity: level for cell in self.cells for part in cell.parts for level in part.chain}

    def span(self, identity: str, chunk: int) -> range:
        return range(*map(self.levels[identity].paths_before, (chunk, chunk + 1)))

    def groups(self, identity: str) -> dict[str, range]:
        level = self.levels[identity]
        return {f"{identity}-{level.largest_chunk}": range(level.chunks)}
