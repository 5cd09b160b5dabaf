"""Stages, which are the pieces of a machine, and the check that they are wired together soundly.

A path is a sequence of events. Several paths advance together, one in each *lane* of a vector, and by a *block* of
events at a time. A stage is a traced program for one event, which the machine applies to each event of the block in
turn before it goes on to the next stage.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any

from .._trace.arrays import Vector, vector
from .._trace.operations import Kind
from .._trace.program import Program
from .._trace.value import Value, symbol

LANES = 16  # This many paths advance together.
ROWS = 32  # A block has at most this many events. More would need fewer calls, but waste more after a path's end.


class WiringError(LookupError):
    """A port leads nowhere. It would read as zeros, and give numbers that look right."""


@dataclass(frozen=True)
class Stage:
    """A program whose inputs and outputs have names, which are called ports.

    A port is one of three things:

    - "row:name" has a value for each event of the block. Rows are how stages pass values to each other.
    - "state:name" is the stage's own, and is carried from each event to the next.
    - An input with no prefix is a constant. It is set at run time, so changing it compiles nothing.

    Attributes:
        program: The work for one event. All its outputs are computed from the inputs as they were before the event.
        outputs: The port to which each of the program's outputs is written.
    """

    program: Program
    outputs: tuple[str, ...]

    def __post_init__(self) -> None:
        if stray := [port for port in self.outputs if not port.startswith(("row:", "state:"))]:
            raise WiringError(f"the output {stray[0]!r} is neither a row nor a state")
        if frozen := set(self.reads("state")) - set(self.writes("state")):
            raise WiringError(f"the state {frozen.pop()!r} is read but never written")

    @cached_property
    def ports(self) -> list[str]:
        """The inputs, and then those outputs that are not also inputs."""
        return list(dict.fromkeys([*self.program.inputs, *self.outputs]))

    @cached_property
    def constants(self) -> list[str]:
        return [port for port in self.program.inputs if ":" not in port]

    @cached_property
    def tables(self) -> list[str]:
        """The names of the tables that the program looks up."""
        return sorted(_tables(self.program))

    def reads(self, role: str) -> tuple[str, ...]:
        """Give the names, without their prefix, of the inputs whose role is "row" or "state"."""
        return _named(tuple(self.program.inputs), role)

    def writes(self, role: str) -> tuple[str, ...]:
        """Give the names, without their prefix, of the outputs whose role is "row" or "state"."""
        return _named(self.outputs, role)


@lru_cache(maxsize=256)
def _named(ports: tuple[str, ...], role: str) -> tuple[str, ...]:
    return tuple(port.partition(":")[2] for port in ports if port.startswith(f"{role}:"))


def _tables(program: Program) -> set[str]:
    nested = (_tables(body) for op, _, body, _ in program.instructions if op == "loop")
    return {name for op, _, name, _ in program.instructions if op == "lookup"}.union(*nested)


@dataclass(frozen=True)
class Part:
    """A stage, and how it is wired into a machine. One stage can serve in several parts.

    Attributes:
        scope: The part's name. From outside, its states and constants are called "scope.name". Unless there is a
            `stream`, it also names the part's random numbers, so renaming a part changes the paths.
        stage: What the part computes.
        constants: The value of each of the stage's constants. It may hold others too.
        starts: The first values of those states that do not start at zero.
        rows: The machine's name for each row that the stage calls something else.
        tables: The machine's name for each table that the stage calls something else.
        stream: The name of the part's random numbers, if that is not its scope.
    """

    scope: str
    stage: Stage
    constants: Mapping[str, float] = field(default_factory=dict)
    starts: Mapping[str, float] = field(default_factory=dict)
    rows: Mapping[str, str] = field(default_factory=dict)
    tables: Mapping[str, str] = field(default_factory=dict)
    stream: str = ""

    @property
    def rows_written(self) -> list[str]:
        """The machine's names for the rows that this part writes."""
        return [self.rows.get(name, name) for name in self.stage.writes("row")]


def _check_names(part: Part) -> None:
    """Check that the part gives every constant of its stage, and names only states and rows that the stage has."""
    stage = part.stage
    for complaint, names, known in (
        ("needs the constant", stage.constants, part.constants),
        ("has no state", part.starts, stage.writes("state")),
        ("has no row", part.rows, [*stage.reads("row"), *stage.writes("row")]),
    ):
        if missing := [name for name in names if name not in known]:
            raise WiringError(f"{part.scope} {complaint} {missing[0]!r}")


def check_wiring(parts: Sequence[Part], fixed: Collection[str], spare: Collection[str]) -> None:
    """Raise `WiringError` unless the parts fit together in this order.

    Every row that is read must have been written by an earlier part, or be `fixed`. Every row that is written must be
    read by a later part, or be `spare`. Without the second rule, a misspelt output of a stage that rewrites a row would
    leave the old values in place.
    """
    scopes: set[str] = set()
    written = set(fixed)
    unread: dict[str, str] = {}  # This has the scope of the part that wrote each such row.
    for part in parts:
        _check_names(part)
        if part.scope in scopes:
            raise WiringError(f"two parts are called {part.scope}")
        scopes.add(part.scope)
        for name in (part.rows.get(name, name) for name in part.stage.reads("row")):
            if name not in written:
                raise WiringError(f"{part.scope} reads the row {name!r}, which no earlier part writes")
            unread.pop(name, None)
        written.update(part.rows_written)
        unread |= dict.fromkeys(part.rows_written, part.scope)
    for name in unread.keys() - set(spare):
        raise WiringError(f"{unread[name]} writes the row {name!r}, which no later part reads")


def stage(outputs: dict[str, Any]) -> Stage:
    """Make the stage that writes each of these values to the port that is its key."""
    return Stage(Program.of(outputs.values()), tuple(outputs))


def row(name: str) -> Value:
    return symbol(f"row:{name}")


def state(name: str, kind: Kind = "real") -> Value:
    return symbol(f"state:{name}", kind)


def rows(prefix: str, count: int) -> Vector:
    return vector(row(f"{prefix}{i}") for i in range(count))


def states(prefix: str, count: int) -> Vector:
    return vector(state(f"{prefix}{i}") for i in range(count))
