"""The order: the limit of the slope as the step goes to zero, with an interval for noise and extrapolation.

With eps = (dt / horizon)^index, the log errors are a line in log dt plus terms that fade with eps. A few levels
cannot tell those terms apart, so one fit gives the value, and each other reading of the curve is a *doubt*: how far
it would move the value. Doubts are added to the noise in full. docs/methods.md says where the constants come from.
Nothing here reads a theory or a scheme's declared order.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ..._machine.tables import Array
from .fit import NO_ESTIMATE, Curve, Estimate, fit_law

# Sizes of slopes are in units of the clock's index.
_LARGEST_CORRECTION = 0.1  # of the rate; beyond it the first term of an expansion is no guide
_WIDEST = 0.5  # half-width with which an order still says something
_SMALL_BEND = 0.02
_SLOWEST = 0.1  # slope that still counts as convergence
_NOISE = 3  # standard errors that a difference between two fits must exceed to count as real
_HIGHER_TERMS = 1.5  # times eps: what terms that are not fitted do to the slope
_MISSED_PEAK = (1.2, 1.8)  # a maximum over grid points falls short by about 1.2 ± 1.8 times sqrt(eps)
_LOG_OFFSET = -1.0  # c in sup-step's log(1/eps) + c
_STABLE_OFFSETS = (-0.7, 8.0)  # the range of c where a stable noise brings the logarithm
_SHALLOWEST_LOG = 2.0  # of log(1/eps), for that to be a fair picture
_UNWATCHED = 0.17  # of that move is lost between the points of a reference grid, times sqrt(its eps / eps)
_SLOWEST_FADING = 0.25  # a slower term cannot be told from the line itself
_EXTREMES_FADING = 2 / 3  # their weak errors have a term in sqrt(eps) too; this fit is midway between the two
_SET_BY_DT = 0.95  # a slope this near 1 is that of the dt drift, whose steps are even
_SYSTEMATIC_ORDER = 0.75  # the errors of orders above this have a part that is not random
_SYSTEMATIC_CORRELATION = 0.9

NO_PATHS = "there are no paths yet"
NO_RATE = "there is no rate; see the diagnostics"
NO_POWER_LAW = "on a clock of index 0, errors fall more slowly than any power of the step"
NO_MOMENT = "with a stable noise, moments from its index up do not exist; use a lower one"
HELD_OVER_JUMPS = "a path that is held over a step misses its jumps, so sup-step does not tend to zero"
TOO_FEW_STEPS = "it takes three or more step sizes; add some"
TOO_COARSE = "the slope is still far from its limit; use finer steps, or set order_tolerance"
TOO_NOISY = "noise hides how the slope changes; add paths, or spread the steps over a wider range"
REFERENCE_TOO_CLOSE = 'the reference is too close to take its share out; use a finer one, or reference = "next"'


class Doubts(NamedTuple):
    """Signed, so that a law can fit each across alpha: they are common to all its cells, and do not average out."""

    curvature: float = 0.0  # another term could explain the same bend
    misfit: float = 0.0  # the bend changes along the ladder in a way that one term cannot follow
    unseen: float = 0.0  # terms that can cancel and look like a straight line
    reference: float = 0.0
    averaging: float = 0.0


@dataclass(frozen=True)
class Order:
    noisy: Estimate = NO_ESTIMATE  # with an interval for the noise alone
    doubts: Doubts = field(default_factory=Doubts)
    allowance_se: float = 0.0  # the doubts are estimates too
    note: str = ""  # why there is none

    @property
    def allowance(self) -> float:
        return float(np.abs(self.doubts).sum())

    @property
    def sure_allowance(self) -> float:
        """The part that more paths would not remove."""
        return self.allowance - _NOISE * self.allowance_se

    @property
    def estimate(self) -> Estimate:
        return self.noisy._replace(low=self.noisy.low - self.allowance, high=self.noisy.high + self.allowance)


@dataclass(frozen=True)
class Scale:
    """All that a fit knows beside the errors."""

    steps: Sequence[float]
    horizon: float
    index: float
    reference: str = "next"
    reference_step: float | None = None  # of a fixed reference
    own_reference: bool = True
    has_power_law: bool = True
    local_index: float | None = None
    tail_index: float = np.inf
    logarithm: str | None = None
    jumps: str | None = None
    jump_count: float = 0.0  # in a typical path
    timed: bool = False  # the model has a dt drift
    of_an_extreme: bool = False

    def has_logarithm(self, metric: str) -> bool:
        return metric != "weak" and (self.logarithm == "stable" or self.has_modulus(metric))

    def has_modulus(self, metric: str) -> bool:
        """Whether the error is that of the path's largest move within a step."""
        return metric == "sup-step" or (self.logarithm == "walls" and metric.startswith("sup"))

    def fading(self, moment: float) -> float:
        """The power of eps with which the next term fades beside the first.

        Two jumps share a cell on a share eps of the paths, whatever the moment, and that competes with the usual error.
        """
        if self.jumps is None:
            return 1.0
        usual = 0.5 if self.jumps == "mixed" else 1.0
        gap = abs(1 / self.tail_index - usual) if self.tail_index < np.inf else abs(1 - moment * usual)
        return float(np.clip(gap or 1.0, _SLOWEST_FADING, 1.0))

    @property
    def eps(self) -> Array:
        return np.asarray((np.array(self.steps) / self.horizon) ** self.index)

    @property
    def watched_eps(self) -> float:
        """That of the grid on which every level's supremum is taken; 0 where each has its own."""
        if self.reference_step is not None:
            return float((self.reference_step / self.horizon) ** self.index)
        return self.eps[-1] / 8 if self.reference == "exact" else 0.0

    @property
    def typical_eps(self) -> float:
        return float(np.sqrt(self.eps[0] * self.eps[-1]))

    @property
    def higher_terms(self) -> float:
        """Steps must be short beside the wait for a jump as well."""
        return _HIGHER_TERMS * self.index * self.typical_eps * max(1.0, self.jump_count)


