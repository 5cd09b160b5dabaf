"""The built-in schemes."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._errors import SweepError, blame
from .._trace.roots import follow_root
from .._trace.value import Value, Vector
from ..ops import derivative, norm, where
from .formula import Formula
from .probes import Setting, along_paths
from .radius import default_radius, given_radius, papers_radius
from .scheme import Grid, Scheme, Step, scheme

_MATERIAL_TAMING = 1 / 9
_WITH_NOISE = {"additive": 1.0, "commutative": 0.5, "general": 0.5}
_EULER_TYPE = {"none": 1.0, **_WITH_NOISE}


def _increment(step: Step, x: Vector) -> Vector:
    return step.drift(x) * step.dE + step.diffusion(x) @ step.dB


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
    f, g, dE = step.drift(step.x), step.diffusion(step.x), step.dE
    return step.x + f * (dE / (1 + norm(f) * dE)) + (g @ step.dB) / (1 + abs(noise_taming) * (g * g).sum() * dE)


def _taming_bites(setting: Setting, rise: float, noise_taming: float) -> str | None:
    f, g = setting.model.coefficients_at(along_paths(setting))
    with np.errstate(all="ignore"):
        damping = np.fmax(np.linalg.norm(f, axis=0), abs(noise_taming) * (g * g).sum(axis=(0, 1))) * rise
    if not np.nanmedian(damping) > _MATERIAL_TAMING:
        return None
    return (
        "even at the finest step, taming shrinks a typical move by over a tenth, so this solves another equation. "
        "Its formula depends on the units and on the size of every state: rescale the states to about 1, use far "
        "finer steps, or use backward-euler"
    )


tamed_euler = replace(tamed_euler, caution=_taming_bites)


@scheme(orders={"none": 1.0, "additive": 1.0, "commutative": 1.0}, noise=("none", "additive", "commutative"))
def milstein(step: Step) -> Vector:
    """Euler plus the double integrals, which commutative noise gives from dB and dE alone."""
    x, g = step.x, step.diffusion(step.x)
    squares = derivative(step.diffusion, x, g @ step.dB) @ step.dB
    means = sum(derivative(lambda y, j=j: step.diffusion(y)[:, j], x, g[:, j]) for j in range(len(step.dB)))  # type: ignore[misc]
    return x + _increment(step, x) + (squares - means * step.dE) / 2


def _implicit(step: Step, theta: Any) -> Vector:
    x, dE = step.x, step.dE
    explicit = step.drift(x) * ((1 - theta) * dE) + step.diffusion(x) @ step.dB

    def residual(y: Vector, share: Any) -> Vector:
        """Of the step with all its increments scaled by `share`."""
        return y - x - share * (explicit + step.drift(y, t=step.t_next, E=step.E + dE) * (theta * dE))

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


SCHEMES: dict[str, Scheme] = {
    declared.step.__name__.replace("_", "-"): declared
    for declared in (euler, truncated_euler, projected_euler, tamed_euler, milstein, theta, backward_euler)
}
