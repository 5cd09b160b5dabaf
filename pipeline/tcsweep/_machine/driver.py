"""The compiled loop that runs stages block by block, and hands each free lane the next path.

It works on one array, the workspace, which has a column for each lane. A row of that array is called a *slot*. A state
or a constant takes one slot, and a stage's row takes consecutive ones, one for each event of a block.

The loop is cached on disk, and Numba's cache watches only the file that defines it. So compiled code must take nothing
from another module, but for `LANES`. A loop elsewhere may take from this one, if it is declared with `compiled_loop`.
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
from .stage import LANES
from .tables import Array

Integers = NDArray[np.int64]
Words = NDArray[np.uint64]
FREE = -1  # A lane with no path has this in place of a path's index.


class Starts(NamedTuple):
    """What the paths of one run start with.

    Attributes:
        state_slots: The slots of all the states, other than those of the random generators.
        initial: The first value of each of those.
        own_slots: The slots that start with a value of each path's own instead.
        own: Those values, by slot and path.
        word_slots: The slots of each generator's state, by generator and word.
        keys: The key from which Philox seeds each generator, by generator and word.
        first_path: The number of the run's first path among all that have these keys.
    """

    state_slots: Integers
    initial: Array
    own_slots: Integers
    own: Array
    word_slots: Integers
    keys: Words
    first_path: int


class Batch(NamedTuple):
    """The stages through which `advance` runs the paths, and where it keeps its results.

    Attributes:
        calls: For each stage, the address of its code and that of its arguments.
        rows: The number of events in a block.
        ended_slots: Two states, of which either is positive once a path is over.
        most_blocks: The number of blocks after which a path is taken never to end.
        results: The states at the end, by state and path.
        lane_path: The index of each lane's path, or `FREE`.
        lane_blocks: The number of blocks that each lane's path has begun.
    """

    calls: Integers
    rows: int
    ended_slots: tuple[int, int]
    most_blocks: float
    results: Array
    lane_path: Integers
    lane_blocks: Integers


class Recording(NamedTuple):
    """The rows whose values are to be kept at some output times.

    Attributes:
        times: The output times, in increasing order.
        time_slot: The first slot of the row that has each event's time.
        slots: The first slot of each row that is recorded.
        initial: The values before the first event, by row and path.
        records: The values that are kept, by path, time and row.
        lane_due: The index of each lane's next output time.
        lane_latest: The values at the end of the previous block, by lane and row.
    """

    times: Array
    time_slot: int
    slots: Integers
    initial: Array
    records: Array
    lane_due: Integers
    lane_latest: Array


class _ForgivingCache(FunctionCache):
    """Numba's cache on disk, changed so that it also watches this file, and survives a kill or a full disk.

    A spoilt file counts as a miss. Numba's own cache would raise an error on every run.
    """

    def _index_key(self, *args: Any) -> Any:
        return super()._index_key(*args), zlib.crc32(Path(__file__).read_bytes()), LANES

    def load_overload(self, *args: Any) -> Any:
        try:
            # Numba's own method first takes 0.2 s to register all that it can compile. These loops need none of it.
            return self._load_overload(*args)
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
    with suppress(RuntimeError):  # Numba raises this if there is nowhere to write a cache.
        loop._cache = _ForgivingCache(function)
    return loop


_entries: dict[tuple[Any, ...], Any] = {}


def enter(loop: Any, *arguments: Any) -> Any:
    """Call a `compiled_loop`, which is compiled on the first call with arguments of these Python types.

    A plain call would work out the types within the tuples each time, which takes as long as a hundred short paths.
    """
    checkpoint()
    key = loop, *map(type, arguments)
    if key not in _entries:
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
    """Give the upper 64 bits of the product of two words."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        wide = ir.IntType(128)
        product = builder.mul(*(builder.zext(arg, wide) for arg in args))
        return builder.trunc(builder.lshr(product, wide(64)), ir.IntType(64))

    return numba.uint64(numba.uint64, numba.uint64), generate


@numba.njit(nogil=True, inline="always")
def philox(count: int, first_key: np.uint64, second_key: np.uint64) -> tuple[Any, Any, Any, Any]:
    """Give the four words that NumPy's Philox4x64 generator gives first from this counter and key.

    Calling NumPy's generator, and copying its words here, would cost more than a short path.
    """
    a, b, c, d = np.uint64(count + 1), np.uint64(0), np.uint64(0), np.uint64(0)
    left, right = np.uint64(0xD2E7470EE14C6C93), np.uint64(0xCA5A826395121157)
    for _ in range(10):
        a, b, c, d = _high_word(right, c) ^ b ^ first_key, right * c, _high_word(left, a) ^ d ^ second_key, left * a
        first_key, second_key = first_key + np.uint64(0x9E3779B97F4A7C15), second_key + np.uint64(0xBB67AE8584CAA73B)
    return a, b, c, d


@numba.njit(nogil=True, inline="always")
def start_paths(work: Array, words: Words, starts: Starts, path: int, first_lane: int, lanes: int) -> None:
    """Start consecutive paths, from the one with this index, in consecutive lanes: set their states and seed them."""
    state_slots, initial, own_slots, own, word_slots, keys, first_path = starts
    for i in range(len(state_slots)):
        slot, value = work[state_slots[i]], initial[i]
        for k in range(lanes):
            slot[first_lane + k] = value
    for i in range(len(own_slots)):
        for k in range(lanes):
            work[own_slots[i], first_lane + k] = own[i, path + k]
    for i in range(len(keys)):
        for k in range(lanes):
            block = philox(first_path + path + k, keys[i, 0], keys[i, 1])
            for j in range(len(block)):
                words[word_slots[i, j], first_lane + k] = block[j]


@numba.njit(nogil=True, _nrt=False)
def _record(
    work: Array, recording: Recording, rows: int, lane: int, path: int, is_first_block: bool, has_ended: bool
) -> None:
    """Record one lane's values at the output times that its latest block has passed.

    An output time takes the values from before the first event that lies beyond it. Once the path has ended, all the
    remaining times take its last values.
    """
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
def advance(work: Array, words: Words, starts: Starts, batch: Batch, recording: Recording | None) -> bool:
    """Run all the paths, and return True, or stop and return False at one that takes too many blocks.

    Before each block, a lane whose path has ended stores its results and takes the next path. `words` is the workspace
    `work`, seen as integers.
    """
    calls, rows, (ended_slot, stopped_slot), most_blocks, results, lane_path, lane_blocks = batch
    state_slots, started = starts.state_slots, 0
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
                start_paths(work, words, starts, path, lane, 1)
                lane_blocks[lane] = 0
            lane_path[lane] = path
            if path != FREE:
                if lane_blocks[lane] > most_blocks:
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
    """Call one compiled stage, by the addresses of its code and of its arguments."""
    call(code, arguments, rows)
