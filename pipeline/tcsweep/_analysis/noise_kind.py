"""The kind of a model's noise, which decides the schemes that can run it and the orders to expect."""

from functools import lru_cache
from typing import Any

import numpy as np

from .._methods.model import NOISE_KINDS, Array, Model
from .._methods.probes import AGREEMENT, Setting, agree, along_paths, around_the_start, thinned
from .._trace.arrays import symbols
from .._trace.calculus import derivative
from .._trace.operations import WITH_KINKS, WITH_STEPS
from .._trace.program import Program, numbered

# Rounding is simulated by relative errors of this size. Larger ones would hide a faint dependence on the state, and
# smaller ones could by chance move a result by less than true rounding does.
_COARSE_ROUNDING = 1e-12
_ROUNDED_RUNS = 3
_MOST_VALUES = 2_000_000  # entries of g × probes; more would see more of the paths, at 8 bytes in each of a few arrays


@lru_cache(maxsize=32)
def _gradient(model: Model) -> Program:
    """The derivatives of the entries of g that are not zero, along a direction v0, v1, ..."""
    x, direction = symbols("x", model.dimension), symbols("v", model.dimension)
    return Program.of(derivative(lambda y: model.diffusion_entries.trace(numbered("x", y)), x, direction))


def _is_piecewise(model: Model) -> bool:
    """Such a diffusion can be flat at every probe and still depend on the state."""
    diffusion = model.diffusion_entries
    reads_state = any(name.startswith("x") for name in diffusion.inputs)
    return reads_state and any(step.op in ("where", *WITH_KINKS, *WITH_STEPS) for step in diffusion.instructions)


def _times(model: Model, entries: Array, weights: Array) -> Array:
    """Multiply a matrix with the sparsity of g by a vector, at each probe."""
    (rows, columns), product = model.entries, np.zeros((model.dimension, entries.shape[-1]))
    np.add.at(product, rows, entries * weights[columns])
    return product


def _along(model: Model, probes: dict[str, Any], g: Array, weights: Array) -> tuple[Array, Array]:
    """Differentiate the entries of g along the direction g · weights. Returns the derivatives and a bound on rounding.

    Terms can cancel in the direction, as for a total that every noise conserves, or within a derivative, as where a
    quotient saturates. So the bound is how far the result moves when every operation is rounded coarsely.
    """
    random, gradient = np.random.default_rng(1), _gradient(model)
    direction, size = _times(model, g, weights), _times(model, abs(g), abs(weights))

    def errors(like: Array) -> Array:
        return random.normal(0, _COARSE_ROUNDING, np.shape(like)) * like

    def rounded_coarsely() -> Array:
        inputs = probes | numbered("v", direction + errors(size))
        results = gradient.compute(inputs, lambda result: result + errors(result))
        return np.array([np.broadcast_to(one, g.shape[-1]) for one in results])

    found = gradient.evaluate(probes | numbered("v", direction))
    return found, np.sum([abs(rounded_coarsely() - found) for _ in range(_ROUNDED_RUNS)], axis=0)


def _kind_at(model: Model, probes: dict[str, Any]) -> str:
    """Classify the noise by the terms (g_j · ∇) g_k: additive if they vanish, commutative if they are symmetric.

    There are as many terms as states times the square of the noises, so they are not formed. They define a bilinear
    form B(a, b) = (g a · ∇) g b, which for random a and b is zero, or equal to B(b, a), only if it is so for all.
    """
    g, smooth = model.diffusion_entries.evaluate(probes), not _is_piecewise(model)
    if smooth and not np.nan_to_num(g).any():
        return "none"
    a, b = np.random.default_rng(0).standard_normal((2, model.noises, g.shape[-1]))
    with np.errstate(all="ignore"):
        (along_a, rounding_a), (along_b, rounding_b) = _along(model, probes, g, a), _along(model, probes, g, b)
        if smooth and not np.nan_to_num(np.where(abs(along_a) < rounding_a, 0.0, along_a)).any():
            return "additive"
        tolerance = _times(model, AGREEMENT * abs(along_a) + rounding_a, abs(b))
        tolerance += _times(model, AGREEMENT * abs(along_b) + rounding_b, abs(a))
        is_symmetric = agree(_times(model, along_a, b), _times(model, along_b, a), tolerance)
    return "commutative" if is_symmetric else "general"


@lru_cache(maxsize=32)
def _widest_possible(model: Model) -> str:
    """From the zeros in the formulas alone."""
    present = model.dense(np.ones(len(model.entries[0]))) > 0
    reads = [column.inputs for column in model.column_programs]
    # Whether noise k moves a state that column j reads.
    feels = np.array([[f"x{i}" in inputs for i in range(model.dimension)] for inputs in reads]) @ present
    if not feels.any():
        return "additive" if present.any() else "none"
    return "general" if (feels & ~np.eye(model.noises, dtype=bool)).any() else "commutative"


@lru_cache(maxsize=1024)
def noise_kind(setting: Setting) -> str:
    model = setting.model
    kinds = [_kind_at(model, around_the_start(setting))]
    if NOISE_KINDS.index(kinds[0]) < NOISE_KINDS.index(_widest_possible(model)):
        probes = along_paths(setting)
        count = min(len(probes["t"]), max(256, _MOST_VALUES // len(model.entries[0])))
        kinds.append(_kind_at(model, thinned(probes, count)))
    return max(kinds, key=NOISE_KINDS.index)
