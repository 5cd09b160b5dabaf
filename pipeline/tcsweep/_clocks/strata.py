"""Average a function of operational time over many laws of E, from one set of readings of it.

Operational time is cut into intervals, the *strata*. A path is read once in each, at the same uniform share U of the
way through it. If p is the density of E(t) and stratum k is [a, a + h], then

    mean of u(E(t)) = Σ_k mean over U of w_k(U) u(a + U h),    with the weight w_k(U) = h p(a + U h).

That is exact for any u, however it jumps or oscillates. Each weight is expanded in Legendre polynomials of U, so that
the paths need only give the mean of u times each polynomial, and a law enters through its coefficients alone.
See "Curves and surfaces" in docs/estimates.md.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from .._machine.stage import Part, Stage, stage, state
from .._machine.tables import TERMS, Array, table_row
from .._trace.value import symbol
from .drawn import TABLE, Quantile
from .marginal import chances_above, marginals
from .process import Process
from .sampler import Clock

# A weight has so many terms. With fewer, a narrow law takes more strata, and each stratum costs far more than a term.
DEGREES = 12
_POINTS = DEGREES + 4  # The distribution function at so many points gives three more terms, which measure the rest.
_TOLERANCE = 1e-6  # A stratum is halved while those are larger. The tables of E's law are not much more accurate.
# Each doubling of operational time starts as so many strata. More would average away more noise, and cost more steps.
_IN_AN_OCTAVE = 4
_MOST_HALVINGS = 4  # A law that takes more is so narrow that it is cheaper to draw E. That is from about α = 0.99.
_FIRST_SHARE = 1 / 4  # The first stratum, which starts at 0, ends at about this share of the earliest typical E.
_LAST_SCORE = 6  # The strata end beyond the quantile with this normal score, which leaves a probability under 1e-9.


@dataclass(frozen=True)
class Stratified(Quantile):
    """A sampler that draws one value of E in each stratum, from the table that `table_of` makes."""

    name, version = "strata", 1

    def parts(self, clock: Clock, horizon: float, cells: int) -> list[Part]:
        return [Part("clock", _readings(), {"uniform": 0.5})]


@cache
def _readings() -> Stage:
    """Return the sampler's stage, which writes the `end` and the `length` of the stretch up to each reading."""
    start, width, *_ = table_row(TABLE, state("stratum"))
    end = start + width * symbol("uniform")
    counted = {"state:end": end, "state:stratum": state("stratum") + 1}
    return stage({"row:length": end - state("end"), "row:end": end, **counted})


def table_of(edges: Array) -> Array:
    """Make the sampler's table, which has the start and the width of each stratum."""
    return np.pad(np.column_stack([edges[:-1], np.diff(edges)]), [(0, 0), (0, TERMS - 2)])


def polynomials(uniform: Array) -> Array:
    """Evaluate the Legendre polynomials that are orthonormal on (0, 1). A new first axis counts their degrees."""
    x, found = 2 * uniform - 1, [np.ones_like(uniform), 2 * uniform - 1]
    for n in range(2, DEGREES):
        found.append((2 * n - 1) / n * x * found[-1] - (n - 1) / n * found[-2])
    return np.array([math.sqrt(2 * n + 1) * one for n, one in enumerate(found)])


@cache
def _differentiation() -> tuple[Array, Array]:
    """Give Chebyshev's extreme points in [0, 1], and the matrix from a function there to its derivative's terms."""
    x = -np.cos(np.linspace(0, np.pi, _POINTS))
    derivative = 2 * legendre.legder(np.linalg.inv(legendre.legvander(x, _POINTS - 1)))
    return (x + 1) / 2, derivative / np.sqrt(2 * np.arange(_POINTS - 1) + 1)[:, None]


class Weights(NamedTuple):
    """The weights of some laws of E, or of sums and differences of those. The first axis of each array counts them.

    Attributes:
        terms: The coefficients of the `polynomials`, by stratum and degree. Those of degree 0 are the strata's
            probabilities, and the last stratum's includes all that lies beyond it.
        rests: The root mean square of what the terms leave out of each stratum's weight.
        beyond: The probability beyond the last stratum.
    """

    terms: Array
    rests: Array
    beyond: Array


def _expansion(process: Process, times: Sequence[float], starts: Array, ends: Array) -> Weights:
    """Expand the weights of these strata at each time, without any of the probability beyond them."""
    places, matrix = _differentiation()
    above = chances_above(process, times, starts[:, None] + (ends - starts)[:, None] * places)
    terms = np.einsum("tkp,jp->tkj", above[..., :1] - above, matrix)  # With `@`, BLAS's threads would have a say.
    return Weights(terms[..., :DEGREES], np.linalg.norm(terms[..., DEGREES:], axis=-1), above[:, -1, -1])


def weights(process: Process, times: Sequence[float], edges: Array) -> Weights:
    """Give the weights of E at each of these times. Time 0 needs a first stratum that has no width."""
    found = _expansion(process, times, edges[:-1], edges[1:])
    found.terms[:, -1, 0] += found.beyond
    found.terms[np.equal(times, 0), 0, 0] = 1
    return found


def edges_for(process: Process, times: Sequence[float]) -> set[float] | None:
    """Give the ends of strata that resolve the law of E at these times, or None if a law is too narrow.

    They are binary fractions of few digits. So the union of several such sets suits all their laws, and a small
    change of α seldom moves any.
    """
    earliest = process.typical_rise(min(filter(None, times)))
    farthest = marginals(process, times).at(_LAST_SCORE).max()
    octaves = np.arange(math.floor(math.log2(_FIRST_SHARE * earliest)), math.log2(farthest) + 1, dtype=int)
    ends = np.ldexp(1 + np.arange(_IN_AN_OCTAVE) / _IN_AN_OCTAVE, octaves[:, None]).ravel()
    ends = ends[: np.searchsorted(ends, farthest) + 1]
    starts, found = np.append(0, ends[:-1]), {0.0} if 0 in times else set()
    for _ in range(_MOST_HALVINGS + 1):
        found |= set(ends.tolist())
        is_rough = ~(_expansion(process, times, starts, ends).rests <= _TOLERANCE).all(axis=0)
        if not is_rough.any():
            return found
        middles = (starts + ends)[is_rough] / 2
        starts, ends = np.append(starts[is_rough], middles), np.append(middles, ends[is_rough])
    return None
