"""The crossover: the step at which the local slope has come halfway from the ladder's steepest down to the order.

Here eps is the typical increment of E over a step, as a share of that over the whole path, and slopes are against
log eps. The *excess* is a slope less its limit.
"""

import numpy as np

from ..._machine.tables import Array
from ..._statistics.evidence import HALF_WIDTH
from .fit import slope_weights
from .limit import straightened
from .strong import StrongError

# A crossover is looked for if a slope exceeds its limit by this much: as a power of eps for the errors, and as a share
# of the index for the clock. A smaller excess could be the work of the terms that fade.
_MATERIAL_EXCESS = 0.05
_GAP_BETWEEN_TERMS = 0.5  # The power of eps in Euler's next term is so much above that in its leading one.


def _last_crossing(log_eps: Array, values: Array) -> float | None:
    """Give the eps at which some values, from the coarsest step on, last fall through 0. None is for nowhere."""
    if not (values > 0).any() or not values[-1] <= 0:
        return None
    last = np.flatnonzero(values > 0)[-1]
    return float(np.exp(np.interp(0, values[[last + 1, last]], log_eps[[last + 1, last]])))


def _from_the_slow_term(error: StrongError, slow_term: Array) -> float | None:
    """Give the eps of the crossover, if the term that has the order is known at each step.

    The squared error is 1 + q times that term's square, and q falls as eps^(2 gap). So the excess is gap × q / (1 + q),
    which tells the q of the crossover. That is 1 if the ladder has steps on which the fast term is all of the error.
    In a model with time in it, the fast term may be dt itself, and the last two steps tell how nearly it is.
    """
    scale, log_eps, log_ratios = error.scale, np.log(error.scale.eps), np.log(error.curve.value / slow_term)
    if not slope_weights(log_eps) @ log_ratios > max(_MATERIAL_EXCESS, error.rate.half_width / scale.seen_index):
        return None
    q, gap = np.expm1(2 * log_ratios), _GAP_BETWEEN_TERMS
    if scale.timed:
        measured = np.diff(np.log(q[-2:])).item() / np.diff(log_eps[-2:]).item() / 2
        gap = np.fmin(np.fmax(measured, gap), 1 / scale.seen_index - _GAP_BETWEEN_TERMS)
    halfway = min((np.diff(log_ratios) / np.diff(log_eps)).max(), gap) / 2
    q_at_the_crossover = halfway / (gap - halfway)
    if q[-1] > q_at_the_crossover:
        return float(scale.eps[-1] * (q_at_the_crossover / q[-1]) ** (1 / (2 * gap)))
    return _last_crossing(log_eps, 2 * log_ratios - np.log1p(q_at_the_crossover))


def _from_the_local_slopes(error: StrongError) -> float | None:
    """Give the eps of the crossover, if the ladder's own local slopes clearly fall through it.

    Slopes that have not yet come so far do not tell how small the slow term is, so nothing is extrapolated.
    """
    scale, log_eps = error.scale, np.log(error.scale.eps)
    line = straightened(error.curve, scale, error.metric)
    excess = np.diff(line.y) / np.diff(line.x) - error.order.estimate.value / scale.index
    noise = HALF_WIDTH * np.array([slope.se for slope in error.curve.local_slopes()[1:]]) / scale.seen_index
    if not (excess - noise).max() > excess[-1] + noise[-1] + _MATERIAL_EXCESS + line.slope_doubt:
        return None
    return _last_crossing((log_eps[1:] + log_eps[:-1]) / 2, excess - excess.max() / 2)


def _step_at(error: StrongError, eps: float) -> float:
    """Give the step size that has this eps.

    It is interpolated between the first and last steps of the windows and of the ladder. Beyond those, it is
    extrapolated by the clock's index.
    """
    scales = [one.scale for one in (error.local, error) if one]
    ends = [(scale.eps[i] * scale.share, scale.steps[i]) for scale in scales for i in (-1, 0)]
    log_rises, log_steps = np.log(sorted(ends)).T
    log_eps = np.log(eps)
    beyond = log_eps - np.clip(log_eps, log_rises[0], log_rises[-1])
    return float(np.exp(np.interp(log_eps, log_rises, log_steps) + beyond / error.scale.index))


def crossover(error: StrongError, predicted: Array, settling_step: float | None) -> float:
    """Give about the step below which the order takes over from a higher rate, or NaN if none is found.

    A rate can be too high because of a fast term in the error, or because the clock's own index is still falling. If
    both hold, the result is the shorter of their steps.

    Args:
        predicted: The `terminal` errors that the error constant predicts at this moment, or NaN.
        settling_step: The step by which a falling index has come halfway to its limit.
    """
    if not error.order.estimate.exists:
        return np.nan
    is_too_steep = error.rate.low > error.order.estimate.high
    if error.metric == "terminal" and np.isfinite(predicted).all():
        eps = _from_the_slow_term(error, predicted)
    else:
        eps = _from_the_local_slopes(error) if is_too_steep else None
    index_falls = is_too_steep and error.scale.seen_index > (1 + _MATERIAL_EXCESS) * error.scale.index
    steps = settling_step if index_falls else None, eps and _step_at(error, eps)
    return min((step for step in steps if step), default=np.nan)
