"""Whether paths come near a wall or a step in the coefficients. Either lowers an order, however faint its effect."""

from collections.abc import Callable

import numpy as np

from .._kernel.job import Job
from .._machine.tables import Array
from .._methods.model import Model
from .._trace.program import numbered
from .._trace.smoothness import can_jump

_PATHS = 128
_FARTHER = 1.25  # from their middle than these few paths go
_POINTS, _ZOOMS, _MOST_LINES = 257, 3, 16
_ROUNDING = 1e-9


def _has_a_step(function: Callable[[Array], Array], start: Array, end: Array) -> bool:
    """Zoom in on the largest second difference along the line. Only a step's does not shrink."""
    peaks = []
    for _ in range(_ZOOMS):
        points = np.linspace(start, end, _POINTS)
        values = function(points.T)
        bends = np.nan_to_num(abs(np.diff(values, 2))).max(axis=0, initial=0)
        place = int(bends.argmax())
        peaks.append(bends[place] * (bends[place] > _ROUNDING * np.nan_to_num(abs(values)).max(initial=0)))
        start, end = points[place], points[place + 2]
    return bool(peaks[-1] > peaks[0] / 2)


def meets_roughness(model: Model, lead: Job) -> bool:
    from .._kernel.paths import record_paths  # a client needs no Numba until it judges

    may_step = any(can_jump(one, model.dimension) for one in model.programs)
    if not may_step and model.walls is None:
        return False
    found = record_paths(lead, 0, _PATHS, np.array(lead.times))
    kept = np.isfinite(found["X"]).all(axis=-1)
    if not kept.any():
        return False
    x, t, E = found["X"][kept], np.broadcast_to(lead.times, kept.shape)[kept], found["E"][kept]
    with np.errstate(all="ignore"):
        x += (_FARTHER - 1) * (x - np.median(x, axis=0))
        inputs = lead.constants | numbered("x", x.T)
        if model.walls is not None and not np.allclose(model.walls.evaluate(inputs)[model.dimension :], x.T, atol=0):
            return True
        lines = list(zip(x.argmin(axis=0), x.argmax(axis=0), strict=True))[: _MOST_LINES * may_step]

        def coefficients(i: int) -> Callable[[Array], Array]:
            then = lead.constants | {"t": t[i], "E": E[i]}
            return lambda points: np.concatenate(model.coefficients(then | numbered("x", points)))

        return any(_has_a_step(coefficients(high), x[low], x[high]) for low, high in lines)
