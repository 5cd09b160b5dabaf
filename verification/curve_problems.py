"""Curves and surfaces whose values are known, on which the estimates that share their paths are calibrated."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import gamma, ndtr

from verification.known_answers import OneState, exponent, on_a_line
from verification.value_problems import FREE, JUMPS

TIMES = np.linspace(0.2, 2, 10)
ALPHAS = [0.3, 0.5, 0.7, 0.9]
STOCK = {"state": 100, "drift": "0.05*x", "diffusion": "0.2*x"}
WELL = {"state": -1, "drift": "x - x^3", "diffusion": 0.2**0.5}
COLUMN = {"state": 0, "drift": 1, "diffusion": 0.1**0.5}
SPRING = {"state": {"x": 1, "y": 0}, "drift": ["-0.2*x + 12*y", "-12*x - 0.2*y"], "diffusion": [[0.3, 0], [0, 0.3]]}


class Curve(NamedTuple):
    """A call of `estimate`. `truth` takes α, the time, and by name the values of any `params`."""

    model: dict | str
    observable: str
    options: dict
    truth: Callable[..., float]


def modes(*pairs, **clock):
    """The mean over E(t) of the real part of Σ c exp(−rate E), from pairs of c and the rate."""

    def truth(alpha, t, **own):
        if t == 0 or (alpha == 1 and not clock):
            return sum(c * np.exp(-rate * t) for c, rate in pairs).real
        psi = exponent(alpha, **clock | {name.removeprefix("clock_"): value for name, value in own.items()})
        both = [(c / 2, one) for c, rate in pairs for one in (rate, np.conj(rate))]
        return on_a_line(lambda s: sum(c * psi(s) / s / (psi(s) + rate) for c, rate in both), t, terms=120)

    return truth


def over_E(given_E, alpha, t):
    """Average over the stable clock, by Gauss's rule in the two variables of Kanter's representation."""
    x, w = np.polynomial.legendre.leggauss(200)
    z, v = np.pi * (x[:, None] + 1) / 2, x + 1
    E = t**alpha * np.sin(z) / np.sin(alpha * z) ** alpha * (v**6 / np.sin((1 - alpha) * z)) ** (1 - alpha)
    return float(w / 2 @ given_E(E) @ (w * np.exp(-(v**6)) * 6 * v**5))


def above(E, strike, shift=0.0):
    return ndtr((np.log(100 / strike) + (0.03 + shift) * E) / (0.2 * np.sqrt(E)))


def call(alpha, t, K=100):
    """The mean of max(x − K, 0) for `STOCK`."""
    return over_E(lambda E: 100 * np.exp(0.05 * E) * above(E, K, 0.04) - K * above(E, K), alpha, t)


def digital(alpha, t):
    return over_E(lambda E: above(E, 100), alpha, t)


def arrived(alpha, t, drift=0.0, variance=1.0, clock_drift=0.0):
    """The chance that a Brownian motion with a drift has reached 1 from 0."""
    psi = exponent(alpha, drift=clock_drift)
    return on_a_line(lambda s: np.exp((drift - np.sqrt(drift**2 + 2 * variance * psi(s))) / variance) / s, t, terms=120)


def in_the_well(alpha, t):
    chain = OneState(lambda x: x - x**3, lambda x: 0.7 + 0 * x, -3.5, 3.5, 0.5, cells=20_000)
    return chain.mean(chain.x**2, t, exponent(alpha))


def grid(accuracy, alpha=ALPHAS, times=TIMES, **options):
    return {"alpha": alpha, "times": times, "accuracy": accuracy, **options}


SQUARE = (0.125, 0), (0.875, 2)  # the modes of x² for "ou"
DRIFTS = {"clock_drift": [0.5, 2]}
CURVES = {
    "from time 0": Curve("ou", "x^2", grid(1e-3, [0.05, 0.3, 0.8], np.linspace(0, 2, 9)), modes(*SQUARE)),
    "alpha near 1": Curve("ou", "x^2", grid(1e-3, [0.95, 0.98, 0.99, 0.999]), modes(*SQUARE)),
    "alpha = 1": Curve("ou", "x^2", grid(1e-3, [0.9, 1]), modes(*SQUARE)),
    "oscillating": Curve(SPRING, "x", grid(5e-3, [0.6, 0.9, 0.97, 1]), modes((1, 0.2 + 12j))),
    "a wave in E": Curve(FREE, "cos(40*E) + x", grid(2e-3, [0.5, 0.9, 0.97]), modes((1, 40j))),
    "a step in E": Curve(
        FREE, "E > 0.9", grid(2e-4), lambda alpha, t: on_a_line(lambda s: np.exp(-0.9 * s**alpha) / s, t, terms=400)
    ),
    "many decades": Curve("ou", "x", grid(["1%", 1e-3], [0.4, 0.7], np.geomspace(1e-6, 1e3, 19)), modes((1, 1))),
    "no noise": Curve({"base": "ou", "diffusion": 0}, "x", grid(1e-4), modes((1, 1))),
    "strikes": Curve(
        STOCK, "exp(-0.05*t)*max(x - K, 0)", grid(0.02, times=[0.25, 1], params={"K": [80, 100, 130]}),
        lambda alpha, t, K: np.exp(-0.05 * t) * call(alpha, t, K),
    ),
    "digital": Curve(STOCK, "x > 100", grid(2e-3), digital),
    "well": Curve({"state": 0.5, "drift": "x - x^3", "diffusion": 0.7}, "x^2", grid(2e-3), in_the_well),
    "lognormal": Curve({"state": 1, "drift": "0.05*x", "diffusion": "0.4*x"}, "x^2", grid("1%"), modes((1, -0.26))),
    "survival": Curve(FREE, "highest(x) < 1", grid(3e-3), lambda alpha, t: 1 - arrived(alpha, t)),
    "breakthrough": Curve(
        COLUMN, "first(x >= 1) <= t", grid(["2%", 1e-3], [0.6], np.linspace(0.5, 10, 20), params=DRIFTS),
        lambda alpha, t, clock_drift: arrived(alpha, t, 1, 0.1, clock_drift),
    ),
    "tempered": Curve("ou", "x", grid(1e-3, clock="tempered"), modes((1, 1), kind="tempered")),
    "gamma": Curve("ou", "x", grid(1e-3, [0.5], clock="gamma"), modes((1, 1), kind="gamma")),
    "jumps": Curve(JUMPS, "x", grid(3e-3), modes((1, 0.7))),
    "wall": Curve(
        FREE | {"reflect": {"x": [0, "inf"]}}, "x", grid(5e-3),
        lambda alpha, t: t ** (alpha / 2) / 2**0.5 / gamma(1 + alpha / 2),
    ),
    "a root": Curve(
        {"state": 0.1, "drift": "0.2 - x", "diffusion": "sqrt(x)"}, "x", grid(2e-3), modes((0.2, 0), (-0.1, 1))
    ),
    "random start": Curve({"base": "ou", "state": "exponential()"}, "x", grid(1e-3), modes((1, 1))),
}  # fmt: skip
# These stop at the cap, with a wider interval than was asked for.
CURVES |= {
    f"{name} at the cap, {method}": CURVES[name]._replace(
        options=grid(1e-6, [0.7], times, max_seconds=1, method=method)
    )
    for name in ("digital", "well", "wall")
    for method, times in (("multilevel", [0.5, 1]), ("subordination", [1]), ("auto", TIMES))
}

# The model, the other arguments of `density`, and the distribution function of "first(x >= 1)".
PASSAGES = {
    "passage": (FREE, {"alpha": 0.7, "bins": np.geomspace(0.05, 200, 16)}, lambda t: arrived(0.7, t)),
    "passage near 1": (FREE, {"alpha": 0.97, "bins": np.linspace(0, 8, 17)}, lambda t: arrived(0.97, t)),
    "passage through a column": (
        COLUMN, {"alpha": 0.6, "bins": np.linspace(0.5, 8, 16), "clock": {"drift": 1}},
        lambda t: arrived(0.6, t, 1, 0.1, 1),
    ),
}  # fmt: skip
