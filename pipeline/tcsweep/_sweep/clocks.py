"""Settle a clock for one cell: its sampler, its lattice, and the events that a path will have."""

from __future__ import annotations

import math
from collections.abc import Mapping

from .._errors import SweepError
from .._kernel.job import Clock, Ladder
from .._methods import plugins
from .._methods.scheme import option_port
from .catalogue import NamedClock

LATTICE_STEPS_PER_RISE = 64  # by default, in a typical rise of E over the finest compared step


class CellClock:
    """A named clock at one alpha, with the grid's values for its parameters."""

    def __init__(self, named: NamedClock, alpha: float, overrides: Mapping[str, float]) -> None:
        numbers = named.numbers | dict(overrides)
        self.named, self.alpha = named, alpha
        self.drift, self.delta = numbers.pop("drift") or 0.0, numbers.pop("delta")
        if missing := [name for name, value in numbers.items() if value is None]:
            raise SweepError(f"the option {missing[0]!r} needs a value")
        self.options = {name: float(value or 0.0) for name, value in numbers.items()}
        if self.drift < 0:
            raise SweepError(f"drift: must not be negative, but is {self.drift:g}")
        self.sampler = self._choose_sampler()
        self.exponent(1.0)  # lets the subordinator refuse its options

    def _choose_sampler(self) -> str:
        named = self.named
        has_exact = named.kind == "stable" and self.drift == 0 and not named.operational
        if named.sampler == "exact" and not has_exact:
            raise SweepError("sampler: only the stable clock with no drift and physical steps has an exact one")
        if self.delta is not None:
            if named.operational:
                raise SweepError("delta: operational steps take their spacing from [steps]; remove it")
            if named.sampler == "exact":
                raise SweepError("delta: the exact sampler has no lattice; remove one of delta and sampler")
            if self.delta <= 0:
                raise SweepError(f"delta: must be positive, not {self.delta:g}")
        if self.alpha == 1 and not plugins.is_plugin(named.kind) and not (named.operational and self.drift):
            return "steady"
        if named.operational:
            return "operational"
        return "exact" if has_exact and named.sampler is None and self.delta is None else named.sampler or "lattice"

    @property
    def is_stable(self) -> bool:
        return self.named.kind == "stable" and self.drift == 0

    @property
    def known_index(self) -> float | None:
        """A typical rise of E over a step scales as dt^index."""
        if self.drift or self.named.operational:
            return 1.0
        declared = self.named.subordinator.index
        with plugins.users_code(self.named.kind):
            index = None if declared is None else float(declared(self.alpha))
        if index is not None and not 0 < index <= 1:
            raise SweepError(f"the subordinator's index must be above 0 and at most 1, not {index:g}")
        return index

    @property
    def index(self) -> float:
        return self.known_index or self.alpha

    def exponent(self, s: float) -> float:
        with plugins.users_code(self.named.kind):
            value = float(self.named.subordinator.laplace_exponent(s, self.alpha, **self.options)) + self.drift * s
        if not 0 < value < math.inf:
            raise SweepError(f"the Laplace exponent must be positive and finite, but is {value:g} at s = {s:g}")
        return value

    def typical_rise(self, step: float) -> float:
        return 1 / self.exponent(1 / step)

    def _longest_step(self) -> float:
        declared = self.named.subordinator.longest_step
        with plugins.users_code(self.named.kind):
            return math.inf if declared is None else float(declared(self.alpha, **self.options))

    def on(self, ladder: Ladder) -> Clock:
        step, delta, stride = ladder.horizon / ladder.base, None, 1
        if self.sampler == "steady":
            events = float(ladder.base)
        elif self.sampler == "exact":
            events = ladder.base**self.alpha / (math.gamma(1 + self.alpha) * math.gamma(2 - self.alpha))
        else:
            delta = step if self.sampler == "operational" else self.delta or self._default_delta(ladder)
            if delta > self._longest_step():
                raise SweepError(
                    f"a step of {delta:g} in operational time is too long; use {self._longest_step():.3g} or less"
                )
            events = max(1.0, self.typical_rise(ladder.horizon) / delta)
            if self.sampler == "lattice":
                stride = max(1, round(min(1024, self.typical_rise(step) / delta / 4)))
        declared, custom = self.named.subordinator, plugins.is_plugin(self.named.kind)
        program = self.named.program
        return Clock(
            sampler=self.sampler,
            alpha=self.alpha,
            drift=self.drift,
            delta=delta,
            kind=program.digest if custom else self.named.kind,
            version=declared.version,
            parameters=tuple((option_port(name), value) for name, value in self.options.items()),
            increment=None if delta is None else program,
            stride=stride,
            events=events,
        )

    def _default_delta(self, ladder: Ladder) -> float:
        """A power of two, so that it is the same on every platform."""
        wanted = min(self.typical_rise(finest_step(ladder)) / LATTICE_STEPS_PER_RISE, self._longest_step() / 4)
        return 2.0 ** math.floor(math.log2(wanted) + 1e-9)


def finest_step(ladder: Ladder) -> float:
    return ladder.horizon / max(ladder.cells, default=ladder.base)
