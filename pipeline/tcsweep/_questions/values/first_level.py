"""Choose the level that a multilevel sum starts from: one that is sound, and among those the cheapest.

Throughout, `levels` is a cell's chain, and `moments` has the sums of those of its levels that are in use.
"""

from collections.abc import Sequence

import numpy as np

from ..._machine.tables import Array
from .estimator import Estimator, Flags
from .layout import Level
from .moments import CHANGE, COARSE, FINE, ROUNDING, Moments

# A grid is unstable if its values are so many times those of another on the same paths. A mere bias is seldom as large.
_DWARFS = 10
# Another first level is taken only if its effort is below this share of the present one's. Nearer to 1, noise would
# move the choice to and fro, and waste the paths that were run for the last.
_CLEARLY_CHEAPER = 0.8


def _sizes(sums: Moments) -> Array:
    """Give the root mean squares of the fine and the coarse values, or NaN if their fourth powers cannot be summed."""
    return np.where(np.isfinite(sums.fourths), np.hypot(sums.mean, sums.spread), np.nan)[:CHANGE]


def _yardsticks(sums: Moments) -> Array:
    """Give the sizes that the fine and the coarse values are compared with, which are usually each other's."""
    if sums.shape.are_counts:  # none: a bin that one grid cannot reach is no sign that the other is unstable
        return np.zeros((2, sums.shape.count))
    if sums.shape.is_net:  # the middle grid is in both values, so neither would dwarf the other if it were unstable
        return np.sqrt(np.fmin(*sums.mean_squares))[None].repeat(2, axis=0)
    return _sizes(sums)[::-1]


def unsound(moments: Sequence[Moments], accuracy: Array) -> Flags:
    """Tell by level and output whether a grid loses paths or is unstable.

    It counts as unstable if its values dwarf their yardstick, and are too large to be neglected at this accuracy.
    A grid is looked at twice: as the fine one of its own job, and as the coarse one of the next.
    """
    sizes, yardsticks = np.array([(_sizes(sums), _yardsticks(sums)) for sums in moments]).swapaxes(0, 1)
    dwarfs = (sizes > _DWARFS * yardsticks) & (yardsticks > 0) & ~(sizes <= accuracy)
    is_faulty = dwarfs | ~np.isfinite(sizes)
    faults = is_faulty[:, FINE]
    faults[:-1] |= is_faulty[1:, COARSE]
    return faults


def may_blow_up(now: Estimator, faults: Flags) -> Flags:
    """Tell for each output whether its tail may be that of a scheme that blows up on rare paths, and not its own.

    That is so if the grid before the first is `unsound`, and the least steady term is one of the two with the first.
    """
    first = now.window.first
    return faults[first - 1] & (now.unsteadiness.argmax(axis=0) <= 1) & (first > 0)


def _noise_of_changes(sums: Moments) -> Array:
    """Give the noise of a level's changes as a share of that of its fine values, by output.

    The two are compared on the same paths, so that a rare large value does not steer the choice. On a net, changes that
    are seldom seen count in full: it takes as many points as the values do to show that they are no larger. An
    average over many strata shows some change on many paths.
    """
    scatter = sums.scatter
    is_drawn = sums.shape.is_net and not sums.shape.is_mixed
    is_seldom_seen = is_drawn and sums.has_seen_few(CHANGE, ROUNDING * _sizes(sums)[FINE])
    return np.where(is_seldom_seen, 1.0, np.sqrt(scatter[CHANGE] / scatter[FINE]))


def _effort(levels: Sequence[Level], moments: Sequence[Moments]) -> Array:
    """Give Σ√(V C) over the terms of the sum, by first level and output. The cost of a given noise goes as its square.

    C is the cost of a level's path, and V the variance of its term, in units of the output's own variance.
    """
    roots = np.sqrt([[level.seconds] for level in levels[: len(moments)]])
    shares = np.nan_to_num([_noise_of_changes(sums) for sums in moments], nan=0, posinf=1)
    return np.array([root + (shares * roots)[i + 1 :].sum(axis=0) for i, root in enumerate(roots)])


def cheapest_first(
    levels: Sequence[Level], moments: Sequence[Moments], weights: Array, among: range, present: int
) -> int:
    """Choose the first level that makes the dearest output cheapest. The present one stays unless it is clearly dearer.

    An output's weight is its spread over its accuracy, or 0 if it is to have no say.
    """
    effort = np.where(weights > 0, _effort(levels, moments) * weights, 0).max(axis=1)
    best = among[int(np.argmin(effort[among]))]
    return best if effort[best] < _CLEARLY_CHEAPER * effort[present] else present


def pays_to_start_finer(levels: Sequence[Level], moments: Sequence[Moments], first: int, seconds: Array) -> bool:
    """Tell whether it is clearly cheaper to add a level, so that what is now the last but one can be the first.

    `seconds` is the work that each output needs with the present `first`. The change on the new level is taken to add
    as much effort as the last change does.
    """
    effort, before_last, following = _effort(levels, moments), levels[len(moments) - 2], levels[len(moments)]
    new_effort = 2 * effort[-2] - np.sqrt(before_last.seconds)
    new_seconds = np.nan_to_num(seconds * (new_effort / effort[first]) ** 2).max() + following.first_seconds
    return bool(new_seconds < _CLEARLY_CHEAPER**2 * seconds.max())
