"""Choose a cell's windows: the shortest whose errors stand clear of rounding."""

import math
from bisect import bisect_left
from functools import partial

import numpy as np

from ..._analysis.cell import CellClock
from ..._kernel.identity import identity
from ..._kernel.job import Job
from ..._planning.expansion import Point
from ..._planning.windows import Windows
from .fit import Curve, rounding_level, slope_weights
from .layout import Cell, WindowCell
from .sums import error_series, sums_of

_DEPTH = 9  # halvings of E's rise from a window to its finest step, at least
_WORK = 0.25  # of the ladder's
_MOST_FOR_A_PATH = 2
_HALVINGS = range(8, 41, 4)  # of E's rise, from the horizon to a window
_TRIED = 128  # windows
_METRICS = ("terminal", "sup-grid")
_CLEAR = 4  # times the level of rounding, so that the sweep's own windows will be above it too


def rises(clock: CellClock, job: Job) -> list[float]:
    """Of E over each step, as shares of that over the whole. A step's errors go by the rise over about half of it."""
    whole = clock.typical_rise((job.duration or job.ladder.horizon) / 2)
    return [clock.rise_over(step if clock.sampler.operational else step / 2) / whole for step in job.ladder.steps]


def _trial(job: Job) -> Curve | None:
    """None if the errors are lost in rounding. Holding a path on operational steps adds to `terminal` alone."""
    sums, moment = sums_of(job, range(_TRIED)), min(job.moments)
    terminal, grid = (Curve.of(sums, error_series(name, moment), job.ladder.steps, moment) for name in _METRICS)
    level = _CLEAR * rounding_level(sums, sums.total("size") / sums.paths)
    return terminal if min(terminal.value[-1], grid.value[-1]) > level else None


def _shortest(windows: Windows, tried: list[int], *, stops_time: bool) -> int:
    job = partial(windows.job, depth=_DEPTH, stops_time=stops_time)
    return tried[bisect_left(tried, True, lo=1, key=lambda halvings: _trial(job(halvings)) is None) - 1]


def _can_stop_time(windows: Windows, halvings: int, cell: Cell, clock: CellClock) -> bool:
    """Errors from t and a dt drift fall as dt. If the others fall more slowly, those would only hide them."""
    job = windows.job(halvings, _DEPTH, stops_time=True)
    if (errors := _trial(job)) is None:
        return False
    power = slope_weights(np.log(rises(clock, job))) @ np.log(errors.value)
    return bool(power * (cell.limiting_index or cell.index) < 1)


def _cell(job: Job, ladder: Job, clock: CellClock) -> WindowCell:
    lengths = job.duration or job.ladder.horizon, ladder.ladder.horizon
    return WindowCell(
        identity=identity(job),
        steps=job.ladder.steps,
        rises=rises(clock, job),
        share=clock.typical_rise(lengths[0] / 2) / clock.typical_rise(lengths[1] / 2),
        chunk=job.chunk,
        per_path=min(_WORK * ladder.events / job.events, _MOST_FOR_A_PATH),
    )


def with_windows(cell: Cell, point: Point, other: Point | None, jobs: dict[str, Job]) -> tuple[Cell, dict[str, Job]]:
    """A deeper ladder's windows have the same finest step, and are longer."""
    first = Windows(point, other, jobs[cell.identity])
    if not (tried := [halvings for halvings in _HALVINGS if first.fits(halvings, _DEPTH)]):
        return cell, {}
    with np.errstate(all="ignore"):
        shortest = _shortest(first, tried, stops_time=True)
        stops_time = not cell.timed or _can_stop_time(first, shortest, cell, point.clock)
        shortest = shortest if stops_time else _shortest(first, tried, stops_time=False)
    found, deeper = {}, None
    for one in reversed(cell.chain):
        windows, depth = Windows(point, other, jobs[one.identity]), round(-math.log2(one.rises[-1] / _WORK))
        halvings = max(shortest - max(depth - _DEPTH, 0), _HALVINGS[0])
        depth = depth if depth > _DEPTH and windows.fits(halvings, depth) else _DEPTH
        job = windows.job(halvings, depth, stops_time=stops_time)
        own = _cell(job, jobs[one.identity], point.clock)
        found[own.identity], deeper = job, one.model_copy(update={"windows": own, "deeper": deeper})
    assert deeper is not None
    return deeper, found
