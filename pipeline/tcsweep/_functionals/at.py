"""A formula's value at an earlier time: a fixed one, or that of a passage."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar

from .._errors import SweepError
from .._machine.stage import Stage, row, rows, stage, state
from .._trace.program import Program
from .._trace.smoothness import extreme_of
from .._trace.value import Value, as_number, symbol, where
from .functional import Functional, Held, States, Track, Watcher, duration_of, formula_of, kept
from .nesting import Cell

_ROUNDING = 1e-12  # a grid point and the time that it stands for may differ by that share


class _Stopped(Held, Functional):
    """The formula itself stands for it until its time has come, so its `value` counts only from then on."""

    name, recalls = "", True
    words: ClassVar[Mapping[str, int]] = {}

    def within(self, before: States, after: States, t: Value, formula: Callable[[], Value]) -> Any:
        return after["value"]


class At(_Stopped):
    """Its `value` is what the formula would be at that time, if the path moved no more."""

    name, arguments = "at", 2
    words: ClassVar = {"at": 1}

    def called(self, word: str, watcher: Watcher, formula: Value, *others: Value) -> Value:
        formula, time = as_number(formula), as_number(*others)
        if time.op == "input" and time.data == "t":
            return formula
        if watcher.is_constant(time):
            return where(symbol("asked") > time * (1 + _ROUNDING), watcher.watch(self, formula, time), formula)
        if time.op == "input" and time.data in watcher.times:
            return where(time < math.inf, watcher.watch(AtPassage(), formula, time), formula)
        if extreme_of(time):
            return where(time.args[0], *(self.called(word, watcher, formula, one) for one in time.args[1:]))
        read = Program.of([time]).inputs
        if all(name == "t" or watcher.is_constant(symbol(name)) for name in read):
            raise SweepError("the time in at cannot move with t; for a time before t, write past(formula, lag)")
        raise SweepError(
            "at needs a constant time, a first(...), or the min or max of those. It takes no other, since one such "
            "as first(...) - 1 may depend on the future"
        )

    def start(self, program: Program, inputs: Callable[[Value | None], Mapping[str, Value]]) -> Value:
        return as_number(formula_of(program).trace(inputs(program.trace({})[1]))[0])

    def stages(self, programs: Sequence[Program], track: Track) -> list[Stage]:
        def one(program: Program) -> Stage:
            cell, time = Cell(program, track), program.trace({})[1]
            then = formula_of(program).trace(cell.resting_until(time))[0]
            return stage(kept({"value": where(cell.moment <= time, then, state("value"))}, {}))

        return list(map(one, programs))

    def duration(self, program: Program, constants: Mapping[str, float]) -> float:
        return duration_of(program, constants, "the time in at")


class AtPassage(_Stopped):
    name, is_extreme, needs_time = "hit", True, False

    def start(self, program: Program, inputs: Callable[[Value | None], Mapping[str, Value]]) -> Value:
        formula, time = program.trace(inputs(None))
        return where(time < math.inf, formula, 0.0)

    def stages(self, programs: Sequence[Program], track: Track) -> list[Stage]:
        def one(program: Program) -> Stage:
            passage = program.trace({})[1].data
            when = {"t": row(f"{passage}.value"), "E": row(f"{passage}.hit.E")}
            there = Cell(program, track).within(rows(f"{passage}.hit.x", track.dimension), when)
            then = formula_of(program).trace(there | {"asked": when["t"]})[0]
            return stage(kept({"value": where(row(f"{passage}.came") > 0, then, state("value"))}, {}))

        return list(map(one, programs))
