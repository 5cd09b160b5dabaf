"""Gaussian elimination as compiled loops, whose length does not depend on the number of equations.

It takes the steps of `_trace/linear.py` in the same order, on a system for each lane.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from numba.core import cgutils

from .._trace.linear import SMALL_PIVOT
from .codegen import Emitter, constant
from .function import WORD, Function, Place


def solve(function: Function, first: Place, size: int) -> Any:
    """The augmented matrix is stored by rows from `first` on. Leaves the solution in its last column.

    Returns the determinant.
    """
    builder, emitter, last = function.builder, Emitter(function), WORD(size)
    matrix = builder.gep(function.address(first.name), [WORD(first.slot)])
    determinant = cgutils.alloca_once_value(builder, constant(1.0))

    def entry(row: Any, column: Any) -> Any:
        return builder.gep(matrix, [builder.add(builder.mul(row, WORD(size + 1)), column)])

    def get(row: Any, column: Any) -> Any:
        return builder.load(entry(row, column), align=8)

    def put(row: Any, column: Any, value: Any) -> None:
        builder.store(value, entry(row, column), align=8)

    def magnitude(row: Any, column: Any) -> Any:
        return emitter.intrinsic("fabs", get(row, column))

    @contextmanager
    def each(start: Any, stop: int | Any) -> Iterator[Any]:
        with cgutils.for_range(builder, WORD(stop) if isinstance(stop, int) else stop, start) as loop:
            yield loop.index

    with each(WORD(0), size) as i:
        after_i = builder.add(i, WORD(1))
        is_small = builder.fcmp_ordered("<", magnitude(i, i), constant(SMALL_PIVOT))
        with builder.if_then(emitter.in_any_lane(is_small), likely=False), each(after_i, size) as k:
            swap = builder.and_(is_small, builder.fcmp_ordered(">", magnitude(k, i), magnitude(i, i)))
            with each(i, size + 1) as j:
                upper, lower = get(i, j), get(k, j)
                put(i, j, builder.select(swap, lower, upper))
                put(k, j, builder.select(swap, upper, lower))
            so_far = builder.load(determinant)
            builder.store(builder.select(swap, builder.fneg(so_far), so_far), determinant)
        builder.store(builder.fmul(builder.load(determinant), get(i, i)), determinant)
        reciprocal = builder.fdiv(constant(1.0), get(i, i))
        with each(after_i, size + 1) as j:
            put(i, j, builder.fmul(get(i, j), reciprocal))
        with each(after_i, size) as k:
            factor = get(k, i)
            is_nonzero = builder.fcmp_unordered("!=", factor, constant(0.0))
            with builder.if_then(emitter.in_any_lane(is_nonzero)), each(after_i, size + 1) as j:
                updated = builder.fsub(get(k, j), builder.fmul(factor, get(i, j)))
                put(k, j, builder.select(is_nonzero, updated, get(k, j)))  # no path may depend on its neighbours
    with each(WORD(0), size) as from_the_end:
        i = builder.sub(WORD(size - 1), from_the_end)
        known = get(i, last)
        with each(WORD(0), i) as k:
            put(k, last, builder.fsub(get(k, last), builder.fmul(get(k, i), known)))
    return builder.load(determinant)
