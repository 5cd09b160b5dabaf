"""Give the ports of some parts their places in one small block of memory, and compile their stages."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .compiler import Code, compiled
from .driver import Array, Integers
from .generator import WORD_NAMES, Seed
from .stage import LANES, Part
from .wiring import check_wiring

_CACHE_LINE = 64


@dataclass(frozen=True)
class _Call:
    scope: str
    code: Code
    slots: Integers
    table_addresses: Integers
    tables: list[Array]  # held so that the addresses stay good


class Workspace:
    """A slot has a number for each lane. A row has `block` slots, unless it is among the `lengths`."""

    def __init__(
        self,
        parts: Sequence[Part],
        table: Callable[[str], Array],
        fixed: Mapping[str, float],
        spare: Collection[str],
        block: int,
        lengths: Mapping[str, int] | None = None,
    ) -> None:
        check_wiring(parts, fixed, spare)
        self.block, self._lengths, self._size = block, lengths or {}, 0
        self._rows: dict[str, int] = {}  # each row's first slot
        self._states: dict[str, int] = {}  # the slots of the states that are results
        self._slots: dict[str, int] = {}  # of every state and constant
        self._words: list[tuple[str, list[int]]] = []  # each generator's stream and slots; copies share a stream
        self._values: dict[int, float] = {}  # what slots hold when a path starts
        for name, value in fixed.items():
            self._rows[name] = first = self._reserve(self._lengths.get(name, block))
            self._values |= dict.fromkeys(range(first, self._size), value)
        self._calls = [self._add(part, table) for part in parts]
        scratch = self._reserve(max(call.code.scratch_slots for call in self._calls))  # the stages take turns in it
        self._blank = np.zeros((self._size, 1))
        self._blank[list(self._values), 0] = list(self._values.values())
        self._state_slots = integers(list(self._states.values()))
        self._initial = self._blank[self._state_slots, 0]
        self._word_slots = integers([slots for _, slots in self._words]).reshape(-1, len(WORD_NAMES))
        offsets = [[*(8 * LANES * call.slots), *call.table_addresses, 8 * LANES * scratch] for call in self._calls]
        self._offsets = np.concatenate(offsets)
        self._is_slot = np.concatenate([[1] * len(call.slots) + [0] * len(call.tables) + [1] for call in self._calls])
        self._first_arguments = np.cumsum([0, *map(len, offsets[:-1])])

    def _add(self, part: Part, table: Callable[[str], Array]) -> _Call:
        slots = {port: self._slot(part, port) for port in part.stage.ports}
        for first in (name for name in part.stage.writes("state") if name.endswith(WORD_NAMES[0])):
            prefix = first.removesuffix(WORD_NAMES[0])  # a joined part keeps the streams of those within it
            self._words.append((prefix[:-1] or part.scope, [slots[f"state:{prefix}{name}"] for name in WORD_NAMES]))
        tables = [table(part.tables.get(name, name)) for name in part.stage.tables]
        addresses = integers([values.ctypes.data for values in tables])
        return _Call(part.scope, compiled(part.stage), integers(list(slots.values())), addresses, tables)

    def _slot(self, part: Part, port: str) -> int:
        role, _, name = port.rpartition(":")
        if role == "row":
            name = part.rows.get(name, name)
            if name not in self._rows:
                length = self._lengths.get(name, self.block)
                self._rows[name] = self._reserve(length | 1)  # an odd length keeps rows off each other's cache sets
            return self._rows[name]
        slot = self._reserve(1)
        self._values[slot] = part.starts.get(name, 0.0) if role == "state" else part.constants[port]
        if name.endswith(WORD_NAMES):  # for a lane that gets no path. From zeros, its waits would all be next to 0.
            self._values[slot] = math.sqrt(slot + 0.1)
        self._slots[f"{part.scope}.{name}"] = slot
        if role == "state" and not name.endswith(WORD_NAMES):
            self._states[f"{part.scope}.{name}"] = slot
        return slot

    def _reserve(self, count: int) -> int:
        self._size += count
        return self._size - count

    def has(self, name: str) -> bool:
        """Whether a part reads this state or constant, as "scope.name"."""
        return name in self._slots

    def _workspace(self) -> Array:
        memory = np.empty(self._size * LANES + _CACHE_LINE // 8)
        start = -memory.ctypes.data % _CACHE_LINE // 8
        work = memory[start : start + self._size * LANES].reshape(self._size, LANES)
        work[:] = self._blank
        return work

    def _bound(self, work: Array) -> tuple[Integers, Integers]:
        """For each stage the addresses of its code and of its arguments; and those, which have to be held."""
        arguments = self._offsets + work.ctypes.data * self._is_slot
        addresses = arguments.ctypes.data + 8 * self._first_arguments
        return np.column_stack([[call.code.address for call in self._calls], addresses]), arguments

    def _keys(self, seed: Seed) -> np.ndarray:
        return np.array([seed.key(name) for name, _ in self._words], dtype=np.uint64).reshape(-1, 2)


def by_path(values: Collection[float | Array], paths: int) -> Array:
    table = np.empty((len(values), paths))
    for line, value in zip(table, values, strict=True):
        line[:] = value
    return table


def integers(values: Sequence[Any]) -> np.ndarray:
    return np.array(values, dtype=np.int64)
