"""The law of E at one time, as a table of its quantiles, from the clock's Laplace exponent ψ.

E(t) exceeds s exactly where D(s) is below t, and that chance comes from inverting D(s)'s Laplace transform. The table
gives log E as a piecewise cubic in the *normal score*, which is the standard normal quantile of the same probability.
See "Subordination" in docs/estimates.md.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from .._machine.tables import TERMS, Array, cubics
from .process import Process

SCORES = 8.5  # the table covers the scores within this of 0, and no normal draw is beyond them
PIECES_IN_A_SCORE = 32
_PIECES = round(2 * SCORES * PIECES_IN_A_SCORE)
_LOWEST_SCORE = -5.0  # below it, the chance is lost in the rounding of its complement, so the table is extrapolated

# The points through which a spline is laid. Closer ones take longer to work out, and `Marginals.error` tells whether
# they were close enough.
_FIRST_POINTS, _LEAST_LOG = 64, -20  # the first pass spreads so many evenly in log(E / unit), from there upwards
_WIDEST_GAP = 0.06  # between the scores of two neighbours; later passes divide any gap that is wider
_MOST_PASSES, _MOST_PARTS = 12, 24  # one pass divides a gap into at most so many parts

# The integral along the path of steepest descent.
_DEPTHS = 0.2 * np.arange(1, 29)  # the trapezoidal rule's nodes v; at the last, exp(−v²) is about 2e-14
_NUDGE = 1e-5  # the relative step of the central difference for ψ′, which balances its rounding and its truncation
_NEWTON_ROUNDS, _NEARLY_SOLVED = 4, 1e-6  # for each node; the last correction leaves the square of the miss
_NEGLIGIBLE_LOG = -50  # a chance whose Chernoff bound has a lower logarithm counts as 0
_TALBOT_ERROR = 1e-10  # of the moments against which a table is checked

# On the stable clock, Kanter's integral is several times quicker up to this α. Its nodes grow as 1 / (1 − α).
_KANTER_ALPHA = 0.96
_KANTER_STEP, _KANTER_END = 0.08, 33  # The step resolves the far tail's peak at 0, and the end leaves out 1e-14.

Exponent = Callable[[np.ndarray], np.ndarray]


def _chance_below(psi: Exponent, s: Array, t: Array) -> Array:
    """Return P(D(s) < t), by integrating exp(h) along its path of steepest descent, with h(λ) = λ t − s ψ(λ) − log λ.

    There h = h(saddle) − v², and by parts the integral is that of 2v exp(h) Im λ / π over v > 0. Nothing cancels, even
    near alpha = 1, where Talbot's rule fails. The path stays off the real axis if ψ is a complete Bernstein function.
    """

    def h_and_slope(at: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        here, further, nearer = psi(np.multiply.outer([1, 1 + _NUDGE, 1 - _NUDGE], at))
        return at * t - s * here - np.log(at), t - (s * (further - nearer) / (2 * _NUDGE) + 1) / at

    # The saddle point is on the positive real axis. Bisect for it in log λ, from λ t = 1 to e^64.
    saddle = np.exp(32) / t
    for step in 2.0 ** np.arange(4, -32, -1):
        saddle *= np.exp(np.where(h_and_slope(saddle)[1] > 0, -step, step))
    top, slope = h_and_slope(saddle)
    curvature = (h_and_slope(saddle * 1.001)[1] - slope) / (0.001 * saddle)
    counts = (t > 0) & (top + np.log(saddle) > _NEGLIGIBLE_LOG)

    # Follow the path upwards from the saddle: step along its tangent, and come back to it by Newton's method.
    at, heading, total = saddle + 0j, 1j * np.sqrt(2 / curvature), 0 * s
    for v in _DEPTHS:
        at = at + heading * _DEPTHS[0]
        for _ in range(_NEWTON_ROUNDS):
            h, slope = h_and_slope(at)
            miss = h - top + v * v
            at = at - miss / slope
            if not (abs(miss[counts]) > _NEARLY_SOLVED).any():
                break
        heading, total = -2 * v / slope, total + 2 * v * np.exp(top - v * v) * at.imag
    return np.where(counts, total * _DEPTHS[0] / np.pi, 0.0)


def _kanters_chance(alpha: float, s: Array) -> Array:
    """Return P(E(1) > s) on the stable clock, which is the mean of exp(−A(z) s^(1/(1 − α))) over z in (0, π).

    A is Kanter's function. With z = π tanh(y/2) the integrand is even and analytic in y, and falls to 0 over a width
    of about 1 − α, so the midpoint rule converges geometrically.
    """
    step = min(_KANTER_STEP, (1 - alpha) / 3)
    y = np.arange(step / 2, _KANTER_END, step)
    z, rest = np.pi * np.tanh(y / 2), 2 * np.pi * special.expit(-y)
    log_a = alpha * np.log(np.sin(alpha * z)) + (1 - alpha) * np.log(np.sin((1 - alpha) * z)) - np.log(np.sin(rest))
    exponents = np.multiply.outer(s ** (1 / (1 - alpha)), np.exp(np.minimum(log_a / (1 - alpha), 700)))
    return np.einsum("sy,y->s", np.exp(-np.minimum(exponents, 100)), step / 2 / np.cosh(y / 2) ** 2)


def _scores(chance_above: Callable[[Array], Array], unit: float, most: float) -> tuple[Array, Array]:
    """Return increasing normal scores that lie close together, and log(E / unit) at each, for E up to `most`."""
    logs, scores = np.empty(0), np.empty(0)
    new_logs = np.linspace(_LEAST_LOG, math.log(most / unit), _FIRST_POINTS)
    for _ in range(_MOST_PASSES):
        new_scores = -special.ndtri(np.clip(chance_above(unit * np.exp(new_logs)), 0, 1))
        logs, scores = np.append(logs, new_logs), np.append(scores, np.clip(new_scores, _LOWEST_SCORE, SCORES))
        order = np.argsort(logs)
        logs, scores = logs[order], scores[order]
        parts = np.ceil(np.nan_to_num(np.diff(scores)) / _WIDEST_GAP).clip(max=_MOST_PARTS).astype(int)
        wide = np.flatnonzero((parts > 1) & (np.diff(logs) > 1e-12))  # closer points would differ only by rounding
        if not len(wide):
            break
        new_logs = np.concatenate([np.linspace(logs[i], logs[i + 1], parts[i] + 1)[1:-1] for i in wide])
    is_increasing = scores > np.fmax.accumulate(np.append(_LOWEST_SCORE, scores[:-1]))
    kept = is_increasing & (scores < SCORES)
    return scores[kept], logs[kept]


def _scores_at(within: Array) -> Array:
    """Return the scores at these places within a piece, which run from −1/2 to 1/2, by piece and place."""
    return (np.arange(_PIECES)[:, None] + 0.5 + within) / PIECES_IN_A_SCORE - SCORES


@dataclass(frozen=True)
class _Law:
    """A process that compares by its parameters, so that all with one law share their tables from call to call."""

    parameters: tuple[object, ...]
    process: Process = field(compare=False)


def _law_of(process: Process) -> _Law:
    return _Law((process.named.subordinator, process.alpha, process.drift, *process.options.items()), process)


@lru_cache(maxsize=1024)
def _points(law: _Law, time: float) -> tuple[Array, Array]:
    """Return the `_scores` of E at this time, in units of its typical value."""
    process = law.process

    def psi(at: np.ndarray) -> np.ndarray:
        return np.asarray(process.named.subordinator.laplace_exponent(at, process.alpha, **process.options))

    def chance_above(s: Array) -> Array:
        if process.is_stable and process.alpha <= _KANTER_ALPHA:
            return _kanters_chance(process.alpha, s / unit)
        return _chance_below(psi, s, time - process.drift * s)

    unit = process.typical_rise(time)
    most = min(8 * process.reach(time), time / process.drift if process.drift else math.inf)  # no draw is higher
    with np.errstate(all="ignore"):
        return _scores(chance_above, unit, most)


def _spline(x: Array, y: Array) -> Callable[[Array], Array]:
    """Return the cubic spline through these points. It is straight before the first, and flat after the last."""
    from scipy.interpolate import CubicSpline

    spline, slope = CubicSpline(x, y), (y[1] - y[0]) / (x[1] - x[0])
    return lambda at: np.asarray(spline(at.clip(x[0], x[-1])) + np.minimum(at - x[0], 0) * slope)


@lru_cache(maxsize=1024)
def _tabulate(law: _Law, time: float) -> tuple[Array, float]:
    """Return the cubics for log(E / its typical value) at this time, and their `_miss`, which is inf if that fails."""
    scores, logs = _points(law, time)
    if len(scores) < TERMS:
        return np.zeros((_PIECES, TERMS)), math.inf
    log_quantile = _spline(scores, logs)
    table = cubics(lambda within: log_quantile(_scores_at(within)))
    return table, _miss(table, law.process.moments(time, 2) or [], law.process.typical_rise(time))


@lru_cache(maxsize=1024)
def _score_of_a_log(law: _Law, time: float) -> Callable[[Array], Array]:
    """Return the inverse of the quantiles' spline. It is infinite beyond the last point, where the table ends too."""
    scores, logs = _points(law, time)
    spline = _spline(logs, scores)
    return lambda at: np.where(at < logs[-1], spline(at), np.inf)


