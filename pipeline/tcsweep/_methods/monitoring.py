"""Offer functionals such as `highest` to formulas, and collect the monitors that their calls need.

A monitor is one functional applied to one formula. Other formulas read it as an input, whose name is its scope.
"""

import math
from collections.abc import Callable, Iterable
from typing import Any

from .. import _limits
from .._errors import Untraceable
from .._functionals.arrivals import simplify_passages
from .._functionals.at import AtPassage
from .._functionals.condition import COMPARISONS
from .._functionals.functional import Functional
from .._trace.arrays import elementwise
from .._trace.program import Program
from .._trace.surfaces import extreme_of
from .._trace.value import Value, apply, in_order, lift, symbol
from .given import is_constant


class Monitoring:
    """The monitors that some formulas have called for so far.

    Attributes:
        scopes: For each functional, the scope of each of its monitors, by the program of that monitor's arguments.
        times: The scopes of the monitors that are passage times.
        history: The value before time 0, as a formula in t, of each state that has one.
    """

    def __init__(self, functionals: Iterable[Functional], history: dict[str, Value]) -> None:
        self.times, self.history = set[str](), history
        self.scopes: dict[Functional, dict[Program, str]] = {functional: {} for functional in functionals}

    def monitor(self, functional: Functional, formula: Value, *others: Value) -> Value:
        """Add a monitor unless there is an equal one, and return the symbol of its scope."""
        given, known = simplify_passages(Program.of([formula, *others]), self.times), self.scopes[functional]
        if any(name.startswith("#") for name in given.inputs):  # the tracer's stand-in for such an unknown
            raise Untraceable("what looks back along the path cannot stand within a derivative or an equation to solve")
        if given not in known:
            count = 1 + sum(map(len, self.scopes.values()))
            _limits.refuse_beyond(_limits.MONITORS, "split the observables", distinct_functionals=count)
        scope = known.setdefault(given, f"{functional.name}{len(known)}")
        if functional.is_a_time:
            self.times.add(scope)
        return symbol(scope)

    def is_constant(self, value: Value) -> bool:
        """Return whether the value is the same all along a path."""
        return all(map(is_constant, Program.of([value]).inputs))

    def ordered_by_the_clock(self, observable: Value) -> Value:
        """Let E decide each comparison of two passage times that are the same float.

        On the gamma clock, or at a very small alpha, E can rise a long way within the last digit of t. The comparison
        within a min or a max stays as it is, since either choice then gives the same time.
        """
        if len(self.times) < 2:
            return observable
        extremes = filter(extreme_of, in_order([observable]))
        in_extremes = {part.key for extreme in extremes for part in in_order(extreme.args[:1])}

        def rewrite(value: Value) -> Value:
            is_of_passages = all(arg.op == "input" and arg.data in self.times for arg in value.args)
            if value.op not in COMPARISONS or not is_of_passages or value.key in in_extremes:
                return value
            first, second = value.args
            at_first, at_second = (self.monitor(AtPassage(), symbol("E"), time) for time in value.args)
            is_a_tie = (first == second) & (first < math.inf)
            return (is_a_tie & apply(value.op, at_first, at_second)) | (~is_a_tie & value)

        return lift(Program.of([observable]).trace({}, rewrite)[0])

    def function(self, functional: Functional, word: str) -> Callable[..., Any]:
        """Return the function that a formula or a user's Python calls by this word. It takes arrays entry by entry."""

        def on_one(*arguments: Any) -> Value:
            return functional.called(word, self, *map(lift, arguments))

        def on_arrays(*arguments: Any) -> Any:
            count = len(functional.arguments)
            if len(arguments) != count:
                raise Untraceable(f"{word} takes {'one argument' if count == 1 else 'two arguments'}")
            return elementwise(on_one, *arguments)

        return on_arrays
