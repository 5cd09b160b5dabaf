"""The estimator's rules for independent paths, which the method "multilevel" has."""

import numpy as np

from ..._machine.tables import Array
from ..._statistics.evidence import CLEARLY, HALF_WIDTH
from .estimator import Estimator, Flags, Rules
from .moments import CHANGE, COARSE, FINE

# A variance has room for so many large deviations more than were seen. An event that none of N paths has shown then
# gets an interval of 1.96 √2 / N times its size, which is near the usual 95% bound of 3 / N.
UNSEEN = 2
# The value at rest counts as unseen if it is so many times further out than any path. Nearer than that, the paths that
# were seen stand for it.
_FAR_BEYOND = 3
# Grids that resolve the equation correlate by nearly 1. This is low, so that only unrelated ones are set aside.
_LEAST_CORRELATION = 0.25
_PATHS_TO_SHOW_A_CORRELATION = 10  # With fewer effective paths, a rare event on one grid alone would look unrelated.
# This order is assumed where noise hides it. It is below Euler's weak order of 1, so it errs on the wide side.
_USUAL_ORDER = 0.5
_PASSES = 10  # Each pass at least halves the error in the logarithm of the paths.


def room_for_large_deviations(now: Estimator) -> Array:
    """Give the squares of `UNSEEN` more large deviations, by level and output.

    A sample that has missed its large values has too small a variance, just when its mean is furthest off. The square
    of a typical large deviation d is Σd⁴ / Σd². A level that has seen too few to know that takes the largest that any
    level's values show, since a coarse grid may not reach a rare event. Where the size is known beforehand, as for an
    indicator or a rare branch, that is used.
    """
    large = np.where(now.varies, now.fourths / now.squares, 0.0)
    of_values = np.where(now.values_vary, [sums.fourths[FINE] / sums.squares[FINE] for sums in now.summed], 0.0)
    terms = zip(now.summed, now.series, strict=True)
    has_seen_few = [sums.has_seen_few(series, now.rounding) for sums, series in terms]
    large = np.where(has_seen_few, np.maximum(large, of_values[now.passed_over :].max(axis=0)), large)
    # After a long relaxation, a mean can rest on the few paths that a trapped clock has kept at the start.
    to_the_start = abs(np.array(now.cell.at_rest or [None], dtype=float) - now.value)
    is_far = to_the_start > _FAR_BEYOND * now.largest[0, :, -1]
    large[0] = np.where(is_far, np.maximum(to_the_start**2, large[0]), large[0])
    return UNSEEN * np.where(now.indicators, np.square(now.cell.ranges or 1.0), np.maximum(large, now.unseen_sizes**2))


def is_uncoupled(now: Estimator) -> Flags:
    """Tell for each output whether its values on the last two grids hardly correlate.

    Grids that are all far too coarse can agree in the mean, as when each folds the path to a uniform law. Their changes
    then say nothing of the bias. The correlation is taken as 1 − var(change) / (var(fine) + var(coarse)).
    """
    squares, fourths = now.summed[-1].squares, now.summed[-1].fourths
    effective_paths = squares[CHANGE] / fourths[CHANGE] * squares[CHANGE]
    has_evidence = now.varies[-1] & (effective_paths > _PATHS_TO_SHOW_A_CORRELATION)
    return has_evidence & (squares[CHANGE] > (1 - _LEAST_CORRELATION) * (squares[FINE] + squares[COARSE]))


def _cheapest(now: Estimator, noise: Array) -> Array:
    """Give the paths, by level and output, that bring each output's noise down to `noise` at the least cost.

    With a variance V and a cost C for a path of each level, N = √(V / C) Σ√(V C) (confidence / noise)², as in Giles
    (arXiv:1304.5472). The room in V shrinks as N grows, so this is iterated. Each pass goes halfway, in log N.
    """
    paths, precision = now.paths, (now.rules.confidence / noise) ** 2
    for _ in range(_PASSES):
        work = np.sqrt((now.squares / (now.paths - 1) + now.room / (paths - 1)) * now.seconds)
        needed = np.where(work > 0, work / now.seconds * work.sum(axis=0) * precision, 0.0)
        paths = np.maximum(now.paths, np.sqrt(paths * needed))
    return needed


INDEPENDENT = Rules(
    confidence=HALF_WIDTH,
    room=room_for_large_deviations,
    pooled_scatter=None,
    bias=lambda now, errors: now.remainder(errors, errors),
    bias_variance=lambda now: 0.0,
    is_uncoupled=is_uncoupled,
    usual_order=lambda now: np.full(len(now.value), _USUAL_ORDER),
    highest_order=1.0,  # Euler's weak order. A faster fall between coarse levels need not last.
    clear_bias=HALF_WIDTH,  # A false alarm usually costs only one more level.
    clear_growth=CLEARLY,  # A false alarm makes the bound infinite, so this takes more.
    fewest_changes=2,  # The bound on the bias continues the last two.
    cheapest=_cheapest,
    warily_cheapest=_cheapest,
    next_paths=lambda now, needed: dict(enumerate(needed, now.window.first)),
)
