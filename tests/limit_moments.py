"""Exact moments of the limit of Euler's error, for the tests and the checks of the error constant."""

import mpmath
import numpy as np
from scipy.special import gamma


def normal_moment(p):
    return 2 ** (p / 2) * gamma((p + 1) / 2) / np.pi**0.5


def moment_of_the_limit(p, exponent, mu, sigma):
    """For geometric Brownian motion, V is σ² X W(E) / √2. The mean of E^(p/2) exp(rate E) has a known transform.

    Talbot's contour at 50 digits passes the transform's pole if the mean grows no faster than about exp(40 t).
    """
    rate = p * mu + p * (p - 1) * sigma**2 / 2
    with mpmath.workdps(50):
        of_the_clock = mpmath.invertlaplace(lambda s: exponent(s) / s / (exponent(s) - rate) ** (1 + p / 2), 1)
    return (sigma**2 / 2**0.5) ** p * normal_moment(p) * gamma(1 + p / 2) * float(of_the_clock.real)
