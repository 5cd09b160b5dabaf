"""The reducer: from each cell's sums to the labelled dataset."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import gamma

from .diagnostics import CHECKS, diagnose
from .fit import NO_ESTIMATE, Curve, Estimate, StrongError, fit_law, weak_rate
from .layout import Cell, Layout
from .sums import POWERS, Sums
from .tally import Tally
from .variables import CELL_VARIABLES, ESTIMATE_SUFFIXES, LAW_VARIABLES

FORMAT_VERSION = 1
STAMP = {"creator": "tcsweep", "format_version": FORMAT_VERSION}
_POWERS = np.arange(1, POWERS + 1)


def _named(name: str, estimate: Estimate) -> dict[str, float]:
    return {name + suffix: value for suffix, value in zip(ESTIMATE_SUFFIXES, estimate, strict=True)}


def _stacked(parts: Sequence[Mapping[str, Any]], *shape: int) -> dict[str, Any]:
    arrays = {name: np.array([part[name] for part in parts]) for name in (parts[0] if parts else ())}
    return {name: array.reshape(*shape, *array.shape[1:]) for name, array in arrays.items()}


def _strong(layout: Layout, cell: Cell, tally: Tally, metric: int, moment: float) -> dict[str, Any]:
    sums, name = tally.sums, layout.metrics[metric]
    error = StrongError.of(sums, cell.steps, name, moment)
    curve, tolerance = error.curve, layout.tolerance
    local = [NO_ESTIMATE] * len(cell.steps) if error.at_rounding else curve.local_slopes()
    capped = tally.capped and tolerance is not None and (name, moment) == (tolerance.metric, tolerance.moment)
    return {
        "error": np.where(sums.count("diverged") > 0, np.inf, curve.value),
        "error_se": curve.se,
        **_named("rate", error.rate),
        "rate_theory": layout.expected_rate(cell, metric),
        "local_rate": [slope.value for slope in local],
        "local_rate_se": [slope.se for slope in local],
        "effective_paths": curve.effective_paths.min(),
        "diagnostic": diagnose(layout, cell, sums, error, metric, capped),
    }


def _weak(cell: Cell, sums: Sums, observable: int) -> dict[str, Any]:
    value, difference = (Curve.of(sums, f"{name}{observable}", cell.steps) for name in ("observable", "difference"))
    return {
        "expectation": value.mean,
        "expectation_se": value.se,
        "weak_error": difference.mean,
        "weak_error_se": difference.se,
        **_named("weak_rate", weak_rate(difference, value, sums)),
    }


def _clock(layout: Layout, cell: Cell, sums: Sums, alpha: float) -> dict[str, Any]:
    rise = Curve.of(sums, "largest_rise", cell.steps)
    moments, squares = (np.array([sums.total(f"E^{k * n}") for n in _POWERS]) / sums.paths for k in (1, 2))
    exact = gamma(_POWERS + 1) * layout.horizon ** (_POWERS * alpha) / gamma(_POWERS * alpha + 1)
    return {
        "largest_rise": rise.mean,
        "largest_rise_se": rise.se,
        **_named("largest_rise_rate", rise.slope()),
        "clock_moment": moments,
        "clock_moment_se": np.sqrt(np.maximum(squares - moments**2, 0) / (sums.paths - 1)),
        "clock_moment_theory": exact if cell.stable else np.full(POWERS, np.nan),
    }


def _reduce_cell(layout: Layout, cell: Cell, tally: Tally, alpha: float) -> dict[str, Any]:
    sums, metrics, observables = tally.sums, range(len(layout.metrics)), range(len(layout.observables))
    strong = [_strong(layout, cell, tally, metric, moment) for metric in metrics for moment in layout.moments]
    return {
        **_stacked(strong, len(metrics), len(layout.moments)),
        **_stacked([_weak(cell, sums, i) for i in observables], len(observables)),
        **_clock(layout, cell, sums, alpha),
        "theorem_covers": cell.covered,
        "paths": sums.paths,
        "complete": tally.complete,
        "capped": tally.capped,
        "cpu_seconds": sums.total("cpu_seconds"),
        "kernel_seconds": sums.total("kernel_seconds"),
        "events": sums.total("events") / sums.paths,
        "lattice_delta": np.nan if cell.delta is None else cell.delta,
        "noise_kind": cell.noise,
        "identity": cell.identity,
        "diverged": sums.count("diverged").astype(np.int64),
        "failed_solves": sums.count("failed").astype(np.int64),
        "truncated": sums.count("truncated") / sums.paths,
        "steps_taken": sums.count("steps") / sums.paths,
    }


def _laws(layout: Layout, values: Mapping[str, Any]) -> dict[str, Any]:
    axis, alpha = list(layout.axes).index("alpha"), np.array(layout.axes["alpha"])
    rates, errors = (np.moveaxis(values[name], axis, -1) for name in ("rate", "rate_se"))
    fits = [fit_law(alpha, rates[index], errors[index]) for index in np.ndindex(rates.shape[:-1])]
    parts = [_named("law_intercept", a) | _named("law_slope", b) | {"law_chi2": chi2} for a, b, chi2 in fits]
    return _stacked(parts, *rates.shape[:-1])


def _labels(values: Any) -> np.ndarray:
    """Strings as objects: Zarr would cut later labels to a fixed width."""
    array = np.asarray(values)
    return array.astype(object) if array.dtype.kind == "U" else array


def _whole_if_possible(values: Any) -> np.ndarray:
    array = np.asarray(values)
    return array.astype(np.int64) if (array == np.round(array)).all() else array


def _coordinates(layout: Layout) -> dict[str, Any]:
    sizes = [len(values) for values in layout.axes.values()]
    dt = xr.Variable([*layout.axes, "step"], np.reshape([cell.steps for cell in layout.cells], (*sizes, -1)))
    for axis in layout.axes:  # an axis on a clock's drift can change the ladder; no other one does
        if axis not in ("clock", "alpha") and (dt == dt.isel({axis: 0})).all():
            dt = dt.isel({axis: 0})
    return {
        **{axis: _labels(values) for axis, values in layout.axes.items()},
        "metric": _labels(layout.metrics),
        "moment": _whole_if_possible(layout.moments),
        "step": np.arange(dt.sizes["step"]),
        "check": _labels(CHECKS),
        "power": _POWERS,
        "dt": dt,
        "level": (dt.dims, _whole_if_possible(np.log2(layout.horizon / dt.values))),
        **({"observable": _labels(layout.observables)} if layout.observables else {}),
    }


def reduce(layout: Layout, tallies: Mapping[str, Tally]) -> xr.Dataset:
    """`tallies` has one entry for each identity."""
    with np.errstate(all="ignore"):  # NaN and inf are results here, and the diagnostics explain them
        cells = [
            _reduce_cell(layout, cell, tallies[cell.identity], layout.point(position)["alpha"])
            for position, cell in enumerate(layout.cells)
        ]
        values = _stacked(cells, *(len(values) for values in layout.axes.values()))
        values |= _laws(layout, values)
    variables = {
        name: ((*axes, *dims), _labels(values[name]), {"description": meaning})
        for axes, table in ((layout.axes, CELL_VARIABLES), ([a for a in layout.axes if a != "alpha"], LAW_VARIABLES))
        for name, (dims, meaning) in table.items()
        if name in values
    }
    attributes = {
        **STAMP,
        "sweep": json.dumps(layout.sweep),
        "versions": json.dumps(layout.versions),
    }
    return xr.Dataset(variables, _coordinates(layout), attributes)
