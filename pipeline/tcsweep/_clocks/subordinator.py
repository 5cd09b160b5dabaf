"""How a subordinator is declared, and the built-in ones."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from .._errors import SweepError
from .._machine.generator import WORD_NAMES
from .._trace.options import keyword_defaults, option_symbols
from .._trace.program import Program
from .._trace.value import Value, lift, symbol
from .random import Random


@dataclass(frozen=True, eq=False)
class Subordinator:
    increment: Callable[..., Any]
    laplace_exponent: Callable[..., float]
    index: Callable[[float], float] | None
    longest_step: Callable[..., float] | None
    version: str

    @property
    def options(self) -> dict[str, Any]:
        return keyword_defaults(self.increment)

    def trace(self) -> Program:
        """The increment, whether it is accepted, and the generator's state afterwards."""
        random = Random([symbol(name, "bits") for name in WORD_NAMES])
        drawn = self.increment(random, symbol("delta"), symbol("alpha"), **option_symbols(self.increment))
        jump, accepted = drawn if isinstance(drawn, tuple) else (drawn, True)
        if lift(jump).kind != "real" or lift(accepted, "flag").kind != "flag":
            raise SweepError("a subordinator must return an increment, or an increment and a comparison")
        return Program.of([jump, lift(accepted, "flag"), *random._state])


def subordinator(
    *,
    laplace_exponent: Callable[..., float],
    index: Callable[[float], float] | None = None,
    longest_step: Callable[..., float] | None = None,
    version: int = 1,
) -> Callable[[Callable[..., Any]], Subordinator]:
    """Declare a function `(random, delta, alpha, *, option=default, ...)` that draws D's rise over delta.

    It may return `(increment, accepted)`; an increment that is not accepted is drawn again.

    Args:
        laplace_exponent: `(s, alpha, **options) -> psi(s)`, on plain numbers. It sets the lattice's spacing and
            the estimate of the time.
        index: `alpha -> beta`, where psi(s) grows as s^beta. It scales `rate_theory`, which is NaN without it.
        longest_step: `(alpha, **options) -> delta`, beyond which too few draws would be accepted.
        version: recorded with the results, and part of a cell's identity.
    """
    return lambda increment: Subordinator(increment, laplace_exponent, index, longest_step, str(version))


@subordinator(laplace_exponent=lambda s, alpha: s**alpha, index=lambda alpha: alpha)
def stable(random: Random, delta: Value, alpha: Value) -> Value:
    """The alpha-stable subordinator: psi(s) = s^alpha."""
    return random.stable(delta)


def _tempered_exponent(s: float, alpha: float, tempering: float) -> float:
    if tempering <= 0:
        raise SweepError(f"tempering must be positive, not {tempering:g}; the stable clock has none")
    return float(tempering**alpha * math.expm1(alpha * math.log1p(s / tempering)))


@subordinator(
    laplace_exponent=_tempered_exponent,
    index=lambda alpha: alpha,
    longest_step=lambda alpha, tempering: 2 * tempering**-alpha,
)
def tempered(random: Random, delta: Value, alpha: Value, *, tempering: Any = 1.0) -> tuple[Value, Value]:
    """Tempered stable: psi(s) = (s + tempering)^alpha - tempering^alpha."""
    jump = random.stable(delta)
    return jump, random.exponential() > tempering * jump


SUBORDINATORS = {"stable": stable, "tempered": tempered}
