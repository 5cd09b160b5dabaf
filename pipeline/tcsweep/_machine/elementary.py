"""The exponential, the logarithm and powers, from arithmetic alone, because calls to the C library do not vectorise.

exp and log are within 2 units in the last place, and x^y is within 2 + 3|y log x|.
"""

import math
from collections.abc import Sequence
from typing import Any

from .._trace.value import Value, fma, from_bits, to_bits, where

ONE_BITS, SIGN_BIT = 0x3FF << 52, 1 << 63  # These are the bits of the floats 1.0 and -0.0.
ROUNDER = 1.5 * 2.0**52  # Adding this to a float rounds it to a whole number, which then stands in the lowest bits.
# These add up to log 2. The first is so short that its products with exponents are exact.
_LN2_HIGH, _LN2_LOW = math.floor(math.log(2) * 2**32) / 2**32, 1.9082149292705877e-10
_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD
# This polynomial interpolates 2^x at Chebyshev's nine nodes between -1/2 and 1/2. The constant term comes first.
_POWER_OF_TWO = (
    1, 0.693147180545934, 0.240226506958211, 0.0555041094120105, 0.0096181291576567,
    0.00133334505730181, 0.000154034570394104, 1.53100780703962e-05, 1.32549746030672e-06,
)  # fmt: skip


def polynomial(x: Value, coefficients: Sequence[Any]) -> Value:
    """Evaluate a polynomial, whose constant term comes first.

    This is Estrin's scheme, whose chains of dependent operations are shorter than those of Horner's rule.
    """
    terms = list(coefficients)
    while len(terms) > 1:
        terms = [fma(terms[i + 1], x, terms[i]) if i + 1 < len(terms) else terms[i] for i in range(0, len(terms), 2)]
        x = x * x
    return terms[0]


def floor(x: Value) -> Value:
    """Round down, exactly. Adding 2^52 rounds a smaller number to a whole one, and a larger one is whole already."""
    nearest = from_bits(to_bits(abs(x) + 2.0**52 - 2.0**52) | (to_bits(x) & SIGN_BIT))
    return where(abs(x) < 2.0**52, where(nearest > x, nearest - 1, nearest), x)


def _clip(x: Value, low: float, high: float) -> Value:
    raised = where(x < low, low, x)
    return where(raised > high, high, raised)


def _reduced(x: Value) -> tuple[Value, Value]:
    """Write x as rest + power log 2, with the nearest whole power. Return the rest, and power + ROUNDER."""
    shifted = fma(x, 1 / math.log(2), ROUNDER)
    power = shifted - ROUNDER
    return fma(power, -_LN2_LOW, fma(power, -_LN2_HIGH, x)), shifted


def _exp_parts(x: Value) -> tuple[Value, Value]:
    """Write exp(x) as mantissa * 2^power, by Taylor's series. Return the mantissa, and power + ROUNDER."""
    rest, shifted = _reduced(x)
    return fma(rest, polynomial(rest, [1 / math.factorial(n) for n in range(1, 14)]), 1.0), shifted


def _two_to(shifted: Value) -> Value:
    """Give 2^power from power + ROUNDER. The result must be in the range of normal floats."""
    return from_bits((to_bits(shifted) << 52) + ONE_BITS)


def saturating_exp(x: Value) -> Value:
    """Give exp(x) with x held within ±700. This is cheaper than `exp`, and is never zero or infinite."""
    mantissa, shifted = _exp_parts(_clip(x, -700.0, 700.0))
    return mantissa * _two_to(shifted)


def rough_exp(x: Value) -> Value:
    """Give `saturating_exp` of a finite x to a relative 2e-12, for a draw from a table, which is no better itself."""
    power = _clip(x, -700.0, 700.0) * (1 / math.log(2))
    shifted = power + ROUNDER
    return from_bits(to_bits(polynomial(power - (shifted - ROUNDER), _POWER_OF_TWO)) + (to_bits(shifted) << 52))


def exp(x: Value) -> Value:
    mantissa, shifted = _exp_parts(_clip(x, -750.0, 750.0))
    power = shifted - ROUNDER
    half = (0.5 * power).floor()  # With two factors, overflow and underflow come out right.
    return mantissa * _two_to(half + ROUNDER) * _two_to(power - half + ROUNDER)


def expm1(x: Value, largest: float = 710.0) -> Value:
    """Give exp(x) - 1, with x held below `largest`."""
    rest, shifted = _reduced(_clip(x, -40.0, largest))
    excess = fma(rest * rest, polynomial(rest, [1 / math.factorial(n) for n in range(2, 14)]), rest)
    half = _two_to(shifted - 1)  # The whole power could overflow before the result does.
    return 2 * fma(half, excess, half - 0.5)


def _log_parts(x: Value) -> tuple[Value, Value]:
    """Split the bits of x into (1 + excess) * 2^power, with the first factor between sqrt(1/2) and sqrt(2)."""
    bits = to_bits(x) + (ONE_BITS - _SQRT_HALF_BITS)
    power = from_bits((bits >> 52) | (0x433 << 52)) - (2.0**52 + 1023)
    return from_bits((bits & (2**52 - 1)) + _SQRT_HALF_BITS) - 1.0, power


def rough_log(x: Value) -> Value:
    """Give `positive_log` to within 1e-12, for a draw from a table, which is no better itself."""
    excess, power = _log_parts(x)
    ratio = excess / (2.0 + excess)
    return fma(ratio, polynomial(ratio * ratio, [2 / (2 * n + 1) for n in range(7)]), power * math.log(2))


def positive_log(x: Value, extra_power: Any = 0.0) -> Value:
    """Give log(x * 2^extra_power), for an x that is positive, finite and not subnormal."""
    excess, power = _log_parts(x)
    power += extra_power
    ratio = excess / (2.0 + excess)  # Then log(1 + excess) = 2 atanh(ratio), whose series is short.
    square = ratio * ratio
    series = polynomial(square, [2 / (2 * n + 1) for n in range(1, 11)])
    small = fma(ratio, fma(square, series, -excess), power * _LN2_LOW)
    return fma(power, _LN2_HIGH, excess + small)


def log(x: Value) -> Value:
    """Give the logarithm of any float, with NumPy's results for 0, infinity and negative numbers."""
    tiny = x < 2.0**-1000
    regular = positive_log(where(tiny, x * 2.0**100, x), where(tiny, -100.0, 0.0))
    return where((x > 0) & (x < math.inf), regular, where(x == 0, -math.inf, where(x > 0, math.inf, math.nan)))


def log1p(x: Value) -> Value:
    """Give log(1 + x), with a first-order correction for the rounding of that sum."""
    whole = 1 + x
    return log(whole) + where((whole > 0) & (whole < 4), (x - (whole - 1)) / whole, 0.0)


def power(x: Value, y: Value) -> Value:
    """Give x^y. As in C, a negative x has a power only if y is whole, and its sign then depends on y's parity."""
    logarithm, half = log(abs(x)), 0.5 * y
    size = exp(where(logarithm == 0, 0.0, y * logarithm))  # 1 to any power is 1, even to NaN.
    fractional = where(x == -math.inf, size, math.nan)
    signed = where(half.floor() == half, size, where(y.floor() == y, -size, fractional))
    return where(y == 0, 1.0, where(x < 0, signed, size))
