"""A model: its formulas, traced."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _limits
from .._errors import SweepError, blame
from .._names import spelled
from .._trace.program import Program, numbered
from .._trace.value import Value, Vector, symbol, symbols
from .formula import NAME, Formula, parse

Array = NDArray[np.float64]
NOISE_KINDS = ("none", "additive", "commutative", "general")


class Model:
    """dX = f(X) dE + g(X) dB(E). Its programs read the state as x0, x1, ... and the parameters as p0, p1, ..."""

    def __init__(
        self,
        state: Mapping[str, float],
        params: Mapping[str, float],
        drift: Sequence[Formula],
        diffusion: Sequence[Sequence[Formula]],
        solution: Sequence[Formula] | None = None,
    ) -> None:
        _check_names([*state, *params])
        _check_shapes(len(state), drift, diffusion, solution)
        self.state, self.params = dict(state), dict(params)
        self.start = tuple(state.values())
        self.dimension, self.noises = len(state), len(diffusion[0])
        self.names = dict(zip([*state, *params], [*symbols("x", len(state)), *symbols("p", len(params))], strict=True))
        self.names |= {"t": symbol("t"), "E": symbol("E")}
        self._drift = _parse_all("drift", drift, self.names)
        self._diffusion = _parse_all("diffusion", [entry for row in diffusion for entry in row], self.names)
        self.solution = None if solution is None else _parse_all("solution", solution, self._solution_names())

    def _solution_names(self) -> dict[str, Value]:
        noise = {f"B{j + 1}": symbol(f"B{j}") for j in range(self.noises)}
        if clash := noise.keys() & self.names.keys():
            raise SweepError(f"solution: {clash.pop()} means the noise here; rename the state or parameter")
        only = {"B": noise["B1"]} if self.noises == 1 else {}
        return only | noise | {name: value for name, value in self.names.items() if name != "t"}

    def drift(self, x: Vector, **when: Any) -> Vector:
        return self._drift.trace(numbered("x", x) | when)

    def diffusion(self, x: Vector, **when: Any) -> Vector:
        return self._diffusion.trace(numbered("x", x) | when).reshape(self.dimension, self.noises)

    @property
    def uses_time(self) -> bool:
        return "t" in self._drift.inputs or "t" in self._diffusion.inputs

    def coefficients(self, x: Any, parameters: Sequence[float]) -> tuple[Array, Array]:
        """f and the flattened g at time 0, at points whose first axis counts the states."""
        inputs = numbered("x", x) | numbered("p", parameters) | {"t": 0.0, "E": 0.0}
        return self._drift.evaluate(inputs), self._diffusion.evaluate(inputs)

    def coefficients_at(self, probes: Mapping[str, Any]) -> tuple[Array, Array]:
        """f by state and probe, and g by state, noise and probe."""
        return self._drift.evaluate(probes), self._diffusion.evaluate(probes).reshape(self.dimension, self.noises, -1)

    def check_start(self, parameters: Sequence[float]) -> None:
        for key, values in zip(("drift", "diffusion"), self.coefficients(self.start, parameters), strict=True):
            if not np.isfinite(values).all():
                start = ", ".join(f"{name} = {value:g}" for name, value in self.state.items())
                raise SweepError(f"{key}: not finite at the start ({start}, t = 0, E = 0)")


def _parse_all(key: str, formulas: Sequence[Formula], names: Mapping[str, Value]) -> Program:
    with blame(key):
        return Program.of([parse(formula, names) for formula in formulas])


def _check_names(names: Sequence[str]) -> None:
    seen = set()
    for name in names:
        if not NAME.fullmatch(name):
            raise SweepError(f"{name!r} cannot stand in a formula; use letters, digits and _, a letter first")
        if name in ("t", "E"):
            raise SweepError(f"{name} means {'time' if name == 't' else 'the clock'} in formulas; pick another name")
        if spelled(name) in seen:
            raise SweepError(f"the name {name!r} is given twice among the states and parameters")
        seen.add(spelled(name))


def _check_shapes(
    states: int, drift: Sequence[Formula], diffusion: Sequence[Sequence[Formula]], solution: Sequence[Formula] | None
) -> None:
    if not 1 <= states <= _limits.STATES:
        raise SweepError(f"state: needs 1 to {_limits.STATES} names with their starting values, such as {{ x = 1.0 }}")
    for key, formulas in (("drift", drift), ("solution", solution)):
        if formulas is not None and len(formulas) != states:
            raise SweepError(f"{key}: needs one formula for each state, so {states}, not {len(formulas)}")
    widths = [len(row) for row in diffusion]
    if len(widths) != states or len(set(widths)) != 1:
        raise SweepError(
            f"diffusion: needs one row for each state ({states}), each with one entry for each noise; "
            f"found {len(widths)} rows of lengths {widths}"
        )
    if not 1 <= widths[0] <= _limits.STATES:
        raise SweepError(f"diffusion: needs 1 to {_limits.STATES} noises, not {widths[0]}")
