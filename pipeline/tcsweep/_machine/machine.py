"""Wire stages together over one small workspace, and run paths through them."""

import time
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numba import typeof

from .._errors import Abandoned
from .codegen import compiled_address
from .driver import FREE, Array, Batch, Integers, Recording, Wiring, advance
from .generator import WORD_NAMES, Seed
from .stage import LANES, ROWS, Part, WiringError
from .wiring import check_wiring

_SECONDS_BETWEEN_CHECKS = 0.2
_OPERATIONS_BEFORE_FIRST_CHECK = 1_000_000
_CACHE_LINE = 64
_LARGE_BLOCK = 30 * 2**20
_FEWEST_ROWS = 4


class Endless(Exception):
    """A path has not ended within the events that it was allowed."""


@dataclass(frozen=True)
class Outcome:
    final: dict[str, Array]  # each state at the end of each path, as "scope.name"
    records: Array  # path, time, recorded row
    kernel_seconds: float


@dataclass(frozen=True)
class _Call:
    scope: str
    code: int
    slots: Integers
    table_addresses: Integers
    tables: list[Array]  # held so that the addresses stay good


class Machine:
    """Parts that run in order on each block of events, and pass rows to each other by name.

    Args:
        ended: the state, as "scope.name", that is positive once a path is over.
        table: gives the table that a stage looks up by name.
        fixed: rows that never change, with their values.
        spare: rows that no part needs to read, such as those that are there to be recorded.
        events: in a path, roughly. Short paths get short blocks, so that few rows stand idle; no number changes.

    Raises:
        WiringError: if a port leads nowhere.
    """

    def __init__(
        self,
        parts: Sequence[Part],
        *,
        ended: str,
        table: Callable[[str], Array],
        fixed: Mapping[str, float] | None = None,
        spare: Collection[str] = (),
        events: float = np.inf,
    ) -> None:
        check_wiring(parts, fixed or {}, spare)
        self.block = int(min(ROWS, max(_FEWEST_ROWS, 2 * events**0.5)))
        self._size = 0
        self._rows: dict[str, int] = {}  # each row's first slot
        self._states: dict[str, int] = {}  # the slots of the states that are results
        self._slots: dict[str, int] = {}  # of every state and constant
        self._words: dict[str, list[int]] = {}  # the slots of each scope's generator
        self._values: dict[int, float] = {}  # what slots hold when a path starts
        for name, value in (fixed or {}).items():
            self._rows[name] = first = self._reserve(self.block)
            self._values |= dict.fromkeys(range(first, first + self.block), value)
        self._calls = [self._add(part, table) for part in parts]
        self._operations = sum(part.stage.program.size for part in parts)
        if ended not in self._states:
            raise WiringError(f"no part has the state {ended!r}")
        self._ended = self._states[ended]
        self._blank = np.zeros((self._size, 1))
        self._blank[list(self._values), 0] = list(self._values.values())
        self._wiring = Wiring(
            calls=_integers([(call.code, 0) for call in self._calls]),
            state_slots=_integers(list(self._states.values())),
            initial=self._blank[list(self._states.values()), 0],
            word_slots=_integers(list(self._words.values())).reshape(-1, len(WORD_NAMES)),
            ended_slot=self._ended,
            rows=self.block,
        )
        self._blank[self._ended] = 1  # a lane that never gets a path stays idle
        self._offsets = np.concatenate([[*(8 * LANES * call.slots), *call.table_addresses] for call in self._calls])
        self._is_port = np.concatenate([[1] * len(call.slots) + [0] * len(call.tables) for call in self._calls])
        self._first_arguments = np.cumsum([0, *(len(call.slots) + len(call.tables) for call in self._calls[:-1])])

    def _add(self, part: Part, table: Callable[[str], Array]) -> _Call:
        slots = {port: self._slot(part, port) for port in part.stage.ports}
        for first in (name for name in part.stage.writes("state") if name.endswith(WORD_NAMES[0])):
            prefix = first.removesuffix(WORD_NAMES[0])  # a joined part keeps the streams of those within it
            self._words[prefix[:-1] or part.scope] = [slots[f"state:{prefix}{name}"] for name in WORD_NAMES]
        tables = [table(part.tables.get(name, name)) for name in part.stage.tables]
        addresses = _integers([values.ctypes.data for values in tables])
        return _Call(part.scope, compiled_address(part.stage), _integers(list(slots.values())), addresses, tables)

    def _slot(self, part: Part, port: str) -> int:
        role, _, name = port.rpartition(":")
        if role == "row":
            name = part.rows.get(name, name)
            if name not in self._rows:
                self._rows[name] = self._reserve(self.block | 1)  # an odd length keeps rows off each other's cache sets
            return self._rows[name]
        slot = self._reserve(1)
        self._values[slot] = part.starts.get(name, 0.0) if role == "state" else part.constants[port]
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

    def compile_driver(self) -> None:
        """Numba compiles on the first call, so make one that has no paths."""
        if not advance.overloads:
            self.run(Seed(0, (), 0), 0)
            # Once glibc has freed a block this large, it keeps smaller ones. Mapping them anew for each chunk would
            # double the cost of short paths.
            np.empty(_LARGE_BLOCK, np.uint8)

    def run(
        self,
        seed: Seed,
        paths: int,
        *,
        most_events: float = np.inf,
        wanted: Callable[[], bool] = lambda: True,
        times: Sequence[float] | Array = (),
        record: Mapping[str, float | Array] | None = None,
        starts: Mapping[str, float | Array] | None = None,
    ) -> Outcome:
        """Run paths until each has ended.

        `record` names the rows to keep at `times`, with their values before the first event. It needs a row "time".
        `starts` sets states and constants, as "scope.name". Both may have a value for each path.
        """
        work, record, starts = self._workspace(), record or {}, starts or {}
        arguments = self._offsets + work.ctypes.data * self._is_port
        wiring = self._wiring._replace(calls=self._wiring.calls.copy())
        wiring.calls[:, 1] = arguments.ctypes.data + 8 * self._first_arguments
        batch = Batch(
            keys=np.array([seed.key(name) for name in self._words], dtype=np.uint64).reshape(-1, 2),
            first_path=seed.first_path,
            own_slots=_integers([self._slots[name] for name in starts]),
            own=_by_path(starts.values(), paths),
            results=np.empty((len(self._states), paths)),
            lane_path=np.full(LANES, FREE, np.int64),
            lane_blocks=np.zeros(LANES, np.int64),
            started=np.zeros(1, np.int64),
        )
        records = np.empty((paths, len(times), len(record)))
        recording = None
        if record:
            recording = Recording(
                times=np.array(times, dtype=float),
                time_slot=self._rows["time"],
                slots=_integers([self._rows[name] for name in record]),
                initial=_by_path(record.values(), paths),
                records=records,
                lane_due=np.zeros(LANES, np.int64),
                lane_latest=np.zeros((LANES, len(record))),
            )
        blocks, seconds, finished = 1 + _OPERATIONS_BEFORE_FIRST_CHECK // (1 + self._operations), 0.0, False
        while not finished:
            if not wanted():
                raise Abandoned
            if batch.lane_blocks.max() * self.block > most_events:
                raise Endless
            began = time.thread_time()
            finished = _advance(work, work.view(np.uint64), wiring, batch, recording, blocks)
            spent = time.thread_time() - began
            seconds += spent
            blocks = max(1, int(blocks * min(100, _SECONDS_BETWEEN_CHECKS / max(spent, 1e-6))))
        return Outcome(dict(zip(self._states, batch.results, strict=True)), records, seconds)


_entries: dict[bool, Any] = {}


def _advance(*arguments: Any) -> bool:
    """Numba would work out the types of the tuples at each call, which takes as long as a hundred short paths."""
    if (records := arguments[4] is not None) not in _entries:
        _entries[records] = advance.compile(tuple(map(typeof, arguments)))
    return bool(_entries[records](*arguments))


def _by_path(values: Collection[float | Array], paths: int) -> Array:
    table = np.empty((len(values), paths))
    for line, value in zip(table, values, strict=True):
        line[:] = value
    return table


def _integers(values: Sequence[Any]) -> np.ndarray:
    return np.array(values, dtype=np.int64)
