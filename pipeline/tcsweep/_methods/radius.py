"""The radius of the ball in which truncated and projected schemes evaluate the coefficients."""

from functools import lru_cache

import numpy as np

from .._errors import SweepError, blame
from .._trace.program import numbered
from .formula import Formula, as_function
from .model import Array, Model
from .scheme import Grid

_RADII = np.geomspace(1, 1e150, 2001)  # in units of the start's norm
_HEADROOM = 32.0
_MOST_AXES = 64


@lru_cache(maxsize=64)
def _growth(model: Model, parameters: tuple[float, ...], alpha: float) -> tuple[Array, Array]:
    """Logarithms of radii u and of mu(u), the largest |f|, |g| or |h| found within u. mu is made at least linear."""
    d = model.dimension
    constants, axes = numbered("p", parameters) | {"alpha": alpha, "t": 0.0, "E": 0.0}, np.eye(d)[:, :_MOST_AXES]
    directions = np.hstack([axes, -axes, np.random.default_rng(0).standard_normal((d, 16))])
    directions /= np.linalg.norm(directions, axis=0)
    starts = model.starts(constants, 256 if model.random_start else 1).T
    radii = max(1.0, *(float(np.linalg.norm(start)) for start in starts)) * _RADII
    largest = np.zeros(len(radii))
    for direction in directions.T:
        for values in model.coefficients(constants | numbered("x", np.outer(direction, radii))):
            with np.errstate(over="ignore"):
                largest = np.fmax(largest, np.hypot.reduce(abs(values), axis=0, initial=0.0))
    logs = np.log(np.clip(largest, 1e-300, 1e300))
    logs[0] = logs[0] if largest[0] > 0 else logs[1]
    return np.log(radii), np.log(radii) + np.maximum.accumulate(logs - np.log(radii))


def default_radius(grid: Grid, exponent: float) -> float:
    """mu^-1(K (dt / T)^(-exponent * index)), with K so large that the radius is at least twice the start's norm."""
    log_radii, log_mu = _growth(grid.model, grid.parameters, grid.alpha if grid.model.uses_alpha else 1.0)
    at_horizon = max(log_mu[0] + np.log(_HEADROOM), np.interp(log_radii[0] + np.log(2), log_radii, log_mu))
    log_kappa = at_horizon - exponent * grid.index * np.log(grid.dt / grid.horizon)
    return _portable(np.exp(np.interp(log_kappa, log_mu, log_radii)), 4)


def given_radius(grid: Grid, radius: Formula) -> float:
    with blame("radius"):
        value = grid.number(radius)
        if value <= 0:
            raise SweepError(f"must be positive, but is {value:g} at dt = {grid.dt:g}")
    return value


def papers_radius(grid: Grid, mu: Formula, kappa: Formula) -> float:
    """mu^-1(kappa(dt))."""
    from scipy.optimize import brentq

    with blame("kappa"):
        bound = grid.number(kappa)
    with blame("mu"):
        growth = as_function(mu, "u")
        radii = np.geomspace(1e-100, 1e100, 2001)
        values = growth(radii)
        reached = int(np.argmax(values > bound))
        if not values[reached] > bound or not values[0] < bound:
            raise SweepError(f"{mu!r} never equals kappa = {bound:g} (at dt = {grid.dt:g}), so there is no radius")
        if not (values[1:] >= values[:-1] * (1 - 1e-12))[: reached + 10].all():
            raise SweepError(f"{mu!r} must increase with u")
    low, high = radii[reached - 1 : reached + 1]
    return _portable(brentq(lambda u: min(growth(u), 1e300) - bound, low, high, xtol=1e-15 * low), 12)


def _portable(radius: float, digits: int) -> float:
    """The radius is part of a cell's identity, so its last digits must not vary with the platform."""
    return float(f"{radius:.{digits}g}")
