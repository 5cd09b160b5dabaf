"""Arrays of traced values. Like NumPy's own, one holds comparisons alone or numbers alone."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._errors import Untraceable
from .value import InNumPy, Value, as_flag, as_number, symbol

Vector = NDArray[np.object_]


class Traced(InNumPy, np.ndarray):  # type: ignore[misc, override]
    """An array of values."""

    __array_priority__ = 1.0  # so that A.dot(x) is one too

    def __setitem__(self, place: Any, new: Any) -> None:
        if self.dtype == object:
            new = elementwise(as_flag if is_boolean(self) else as_number, new)
        if isinstance(place, Value | Traced) and is_boolean(place):
            if np.size(new) != 1:
                raise Untraceable("only one number can be put where a comparison holds; use np.where")
            mask = np.reshape(bare(place), place.shape + (1,) * (self.ndim - place.ndim))
            place, new = ..., np.where(traced(mask), new, self)
        bare(self)[place] = new

    def sort(self, axis: int = -1) -> None:  # type: ignore[override]
        self[...] = np.sort(self, axis=axis)


def vector(items: Iterable[Any]) -> Vector:
    return np.fromiter(map(as_number, items), dtype=object).view(Traced)


def symbols(prefix: str, count: int) -> Vector:
    return vector(symbol(f"{prefix}{i}") for i in range(count))


def bare(argument: Any) -> Any:
    """As a plain array, so that NumPy does not hand its call back."""
    if isinstance(argument, Value):
        boxed = np.empty((), dtype=object)
        boxed[()] = argument
        return boxed
    return argument.view(np.ndarray) if isinstance(argument, Traced) else argument


def traced(result: Any) -> Any:
    if not isinstance(result, np.ndarray):
        return result
    return result.view(Traced) if result.dtype == object else bare(result)


def elementwise(function: Callable[..., Any], *arguments: Any) -> Any:
    return traced(np.frompyfunc(function, len(arguments), 1)(*map(bare, arguments)))


def is_boolean(values: Any) -> bool:
    entries = np.asarray(bare(values))
    if entries.dtype != object or not entries.size:
        return bool(entries.dtype == bool)
    return all(isinstance(one, bool | np.bool_) or getattr(one, "kind", "") == "flag" for one in entries.flat)


def has_values(thing: Any) -> bool:
    return any(isinstance(one, Value) for one in np.asarray(bare(thing), dtype=object).flat)