def chances_above(process: Process, times: Sequence[float], points: Array) -> Array:
    """Return P(E(t) > s) by time t and point s, for a clock that is not steady and whose `marginals` are accurate."""
    law, found = _law_of(process), np.zeros((len(times), *points.shape))
    with np.errstate(divide="ignore"):
        logs = np.log(points)
    for chances, time in zip(found, times, strict=True):
        if time:
            score = _score_of_a_log(law, 1.0 if process.is_stable else time)
            special.ndtr(-score(logs - math.log(process.typical_rise(time))), out=chances)
    return found


def _miss(table: Array, moments: list[float], unit: float) -> float:
    """Return the larger error of a table's mean and its standard deviation, over that standard deviation.

    `moments` are E's first two, by Talbot's rule. The table's own come from Gauss's rule on each piece.
    """
    within, weights = np.polynomial.legendre.leggauss(TERMS)
    weights = weights * np.exp(-(_scores_at(within / 2) ** 2) / 2)
    mean = moments[0] / unit
    offsets = np.exp(np.polynomial.polynomial.polyval(within / 2, table.T)) - mean
    shift, variance = (np.average(offsets**n, weights=weights) for n in (1, 2))
    misses = np.maximum(np.abs([shift, variance - (moments[1] / unit**2 - mean**2)]) - _TALBOT_ERROR, 0)
    return float(np.max(misses / [variance**0.5, 2 * variance]))


