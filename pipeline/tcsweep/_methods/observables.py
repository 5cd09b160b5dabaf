"""Observables: formulas at one time, in which functionals such as highest() look back along the path."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from .._errors import blame
from .._functionals.arrivals import tidied
from .._functionals.functional import Watch
from .._functionals.functionals import FUNCTIONALS
from .._functionals.passage import Absorption
from .._trace.program import Program
from .._trace.value import ZERO, Value, as_number, where
from .defaults import Default
from .given import Given, has_default, one_value
from .model import Model
from .watcher import Watcher


class Observables(NamedTuple):
    """As the fields of a job, and the defaults that their functions have for the model's names."""

    program: Program | None = None
    watches: tuple[Watch, ...] = ()
    defaults: tuple[Default, ...] = ()


def trace_observables(formulas: Mapping[str, Given], model: Model, model_name: str) -> Observables:
    """A model with absorbing walls has a watch, even without an observable."""
    watcher, at_a_wall = Watcher(FUNCTIONALS, model.history), model.absorbing.are_met
    offered = {word: watcher.function(one, word) for one in FUNCTIONALS for word in one.words}
    absorbed = ZERO
    if at_a_wall is not None:
        absorbed = as_number(watcher.watch(Absorption(), where(at_a_wall, 0, math.inf), at_a_wall) < math.inf)
    values: list[Value] = []
    defaults: list[Default] = []
    for name, formula in formulas.items():
        with blame(f"observables.{name} (for the model {model_name!r})"):
            built_in = offered if has_default(formula).get("absorbed") else offered | {"absorbed": absorbed}
            values.append(one_value(formula, built_in | model.names, defaults))
    with blame(f"observables (for the model {model_name!r})"):
        watches = tuple(
            Watch(functional, scope, functional.program(given, model))
            for functional, known in watcher.scopes.items()
            for given, scope in known.items()
        )
    return Observables(tidied(Program.of(values), watcher.times) if values else None, watches, tuple(defaults))
