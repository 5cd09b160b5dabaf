"""Offer functionals to formulas, and collect the ones that they call."""

from collections.abc import Iterable
from typing import Any

from .. import _limits
from .._errors import Untraceable
from .._functionals.arrivals import tidied
from .._functionals.functional import Functional
from .._trace.arrays import elementwise
from .._trace.program import Program
from .._trace.value import Value, lift, symbol
from .given import is_constant


class Watcher:
    def __init__(self, functionals: Iterable[Functional], history: dict[str, Value]) -> None:
        self.times, self.history = set[str](), history
        self.scopes: dict[Functional, dict[Program, str]] = {functional: {} for functional in functionals}

    def watch(self, functional: Functional, formula: Value, *others: Value) -> Value:
        given, known = tidied(Program.of([formula, *others]), self.times), self.scopes[functional]
        if any(name.startswith("#") for name in given.inputs):
            raise Untraceable("what looks back along the path cannot stand within a derivative or an equation to solve")
        if given not in known:
            count = 1 + sum(map(len, self.scopes.values()))
            _limits.refuse_beyond(_limits.WATCHED, "split the observables", distinct_functionals=count)
        scope = known.setdefault(given, f"{functional.name}{len(known)}")
        if functional.is_a_time:
            self.times.add(scope)
        return symbol(scope)

    def is_constant(self, value: Value) -> bool:
        return all(map(is_constant, Program.of([value]).inputs))

    def function(self, functional: Functional, word: str) -> Any:
        def on_one(*arguments: Any) -> Value:
            return functional.called(word, self, *map(lift, arguments))

        def on_arrays(*arguments: Any) -> Any:
            if len(arguments) != functional.arguments:
                raise Untraceable(f"{word} takes {'one argument' if functional.arguments == 1 else 'two arguments'}")
            return elementwise(on_one, *arguments)

        return on_arrays
