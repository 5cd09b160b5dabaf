"""Observables: formulas at one time, in which functionals such as highest() look back along the path."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from .. import _limits
from .._errors import Untraceable, blame
from .._functionals.arrivals import tidied
from .._functionals.functional import Functional, Watch
from .._functionals.functionals import FUNCTIONALS
from .._functionals.passage import Absorption
from .._trace.arrays import elementwise
from .._trace.program import Program
from .._trace.value import ZERO, Value, as_number, lift, symbol, where
from .defaults import Default
from .given import Given, has_default, is_constant, one_value
from .model import Model

_NEWER_NAMES = ("at", "past", "first", "absorbed")  # a released function may have a default of its own under these


class Observables(NamedTuple):
    """As the fields of a job, and the defaults that their functions have for the model's names."""

    program: Program | None = None
    watches: tuple[Watch, ...] = ()
    defaults: tuple[Default, ...] = ()


class _Watcher:
    def __init__(self, model: Model) -> None:
        self.times, self.history = set[str](), model.history
        self.scopes: dict[Functional, dict[Program, str]] = {functional: {} for functional in FUNCTIONALS}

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


def trace_observables(formulas: Mapping[str, Given], model: Model, model_name: str) -> Observables:
    """A model with absorbing walls has a watch, even without an observable."""
    watcher, at_a_wall = _Watcher(model), model.absorbing.are_met
    offered = {word: watcher.function(one, word) for one in FUNCTIONALS for word in one.words}
    offered["absorbed"] = ZERO
    if at_a_wall is not None:
        offered["absorbed"] = as_number(
            watcher.watch(Absorption(), where(at_a_wall, 0, math.inf), at_a_wall) < math.inf
        )
    values: list[Value] = []
    defaults: list[Default] = []
    for name, formula in formulas.items():
        with blame(f"observables.{name} (for the model {model_name!r})"):
            own = [name for name in _NEWER_NAMES if has_default(formula).get(name)]
            names = {word: value for word, value in offered.items() if word not in own}
            values.append(one_value(formula, names | model.names, defaults))
    with blame(f"observables (for the model {model_name!r})"):
        watches = tuple(
            Watch(functional, scope, functional.program(given, model))
            for functional, known in watcher.scopes.items()
            for given, scope in known.items()
        )
    return Observables(tidied(Program.of(values), watcher.times) if values else None, watches, tuple(defaults))
