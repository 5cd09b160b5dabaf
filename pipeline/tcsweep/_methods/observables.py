"""Observables: formulas at one time, in which functionals such as highest() look back along the path."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from .._errors import SweepError, blame
from .._functionals.arrivals import simplify_passages
from .._functionals.functional import Monitor
from .._functionals.functionals import FUNCTIONALS
from .._functionals.passage import Absorption
from .._trace.arrays import symbols
from .._trace.program import Program
from .._trace.surfaces import surfaces
from .._trace.value import ZERO, Value, as_number, where
from .defaults import Default
from .given import Given, all_values, has_default, is_constant, one_value
from .model import Model
from .monitoring import Monitoring


class Observables(NamedTuple):
    """The traced observables of one model.

    Attributes:
        program: An output for each observable, or None if there are none. It reads each monitor by its scope.
        monitors: The monitors, each of which is a functional applied to one formula.
        defaults: The arguments of the user's functions that have a default under one of the model's names.
    """

    program: Program | None = None
    monitors: tuple[Monitor, ...] = ()
    defaults: tuple[Default, ...] = ()

    @property
    def bridged(self) -> list[Monitor]:
        """The monitors that draw a Brownian bridge between grid points, which are the extremes and the passages."""
        return [monitor for monitor in self.monitors if monitor.functional.draws]


def trace_compared(formulas: Sequence[Given], model: Model, model_name: str) -> tuple[Program, list[Default]]:
    """Trace the formulas whose strong errors are wanted. An array counts with all its entries.

    Returns:
        Their program, and the arguments of any functions among them that have a default under one of the model's names.
    """
    defaults: list[Default] = []
    with blame(f"errors.of (for the model {model_name!r})"):
        program = Program.of(map(as_number, all_values(list(formulas), model.names, defaults)))
        if program.inputs.keys() & {"t", "E"}:
            raise SweepError("can use the states and the parameters, but not t or E")
        if not all(any(name.startswith("x") for name in names) for names in program.reads()):
            raise SweepError("each entry has to depend on a state")
        if any(
            surface.kind == "step" and not all(map(is_constant, surface.gap.inputs)) for surface in surfaces(program)
        ):
            raise SweepError(
                "needs continuous formulas. The error of one with a step rests on the rare paths that end beside it; "
                "make that an observable, which has a weak error"
            )
    return program, defaults


def trace_observables(formulas: Mapping[str, Given], model: Model, model_name: str) -> Observables:
    """Trace the observables. A model with absorbing walls gets a monitor for those, even if there is no observable."""
    monitoring, at_a_wall = Monitoring(FUNCTIONALS, model.history), model.absorbing.are_met
    offered = {word: monitoring.function(functional, word) for functional in FUNCTIONALS for word in functional.words}
    absorbed = ZERO
    if at_a_wall is not None:
        absorbed = as_number(monitoring.monitor(Absorption(), where(at_a_wall, 0, math.inf), at_a_wall) < math.inf)
    values: list[Value] = []
    defaults: list[Default] = []
    for name, formula in formulas.items():
        with blame(f"observables.{name} (for the model {model_name!r})"):
            # Like any built-in name, `absorbed` gives way to a function's own default.
            built_in = offered if has_default(formula).get("absorbed") else offered | {"absorbed": absorbed}
            values.append(monitoring.ordered_by_the_clock(one_value(formula, built_in | model.names, defaults)))
    g = model.diffusion(symbols("x", model.dimension))
    with blame(f"observables (for the model {model_name!r})"):
        monitors = tuple(
            Monitor(functional, scope, functional.program(given, g, model.brownian))
            for functional, scopes in monitoring.scopes.items()
            for given, scope in scopes.items()
        )
    return Observables(
        simplify_passages(Program.of(values), monitoring.times) if values else None, monitors, tuple(defaults)
    )
