"""The compiled loop that runs stages block by block, and hands each free lane the next path."""

from typing import Any, NamedTuple

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic
from numpy.typing import NDArray

from .stage import LANES, ROWS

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
    time_slot: int
    recorded_slots: Integers
    recorded_initial: Array


class Batch(NamedTuple):
    """The paths to run and how far they have come, so that the loop can pause and go on."""

    seeds: Integers  # path, word
    results: Array  # path, state slot
    times: Array
    records: Array  # path, time, recorded slot
    lane_path: Integers
    lane_blocks: Integers
    lane_time: Integers  # the next of `times` to record
    lane_latest: Array
    started: Integers  # one count


@intrinsic
def _call(typing_context: Any, code: Any, arguments: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        words = ir.IntType(64).as_pointer()
        function = builder.inttoptr(args[0], ir.FunctionType(context.get_value_type(numba.none), [words]).as_pointer())
        builder.call(function, [builder.inttoptr(args[1], words)])
        return context.get_dummy_value()

    return numba.void(numba.int64, numba.int64), generate


@numba.njit(nogil=True, inline="always")
def _record(work: Array, wiring: Wiring, batch: Batch, lane: int) -> None:
    """An output time takes the values from before the first event that lies beyond it."""
    path, due = batch.lane_path[lane], batch.lane_time[lane]
    for event in range(ROWS):
        while due < len(batch.times) and batch.times[due] < work[wiring.time_slot + event, lane]:
            for i in range(len(wiring.recorded_slots)):
                batch.records[path, due, i] = batch.lane_latest[lane, i]
            due += 1
        for i in range(len(wiring.recorded_slots)):
            batch.lane_latest[lane, i] = work[wiring.recorded_slots[i] + event, lane]
    batch.lane_time[lane] = due


@numba.njit(nogil=True, no_cfunc_wrapper=True)
def advance(work: Array, words: Integers, wiring: Wiring, batch: Batch, blocks: int) -> bool:
    """Run at most `blocks` blocks, and say whether every path has ended. `words` is `work` seen as integers."""
    lane_path, calls = batch.lane_path, wiring.calls
    for _ in range(blocks):
        busy = False
        for lane in range(LANES):
            path = lane_path[lane]
            if path != FREE and work[wiring.ended_slot, lane] > 0:
                for i in range(len(wiring.state_slots)):
                    batch.results[path, i] = work[wiring.state_slots[i], lane]
                for due in range(batch.lane_time[lane], len(batch.times)):
                    for i in range(len(wiring.recorded_slots)):
                        batch.records[path, due, i] = batch.lane_latest[lane, i]
                path = FREE
            if path == FREE and batch.started[0] < len(batch.seeds):
                path = batch.started[0]
                batch.started[0] += 1
                for i in range(len(wiring.state_slots)):
                    work[wiring.state_slots[i], lane] = wiring.initial[i]
                for i in range(len(wiring.seed_slots)):
                    words[wiring.seed_slots[i], lane] = batch.seeds[path, i]
                for i in range(len(wiring.recorded_slots)):
                    batch.lane_latest[lane, i] = wiring.recorded_initial[i]
                batch.lane_blocks[lane] = batch.lane_time[lane] = 0
            lane_path[lane] = path
            if path != FREE:
                batch.lane_blocks[lane] += 1
                busy = True
        if not busy:
            return True
        for i in range(len(calls)):
            _call(calls[i, 0], calls[i, 1])
        if len(batch.times):
            for lane in range(LANES):
                if lane_path[lane] != FREE:
                    _record(work, wiring, batch, lane)
    return False
