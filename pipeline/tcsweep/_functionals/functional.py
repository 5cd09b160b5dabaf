"""How a path functional is declared. Formulas, the kernel, costs, identities and the analysis all read this."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, ClassVar, NamedTuple, Protocol

from .._clocks.timeline import cell_times
from .._machine.stage import Part, Stage, row, state
from .._trace.arrays import Vector
from .._trace.program import Program
from .._trace.value import Value, where


class Equation(Protocol):
    """What a functional may know of the model."""

    dimension: int
    noises: int
    brownian: list[int]  # the columns of g that do not jump

    def diffusion(self, x: Vector) -> Vector: ...


class Track(NamedTuple):
    """And of the path that it watches."""

    dimension: int
    noises: int
    walls: Program | None
    has_areas: bool
    observables: Program | None


@dataclass(frozen=True)
class Functional(ABC):
    """Its stage uses one grid's values alone, so its law is what a run on that grid by itself would give."""

    name: ClassVar[str]  # an observable reads "<name><k>", which is also the scope of the k-th stage
    field: ClassVar[str]  # what identities call its programs
    words: ClassVar[Mapping[str, int]]  # each gives s F(s formula), for its sign s
    states: ClassVar[tuple[str, ...]] = ("value",)  # that are rows too. `value` starts at the formula, the rest at 0.
    draws: ClassVar[int] = 0  # at each event, for the cost model
    is_extreme: ClassVar[bool] = False  # it keeps a jump's full height

    def __init_subclass__(cls) -> None:
        if missing := [part for part in Functional.__annotations__ if not hasattr(cls, part)]:
            raise TypeError(f"the functional {cls.__name__} lacks {', '.join(missing)}")

    @abstractmethod
    def stages(self, programs: Sequence[Program], track: Track) -> list[Stage]:
        """One for each program. They read the track's rows, and change their states as a cell closes."""

    @abstractmethod
    def read(self, states: Mapping[str, Any], t: Any) -> Any:
        """Its value at the time t, in NumPy."""

    def program(self, formula: Program, equation: Equation) -> Program:
        """The formula, then whatever else the stage needs."""
        return formula

    def random_parts(self, stages: Sequence[Stage]) -> list[Part]:
        """Those that draw the rows which the stages read, beyond the clock's and the noises'."""
        return []

    def cost(self, operations: float) -> float:
        """Of its stage, from that of its program."""
        return operations

    def caution(self, formula: Program, equation: Equation) -> str | None:
        return None


class Watch(NamedTuple):
    """One functional of one formula."""

    functional: Functional
    scope: str
    program: Program

    @property
    def formula(self) -> Program:
        return formula_of(self.program)


@cache
def formula_of(program: Program) -> Program:
    return Program.of(program.trace({})[:1])


def follow_time(watches: Sequence[Watch]) -> bool:
    """Whether one of their formulas changes even where the path rests."""
    return any("t" in watch.formula.inputs for watch in watches)


def cell_ends() -> tuple[dict[str, Value], dict[str, Value]]:
    """t and E at the cell's start and at its end."""
    times = cell_times(exact=True)
    return {"t": times["t"], "E": state("E")}, {"t": times["t_next"], "E": row("E")}


def kept(shown: Mapping[str, Any], hidden: Mapping[str, Any]) -> dict[str, Value]:
    """The outputs for states that change as a cell closes. Those that are `shown` are rows too."""
    closes = row("skip") > 0
    changed = {**shown, **hidden, "t": row("time")}
    outputs = {f"state:{name}": where(closes, value, state(name)) for name, value in changed.items()}
    return outputs | {f"row:{name}": outputs[f"state:{name}"] for name in shown}
