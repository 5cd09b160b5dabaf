"""Two rules that invert a Laplace transform numerically.

Each has nodes z_k and weights w_k. If a function f has the transform G(s) / s, then f(t) is about the real part of
Σ w_k G(z_k / t).
"""

from math import comb, factorial, log
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray


class InversionRule(NamedTuple):
    nodes: NDArray[Any]
    weights: NDArray[Any]


def _talbot(count: int) -> InversionRule:
    """Give the fixed Talbot rule (Abate and Valkó, 2004, "Multi-precision Laplace transform inversion")."""
    angles = np.pi * np.arange(1, count) / count
    cot, radius = 1 / np.tan(angles), 0.4 * count
    nodes = radius * np.append(1, angles * (cot + 1j))
    return InversionRule(nodes, np.exp(nodes) / nodes * np.append(0.5, 1 + 1j * (angles * (1 + cot**2) - cot)) * 0.4)


def _stehfest(pairs: int) -> InversionRule:
    """Give the Gaver–Stehfest rule, whose nodes are the first 2 × `pairs` multiples of log 2."""

    def weight(k: int) -> float:
        terms = range((k + 1) // 2, min(k, pairs) + 1)
        total = sum(j ** (pairs + 1) * comb(pairs, j) * comb(2 * j, j) * comb(j, k - j) for j in terms)
        return float((-1) ** (pairs + k) * total / (k * factorial(pairs)))

    multiples = range(1, 2 * pairs + 1)
    return InversionRule(np.array(multiples) * log(2), np.array([weight(k) for k in multiples]))


# With more nodes, either rule would lose to rounding what it gains. For a smooth function, Talbot's has about twelve
# digits, and Stehfest's about six; but that one needs the transform only at real numbers.
TALBOT, STEHFEST = _talbot(24), _stehfest(7)
