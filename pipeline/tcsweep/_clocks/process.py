"""A clock as the user described it, and what follows from its Laplace exponent ψ: typical sizes, bounds and moments.

A rise is an increment of E. The clock's *index* is the power of dt in a typical rise over a step dt.
"""

import math
from bisect import bisect_left
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _limits
from .. import _plugins as plugins
from .._errors import SweepError
from .._trace.options import keyword_defaults
from .._trace.program import Program
from .laplace import STEHFEST, TALBOT, InversionRule
from .subordinator import Subordinator, stable, tempered

_RARITY = 1000  # at most one path in so many ends above the clock's `reach`
_FAR_LEVELS = 100, 200  # the halvings of the horizon at which a plug-in's index is read off its exponent
_STILL_FALLING = 0.75  # an index that falls to this share between those two tends to 0; a logarithm's falls to a half


@dataclass(frozen=True, eq=False)
class NamedClock:
    """A clock's table in a sweep file, checked and with its subordinator found.

    Attributes:
        name: what the sweep calls it.
        kind: the name of a built-in subordinator, or of the plug-in that holds the user's.
        subordinator: that subordinator's declaration.
        numbers: the subordinator's options, `drift` and `delta`. Each is None if it has no value yet.
        sampler: the name of the sampler that the user asked for, if any.
        operational: whether a grid's steps are steps of E, and not of t.
        table: the table with its defaults filled in, for the record of a run.
    """

    name: str
    kind: str
    subordinator: Subordinator
    numbers: dict[str, float | None]
    sampler: str | None
    operational: bool
    table: dict[str, Any]

    @property
    def parameters(self) -> list[str]:
        return list(self.numbers)

    @cached_property
    def program(self) -> Program:
        """The subordinator's increment, as `Subordinator.trace` records it."""
        declared = self.subordinator
        return plugins.traced(self.kind, declared.increment, declared.trace, declared.rehearsal)


