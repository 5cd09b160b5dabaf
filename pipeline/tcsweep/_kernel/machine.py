"""Wire stages together over one small workspace, and run paths through them."""

from __future__ import annotations

import time
import zlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from .._errors import RunError
from .codegen import compiled_address
from .driver import FREE, Array, Batch, Integers, Recording, Wiring, advance
from .random import STATE_WORDS
from .stage import LANES, ROWS, Stage
from .tables import table

_SECONDS_BETWEEN_CHECKS = 0.2
_OPERATIONS_BEFORE_FIRST_CHECK = 1_000_000
_CACHE_LINE = 64


class Abandoned(Exception):
    """Nobody waits for these paths any more."""


@dataclass(frozen=True)
class Seed:
    """Names the random numbers of a run of paths."""

    entropy: int
    noise: tuple[int, ...]  # a digest of the clock and the steps, of fixed length
    first_path: int

    def words(self, stream: str, paths: int) -> np.ndarray:
        """Path i's generator starts from Philox's block i, whichever paths run beside it."""
        key = np.random.SeedSequence(self.entropy, spawn_key=(*self.noise, zlib.crc32(stream.encode())))
        return np.random.Philox(key, counter=self.first_path).random_raw((paths, STATE_WORDS)).view(np.int64)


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
    """A list of stages, each with its own states and constants, that pass rows to each other by name."""

    def __init__(self, alpha: float) -> None:
        self._alpha = alpha
        self._size = 0
        self._rows: dict[str, int] = {}
        self._states: dict[str, int] = {}
        self._values: dict[int, float] = {}
        self._streams: list[str] = []
        self._calls: list[_Call] = []
        self._operations = 0

    def add(
        self, scope: str, stage: Stage, values: Mapping[str, float] | None = None, rows: Mapping[str, str] | None = None
    ) -> None:
        """`values` gives the constants, and states that do not start at zero; `rows` renames rows."""
        values, rows, slots = {"alpha": self._alpha, **(values or {})}, rows or {}, []
        for port in stage.ports:
            role, _, name = port.rpartition(":")
            if role == "row":
                name = rows.get(name, name)
                if name not in self._rows:
                    self._rows[name] = self._reserve(ROWS + 1)  # the spare keeps rows off each other's cache sets
                slots.append(self._rows[name])
                continue
            slots.append(self._reserve(1))
            self._values[slots[-1]] = values.get(port, 0.0) if role == "state" else values[port]
            if role == "state":
                self._states[f"{scope}.{name}"] = slots[-1]
        if "state:random0" in stage.ports:
            self._streams.append(scope)
        tables = [table(name, self._alpha) for name in stage.tables]
        addresses = _integers([values.ctypes.data for values in tables])
        self._calls.append(_Call(scope, compiled_address(stage), _integers(slots), addresses, tables))
        self._operations += stage.program.size

    def has(self, scope: str) -> bool:
        return any(name.startswith(f"{scope}.") for name in self._states)

    def fill(self, row: str, value: float) -> None:
        """Provide a row that never changes."""
        self._rows[row] = first = self._reserve(ROWS)
        self._values |= dict.fromkeys(range(first, first + ROWS), value)

    def _reserve(self, count: int) -> int:
        self._size += count
        return self._size - count

    def _workspace(self) -> Array:
        memory = np.zeros(self._size * LANES + _CACHE_LINE // 8)
        start = -memory.ctypes.data % _CACHE_LINE // 8
        work = memory[start : start + self._size * LANES].reshape(self._size, LANES)
        work[list(self._values)] = np.array(list(self._values.values()))[:, None]
        work[self._states["timeline.ended"]] = 1  # a lane that never gets a path stays idle
        return work

    def run(
        self,
        seed: Seed,
        paths: int,
        *,
        most_events: float = np.inf,
        wanted: Callable[[], bool] = lambda: True,
        times: Sequence[float] | Array = (),
        record: Mapping[str, float] | None = None,
    ) -> Outcome:
        """Run paths until "timeline.ended" is set in each.

        `record` names the rows to keep at `times`, with their values before the first event.
        """
        work, record = self._workspace(), record or {}
        origin, stride = work.ctypes.data, work.strides[0]
        arguments = [np.concatenate([origin + stride * call.slots, call.table_addresses]) for call in self._calls]
        results = {name: slot for name, slot in self._states.items() if ".random" not in name}
        calls = [(call.code, words.ctypes.data) for call, words in zip(self._calls, arguments, strict=True)]
        wiring = Wiring(
            calls=np.array(calls, dtype=np.int64).reshape(-1, 2),
            state_slots=_integers(list(results.values())),
            initial=np.array([self._values[slot] for slot in results.values()], dtype=float),
            seed_slots=_integers([self._states[f"{s}.random{i}"] for s in self._streams for i in range(STATE_WORDS)]),
            ended_slot=self._states["timeline.ended"],
        )
        batch = Batch(
            seeds=np.hstack([np.empty((paths, 0), np.int64), *(seed.words(name, paths) for name in self._streams)]),
            results=np.empty((paths, len(results))),
            lane_path=np.full(LANES, FREE, np.int64),
            lane_blocks=np.zeros(LANES, np.int64),
            started=np.zeros(1, np.int64),
        )
        records = np.empty((paths, len(times), len(record)))
        recording = None
        if record:
            recording = Recording(
                times=np.array(times, dtype=float),
                rows=ROWS,
                time_slot=self._rows["time"],
                slots=_integers([self._rows[name] for name in record]),
                initial=np.array(list(record.values()), dtype=float),
                records=records,
                lane_due=np.zeros(LANES, np.int64),
                lane_latest=np.zeros((LANES, len(record))),
            )
        blocks, seconds, finished = 1 + _OPERATIONS_BEFORE_FIRST_CHECK // (1 + self._operations), 0.0, False
        while not finished:
            if not wanted():
                raise Abandoned
            if batch.lane_blocks.max() * ROWS > most_events:
                raise RunError(f"a path did not reach the horizon in {most_events:.3g} events; check the subordinator")
            began = time.thread_time()
            finished = advance(work, work.view(np.int64), wiring, batch, recording, blocks)
            spent = time.thread_time() - began
            seconds += spent
            blocks = max(1, int(blocks * min(100, _SECONDS_BETWEEN_CHECKS / max(spent, 1e-6))))
        return Outcome(dict(zip(results, batch.results.T, strict=True)), records, seconds)


@cache
def compile_driver() -> None:
    """Numba compiles on the first call, so make one that has no paths."""
    idle = Machine(1.0)
    idle._states["timeline.ended"] = slot = idle._reserve(1)
    idle._values[slot] = 0.0
    idle.run(Seed(0, (), 0), 0)


def _integers(values: Sequence[int]) -> np.ndarray:
    return np.array(values, dtype=np.int64)
