"""A delay line: each lane holds a value's changes back until they are due, in a ring that a run lends to its stage."""

from typing import NamedTuple

from .._trace.value import Value, symbol
from .stage import state

HEADER, PAIR = 6, 2  # numbers at the start of a lane's memory, and then for each change
OVERFLOWED = 2  # a `status`. It is 0 before the path's first exchange, and then 1.


class Exchange(NamedTuple):
    """What goes in, and when something comes out."""

    now: Value
    due: Value
    t: Value
    ramp: Value  # the time before it is due over which a change comes in gradually, or 0


def exchanged(prefix: str, condition: Value, held: Value, exchange: Exchange) -> tuple[Value, dict[str, Value]]:
    """What comes out, or `held` where the condition fails; and the stage's outputs. A line starts full of `held`.

    `prefix` is that of the states `value` and `status`, and of the constants `memory` and `capacity`.
    """
    lent = symbol(f"{prefix}memory"), symbol(f"{prefix}capacity")
    found = Value("exchange", (condition, held, state(f"{prefix}status"), *lent, *exchange))
    value, status = (Value("item", (found,), i) for i in range(2))
    return value, {f"state:{prefix}value": value, f"state:{prefix}status": status}
