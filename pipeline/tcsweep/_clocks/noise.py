"""The noise that the clock drives."""

from functools import cache

from .._machine.stage import Stage, row, stage, state
from .random import carried_random, carry_random


@cache
def brownian() -> Stage:
    """One component of B(E). `spread` is the root of the rise."""
    random = carried_random()
    increment = row("spread") * random.normal()
    total = state("B") + increment
    return stage({"row:dB": increment, "row:B": total, "state:B": total, **carry_random(random)})
