"""The dataset of a sweep of orders: its variables, and the reducer that computes them from each cell's sums."""

from collections.abc import Mapping
from copy import copy
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import gamma

from ..._machine.tables import Array
from ..._statistics.dataset import labelled, labels, stacked, whole_if_possible
from ..._statistics.variables import ESTIMATE_SUFFIXES, OF_ANY_CELL, Variables, interval
from .accumulators import LadderAccumulator
from .crossover import crossover
from .diagnostics import CHECKS, diagnose, diagnose_weak
from .fit import NO_ESTIMATE, Curve, Estimate, fit_law
from .layout import LadderRecord, Layout
from .objections import weak_objection
from .order import Order, fit_order_law
from .strong import StrongError, errors_by_time
from .sums import POWERS, Sums, at_time
from .weak import WeakError

_POWERS = np.arange(1, POWERS + 1)
_RATE = ("metric", "moment")
_OBSERVED = ("observable", "step")

# Each variable has its dimensions beyond those of the sweep's grid, and its description.
CELL_VARIABLES: Variables = {
    "error": ((*_RATE, "step"), "(mean of distance^moment)^(1/moment); inf where a path diverged"),
    "error_se": ((*_RATE, "step"), "standard error of error"),
    **interval("rate", _RATE, "slope of log error against log dt"),
    "rate_theory": (_RATE, "the rate that theory expects; NaN where nothing is known"),
    "local_rate": ((*_RATE, "step"), "slope from the step before"),
    "local_rate_se": ((*_RATE, "step"), "standard error of local_rate"),
    "effective_paths": (_RATE, "Kish's effective number of paths, at the step where it is least"),
    "diagnostic": ((*_RATE, "check"), "whether the check fires"),
    "theorem_covers": (("moment",), "whether the theorems of Zuo, arXiv:2510.16405, cover this alpha and moment"),
    "paths": OF_ANY_CELL["paths"],
    "complete": ((), "whether the cell has all its paths, or has met the tolerance"),
    "capped": ((), "whether the paths ran out before the tolerance was met"),
    "cpu_seconds": OF_ANY_CELL["cpu_seconds"],
    "kernel_seconds": OF_ANY_CELL["kernel_seconds"],
    "events": ((), "mean number of events in a path"),
    "lattice_delta": ((), "spacing of the lattice sampler; NaN for other samplers"),
    "noise_kind": ((), "kind of noise: none, additive, commutative or general"),
    "identity": ((), "names the cell's groups of partial sums, under chunks/"),
    "unresolved": (("step",), "whether this step was found too coarse to follow the equation"),
    "diverged": (("step",), "paths lost, at this step size or in its reference"),
    "cause_of_loss": ((), "a formula that can lose paths, and values at which it does; empty if none was found"),
    "failed_solves": (("step",), "of those, paths on which an implicit step found no solution"),
    "truncated": (("step",), "share of paths that were truncated or projected"),
    "steps_taken": (("step",), "mean number of cells in which E rises, so in which the scheme does work"),
    "largest_rise": (("step",), "mean of the largest rise of E over a cell"),
    "largest_rise_se": (("step",), "standard error of largest_rise"),
    **interval("largest_rise_rate", (), "slope of log largest_rise against log dt"),
    "clock_moment": (("power",), "mean of E(horizon)^power"),
    "clock_moment_se": (("power",), "standard error of clock_moment"),
    "clock_moment_theory": (("power",), "the exact moment; NaN for a plug-in's clock, or one that is restarted"),
    "expectation": (_OBSERVED, "mean of the observable"),
    "expectation_se": (_OBSERVED, "standard error of expectation"),
    "weak_error": (_OBSERVED, "mean of the observable less its reference's, on the same paths"),
    "weak_error_se": (_OBSERVED, "standard error of weak_error"),
    **interval("weak_rate", ("observable",), "slope of log |weak_error| against log dt; NaN where noise hides it"),
    **interval("order", _RATE, "limit of the slope as dt falls; its interval counts extrapolation as well as noise"),
    "order_note": (_RATE, "why there is no order, and what to change; empty where there is one"),
    **interval("local_order", _RATE, "the order on short windows along the paths; the true one is no higher"),
    "crossover_dt": (_RATE, "where the rate is above the order, about the step below which the order takes over"),
    "windows": ((), "windows that local_order rests on"),
    **interval("weak_order", ("observable",), "limit of the slope of log |weak_error| as dt falls"),
    "weak_order_note": (("observable",), "why there is no weak order; empty where there is one"),
    "expectation_bias": (("observable",), "the finest step's expectation less the true one, as estimated"),
    "expectation_bias_se": (("observable",), "standard error of expectation_bias, from the noise alone"),
    "weak_diagnostic": (("observable", "check"), "whether the check fires on the observable"),
    "sampler": OF_ANY_CELL["sampler"],
    "path_seconds": (("step",), "processor time of one path by this scheme alone at this step, with its clock"),
    "effective_step": (("step",), "the step of the ordinary equation that this step is worth"),
    **interval("error_constant", ("moment",), "C in: terminal error = C sqrt(effective_step), from the limit equation"),
    "error_constant_note": (
        ("moment",),
        "why there is no error_constant or error_theory; empty where there are both",
    ),
    "error_theory": (("moment", "step"), "the terminal error that error_constant predicts against this reference"),
}
_SERIES = {"expectation": "observable", "weak_error": "difference", "reference_expectation": "reference"}
_NO_REFERENCE = "the observable reads the grid points, and the exact solution has none; use another reference"
_OBSERVED_NAMES = ("expectation", "expectation_se", "weak_error", "weak_error_se")
# A sweep with output times has these too, or in place of those of the same names.
TIMED_VARIABLES: Variables = {
    "error_at_time": (("moment", "step", "time"), "the strong error at each output time; inf where a path diverged"),
    "error_at_time_se": (("moment", "step", "time"), "standard error of error_at_time"),
    "reference_expectation": ((*_OBSERVED, "time"), "mean of the observable on each step's reference"),
    "reference_expectation_se": ((*_OBSERVED, "time"), "standard error of reference_expectation"),
    **{name: ((*_OBSERVED, "time"), CELL_VARIABLES[name][1]) for name in _OBSERVED_NAMES},
}
# A law is fitted across alpha, so these have all the grid's dimensions but that one.
LAW_VARIABLES = {
    **interval("law_intercept", _RATE, "a in rate = a + b alpha"),
    **interval("law_slope", _RATE, "b in rate = a + b alpha"),
    "law_chi2": (_RATE, "chi-squared of the law's fit, per degree of freedom"),
    **interval("order_law_intercept", _RATE, "a in order = a + b alpha"),
    **interval("order_law_slope", _RATE, "b in order = a + b alpha"),
}


