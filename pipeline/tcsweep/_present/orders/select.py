"""Choose what to show of a dataset of orders.

A *rate* is the slope of the errors over the steps that were run, and an *order* is that slope's limit as dt → 0.
The *law* is the line a + b·α that is fitted to either.
"""

import json
import re
from typing import Any

import numpy as np
import xarray as xr

from ..._errors import SweepError
from ..._names import choose
from ..select import Point, has_variable, sweep_of, variable

# The variables that hold a and b of the law, for each estimate.
LAWS = {"order": ("order_law_intercept", "order_law_slope"), "rate": ("law_intercept", "law_slope")}
_FEWEST_FOR_A_LAW = 4  # A line through fewer values of α says less than those values do.
_OF_COARSE_STEPS = ["not-asymptotic", "reference-close", "biased", "unresolved", "hidden"]


def leading(results: xr.Dataset, prefix: str = "") -> str:
    """Return "order" if any cell has one, and otherwise "rate". The prefix "weak_" asks about the weak order."""
    return "order" if variable(results, f"{prefix}order").notnull().any() else "rate"


def about(step: float) -> str:
    """Write the step of a crossover to one digit, which is as well as it is known. NaN gives an empty string."""
    return f"{step:.0e}".replace("e-0", "e-").replace("e+0", "e") if np.isfinite(step) else ""


def at_the_last_time(results: xr.Dataset) -> xr.Dataset:
    """Select the last output time, if the sweep has any. Weak rates, weak orders and biases are those at that time."""
    return results.isel(time=-1) if "times" in sweep_of(results) and "time" in results.dims else results


def is_coarse_on_purpose(results: xr.Dataset) -> bool:
    """Tell whether the sweep gives its own steps, and asks how a scheme behaves on those: over time, or on its grid."""
    sweep = sweep_of(results)
    has_given_steps = "dt" in sweep["steps"] or sweep["steps"]["levels"] != "auto"
    looks_at_the_grid = re.search(r"\bgrid_(highest|lowest|first)\b", json.dumps(list(sweep["observables"].values())))
    return has_given_steps and bool("times" in sweep or looks_at_the_grid)


def as_reported(results: xr.Dataset) -> xr.Dataset:
    """Switch off the checks that only find a step coarse, if the sweep's steps are coarse on purpose.

    Errors that do not fall, or fall at the wrong rate, are still reported where every step resolves the equation.
    """
    if not is_coarse_on_purpose(results):
        return results
    check, is_unresolved = results["check"], variable(results, "unresolved").any("step")
    is_left_out = check.isin(_OF_COARSE_STEPS) | (check.isin(["no-convergence", "unexpected"]) & is_unresolved)
    flags = (variable(results, name) for name in ("diagnostic", "weak_diagnostic") if has_variable(results, name))
    return results.assign({fired.name: fired & ~is_left_out for fired in flags})


def at_the_chosen_time(results: xr.Dataset, metric: str | None) -> xr.Dataset:
    """Put the errors at one output time in place of `error`, if the user has selected that time and no metric."""
    has_one_time = has_variable(results, "error_at_time") and "time" in results.coords and "time" not in results.dims
    if metric or not has_one_time or "metric" not in results.dims:
        return results
    results = results.sel(metric=[headline(results)["metric"]])
    error, se = (
        variable(results, name).broadcast_like(results["error"]) for name in ("error_at_time", "error_at_time_se")
    )
    at_the_horizon = [variable(results, "error_theory").name] if has_variable(results, "error_theory") else []
    return results.assign(error=error, error_se=se).drop_vars(at_the_horizon)


def has_a_law(line: xr.Dataset, name: str) -> np.ndarray:
    """Tell whether the estimate `name` is known at enough α for its law to be shown. α is the only axis that goes."""
    return (variable(line, name).notnull().sum("alpha") >= _FEWEST_FOR_A_LAW).values


def headline(results: xr.Dataset, metric: str | None = None, moment: float | None = None) -> Point:
    """Return the metric and the moment to show: those asked for, or else the ones that best map the law."""
    metrics, moments = (results[dim].values.ravel().tolist() for dim in ("metric", "moment"))
    best = next(name for name in ("terminal", "sup-mean", "sup-grid", "sup-continuous", "sup-step") if name in metrics)
    if moment is not None and moment not in moments:
        raise SweepError(f"these results have the moments {moments}, not {moment}")
    return {"metric": choose("metric", metric, metrics) if metric else best, "moment": moment or moments[0]}


def axis_label(name: str, choice: Point) -> str:
    """Label a quantity with the metric and the moment that `headline` chose."""
    return f"{name} ({choice['metric']}, moment {choice['moment']:g})"


def is_flagged(results: xr.Dataset) -> np.ndarray:
    """Tell, for each cell, whether any diagnostic fires."""
    return results["diagnostic"].any("check").values


def where_true(flags: xr.DataArray, dim: str) -> list[Any]:
    """Return the labels along `dim` at which any of the flags is set."""
    return flags[dim].values[flags.any([other for other in flags.dims if other != dim]).values].tolist()
