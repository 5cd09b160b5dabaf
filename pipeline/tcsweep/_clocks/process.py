"""A clock as the user described it: its law, and what follows from that."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from .. import _plugins as plugins
from .._errors import SweepError
from .._trace.program import Program
from .subordinator import Subordinator, stable


@dataclass(frozen=True, eq=False)
class NamedClock:
    name: str
    kind: str
    subordinator: Subordinator
    numbers: dict[str, float | None]  # the subordinator's options, drift and delta
    sampler: str | None
    operational: bool
    table: dict[str, Any]

    @property
    def parameters(self) -> list[str]:
        return list(self.numbers)

    @cached_property
    def program(self) -> Program:
        return plugins.traced(self.kind, self.subordinator.trace)


class Process:
    """A named clock at one alpha, with the grid's values for its parameters."""

    def __init__(self, named: NamedClock, alpha: float, overrides: Mapping[str, float]) -> None:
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
        self.exponent(1.0)  # lets the subordinator refuse its options
        self.known_index = self._declared_index()  # a typical rise of E over a step scales as dt^index

    @property
    def is_builtin(self) -> bool:
        return not plugins.is_plugin(self.named.kind)

    @property
    def is_stable(self) -> bool:
        return self.named.subordinator is stable and self.drift == 0

    def _declared_index(self) -> float | None:
        if self.drift or self.operational:
            return 1.0
        declared = self.named.subordinator.index
        with plugins.users_code(self.named.kind):
            index = None if declared is None else float(declared(self.alpha))
        if index is not None and not 0 <= index <= 1:
            raise SweepError(f"the subordinator's index must be from 0 to 1, not {index:g}")
        return index

    @property
    def index(self) -> float:
        """For ladders and thresholds, which need one even where it is 0 or not known."""
        return self.known_index or self.alpha

    def exponent(self, s: float) -> float:
        with plugins.users_code(self.named.kind):
            value = float(self.named.subordinator.laplace_exponent(s, self.alpha, **self.options)) + self.drift * s
        if not 0 < value < math.inf:
            raise SweepError(f"the Laplace exponent must be positive and finite, but is {value:g} at s = {s:g}")
        return value

    def typical_rise(self, step: float) -> float:
        """Of E, over a step in which it rises at all."""
        return 1 / self.exponent(1 / step)

    def reach(self, horizon: float) -> float:
        """E ends above this on under one path in a thousand, by Chernoff's bound P(E > e) ≤ exp(s t − e psi(s))."""
        bound = min((s + math.log(1000)) / self.exponent(s / horizon) for s in (4.0**n for n in range(-2, 8)))
        return float(f"{bound:.3g}")

    @property
    def longest_step(self) -> float:
        declared = self.named.subordinator.longest_step
        with plugins.users_code(self.named.kind):
            return math.inf if declared is None else float(declared(self.alpha, **self.options))
