"""Which level a sum is to start from: one that is sound, and the cheapest."""

from collections.abc import Sequence

import numpy as np

from ..._machine.tables import Array
from .layout import Level
from .moments import COARSE, FINE, Moments
from .telescope import Flags, Telescope

_CLEARLY_CHEAPER = 0.8


def unsound(moments: Sequence[Moments], accuracy: Array) -> Flags:
    """By level and output: whether paths are lost on it, or it is unstable. It shows in its own job and in the next."""
    sizes, usual = np.array([(one.sizes, one.yardsticks) for one in moments]).swapaxes(0, 1)
    dwarfs = ~np.isfinite(sizes) | ((sizes > 10 * usual) & (usual > 0) & ~(sizes <= accuracy))
    found = dwarfs[:, FINE]
    found[:-1] |= dwarfs[1:, COARSE]
    return found


def _effort(levels: Sequence[Level], moments: Sequence[Moments]) -> Array:
    """By first level and output: the root of the cost of a given noise, over the spread of the output.

    Spreads are compared within a job, on the same paths, so that a rare large value does not steer the choice.
    """
    roots = np.sqrt([[level.seconds] for level in levels[: len(moments)]])
    shares = np.nan_to_num([one.share for one in moments], nan=0, posinf=1)
    return np.array([root + (shares * roots)[i + 1 :].sum(axis=0) for i, root in enumerate(roots)])


def cheapest_first(levels: Sequence[Level], moments: Sequence[Moments], weights: Array, among: range, now: int) -> int:
    """The one that is first `now` stays unless it is clearly dearer. Weights are by output."""
    effort = np.where(weights > 0, _effort(levels, moments) * weights, 0).max(axis=1)
    best = among[int(np.argmin(effort[among]))]
    return best if effort[best] < _CLEARLY_CHEAPER * effort[now] else now


def pays_to_start_finer(levels: Sequence[Level], moments: Sequence[Moments], first: int, seconds: Array) -> bool:
    """Whether to add a level, so that the last but one can be the first. `seconds` are what each output needs now."""
    effort, before_last, following = _effort(levels, moments), levels[len(moments) - 2], levels[len(moments)]
    later = 2 * effort[-2] - np.sqrt(before_last.seconds)  # a further level adds as much as the last
    then = np.nan_to_num(seconds * (later / effort[first]) ** 2).max() + following.first_seconds
    return bool(then < _CLEARLY_CHEAPER**2 * seconds.max())


def may_blow_up(now: Telescope, faults: Flags) -> Flags:
    """By output: its largest terms come from the first grid, and the grid before that is unsound."""
    return faults[now.first - 1] & (now.unsteadiness.argmax(axis=0) <= 1) & (now.first > 0)
