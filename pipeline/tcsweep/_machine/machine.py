"""Run paths through some stages, each for as many events as it takes."""

import time
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from .driver import FREE, Array, Batch, Recording, Wiring, advance, enter
from .generator import Seed
from .ring import HEADER, PAIR
from .stage import LANES, ROWS, Part, WiringError
from .workspace import Workspace, by_path, integers

_LARGE_BLOCK = 30 * 2**20
_FEWEST_ROWS = 4


def keep_small_blocks() -> None:
    """glibc does, once it has freed a large one. Mapping them anew for each chunk doubles the cost of short paths."""
    np.empty(_LARGE_BLOCK, np.uint8)


class Endless(Exception):
    """A path has not ended within the events that it was allowed."""


@dataclass(frozen=True)
class Outcome:
    final: dict[str, Array]  # each state at the end of each path, as "scope.name"
    records: Array  # path, time, recorded row
    kernel_seconds: float


class Machine(Workspace):
    """Parts that run in order on each block of events, and pass rows to each other by name.

    Args:
        ended: the state, as "scope.name", that is positive once a path is over.
        stopped: another such, for paths that end early.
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
        stopped: str | None = None,
        table: Callable[[str], Array],
        fixed: Mapping[str, float] | None = None,
        spare: Collection[str] = (),
        events: float = np.inf,
    ) -> None:
        super().__init__(parts, table, fixed or {}, spare, int(min(ROWS, max(_FEWEST_ROWS, 2 * events**0.5))))
        if ended not in self._states:
            raise WiringError(f"no part has the state {ended!r}")
        self._ended = self._states[ended], self._states[stopped or ended]
        self._blank[self._ended[0]] = 1  # a lane that never gets a path stays idle

    def _lend(self, work: Array, scope: str, capacity: int) -> Array:
        memory = np.empty((LANES, HEADER + capacity * PAIR))
        work[self._slots[f"{scope}.memory"]] = memory.ctypes.data + memory.strides[0] * np.arange(LANES)
        work[self._slots[f"{scope}.capacity"]] = capacity
        return memory

    def compile_driver(self) -> None:
        """Numba compiles on the first call, so make one that has no paths."""
        if not advance.overloads:
            self.run(Seed(0, (), 0), 0)
            keep_small_blocks()

    def run(
        self,
        seed: Seed,
        paths: int,
        *,
        most_events: float = np.inf,
        times: Sequence[float] | Array = (),
        record: Mapping[str, float | Array] | None = None,
        starts: Mapping[str, float | Array] | None = None,
        rings: Mapping[str, int] | None = None,
    ) -> Outcome:
        """Run paths until each has ended.

        `record` names the rows to keep at `times`, with their values before the first event. It needs a row "time".
        `starts` sets states and constants, as "scope.name". Both may have a value for each path.
        `rings` has the capacity of each part that keeps one.
        """
        work, record, starts = self._workspace(), record or {}, starts or {}
        calls, _held = self._bound(work)
        _lent = [self._lend(work, scope, capacity) for scope, capacity in (rings or {}).items()]
        wiring = Wiring(calls, self._state_slots, self._initial, self._word_slots, self._ended, self.block)
        batch = Batch(
            keys=self._keys(seed),
            first_path=seed.first_path,
            own_slots=integers([self._slots[name] for name in starts]),
            own=by_path(starts.values(), paths),
            results=np.empty((len(self._states), paths)),
            lane_path=np.full(LANES, FREE, np.int64),
            lane_blocks=np.zeros(LANES, np.int64),
        )
        records = np.empty((paths, len(times), len(record)))
        recording = None
        if record:
            recording = Recording(
                times=np.array(times, dtype=float),
                time_slot=self._rows["time"],
                slots=integers([self._rows[name] for name in record]),
                initial=by_path(record.values(), paths),
                records=records,
                lane_due=np.zeros(LANES, np.int64),
                lane_latest=np.zeros((LANES, len(record))),
            )
        began = time.thread_time()
        if not enter(advance, work, work.view(np.uint64), wiring, batch, recording, most_events / self.block):
            raise Endless
        seconds = time.thread_time() - began
        return Outcome(dict(zip(self._states, batch.results, strict=True)), records, seconds)
