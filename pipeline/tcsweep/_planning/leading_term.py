"""Tell whether a scheme's strong error has the same leading term as Euler's, by comparing their steps.

Euler's step leaves out the double integrals of the noise. Over an increment ε of E, those are of size ε and have the
mean 0, so over a whole path they add up to √ε. Another scheme has that very term if its steps differ from Euler's by
less. A difference that is odd in the noise also has the mean 0, and must be o(ε). One that is even may add up in full,
and must be o(ε^(3/2)).
"""

from typing import NamedTuple

import numpy as np

from .._analysis.numerics import Flags, Inputs, sparse_product
from .._kernel.job import Ladder
from .._machine.tables import Array
from .._methods.probes import affordable, along_paths, thinned
from .._methods.schemes import euler
from .._trace.program import Program, numbered
from .._trace.step_ports import FLAGS, first_step_inputs, next_step_inputs, uniforms
from .jobs import scheme_options
from .problem import Problem

_PROBES = 64  # More would find a difference that is confined to a smaller region, at a cost for every cell.
_SHARE_OF_PROBES = 0.9  # The schemes must agree at this share of them. At a kink, a right step can be off.
_STEPS = 3  # So many steps are taken from each probe, so that a scheme's memory comes into play.
# The steps are tried at these values of ε, in halvings of E's increment up to the horizon. At a smaller one, ε^(3/2)
# would be lost in rounding.
_HALVINGS = (8, 16, 24)
_ROUNDING = 1e-13  # This share of the state is taken for rounding, or for the tolerance of an implicit step.
_NEGLIGIBLE = 0.05  # A smaller share of the double integrals would change the error by less than C is known.
# Smooth higher terms fall 16 times faster than they must between two values of ε. A term that does not fall this many
# times faster would take too long to give way.
_FADING = 4


class _Differences(NamedTuple):
    """The distances between the ends of a scheme's steps and Euler's, at one ε. The arrays are by state and probe.

    Attributes:
        rise: That value of ε.
        odd, even: The parts of the difference that do and that do not change their sign with the noise's.
        quadratic: What the even part has beyond the difference without any noise.
        double_integrals: The size of a term (g a · ∇) g b, for two increments a and b of the noise.
        rounding: A difference below this says nothing. It is infinite where the scheme truncates or fails.
    """

    rise: float
    odd: Array
    even: Array
    quadratic: Array
    double_integrals: Array
    rounding: Array


def _walk(step: Program, inputs: Inputs, draws: list[Inputs], dimension: int) -> tuple[Array, Flags]:
    """Take one step for each set of draws. Give the last state, and whether any of the steps raised a flag."""
    inputs, flags = first_step_inputs(step) | inputs, np.array(0.0)
    for drawn in draws:
        outputs = step.evaluate(inputs | drawn)
        inputs, flags = inputs | next_step_inputs(outputs, dimension), flags + outputs[-len(FLAGS) :].sum(axis=0)
    return outputs[:dimension], flags > 0


def _differences(problem: Problem, step: Program, eulers_step: Program, halvings: int) -> _Differences:
    """Step from points on rough paths with some noise, its opposite and none, by the scheme and by Euler's."""
    model, random = problem.model.model, np.random.default_rng(0)
    probes = thinned(along_paths(problem.setting), affordable(model, _PROBES))
    cells, count = 2 ** problem.clock.level_at(problem.horizon, halvings), len(probes["t"])
    dt = problem.horizon / cells
    rise = problem.clock.typical_rise(dt)
    ((_, options),) = scheme_options(problem, Ladder(problem.horizon, (), cells, "fixed"))
    inputs = probes | dict(options) | {"dE": rise, "dt": dt, "t_next": probes["t"] + dt}

    # The inputs of a step that are of degree 1 in the noise are dB and H, and the Lévy areas are of degree 2.
    spreads = np.array([[1], [-1], [0]]) * np.sqrt(rise)
    degrees = dict.fromkeys(numbered("dB", range(model.noises)), 1)
    degrees |= {name: 1 if name[0] == "H" else 2 for name in step.inputs if name.startswith(("H", "area"))}
    draws = [
        {name: spreads**degree * random.standard_normal(count) for name, degree in degrees.items()}
        | {name: random.uniform(size=count) for name in uniforms(step)}
        for _ in range(_STEPS)
    ]
    ends, is_flagged = _walk(step, inputs, draws, model.dimension)
    eulers, _ = _walk(eulers_step, inputs, draws, model.dimension)
    up, down, still = (ends - eulers).swapaxes(0, 1)

    x, g = np.array([probes[name] for name in numbered("x", range(model.dimension))]), model.coefficients(probes).g
    a, b = np.sqrt(rise) * random.standard_normal((2, model.noises, count))
    change_of_g = model.coefficients(probes | numbered("x", x + sparse_product(model, g, a))).g - g
    parts = (up - down) / 2, (up + down) / 2, (up + down) / 2 - still, sparse_product(model, change_of_g, b)
    odd, even, quadratic, double_integrals = np.abs(parts)
    rounding = np.where(is_flagged.any(axis=0), np.inf, _ROUNDING * abs(x))
    return _Differences(rise, odd, even, quadratic, double_integrals, rounding)


def shares_eulers_leading_term(problem: Problem, step: Program) -> bool | None:
    """Tell whether this traced step of the problem's scheme leaves out just what Euler's does, to leading order.

    The result is None if the double integrals are so small that rounding hides what the scheme does with them.
    """
    eulers_step = euler.trace(problem.model.model, problem.noise)
    if step == eulers_step:
        return True
    with np.errstate(all="ignore"):
        tried = [_differences(problem, step, eulers_step, halvings) for halvings in _HALVINGS]
    coarse, fine = tried[-2:]
    ratio, floor = fine.rise / coarse.rise, np.maximum(coarse.rounding, fine.rounding)
    odd_part_fades = fine.odd <= coarse.odd * ratio / _FADING + floor
    even_part_fades = fine.even <= coarse.even * ratio**1.5 / _FADING + floor
    # With small noise, the drift's terms could hide a part of the double integrals from those two tests.
    is_visible = np.array([_NEGLIGIBLE * one.double_integrals > one.rounding for one in tried])
    is_left_out = np.array([one.quadratic <= _NEGLIGIBLE * one.double_integrals for one in tried])
    leaves_them_out = (is_visible & is_left_out).any(axis=0) | ~is_visible.any(axis=0)
    agrees = (odd_part_fades & even_part_fades & leaves_them_out).all(axis=0)
    counts = (np.isfinite(floor) & np.isfinite(fine.double_integrals)).all(axis=0)
    if not counts.any() or agrees[counts].mean() < _SHARE_OF_PROBES:
        return False
    return True if problem.noise in ("none", "additive") or is_visible.any() else None
