"""Trigonometric and hyperbolic functions, their inverses, erf and their kin, from arithmetic alone.

docs/methods.md has the error bounds, which tests/test_elementary.py checks.
"""

import math
import sys
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import cache

from .._trace.program import repeat
from .._trace.value import Value, apply, fma, from_bits, lift, to_bits, where
from .elementary import ROUNDER, SIGN_BIT, exp, expm1, log1p, polynomial, saturating_exp
from .llvm import has_instruction

_PI = (math.pi, 1.2246467991473532e-16, -2.9947698097183397e-33)  # each is what those before it leave
_LARGEST_ANGLE = 2.0**30  # that three parts of pi can reduce
# exp(x²) erfc(x) for 1 ≤ x ≤ 6, in powers of (x − 3) / (x + 3): Chebyshev's interpolant, worked out to 60 digits.
_SCALED_ERFC = (
    0.17900115118138996, -0.3262335600430372, 0.24560380171233487, -0.15011593650077898, 0.07166583719747308,
    -0.024392499318915004, 0.004269136356961225, 0.0007077464666941425, -0.0005970624964924544, 4.525434558991009e-05,
    6.406279226046039e-05, -1.2845780030775907e-05, -8.00978093907608e-06, 2.0135111426447427e-06,
    1.2755818949624478e-06, 3.381355142042904e-09,
)  # fmt: skip
# The same for (1 + 2x) exp(x²) erfc(x) and 0 ≤ x ≤ 28.
_WHOLE_ERFC = (
    1.2530080582697296, -0.1356211061245811, -0.04756229435345306, 0.12964515870275026, -0.11927366341516857,
    0.06830802734440604, -0.023770514921937647, 0.002529391807900063, 0.0018886903981696801, -0.000779832185525928,
    -0.00010516006241299548, 0.0001250987929274765, 4.950552349634667e-06, -2.0098253837625926e-05,
    -7.34163165466839e-07, 3.4661596712796173e-06, 3.6066863475424126e-07, -6.056586389337659e-07,
    -1.4410354379681688e-07, 8.977480611608504e-08, 4.1134756392158016e-08, -5.756503996147508e-09,
    -6.467844455782987e-09, -1.0672595214976916e-09,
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


def _halves(x: Value) -> tuple[Value, Value]:
    """Veltkamp's split into two numbers of 26 bits, whose products are exact."""
    scaled = x * (2.0**27 + 1)
    high = scaled - (scaled - x)
    return high, x - high


def _cancelling_fma(a: Value, b: Value | float, c: Value) -> Value:
    """a b + c, where the two terms may cancel, so that the product must not be rounded first.

    On a processor without a fused multiply-add, `fma` does round it. There Dekker's method recovers the product's
    rounding error and Knuth's that of the sum, which is exact unless they overflow or underflow.
    """
    if has_instruction("fma", 3):
        return fma(a, b, c)
    (a_high, a_low), (b_high, b_low), product = _halves(a), _halves(lift(b)), a * b
    of_the_product = a_high * b_high - product + a_high * b_low + a_low * b_high + a_low * b_low
    total = c + product
    of_the_sum = (c - (total - (total - c))) + (product - (total - c))
    return total + (of_the_sum + of_the_product)


def _with_sign_of(size: Value, x: Value) -> Value:
    return from_bits(to_bits(size) ^ (to_bits(x) & SIGN_BIT))


def _unless_far(near: Value, is_far: Value, name: str, x: Value, *others: Value) -> Value:
    """The C library's function, which runs only if some path needs it."""

    def by_the_c_library(now: list[Value]) -> tuple[list[Value], Value]:
        return [apply(f"c.{name}", now[0], *others)], lift(True, "flag")

    (either,), _ = repeat(by_the_c_library, [where(is_far, x, near)], where(is_far, 1.0, 0.0))
    return either


def _wave(x: Value, name: str) -> Value:
    """sin(r) for r = x − k pi, with k whole for the sine, and a half more for the cosine."""
    if name == "sin":
        half_turns = fma(x, 1 / math.pi, ROUNDER)
        k = half_turns - ROUNDER
    else:
        half_turns = fma(x, 1 / math.pi, 0.5) + ROUNDER
        k = half_turns - ROUNDER - 0.5
    r = fma(k, -_PI[2], _cancelling_fma(k, -_PI[1], _cancelling_fma(k, -_PI[0], x)))
    near = from_bits(to_bits(_odd(r, _economised(_sine_term, Fraction(5, 2), 8))) ^ (to_bits(half_turns) << 63))
    return _unless_far(near, abs(x) > _LARGEST_ANGLE, name, x)


def fmod(a: Value, b: Value) -> Value:
    """Exact. A quotient that was rounded up to a whole number leaves a rest below 0, and is taken back."""
    size, step = abs(a), abs(b)
    quotient = (size / step).floor()
    quotient = where(_cancelling_fma(-quotient, step, size) < 0, quotient - 1, quotient)
    rest = _cancelling_fma(-quotient, step, size)
    is_extreme = (quotient >= 2.0**52) | (size + step > 2.0**900) | (step < 2.0**-900)
    return _unless_far(_with_sign_of(rest, a), is_extreme, "fmod", a, b)


def atan(x: Value) -> Value:
    """From the nearest of the angles 0, pi/4 and pi/2."""
    size = abs(x)
    low, high = size < math.sqrt(2) - 1, size > math.sqrt(2) + 1
    rest = where(low, size, where(high, -1.0, size - 1)) / where(low, 1.0, where(high, size, size + 1))
    share = where(low, 0.0, where(high, 0.5, 0.25))
    angle = fma(share, _PI[1], _odd(rest, _economised(_arctangent_term, Fraction(11, 64), 11)))
    return _with_sign_of(fma(share, _PI[0], angle), x)


def atan2(y: Value, x: Value) -> Value:
    angle = atan(where(y == 0, 0.0, where(abs(y) == abs(x), 1.0, abs(y / x))))
    is_left = _with_sign_of(lift(1), x) < 0
    return _with_sign_of(where(x == x, where(is_left, _PI[0] - (angle - _PI[1]), angle), x), y)


def hypot(a: Value, b: Value) -> Value:
    """Scaled by a power of 2 where a square could leave the range of floats."""
    total = abs(a) + abs(b)
    scale = where(total > 2.0**500, 2.0**-600, where(total < 2.0**-500, 2.0**600, 1.0))
    root = fma(a * scale, a * scale, (b * scale) * (b * scale)).sqrt() / scale
    return where((abs(a) == math.inf) | (abs(b) == math.inf), math.inf, root)


def logaddexp(a: Value, b: Value) -> Value:
    return where(a > b, a, b) + log1p(where(a == b, 1.0, exp(-abs(a - b))))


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


def erfc(x: Value) -> Value:
    """To full relative accuracy in the tail, for which x² needs its rounding error too."""
    size = where(abs(x) > 28, 28.0, abs(x))
    square, scaled = size * size, polynomial((size - 3) / (size + 3), _WHOLE_ERFC) / fma(2, size, 1)
    tail = exp(-square) * fma(-scaled, _cancelling_fma(size, size, -square), scaled)
    tail = where(square > math.log(sys.float_info.max), 0.0, tail)  # where SciPy's becomes 0
    return where(x < 0, 2 - tail, tail)


FUNCTIONS: dict[str, Callable[..., Value]] = {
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
    "erfc": erfc,
    "fmod": fmod,
    "atan2": atan2,
    "hypot": hypot,
    "logaddexp": logaddexp,
}
