"""A condition, taken apart into the comparisons by which it can come to hold."""

import operator
from collections.abc import Iterator, Mapping, Sequence
from functools import cache, reduce
from typing import NamedTuple

from .._trace.arrays import vector
from .._trace.calculus import jacobian
from .._trace.operations import WITH_STEPS
from .._trace.program import Program, numbered
from .._trace.smoothness import can_jump, extreme_of
from .._trace.value import Value, in_order, lift, symbol, where

COMPARISONS = ("lt", "le", "eq")


class Gate(NamedTuple):
    """One comparison, as a surface that a path can cross."""

    test: Program
    gap: Program  # from its left side up to its right
    is_equality: bool
    with_it: Program | None  # the condition, with the flag "gate" in its place; None if it suffices alone

    @property
    def margin(self) -> Program:
        """Rises through 0 as the comparison changes, if the input "side" is that of the cell's start."""
        is_known = self.with_it is None and not self.is_equality  # it has not held so far
        return self.gap if is_known else Program.of(symbol("side") * self.gap.trace({}))

    def holds(self, inputs: Mapping[str, Value]) -> Value:
        return self.test.trace(inputs)[0]

    def side(self, start: Mapping[str, Value]) -> Value:
        return where(self.gap.trace(start)[0] > 0 if self.is_equality else self.holds(start), -1.0, 1.0)

    def is_crossed(self, start: Mapping[str, Value], inputs: Mapping[str, Value]) -> Value:
        if self.is_equality:
            margin = self.side(start) * self.gap.trace(inputs)[0]
            return where(self.holds(start), ~self.holds(inputs), margin >= 0)
        return self.holds(inputs) if self.with_it is None else self.holds(inputs) ^ self.holds(start)

    def lets_in(self, start: Mapping[str, Value], there: Mapping[str, Value]) -> Value:
        """Whether the condition holds on its surface. Rounding has no say in the comparison itself."""
        if self.with_it is None:
            return lift(True, "flag")
        return self.with_it.trace({**there, "gate": ~self.holds(start)})[0]


def _opened(test: Value) -> Value:
    """abs(u) <= c is a band between two surfaces, which a step may cross at once. So is min >= c, or max <= c."""
    if test.op not in ("lt", "le"):
        return test
    compare, (low, high) = getattr(operator, test.op), test.args
    lows = (low.args[0], -low.args[0]) if low.op == "abs" else low.args[1:] if extreme_of(low) > 0 else (low,)
    highs = high.args[1:] if extreme_of(high) < 0 else (high,)
    if len(lows) == len(highs) == 1:
        return test
    return reduce(operator.and_, (_opened(compare(a, b)) for a in lows for b in highs))


def _has_a_slope(gap: Program, names: Sequence[str]) -> bool:
    (slopes,) = jacobian(lambda at: gap.trace(dict(zip(names, at, strict=True))), vector(map(symbol, names)))
    return not all(slope.is_constant(0) for slope in slopes)


def _is_a_surface(gap: Program, states: int) -> bool:
    """Not so where it only counts other comparisons."""
    return not can_jump(gap, states) or _has_a_slope(gap, list(numbered("x", range(states))))


def has_a_date(formula: Program, with_steps: bool = False) -> bool:
    """Whether it has an equality that holds only at single values of t or E; or one that does so by floor or mod."""
    tests = (one.args for one in in_order(formula.trace({})) if one.op == "eq")
    gaps = [Program.of([b - a]) for a, b in tests if a.key != b.key]
    return any(_has_a_slope(gap, "tE") for gap in gaps if not with_steps or gap.feeds(("t", "E"), WITH_STEPS))


def _alternatives(condition: Value) -> Iterator[Value]:
    stack = [condition]
    while stack:
        if (one := stack.pop()).op == "or":
            stack += one.args[::-1]
        else:
            yield one


def with_bands_opened(condition: Value) -> Value:
    return Program.of([condition]).trace({}, _opened)[0]


@cache
def gates(program: Program, states: int, times: frozenset[str]) -> list[Gate]:
    """Of a program whose one output is the condition. A comparison of the passages in `times` is none."""
    (condition,) = program.trace({})
    alone = {one.key for one in _alternatives(condition)}
    found, seen, stack = [], set(), [condition]
    while stack:
        if (value := stack.pop()).key in seen:
            continue
        seen.add(value.key)
        inside = value.args[1:] if extreme_of(value) else value.args
        if value.op in COMPARISONS and not any(side.op == "input" and side.data in times for side in value.args):
            gap = Program.of([value.args[1] - value.args[0]])
            if _is_a_surface(gap, states):
                rest = None if value.key in alone else Program.of([condition], cut={value.key: "gate"})
                found.append(Gate(Program.of([value]), gap, value.op == "eq", rest))
                inside = inside if can_jump(gap, states) else ()
        stack += inside[::-1]
    return found
