"""Lay out what is given state by state over the components, where a state may be an array."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .. import _limits
from .._errors import SweepError
from .._labels import Labelled, as_labelled, as_table
from .._trace.arrays import Traced, Vector, vector
from .._trace.value import ZERO, Value

Sizes = Sequence[int | None]  # of each named state; None for a single number


class Matrix(Traced):
    """One that a formula gives. Its rows are always components, where a function's may be a stack of columns."""


def described(shape: tuple[int, ...]) -> str:
    if len(shape) == 2:
        return f"a {shape[0]} × {shape[1]} matrix"
    return f"an array of {shape[0]}" if shape else "a single number"


def dimension(sizes: Sizes) -> int:
    return sum(size or 1 for size in sizes)


def named_starts(start: Labelled) -> dict[str, Any]:
    """A label is a state's name, or a component's, such as x[0]."""
    groups: dict[str, dict[str, Any]] = {}
    for label, value in as_table(start).items():
        groups.setdefault(label.partition("[")[0], {})[label] = value
    return {
        name: group[name] if list(group) == [name] else as_labelled(group).arranged(component_labels(name, len(group)))
        for name, group in groups.items()
    }


def component_labels(name: str, size: int | None) -> list[str]:
    return [name] if size is None else [f"{name}[{i}]" for i in range(size)]


def _noises_in_order(rows: list[Any], *states: Sequence[str]) -> list[Any]:
    """Noises go by the numbers in their labels, as with B1 and B2; or else as the states do, or the first row."""
    first = next((row for row in rows if isinstance(row, Labelled) and row), None)
    if first is None:
        return rows
    stem = first.labels[0].rstrip("0123456789")
    namings = [*([f"{stem}{j + start}" for j in range(len(first))] for start in (1, 0)), *states]
    naming = next((names for names in namings if first.order(names)), first.labels)
    return [row.arranged(naming) if isinstance(row, Labelled) else row for row in rows]


class StateLabels:
    """Puts labelled coefficients in the order of the states, and their entries in that of the components or noises."""

    def __init__(self, starts: Mapping[str, Any], sizes: Sizes) -> None:
        self._own = {name: component_labels(name, size) for name, size in zip(starts, sizes, strict=True)}
        self._arrays = [name for name, size in zip(starts, sizes, strict=True) if size]
        self._given = {name: start.labels for name, start in starts.items() if isinstance(start, Labelled)}
        self._adopted: dict[str, list[str]] = {}

    def _namings(self, given: Any, *states: str) -> list[list[str]]:
        """As the results label these states' components, and as their starts do.

        An array whose start has no labels takes those of its first coefficient, and the others must then agree.
        """
        name, labels = states[0], getattr(given, "labels", [])
        is_open = len(states) == 1 and name in self._arrays and name not in self._given
        if is_open and len(labels) == len(self._own[name]) and not set(labels) & {name, *self._own[name]}:
            numbers = list(map(str, range(len(labels))))
            if self._adopted.setdefault(name, numbers if set(labels) == set(numbers) else labels) != labels:
                raise SweepError(f"its labels leave the order of {name} in doubt; label the start too, or take .values")
            return [labels]
        return [[label for name in states for label in way.get(name, self._own[name])] for way in ({}, self._given)]

    def arranged(self, given: Any, has_rows: bool) -> Any:
        if not isinstance(given, list):
            return given
        namings = [list(self._own), *self._namings(given, *self._own)]
        entries = given.arranged(*namings) if isinstance(given, Labelled) else given
        if not has_rows:
            states = list(self._own) if len(entries) == len(self._own) else [None] * len(entries)
            return [
                one.arranged(*(self._namings(one, name) if name else [[]])) if isinstance(one, Labelled) else one
                for one, name in zip(entries, states, strict=True)
            ]
        if not isinstance(given, Labelled) and any(
            isinstance(row, Labelled) and any(map(row.order, namings)) for row in entries
        ):
            raise SweepError(
                "its columns are labelled as the states, but a column is a noise; label its rows with them"
            )
        return _noises_in_order(entries, *namings)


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
    if isinstance(entry, Matrix) and len(entry) != size:
        raise SweepError(f"a state of {size or 1} number(s) is given {described(entry.shape)}; a row is a component")
    if isinstance(entry, np.ndarray) and entry.ndim == 2 and len(entry) == size:
        return [list(row) for row in entry]
    if any(isinstance(one, list) for one in entry):
        raise SweepError("an entry for one noise must be a formula or an array, not a list")
    columns = [_spread(one, size) for one in entry]
    return [[column[i] for column in columns] for i in range(size or 1)]


def matrix(found: Any, sizes: Sizes) -> Vector:
    """g, from a row for each state. With arrays, one entry for each state gives each component its own noise."""
    count = dimension(sizes)
    if isinstance(found, list) and len(found) == 1 and isinstance(found[0], Matrix) and len(found[0]) == count:
        found = found[0].view(Traced)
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
