"""Points at which to test a model's identities: where its paths go, over the horizon that will be run."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from .. import _limits
from .._trace.arrays import Vector, symbols
from .._trace.calculus import jacobian
from .._trace.program import Program, numbered
from .._trace.value import maximum, symbol
from .model import Array, Model

AGREEMENT = 1e-8
_PROBES = 256
_PATHS, _STEPS = 32, 128


@dataclass(frozen=True)
class Setting:
    """A model as it will be run."""

    model: Model
    parameters: tuple[float, ...]
    alpha: float
    horizon: float
    reach: float  # E seldom ends above this

    @property
    def constants(self) -> dict[str, float]:
        return numbered("p", self.parameters) | {"alpha": self.alpha}

    def starts(self, count: int) -> Array:
        return self.model.starts(self.constants, count)

    def inputs(self, x: Any, t: Any, E: Any) -> dict[str, Any]:
        """Each point has another's present as its past, so that nothing cancels between the two."""
        inputs = numbered("x", x) | self.constants | {"t": t, "E": E}
        return inputs | numbered("delay", (np.roll(one.evaluate(inputs)[0], _PATHS + 1) for one in self.model.delays))


def agree(a: Array, b: Array, tolerance: Array) -> bool:
    """Points where either side is not a number say nothing, and nor do those that have underflowed."""
    with np.errstate(all="ignore"):
        return not (abs(a - b) > tolerance + 1e-290).any()


def shares(seed: int) -> Array:
    """From 0 to 1 in a random order, half of them evenly and half crowding towards 0."""
    values = np.concatenate([np.linspace(0, 1, _PROBES // 2), np.geomspace(1e-9, 1, _PROBES // 2)])
    return np.random.default_rng(seed).permutation(values)


def around_the_start(setting: Setting) -> dict[str, Any]:
    """Scattered at many scales. They cost nothing, and cover what only a rare path would find."""
    random, start = np.random.default_rng(0), setting.starts(_PROBES)
    spread = np.geomspace(0.01, 100, _PROBES)
    x = start + np.where(start == 0, 1, abs(start)) * spread * random.standard_normal((len(start), _PROBES))
    return setting.inputs(x, setting.horizon * shares(1), setting.reach * shares(2))


@lru_cache(maxsize=32)
def _hazards(model: Model) -> Program:
    """The jumps that each transition is expected to make in dE and dt."""
    rates = ((one.rate or model.columns[one.column].number, one.per_time) for one in model.transitions)
    return Program.of(maximum(rate.trace({})[0], 0) * symbol("dt" if per_t else "dE") for rate, per_t in rates if rate)


@lru_cache(maxsize=32)
def _rough_step(model: Model) -> Program:
    """The next state. The step is damped by the drifts' slopes, to stay stable, and takes every noise as Brownian.

    A transition is a drift, by its rate and the size of its mean jump.
    """
    x = symbols("x", model.dimension)

    def drifts(y: Vector) -> Vector:
        total = model.drift(y) * symbol("dE") + model.time_drift(y) * symbol("dt")
        for one, hazard in zip(model.transitions, _hazards(model).trace(numbered("x", y)), strict=True):
            total += hazard * (one.landing.trace(numbered("x", y) | {"size": symbol(f"size{one.column}")}) - y)
        return total

    slopes = np.diagonal(jacobian(drifts, x))
    move = (drifts(x) + model.diffusion(x) @ symbols("dB", model.noises)) / (1 - np.where(slopes < 0, slopes, 0.0))
    return Program.of(model.absorbing.clip(model.reflecting.mirror(x + move)))


@lru_cache(maxsize=32)
def along_paths(setting: Setting) -> dict[str, Any]:
    """From rough paths in NumPy, which need no compiling."""
    model, random = setting.model, np.random.default_rng(0)
    way = np.linspace(0, 1, _STEPS + 1)[:, None] ** 2  # short steps first, for what happens early
    E = way * setting.reach * np.geomspace(0.05, 1, _PATHS)
    t = way ** random.permutation(np.geomspace(0.5, 2, _PATHS)) * setting.horizon
    x, visited = (start := setting.starts(_PATHS)), []
    jumps = (model.columns[one.column].jumps(setting.constants, _PROBES) for one in model.transitions)
    fixed = {f"size{one.column}": sizes.mean() for one, sizes in zip(model.transitions, jumps, strict=True)}
    with np.errstate(all="ignore"):
        for now, clock, dt, dE in zip(t, E, np.diff(t, axis=0), np.diff(E, axis=0), strict=False):
            dB = numbered("dB", np.sqrt(dE) * random.standard_normal((model.noises, _PATHS)))
            inputs = model.with_past(numbered("x", x) | setting.constants | {"t": now, "E": clock})
            move = _rough_step(model).evaluate(inputs | fixed | dB | {"dt": dt, "dE": dE}) - x
            # A path that has left the formulas' domain starts again.
            move = np.where(np.isfinite(move).all(axis=0), move, start - x)
            visited.append(x + move * random.uniform(size=_PATHS))
            x = x + move
    return setting.inputs(np.hstack(visited), t[:-1].ravel(), E[:-1].ravel())


def typical_jumps(setting: Setting) -> tuple[float, ...]:
    """Of each transition, in a path. They go into costs, whose last digits must not depend on the processor."""
    if not setting.model.transitions:
        return ()
    probes = along_paths(setting)
    t, E = (probes[name].reshape(_STEPS, _PATHS) for name in ("t", "E"))
    spans = {name: np.gradient(one, axis=0).ravel() for name, one in (("dt", t), ("dE", E))}
    counts = np.nansum(_hazards(setting.model).evaluate(probes | spans), axis=1) / _PATHS
    return tuple(float(f"{count:.2g}") for count in counts)


def affordable(model: Model, count: int) -> int:
    """Fewer probes where g is large."""
    return min(count, max(4, count * _limits.ENTRIES // (model.dimension * model.noises)))


def thinned(probes: dict[str, Any], count: int) -> dict[str, Any]:
    chosen = np.random.default_rng(0).choice(len(probes["t"]), count, replace=False)
    return {name: value[chosen] if np.ndim(value) else value for name, value in probes.items()}
