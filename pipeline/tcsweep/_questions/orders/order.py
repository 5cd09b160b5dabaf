"""The order: the limit of the slope as the step goes to zero, from a ladder and its windows. See docs/methods.md.

Each of the two may show too high an order: a ladder if a faster term still hides the slowest, and windows if the
slowest comes from what they seldom meet, such as a wall. Nothing here reads a theory or a scheme's declared order.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import beta, stdtr, stdtrit

from ..._machine.tables import Array
from .fit import NO_ESTIMATE, Curve, Estimate, fit_law
from .limit import Limit
from .scale import Scale

# Orders are in units of the clock's index here.
_GAP = 1 / 8  # a limit that is too high is so by at least about this much, give or take half
_RIGHT = 0.4  # even odds that a limit is right, times the range over which it may otherwise be too high
_FREEDOM = 8  # of a limit's Student law, since its deviation is itself a guess
_WIDEST = 0.5  # half-width with which any order still says something
_T95 = stdtrit(_FREEDOM, 0.975)

NO_PATHS = "there are no paths yet"
NO_RATE = "there is no rate; see the diagnostics"
NO_POWER_LAW = "on a clock of index 0, errors fall more slowly than any power of the step"
NO_MOMENT = "with a stable noise, moments from its index up do not exist; use a lower one"
HELD_OVER_JUMPS = "a path that is held over a step misses its jumps, so sup-step does not tend to zero"
TOO_FEW_STEPS = "it takes three or more step sizes; add some"
TOO_COARSE = "the slope is still far from its limit; use finer steps, or set order_tolerance"
TOO_NOISY = "noise hides how the slope changes; add paths, or spread the steps over a wider range"


@dataclass(frozen=True)
class Order:
    estimate: Estimate = NO_ESTIMATE  # its `se` is the noise alone
    note: str = ""  # why there is none

    @property
    def allowance(self) -> float:
        """The half-width for extrapolation, which adds to that for the noise in quadrature."""
        return float(np.sqrt(np.maximum(self.estimate.half_width**2 - (_T95 * self.estimate.se) ** 2, 0)))


def _belief(limits: list[Limit], index: float) -> tuple[Array, Array]:
    """Orders, and the chance that the true one is below each. Each limit is right or too high; one is right."""
    values, deviations, _ = np.transpose(limits)[..., None]
    orders = np.sort(values + deviations * np.sinh(np.linspace(-4, 4, 161)), axis=None)
    z = (orders - values) / deviations
    right = (1 + z * z / _FREEDOM) ** (-(_FREEDOM + 1) / 2) / (deviations * np.sqrt(_FREEDOM) * beta(0.5, _FREEDOM / 2))
    too_high = stdtr(_FREEDOM, (values - _GAP * index - orders) / np.hypot(deviations, _GAP * index / 2))
    density = (too_high + _RIGHT * index * right).prod(axis=0) - too_high.prod(axis=0)
    chance = np.append(0, np.cumsum((density[1:] + density[:-1]) * np.diff(orders)))
    return orders, chance / chance[-1]


def _median(limits: list[Limit], index: float) -> float:
    orders, chance = _belief(limits, index)
    return float(np.interp(0.5, chance, orders))


def combined(limits: list[Limit], index: float) -> Estimate:
    """The median, with the 95% interval about it."""
    orders, chance = _belief(limits, index)
    value = float(np.interp(0.5, chance, orders))
    reach = np.sort(abs(orders - value))
    within = np.interp(value + reach, orders, chance) - np.interp(value - reach, orders, chance)
    half_width = float(np.interp(0.95, within, reach))
    moved = ([one._replace(value=one.value + one.se * (one is it)) for one in limits] for it in limits)
    se = float(np.linalg.norm([_median(others, index) - value for others in moved]))
    return Estimate(value, se, value - half_width, value + half_width)


def obstacle(curve: Curve, scale: Scale, metric: str) -> str:
    """Why a curve that has a slope has no limit. `metric` is one of the strong metrics, or "weak"."""
    if not scale.has_power_law:
        return NO_POWER_LAW
    if metric != "weak" and curve.moment >= scale.tail_index:
        return NO_MOMENT
    if metric == "sup-step" and scale.jumps:
        return HELD_OVER_JUMPS
    return TOO_FEW_STEPS if len(curve.steps) < 3 else ""


def in_steps(power: Limit, scale: Scale) -> Limit:
    """From a power of E's rise to one of the step. What falls as the step itself gains nothing as the clock settles."""
    value = power.value * scale.index
    if scale.timed:
        value = min(value, max(power.value * scale.seen_index, 1))
    return Limit(value, power.deviation * scale.index, power.se * scale.index)


def order_from(limits: list[Limit], index: float) -> Order:
    """The first is the ladder's, which is to blame if there is none."""
    estimate = combined(limits, index)
    if estimate.half_width <= max(_WIDEST * index, estimate.value):
        return Order(estimate)
    return Order(note=TOO_NOISY if 2 * limits[0].se > limits[0].deviation else TOO_COARSE)


def fit_order_law(alpha: Array, orders: list[Order]) -> tuple[Estimate, Estimate]:
    """a and b of order = a + b alpha. The noise averages out over the cells, but they may all be extrapolated alike."""
    values, errors, allowances = np.array([(*order.estimate[:2], order.allowance) for order in orders]).T
    line, moves = (fit_law(alpha, one, errors)[:2] for one in (values, allowances))
    a, b = (one.widened(move.value) for one, move in zip(line, moves, strict=True))
    return a, b
