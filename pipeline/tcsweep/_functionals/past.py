"""A formula's value a fixed time ago. A path keeps the changes within one lag, in a ring."""

import math
from collections.abc import Mapping, Sequence
from typing import ClassVar

from .._errors import SweepError
from .._machine.ring import Ring
from .._machine.stage import Stage, row, stage, state
from .._trace.program import Program, repeat
from .._trace.value import Value, as_number, depending_on, in_order, lift, symbol, where
from .arrivals import tidied
from .functional import Functional, Held, Track, Watcher, duration_of, formula_of
from .nesting import Cell


class Past(Held, Functional):
    name, field, arguments = "past", "pasts", 2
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
        return [_delayed(one, track) for one in programs]

    def duration(self, program: Program, constants: Mapping[str, float]) -> float:
        return duration_of(program, constants, "the lag in past")

    def cost(self, operations: float) -> float:
        return operations + 150


def _delayed(program: Program, track: Track) -> Stage:
    """A change is due one lag after it was made. The states `due` and `next` hold the oldest that is still to come."""
    cell, closes, ring = Cell(program, track), row("skip") > 0, Ring.carried()
    now, lag, t = formula_of(program).trace(cell.end)[0], program.trace({})[1], cell.closing["t"]
    changes = closes & ((state("begun") == 0) | (now != state("latest")))
    due = where(ring.is_empty, where(changes, cell.moment + lag, math.inf), state("due"))
    ring = ring.with_pair(changes, cell.moment + lag, now)

    def take(held: list[Value]) -> tuple[list[Value], Value]:
        own = ring._replace(taken=held[2])
        value, own = own.oldest[1], own.without_oldest
        following = where(own.is_empty, math.inf, own.oldest[0])
        return [value, following, own.taken], ~(following <= t)

    start = [state("value"), due, ring.taken]
    (value, due, taken), _ = repeat(take, start, where(closes & (due <= t), lift(math.inf), 0.0))
    return stage({
        "row:value": value,
        "state:value": value,
        "state:due": due,
        "state:latest": where(changes, now, state("latest")),
        "state:begun": where(changes, 1.0, state("begun")),
        "state:t": where(closes, row("time"), state("t")),
        **ring._replace(taken=taken).outputs,
    })  # fmt: skip
