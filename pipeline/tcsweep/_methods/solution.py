"""Check a model's solution by Itô's formula. A slip in it would show only as an order that is a little off."""

from functools import lru_cache
from typing import Any

import numpy as np

from .._errors import SweepError
from .._trace.calculus import derivative, jacobian
from .._trace.program import Program, numbered
from .._trace.value import Value, Vector, symbol, symbols, vector
from .model import Model
from .probes import AGREEMENT, Setting, agree, shares

_NUDGE = 1 + 1e-13  # what rounding in the solution does to f and g, with room to spare


@lru_cache(maxsize=32)
def _ito_terms(model: Model) -> Program:
    """The solution's derivative in E, half its Laplacian in B and its gradient; then f and g there, and nearby."""
    solution, B, E = model.solution, symbols("B", model.noises), symbol("E")
    assert solution is not None

    def at(noise: Vector, clock: Value = E) -> Vector:
        return solution.trace(numbered("B", noise) | {"E": clock})

    along_E = derivative(lambda clock: at(B, clock[0]), vector([E]), [1.0])
    curvature = sum(derivative(lambda b, e=e: derivative(at, b, e), B, e) for e in np.eye(model.noises))  # type: ignore[misc]
    terms: list[Any] = [along_E, curvature / 2, jacobian(at, B)]
    terms += [coefficient(x) for x in (at(B), at(B) * _NUDGE) for coefficient in (model.drift, model.diffusion)]
    return Program.of(entry for term in terms for entry in np.ravel(term))


@lru_cache(maxsize=1024)
def check_solution(setting: Setting) -> None:
    model, start = setting.model, setting.model.start
    assert model.solution is not None
    at_start = model.solution.evaluate(setting.inputs(start, 0.0, 0.0) | numbered("B", [0.0] * model.noises))
    if not np.allclose(at_start, start, rtol=AGREEMENT, atol=1e-14 * max(1, *map(abs, start))):
        raise SweepError(f"solution: at E = 0 it gives {at_start.tolist()}, not the start {list(start)}")
    E = setting.reach * shares(0)
    B = np.sqrt(E) * np.random.default_rng(0).standard_normal((model.noises, len(E)))
    terms = _ito_terms(model).evaluate(setting.inputs(start, setting.horizon * shares(1), E) | numbered("B", B))
    d, entries = model.dimension, model.dimension * model.noises
    along_E, curvature, along_B, f, g, near_f, near_g = np.split(terms, np.cumsum([d, d, entries, d, entries, d]))
    with np.errstate(all="ignore"):
        for key, found, wanted, nearby, size in (
            ("diffusion", along_B, g, near_g, abs(along_B)),
            ("drift", along_E + curvature, f, near_f, abs(along_E) + abs(curvature) + abs(f)),
        ):
            # Each state on its own scale, but for the rounding that the others bring in.
            tolerance = AGREEMENT * size + 1e-13 * size.max(axis=0) + abs(nearby - wanted)
            if not agree(found, wanted, tolerance):
                raise SweepError(f"solution: it does not solve the equation; by Itô's formula its {key} is another")
