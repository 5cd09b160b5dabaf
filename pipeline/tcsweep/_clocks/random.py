"""Random draws inside traced code."""

from collections.abc import Sequence

from .._machine.elementary import ONE_BITS, saturating_exp
from .._machine.generator import WORD_NAMES, next_bits
from .._machine.stage import state
from .._machine.tables import quantile
from .._trace.value import Value, from_bits, lift, symbol


class Random:
    """A source of independent draws: each call gives a new one for every path."""

    def __init__(self, state: Sequence[Value]) -> None:
        self._state = list(state)

    def uniform(self) -> Value:
        """Uniform on (0, 1), never at either end."""
        bits, self._state = next_bits(self._state)
        return from_bits((bits >> 12) | ONE_BITS) - (1 - 2.0**-53)

    def exponential(self) -> Value:
        """Exponential with mean 1."""
        return quantile("exponential", self.uniform())

    def normal(self) -> Value:
        """Standard normal."""
        return quantile("normal", self.uniform())

    def stable(self, duration: Value | float) -> Value:
        """The rise over `duration` of the subordinator with Laplace exponent s^alpha, by Kanter's formula."""
        alpha = symbol("alpha")
        return saturating_exp((lift(duration).log() - self._log_stable_time(alpha)) * (1 / alpha))

    def _log_stable_time(self, alpha: Value) -> Value:
        """log S^-alpha, for S the subordinator at time 1."""
        return quantile("kanter", self.uniform()) + (1 - alpha) * quantile("log-exponential", self.uniform())


def carried_random() -> Random:
    """The stage's own generator. Put `carry_random(random)` among its outputs, after the last draw."""
    return Random([state(name, "bits") for name in WORD_NAMES])


def carry_random(random: Random) -> dict[str, Value]:
    return {f"state:{name}": word for name, word in zip(WORD_NAMES, random._state, strict=True)}
