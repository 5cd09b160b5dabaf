"""The built-in schemes."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._errors import SweepError, blame
from .._trace.arrays import Vector, vector
from .._trace.calculus import derivative, norm
from .._trace.roots import follow_root
from .._trace.value import Value
from ..ops import where
from .formula import Formula
from .model import NOISE_KINDS
from .probes import Setting, along_paths
from .radius import default_radius, given_radius, papers_radius
from .scheme import Grid, Scheme, Step, scheme

_MATERIAL_TAMING = 1 / 9
_WITH_NOISE = {"additive": 1.0, "commutative": 0.5, "general": 0.5}
_EULER_TYPE = {"none": 1.0, **_WITH_NOISE}


def _increment(step: Step, x: Vector) -> Vector:
    return step.drift(x) * step.dE + step.diffusion(x) @ step.dB + step.time_drift(x) * step.dt


def _into_ball(step: Step, x: Vector, radius: Value) -> Vector:
    size = norm(x)
    step.mark_truncated(size > radius)
    # size - size is NaN where the norm has overflowed; without it such a path would land on the origin.
    return x * where(size > radius, radius / size + (size - size), 1.0)


@scheme(orders=_EULER_TYPE)
def euler(step: Step) -> Vector:
    """Euler–Maruyama: x + f dE + g dB."""
    return step.x + _increment(step, step.x)


def _truncation(
    grid: Grid, *, radius: Formula | None = None, mu: Formula | None = None, kappa: Formula | None = None
) -> dict[str, float]:
    if (mu is None) != (kappa is None) or (mu is not None and radius is not None):
        raise SweepError("give both mu and kappa, or radius, or none of them")
    if mu is not None and kappa is not None:
        return {"radius": papers_radius(grid, mu, kappa)}
    # The theorem lets kappa grow as dt^-(alpha - epsilon)/4.
    return {"radius": default_radius(grid, 0.24) if radius is None else given_radius(grid, radius)}


@scheme(orders=_EULER_TYPE, settle=_truncation, formulas=("mu", "kappa"))
def truncated_euler(step: Step, *, radius: Value) -> Vector:
    """Euler with f and g evaluated at the nearest point of a ball that grows as dt falls (Mao)."""
    return step.x + _increment(step, _into_ball(step, step.x, radius))


def _projection(grid: Grid, *, radius: Formula | None = None) -> dict[str, float]:
    return {"radius": default_radius(grid, 0.5) if radius is None else given_radius(grid, radius)}


@scheme(orders=_EULER_TYPE, settle=_projection)
def projected_euler(step: Step, *, radius: Value) -> Vector:
    """Euler from the state moved into a ball that grows as dt falls (Beyn, Isaak and Kruse)."""
    inside = _into_ball(step, step.x, radius)
    return inside + _increment(step, inside)


@scheme(orders=_EULER_TYPE)
def tamed_euler(step: Step, *, noise_taming: Any = 1.0) -> Vector:
    """Euler with f / (1 + |f| dE) and g / (1 + noise_taming |g|² dE), so that no step is large."""
    f, g, h, dE, dt = step.drift(step.x), step.diffusion(step.x), step.time_drift(step.x), step.dE, step.dt
    noise = (g @ step.dB) / (1 + abs(noise_taming) * (g * g).sum() * dE)
    return step.x + f * (dE / (1 + norm(f) * dE)) + noise + h * (dt / (1 + norm(h) * dt))


def _taming_bites(setting: Setting, rise: float, dt: float, noise_taming: float) -> str | None:
    f, g, h = setting.model.coefficients(along_paths(setting))
    with np.errstate(all="ignore"):
        damping = np.fmax(np.linalg.norm(f, axis=0), abs(noise_taming) * (g * g).sum(axis=0)) * rise
        damping = np.fmax(damping, np.linalg.norm(h, axis=0) * dt)
    if not np.nanmedian(damping) > _MATERIAL_TAMING:
        return None
    return (
        "even at the finest step, taming shrinks a typical move by over a tenth, so this solves another equation. "
        "Its formula depends on the units and on the size of every state: rescale the states to about 1, use far "
        "finer steps, or use backward-euler"
    )


tamed_euler = replace(tamed_euler, caution=_taming_bites)


def _double_integrals(step: Step) -> tuple[Vector, Vector]:
    """Their symmetric part, and Σ (g_j · ∇) g_j."""
    squares = derivative(step.diffusion, step.x, step.diffusion(step.x) @ step.dB) @ step.dB
    means: Any = sum(step._model.along_itself(step.x, j) for j in range(len(step.dB)))
    return (squares - means * step.dE) / 2, means


@scheme(jumps=False)
def careful_milstein(step: Step) -> Vector:
    """For noise that commutes. It is Euler where g changes by more than its own size within a step, as at an edge."""
    (term, slopes), g = _double_integrals(step), step.diffusion(step.x)
    is_moderate = slopes * slopes * step.dE <= (g * g).sum(axis=1)
    return step.x + _increment(step, step.x) + where(is_moderate, term, 0.0)


@scheme(orders=dict.fromkeys(NOISE_KINDS, 1.0), jumps=False)
def milstein(step: Step) -> Vector:
    """Euler plus the double integrals. Only noise that does not commute needs the Lévy areas in them."""
    x, g = step.x, step.diffusion(step.x)
    symmetric = x + _increment(step, x) + _double_integrals(step)[0]
    if step.noise != "general":
        return symmetric
    return symmetric + sum(derivative(step.diffusion, x, g[:, i]) @ areas for i, areas in enumerate(step.area))


@scheme(orders={"none": 2.0, "additive": 1.5, "commutative": 1.5}, jumps=False)
def taylor(step: Step) -> Vector:
    """The Itô–Taylor expansion to order 3/2, from exact derivatives, for additive noise or one noise."""
    dE, dB, H = step.dE, step.dB, step.H
    if len(dB) > 1 and step.noise not in ("none", "additive"):
        raise SweepError(
            f"needs additive noise or one noise, and this model has {len(dB)} noises whose diffusion depends on the "
            "states that they move; a step would need triple integrals. milstein has order 1 there"
        )
    z = vector([*step.x, step.E])  # with E as a state, the coefficients may depend on it

    def f(z: Vector) -> Vector:
        return vector([*step.drift(z[:-1], E=z[-1]), 1])

    def g(z: Vector) -> Vector:
        return np.vstack([step.diffusion(z[:-1], E=z[-1]), vector([0] * len(dB))])

    def generator(function: Callable[[Vector], Vector]) -> Vector:
        curvatures = (derivative(partial(derivative, function, direction=v), z, v) for v in g(z).T)
        return derivative(function, z, f(z)) + sum(curvatures) / 2

    move = f(z) * dE + g(z) @ dB + generator(f) * (dE * dE / 2)
    move += (derivative(f, z, g(z) @ (dB / 2 + H)) + generator(g) @ (dB / 2 - H)) * dE
    if step.noise not in ("none", "additive"):

        def along_g(z: Vector) -> Vector:
            return derivative(g, z, g(z)[:, 0])[:, 0]

        (w,) = dB
        move += along_g(z) * ((w * w - dE) / 2) + derivative(along_g, z, g(z)[:, 0]) * (w * (w * w - 3 * dE) / 6)
    return step.x + move[:-1] + step.time_drift(step.x) * step.dt


def _implicit(step: Step, theta: Any) -> Vector:
    x, dE, dt = step.x, step.dE, step.dt
    explicit = (
        step.drift(x) * ((1 - theta) * dE) + step.diffusion(x) @ step.dB + step.time_drift(x) * ((1 - theta) * dt)
    )

    def residual(y: Vector, share: Any) -> Vector:
        """Of the step with all its increments scaled by `share`."""
        end = {"t": step.t_next, "E": step.E + dE}
        return (
            y - x - share * (explicit + step.drift(y, **end) * (theta * dE) + step.time_drift(y, **end) * (theta * dt))
        )

    root, converged = follow_root(residual, x)
    step.mark_failed(~converged & (sum(abs(x + explicit)) < float("inf")))  # an overflow is not the solver's failure
    return where(converged, root, float("nan"))


def _weight(grid: Grid, *, theta: Formula = 0.5) -> dict[str, float]:
    with blame("theta"):
        weight = grid.number(theta)
        if not 0 <= weight <= 1:
            raise SweepError(f"must lie between 0 and 1, not {weight:g}")
    return {"theta": weight}


@scheme(orders=_WITH_NOISE, settle=_weight, version=2)
def theta(step: Step, *, theta: Value) -> Vector:
    """Drift-implicit: y = x + ((1 - theta) f(x) + theta f(y)) dE + g(x) dB, at the root that continues from x."""
    return _implicit(step, theta)


@scheme(orders=_EULER_TYPE, version=2)
def backward_euler(step: Step) -> Vector:
    """The theta scheme with theta = 1."""
    return _implicit(step, 1.0)


IMPLICIT = (theta, backward_euler)
SCHEMES: dict[str, Scheme] = {
    declared.step.__name__.replace("_", "-"): declared
    for declared in (euler, truncated_euler, projected_euler, tamed_euler, milstein, theta, backward_euler)
} | {"taylor-1.5": taylor}
