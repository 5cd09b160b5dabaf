"""The noises that the clock drives. Validation, the kernel, costs, theory and the report all read `KINDS`."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Literal, NamedTuple

from .._limits import SMALLEST_INDEX
from .._machine.elementary import saturating_exp
from .._machine.stage import Part, Stage, row, stage, state
from .._trace.draws import draws_in
from .._trace.program import Program, repeat
from .._trace.value import Value, lift, symbol, where
from .random import Random, carried_random, carry_random


class Law(NamedTuple):
    """What theory needs to know of a noise."""

    family: Literal["brownian", "poisson", "stable"]  # it is continuous, jumps now and then, or has a power's tail
    tail: float = 2.0  # that power
    rate: float | None = None  # of the jumps, where they can be counted


@dataclass(frozen=True)
class Kind:
    stage: Callable[..., Stage]  # from the size's program, if it has one. It writes the rows `dB` and their total `B`.
    law: Callable[[float], Law]  # this and the other functions take its number
    keys: Mapping[str, str]  # of its table, with the report's words before each: its number's name, then any "size"
    objection: Callable[[float], str | None]
    extra_draws: int = 0  # at each event, for the cost model
    tables: Callable[[float], Mapping[str, str]] = lambda number: {}
    has_a_rate: bool = False  # its number is one, which may read the states or be for each unit of t

    @property
    def number(self) -> str:
        return next(iter(self.keys), "")


@dataclass(frozen=True)
class Noise:
    """One column of Z."""

    kind: str = "brownian"
    number: float = 0.0
    size: Program | None = None  # of a jump, from the model's constants and from draws
    is_silent: bool = False  # to the scheme, since the track takes its jumps; see transitions.py

    def part(self, column: int, constants: dict[str, float]) -> Part:
        kind, rows = KINDS[self.kind], {"dB": f"dB{column}", "B": f"B{column}"}
        if self.is_silent:
            return Part(f"noise{column}", stage({"row:dB": 0.0, "row:B": 0.0}), rows=rows)
        drawing = kind.stage() if self.size is None else kind.stage(self.size)
        constants = constants | {kind.number: self.number}
        return Part(f"noise{column}", drawing, constants, rows=rows, tables=kind.tables(self.number))


def _increment(increment: Value, random: Random) -> dict[str, Value]:
    total = state("B") + increment
    return {"row:dB": increment, "row:B": total, "state:B": total, **carry_random(random)}


@cache
def _brownian() -> Stage:
    """`spread` is the root of the rise."""
    random = carried_random()
    return stage(_increment(row("spread") * random.normal(), random))


@cache
def _stable() -> Stage:
    """Brownian motion of variance 2, run on a stable subordinator of half the index."""
    random, index = carried_random(), symbol("index")
    root = saturating_exp((row("rise").log() - random._log_stable_time(0.5 * index)) * (1 / index))
    return stage(_increment(where(row("rise") > 0, root * random.normal() * math.sqrt(2), 0.0), random))


@lru_cache(maxsize=64)
def _poisson(size: Program) -> Stage:
    """`overdue` is rate times E, less the waits drawn so far. A path's first round only draws the first wait."""

    def jump(now: list[Value]) -> tuple[list[Value], Value]:
        total, overdue, waiting, *words = now
        random = Random(words)
        (drawn,) = size.trace({name: getattr(random, kind)() for name, kind in draws_in(size).items()})
        overdue -= random.exponential()
        return [where(waiting > 0, total + drawn, total), overdue, lift(1), *random._state], ~(overdue > 0)

    overdue = state("overdue") + symbol("rate") * row("rise")
    start = [0.0, overdue, state("waiting"), *carried_random()._state]
    (total, overdue, waiting, *words), _ = repeat(jump, start, where(overdue > 0, math.inf, 0.0))
    return stage({**_increment(total, Random(words)), "state:overdue": overdue, "state:waiting": waiting})


KINDS = {
    "brownian": Kind(_brownian, lambda _: Law("brownian"), keys={}, objection=lambda _: None),
    "poisson": Kind(
        _poisson,
        lambda rate: Law("poisson", rate=rate),
        keys={"rate": " jumps at the rate ", "size": "by "},
        objection=lambda rate: None if 0 <= rate < math.inf else "must be finite and not negative",
        has_a_rate=True,
    ),
    "stable": Kind(
        _stable,
        lambda index: Law("stable" if index < 2 else "brownian", tail=index),
        keys={"index": " is symmetric stable, of index "},
        objection=lambda index: None if SMALLEST_INDEX <= index <= 2 else f"must be from {SMALLEST_INDEX} to 2",
        extra_draws=4,
        tables=lambda index: {"kanter": f"kanter@{index / 2!r}"},
    ),
}