class _Fit(NamedTuple):
    """The slope is `weights` times the log errors, plus `shift` for terms of known size."""

    weights: Array
    shift: float
    doubts: Doubts
    curvature: Array  # the weights of that doubt


def _slope_beside(curve: Curve, *terms: Array) -> Array:
    """The weights that give the least-squares slope, when these terms are fitted as well."""
    columns = [(term - term.mean()) / np.ptp(term) for term in terms]
    log_steps = np.log(curve.steps)
    return np.asarray(np.linalg.pinv(np.column_stack([log_steps - log_steps.mean(), *columns]))[0])


def _beyond_noise(difference: Estimate, errors: float = _NOISE) -> float:
    return float(np.copysign(max(abs(difference.value) - errors * difference.se, 0), difference.value))


def _smooth(curve: Curve, scale: Scale, fading: float | None = None) -> _Fit:
    """The next term of a scheme's error, such as the drift's beside the noise's, is eps times the first."""
    eps = scale.eps ** (fading or scale.fading(curve.moment))
    weights = _slope_beside(curve, eps)
    curvature = (_slope_beside(curve, np.sqrt(eps)) - weights) / 2
    misfit = 0.0
    if len(eps) > 3:
        misfit = _beyond_noise(curve.contrast(_slope_beside(curve, eps, np.sqrt(eps)) - weights)) / 2
    # Where the first term is large, so is its square.
    curvature *= 1 + abs(_beyond_noise(curve.contrast(curvature), 1.5)) / (_SMALL_BEND * scale.index)
    return _Fit(weights, 0.0, Doubts(curve.contrast(curvature).value, misfit, scale.higher_terms), curvature)


def _maximum(curve: Curve, scale: Scale) -> _Fit:
    """A maximum over grid points misses the peaks between them. That bends the curve against the drift's term."""
    fit = _smooth(curve, scale)
    usual, spread = (size * float(fit.weights @ np.sqrt(scale.eps)) for size in _MISSED_PEAK)
    return fit._replace(shift=usual, doubts=fit.doubts._replace(unseen=fit.doubts.unseen + spread))


