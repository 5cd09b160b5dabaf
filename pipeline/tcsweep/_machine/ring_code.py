"""A delay line's code. It goes lane by lane, since as a rule few lanes have work, and those have unequal amounts."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from llvmlite import ir
from numba.core import cgutils

from .ring import HEADER, OVERFLOWED, PAIR
from .stage import LANES

_DOUBLE, _WORD = ir.DoubleType(), ir.IntType(64)
_LEAST_SHARE = 1e-4  # of a ramp, so that rounding never starts one


@contextmanager
def _as_long_as(builder: Any, holds: Callable[[], Any]) -> Iterator[None]:
    test, body, after = (builder.append_basic_block(name) for name in ("test", "body", "after"))
    builder.branch(test)
    builder.position_at_end(test)
    builder.cbranch(holds(), body, after)
    builder.position_at_end(body)
    yield
    builder.branch(test)
    builder.position_at_end(after)


class _Ring:
    """One lane's. `taken` points to the oldest pair, a due time and a value, and `free` beyond the newest."""

    def __init__(self, builder: Any, memory: Any) -> None:
        self.builder = builder
        start = builder.inttoptr(builder.fptosi(memory, _WORD), _DOUBLE.as_pointer())  # addresses are below 2^52
        *places, self.latest, self.value, self.status, self.first = (self._at(start, i) for i in range(HEADER + 1))
        self.taken, self.free, self.end = (builder.bitcast(one, start.type.as_pointer()) for one in places)

    def _at(self, place: Any, offset: Any) -> Any:
        return self.builder.gep(place, [_WORD(offset) if isinstance(offset, int) else offset])

    def _after(self, place: Any, end: Any) -> Any:
        onward = self._at(place, PAIR)
        return self.builder.select(self.builder.icmp_unsigned("<", onward, end), onward, self.first)

    def begin(self, value: Any, capacity: Any) -> None:
        builder = self.builder
        end = self._at(self.first, builder.mul(builder.fptosi(capacity, _WORD), _WORD(PAIR)))
        header = self.taken, self.free, self.end, self.latest, self.value, self.status
        for start, target in zip((self.first, self.first, end, value, value, _DOUBLE(1)), header, strict=True):
            builder.store(start, target)

    def exchange(self, now: Any, due: Any, t: Any, ramp: Any) -> Any:
        """The header is worked on in copies, which can stay in registers."""
        builder, header = self.builder, (self.taken, self.free, self.value)
        taken, free, value = copies = [cgutils.alloca_once_value(builder, builder.load(one)) for one in header]
        end, slack = builder.load(self.end), builder.fmul(ramp, _DOUBLE(_LEAST_SHARE))
        with builder.if_then(builder.fcmp_unordered("!=", now, builder.load(self.latest))):
            place = builder.load(free)
            for entry, target in ((due, place), (now, self._at(place, 1)), (now, self.latest)):
                builder.store(entry, target)
            builder.store(place := self._after(place, end), free)
            with builder.if_then(builder.icmp_unsigned("==", place, builder.load(taken)), likely=False):
                builder.store(_DOUBLE(OVERFLOWED), self.status)
        builder.store(_DOUBLE(math.nan), builder.load(free))  # so no search goes beyond the newest

        def comes_by(time: Any) -> Any:
            return builder.fcmp_ordered("<=", builder.load(builder.load(taken)), time)

        with _as_long_as(builder, lambda: comes_by(builder.fadd(t, slack))):
            builder.store(builder.load(self._at(builder.load(taken), 1)), value)
            builder.store(self._after(builder.load(taken), end), taken)
        for copy, target in zip(copies, header, strict=True):
            builder.store(builder.load(copy), target)
        with builder.if_then(comes_by(builder.fadd(t, builder.fsub(ramp, slack)))):
            due, upcoming = (builder.load(self._at(builder.load(taken), i)) for i in range(PAIR))
            left = builder.fmul(builder.fdiv(builder.fsub(due, t), ramp), builder.fsub(builder.load(value), upcoming))
            builder.store(builder.fadd(upcoming, left), value)
        return builder.load(value)


def exchange(builder: Any, flags: Any, *vectors: Sequence[Any]) -> list[Any]:
    """Doing it twice changes nothing, as a step that falls back from a shortcut needs."""
    left = cgutils.alloca_once_value(builder, builder.zext(builder.bitcast(flags, ir.IntType(LANES)), _WORD))
    slots = [cgutils.alloca_once_value(builder, one) for one in vectors]
    with _as_long_as(builder, lambda: builder.icmp_unsigned("!=", builder.load(left), _WORD(0))):
        mask = builder.load(left)
        builder.store(builder.and_(mask, builder.sub(mask, _WORD(1))), left)
        lane = builder.cttz(mask, ir.IntType(1)(1))
        entries = [builder.gep(builder.bitcast(slot, _DOUBLE.as_pointer()), [lane]) for slot in slots]
        held, status, memory, capacity, now, due, t, ramp = map(builder.load, entries)
        ring = _Ring(builder, memory)
        with builder.if_then(builder.fcmp_ordered("==", status, _DOUBLE(0)), likely=False):
            ring.begin(held, capacity)
        builder.store(ring.exchange(now, due, t, ramp), entries[0])
        builder.store(builder.load(ring.status), entries[1])
    return [builder.load(slot) for slot in slots[:2]]
