"""What a worker needs to know, as plain data. A job's digest is the identity of its chunks."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass, field

from .._trace.program import Program

# Raise a version with any change to the numbers that it gives: stored chunks are then no longer reused.
KERNEL_VERSION = 1
SAMPLER_VERSIONS = {"exact": 1, "steady": 1, "lattice": 1, "operational": 1}

METRICS = ("sup-step", "sup-continuous", "sup-grid", "terminal")
EXACT_CELLS = 2**44  # up to here a float counts cells exactly, with digits to spare
Numbers = tuple[tuple[str, float], ...]


@dataclass(frozen=True)
class Ladder:
    """Grids, each given by its number of cells over the horizon."""

    horizon: float
    cells: tuple[int, ...]  # coarse to fine
    base: int  # the finest grid in play; every other is made of its cells
    reference: str  # "fixed", "next" or "exact"

    @property
    def steps(self) -> list[float]:
        return [self.horizon / count for count in self.cells]

    @property
    def reference_cells(self) -> tuple[int, ...]:
        """The grid of each level's reference."""
        return (*self.cells[1:], self.base) if self.reference == "next" else (self.base,) * len(self.cells)


@dataclass(frozen=True)
class Clock:
    sampler: str
    alpha: float
    drift: float
    delta: float | None  # the lattice's spacing
    kind: str  # a built-in's name, or a digest of a user's code
    version: str
    parameters: Numbers
    increment: Program | None
    stride: int
    events: float = field(repr=False)  # expected in a path; a rough figure, so no part of the identity


@dataclass(frozen=True)
class Method:
    """A scheme traced on a model."""

    step: Program
    options: tuple[tuple[int, Numbers], ...]  # for each grid that it runs on
    version: str


@dataclass(frozen=True)
class Job:
    seed: int
    chunk: int
    ladder: Ladder
    clock: Clock
    start: tuple[float, ...]
    noises: int
    parameters: tuple[float, ...]
    method: Method
    reference: Method | Program  # a scheme, or the solution
    moments: tuple[float, ...] = ()
    observables: Program | None = None

    @property
    def noise_key(self) -> tuple[int, ...]:
        """Leaves out the model and the scheme, so that they are compared on the same paths."""
        clock, ladder = self.clock, self.ladder
        facts = (clock.sampler, clock.alpha, clock.drift, clock.delta, clock.kind, clock.parameters)
        digest = hashlib.sha256(repr((facts, ladder.horizon, ladder.cells, ladder.base)).encode()).digest()
        return tuple(int.from_bytes(digest[i : i + 4], "big") for i in range(0, 16, 4))

    @property
    def lattice(self) -> float | None:
        """The spacing of a lattice that stands in for the true clock."""
        return self.clock.delta if self.clock.sampler == "lattice" else None

    @property
    def identity(self) -> str:
        versions = (KERNEL_VERSION, SAMPLER_VERSIONS[self.clock.sampler])
        return hashlib.sha256(repr((versions, self)).encode()).hexdigest()[:24]
