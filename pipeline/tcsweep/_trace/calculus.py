"""Exact derivatives of traced functions, by forward accumulation."""

import math
import operator
from collections.abc import Callable, Iterable
from functools import reduce
from typing import Any

import numpy as np

from .._errors import Untraceable
from .arrays import Vector, vector
from .operations import OPERATIONS, Pieces, check_covered
from .program import Program
from .value import ZERO, Value, apply, as_number, depending_on, in_order, placeholders, sign, where


def _slope(y: Value, a: Value) -> tuple[Any]:
    knots, slopes = y.data.knots, y.data.slopes
    return (apply("stairs", a, data=Pieces(knots, slopes, 0 * slopes)) if slopes.any() else 0,)


def _turning(a: Value, b: Value) -> tuple[Value, Value]:
    radius = a.hypot(b)
    return where(radius == 0, 0.0, b / radius / radius), where(radius == 0, 0.0, -a / radius / radius)


# The partial derivatives of y = op(a, b).
_PARTIALS: dict[str, Callable[..., tuple[Any, ...]]] = {
    "add": lambda y, a, b: (1, 1),
    "sub": lambda y, a, b: (1, -1),
    "mul": lambda y, a, b: (b, a),
    "div": lambda y, a, b: (1 / b, -y / b),
    "pow": lambda y, a, b: (b * a ** (b - 1), where(y == 0, 0.0, y * a.log())),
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
    "asin": lambda y, a: (1 / (1 - a * a).sqrt(),),
    "acos": lambda y, a: (-1 / (1 - a * a).sqrt(),),
    "asinh": lambda y, a: (1 / y.cosh(),),
    "acosh": lambda y, a: (1 / y.sinh(),),
    "atanh": lambda y, a: (1 / (1 - a * a),),
    "log10": lambda y, a: (1 / (a * np.log(10)),),
    "log1p": lambda y, a: (1 / (1 + a),),
    "expm1": lambda y, a: (y + 1,),
    "erf": lambda y, a: ((-a * a).exp() * (2 / math.sqrt(math.pi)),),
    "erfc": lambda y, a: ((-a * a).exp() * (-2 / math.sqrt(math.pi)),),
    "fma": lambda y, a, b, c: (b, a, 1),
    "fmod": lambda y, a, b: (1, np.rint((y - a) / b)),
    "cbrt": lambda y, a: (1 / (3 * y * y),),
    "log2": lambda y, a: (1 / (a * math.log(2)),),
    "hypot": lambda y, a, b: (where(y == 0, 0.0, a / y), where(y == 0, 0.0, b / y)),
    "atan2": lambda y, a, b: _turning(a, b),
    "logaddexp": lambda y, a, b: ((a - y).exp(), (b - y).exp()),
    "lines": _slope,
    "stairs": _slope,
}
_WITHOUT_SLOPES = {"tgamma": "gamma", "loop": "the result of an iteration"}
_NOT_OF_REALS = [op for op, one in OPERATIONS.items() if "real" not in one.takes or one.gives or op.startswith("c.")]
check_covered("differentiation", [*_PARTIALS, *_WITHOUT_SLOPES, *_NOT_OF_REALS])
STEEP_AT_AN_EDGE = ("sqrt", "cbrt", "pow", "asin", "acos", "acosh")  # where the value is finite and the slope is not
_UNBOUNDED = (*STEEP_AT_AN_EDGE, "exp", "expm1", "sinh", "cosh", "tan", "log", "log2", "log10", "log1p", "atanh")


def _may_overflow(values: list[Value], moving: set[bytes]) -> set[bytes]:
    """The values whose tangents can be infinite at an ordinary point."""
    sources = [
        v for v in values if v.key in moving and (v.op in _UNBOUNDED or (v.op == "div" and v.args[1].key in moving))
    ]
    return depending_on(sources, values)


