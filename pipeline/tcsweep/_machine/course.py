"""What paths in lockstep are to do, as plain data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from .stage import Part


@dataclass(frozen=True)
class Course:
    """A path's stretches, each of equal steps. The parts come with the number of rows that they take.

    `once` turn the row `word` into the row `normal`, and give each stretch its `length`. Then for each block,
    `drawing` gets the constant `span` of the block and each bridged noise's row, `halved` rows are added in pairs, and
    `stepping` follows.
    """

    steps: tuple[int, ...]
    shares: tuple[float, ...]
    block: int
    shift: int  # a bridge gives the sum over 2^shift steps
    once: Sequence[tuple[Part, int]]
    drawing: Sequence[tuple[Part, int]]
    stepping: Sequence[tuple[Part, int]]
    span: str  # as "scope.name"
    bridged: Sequence[str]
    halved: Sequence[tuple[str, str, int]]  # the sums' row, the row that is summed, and the number of sums
    fixed: Mapping[str, float] = field(default_factory=dict)

    @property
    def parts(self) -> list[Part]:
        return [part for part, _ in (*self.once, *self.drawing, *self.stepping)]

    @property
    def pieces(self) -> tuple[int, ...]:
        return tuple(steps >> self.shift for steps in self.steps)
