"""A delay line: a value's changes, each held back in a ring until it is due."""

from __future__ import annotations

import math
from typing import NamedTuple

from .._machine.ring import Ring
from .._machine.stage import state
from .._trace.program import repeat
from .._trace.value import Value, lift, where


class Line(NamedTuple):
    ring: Ring
    value: Value  # as it comes out
    due: Value  # this and the next are of the oldest change that is still held back
    upcoming: Value
    latest: Value  # as it last went in
    begun: Value

    @classmethod
    def carried(cls, prefix: str = "") -> Line:
        return cls(Ring.carried(prefix), *(state(prefix + name) for name in cls._fields[1:]))

    @property
    def outputs(self) -> dict[str, Value]:
        own = {f"state:{self.ring.prefix}{name}": getattr(self, name) for name in self._fields[1:]}
        return own | self.ring.outputs

    @property
    def holds_back(self) -> Value:
        is_any: Value = self.ring.taken != self.ring.free
        return is_any

    def fed(self, condition: Value, due: Value, now: Value) -> Line:
        changes = condition & ((self.begun == 0) | (now != self.latest))
        return self._replace(
            ring=self.ring.with_pair(changes, due, now),
            due=where(self.holds_back, self.due, due),
            upcoming=where(self.holds_back, self.upcoming, now),
            latest=where(changes, now, self.latest),
            begun=where(changes, 1.0, self.begun),
        )

    def at(self, condition: Value, t: Value) -> Line:
        """A long rest makes many changes due at once, and the other lanes wait. So the search doubles its strides."""

        def search(now: list[Value]) -> tuple[list[Value], Value]:
            ring, stride = self.ring._replace(taken=now[0]), now[1]
            is_within = stride <= ring.size
            passes = is_within & (ring.pair(where(is_within, stride - 1, 0.0))[0] <= t)
            onward = ring.without(where(passes, stride, 0.0)).taken
            return [onward, stride * where(passes, 2.0, 0.5)], ~passes & (stride == 1)

        def take(now: list[Value]) -> tuple[list[Value], Value]:
            ring = self.ring._replace(taken=now[0]).without(lift(1))
            (taken, _), _ = repeat(search, [ring.taken, 1.0], math.inf)
            ring = ring._replace(taken=taken)
            return [taken, ring.pair(-1)[1], *ring.pair(0)], lift(True, "flag")

        start, is_due = [self.ring.taken, self.value, self.due, self.upcoming], self.holds_back & (self.due <= t)
        (taken, value, due, upcoming), _ = repeat(take, start, where(condition & is_due, 1.0, 0.0))
        return self._replace(ring=self.ring._replace(taken=taken), value=value, due=due, upcoming=upcoming)
