"""A queue of pairs for each lane, in memory that a run lends to its stage."""

from __future__ import annotations

from typing import NamedTuple

from .._trace.program import repeat
from .._trace.value import Value, lift, symbol, to_bits, where
from .stage import state

PAIR_BYTES = 16


def _following(place: Value) -> Value:
    return where(place + 1 < symbol("capacity"), place + 1, 0.0)


def _address(place: Value, which: int) -> Value:
    """`memory` is the lane's own. Addresses are below 2^52, so a float holds them."""
    return to_bits(symbol("memory") + PAIR_BYTES * place + (8 * which + 2.0**52)) & (2**52 - 1)


class Ring(NamedTuple):
    """Places count pairs, and never leave the capacity. One is kept free, so a write to it harms nothing."""

    taken: Value  # the place of the oldest pair
    free: Value
    overflowed: Value

    @classmethod
    def carried(cls) -> Ring:
        return cls(*map(state, cls._fields))

    @property
    def outputs(self) -> dict[str, Value]:
        return {f"state:{name}": value for name, value in self._asdict().items()}

    @property
    def is_empty(self) -> Value:
        return self.taken == self.free

    def with_pair(self, is_added: Value, *pair: Value) -> Ring:
        def write(now: list[Value]) -> tuple[list[Value], Value]:
            (place,) = now
            for which, value in enumerate(pair):
                place = Value("store", (_address(now[0], which), value, place))  # gives its last argument
            return [_following(place)], lift(True, "flag")

        (free,), _ = repeat(write, [self.free], where(is_added, 1.0, 0.0))
        return Ring(self.taken, free, where(is_added & (free == self.taken), 1.0, self.overflowed))

    @property
    def oldest(self) -> list[Value]:
        """`free` is an argument only so that the writes come first."""
        return [Value("load", (_address(self.taken, which), self.free)) for which in range(2)]

    @property
    def without_oldest(self) -> Ring:
        return self._replace(taken=_following(self.taken))
