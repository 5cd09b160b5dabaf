"""Random draws inside traced code, from Blackman and Vigna's xoshiro256++, one generator per path."""

from collections.abc import Sequence

from .._trace.value import Value, from_bits, lift, symbol
from .elementary import ONE_BITS, saturating_exp
from .tables import quantile

STATE_WORDS = 4


def _rotate(word: Value, by: int) -> Value:
    return (word << by) | (word >> (64 - by))


class Random:
    """A source of independent draws: each call gives a new one for every path."""

    def __init__(self, state: Sequence[Value]) -> None:
        self._state = list(state)

    def _bits(self) -> Value:
        a, b, c, d = self._state
        result = _rotate(a + d, 23) + a
        c, d = c ^ a, d ^ b
        self._state = [a ^ d, b ^ c, c ^ (b << 17), _rotate(d, 45)]
        return result

    def uniform(self) -> Value:
        """Uniform on (0, 1), never at either end."""
        return from_bits((self._bits() >> 12) | ONE_BITS) - (1 - 2.0**-53)

    def exponential(self) -> Value:
        """Exponential with mean 1."""
        return quantile("exponential", self.uniform())

    def normal(self) -> Value:
        """Standard normal."""
        return quantile("normal", self.uniform())

    def stable(self, duration: Value | float) -> Value:
        """The rise over `duration` of the subordinator with Laplace exponent s^alpha, by Kanter's formula."""
        alpha = symbol("alpha")
        log_time = quantile("kanter", self.uniform()) + (1 - alpha) * quantile("log-exponential", self.uniform())
        return saturating_exp((lift(duration).log() - log_time) * (1 / alpha))
