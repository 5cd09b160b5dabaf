"""The noises that the clock drives. Each writes the rows `dB`, its increment over the event, and `B`, the total."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cache

from .._machine.elementary import saturating_exp
from .._machine.stage import Part, Stage, row, stage, state
from .._trace.draws import draws_in
from .._trace.program import Program, repeat
from .._trace.value import Value, lift, symbol, where
from .random import Random, carried_random, carry_random


@dataclass(frozen=True)
class Noise:
    """One column of Z."""

    kind: str = "brownian"
    number: float = 0.0  # a Poisson noise's rate, or a stable one's index
    size: Program | None = None  # of a Poisson jump, from the model's constants and from draws

    def part(self, column: int, constants: dict[str, float]) -> Part:
        scope, rows = f"noise{column}", {"dB": f"dB{column}", "B": f"B{column}"}
        if self.kind == "poisson":
            return Part(scope, _poisson(self.size), constants | {"rate": self.number}, rows=rows)
        if self.kind == "stable":
            tables = {"kanter": f"kanter@{self.number / 2!r}"}
            return Part(scope, _stable(), {"index": self.number}, rows=rows, tables=tables)
        return Part(scope, _brownian(), rows=rows)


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


@cache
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


@cache
def exponential() -> Stage:
    """A fresh draw at each event, for the highest point of a Brownian bridge."""
    random = carried_random()
    return stage({"row:drawn": random.exponential(), **carry_random(random)})
