"""The compiled loop that runs stages block by block, and hands each free lane the next path.

It is cached on disk, and Numba's cache watches this file alone: take nothing from another module.
"""

from contextlib import suppress
from typing import Any, NamedTuple

import numba
import numpy as np
from llvmlite import ir
from numba.core.caching import FunctionCache
from numba.extending import intrinsic
from numpy.typing import NDArray

Integers = NDArray[np.int64]
Array = NDArray[np.float64]
FREE = -1


class Wiring(NamedTuple):
    """Slots are rows of the workspace, which has one column per lane."""

    calls: Integers  # for each stage, the addresses of its code and of its arguments
    state_slots: Integers
    initial: Array  # the value of each of those slots when a path starts
    seed_slots: Integers
    ended_slot: int


class Batch(NamedTuple):
    """The paths to run and how far they have come, so that the loop can pause and go on."""

    seeds: Integers  # path, word: what each path has of its own, which overrides `initial`
    results: Array  # path, state slot
    lane_path: Integers
    lane_blocks: Integers
    started: Integers  # one count


class Recording(NamedTuple):
    times: Array
    rows: int  # in a block
    time_slot: int
    slots: Integers
    initial: Array  # path, slot: before the first event
    records: Array  # path, time, slot
    lane_due: Integers  # the next of `times`
    lane_latest: Array  # lane, slot


@intrinsic
def _call(typing_context: Any, code: Any, arguments: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        words = ir.IntType(64).as_pointer()
        function = builder.inttoptr(args[0], ir.FunctionType(context.get_value_type(numba.none), [words]).as_pointer())
        builder.call(function, [builder.inttoptr(args[1], words)])
        return context.get_dummy_value()

    return numba.void(numba.int64, numba.int64), generate


@numba.njit(nogil=True)
def _record(work: Array, recording: Recording, lane: int, path: int, is_first_block: bool, has_ended: bool) -> None:
    """An output time takes the values from before the first event that lies beyond it."""
    times, rows, latest = recording.times, recording.rows, recording.lane_latest[lane]
    due = 0 if is_first_block else recording.lane_due[lane]
    if is_first_block:
        for i in range(len(latest)):
            latest[i] = recording.initial[path, i]
    for event in range(rows + 1 if has_ended else rows):
        while due < len(times) and (event == rows or times[due] < work[recording.time_slot + event, lane]):
            for i in range(len(latest)):
                recording.records[path, due, i] = latest[i]
            due += 1
        if event < rows:
            for i in range(len(latest)):
                latest[i] = work[recording.slots[i] + event, lane]
    recording.lane_due[lane] = due


@numba.njit(nogil=True, no_cfunc_wrapper=True)
def advance(
    work: Array, words: Integers, wiring: Wiring, batch: Batch, recording: Recording | None, blocks: int
) -> bool:
    """Run at most `blocks` blocks, and say whether every path has ended. `words` is `work` seen as integers."""
    calls, state_slots, initial, seed_slots, ended_slot = wiring
    seeds, results, lane_path, lane_blocks, started = batch
    for _ in range(blocks):
        busy = False
        for lane in range(len(lane_path)):
            path = lane_path[lane]
            if path != FREE and work[ended_slot, lane] > 0:
                for i in range(len(state_slots)):
                    results[path, i] = work[state_slots[i], lane]
                path = FREE
            if path == FREE and started[0] < len(seeds):
                path = started[0]
                started[0] += 1
                for i in range(len(state_slots)):
                    work[state_slots[i], lane] = initial[i]
                for i in range(len(seed_slots)):
                    words[seed_slots[i], lane] = seeds[path, i]
                lane_blocks[lane] = 0
            lane_path[lane] = path
            if path != FREE:
                lane_blocks[lane] += 1
                busy = True
        if not busy:
            return True
        for i in range(len(calls)):
            _call(calls[i, 0], calls[i, 1])
        if recording is not None:
            for lane in range(len(lane_path)):
                if lane_path[lane] != FREE:
                    _record(work, recording, lane, lane_path[lane], lane_blocks[lane] == 1, work[ended_slot, lane] > 0)
    return False


class _ForgivingCache(FunctionCache):
    """A file that a kill or a full disk has spoilt is a miss. Numba's own cache would raise on every run."""

    def load_overload(self, *args: Any) -> Any:
        try:
            return super().load_overload(*args)
        except Exception:
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, *args: Any) -> None:
        with suppress(Exception):
            super().save_overload(*args)


with suppress(RuntimeError):  # nowhere to write a cache
    advance._cache = _ForgivingCache(advance.py_func)  # saves a second at each start; it is the same for every model