def _named(name: str, estimate: Estimate) -> dict[str, float]:
    """Spread an estimate over the variables of its value, its standard error and its interval."""
    return {name + suffix: value for suffix, value in zip(ESTIMATE_SUFFIXES, estimate, strict=True)}


def _order(name: str, order: Order) -> dict[str, Any]:
    return _named(name, order.estimate) | {f"{name}_note": order.note}


def _or_inf(errors: Curve) -> Array:
    """Give strong errors, with inf where a lost path has made one NaN."""
    return np.where(np.isnan(errors.mean) & (errors.paths > 0), np.inf, errors.value)


def _over_time(layout: Layout, ladder: LadderRecord, sums: Sums) -> dict[str, Any]:
    """Give the variables that have a value at each output time."""
    errors = [errors_by_time(sums, layout.scale(ladder), moment) for moment in layout.moments]
    found: dict[str, Any] = {"error_at_time": [list(map(_or_inf, row)) for row in errors]}
    found["error_at_time_se"] = [[curve.se for curve in row] for row in errors]
    for name, series in _SERIES.items() if layout.observables else ():
        curves = [
            [Curve.of(sums, at_time(f"{series}{i}", k), ladder.steps) for k in range(len(layout.times))]
            for i in range(len(layout.observables))
        ]
        means_and_errors = np.array([[(curve.mean, curve.se) for curve in row] for row in curves]).transpose(2, 0, 1, 3)
        if name != "expectation":
            means_and_errors[:, ladder.without_reference] = np.nan
        found[name], found[f"{name}_se"] = means_and_errors
    return {name: np.swapaxes(values, 1, 2) for name, values in found.items()}


