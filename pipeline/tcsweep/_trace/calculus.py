"""Exact derivatives of traced functions, by forward accumulation, and Newton's method on top of them."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from .program import Program, repeat
from .value import Value, Vector, in_order, lift, placeholders, sign, vector, where

NEWTON_TOLERANCE = 1e-10  # on the last correction; convergence is quadratic, so the error left is far smaller
NEWTON_LIMIT = 100

# The partial derivatives of y = op(a, b).
_PARTIALS: dict[str, Callable[..., tuple[Any, ...]]] = {
    "add": lambda y, a, b: (1, 1),
    "sub": lambda y, a, b: (1, -1),
    "mul": lambda y, a, b: (b, a),
    "div": lambda y, a, b: (1 / b, -y / b),
    "pow": lambda y, a, b: (b * a ** (b - 1), y * a.log()),
    "neg": lambda y, a: (-1,),
    "abs": lambda y, a: (sign(a),),
    "floor": lambda y, a: (0,),
    "sqrt": lambda y, a: (0.5 / y,),
    "exp": lambda y, a: (y,),
    "log": lambda y, a: (1 / a,),
    "sin": lambda y, a: (a.cos(),),
    "cos": lambda y, a: (-a.sin(),),
    "tan": lambda y, a: (1 + y * y,),
    "atan": lambda y, a: (1 / (1 + a * a),),
    "sinh": lambda y, a: (a.cosh(),),
    "cosh": lambda y, a: (a.sinh(),),
    "tanh": lambda y, a: (1 - y * y,),
}
_ZERO = lift(0)


def _tangent(value: Value, tangents: list[Value]) -> Value:
    if value.kind != "real" or all(tangent.is_constant(0) for tangent in tangents):
        return _ZERO
    if value.op == "where":
        return where(value.args[0], *tangents[1:])
    if value.op not in _PARTIALS:
        raise TypeError("the result of an iteration cannot be differentiated")
    terms = [t * partial for t, partial in zip(tangents, _PARTIALS[value.op](value, *value.args), strict=True)]
    if value.op in ("sqrt", "pow"):  # sqrt(max(x, 0)) is flat for x < 0, though 0 * inf is NaN
        terms = [where(t == 0, 0.0, term) for t, term in zip(tangents, terms, strict=True)]
    return sum(terms, _ZERO)


def _derivatives(function: Callable[[Vector], Any], x: Vector, directions: Iterable[Any]) -> Vector:
    with placeholders(vector(x)) as point:
        image = np.asarray(function(vector(point)), dtype=object)
    outputs = vector(image.flat)
    values, results = in_order(outputs), []
    for direction in directions:
        tangents = {at.key: lift(along) for at, along in zip(point, direction, strict=True)}
        for value in values:
            if value.key not in tangents:
                tangents[value.key] = _tangent(value, [tangents[arg.key] for arg in value.args])
        results += [tangents[output.key] for output in outputs]
    at_x = Program.of(results).trace({at.data: value for at, value in zip(point, x, strict=True)})
    return at_x.reshape(-1, *image.shape)


def derivative(function: Callable[[Vector], Any], x: Vector, direction: Any) -> Vector:
    """The derivative of `function` at x along `direction`, in the shape of the function's value."""
    return _derivatives(function, x, [direction])[0]


def jacobian(function: Callable[[Vector], Any], x: Vector) -> Vector:
    """The derivatives of `function` at x; the last axis counts the components of x."""
    return np.moveaxis(_derivatives(function, x, np.eye(len(x))), 0, -1)


def norm(x: Any) -> Value:
    """The Euclidean norm of a vector, or the Frobenius norm of a matrix."""
    entries = vector(np.ravel(x))
    return abs(entries[0]) if len(entries) == 1 else (entries @ entries).sqrt()


def _solve_linear(matrix: Vector, right: Vector) -> Vector:
    """Elimination without pivoting: an implicit step's matrix is positive definite wherever the step is well posed."""
    rows = np.column_stack([matrix, right])
    for i in range(len(rows)):
        rows[i, i + 1 :] *= 1 / rows[i, i]
        rows[i + 1 :, i + 1 :] -= np.outer(rows[i + 1 :, i], rows[i, i + 1 :])
    solution = rows[:, -1]
    for i in reversed(range(len(rows))):
        solution[:i] -= rows[:i, i] * solution[i]
    return solution


def newton(residual: Callable[[Vector], Vector], start: Vector) -> tuple[Vector, Value]:
    """A root of `residual` from `start`, with the exact Jacobian, and whether the iteration converged."""
    start = vector(start)

    def improve(state: list[Value]) -> tuple[list[Value], Value]:
        guess = vector(state)
        correction = _solve_linear(jacobian(residual, guess), residual(guess))
        better = guess - correction
        # Each component on its own scale; the floor lets one that should be zero settle.
        floor = 1e-4 * sum(abs(better))
        settled = lift(True, "flag")
        for change, new, old in zip(correction, better, start, strict=True):
            settled &= abs(change) <= NEWTON_TOLERANCE * (abs(new) + abs(old) + floor)
        return list(better), settled | (floor != floor)

    state, stopped = repeat(improve, list(start), NEWTON_LIMIT)
    root = vector(state)
    return root, stopped & (sum(abs(root)) < np.inf)
