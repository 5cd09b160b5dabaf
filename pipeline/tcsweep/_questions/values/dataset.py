"""Turn the searches of a sweep with an accuracy into its labelled dataset."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from ..._statistics.dataset import labelled, labels, stacked, whole_if_possible
from ..._statistics.variables import OF_ANY_CELL, Variables, interval
from .accumulators import LevelAccumulator
from .layout import EstimateCell, EstimateLayout
from .search import LevelSums, Search

_OUTPUT = ("observable", "time")
OF_THE_LEVELS: Variables = {
    "level_paths": (("step",), "paths on the level"),
    "level_cost": (("step",), "the cell's share of the seconds for a path, by the cost model"),
    "level_events": (("step",), "mean number of events in a path"),
    "complete": ((), "whether every value has its accuracy, or a note that says why not"),
    "method": ((), "multilevel or subordination"),
    **OF_ANY_CELL,
}
ESTIMATE_VARIABLES: Variables = {
    **interval("value", _OUTPUT, "the observable's mean; its interval counts the bias as well as the noise"),
    "value_bias": (_OUTPUT, "the bound on the bias that the interval includes"),
    "value_note": (_OUTPUT, "why there is no value, or a wider interval than was asked for; else empty"),
    "level_mean": ((*_OUTPUT, "step"), "the mean on the first level that is used, then each level's change to it"),
    "level_variance": ((*_OUTPUT, "step"), "the variance of that, times the level's paths"),
    **OF_THE_LEVELS,
}


def _outputs(search: Search, first_step: int, steps: int) -> dict[str, np.ndarray]:
    """Give the variables that are by output, for one part of a cell.

    The dataset has `steps` places for levels, and this part's begin at `first_step`.
    """
    now, remarks, shortfalls = search.estimator, search.remarks, search.shortfalls
    value, se, bias, half_width = np.full((4, len(remarks)), np.nan)
    means, variances = np.full((2, len(remarks), steps), np.nan)
    if now is not None:
        # The bound on the bias is an estimate. Where it need not be a small part of the interval, it counts twice.
        margin = np.where(shortfalls == "", 0.0, now.bias)
        value, se, bias = np.where(remarks == "", [now.value, now.se, now.allowance + margin], np.nan)
        summed = slice(first_step + now.window.first, first_step + now.window.last + 1)
        means[:, summed], variances[:, summed] = now.means.T, now.variances.T
        if search.is_finished:  # until then, nothing says that the variance is steady or the levels fine enough
            half_width = now.half_width + margin
    return {
        "value": value,
        "value_low": value - half_width,
        "value_high": value + half_width,
        "value_se": se,
        "value_bias": bias,
        "value_note": np.where(remarks == "", shortfalls, remarks),
        "level_mean": means,
        "level_variance": variances,
    }


def _reduce_cell(searches: list[Search], steps: int) -> dict[str, Any]:
    """Give a cell's variables from the searches of its parts.

    Along `step`, the levels of the part with the last times come first. Those of the earliest come last, and its
    unused levels fill what places are left.
    """
    cell, levels, parts = searches[-1].cell, list[LevelSums](), list[dict[str, np.ndarray]]()
    for search in reversed(searches):
        parts.insert(0, _outputs(search, len(levels), steps))
        levels += search.levels if search is searches[0] else search.levels[: len(search.moments)]
    moments = [sums.moments for sums in levels]

    def by_output(name: str) -> np.ndarray:
        """Join the parts' arrays along the times, with the observables as the first axis."""
        return np.hstack([part[name].reshape(len(cell.indicators), -1, *part[name].shape[1:]) for part in parts])

    def by_level(values: Any, missing: float = np.nan) -> np.ndarray:
        return np.array([*values, *[missing] * steps][:steps])

    return {name: by_output(name) for name in parts[0]} | {
        "level_paths": by_level((sums.paths for sums in moments), 0),
        "level_cost": by_level(sums.level.seconds if sums.moments.paths else np.nan for sums in levels),
        "level_events": by_level(sums.total("events") / (sums.paths or np.nan) for sums in moments),
        "dt": by_level(sums.level.dt for sums in levels),
        "paths": sum(sums.paths for sums in moments),
        "complete": all(search.is_finished for search in searches),
        "sampler": cell.sampler,
        "method": cell.method,
        **{name: sum(sums.total(name) for sums in moments) for name in ("cpu_seconds", "kernel_seconds")},
    }


def _of_one_member(variables: dict[str, Any], cell: EstimateCell) -> dict[str, Any]:
    """Give a cell its own outputs among those that share its paths, and an equal share of their seconds."""
    count = len(variables["value"]) // cell.members
    own = slice(cell.member * count, (cell.member + 1) * count)
    outputs = {name: variables[name][own] for name in ESTIMATE_VARIABLES.keys() - OF_THE_LEVELS.keys()}
    seconds = {name: variables[name] / cell.members for name in ("cpu_seconds", "kernel_seconds", "level_cost")}
    return variables | outputs | seconds


def reduce_cells(layout: EstimateLayout, accumulators: Mapping[str, LevelAccumulator]) -> list[dict[str, Any]]:
    """Give each cell's variables, with as many places along `step` as the cell with the most levels in use needs."""
    searches = {cell.identity: accumulators[cell.identity].parts for cell in layout.cells}
    steps = max(1, *(sum(len(search.moments) for search in parts) for parts in searches.values()))
    with np.errstate(all="ignore"):
        shared = {identity: _reduce_cell(parts, steps) for identity, parts in searches.items()}
    return [_of_one_member(shared[cell.identity], cell) for cell in layout.cells]


def with_levels(
    layout: EstimateLayout, cells: list[dict[str, Any]], variables: Variables, own: dict[str, Any]
) -> xr.Dataset:
    """Stack the cells into a dataset, with the question's `own` coordinates and those of the times and the levels."""
    values, dims = stacked(cells, *map(len, layout.axes.values())), (*layout.axes, "step")
    coordinates = {
        "time": layout.times,
        "step": np.arange(values["dt"].shape[-1]),
        "dt": (dims, values["dt"]),
        "level": (dims, whole_if_possible(np.log2(layout.horizon / values["dt"]))),
    }
    return labelled(layout, [(layout.axes, variables)], values, own | coordinates)


def reduce_estimates(layout: EstimateLayout, accumulators: Mapping[str, LevelAccumulator]) -> xr.Dataset:
    observables = {"observable": labels(layout.observables)}
    return with_levels(layout, reduce_cells(layout, accumulators), ESTIMATE_VARIABLES, observables)
