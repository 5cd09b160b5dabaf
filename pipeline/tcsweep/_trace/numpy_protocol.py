"""Let NumPy's functions that choose, such as np.maximum and np.where, record their choice like any arithmetic."""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from .value import Traced, Value, lift, maximum, minimum, sign, where


def _clip(x: Any, low: Any, high: Any) -> Value:
    raised = lift(x) if low is None else maximum(x, low)
    return raised if high is None else minimum(raised, high)


def _compare(relation: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    return lambda a, b: relation(lift(a), b)


# On arrays of objects NumPy would do these with a Python `if`, and SciPy would not do them at all.
_CHOOSING: dict[str, Callable[..., Any]] = {
    "maximum": maximum, "minimum": minimum, "clip": _clip, "sign": lambda a: sign(lift(a)),
    "less": _compare(operator.lt), "less_equal": _compare(operator.le), "equal": _compare(operator.eq),
    "greater": _compare(operator.gt), "greater_equal": _compare(operator.ge), "not_equal": _compare(operator.ne),
    "erf": lambda a: lift(a).erf(), "gamma": lambda a: lift(a).gamma(),
    "logical_and": operator.and_, "logical_or": operator.or_, "logical_not": operator.invert,
}  # fmt: skip


def _bare(argument: Any) -> Any:
    """As a plain array, so that NumPy does not come back here."""
    if isinstance(argument, Value):
        boxed = np.empty((), dtype=object)
        boxed[()] = argument
        return boxed
    return argument.view(np.ndarray) if isinstance(argument, Traced) else argument


def _traced(result: Any) -> Any:
    return result.view(Traced) if isinstance(result, np.ndarray) and result.dtype == object else result


def elementwise(function: Callable[..., Any], *arguments: Any) -> Any:
    return _traced(np.frompyfunc(function, len(arguments), 1)(*map(_bare, arguments)))


def call_ufunc(ufunc: np.ufunc, method: str, inputs: tuple[Any, ...], options: dict[str, Any]) -> Any:
    if ufunc.__name__ in _CHOOSING:
        ufunc = np.frompyfunc(_CHOOSING[ufunc.__name__], ufunc.nin, 1)
    if "out" in options:
        options["out"] = tuple(map(_bare, options["out"]))
    return _traced(getattr(ufunc, method)(*map(_bare, inputs), **options))


def call_function(function: Callable[..., Any], arguments: tuple[Any, ...], options: dict[str, Any]) -> Any:
    if function in (np.where, np.clip) and len(arguments) == 3 and not options:
        return elementwise(where if function is np.where else _clip, *arguments)
    # The implementation without dispatch, which is what ndarray.__array_function__ calls.
    return _traced(np.empty(0).__array_function__(function, (np.ndarray,), arguments, options))