def _modulus(curve: Curve, scale: Scale) -> _Fit:
    """The largest move within a step has a factor (log(1/eps) + c)^power. This is midway between two readings.

    One fits the power. The other takes it from the modulus of continuity: 1 - index/2 for B(E), or 1 - index for E
    itself, if the slope shows that the path moves as E does.
    """
    depth, index, plain = np.log(1 / scale.eps), scale.index, curve.weights()
    free = _slope_beside(curve, np.log(depth + 1))
    power = 1 - index if curve.slope().value > 0.6 * index else 1 - index / 2
    known, other = (-power * float(plain @ np.log(depth + c)) for c in (_LOG_OFFSET, _LOG_OFFSET + 1))
    weights, curvature = (free + plain) / 2, (free - plain) / 2
    unwatched = _UNWATCHED * float(weights @ np.sqrt(scale.watched_eps / scale.eps))
    doubts = Doubts(curve.contrast(curvature).value - known / 2, 0.0, known - other + scale.higher_terms, unwatched / 2)
    return _Fit(weights, known / 2 + unwatched, doubts, curvature)


def _stable_logarithm(curve: Curve, scale: Scale, fit: _Fit) -> _Fit:
    """The error is a power of eps (log(1/eps) + c). Nothing fixes c, so the interval spans its usual range."""
    depth, slope = np.log(1 / scale.eps), curve.contrast(fit.weights).value + fit.shift
    lost = (-float(fit.weights @ np.log(depth + c)) / scale.index for c in _STABLE_OFFSETS)
    most, least = (slope * share / (1 - share) for share in lost)
    doubts = fit.doubts._replace(unseen=fit.doubts.unseen + (most - least) / 2)
    return fit._replace(shift=fit.shift + (most + least) / 2, doubts=doubts)


_FITS: dict[str, Callable[[Curve, Scale], _Fit]] = {
    "sup-continuous": _maximum,
    "sup-grid": _maximum,
    "terminal": _smooth,
    "weak": lambda curve, scale: _smooth(curve, scale, _EXTREMES_FADING if scale.of_an_extreme else 1.0),
}


def is_systematic(curve: Curve, slope: float, index: float) -> bool:
    """Whether the errors may have one sign at every step, so that the reference's own comes off linearly.

    Random errors at steps far apart are nearly independent, and theirs comes off in quadrature.
    """
    (coarse, both), (_, fine) = curve.covariance[np.ix_([0, -1], [0, -1])]
    return bool(slope > _SYSTEMATIC_ORDER * index or both >= _SYSTEMATIC_CORRELATION * np.sqrt(coarse * fine))


def _restored(curve: Curve, reference_step: float, order: float, power: float) -> Curve:
    """The errors against the true solution, if error^power = C (dt^(power order) - reference^(power order))."""
    factor = (1 - (reference_step / curve.steps) ** (power * order)) ** (-curve.moment / power)
    return replace(curve, mean=curve.mean * factor, covariance=curve.covariance * factor * factor[:, None])


def _slow_averaging(curve: Curve, scale: Scale) -> float:
    """Above order 1, the steps' errors are high powers of uneven rises, and their sum is far from normal.

    Its mean square does not mind that. Lower moments creep up to their limit, too slowly to bend the curve.
    """
    slope = curve.slope().value
    beyond_one = 0.0 if scale.timed and slope > _SET_BY_DT else max(slope / scale.index - 1, 0)
    return beyond_one * scale.index * (1 - scale.index) * max(2 - curve.moment, 0) * scale.typical_eps**0.25


def _beside_dt(curve: Curve, scale: Scale) -> float:
    """A dt drift adds an error of order 1, of either sign, that is not fitted."""
    gap = max(1 - curve.slope().value, 0) * scale.timed
    return _HIGHER_TERMS * gap * scale.typical_eps ** (gap / scale.index)


