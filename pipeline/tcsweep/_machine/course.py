"""The description of what lockstep.py is to run. It is kept apart, so that a client can build one without Numba."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from .stage import Part


@dataclass(frozen=True)
class Course:
    """The work for paths that all take the same number of steps.

    A path is made of *stretches*, at whose ends it is recorded. The steps within a stretch are of equal length, and are
    taken in blocks. Each part comes with the number of rows, or events, on which it is run at a time.

    Attributes:
        steps: The number of steps in each stretch.
        shares: The typical length of each stretch, as a share of the path. It only guides the Brownian bridge.
        block: The number of steps in a block.
        shift: The Brownian bridge gives one standardised increment for each 2^shift steps.
        once: The parts that run at the start of a path. They turn the row "word", which has the bits of a Sobol point,
            into the row "normal", and give each stretch an entry in the rows "length" and "end".
        drawing: The parts that draw the noise for each block.
        stepping: The parts that then take the block's steps.
        span: The constant, as "scope.name", that is set to the length of each block.
        bridged: For each Brownian noise, the row that gets the bridge's increments for a block.
        halved: The rows whose entries are added in pairs after the drawing, for coarser grids. Each item has the name
            of the row of sums, the name of the row that is summed, and the number of sums.
        fixed: The rows that never change, with their values.
        pivot: The number of stretches over which the bridge makes its first move, or 0 for the whole path.
    """

    steps: tuple[int, ...]
    shares: tuple[float, ...]
    block: int
    shift: int
    once: Sequence[tuple[Part, int]]
    drawing: Sequence[tuple[Part, int]]
    stepping: Sequence[tuple[Part, int]]
    span: str
    bridged: Sequence[str]
    halved: Sequence[tuple[str, str, int]]
    fixed: Mapping[str, float] = field(default_factory=dict)
    pivot: int = 0

    @property
    def parts(self) -> list[Part]:
        return [part for part, _ in (*self.once, *self.drawing, *self.stepping)]

    @property
    def pieces(self) -> tuple[int, ...]:
        """The number of the bridge's increments in each stretch."""
        return tuple(steps >> self.shift for steps in self.steps)
