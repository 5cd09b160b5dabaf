"""A formula's value a fixed time ago. A path keeps the changes within one lag, in a ring."""

from collections.abc import Mapping, Sequence
from typing import ClassVar

from .._errors import SweepError
from .._machine.ring import Exchange, exchanged
from .._machine.stage import Stage, row, stage, state
from .._trace.program import Program
from .._trace.value import ZERO, Value, as_number, depending_on, in_order, symbol, where
from .arrivals import tidied
from .functional import Functional, Held, Track, Watcher, duration_of, formula_of
from .nesting import Cell


class Past(Held, Functional):
    name, arguments = "past", 2
    recalls = moves_at_rest = has_a_ring = True
    words: ClassVar = {"past": 1}

    def called(self, word: str, watcher: Watcher, formula: Value, *others: Value) -> Value:
        """What reads t, or a state with a history, is put together again from its parts' pasts."""
        (formula,), lag = tidied(Program.of([as_number(formula)]), watcher.times).trace({}), as_number(*others)
        if not watcher.is_constant(lag):
            raise SweepError("the lag in past must be a constant: numbers, parameters and alpha")
        values, ago = in_order([formula]), symbol("t") - lag
        apart = depending_on(map(symbol, ("t", "asked", *watcher.history)), values)
        parts = [formula, *(arg for value in values if value.key in apart for arg in value.args)]
        whole = {one.key: one for one in parts if one.key not in apart and not watcher.is_constant(one)}
        names = {key: f"part{i}" for i, key in enumerate(whole)}
        inputs = {names[key]: watcher.watch(self, as_number(one), lag) for key, one in whole.items()}
        rest = Program.of([formula], cut=names)
        for name in sorted(rest.inputs.keys() & watcher.history.keys()):
            history = Program.of([watcher.history[name]]).trace({"t": ago})[0]
            inputs[name] = where(symbol("t") < lag, history, watcher.watch(self, symbol(name), lag))
        return as_number(rest.trace(inputs | {"t": ago, "asked": symbol("asked") - lag})[0])

    def needs_every_cell(self, formula_moves_at_rest: bool) -> bool:
        return True

    def stages(self, programs: Sequence[Program], track: Track) -> list[Stage]:
        return [_watching(one, track) for one in programs]

    def duration(self, program: Program, constants: Mapping[str, float]) -> float:
        return duration_of(program, constants, "the lag in past")

    def cost(self, operations: float) -> float:
        return operations + 150


class Delay(Past):
    """The same within an equation. The track keeps the line itself, since each of its steps reads it."""

    name = "delay"


def _watching(program: Program, track: Track) -> Stage:
    """A change is due one lag after it was made."""
    cell, closes = Cell(program, track), row("skip") > 0
    now, lag = formula_of(program).trace(cell.end)[0], program.trace({})[1]
    exchange = Exchange(now, cell.moment + lag, cell.closing["t"], ramp=ZERO)
    value, outputs = exchanged("", closes, state("value"), exchange)
    return stage({"row:value": value, "state:t": where(closes, row("time"), state("t")), **outputs})
