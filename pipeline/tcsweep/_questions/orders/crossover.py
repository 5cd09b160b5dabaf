"""The step at which a rate that is too high gives way to the order.

The squared error is taken to be the sum of the squares of a slow term, which has the order, and a fast one. The
crossover is where they are equal, and there the local slope has come halfway to the order. Here eps is the typical
increment of E over a step, as a share of that over the whole path.
"""

import numpy as np

from ..._machine.tables import Array
from ..._statistics.evidence import HALF_WIDTH
from .limit import straightened
from .strong import StrongError

# A clock's index counts as still falling if it exceeds its limit by this share. A smaller excess could be the work of
# the terms that fade.
_MATERIAL_EXCESS = 0.05
_GAP_BETWEEN_TERMS = 0.5  # The powers of eps in a scheme's successive terms usually differ by this much.


def _last_crossing(log_eps: Array, values: Array) -> float | None:
    """Give the eps at which some values, from the coarsest step on, last fall through 0. None is for nowhere."""
    if not (values > 0).any() or not values[-1] <= 0:
        return None
    last = np.flatnonzero(values > 0)[-1]
    return float(np.exp(np.interp(0, values[[last + 1, last]], log_eps[[last + 1, last]])))


def _from_the_slow_term(error: StrongError, slow_term: Array) -> float | None:
    """Give the eps of the crossover, if the slow term is known at each step.

    Below the finest step, the squared ratio of the fast term to the slow one falls as eps. In a model with time in it,
    the fast term may be dt itself, and the last two steps tell how nearly it is.
    """
    scale, log_eps = error.scale, np.log(error.scale.eps)
    squared_ratio = (error.curve.value / slow_term) ** 2 - 1
    if squared_ratio[-1] <= 1:
        return _last_crossing(log_eps, np.log((1 + squared_ratio) / 2))
    measured = np.diff(np.log(squared_ratio[-2:])).item() / np.diff(log_eps[-2:]).item()
    power = np.fmin(np.fmax(measured, 1), 2 / scale.seen_index - 1) if scale.timed else 1
    return float(scale.eps[-1] * squared_ratio[-1] ** (-1 / power))


def _from_the_local_slopes(error: StrongError) -> float | None:
    """Give the eps of the crossover, if the ladder's local slopes clearly pass through the halfway point.

    Slopes that have not yet come so far do not tell how small the slow term is, so nothing is extrapolated.
    """
    scale = error.scale
    line = straightened(error.curve, scale, error.metric)
    halfway = error.order.estimate.value / scale.index + _GAP_BETWEEN_TERMS / 2
    excess = np.diff(line.y) / np.diff(line.x) - halfway
    noise = HALF_WIDTH * np.array([slope.se for slope in error.curve.local_slopes()[1:]]) / scale.seen_index
    if not (excess > noise + line.slope_doubt).any() or not excess[-1] < -noise[-1]:
        return None
    log_eps = np.log(scale.eps)
    return _last_crossing((log_eps[1:] + log_eps[:-1]) / 2, excess)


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
    if not error.rate.low > error.order.estimate.high:
        return np.nan
    has_a_prediction = error.metric == "terminal" and np.isfinite(predicted).all()
    eps = _from_the_slow_term(error, predicted) if has_a_prediction else _from_the_local_slopes(error)
    index_falls = error.scale.seen_index > (1 + _MATERIAL_EXCESS) * error.scale.index
    steps = settling_step if index_falls else None, eps and _step_at(error, eps)
    return min((step for step in steps if step), default=np.nan)
