"""What formulas do with passage times, which are inf until they have come."""

import math
from collections.abc import Collection, Sequence

from .._trace.program import Instruction, Program
from .._trace.smoothness import can_be_flat
from .._trace.value import Value, symbol, where
from .condition import COMPARISONS
from .functional import Watch


def tidied(program: Program, times: Collection[str]) -> Program:
    """A passage that has come did so by t, so that test needs no t. One that has not, times a comparison's 0, is 0."""
    if program.inputs.keys().isdisjoint(times):
        return program
    are_times = {symbol(name).key for name in times}  # then also the min or max of some
    may_be_infinite, t, asked = set(are_times), symbol("t").key, symbol("asked")

    def rewrite(value: Value) -> Value:
        if value.op in ("lt", "le"):
            (a, b), is_strict = value.args, value.op == "lt"
            if a.key in are_times and b.key == t:
                return (a < math.inf) & (asked > 0) if is_strict else a < math.inf
            if a.key == t and b.key in are_times:
                return ~(b < math.inf) if is_strict else ~(b < math.inf) | (asked <= 0)
        if value.kind != "real" or not any(arg.key in may_be_infinite for arg in value.args):
            return value
        if value.op == "where" and all(arg.key in are_times for arg in value.args[1:]):
            are_times.add(value.key)
        for factor in value.args if value.op == "mul" else ():
            if factor.key not in may_be_infinite and can_be_flat(Program.of([factor]))[0]:
                value = where(factor == 0, 0.0, value)
        may_be_infinite.add(value.key)
        return value

    return Program.of(program.trace({}, rewrite))


def need_time(observables: Program | None, watches: Sequence[Watch]) -> bool:
    """Whether they depend on when the path moved. Which of two passages came first, if any has, does not."""
    times = {watch.scope for watch in watches if watch.functional.is_a_time}
    found = [watch.functional.needs_time or "t" in watch.formula.inputs for watch in watches]

    def perform(step: Instruction, args: list[str]) -> str:
        """What the value is: a "time", "never" for inf, or else nothing."""
        if step.op in ("input", "constant"):
            return "time" if step.data in times else "never" if step.data == math.inf else ""
        operands = args[1:] if step.op == "where" else args
        if "time" in operands:
            found.append(not all(operands) or step.op not in ("where", *COMPARISONS))
        return "time" if step.op == "where" and "time" in operands else ""

    for program in (*(watch.formula for watch in watches), *filter(None, [observables])):
        found.append("time" in program.replay(perform))
    return any(found)
