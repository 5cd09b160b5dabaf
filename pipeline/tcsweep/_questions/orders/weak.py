"""An observable's expectation and weak error, with the weak order and the bias that they imply."""

from functools import cached_property

import numpy as np

from .fit import NO_ESTIMATE, Curve, Estimate, rounding_level
from .limit import limit
from .order import NO_PATHS, Order, in_steps, obstacle, order_from
from .scale import Scale
from .sums import Sums

_SIGNIFICANCE = 3  # standard errors between a weak error and zero, before its logarithm means anything
_USABLE_ORDER = 0.25  # the largest half-width of an order that the bias is worked out from, over the index

NOT_FINITE = "the observable is not finite on some paths"
NO_ERROR = "there is no weak error"
HIDDEN = "noise hides the weak error at some step; add paths, or use coarser steps"
CHANGES_SIGN = "the weak error changes sign; use finer steps"


class WeakError:
    def __init__(self, sums: Sums, scale: Scale, observable: int) -> None:
        self.observable = observable
        self.scale, self.series = scale, sums.shape.places[f"observable{observable}"]
        self.expectation, self.difference = (
            Curve.of(sums, f"{name}{observable}", scale.steps) for name in ("observable", "difference")
        )
        self._rounding = rounding_level(sums, abs(self.expectation.mean) + self.expectation.se * np.sqrt(sums.paths))

    @property
    def is_finite(self) -> bool:
        return bool(np.isfinite([self.expectation.mean, self.difference.mean]).all())

    @property
    def _clear(self) -> np.ndarray:
        """At each step, whether the weak error stands clear of the noise and of rounding."""
        return np.asarray(abs(self.difference.mean) > _SIGNIFICANCE * self.difference.se + self._rounding)

    @cached_property
    def _obstacle(self) -> str:
        difference = self.difference
        if not self.is_finite:
            return NOT_FINITE if difference.paths else NO_PATHS
        if (abs(difference.mean) + difference.se <= self._rounding).all():
            return NO_ERROR
        if len(set(np.sign(difference.mean[self._clear]))) > 1:
            return CHANGES_SIGN
        return "" if self._clear.all() else HIDDEN

    @cached_property
    def rate(self) -> Estimate:
        return NO_ESTIMATE if self._obstacle else self.difference.slope()

    @cached_property
    def order(self) -> Order:
        if not self.rate.exists:
            return Order(note=self._obstacle or NOT_FINITE)
        if note := obstacle(self.difference, self.scale, "weak"):
            return Order(note=note)
        return order_from([in_steps(limit(self.difference, self.scale, "weak"), self.scale)], self.scale.index)

    @cached_property
    def bias(self) -> tuple[float, float]:
        """The finest step's expectation less the true one, and the standard error that the noise gives it.

        The weak error is measured from a reference, whose own bias has to be added by Richardson's rule. Without a
        sharp order, that takes the index at this step, unless the rate is clearly lower or far higher.
        """
        scale, error, se = self.scale, self.difference.mean[-1], self.difference.se[-1]
        order = self.order.estimate
        sharp = order.half_width < _USABLE_ORDER * scale.index
        index = scale.local_index or scale.index
        # Where the rise falls as a logarithm, the changes fall twice as fast as the bias that they add up to.
        is_another = scale.has_power_law and (self.rate.high < index or self.rate.low > 1.5 * index)
        exponent = order.value if sharp else self.rate.value if is_another else index
        if scale.reference == "exact" or (scale.reference == "fixed" and not scale.own_reference):
            return error, se
        if not exponent > 0:
            return np.nan, np.nan
        if scale.reference_step is not None:
            gain = 1 / (1 - (scale.reference_step / scale.steps[-1]) ** exponent)
            return error * gain, se * gain
        references = self.expectation.mean - self.difference.mean
        last_change = error if scale.own_reference else references[-2] - references[-1]
        gain = 1 / ((scale.steps[-2] / scale.steps[-1]) ** exponent - 1)
        return error + last_change * gain, se * (1 + gain)

    @property
    def bias_is_unsure(self) -> bool:
        """Its own noise could hide one that matters."""
        return bool(self.bias[1] > self.expectation.se[-1] + self._rounding[-1])

    @property
    def bias_is_seen(self) -> bool:
        """A bias that is only noise says nothing against the expectation."""
        return bool(self._clear[-1] or abs(self.bias[0]) > _SIGNIFICANCE * self.bias[1] + self._rounding[-1])