def _strong(layout: Layout, accumulator: LadderAccumulator, error: StrongError) -> dict[str, Any]:
    """Give the variables of one cell's strong error, in one metric and moment."""
    ladder, sums, curve, tolerance = accumulator.record, accumulator.sums, error.curve, layout.tolerance
    local_slopes = [NO_ESTIMATE] * len(ladder.steps) if error.at_rounding else curve.local_slopes()
    has_the_tolerance = tolerance is not None and (error.metric, curve.moment) == (tolerance.metric, tolerance.moment)
    return {
        "error": _or_inf(curve),
        "error_se": curve.se,
        **_named("rate", error.rate),
        **_order("order", error.order),
        **_named("local_order", error.local.order.estimate if error.local else NO_ESTIMATE),
        "crossover_dt": crossover(error, accumulator.constant(curve.moment).errors(ladder), ladder.settling_step),
        "rate_theory": layout.expected_rate(ladder, error.metric, curve.moment),
        "local_rate": [slope.value for slope in local_slopes],
        "local_rate_se": [slope.se for slope in local_slopes],
        "effective_paths": curve.effective_paths.min(),
        "diagnostic": diagnose(layout, ladder, sums, error, accumulator.capped and has_the_tolerance),
    }


def _predicted(accumulator: LadderAccumulator, moment: float) -> dict[str, Any]:
    """Give the variables of one cell's error constant, at one moment."""
    constant = accumulator.constant(moment)
    return {
        **_named("error_constant", constant.estimate),
        "error_constant_note": constant.note,
        "error_theory": constant.errors(accumulator.record),
    }


def _weak(
    layout: Layout, accumulator: LadderAccumulator, observable: int, strong: StrongError, is_random: bool
) -> dict[str, Any]:
    """Give the variables of one of a cell's observables. `strong` is the cell's error in `terminal`."""
    ladder, sums = accumulator.record, accumulator.sums
    has_a_reference = observable not in ladder.without_reference
    weak = WeakError(sums, layout.scale(ladder), observable, has_a_reference)
    objection = weak_objection(ladder, sums, weak, strong) if has_a_reference else _NO_REFERENCE
    return {
        "expectation": weak.expectation.mean,
        "expectation_se": weak.expectation.se,
        "weak_error": weak.difference.mean,
        "weak_error_se": weak.difference.se,
        **_named("weak_rate", weak.rate),
        **_order("weak_order", Order(note=objection) if objection else weak.order),
        "expectation_bias": weak.bias.value,
        "expectation_bias_se": weak.bias.se,
        "weak_diagnostic": diagnose_weak(ladder, sums, weak, objection, accumulator.scatter, is_random),
    }


def _clock(layout: Layout, ladder: LadderRecord, sums: Sums, alpha: float) -> dict[str, Any]:
    """Give the variables that check a cell's clock: its largest increment in a step, and its moments at the horizon."""
    rise = Curve.of(sums, "largest_rise", ladder.steps)
    moments = np.array([sums.average(f"E^{n}") for n in _POWERS])
    squares = np.array([sums.average(f"E^{2 * n}") for n in _POWERS])
    if ladder.stable:  # The n-th moment of E(t) is n! t^(n alpha) / Γ(n alpha + 1).
        theory = gamma(_POWERS + 1) * layout.horizon ** (_POWERS * alpha) / gamma(_POWERS * alpha + 1)
    else:
        theory = ladder.clock_moments or [np.nan] * POWERS
    return {
        "largest_rise": rise.mean,
        "largest_rise_se": rise.se,
        **_named("largest_rise_rate", rise.slope()),
        "clock_moment": moments,
        "clock_moment_se": np.sqrt(np.maximum(squares - moments**2, 0) / (sums.paths - 1)),
        "clock_moment_theory": theory,
    }


