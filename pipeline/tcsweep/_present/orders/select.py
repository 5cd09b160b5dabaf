"""Choose what to show of a dataset of orders."""

import json
from typing import Any

import numpy as np
import xarray as xr

from ..._errors import SweepError
from ..._names import choose
from ..select import variable

LAWS = {"order": ("order_law_intercept", "order_law_slope"), "rate": ("law_intercept", "law_slope")}


def leading(results: xr.Dataset, order: str = "order", rate: str = "rate") -> str:
    """The name of the estimate to show: the order, or the rate if the steps are too coarse for any cell to have one."""
    return order if variable(results, order).notnull().any() else rate


def about(step: float) -> str:
    """A crossover is good to its first digit at best."""
    return f"{step:.0e}".replace("e-0", "e-").replace("e+0", "e") if np.isfinite(step) else ""


def against(results: xr.Dataset) -> str:
    """What the errors are measured from."""
    sweep = json.loads(results.attrs["sweep"])
    steps, moves = sweep["steps"], ", or as much finer as the steps" if "order_tolerance" in sweep else ""
    fixed = f"{'dt =' if 'dt' in steps else 'level'} {steps['reference']}{moves}"
    return "against " + {"next": "the next finer step", "exact": "the exact solution"}.get(steps["reference"], fixed)


def headline(results: xr.Dataset, metric: str | None = None, moment: float | None = None) -> dict[str, Any]:
    """The metric and moment to show: those asked for, or else the ones that best map the law."""
    metrics, moments = (results[dim].values.ravel().tolist() for dim in ("metric", "moment"))
    best = next(name for name in ("terminal", "sup-grid", "sup-continuous", "sup-step") if name in metrics)
    if moment is not None and moment not in moments:
        raise SweepError(f"these results have the moments {moments}, not {moment}")
    return {"metric": choose("metric", metric, metrics) if metric else best, "moment": moment or moments[0]}
