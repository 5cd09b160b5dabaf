"""What formulas do with passage times, which are inf until they have come."""

import math
from collections.abc import Collection, Sequence

from .._trace.program import Instruction, Program
from .._trace.value import Value, symbol, where
from .condition import COMPARISONS
from .functional import Watch


def tidied(program: Program, times: Collection[str]) -> Program:
    """A passage that has come did so by t, so that test needs no t. And one that has not, times 0, is 0."""
    if not program.inputs.keys() & times:
        return program
    may_be_infinite = {symbol(name).key for name in times}

    def is_a_time(value: Value) -> bool:
        return value.key in may_be_infinite and (value.op == "input" or value.key in chosen)

    chosen: set[bytes] = set()  # such as the min of two

    def rewrite(value: Value) -> Value:
        if value.op in ("lt", "le"):
            (a, b), is_strict = value.args, value.op == "lt"
            if is_a_time(a) and b.key == symbol("t").key:
                return (a < math.inf) & (symbol("asked") > 0) if is_strict else a < math.inf
            if is_a_time(b) and a.key == symbol("t").key:
                return ~(b < math.inf) if is_strict else ~(b < math.inf) | (symbol("asked") <= 0)
        if value.kind != "real" or not any(arg.key in may_be_infinite for arg in value.args):
            return value
        if value.op == "where" and all(map(is_a_time, value.args[1:])):
            chosen.add(value.key)
        for factor in value.args if value.op == "mul" else ():
            value = value if factor.key in may_be_infinite else where(factor == 0, 0.0, value)
        may_be_infinite.add(value.key)
        return value

    return Program.of(program.trace({}, rewrite))


def need_time(observables: Program | None, watches: Sequence[Watch]) -> bool:
    """Whether they depend on when the path moved. Which of two passages came first, if any has, does not."""
    times = {watch.scope for watch in watches if watch.functional.is_a_time}
    found = [watch.functional.needs_time or "t" in watch.formula.inputs for watch in watches]

    def perform(step: Instruction, args: list[str]) -> str:
        """ "time", "never" for inf, or nothing."""
        if step.op in ("input", "constant"):
            return "time" if step.data in times else "never" if step.data == math.inf else ""
        operands = args[1:] if step.op == "where" else args
        if "time" in operands:
            found.append(not all(operands) or step.op not in ("where", *COMPARISONS))
        return "time" if step.op == "where" and "time" in operands else ""

    for program in (*(watch.formula for watch in watches), *filter(None, [observables])):
        found.append("time" in program.replay(perform))
    return any(found)
