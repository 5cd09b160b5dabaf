"""Trigonometric and hyperbolic functions, their inverses and erf, from arithmetic alone.

docs/methods.md has the error bounds, which tests/test_elementary.py checks.
"""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import cache

from .._trace.program import repeat
from .._trace.value import Value, apply, fma, from_bits, lift, to_bits, where
from .elementary import ROUNDER, expm1, log1p, polynomial, saturating_exp

_PI = (math.pi, 1.2246467991473532e-16, -2.9947698097183397e-33)  # each is what those before it leave
_LARGEST_ANGLE = 2.0**30  # that three parts of pi can reduce
_SIGN = 1 << 63
# exp(x²) erfc(x) for 1 ≤ x ≤ 6, in powers of (x − 3) / (x + 3): Chebyshev's interpolant, worked out to 60 digits.
_SCALED_ERFC = (
    0.17900115118138996, -0.3262335600430372, 0.24560380171233487, -0.15011593650077898, 0.07166583719747308,
    -0.024392499318915004, 0.004269136356961225, 0.0007077464666941425, -0.0005970624964924544, 4.525434558991009e-05,
    6.406279226046039e-05, -1.2845780030775907e-05, -8.00978093907608e-06, 2.0135111426447427e-06,
    1.2755818949624478e-06, 3.381355142042904e-09,
)  # fmt: skip


@cache
def _economised(term: Callable[[int], Fraction], end: Fraction, count: int) -> Sequence[float]:
    """A power series on [0, end], cut to `count` terms with Chebyshev's polynomials, in exact arithmetic."""
    series = [term(n) for n in range(count + 14)]
    for n in reversed(range(count, len(series))):
        shifted = [Fraction(n * math.comb(n + k, 2 * k), n + k) * (-4 / end) ** k for k in range(n + 1)]
        series = [a - series[n] / shifted[n] * b for a, b in zip(series[:n], shifted, strict=False)]
    return [float(a) for a in series]


def _sine_term(n: int) -> Fraction:
    return Fraction((-1) ** (n + 1), math.factorial(2 * n + 3))


def _arctangent_term(n: int) -> Fraction:
    return Fraction((-1) ** (n + 1), 2 * n + 3)


def _erf_term(n: int) -> Fraction:
    return Fraction((-1) ** n, math.factorial(n) * (2 * n + 1)) * Fraction(2 / math.sqrt(math.pi))


def _odd(x: Value, coefficients: Sequence[float]) -> Value:
    """x + x³ (c0 + c1 x² + ...)"""
    return fma(x * (x * x), polynomial(x * x, coefficients), x)


def _with_sign_of(size: Value, x: Value) -> Value:
    return from_bits(to_bits(size) ^ (to_bits(x) & _SIGN))


def _wave(x: Value, name: str) -> Value:
    """sin(r) for r = x − k pi, with k whole for the sine, and a half more for the cosine."""
    if name == "sin":
        half_turns = fma(x, 1 / math.pi, ROUNDER)
        k = half_turns - ROUNDER
    else:
        half_turns = fma(x, 1 / math.pi, 0.5) + ROUNDER
        k = half_turns - ROUNDER - 0.5
    r = fma(k, -_PI[2], fma(k, -_PI[1], fma(k, -_PI[0], x)))
    near = from_bits(to_bits(_odd(r, _economised(_sine_term, Fraction(5, 2), 8))) ^ (to_bits(half_turns) << 63))

    def by_the_c_library(now: list[Value]) -> tuple[list[Value], Value]:
        return [apply(f"c.{name}", now[0])], lift(True, "flag")

    is_far = abs(x) > _LARGEST_ANGLE
    (either,), _ = repeat(by_the_c_library, [where(is_far, x, near)], where(is_far, 1.0, 0.0))
    return either


def atan(x: Value) -> Value:
    """From the nearest of the angles 0, pi/4 and pi/2."""
    size = abs(x)
    low, high = size < math.sqrt(2) - 1, size > math.sqrt(2) + 1
    rest = where(low, size, where(high, -1.0, size - 1)) / where(low, 1.0, where(high, size, size + 1))
    share = where(low, 0.0, where(high, 0.5, 0.25))
    angle = fma(share, _PI[1], _odd(rest, _economised(_arctangent_term, Fraction(11, 64), 11)))
    return _with_sign_of(fma(share, _PI[0], angle), x)


def _hyperbolic(x: Value, name: str) -> Value:
    """Near overflow, exp is taken of half the argument."""
    is_large = abs(x) > 700
    less_one = expm1(where(is_large, 0.5 * abs(x), abs(x)))
    whole = less_one + 1
    moderate = less_one + less_one / whole if name == "sinh" else whole + 1 / whole
    size = where(is_large, 0.5 * whole * whole, 0.5 * moderate)
    return _with_sign_of(size, x) if name == "sinh" else size


def tanh(x: Value) -> Value:
    less_one = expm1(2 * abs(x), largest=40.0)
    return _with_sign_of(less_one / (less_one + 2), x)


def _inverse_hyperbolic(size: Value, moderate: Value) -> Value:
    """log(1 + moderate), or log(2 size) where a square could overflow."""
    is_large = size > 2.0**28
    return log1p(where(is_large, size - 1, moderate)) + where(is_large, math.log(2), 0.0)


def erf(x: Value) -> Value:
    size = where(abs(x) > 6, 6.0, abs(x))
    rest = saturating_exp(-size * size) * polynomial((size - 3) / (size + 3), _SCALED_ERFC)
    return where(size < 1, x * polynomial(x * x, _economised(_erf_term, Fraction(1), 12)), _with_sign_of(1 - rest, x))


FUNCTIONS: dict[str, Callable[[Value], Value]] = {
    "sin": lambda x: _wave(x, "sin"),
    "cos": lambda x: _wave(x, "cos"),
    "tan": lambda x: _wave(x, "sin") / _wave(x, "cos"),
    "asin": lambda x: atan(x / ((1 - x) * (1 + x)).sqrt()),
    "acos": lambda x: 2 * atan(((1 - x) / (1 + x)).sqrt()),
    "atan": atan,
    "sinh": lambda x: _hyperbolic(x, "sinh"),
    "cosh": lambda x: _hyperbolic(x, "cosh"),
    "tanh": tanh,
    "asinh": lambda x: _with_sign_of(_inverse_hyperbolic(abs(x), abs(x) + x * x / (1 + (1 + x * x).sqrt())), x),
    "acosh": lambda x: where(x < 1, math.nan, _inverse_hyperbolic(x, x - 1 + ((x - 1) * (x + 1)).sqrt())),
    "atanh": lambda x: _with_sign_of(0.5 * log1p(2 * abs(x) / (1 - abs(x))), x),
    "erf": erf,
}