def _reduce_cell(layout: Layout, accumulator: LadderAccumulator, alpha: float) -> dict[str, Any]:
    """Give all of one cell's variables, its step sizes as "dt", and as "orders" the `Order`s that the laws need."""
    ladder, sums, shape = accumulator.record, accumulator.sums, (len(layout.metrics), len(layout.moments))
    errors = [accumulator.error(metric, moment) for metric in layout.metrics for moment in layout.moments]
    is_random = ladder.noise != "none" or alpha < 1 or ladder.jumps is not None
    terminal = accumulator.error("terminal", layout.moments[0])
    weak = [_weak(layout, accumulator, i, terminal, is_random) for i in range(len(layout.observables))]
    return {
        **stacked([_strong(layout, accumulator, error) for error in errors], *shape),
        **stacked(weak, len(weak)),
        **stacked([_predicted(accumulator, moment) for moment in layout.moments], len(layout.moments)),
        "effective_step": ladder.effective_steps or [np.nan] * len(ladder.steps),
        **(_over_time(layout, ladder, sums) if layout.times else {}),
        "orders": np.reshape([error.order for error in errors], shape),
        **_clock(layout, ladder, sums, alpha),
        "dt": ladder.steps,
        "theorem_covers": ladder.covered,
        "paths": sums.paths,
        "windows": accumulator.windows.sums.paths if accumulator.windows else 0,
        "complete": accumulator.complete,
        "capped": accumulator.capped,
        "cpu_seconds": sums.total("cpu_seconds"),
        "kernel_seconds": sums.total("kernel_seconds"),
        "events": sums.average("events"),
        "lattice_delta": np.nan if ladder.delta is None else ladder.delta,
        "noise_kind": ladder.noise,
        "sampler": ladder.sampler,
        "identity": ladder.identity,
        "unresolved": ladder.unresolved or [False] * len(ladder.steps),
        "diverged": sums.count("diverged").astype(np.int64),
        "cause_of_loss": ladder.cause_of_loss,
        "failed_solves": sums.count("failed").astype(np.int64),
        "truncated": sums.count("truncated") / sums.paths,
        "steps_taken": sums.count("steps") / sums.paths,
        "path_seconds": np.multiply(ladder.step_seconds or np.nan, sums.count("steps") / sums.paths),
    }


def _laws(layout: Layout, values: Mapping[str, Any]) -> dict[str, Any]:
    """Fit lines to the rates and to the orders against alpha, for each metric, moment and value of the other axes."""
    axis, alpha = list(layout.axes).index("alpha"), np.array(layout.axes["alpha"])
    rates, errors, orders = (np.moveaxis(values[name], axis, -1) for name in ("rate", "rate_se", "orders"))
    laws = []
    for index in np.ndindex(rates.shape[:-1]):
        law = fit_law(alpha, rates[index], errors[index])
        order_intercept, order_slope = fit_order_law(alpha, list(orders[index]))
        laws.append(
            _named("law_intercept", law.intercept)
            | _named("law_slope", law.slope)
            | {"law_chi2": law.chi2}
            | _named("order_law_intercept", order_intercept)
            | _named("order_law_slope", order_slope)
        )
    return stacked(laws, *rates.shape[:-1])


def _coordinates(layout: Layout, steps: Array) -> dict[str, Any]:
    """Give the coordinates beyond the sweep's axes. `steps` holds the step sizes, by those axes and level.

    `dt` and `level` always keep the axes "clock" and "alpha". They keep another only if the ladder changes along it,
    which takes a clock's drift or an order_tolerance.
    """
    dt = xr.Variable([*layout.axes, "step"], steps)
    for axis in layout.axes:
        if axis not in ("clock", "alpha") and (dt == dt.isel({axis: 0})).all():
            dt = dt.isel({axis: 0})
    return {
        "metric": labels(layout.metrics),
        "moment": whole_if_possible(layout.moments),
        "step": np.arange(dt.sizes["step"]),
        "check": labels(CHECKS),
        "power": _POWERS,
        "dt": dt,
        "level": (dt.dims, whole_if_possible(np.log2(layout.horizon / dt.values))),
        **({"observable": labels(layout.observables)} if layout.observables else {}),
        **({"time": np.array(layout.times)} if layout.times else {}),
    }


def reduce_orders(layout: Layout, accumulators: Mapping[str, LadderAccumulator]) -> xr.Dataset:
    """Make the dataset from the accumulators, which are by identity. Each cell shows its deepest ladder with paths."""
    shown = [copy(accumulators[cell.identity].latest) for cell in layout.cells]
    for accumulator, cell in zip(shown, layout.cells, strict=True):
        accumulator.record = accumulator.record.with_the_theory_of(cell)
    with np.errstate(all="ignore"):  # NaN and inf are results here, and the diagnostics explain them.
        cells = [_reduce_cell(layout, accumulator, layout.point(i)["alpha"]) for i, accumulator in enumerate(shown)]
        values = stacked(cells, *map(len, layout.axes.values()))
        values |= _laws(layout, values)
    of_a_cell = CELL_VARIABLES | (TIMED_VARIABLES if layout.times else {})
    tables = [(layout.axes, of_a_cell), ([axis for axis in layout.axes if axis != "alpha"], LAW_VARIABLES)]
    return labelled(layout, tables, values, _coordinates(layout, values["dt"]))
