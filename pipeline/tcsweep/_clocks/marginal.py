"""The law of E at one time, from the clock's Laplace exponent: its quantiles, as a table."""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from .._machine.tables import TERMS, Array, cubics
from .process import Process

SCORES, PIECES_IN_A_SCORE = 8.5, 32  # no normal draw is beyond this
_PIECES = round(2 * SCORES * PIECES_IN_A_SCORE)
_LOWEST_SCORE = -5.0  # below it, the chance is lost in the rounding of its complement
_WIDEST_GAP, _MOST_PASSES = 0.06, 12  # between the scores that are worked out
_DEPTHS = 0.2 * np.arange(1, 29)
_NUDGE = 1e-5

Exponent = Callable[[np.ndarray], np.ndarray]


def _chance_below(psi: Exponent, s: Array, t: Array) -> Array:
    """P(D(s) < t): the integral of exp(h), h(λ) = λ t − s ψ(λ) − log λ, along its path of steepest descent.

    There h = h(saddle) − v², and by parts the integral is that of 2v exp(h) Im λ / π over v > 0. Nothing cancels, even
    near alpha = 1, where Talbot's rule fails. The path stays off the real axis if ψ is a complete Bernstein function.
    """

    def h_and_slope(at: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        here, further, nearer = psi(np.multiply.outer([1, 1 + _NUDGE, 1 - _NUDGE], at))
        return at * t - s * here - np.log(at), t - (s * (further - nearer) / (2 * _NUDGE) + 1) / at

    saddle = np.exp(32) / t
    for step in 2.0 ** np.arange(4, -32, -1):
        saddle *= np.exp(np.where(h_and_slope(saddle)[1] > 0, -step, step))
    top, slope = h_and_slope(saddle)
    curvature = (h_and_slope(saddle * 1.001)[1] - slope) / (0.001 * saddle)
    counts = (t > 0) & (top + np.log(saddle) > -50)
    at, heading, total = saddle + 0j, 1j * np.sqrt(2 / curvature), 0 * s
    for v in _DEPTHS:
        at = at + heading * _DEPTHS[0]
        for _ in range(4):
            h, slope = h_and_slope(at)
            at = at - (miss := h - top + v * v) / slope
            if not (abs(miss[counts]) > 1e-6).any():  # Newton's step has just squared that
                break
        heading, total = -2 * v / slope, total + 2 * v * np.exp(top - v * v) * at.imag
    return np.where(counts, total * _DEPTHS[0] / np.pi, 0.0)


def _scores(psi: Exponent, drift: float, time: float, unit: float, most: float) -> tuple[Array, Array]:
    """Normal scores, close together, and log(E / unit) at each. E is above s where D(s) is below the time."""
    logs, scores, new = np.empty(0), np.empty(0), np.linspace(-20, math.log(most / unit), 64)
    for _ in range(_MOST_PASSES):
        s = unit * np.exp(new)
        found = -special.ndtri(np.clip(_chance_below(psi, s, time - drift * s), 0, 1))
        order = np.argsort(logs := np.append(logs, new))
        logs, scores = logs[order], np.append(scores, np.clip(found, _LOWEST_SCORE, SCORES))[order]
        parts = np.ceil(np.nan_to_num(np.diff(scores)) / _WIDEST_GAP).clip(max=24).astype(int)
        wide = np.flatnonzero((parts > 1) & (np.diff(logs) > 1e-12))
        if not len(wide):
            break
        new = np.concatenate([np.linspace(logs[i], logs[i + 1], parts[i] + 1)[1:-1] for i in wide])
    kept = scores > np.fmax.accumulate(np.append(_LOWEST_SCORE, scores[:-1]))
    return scores[kept & (scores < SCORES)], logs[kept & (scores < SCORES)]


def _scores_at(within: Array) -> Array:
    return (np.arange(_PIECES)[:, None] + 0.5 + within) / PIECES_IN_A_SCORE - SCORES


def _tabulate(process: Process, time: float) -> tuple[Array, float]:
    from scipy.interpolate import CubicSpline

    def psi(at: np.ndarray) -> np.ndarray:
        return np.asarray(process.named.subordinator.laplace_exponent(at, process.alpha, **process.options))

    unit = process.typical_rise(time)
    most = min(8 * process.reach(time), time / process.drift if process.drift else math.inf)
    with np.errstate(all="ignore"):
        scores, logs = _scores(psi, process.drift, time, unit, most)
    if len(scores) < TERMS:
        return np.zeros((_PIECES, TERMS)), math.inf
    spline = CubicSpline(scores, logs)

    def log_quantile(score: Array) -> Array:
        beyond = np.minimum(score - scores[0], 0) * (logs[1] - logs[0]) / (scores[1] - scores[0])
        return np.asarray(spline(score.clip(scores[0], scores[-1])) + beyond)

    table = cubics(lambda within: log_quantile(_scores_at(within)))
    return table, _miss(table, process.moments(time, 2) or [], unit)


def _miss(table: Array, moments: list[float], unit: float) -> float:
    """Of its mean and its spread, over that spread. The moments come by Talbot's rule, to about ten digits."""
    within, weights = np.polynomial.legendre.leggauss(TERMS)
    weights = weights * np.exp(-(_scores_at(within / 2) ** 2) / 2)
    offsets = np.exp(np.polynomial.polynomial.polyval(within / 2, table.T)) - (mean := moments[0] / unit)
    shift, variance = (np.average(offsets**n, weights=weights) for n in (1, 2))
    misses = np.maximum(np.abs([shift, variance - (moments[1] / unit**2 - mean**2)]) - 1e-10, 0)
    return float(np.max(misses / [variance**0.5, 2 * variance]))


class _ByLaw:
    """Processes with one law share their tables, also from call to call."""

    def __init__(self, process: Process) -> None:
        self.process = process
        self._key = process.named.subordinator, process.alpha, process.drift, *process.options.items()

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _ByLaw) and self._key == other._key


_cached = lru_cache(maxsize=1024)(lambda law, time: _tabulate(law.process, time))


class Marginals(NamedTuple):
    """Of E at some times. The table has a row for each time, with its unit and its first piece, and then the pieces.

    Each piece is a cubic in the normal score, for the logarithm of E over that unit.
    """

    table: Array
    error: float  # of the worst one's mean and spread, over that spread

    def at(self, score: int) -> Array:
        """The quantile at each time."""
        units, firsts = self.table[: int(self.table[0, 1]), :2].T
        pieces = self.table[firsts.astype(int) + round((score + SCORES) * PIECES_IN_A_SCORE)]
        return units * np.exp(np.polynomial.polynomial.polyval(-0.5, pieces.T))


def marginals(process: Process, times: Sequence[float]) -> Marginals:
    """One set of pieces serves all times if the clock is self-similar."""
    heads = np.zeros((len(times), TERMS))
    if process.is_steady:
        heads[:, 0], found = np.divide(times, 1 + process.drift), [(np.zeros((_PIECES, TERMS)), 0.0)]
    else:
        heads[:, 0] = [process.typical_rise(time) if time else 0 for time in times]
        found = [_cached(_ByLaw(process), time or times[-1]) for time in ([1.0] if process.is_stable else times)]
    heads[:, 1] = len(times) + _PIECES * np.arange(len(found))
    return Marginals(np.vstack([heads, *(table for table, _ in found)]), float(np.max([error for _, error in found])))
