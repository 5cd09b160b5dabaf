"""Stages: the pieces of a kernel. Each is one traced step, applied to every row of a block of events."""

from dataclasses import dataclass
from typing import Any

from .._trace.program import Program
from .._trace.value import Kind, Value, Vector, lift, symbol, vector
from .random import STATE_WORDS, Random

LANES = 16  # paths that advance together
ROWS = 32  # events of each path in a block


@dataclass(frozen=True)
class Stage:
    """A program whose inputs and outputs are ports.

    "row:name" has one value per event, "state:name" is carried from each event to the next, and an input
    with no prefix is a constant, set at run time so that changing it compiles nothing.
    """

    program: Program
    outputs: tuple[str, ...]

    @property
    def ports(self) -> list[str]:
        return list(dict.fromkeys([*self.program.inputs, *self.outputs]))

    @property
    def tables(self) -> list[str]:
        return sorted(_tables(self.program))


def _tables(program: Program) -> set[str]:
    nested = (_tables(step.data) for step in program.instructions if step.op == "loop")
    return {step.data for step in program.instructions if step.op == "lookup"}.union(*nested)


def stage(outputs: dict[str, Any]) -> Stage:
    return Stage(Program.of(map(lift, outputs.values())), tuple(outputs))


def row(name: str) -> Value:
    return symbol(f"row:{name}")


def state(name: str, kind: Kind = "real") -> Value:
    return symbol(f"state:{name}", kind)


def rows(prefix: str, count: int) -> Vector:
    return vector(row(f"{prefix}{i}") for i in range(count))


def states(prefix: str, count: int) -> Vector:
    return vector(state(f"{prefix}{i}") for i in range(count))


def carried_random() -> Random:
    return Random([state(f"random{i}", "bits") for i in range(STATE_WORDS)])


def carry_random(random: Random) -> dict[str, Value]:
    return {f"state:random{i}": word for i, word in enumerate(random._state)}