class Process:
    """A named clock at one alpha, with a value for each of its parameters.

    Attributes:
        drift: the drift of D, which adds drift · s to ψ(s).
        delta: the spacing of a lattice in operational time, if the user gave one.
        options: the subordinator's own parameters.
        known_index: the clock's index, or None if its subordinator declares none.
    """

    def __init__(
        self, named: NamedClock, alpha: float, overrides: Mapping[str, float], restart_rate: float = 0
    ) -> None:
        """Take the clock's parameters, and refuse those that are missing or out of range.

        Args:
            named: the clock's table.
            alpha: the first parameter of its subordinator.
            overrides: the values that a cell of the sweep gives to some of the table's `numbers`.
            restart_rate: the rate in t of the model's jumps that restart the clock.
        """
        self.restart_rate = restart_rate
        numbers = named.numbers | dict(overrides)
        self.named, self.alpha, self.operational = named, alpha, named.operational
        self.drift, self.delta = numbers.pop("drift") or 0.0, numbers.pop("delta")
        if missing := [name for name, value in numbers.items() if value is None]:
            raise SweepError(f"the option {missing[0]!r} needs a value")
        self.options = {name: float(value or 0.0) for name, value in numbers.items()}
        if self.drift < 0:
            raise SweepError(f"drift: must not be negative, but is {self.drift:g}")
        if self.delta is not None and self.operational:
            raise SweepError("delta: operational steps take their spacing from [steps]; remove it")
        if self.delta is not None and self.delta <= 0:
            raise SweepError(f"delta: must be positive, not {self.delta:g}")
        self._reaches: dict[float, float] = {}
        self.exponent(1.0)  # lets the subordinator refuse its options
        self.known_index = self._declared_index()

    @property
    def is_builtin(self) -> bool:
        return not plugins.is_plugin(self.named.kind)

    @property
    def is_stable(self) -> bool:
        """Whether it is the plain stable clock, which is self-similar."""
        return self.named.subordinator is stable and self.drift == self.restart_rate == 0

    @property
    def is_stable_or_tempered(self) -> bool:
        return self.named.subordinator in (stable, tempered)

    @property
    def is_steady(self) -> bool:
        """Whether E is not random."""
        return self.alpha == 1 and self.is_stable_or_tempered

    def _declared_index(self) -> float | None:
        if self.drift or self.operational:
            return 1.0
        declared = self.named.subordinator.index
        if declared is None:
            return None
        with plugins.users_code(self.named.kind):
            wanted = {name: self.options[name] for name in keyword_defaults(declared) if name in self.options}
            index = float(declared(self.alpha, **wanted))
        if not 0 <= index <= 1:
            raise SweepError(f"the subordinator's index must be from 0 to 1, not {index:g}")
        return index

    @property
    def index(self) -> float:
        """The clock's index, or alpha where that is 0 or not known. Ladders and thresholds need a positive one."""
        return self.known_index or self.alpha

    def exponent(self, s: float) -> float:
        """Return ψ(s), with the drift. With restarts, it is that of a subordinator whose E has the same mean."""
        return s / (s + self.restart_rate) * self._exponent(s + self.restart_rate)

    def _exponent(self, s: float) -> float:
        with plugins.users_code(self.named.kind):
            value = float(self.named.subordinator.laplace_exponent(s, self.alpha, **self.options)) + self.drift * s
        if not 0 < value < math.inf:
            raise SweepError(f"the Laplace exponent must be positive and finite, but is {value:g} at s = {s:g}")
        return value

    def typical_rise(self, step: float) -> float:
        """Return the typical rise over a step of this length, given that E rises in it at all."""
        return 1 / self.exponent(1 / step)

    def unbroken_rise(self, step: float) -> float:
        """Return the typical rise over a step or up to a restart, whichever is less. A lattice has to resolve that."""
        return self.typical_rise(min(step, 1 / self.restart_rate) if self.restart_rate else step)

    def index_at(self, step: float) -> float:
        """Return the power of the step by which a typical rise falls, from this step to half of it."""
        return math.log2(self.exponent(2 / step) / self.exponent(1 / step))

    def limiting_index(self, horizon: float) -> float:
        """Return the limit of `index_at` on fine steps. A plug-in's is read off its exponent, unless it declares 0."""
        if self.known_index == 0 or self.is_builtin or self.operational:
            return self.known_index or 0.0
        try:
            far, farther = (self.index_at(horizon * 2.0**-level) for level in _FAR_LEVELS)
        except SweepError:  # its formula overflows there
            return self.index
        return round(farther, 6) if farther > _STILL_FALLING * far else 0.0

    def reach(self, horizon: float) -> float:
        """Return a value that E exceeds at the horizon on under one path in a thousand."""
        if horizon not in self._reaches:
            self._reaches[horizon] = self._reach(horizon)
        return self._reaches[horizon]

    def _reach(self, horizon: float) -> float:
        """Take the best of Chernoff's bounds P(E(t) > e) ≤ exp(s t − e ψ(s)) for some s, to three digits."""
        bound = min((s + math.log(_RARITY)) / self.exponent(s / horizon) for s in (4.0**n for n in range(-2, 8)))
        return float(f"{bound:.3g}")

    def _at_the_nodes(self, time: float) -> tuple[InversionRule, NDArray[Any]]:
        """Return a rule that inverts a Laplace transform at this time, and the values of ψ that it needs.

        A plug-in's exponent need not hold for complex s, so it gets the rule with real nodes. So do restarts.
        """
        if not self.is_builtin or self.restart_rate:
            return STEHFEST, np.array([self.exponent(s) for s in (STEHFEST.nodes / time).tolist()])
        s = TALBOT.nodes / time
        return TALBOT, self.named.subordinator.laplace_exponent(s, self.alpha, **self.options) + self.drift * s

    def moments(self, horizon: float, count: int) -> list[float] | None:
        """Return the first `count` moments of E at the horizon, by inverting their Laplace transforms n! / (s ψ(s)^n).

        Returns None for a clock with restarts, whose ψ gives only the mean, and for a plug-in.
        """
        if not self.is_builtin or self.restart_rate:
            return None
        rule, psi = self._at_the_nodes(horizon)
        return [math.factorial(n) * float((rule.weights / psi**n).sum().real) for n in range(1, count + 1)]

    def effective_step(self, step: float) -> float:
        """Return the sum of the squared rises on a grid with this step, for each unit of E.

        That is the step of an ordinary equation on which Euler's scheme errs as much. By the renewal property it is
        twice the mean of E averaged over one step from 0, and the transform of that mean's integral is 1 / (s² ψ(s)).
        """
        if self.operational:
            return step
        rule, psi = self._at_the_nodes(step)
        return 2 * float((rule.weights / rule.nodes / psi).sum().real)

    def level_at(self, horizon: float, halvings: float) -> int:
        """Find the coarsest level over whose step the typical rise is at most 2^-halvings of that up to the horizon."""
        wanted = self.typical_rise(horizon) * 2.0**-halvings * (1 + 1e-9)
        levels = range(_limits.FINEST_LEVEL)
        return bisect_left(levels, True, key=lambda level: self.typical_rise(horizon * 2.0**-level) <= wanted)

    @property
    def longest_step(self) -> float:
        """The longest step in operational time for which the subordinator accepts enough of its draws."""
        declared = self.named.subordinator.longest_step
        with plugins.users_code(self.named.kind):
            return math.inf if declared is None else float(declared(self.alpha, **self.options))
