"""A model: its formulas traced, and what can be learnt from them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _limits
from .._errors import SweepError, blame
from .._names import spelled
from .._trace.calculus import derivative, jacobian
from .._trace.program import Program, numbered
from .._trace.value import Value, Vector, symbol, symbols, vector
from .formula import NAME, Formula, parse

Array = NDArray[np.float64]
NOISE_KINDS = ("none", "additive", "commutative", "general")
_PROBES = 256
_AGREEMENT = 1e-8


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
        self._x = symbols("x", len(state))
        self.names = dict(zip([*state, *params], [*self._x, *symbols("p", len(params))], strict=True))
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

    def check_start(self, parameters: Sequence[float]) -> None:
        for key, values in zip(("drift", "diffusion"), self.coefficients(self.start, parameters), strict=True):
            if not np.isfinite(values).all():
                start = ", ".join(f"{name} = {value:g}" for name, value in self.state.items())
                raise SweepError(f"{key}: not finite at the start ({start}, t = 0, E = 0)")

    def _probes(self, parameters: Sequence[float]) -> dict[str, Any]:
        """Fixed points scattered around the start at many scales, to test identities on."""
        random, start = np.random.default_rng(0), np.array(self.start)[:, None]
        spread = np.geomspace(0.01, 100, _PROBES)
        x = start + np.where(start == 0, 1, abs(start)) * spread * random.standard_normal((len(start), _PROBES))
        t, E = random.permutation(spread), random.permutation(spread)
        return numbered("x", x) | numbered("p", parameters) | {"t": t, "E": E}

    @cached_property
    def _diffusion_gradient(self) -> Program:
        """g's derivative along a direction v0, v1, ..."""
        return Program.of(derivative(self.diffusion, self._x, symbols("v", self.dimension)).flat)

    def noise_kind(self, parameters: Sequence[float]) -> str:
        """By the derivatives of g's columns along each other: additive if they vanish, commutative if symmetric."""
        probes = self._probes(parameters)
        g = self._diffusion.evaluate(probes).reshape(self.dimension, self.noises, -1)
        # A piecewise diffusion can be flat at every probe and still depend on the state.
        smooth = not (self._diffusion.inputs.keys() & numbered("x", self._x).keys()) or not any(
            step.op in ("where", "abs") for step in self._diffusion.instructions
        )
        if smooth and not np.nan_to_num(g).any():
            return "none"
        terms = self._diffusion_gradient.evaluate(probes | numbered("v", g)).reshape(-1, self.noises, *g.shape[1:])
        if smooth and not np.nan_to_num(terms).any():
            return "additive"
        return (
            "commutative"
            if _agree(terms, terms.swapaxes(1, 2), abs(terms).max(axis=(1, 2), keepdims=True))
            else "general"
        )

    @cached_property
    def _ito_terms(self) -> Program:
        """The solution's drift and diffusion by Itô's formula, then the model's own at the solution."""
        solution, B, E = self.solution, symbols("B", self.noises), symbol("E")
        assert solution is not None

        def at(noise: Vector, clock: Value = E) -> Vector:
            return solution.trace(numbered("B", noise) | {"E": clock})

        along_E = derivative(lambda clock: at(B, clock[0]), vector([E]), [1.0])
        curvature = sum(derivative(lambda b, e=e: derivative(at, b, e), B, e) for e in np.eye(self.noises))  # type: ignore[misc]
        terms: list[Any] = [along_E, curvature / 2, self.drift(at(B)), jacobian(at, B), self.diffusion(at(B))]
        return Program.of(entry for term in terms for entry in np.ravel(term))

    def check_solution(self, parameters: Sequence[float], horizon: float, clock_reach: float) -> None:
        """A slip in a solution's formula would show only as a rate that is a little off."""
        assert self.solution is not None
        fixed = numbered("x", self.start) | numbered("p", parameters)
        at_start = self.solution.evaluate(fixed | numbered("B", [0.0] * self.noises) | {"E": 0.0})
        if not np.allclose(at_start, self.start, rtol=_AGREEMENT, atol=1e-14 * max(1, *map(abs, self.start))):
            raise SweepError(f"solution: at E = 0 it gives {at_start.tolist()}, not the start {list(self.start)}")
        shares = np.linspace(0, 1, _PROBES)
        E, t = clock_reach * shares**2, horizon * np.random.default_rng(1).permutation(shares)
        B = np.sqrt(E) * np.random.default_rng(0).standard_normal((self.noises, _PROBES))
        terms = self._ito_terms.evaluate(fixed | numbered("B", B) | {"E": E, "t": t})
        d = self.dimension
        along_E, curvature, f, along_B, g = np.split(terms, [d, 2 * d, 3 * d, 3 * d + d * self.noises])
        for key, agrees in (
            ("diffusion", _agree(along_B, g, abs(along_B).max(axis=0))),
            ("drift", _agree(along_E + curvature, f, (abs(along_E) + abs(curvature) + abs(f)).max(axis=0))),
        ):
            if not agrees:
                raise SweepError(f"solution: it does not solve the equation; by Itô's formula its {key} is another")


def _agree(a: Array, b: Array, scale: Array) -> bool:
    """Points where either side is not a number say nothing."""
    with np.errstate(all="ignore"):
        return not (abs(a - b) > _AGREEMENT * scale).any()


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
