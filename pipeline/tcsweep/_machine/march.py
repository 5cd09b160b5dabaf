"""The compiled loop that takes sixteen paths at a time through the same number of steps."""

from typing import Any, NamedTuple

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic
from numpy.typing import NDArray

from .driver import Array, Integers, call, compiled_loop, philox


class Route(NamedTuple):
    """A path is made of stretches, and each stretch of equal blocks of rows. Numbers of rows are slots."""

    calls: Integers  # for each stage: the addresses of its code and of its arguments, and its rows
    phases: Integers  # where the calls that draw a block begin, and then those that step through it
    state_slots: Integers
    initial: Array
    word_slots: Integers  # generator, word
    net_slot: int  # of the row that gets the point's words
    turns: Integers  # pairs of slots that are rotated, in order
    angles: Array  # the cosine and the sine for each
    blocks: Integers  # in each stretch
    rows: int  # in a block
    stretch_slots: Integers  # a row with an entry for each stretch, and the constant that gets it
    fills: Integers  # a row with an entry for each 2^shift steps, and the block's row that gets them
    shift: int
    sums: Integers  # a slot, and the first of two whose sum it gets
    recorded: Integers  # at each stretch's end: a slot, and 1 if it is a row with an entry for each stretch


class Points(NamedTuple):
    first: int
    words: NDArray[np.uint64]  # of that point; each next one's take their place
    directions: NDArray[np.uint64]  # digit, word
    keys: NDArray[np.uint64]  # generator, word
    own_slots: Integers
    own: Array  # slot, path
    records: Array  # slot, stretch, path


def _mixing(lanes: int) -> Any:
    """Numba would not vectorise a loop over lanes, since it cannot tell that two slots do not overlap."""

    @intrinsic
    def mix(typing_context: Any, work: Any, slots: Any, weights: Any) -> Any:
        """For slots (a, b, c, d) and weights (p, q, r, s): c = p a + q b, and d = r a + s b."""

        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            vector = ir.VectorType(ir.DoubleType(), lanes)
            first = builder.bitcast(context.make_array(work)(context, builder, args[0]).data, vector.as_pointer())
            places = [builder.gep(first, [builder.extract_value(args[1], i)]) for i in range(len(slots))]
            a, b = (builder.load(place, align=8) for place in places[:2])
            everywhere = ir.Constant(ir.VectorType(ir.IntType(32), lanes), None)
            p = (builder.extract_value(args[2], i) for i in range(len(weights)))
            p = (builder.insert_element(ir.Constant(vector, None), one, ir.IntType(32)(0)) for one in p)
            p = (builder.shuffle_vector(one, one, everywhere) for one in p)
            for place in places[2:]:
                builder.store(builder.fadd(builder.fmul(next(p), a), builder.fmul(next(p), b)), place, align=8)
            return context.get_dummy_value()

        return numba.void(work, slots, weights), generate

    return mix


_LANES = 16  # as in stage.py, which the cache does not watch
_mix = _mixing(_LANES)


@compiled_loop
def march(work: Array, words: NDArray[np.uint64], route: Route, points: Points) -> None:
    """Run as many points as the records have room for. `words` is `work` seen as integers."""
    calls, phases, state_slots, initial, word_slots, net_slot, turns, angles = route[:8]
    blocks, rows, stretch_slots, fills, shift, sums, recorded = route[8:]
    first, own_words, directions, keys, own_slots, own, records = points
    in_the_row = words[net_slot:].reshape(-1)
    for point in range(records.shape[2] // _LANES):
        path, number = _LANES * point, first + point
        for i in range(len(state_slots)):
            work[state_slots[i]] = initial[i]
        for i in range(len(own_slots)):
            for lane in range(_LANES):
                work[own_slots[i], lane] = own[i, path + lane]
        for i in range(len(keys)):
            for lane in range(_LANES):
                block = philox(_LANES * number + lane, keys[i, 0], keys[i, 1])
                for j in range(4):
                    words[word_slots[i, j], lane] = block[j]
        digit = 0
        while number >> digit & 1:
            digit += 1
        direction = directions[digit]
        for i in range(len(own_words)):
            in_the_row[i] = own_words[i]
            own_words[i] ^= direction[i]
        for i in range(phases[0]):
            call(calls[i, 0], calls[i, 1], calls[i, 2])
        for i in range(len(turns)):
            a, b, cosine, sine = turns[i, 0], turns[i, 1], angles[i, 0], angles[i, 1]
            _mix(work, (a, b, a, b), (cosine, sine, sine, -cosine))
        step = 0
        for stretch in range(len(blocks)):
            length = stretch_slots[0] + stretch
            _mix(work, (length, length, stretch_slots[1]), (0.5 / blocks[stretch], 0.5 / blocks[stretch]))
            for _ in range(blocks[stretch]):
                for i in range(len(fills)):
                    for row in range(rows):
                        a = fills[i, 0] + (step + row >> shift)
                        _mix(work, (a, a, fills[i, 1] + row), (0.5, 0.5))
                step += rows
                for i in range(phases[0], phases[1]):
                    call(calls[i, 0], calls[i, 1], calls[i, 2])
                for i in range(len(sums)):
                    _mix(work, (sums[i, 1], sums[i, 1] + 1, sums[i, 0]), (1.0, 1.0))
                for i in range(phases[1], len(calls)):
                    call(calls[i, 0], calls[i, 1], calls[i, 2])
            for i in range(len(recorded)):
                slot = recorded[i, 0] + recorded[i, 1] * stretch
                for lane in range(_LANES):
                    records[i, stretch, path + lane] = work[slot, lane]
