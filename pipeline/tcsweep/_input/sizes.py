"""Refuse input that is too large before any of it is converted.

Conversion and validation go entry by entry, which takes minutes for an array of millions. An array's size is known from
its shape, and a list's from its length, so every route first compares those with the limits here.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

from .. import _limits
from .._errors import SweepError
from .._labels import count_entries, plain
from .._names import find


class Size(NamedTuple):
    """The most entries that a key may hold, at any depth, and the words for them in a refusal."""

    most: int
    what: str
    advice: str = ""
    counts_numbers: bool = True  # False if only the entries of a table's arrays count


Sizes = Size | Mapping[str, "Sizes"]  # for a table, those of its keys; "*" stands for any other key

_ANY = Size(_limits.CELLS, "entries")  # nothing without a limit of its own is longer than an axis of the grid
_COMPONENTS = Size(_limits.STATES, "components")
_ARRAYS = Size(
    _limits.ARRAY_ENTRIES,
    "entries in array parameters",
    "a Python function can hold a larger array as its own data",
    counts_numbers=False,
)
_OBSERVABLES = Size(_limits.OBSERVABLES, "observables", "split them")
_AXIS = Size(_limits.CELLS, "cells", "split the grid")

MODEL: Sizes = {
    **dict.fromkeys(("state", "drift", "time_drift", "solution", "history"), _COMPONENTS),
    "diffusion": Size(_limits.STATES**2, f"entries, for {_limits.STATES} components and as many noises"),
    "params": _ARRAYS,
}
SWEEP: Sizes = {
    "grid": {"*": _AXIS},
    "models": {"*": MODEL},
    "observables": _OBSERVABLES,
    "times": Size(_limits.TIMES, "times"),
    "steps": dict.fromkeys(("levels", "dt"), Size(_limits.LEVELS, "step sizes")),
    "density": {
        "bins": Size(_limits.BINS + 1, f"edges, for {_limits.BINS:,} bins"),
        "probabilities": Size(_limits.PROBABILITIES, "probabilities", "read the others off the cdf"),
    },
}
# The arguments of `simulate`.
PATHS: Sizes = {"params": _ARRAYS, "observables": _OBSERVABLES, "times": Size(_limits.TIMES_OF_PATHS, "times")}
# Those of `estimate` and `density` that make the grid. Only the model can tell an axis from an array parameter.
AXES: Sizes = {
    "alpha": _AXIS,
    "params": {"*": Size(_limits.CELLS, f"values on an axis, and of {_limits.ARRAY_ENTRIES:,} in array parameters")},
}


def within(sizes: Sizes, given: Any, key: str = "") -> Any:
    """Convert the input to TOML's types, if it is within these sizes. A refusal names its place, starting at `key`."""
    _check(sizes, given, [key] if key else [])
    return plain(given)


def _check(sizes: Sizes, given: Any, place: list[str]) -> None:
    is_a_table = isinstance(given, Mapping)
    if is_a_table and len(given) > _ANY.most and not (isinstance(sizes, Size) and sizes.counts_numbers):
        sizes = _ANY
    if is_a_table and not isinstance(sizes, Size):
        for key, value in given.items():
            own = find(str(key), sizes.keys() - {"*"}) or "*"
            _check(sizes.get(own, _ANY), value, [*place, str(key)[:80]])
        return
    size = sizes if isinstance(sizes, Size) else _ANY
    numbers = sum(count_entries(one, 1) == 1 for one in given.values()) if is_a_table and not size.counts_numbers else 0
    count = count_entries(given, size.most + numbers) - numbers
    if count > size.most:
        refusal = f"{'.'.join(place) or 'the input'}: is beyond the limit of {size.most:,} {size.what}"
        raise SweepError(f"{refusal}; {size.advice}" if size.advice else refusal)
