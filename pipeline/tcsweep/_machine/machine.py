"""Run paths through some stages, each for as many events as it takes."""

import time
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from .driver import FREE, Batch, Recording, advance, enter
from .generator import Seed
from .ring import HEADER, PAIR
from .stage import LANES, ROWS, Part, WiringError
from .tables import Array
from .workspace import Workspace, by_path, integers

_LARGE_BLOCK = 30 * 2**20  # This many bytes are just below the largest block that glibc's threshold adapts to.
_FEWEST_ROWS = 4  # With fewer events in a block, the calls of the stages would cost more than the idle rows do.


def keep_small_blocks() -> None:
    """Make glibc keep freed blocks of memory for reuse, as it does for those below the largest that it has freed.

    Otherwise it maps them anew for each chunk, which doubles the cost of short paths.
    """
    np.empty(_LARGE_BLOCK, np.uint8)


class Endless(Exception):
    """A path has not ended within the events that it was allowed."""


@dataclass(frozen=True)
class Outcome:
    """The results of a run.

    Attributes:
        final: Each state at the end of each path, by the name "scope.name".
        records: The recorded values, by path, output time and row.
        kernel_seconds: The processor time that the compiled loop took.
    """

    final: dict[str, Array]
    records: Array
    kernel_seconds: float


class Machine(Workspace):
    """Parts that run in order on each block of events, and pass rows to each other by name.

    Args:
        parts: The parts, in that order.
        ended: The state, as "scope.name", that is positive once a path is over.
        stopped: A second such state, for paths that end early.
        time_row: The row with which output times are compared.
        table: The function that gives the table that a stage looks up by name.
        fixed: The rows that never change, with their values.
        spare: The rows that no part has to read, such as those that are there to be recorded.
        events: The rough number of events in a path. Short paths get short blocks, so that few rows stand idle after
            a path's end. This changes no result.

    Raises:
        WiringError: If a port leads nowhere.
    """

    def __init__(
        self,
        parts: Sequence[Part],
        *,
        ended: str,
        stopped: str | None = None,
        time_row: str = "time",
        table: Callable[[str], Array],
        fixed: Mapping[str, float] | None = None,
        spare: Collection[str] = (),
        events: float = np.inf,
    ) -> None:
        """Choose the length of a block, and compile the parts."""
        # A path's calls cost in proportion to events / block, and its idle rows to block. A square root balances them.
        block = int(min(ROWS, max(_FEWEST_ROWS, 2 * events**0.5)))
        super().__init__(parts, table, fixed or {}, spare, block)
        if ended not in self._states:
            raise WiringError(f"no part has the state {ended!r}")
        self._time_row = time_row
        self._ended = self._states[ended], self._states[stopped or ended]
        self._blank[self._ended[0]] = 1  # A lane that never gets a path stays idle.

    def _lend(self, work: Array, scope: str, capacity: int) -> Array:
        """Give a part the memory for its delay line, and return that. It must be held until the run is over."""
        memory = np.empty((LANES, HEADER + capacity * PAIR))
        work[self._slots[f"{scope}.memory"]] = memory.ctypes.data + memory.strides[0] * np.arange(LANES)
        work[self._slots[f"{scope}.capacity"]] = capacity
        return memory

    def compile_driver(self) -> None:
        """Have Numba compile the loop now, by a run with no paths, unless it has done so already."""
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

        Args:
            seed: The source of the random numbers, with the number of the first path.
            paths: The number of paths.
            most_events: The number of events after which a path is taken never to end.
            times: The output times, in increasing order.
            record: The rows to keep at those times, each with its value before the first event, or one for each path.
            starts: First values of states and constants, as "scope.name". Each may have a value for every path.
            rings: The capacity, as a number of changes, of each part that keeps a delay line.

        Raises:
            Endless: If a path takes more than `most_events`.
        """
        work, record = self._workspace(), record or {}
        calls, _held = self._bound(work)
        _lent = [self._lend(work, scope, capacity) for scope, capacity in (rings or {}).items()]
        first = self._starts(seed, starts or {}, seed.first_path, paths)
        batch = Batch(
            calls=calls,
            rows=self.block,
            ended_slots=self._ended,
            most_blocks=most_events / self.block,
            results=np.empty((len(self._states), paths)),
            lane_path=np.full(LANES, FREE, np.int64),
            lane_blocks=np.zeros(LANES, np.int64),
        )
        records = np.empty((paths, len(times), len(record)))
        recording = None
        if record:
            recording = Recording(
                times=np.array(times, dtype=float),
                time_slot=self._rows[self._time_row],
                slots=integers([self._rows[name] for name in record]),
                initial=by_path(record.values(), paths),
                records=records,
                lane_due=np.zeros(LANES, np.int64),
                lane_latest=np.zeros((LANES, len(record))),
            )
        began = time.thread_time()
        if not enter(advance, work, work.view(np.uint64), first, batch, recording):
            raise Endless
        seconds = time.thread_time() - began
        return Outcome(dict(zip(self._states, batch.results, strict=True)), records, seconds)
