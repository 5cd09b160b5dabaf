"""Give the ports of some parts their places in one small block of memory, and compile their stages."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .compiler import Code, compiled
from .driver import Integers, Starts
from .generator import WORD_NAMES, Seed
from .stage import LANES, Part, check_wiring
from .tables import Array

_CACHE_LINE = 64  # The workspace starts at a multiple of this many bytes.
_SLOT_BYTES = 8 * LANES


@dataclass(frozen=True)
class _Call:
    """One part, compiled.

    Attributes:
        scope: The part's name.
        code: Its stage's machine code.
        slots: The first slot of each of the stage's ports.
        tables: The tables that the stage looks up. Holding them here keeps their addresses good.
    """

    scope: str
    code: Code
    slots: list[int]
    tables: list[Array]


class Workspace:
    """The layout in memory of some parts, and their compiled stages. Subclasses add the loop that runs them.

    The memory is an array of *slots*, each of which has a number for every lane. A state or a constant takes one slot,
    and a row takes one for each event of a block. Every run gets an array of its own, so threads can share a layout.

    Args:
        parts: The parts, in the order in which they run.
        table: The function that gives the table that a stage looks up by name.
        fixed: The rows that no part has to write, with the values that they start with.
        spare: The rows that no part has to read.
        block: The number of events in a block.
        lengths: The number of slots of each row that has some other length than a block.
    """

    def __init__(
        self,
        parts: Sequence[Part],
        table: Callable[[str], Array],
        fixed: Mapping[str, float],
        spare: Collection[str],
        block: int,
        lengths: Mapping[str, int] | None = None,
    ) -> None:
        """Check the wiring, give every port its slots, and compile the stages."""
        check_wiring(parts, fixed, spare)
        self.block, self._lengths, self._size = block, lengths or {}, 0
        self._rows: dict[str, int] = {}  # This has the first slot of each row.
        self._slots: dict[str, int] = {}  # This has the slot of each state and constant, as "scope.name".
        self._states: dict[str, int] = {}  # This has those of the states alone, leaving out the generators'.
        self._words: list[tuple[str, list[int]]] = []  # This has each generator's stream and slots.
        self._values: dict[int, float] = {}  # This has what each slot holds at first, unless that is 0.
        for name, value in fixed.items():
            self._rows[name] = first = self._reserve(self._lengths.get(name, block))
            self._values |= dict.fromkeys(range(first, self._size), value)
        self._calls = [self._add(part, table) for part in parts]
        scratch = self._reserve(max(call.code.scratch_slots for call in self._calls))  # The stages take turns in it.
        self._blank = np.zeros((self._size, 1))
        self._blank[list(self._values), 0] = list(self._values.values())
        self._state_slots = integers(list(self._states.values()))
        self._initial = self._blank[self._state_slots, 0]
        self._word_slots = integers([slots for _, slots in self._words]).reshape(-1, len(WORD_NAMES))
        # The addresses that all the stages take, end to end. A slot's is relative to the workspace, and a table's not.
        addresses: list[tuple[int, bool]] = []
        self._first_arguments = np.empty(len(parts), np.int64)
        for i, call in enumerate(self._calls):
            self._first_arguments[i] = len(addresses)
            addresses += [(_SLOT_BYTES * slot, True) for slot in call.slots]
            addresses += [(values.ctypes.data, False) for values in call.tables]
            addresses.append((_SLOT_BYTES * scratch, True))
        self._offsets, self._is_relative = integers(addresses).T.copy()

    def _add(self, part: Part, table: Callable[[str], Array]) -> _Call:
        """Give the part's ports their slots, note its generators, and compile its stage."""
        slots = {port: self._slot(part, port) for port in part.stage.ports}
        for state in part.stage.writes("state"):
            if state.endswith(WORD_NAMES[0]):
                # In a joined part, the prefix is the scope of a part within it, which keeps its own stream.
                prefix = state.removesuffix(WORD_NAMES[0])
                stream = prefix[:-1] or part.stream or part.scope
                self._words.append((stream, [slots[f"state:{prefix}{name}"] for name in WORD_NAMES]))
        tables = [table(part.tables.get(name, name)) for name in part.stage.tables]
        return _Call(part.scope, compiled(part.stage), list(slots.values()), tables)

    def _slot(self, part: Part, port: str) -> int:
        """Give the port's first slot. It is reserved here, unless the port is a row that has its slots already."""
        role, _, name = port.rpartition(":")
        if role == "row":
            name = part.rows.get(name, name)
            if name not in self._rows:
                length = self._lengths.get(name, self.block)
                self._rows[name] = self._reserve(length | 1)  # An odd length keeps rows off each other's cache sets.
            return self._rows[name]
        slot = self._reserve(1)
        self._values[slot] = part.starts.get(name, 0.0) if role == "state" else part.constants[port]
        if name.endswith(WORD_NAMES):
            # A lane that gets no path is never seeded. From a state of zeros, all its waits would be next to 0.
            self._values[slot] = math.sqrt(slot + 0.1)
        self._slots[f"{part.scope}.{name}"] = slot
        if role == "state" and not name.endswith(WORD_NAMES):
            self._states[f"{part.scope}.{name}"] = slot
        return slot

    def _reserve(self, count: int) -> int:
        self._size += count
        return self._size - count

    def has(self, name: str) -> bool:
        """Tell whether a part has this state or constant, which is given as "scope.name"."""
        return name in self._slots

    def _workspace(self) -> Array:
        """Make the memory for one run, by slot and lane, with every slot's first value in it."""
        memory = np.empty(self._size * LANES + _CACHE_LINE // 8)
        start = -memory.ctypes.data % _CACHE_LINE // 8
        work = memory[start : start + self._size * LANES].reshape(self._size, LANES)
        work[:] = self._blank
        return work

    def _bound(self, work: Array) -> tuple[Integers, Integers]:
        """Work out where the stages find their numbers in this memory.

        Returns:
            For each stage, the address of its code and that of its arguments. Then the array in which those arguments
            are, which the caller must hold for as long as it uses the addresses.
        """
        arguments = self._offsets + work.ctypes.data * self._is_relative
        addresses = arguments.ctypes.data + 8 * self._first_arguments
        return np.column_stack([[call.code.address for call in self._calls], addresses]), arguments

    def _starts(self, seed: Seed, own: Mapping[str, float | Array], first_path: int, paths: int) -> Starts:
        """Describe how these paths start. `own` sets states and constants, and may have a value for each path."""
        return Starts(
            state_slots=self._state_slots,
            initial=self._initial,
            own_slots=integers([self._slots[name] for name in own]),
            own=by_path(own.values(), paths),
            word_slots=self._word_slots,
            keys=np.array([seed.key(stream) for stream, _ in self._words], dtype=np.uint64).reshape(-1, 2),
            first_path=first_path,
        )


def by_path(values: Collection[float | Array], paths: int) -> Array:
    """Stack the values, each a number or an array with one for every path, into an array by value and path."""
    table = np.empty((len(values), paths))
    for line, value in zip(table, values, strict=True):
        line[:] = value
    return table


def integers(values: Any) -> Integers:
    return np.array(values, dtype=np.int64)