def _extrapolated(curve: Curve, scale: Scale, metric: str) -> Order:
    fit = (_modulus if scale.has_modulus(metric) else _FITS[metric])(curve, scale)
    correction = _beyond_noise(curve.contrast(fit.weights - curve.weights()))
    if not scale.has_modulus(metric) and abs(correction) > _LARGEST_CORRECTION * scale.index:
        return Order(note=TOO_COARSE)
    if scale.has_logarithm(metric) and not scale.has_modulus(metric):
        fit = _stable_logarithm(curve, scale, fit)
    doubts = fit.doubts._replace(averaging=0.0 if metric == "weak" else _slow_averaging(curve, scale))
    doubts = doubts._replace(unseen=doubts.unseen + _beside_dt(curve, scale))
    return Order(curve.contrast(fit.weights).moved(fit.shift), doubts, curve.contrast(fit.curvature).se)


def _without_the_reference(curve: Curve, scale: Scale, metric: str, power: float) -> Order:
    """The share to restore depends on the order, so look for the slope that gives itself back."""
    from scipy.optimize import brentq

    def restored(slope: float) -> Curve:
        assert scale.reference_step is not None
        return _restored(curve, scale.reference_step, slope, power)

    def excess(slope: float) -> float:
        return restored(slope).slope().value - slope

    slowest, rate = _SLOWEST * scale.index, curve.slope().value
    if excess(slowest) <= 0:
        return Order(note=REFERENCE_TOO_CLOSE)
    slope = brentq(excess, slowest, rate + 1e-9)
    order = _extrapolated(restored(slope), scale, metric)
    return replace(order, doubts=order.doubts._replace(reference=(rate - slope) / 2))


def _against_a_fixed_reference(curve: Curve, scale: Scale, metric: str) -> Order:
    """Midway between the readings that could hold."""
    rate = curve.slope()
    if metric == "sup-step" or rate.low < _SLOWEST * scale.index:  # the reference's error is no share of these
        return _extrapolated(curve, scale, metric)
    powers = [1] if metric == "weak" else [2, 1] if is_systematic(curve, rate.value, scale.index) else [2]
    readings = [_without_the_reference(curve, scale, metric, power) for power in powers]
    if not scale.own_reference:  # another scheme's error may as well add to this one's
        readings.append(_extrapolated(curve, scale, metric))
    if failed := [reading for reading in readings if reading.note]:
        return failed[0]
    first, values = readings[0], [reading.noisy.value for reading in readings]
    doubts = first.doubts._replace(reference=first.doubts.reference + float(np.ptp(values)) / 2)
    return replace(first, noisy=first.noisy.moved((max(values) + min(values)) / 2 - values[0]), doubts=doubts)


def estimate_order(curve: Curve, scale: Scale, metric: str) -> Order:
    """`metric` is one of the strong metrics, or "weak". The curve must have a slope."""
    if not scale.has_power_law:
        return Order(note=NO_POWER_LAW)
    if metric != "weak" and curve.moment >= scale.tail_index:
        return Order(note=NO_MOMENT)
    if metric == "sup-step" and scale.jumps:
        return Order(note=HELD_OVER_JUMPS)
    if len(curve.steps) < 3:
        return Order(note=TOO_FEW_STEPS)
    if scale.has_logarithm(metric) and np.log(1 / scale.eps[0]) < _SHALLOWEST_LOG:
        return Order(note=TOO_COARSE)
    fixed = scale.reference_step is not None
    order = (_against_a_fixed_reference if fixed else _extrapolated)(curve, scale, metric)
    if order.sure_allowance > _WIDEST * scale.index * 0.7:  # more paths could do little
        return Order(note=TOO_COARSE)
    return Order(note=TOO_NOISY) if order.estimate.half_width > _WIDEST * scale.index else order


def fit_order_law(alpha: Array, orders: list[Order]) -> tuple[Estimate, Estimate]:
    """a and b of order = a + b alpha. The noise averages out over the cells; each doubt is carried through whole."""
    values, errors = np.array([order.noisy[:2] for order in orders]).T
    *line, _ = fit_law(alpha, values, errors)
    moves = [fit_law(alpha, doubt, errors)[:2] for doubt in np.array([order.doubts for order in orders]).T]
    a, b = (Order(estimate, Doubts(*(move[i].value for move in moves))).estimate for i, estimate in enumerate(line))
    return a, b
