"""The compiled loop that runs stages block by block, and hands each free lane the next path.

It is cached on disk, and Numba's cache watches this file alone: compiled code must take nothing from another module.
A loop elsewhere may take from this one, if it is declared with `compiled_loop`.
"""

import zlib
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numba
import numpy as np
from llvmlite import ir
from numba.core.caching import FunctionCache
from numba.extending import intrinsic
from numpy.typing import NDArray

from .._waiting import checkpoint, sheltered

Integers = NDArray[np.int64]
Array = NDArray[np.float64]
FREE = -1


class Wiring(NamedTuple):
    """Slots are rows of the workspace, which has one column per lane."""

    calls: Integers  # for each stage, the addresses of its code and of its arguments
    state_slots: Integers
    initial: Array  # the value of each of those slots when a path starts
    word_slots: Integers  # generator, word
    ended_slots: tuple[int, int]  # a path is over once either is positive
    rows: int  # in a block


class Batch(NamedTuple):
    """The paths to run, and which of them each lane has."""

    keys: NDArray[np.uint64]  # generator, word
    first_path: int
    own_slots: Integers
    own: Array  # slot, path: what each path starts with in place of `initial`
    results: Array  # state slot, path
    lane_path: Integers
    lane_blocks: Integers


class Recording(NamedTuple):
    times: Array
    time_slot: int
    slots: Integers
    initial: Array  # slot, path: before the first event
    records: Array  # path, time, slot
    lane_due: Integers  # the next of `times`
    lane_latest: Array  # lane, slot


class _ForgivingCache(FunctionCache):
    """A file that a kill or a full disk has spoilt is a miss. Numba's own cache would raise on every run."""

    def _index_key(self, *args: Any) -> Any:
        return super()._index_key(*args), zlib.crc32(Path(__file__).read_bytes())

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


def compiled_loop(function: Any) -> Any:
    """Declare a loop that calls stages. It is the same for every model, so it is kept on disk.

    It counts no references to its arrays, since Numba would never release them after an exception.
    """
    loop = numba.njit(nogil=True, no_cfunc_wrapper=True, _nrt=False)(function)
    with suppress(RuntimeError):  # nowhere to write a cache
        loop._cache = _ForgivingCache(function)
    return loop


_entries: dict[tuple[Any, ...], Any] = {}


def enter(loop: Any, *arguments: Any) -> Any:
    """Call it. Numba would work out the types of the tuples each time, which takes as long as a hundred short paths."""
    checkpoint()
    if (key := (loop, *map(type, arguments))) not in _entries:
        _entries[key] = sheltered(lambda: loop.compile(tuple(map(numba.typeof, arguments))))
    return _entries[key](*arguments)


@intrinsic
def call(typing_context: Any, code: Any, arguments: Any, rows: Any) -> Any:
    """Call a compiled stage. If a checkpoint within it has raised an exception, that ends the calling loop too."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        words, status = ir.IntType(64).as_pointer(), ir.IntType(32)
        stage = builder.inttoptr(args[0], ir.FunctionType(status, [words, ir.IntType(64)]).as_pointer())
        returned = builder.call(stage, [builder.inttoptr(args[1], words), args[2]])
        with builder.if_then(builder.icmp_unsigned("!=", returned, status(0)), likely=False):
            context.call_conv.return_exc(builder)
        return context.get_dummy_value()

    return numba.void(numba.int64, numba.int64, numba.int64), generate


@intrinsic
def _high_word(typing_context: Any, a: Any, b: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        wide = ir.IntType(128)
        product = builder.mul(*(builder.zext(arg, wide) for arg in args))
        return builder.trunc(builder.lshr(product, wide(64)), ir.IntType(64))

    return numba.uint64(numba.uint64, numba.uint64), generate


@numba.njit(nogil=True, inline="always")
def philox(count: int, first_key: np.uint64, second_key: np.uint64) -> tuple[Any, Any, Any, Any]:
    """A block of NumPy's Philox4x64. Calling NumPy's, and copying its words here, would cost more than a short path."""
    a, b, c, d = np.uint64(count + 1), np.uint64(0), np.uint64(0), np.uint64(0)
    left, right = np.uint64(0xD2E7470EE14C6C93), np.uint64(0xCA5A826395121157)
    for _ in range(10):
        a, b, c, d = _high_word(right, c) ^ b ^ first_key, right * c, _high_word(left, a) ^ d ^ second_key, left * a
        first_key, second_key = first_key + np.uint64(0x9E3779B97F4A7C15), second_key + np.uint64(0xBB67AE8584CAA73B)
    return a, b, c, d


@numba.njit(nogil=True, _nrt=False)
def _record(
    work: Array, recording: Recording, rows: int, lane: int, path: int, is_first_block: bool, has_ended: bool
) -> None:
    """An output time takes the values from before the first event that lies beyond it."""
    times, latest = recording.times, recording.lane_latest[lane]
    due = 0 if is_first_block else recording.lane_due[lane]
    if is_first_block:
        for i in range(len(latest)):
            latest[i] = recording.initial[i, path]
    # Most blocks hold no output time, and then only their last event counts.
    is_quiet = not has_ended and (due == len(times) or times[due] >= work[recording.time_slot + rows - 1, lane])
    for event in range(rows if is_quiet else 0, rows + 1 if has_ended else rows):
        while due < len(times) and (event == rows or times[due] < work[recording.time_slot + event, lane]):
            for i in range(len(latest)):
                recording.records[path, due, i] = work[recording.slots[i] + event - 1, lane] if event else latest[i]
            due += 1
    for i in range(len(latest)):
        latest[i] = work[recording.slots[i] + rows - 1, lane]
    recording.lane_due[lane] = due


@compiled_loop
def advance(
    work: Array, words: NDArray[np.uint64], wiring: Wiring, batch: Batch, recording: Recording | None, most: float
) -> bool:
    """Run the paths. Returns False if one has not ended in `most` blocks. `words` is `work` seen as integers."""
    calls, state_slots, initial, word_slots, (ended_slot, stopped_slot), rows = wiring
    keys, first_path, own_slots, own, results, lane_path, lane_blocks = batch
    started = 0
    while True:
        busy = False
        for lane in range(len(lane_path)):
            path = lane_path[lane]
            if path != FREE and work[ended_slot, lane] + work[stopped_slot, lane] > 0:
                for i in range(len(state_slots)):
                    results[i, path] = work[state_slots[i], lane]
                path = FREE
            if path == FREE and started < results.shape[1]:
                path = started
                started += 1
                for i in range(len(state_slots)):
                    work[state_slots[i], lane] = initial[i]
                for i in range(len(own_slots)):
                    work[own_slots[i], lane] = own[i, path]
                for i in range(len(keys)):
                    block = philox(first_path + path, keys[i, 0], keys[i, 1])
                    for j in range(4):
                        words[word_slots[i, j], lane] = block[j]
                lane_blocks[lane] = 0
            lane_path[lane] = path
            if path != FREE:
                if lane_blocks[lane] > most:
                    return False
                lane_blocks[lane] += 1
                busy = True
        if not busy:
            return True
        for i in range(len(calls)):
            call(calls[i, 0], calls[i, 1], rows)
        if recording is not None:
            for lane in range(len(lane_path)):
                if lane_path[lane] != FREE:
                    has_ended = work[ended_slot, lane] + work[stopped_slot, lane] > 0
                    _record(work, recording, rows, lane, lane_path[lane], lane_blocks[lane] == 1, has_ended)


@compiled_loop
def call_once(code: int, arguments: int, rows: int) -> None:
    call(code, arguments, rows)