def _tangent(value: Value, tangents: list[Value], moving: set[bytes], overflowing: set[bytes]) -> Value:
    """A zero wins over an infinity, so that a function that is flat or saturated has the derivative 0.

    Those guards stand only where they can matter, since they cost time.
    """
    if value.kind != "real" or all(tangent.is_constant(0) for tangent in tangents):
        return ZERO
    if value.op == "where":
        return where(value.args[0], *tangents[1:])
    if value.op not in _PARTIALS:
        raise Untraceable(f"{_WITHOUT_SLOPES[value.op]} cannot be differentiated, and that is needed here")
    terms = []
    for i, (t, partial) in enumerate(zip(tangents, _PARTIALS[value.op](value, *value.args), strict=True)):
        term = t * partial
        if value.op in STEEP_AT_AN_EDGE:  # sqrt(max(x, 0)) for x < 0
            term = where(t == 0, 0.0, term)
        by_a_constant = (
            value.op in ("mul", "div") and value.args[1 - i].key not in moving and (value.op, i) != ("div", 1)
        )
        if value.args[i].key in overflowing and isinstance(partial, Value) and not by_a_constant:
            term = where(partial == 0, 0.0, term)  # 1 / (1 + exp(x)) for large x
        terms.append(term)
    return sum(terms, ZERO)


def _derivatives(function: Callable[[Vector], Any], x: Vector, directions: Iterable[Any]) -> Vector:
    with placeholders(vector(x)) as point:
        image = np.asarray(function(vector(point)), dtype=object)
    outputs = vector(image.flat)
    values, results = in_order(outputs), []
    moving = depending_on(point, values)
    overflowing = _may_overflow(values, moving)
    # Bit i says that a value depends on component i. A direction visits only those that it moves, so the Jacobian of a
    # matrix product takes time in proportion to its entries.
    reaches = {at.key: 1 << i for i, at in enumerate(point)}
    for value in (derived := [one for one in values if one.key in moving and one.args]):
        reaches[value.key] = reduce(operator.or_, (reaches.get(arg.key, 0) for arg in value.args))
    for direction in directions:
        tangents = {at.key: as_number(along) for at, along in zip(point, direction, strict=True)}
        moved = sum(reaches[key] for key, along in tangents.items() if not along.is_constant(0))
        for value in (one for one in derived if reaches[one.key] & moved):
            of_args = [tangents.get(arg.key, ZERO) for arg in value.args]
            tangents[value.key] = _tangent(value, of_args, moving, overflowing)
        results += [tangents.get(output.key, ZERO) for output in outputs]
    at_x = Program.of(results).trace({at.data: value for at, value in zip(point, x, strict=True)})
    return at_x.reshape(-1, *image.shape)


def derivative(function: Callable[[Vector], Any], x: Vector, direction: Any) -> Vector:
    """Returns the exact derivative of `function` at the vector `x` along `direction`, in the shape of its value.

    Example:
        >>> paths = tcsweep.simulate("ou", alpha=1, observables={"o": lambda x: ops.derivative(np.sin, [x], [1])})
    """
    return _derivatives(function, x, [direction])[0]


def jacobian(function: Callable[[Vector], Any], x: Vector) -> Vector:
    """Returns the exact derivatives of `function` at the vector `x`; the last axis counts the components of x.

    Example:
        >>> paths = tcsweep.simulate("ou", alpha=1, observables={"o": lambda x: ops.jacobian(np.sin, [x])})
    """
    return np.moveaxis(_derivatives(function, x, np.eye(len(x))), 0, -1)


def norm(x: Any) -> Value:
    """Returns the Euclidean norm of `x`, or the Frobenius norm if it is a matrix.

    Example:
        >>> paths = tcsweep.simulate("ou", alpha=1, observables={"o": lambda x: ops.norm([x, 1])})
    """
    entries = vector(np.ravel(x))
    return abs(entries[0]) if len(entries) == 1 else (entries @ entries).sqrt()
