"""A strong error in one metric and moment, with its rate and its order."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._kernel.job import SUP_MEAN
from .fit import NO_ESTIMATE, Curve, Estimate, rounding_level
from .limit import Limit, Scale, limit
from .order import NO_PATHS, NO_RATE, Order, as_power_of_dt, obstacle, order_from
from .sums import AT_A_TIME, Sums, at_time, error_series
from .tails import paths_needed

_SMALLEST_MEAN = 1e-140  # The square of a smaller mean underflows in the co-moments.


def errors_by_time(sums: Sums, scale: Scale, moment: float) -> list[Curve]:
    """Give the strong errors at each output time."""
    series = (at_time(error_series(AT_A_TIME, moment), k) for k in range(sums.shape.times))
    return [Curve.of(sums, name, scale.steps, moment) for name in series]


def _largest_over_time(curves: list[Curve]) -> Curve:
    """Take for each step size the time at which its error is largest, or at which a path is lost.

    The sums have no covariances between different times. Those are taken as 0, which widens a slope's interval.
    """
    means, covariances = np.array([one.mean for one in curves]), np.array([one.covariance for one in curves])
    worst, steps = means.argmax(axis=0), np.arange(means.shape[1])
    covariance = np.where(worst[:, None] == worst, covariances[worst, steps], 0.0)
    return replace(curves[0], mean=means[worst, steps], covariance=covariance)


@dataclass(frozen=True)
class StrongError:
    """The errors (mean of distance^p)^(1/p) of a ladder or of its windows, and the fits to them.

    Attributes:
        metric: The name of the distance.
        scale: What the fits know of the steps and the clock.
        curve: The mean of distance^p at each step size.
        overflowed: Whether a path was lost, or a mean or its variance has left the range of floats.
        at_rounding: Whether the error at some step is zero, or no larger than rounding could make it.
        local: The same error on the ladder's windows, if it has any.
        smaller: The error in a metric that is no larger on any path. This error's order cannot be above that one's.
        objection: Why the order that the fits give is withheld. It is empty if that is not withheld.
    """

    metric: str
    scale: Scale
    curve: Curve
    overflowed: bool
    at_rounding: bool
    local: StrongError | None = None
    smaller: StrongError | None = None
    objection: str = ""

    @classmethod
    def of(cls, sums: Sums, scale: Scale, metric: str, moment: float) -> StrongError:
        """Read one error from a job's sums."""
        if metric == SUP_MEAN:
            curve = _largest_over_time(errors_by_time(sums, scale, moment))
        else:
            curve = Curve.of(sums, error_series(metric, moment), scale.steps, moment)
        underflows = (curve.mean > 0) & (curve.mean < _SMALLEST_MEAN)
        curve = replace(curve, covariance=np.where(underflows[:, None] | underflows, np.nan, curve.covariance))
        level = rounding_level(sums, sums.average("size"))
        at_rounding = bool(np.isfinite([*curve.mean, level]).all() and (curve.value <= level).any())
        is_in_range = np.isfinite(curve.mean).all() and (sums.paths < 2 or np.isfinite(curve.covariance).all())
        overflowed = bool(sums.paths and not is_in_range and not at_rounding)
        return cls(metric, scale, curve, overflowed, at_rounding)

    @cached_property
    def rate(self) -> Estimate:
        return NO_ESTIMATE if self.at_rounding else self.curve.slope()

    @cached_property
    def _obstacle(self) -> str:
        """Why this curve has no limit. It is empty if it has one."""
        if not self.rate.exists:
            return NO_RATE if self.curve.paths else NO_PATHS
        return obstacle(self.curve, self.scale, self.metric)

    @cached_property
    def limit(self) -> Limit | None:
        """The limit of this curve's slope against dt, without the help of the windows or of another metric."""
        return None if self._obstacle else as_power_of_dt(limit(self.curve, self.scale, self.metric), self.scale)

    @property
    def limits(self) -> list[Limit]:
        """The limits that the order is made of: this curve's, its windows' and the smaller error's.

        At a high moment, the few windows that hold a jump give a slope so wild that it would only add doubt. So with
        jumps, the windows count only if they have an order of their own.
        """
        windows_are_wild = self.scale.jumps and self.local and self.local.order.note
        errors = self, None if windows_are_wild else self.local, self.smaller
        return [error.limit for error in errors if error and error.limit]

    @cached_property
    def order(self) -> Order:
        note = self._obstacle or self.objection
        return Order(note=note) if note else order_from(self.limits, self.scale.index)

    @property
    def tail_shortfall(self) -> float:
        """The number of paths that it takes to trust the rate's interval, over the number that there are."""
        return paths_needed(self.curve.paths, self.curve.effective_paths.min()) / self.curve.paths