class Marginals(NamedTuple):
    """The quantiles of E at some times.

    Attributes:
        table: starts with a row for each time, which has a unit of E and the number of the row with that time's first
            piece. Each later row is a piece: a cubic in the normal score, for the logarithm of E over the unit.
        error: the largest error of a time's mean or standard deviation, over that standard deviation.
    """

    table: Array
    error: float

    def at(self, score: int) -> Array:
        """Return the quantile with this normal score, at each time."""
        units, firsts = self.table[: int(self.table[0, 1]), :2].T
        pieces = self.table[firsts.astype(int) + round((score + SCORES) * PIECES_IN_A_SCORE)]
        return units * np.exp(np.polynomial.polynomial.polyval(-0.5, pieces.T))


def marginals(process: Process, times: Sequence[float]) -> Marginals:
    """Tabulate the quantiles of E at these times. One set of pieces serves them all if the clock is self-similar."""
    heads = np.zeros((len(times), TERMS))
    if process.is_steady:
        heads[:, 0] = np.divide(times, 1 + process.drift)
        tabulated = [(np.zeros((_PIECES, TERMS)), 0.0)]
    else:
        heads[:, 0] = [process.typical_rise(time) if time else 0 for time in times]
        law = _law_of(process)
        # At time 0 the unit is 0, so any pieces will do.
        tabulated = [_tabulate(law, time or times[-1]) for time in ([1.0] if process.is_stable else times)]
    tables, errors = zip(*tabulated, strict=True)
    heads[:, 1] = len(times) + _PIECES * np.arange(len(tables))
    return Marginals(np.vstack([heads, *tables]), float(np.max(errors)))
