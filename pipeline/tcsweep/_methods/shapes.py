"""Lay out what is given state by state over the components, where a state may be an array."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .. import _limits
from .._errors import SweepError
from .._trace.value import ZERO, Value, Vector, vector

Sizes = Sequence[int | None]  # of each named state; None for a single number


def dimension(sizes: Sizes) -> int:
    return sum(size or 1 for size in sizes)


def _spread(entry: Any, size: int | None) -> list[Value]:
    """One value stands for all of an array's."""
    if isinstance(entry, Value):
        return [entry] * (size or 1)
    if len(entry) != (size or 1) or not all(isinstance(one, Value) for one in entry):
        raise SweepError(f"a state of {size or 1} number(s) is given an entry of shape {np.shape(entry)}")
    return list(entry)


def _by_state(found: Any, sizes: Sizes) -> list[tuple[Any, int | None]] | None:
    """The entries with their sizes, if there is one for each named state or one for each component."""
    entries = [found] if isinstance(found, Value) else list(found)
    is_whole = len(entries) == dimension(sizes)
    if len(entries) == len(sizes) and not (isinstance(found, np.ndarray) and (is_whole or found.ndim == 1)):
        return list(zip(entries, sizes, strict=True))
    return [(entry, None) for entry in entries] if is_whole else None


def components(found: Any, sizes: Sizes) -> Vector:
    entries = _by_state(found, sizes)
    if entries is None:
        (first, *rest) = [found] if isinstance(found, Value) else list(found) or [None]
        if not rest and isinstance(first, Value) and first.is_constant(0):
            return vector([ZERO] * dimension(sizes))
        count = len(rest) + (first is not None)
        raise SweepError(f"needs one formula for each state, so {len(sizes)}, not {count}")
    return vector(value for entry, size in entries for value in _spread(entry, size))


def _is_row(entry: Any, size: int | None) -> bool:
    return isinstance(entry, list) or (isinstance(entry, np.ndarray) and entry.ndim > (size is not None))


def _rows(entry: Any, size: int | None) -> list[list[Value]]:
    if isinstance(entry, np.ndarray) and entry.ndim == 2 and len(entry) == size:
        return [list(row) for row in entry]
    if any(isinstance(one, list) for one in entry):
        raise SweepError("an entry for one noise must be a formula or an array, not a list")
    columns = [_spread(one, size) for one in entry]
    return [[column[i] for column in columns] for i in range(size or 1)]


def matrix(found: Any, sizes: Sizes) -> Vector:
    """g, from a row for each state. With arrays, one entry for each state gives each component its own noise."""
    count = dimension(sizes)
    if isinstance(found, np.ndarray) and found.ndim == 2 and len(found) != count:
        raise SweepError(f"a matrix needs {count} rows, not {len(found)}; for an entry for each state, return a list")
    entries = _by_state(found, sizes) or (
        [(found, None)] if count == 1 and not any(_is_row(one, None) for one in found) else []
    )
    if entries and not any(_is_row(*entry) for entry in entries):
        diagonal = [value for entry, size in entries for value in _spread(entry, size)]
        if any(sizes) or sum(not value.is_constant(0) for value in diagonal) <= 1:  # else it could be one shared noise
            square = np.full((count, count), ZERO, dtype=object)
            square[range(count), range(count)] = diagonal
            return square
    if not entries or not all(_is_row(*entry) for entry in entries):
        raise SweepError(
            f"needs {len(sizes)} row{'s' * (len(sizes) > 1)}, each a list with an entry for each noise: "
            '[["a"], ["b"]] for one shared noise, [["a", 0], [0, "b"]] for one each'
        )
    rows = [row for entry in entries for row in _rows(*entry)]
    if len(widths := dict.fromkeys(map(len, rows))) != 1:
        raise SweepError(f"needs rows with one entry for each noise; found rows of lengths {list(widths)}")
    if not 1 <= len(rows[0]) <= _limits.STATES:
        raise SweepError(f"needs 1 to {_limits.STATES} noises, not {len(rows[0])}")
    return vector(value for row in rows for value in row).reshape(count, -1)
