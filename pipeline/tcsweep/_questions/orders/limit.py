"""Extrapolate the slope of one curve of errors to a step size of zero.

A scheme's error is a power of the increment of E over a step (its *rise*), and not of dt itself. So let eps be a step's
typical rise, as a share of the rise over the whole path. The errors are fitted as

    log error = c + k log eps + (corrections of a known shape) + Σ z_q (eps / eps*)^q + noise.

The result is the power k. As the steps shrink, eps falls as dt^β, where β is the clock's index, so the order is kβ.

`straightened` takes out the corrections whose shape is known: logarithms, the peaks that a grid misses, and a fixed
reference's own error. The sum stands for the scheme's higher terms, which fade once eps is well below some eps*. About
five levels cannot determine the z_q beside c and k. So each z_q has a normal prior with mean zero, which adds to the
covariance of the noise, and `limit` finds k by generalised least squares. It does that for many values of eps*, and
averages the results by how well each explains the curve's bend. A curve that bends more thus gets a wider interval, and
the result is continuous in the errors.

A wider prior makes the intervals cover more often, but say less. After any change to one, measure their coverage on
problems of known order. See "The limit of one curve" in docs/methods.md.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._kernel.job import SUP_MEAN
from ..._machine.tables import Array
from .fit import Curve, slope_weights

# These give the prior standard deviation of z_q for each power q. Kinks, walls and errors that add up along a path
# bring slowly fading terms, so the power 1/4 matters most in a whole path's strong error, and not at all in a window.
_FADING_ON_PATHS = {0.25: 0.4, 0.5: 0.4, 1.0: 1.0}
_FADING_IN_A_WEAK_ERROR = {0.25: 0.2, 0.5: 0.4, 1.0: 1.0}
_FADING_IN_WINDOWS = {0.5: 0.2, 1.0: 1.0}
# All the higher powers are one term, independent at each level, whose deviation is this many times eps / eps*.
_HIGHER_POWERS = 0.05

# So many values of eps* are tried, evenly in the logarithm from 1 down to the finest eps, or at least to this value.
_BREAKDOWNS = 24
_LOWEST_BREAKDOWN_AT_MOST = 0.5

# A maximum over grid points falls short of the true one by about sqrt(eps) of itself, give or take this share of that.
_PEAKS_DEVIATION = 0.4

# Where errors have a factor l^a, with l about log(1/eps), the power a has this deviation.
_LOGARITHM_DEVIATION = 0.12
# A window that starts on a wall holds only a few spells between visits to it, so its a is below a whole path's 1.
# The value is fitted to the study family faint_wall.
_LOGARITHM_ON_A_WALL = 2 / 3
# A stable noise's logarithm comes with an unknown constant, beside which a seems to be this share of k.
_STABLE_LOGARITHM = 2 / 3

# These describe the term for uneven rises, which `_uneven_rises` explains.
_UNEVEN_DEVIATION = 0.25
_UNEVEN_FADES_AS = 0.25  # The term is in proportion to this power of eps.
_UNEVEN_GROWS_AS = 4  # It is also in proportion to this power of k.
_UNEVEN_HIGHEST_K = 1.5  # It grows no more beyond this k, the highest that a built-in scheme has with a noise.
_UNEVEN_FARTHEST_MOMENT = 2  # It grows with the moment's distance from 2, up to this distance.

# A fixed reference's share of the error depends on k, and k on that share. They are iterated so many times.
_REFERENCE_ITERATIONS = 8
# The share is computed for a k of at least this, since it would be the whole error at k = 0.
_LOWEST_K_FOR_THE_REFERENCE = 0.1

_LARGEST_ALONG_A_PATH = ("sup-step", "sup-continuous", "sup-grid")


@dataclass(frozen=True)
class Scale:
    """All that a fit knows of a ladder or its windows, beside the errors.

    It holds no theory and no scheme's declared order, so that the fitted order is an independent test of those.

    Attributes:
        steps: The step sizes, from the coarsest to the finest.
        rises: E's typical rise over each step, as a share of that over the whole path or window.
        index: The power β of dt by which the rises fall in the limit of small steps.
        reference: What each level is compared with: the "next" finer level, a "fixed" one, or the "exact" solution.
        reference_step: The step size of a fixed reference.
        own_reference: Whether the reference is run by the same scheme, with the same options.
        has_power_law: False for a clock of index 0, whose rises fall more slowly than any power.
        local_index: The power by which the rises fall at the finest step, if the clock is not stable.
        tail_index: The lowest moment of the path that does not exist. It is finite only with a stable noise.
        logarithm: "walls" if a reflecting wall puts a logarithm in the errors, and "stable" if a stable noise does.
        jumps: "alone" or "mixed" (with a Brownian noise) if the path jumps.
        timed: Whether the equation has time in it, as with a dt drift, so that some errors fall as dt itself.
        operational: Whether the steps are even in E, and not in t.
        share: E's rise over one window, as a share of that up to the horizon. It is 1 for whole paths.
        is_at_a_surface: Whether these are windows that start on or beside a wall, a step or a kink.
    """

    steps: Sequence[float]
    rises: Sequence[float]
    index: float
    reference: str = "next"
    reference_step: float | None = None
    own_reference: bool = True
    has_power_law: bool = True
    local_index: float | None = None
    tail_index: float = np.inf
    logarithm: str | None = None
    jumps: str | None = None
    timed: bool = False
    operational: bool = False
    share: float = 1.0
    is_at_a_surface: bool = False

    def has_logarithm(self, metric: str) -> bool:
        """Tell whether the error in this metric is a power of eps times a power of log(1/eps)."""
        return metric != "weak" and (self.logarithm == "stable" or self.has_modulus(metric))

    def has_modulus(self, metric: str) -> bool:
        """Tell whether the error is the largest of very many, each as large as the path's move within a step.

        It then behaves as the path's modulus of continuity does.
        """
        return metric == "sup-step" or (self.logarithm == "walls" and metric in _LARGEST_ALONG_A_PATH)

    def is_held(self, metric: str) -> bool:
        """Tell whether the error is that of holding a path over one step, which does not add up along the path."""
        return metric == "sup-step" or (metric in ("terminal", SUP_MEAN) and self.operational)

    @property
    def is_of_windows(self) -> bool:
        return self.share < 1

    @property
    def eps(self) -> Array:
        return np.array(self.rises)

    @property
    def seen_index(self) -> float:
        """The power of dt by which the rises fall over these steps. It tends to `index` as they shrink."""
        return float(slope_weights(np.log(self.steps)) @ np.log(self.eps))


class Limit(NamedTuple):
    """The limit of one curve's slope.

    Attributes:
        value: The estimate.
        deviation: Its standard deviation, from both the noise and the extrapolation.
        se: Its standard error, from the Monte Carlo noise alone.
    """

    value: float
    deviation: float
    se: float


class Straightened(NamedTuple):
    """A curve on logarithmic axes, from which some corrections of a roughly known size have been subtracted.

    Attributes:
        x: The logarithm of eps at each level, or of eps times a logarithmic factor.
        y: The logarithm of the error, less the corrections.
        doubt: The covariance matrix of what may be left of the corrections in y.
    """

    x: Array
    y: Array
    doubt: Array

    @property
    def slope(self) -> float:
        return float(slope_weights(self.x) @ self.y)

    @property
    def slope_doubt(self) -> float:
        """The standard deviation that `doubt` gives the slope."""
        weights = slope_weights(self.x)
        return float(np.sqrt(abs(weights @ self.doubt @ weights)))

    def less(self, mean: Array | float = 0.0, deviation: Array | float = 0.0) -> Straightened:
        """Subtract the term `mean + z * deviation`, where z is one standard normal number for all the levels."""
        return Straightened(self.x, self.y - mean, self.doubt + np.outer(deviation, deviation))

    def less_either(self, one: Array, other: Array | float) -> Straightened:
        """Subtract a term that may be either of two: their midpoint, with half their difference for its deviation."""
        return self.less((one + other) / 2, (one - other) / 2)


def _less_the_logarithm(line: Straightened, scale: Scale, metric: str) -> Straightened:
    """Take out the errors' power of l, which is about log(1/eps) on fine steps, and at least 1 on any.

    - In `sup-step`, the error is the largest move within a step, which is l (dt / l)^(kβ). For Brownian motion that is
      the familiar sqrt(dt l).
    - A wall starts the error afresh again and again. Each spell's error has an exponential tail, so the largest is
      l eps^k.
    - With a stable noise that changes its own effect, the error is taken to be (eps l^(2/3))^k.

    Where the power of l depends on k, it goes into the abscissa, so that the fit stays linear.
    """
    log_l = np.log(np.log(math.e + 1 / (math.e * scale.eps)))
    if metric == "sup-step":
        line = line._replace(x=line.x - scale.seen_index * log_l, y=line.y - log_l)
    elif scale.logarithm == "stable":
        line = line._replace(x=line.x + _STABLE_LOGARITHM * log_l)
    elif scale.is_at_a_surface:
        line = line.less(_LOGARITHM_ON_A_WALL * log_l)
    elif scale.is_of_windows:  # Windows along the paths may or may not meet the wall.
        line = line.less_either(log_l, 0)
    else:
        line = line.less(log_l)
    return line.less(deviation=_LOGARITHM_DEVIATION * log_l)


def _how_systematic(line: Straightened, curve: Curve) -> float:
    """Tell, on a scale from 0 to 1, how far a path's errors may keep one sign from step size to step size.

    There are two signs of that. One is a slope k that rises from 1/2, the usual power of a random error, to 1. The
    other is a correlation ρ between the coarsest and the finest level, since random errors at steps so far apart are
    nearly independent. The result is the larger of 2k − 1 and ρ⁴.
    """
    (coarse, both), (_, fine) = curve.covariance_of_the_ends / np.prod(curve.mean[[0, -1]])
    squared_correlation = both * both / (coarse * fine) if coarse * fine > 0 else 1.0
    return np.clip(max(2 * line.slope - 1, squared_correlation**2), 0, 1)


def _less_the_reference(line: Straightened, scale: Scale, metric: str, curve: Curve) -> Straightened:
    """Take out the effect of a fixed reference's own error, which bends the curve at its finest levels.

    The reference's error is a share s = (its rise / the level's rise)^k of the level's. If both are systematic, it
    comes off linearly, and the measured error is 1 − s times the true one. If they are random, it comes off in
    quadrature, and the factor is sqrt(1 − s²). Another scheme's error may as well add, for a factor of 1 + s.
    """
    assert scale.reference_step is not None
    ratio_of_rises = (scale.reference_step / curve.steps) ** scale.seen_index
    systematic = _how_systematic(line, curve)
    corrected = line
    for _ in range(_REFERENCE_ITERATIONS):
        share = ratio_of_rises ** max(corrected.slope, _LOWEST_K_FOR_THE_REFERENCE)
        linear, quadrature = np.log1p(-share), np.log1p(-(share**2)) / 2
        if metric == "sup-step":  # Only the moves within the reference's steps go unseen.
            corrected = line.less_either(quadrature, 0)
        elif not scale.own_reference:
            corrected = line.less_either(linear, np.log1p(share))
        elif metric == "weak":  # Means subtract.
            corrected = line.less(linear)
        else:
            corrected = line.less_either(quadrature + systematic * (linear - quadrature), quadrature)
    # The correction is less sure the larger it is, so its relative deviation is the share s at the finest level.
    finest_share = ratio_of_rises[-1] ** max(corrected.slope, 0)
    return corrected.less(deviation=(line.y - corrected.y) * finest_share)


def _uneven_rises(line: Straightened, scale: Scale, moment: float) -> Array:
    """Give the deviation of a slowly fading term that comes from the unevenness of E's rises.

    The steps' errors are high powers of their rises, so a few long rises dominate their sum, which is then far from
    normal. The ratio of its p-th moment to its second therefore still changes with the step. The term vanishes for
    p = 2 and for an even clock (β = 1), and it grows quickly with k.
    """
    from_the_slope = np.clip(line.slope, 0, _UNEVEN_HIGHEST_K) ** _UNEVEN_GROWS_AS
    from_the_moment = min(abs(2 - moment), _UNEVEN_FARTHEST_MOMENT)
    size = _UNEVEN_DEVIATION * from_the_slope * (1 - scale.seen_index) * from_the_moment
    return size * scale.eps**_UNEVEN_FADES_AS


def straightened(curve: Curve, scale: Scale, metric: str) -> Straightened:
    """Put a curve on logarithmic axes, and take out each correction of a known shape that applies to it."""
    eps = scale.eps
    line = Straightened(np.log(eps), np.log(abs(curve.mean)) / curve.moment, np.zeros_like(curve.covariance))
    if scale.has_logarithm(metric):
        line = _less_the_logarithm(line, scale, metric)
    misses_peaks = metric in _LARGEST_ALONG_A_PATH and not scale.has_modulus(metric)
    if misses_peaks:
        line = line.less(-np.sqrt(eps), _PEAKS_DEVIATION * np.sqrt(eps))
    if scale.reference_step is not None:
        line = _less_the_reference(line, scale, metric, curve)
    return line.less(deviation=_uneven_rises(line, scale, curve.moment))


def _noise(curve: Curve, metric: str) -> Array:
    """Give the covariance matrix of the Monte Carlo noise in the log errors, by the delta method."""
    noise = curve.covariance / curve.mean / curve.mean[:, None] / curve.moment**2
    if metric != "weak":  # Where a few paths make up a mean, they also hide its noise.
        noise += np.diag(curve.effective_paths**-2)
    return noise


def _with_fading_terms(covariance: Array, breakdowns: Array, scale: Scale, metric: str) -> Array:
    """Add the covariance of Σ z_q (eps / eps*)^q and of the higher powers. The result has a matrix for each eps*."""
    if scale.is_of_windows:
        deviations = _FADING_IN_WINDOWS
    else:
        deviations = _FADING_IN_A_WEAK_ERROR if metric == "weak" else _FADING_ON_PATHS
    ratios = scale.eps / breakdowns[:, None]
    products = ratios[:, :, None] * ratios[:, None, :]
    fading = sum(deviation**2 * products**power for power, deviation in deviations.items())
    return covariance + fading + _HIGHER_POWERS**2 * products * np.eye(len(covariance))


def limit(curve: Curve, scale: Scale, metric: str) -> Limit:
    """Estimate the power k of eps by which the errors fall in the limit. The curve must have a slope and three steps.

    Let X have the columns 1 and log eps, and let C be the covariance of all the other terms, for one eps*. Generalised
    least squares gives (c, k) = V Xᵀ C⁻¹ y, with the covariance V = (Xᵀ C⁻¹ X)⁻¹. With a flat prior on c and k, the
    likelihood of that eps* is in proportion to sqrt(det V / det C) exp(−rᵀ C⁻¹ r / 2), for the residuals r. Its prior
    weight is sqrt(eps*), which favours terms that fade early. The result is the mean and the deviation of k over the
    mixture of all these fits.

    Args:
        metric: One of the strong metrics, or "weak".
    """
    x, y, doubt = straightened(curve, scale, metric)
    y = y - y.mean()
    design = np.column_stack([np.ones_like(x), x - x.mean()])
    noise = _noise(curve, metric)

    # The first axis of each array in this paragraph counts the values of eps*.
    breakdowns = np.geomspace(1, min(scale.eps[-1], _LOWEST_BREAKDOWN_AT_MOST), _BREAKDOWNS)
    covariance = _with_fading_terms(noise + doubt, breakdowns, scale, metric)
    solved = np.linalg.solve(covariance, np.column_stack([design, y]))
    solved_design, solved_y = solved[..., :2], solved[..., 2]  # These are C⁻¹ X and C⁻¹ y.
    fit_covariance = np.linalg.inv(design.T @ solved_design)
    weights = fit_covariance @ solved_design.swapaxes(1, 2)
    fits = weights @ y
    misfit = ((y - fits @ design.T) * solved_y).sum(axis=1)  # This is rᵀ C⁻¹ r, since Xᵀ C⁻¹ r = 0.
    log_odds = (
        np.log(breakdowns) - misfit - np.linalg.slogdet(covariance)[1] + np.linalg.slogdet(fit_covariance)[1]
    ) / 2
    chances = np.exp(log_odds - np.logaddexp.reduce(log_odds))

    power = chances @ fits[:, 1]
    variance = chances @ (fit_covariance[:, 1, 1] + (fits[:, 1] - power) ** 2)
    gradient = chances @ weights[:, 1]  # This is the derivative of k with respect to y, with the chances held fixed.
    return Limit(power, np.sqrt(variance), np.sqrt(abs(gradient @ noise @ gradient)))
