"""What the reducer needs to know of a sweep. It is stored, so reading results never runs a user's code."""

from __future__ import annotations

import platform
from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property
from importlib.metadata import version
from typing import Any, Literal, Protocol

import numpy as np
from pydantic import BaseModel

from .._clocks.samplers import SAMPLERS
from .._kernel.job import KERNEL_VERSION
from .._version import build
from .order import Scale
from .sums import Shape

Rates = list[float | None] | float | None  # for each moment, or one for all


class Columns(Protocol):
    @property
    def columns(self) -> list[str]: ...

    def __hash__(self) -> int: ...


class Tolerance(BaseModel):
    half_width: float
    metric: str
    moment: float
    of: Literal["rate", "order"] = "rate"
    rule: int = 1  # 1 stopped too soon on heavy tails. A stored sweep keeps its rule, so that it stays finished.


class Cell(BaseModel):
    identity: str
    steps: list[float]
    reference_step: float | None  # of a fixed reference
    own_reference: bool
    index: float  # a typical rise of E scales as dt^index
    stable: bool
    sampler: str
    delta: float | None
    typical_rise: float  # over the finest compared step
    noise: str
    scheme_rates: list[Rates]  # in theory, for each metric
    reference_rates: list[Rates]
    covered: list[bool]  # by the paper's theorems, for each moment
    has_power_law: bool = True  # false for a clock of index 0, where `index` only sets the scale
    jumps: Literal["alone", "mixed"] | None = None  # mixed with a Brownian noise
    jump_count: float = 0.0  # of Poisson jumps in a typical path
    with_extremes: list[int] = []  # the observables that have highest or lowest
    walls: bool = False
    timed: bool = False  # the model has a dt drift
    tail_index: float | None = None  # with a stable noise, the first moment that does not exist
    logarithm: Literal["walls", "stable"] | None = None  # what gives the errors a logarithm, beside sup-step
    clock_moments: list[float] | None = None  # in theory, of a built-in clock
    deeper: Cell | None = None  # the same on the next finer ladder, where a tolerance may call for that

    @property
    def chain(self) -> list[Cell]:
        return [self, *(self.deeper.chain if self.deeper else ())]


class BaseLayout(BaseModel):
    """What the store and a run need, whether a sweep measures orders or estimates values."""

    sweep: dict[str, Any]
    versions: dict[str, str]
    axes: dict[str, list[Any]]
    cells: Sequence[Any]  # in the order of the axes' product; each has a `chain` of jobs, the first of which is run

    @property
    @abstractmethod
    def shape(self) -> Columns:
        """Of a chunk's row."""

    @abstractmethod
    def span(self, identity: str, chunk: int) -> range:
        """The numbers of a chunk's paths."""

    @abstractmethod
    def groups(self, identity: str) -> dict[str, range]:
        """The names of a job's groups in the store, and the chunks that each may hold."""

    @property
    def identities(self) -> list[str]:
        return list(dict.fromkeys(one.identity for cell in self.cells for one in cell.chain))

    def point(self, position: int) -> dict[str, Any]:
        """The coordinates of the cell at a position."""
        point = {}
        for axis, values in reversed(self.axes.items()):
            position, index = divmod(position, len(values))
            point[axis] = values[index]
        return dict(reversed(point.items()))

    def points(self) -> dict[str, dict[str, Any]]:
        """For each identity, the first cell that has it."""
        return {one.identity: self.point(i) for i, cell in reversed(list(enumerate(self.cells))) for one in cell.chain}


class Layout(BaseLayout):
    cells: list[Cell]
    horizon: float
    paths: int
    chunk: int
    tolerance: Tolerance | None
    metrics: list[str]
    moments: list[float]
    observables: list[str]
    reference: str

    @cached_property
    def shape(self) -> Shape:
        return Shape(len(self.cells[0].steps), tuple(self.moments), len(self.observables))

    @property
    def chunks(self) -> int:
        """In each cell."""
        return -(-self.paths // self.chunk)

    def span(self, identity: str, chunk: int) -> range:
        return range(chunk * self.chunk, min(self.paths, (chunk + 1) * self.chunk))

    def groups(self, identity: str) -> dict[str, range]:
        """A short last chunk has a group of its own, so that it and the full chunk never replace each other."""
        full, rest = divmod(self.paths, self.chunk)
        spans = {self.chunk: range(full), rest: range(full, self.chunks)}
        return {f"{identity}-{paths}": chunks for paths, chunks in spans.items() if chunks}

    def scale(self, cell: Cell) -> Scale:
        return Scale(
            cell.steps,
            self.horizon,
            cell.index,
            self.reference,
            cell.reference_step,
            cell.own_reference,
            cell.has_power_law,
            cell.tail_index or np.inf,
            cell.logarithm,
            cell.jumps,
            cell.jump_count,
            cell.timed,
        )

    def rates(self, cell: Cell, metric: str, moment: float) -> list[float | None]:
        """In theory: the scheme's and the reference's."""
        both = (rates[self.metrics.index(metric)] for rates in (cell.scheme_rates, cell.reference_rates))
        return [one[self.moments.index(moment)] if isinstance(one, list) else one for one in both]

    def expected_rate(self, cell: Cell, metric: str, moment: float) -> float:
        """A reference one level finer is no more accurate than the scheme, so the lower order of the two shows."""
        return float(np.array(self.rates(cell, metric, moment)[: 1 + (self.reference == "next")], dtype=float).min())


def describe(point: dict[str, Any]) -> str:
    """A cell, or part of one, in words."""
    return ", ".join(value if isinstance(value, str) else f"{axis} = {value:.10g}" for axis, value in point.items())


def software_versions() -> dict[str, str]:
    return {
        "tcsweep": build(),
        "kernel": str(KERNEL_VERSION),
        **{f"sampler {name}": str(sampler.version) for name, sampler in SAMPLERS.items()},
        "python": platform.python_version(),
        "platform": f"{platform.system()} {platform.machine()}",
        **{name: version(name) for name in ("numpy", "scipy", "numba", "dask", "distributed", "xarray", "zarr")},
    }
