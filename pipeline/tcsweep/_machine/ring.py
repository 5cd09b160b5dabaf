"""A queue of pairs for each lane, in memory that a run lends to its stage."""

from __future__ import annotations

from typing import NamedTuple

from .._trace.program import repeat
from .._trace.value import Value, lift, symbol, to_bits, where
from .stage import state

PAIR_BYTES = 16
_STATES = ("taken", "free", "overflowed")


class Ring(NamedTuple):
    """Places count pairs, and never leave the capacity. One is kept free, so a write to it harms nothing."""

    prefix: str  # of its states, and of the constants `memory` and `capacity`
    taken: Value  # the place of the oldest pair
    free: Value
    overflowed: Value

    @classmethod
    def carried(cls, prefix: str) -> Ring:
        return cls(prefix, *(state(prefix + name) for name in _STATES))

    @property
    def outputs(self) -> dict[str, Value]:
        return {f"state:{self.prefix}{name}": getattr(self, name) for name in _STATES}

    def _wrapped(self, place: Value) -> Value:
        capacity = symbol(f"{self.prefix}capacity")
        return where(place < 0, place + capacity, where(place < capacity, place, place - capacity))

    def _address(self, place: Value, which: int) -> Value:
        """`memory` is the lane's own. Addresses are below 2^52, so a float holds them."""
        return to_bits(symbol(f"{self.prefix}memory") + PAIR_BYTES * place + (8 * which + 2.0**52)) & (2**52 - 1)

    @property
    def size(self) -> Value:
        return self._wrapped(self.free - self.taken)

    def with_pair(self, is_added: Value, *pair: Value) -> Ring:
        def write(now: list[Value]) -> tuple[list[Value], Value]:
            (place,) = now
            for which, value in enumerate(pair):
                place = Value("store", (self._address(now[0], which), value, place))  # gives its last argument
            return [self._wrapped(place + 1)], lift(True, "flag")

        (free,), _ = repeat(write, [self.free], where(is_added, 1.0, 0.0))
        return self._replace(free=free, overflowed=where(is_added & (free == self.taken), 1.0, self.overflowed))

    def pair(self, number: Value | int) -> list[Value]:
        """From 0 for the oldest, and at most `size`; -1 is the last that was taken out.

        `free` is an argument only so that the writes come first.
        """
        place = self._wrapped(self.taken + number)
        return [Value("load", (self._address(place, which), self.free)) for which in range(2)]

    def without(self, count: Value) -> Ring:
        return self._replace(taken=self._wrapped(self.taken + count))
