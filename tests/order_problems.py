"""Random equations whose strong order is known, for the calibration of its intervals."""

from typing import NamedTuple

import numpy as np


class Problem(NamedTuple):
    kind: str
    model: dict
    scheme: str
    order: float  # on an ordinary SDE
    moment: float = 1


class _Draws:
    def __init__(self, seed):
        self._random = np.random.default_rng(seed)

    def __call__(self, low, high):
        """Evenly in the logarithm."""
        return float(f"{np.exp(self._random.uniform(np.log(low), np.log(high))):.2g}")

    def among(self, *choices):
        return choices[self._random.integers(len(choices))]


def _drift(draw):
    return draw.among(
        f"-{draw(0.5, 4)}*x + {draw(0.5, 2)}*sin({draw(1, 3)}*x)",
        f"{draw(0.5, 2)}*x - {draw(0.3, 1)}*x^3",
        f"{draw(1, 3)}*cos(x) - {draw(0.2, 1)}*x",
        f"{draw(1, 3)}/(1 + x^2) - {draw(0.5, 2)}*x",
    )


def _smooth(draw, kind, size, noise=None):
    start = draw(0.3, 1.5)
    noise = f"{size}*{(noise or draw.among('x', 'sqrt(1 + x^2)', '(2 + sin(2*x))', 'x/(1 + x^2)')).format(start)}"
    model = {"state": start, "drift": _drift(draw), "diffusion": noise}
    if draw.among(False, False, True):
        force = draw.among(f"{draw(0.3, 2)}*(1 - x^2)*v - x", f"-{draw(1, 4)}*sin(x) - {draw(0.1, 1)}*v")
        model = {"state": {"x": start, "v": 0.5}, "drift": ["v", force], "diffusion": [[noise], [size]]}
    scheme = draw.among("euler", "euler", "euler", "tamed-euler", "tamed-euler", "milstein", "theta", "truncated-euler")
    return Problem(kind, model, scheme, 1 if scheme == "milstein" else 0.5)


def _small_noise(draw):
    return _smooth(draw, "small noise", draw(0.01, 0.2))


def _small_and_late(draw):
    return _smooth(draw, "small noise, none at first", draw(0.02, 0.2), draw.among("sin(x - {})", "E*x", "t*x"))


def _late(draw):
    return _smooth(draw, "no noise at first", draw(0.4, 0.9), draw.among("sin(x - {})", "tanh(x - {})^2", "t*cos(x)"))


def _kink(draw):
    """Euler's order with a jump in the drift is 3/4: ε^-1/2 steps cross it, each with an independent error of ε."""
    step = f"{draw.among('+', '-')} {draw(0.5, 2)}*sign(x - {draw(0.05, 0.4)})"
    model = {"state": 0.0, "drift": f"-{draw(0.3, 2)}*x {step}", "diffusion": draw(0.5, 1.2)}
    return Problem("kink", model, "euler", 0.75)


def _wall(draw):
    walls = [0, draw.among(draw(0.8, 2), np.inf)]
    model = {"state": draw(0.1, 0.5), "drift": _drift(draw), "diffusion": draw(0.5, 1.2), "reflect": {"x": walls}}
    return Problem("wall", model, draw.among("euler", "tamed-euler"), 0.5)


def _jumps(draw):
    """Two of them share a step now and then, or one shares it with a Brownian move that changes its size."""
    model = {"state": draw(0.3, 1.5), "drift": f"-{draw(0.5, 2)}*x"}
    poisson, size = {"kind": "poisson", "rate": draw(2, 8)}, f"{draw(0.3, 0.8)}*cos(x)"
    if draw.among(False, True):
        return Problem("jumps", model | {"diffusion": [[size]], "noises": [poisson]}, "euler", 0.5, moment=2)
    model |= {"diffusion": [[draw(0.4, 1), size]], "noises": ["brownian", poisson]}
    return Problem("jumps", model, "euler", 0.5)


_FAMILIES = {_small_noise: 9, _small_and_late: 3, _late: 4, _kink: 3, _wall: 3, _jumps: 2}


def problems(seed):
    """Half of them have small noise."""
    draw = _Draws(seed)
    return [family(draw) for family, count in _FAMILIES.items() for _ in range(count)]
