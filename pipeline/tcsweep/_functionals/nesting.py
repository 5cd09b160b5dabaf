"""Functionals within functionals: which one reads which, and what it reads of it during a cell."""

from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache, partial
from typing import Any

from .._machine.stage import row, rows, states
from .._trace.arrays import Vector, vector
from .._trace.program import Program, numbered
from .._trace.value import Value, lift, symbol, where
from .functional import Track, Watch, by_scope, cell_ends


def behind(names: Iterable[str], known: Mapping[str, Watch]) -> list[Watch]:
    """The watches among these inputs and those within them, each after all that it reads."""
    found: dict[str, Watch] = {}

    def visit(names: Iterable[str]) -> None:
        for name in names:
            if name in known and name not in found:
                visit(known[name].program.inputs)
                found[name] = known[name]

    visit(names)
    return list(found.values())


def inside_out(watches: Sequence[Watch]) -> list[Watch]:
    return behind(known := by_scope(watches), known)


@lru_cache(maxsize=64)
def first_values(watches: tuple[Watch, ...]) -> Program:
    """Of each one's state `value`, from x, t and E at the start."""
    values, known = dict[str, Value](), by_scope(watches)

    def inputs(program: Program, t: Value | None) -> dict[str, Value]:
        t = symbol("t") if t is None else t
        inner = behind(program.inputs, known)
        return {"t": t, "asked": t} | {one.scope: lift(holding(one, values[one.scope], t)) for one in inner}

    for watch in inside_out(watches):
        values[watch.scope] = watch.functional.start(watch.program, partial(inputs, watch.program))
    return Program.of(values[watch.scope] for watch in watches)


def holding(watch: Watch, value: Any, t: Any) -> Any:
    """What it reads at t, if its state `value` has been that from the start."""
    return watch.functional.read(dict.fromkeys(watch.functional.states, 0.0) | {"value": value}, t)


def _rows(watch: Watch, prefix: str = "") -> dict[str, Value]:
    return {name: row(f"{watch.scope}.{prefix}{name}") for name in watch.functional.states}


class Cell:
    """The inputs of a program's formulas during the cell that its stage is in.

    `asked` is the time by which `at` tells whether it has stopped. Unlike t, it makes no cell at rest a step.

    Attributes:
        moment: when the cell's move counts as made: half way, or on a dithered track at a place of the path's own.
    """

    def __init__(self, program: Program, track: Track) -> None:
        self.inner, self._track = behind(program.inputs, track.by_scope), track
        self.opening, self.closing = (
            ends | {"t": ends["E"]} if track.is_subordinated else ends for ends in cell_ends()
        )
        self.moment = self.part_way(row("dither") if track.is_dithered else 0.5)["t"]
        self.before, self.after = states("x", track.dimension), rows("x", track.dimension)
        self.free = self.after if track.walls is None else rows("free", track.dimension)
        self.start = numbered("x", self.before) | self.opening | {"asked": self.moment}
        self.start |= {one.scope: one.functional.read(_rows(one, "before."), self.opening["t"]) for one in self.inner}
        self.end = self.resting_until(self.closing["t"])

    def part_way(self, share: Any) -> dict[str, Value]:
        """t and E. On operational steps, all of a move is made when D lands."""
        t, E = (self.opening[name] + share * (self.closing[name] - self.opening[name]) for name in ("t", "E"))
        return {"t": where((symbol("span") > 0) & (t < self.closing["t"]), t, self.closing["t"]), "E": E}

    def resting_until(self, t: Value) -> dict[str, Value]:
        """Those at t, if the path does not move again after this cell."""
        inner = {one.scope: one.functional.read(_rows(one), t) for one in self.inner}
        return numbered("x", self.after) | {"t": t, "asked": t, "E": self.closing["E"]} | inner

    def within(self, x: Any, when: Mapping[str, Value]) -> dict[str, Value]:
        inputs = numbered("x", x) | dict(when) | {"asked": self.moment}
        for one in self.inner:
            formula = partial(lambda program: program.trace(inputs)[0], one.formula)
            inputs[one.scope] = one.functional.within(_rows(one, "before."), _rows(one), when["t"], formula)
        return inputs

    @property
    def seen(self) -> Vector:
        """Of the states that the cell's transitions passed through, that with the functional's best `score`."""
        return vector(row(f"seen{i}") if i in self._track.leaping else x for i, x in enumerate(self.before))

    def on_the_walls(self, x: Any) -> Any:
        """If it is beyond them."""
        walls = self._track.walls
        return x if walls is None else walls.trace(numbered("x", x))[self._track.dimension :]
