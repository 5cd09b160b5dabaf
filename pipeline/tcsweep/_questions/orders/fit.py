"""Rates and their intervals, as pure functions of the partial sums."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import stdtrit

from ..._machine.tables import Array
from .sums import Sums

_ROUNDING_MARGIN = 32  # times the rounding error of a random walk over a path's events


class Estimate(NamedTuple):
    value: float
    se: float
    low: float
    high: float

    @classmethod
    def of(cls, value: float, se: float, freedom: float) -> Estimate:
        """With Student's 95% interval. A value whose error is not known is no estimate."""
        if not np.isfinite([value, se]).all():
            return NO_ESTIMATE
        half_width = stdtrit(freedom, 0.975) * se
        return cls(value, se, value - half_width, value + half_width)

    @property
    def exists(self) -> bool:
        return bool(np.isfinite(self.value))

    @property
    def half_width(self) -> float:
        return self.high - self.value

    def widened(self, by: float) -> Estimate:
        """In quadrature."""
        half_width = float(np.hypot(self.half_width, by))
        return self._replace(low=self.value - half_width, high=self.value + half_width)


NO_ESTIMATE = Estimate(np.nan, np.nan, np.nan, np.nan)


def slope_weights(log_steps: Array) -> Array:
    """The least-squares slope is these weights times the ordinates."""
    centred = log_steps - log_steps.mean()
    return centred / (centred**2).sum()


@dataclass(frozen=True)
class Curve:
    """A mean at each step size. All come from the same paths, so a slope's error needs their covariance."""

    steps: Array
    mean: Array
    covariance: Array
    paths: int
    moment: float = 1.0

    @classmethod
    def of(cls, sums: Sums, series: str, steps: Sequence[float], moment: float = 1.0) -> Curve:
        return cls(np.array(steps), *sums.mean(series), sums.paths, moment)

    @property
    def value(self) -> Array:
        return self.mean ** (1 / self.moment)

    @property
    def se(self) -> Array:
        spread = np.sqrt(np.diag(self.covariance))
        return spread if self.moment == 1 else np.where(spread == 0, 0, self.value * spread / (self.moment * self.mean))

    @property
    def effective_paths(self) -> Array:
        """Kish's count: how many equal contributions would make a mean as steady as this one."""
        return self.paths / (1 + (self.paths - 1) * np.diag(self.covariance) / self.mean / self.mean)

    def contrast(self, weights: Array) -> Estimate:
        """A weighted sum of the logarithms, with its error by the delta method."""
        used = weights != 0
        mean, weights = self.mean[used], weights[used] / self.moment
        gradient = weights / mean
        variance = (gradient[:, None] * self.covariance[np.ix_(used, used)] * gradient).sum()
        return Estimate.of((weights * np.log(abs(mean))).sum(), np.sqrt(np.maximum(variance, 0)), self.paths - 1)

    def weights(self, part: slice = slice(None)) -> Array:
        weights = np.zeros(len(self.steps))
        weights[part] = slope_weights(np.log(self.steps[part]))
        return weights

    def slope(self) -> Estimate:
        # The middle level has no weight in the slope, but no slope is true of a curve with a hole in it.
        whole = np.isfinite(self.mean).all() and np.isfinite(self.covariance).all() and self.mean.all()
        return self.contrast(self.weights()) if whole else NO_ESTIMATE

    def local_slopes(self) -> list[Estimate]:
        """From the step before; the coarsest has none."""
        return [NO_ESTIMATE, *(self.contrast(self.weights(slice(i - 1, i + 1))) for i in range(1, len(self.steps)))]

    def bend(self) -> Estimate:
        """The slope of the finer half, less that of the coarser half."""
        count = len(self.steps)
        if count < 3:
            return NO_ESTIMATE
        return self.contrast(self.weights(slice(count // 2, None)) - self.weights(slice((count + 1) // 2)))


def rounding_level(sums: Sums, size: Any) -> Any:
    """Below this, an error in numbers of this size says more about floating point than about the scheme."""
    return _ROUNDING_MARGIN * np.finfo(float).eps * size * np.sqrt(sums.total("events") / sums.paths)


def fit_law(alpha: Array, rate: Array, se: Array) -> tuple[Estimate, Estimate, float]:
    """a and b of rate = a + b alpha, and chi-squared per degree of freedom.

    Each alpha has its own paths, so the rates are independent and are weighted by their errors. Where they
    scatter more than those errors allow, the intervals widen to match.
    """
    known = np.isfinite(rate) & np.isfinite(se)
    alpha, rate, se, freedom = alpha[known], rate[known], se[known], int(known.sum()) - 2
    weighted = bool((se > 1e-9).all())  # a rate with no noise at all would take all the weight
    if freedom < (0 if weighted else 1):
        return NO_ESTIMATE, NO_ESTIMATE, np.nan
    weights = se**-2 if weighted else np.ones_like(se)
    centre = np.average(alpha, weights=weights)
    spread = (weights * (alpha - centre) ** 2).sum()
    slope = (weights * (alpha - centre) * rate).sum() / spread
    intercept = np.average(rate, weights=weights) - slope * centre
    scatter = (weights * (rate - intercept - slope * alpha) ** 2).sum() / freedom if freedom else np.nan
    scale, degrees = (np.fmax(scatter, 1.0), np.inf) if weighted else (scatter, freedom)
    return (
        Estimate.of(intercept, np.sqrt(scale * (1 / weights.sum() + centre**2 / spread)), degrees),
        Estimate.of(slope, np.sqrt(scale / spread), degrees),
        scatter if weighted else np.nan,
    )
