"""The errors at each step size as data frames: the long one of errors.csv, and the wide one that papers print."""

import numpy as np
import pandas as pd
import xarray as xr

from ..select import (
    cell_axes,
    has_variable,
    narrowed,
    plottable,
    variable,
    with_dims,
)
from ..tables import (
    csv,
)
from .select import at_the_chosen_time, headline

_OF_TERMINAL = ("error_constant", "error_theory")  # These are empty in the rows of the other metrics.
_CSV_COLUMNS = (
    "error", "error_se", "local_rate", "local_rate_se", "paths", "diverged", "steps_taken", "path_seconds",
    "effective_step", *_OF_TERMINAL,
)  # fmt: skip


def errors_csv(results: xr.Dataset) -> str:
    names = {name: variable(results, name).name for name in _CSV_COLUMNS if has_variable(results, name)}
    dims = results["error"].dims
    frame = results[list(names.values())].to_dataframe(dim_order=dims).reset_index()
    frame.loc[frame["metric"] != "terminal", [names[name] for name in _OF_TERMINAL if name in names]] = np.nan
    return csv(frame[[*dims[:-1], "level", "dt", *names.values()]])


def error_table(results: xr.Dataset, *, metric: str | None = None, moment: float | None = None) -> pd.DataFrame:
    """Tabulate the errors as papers do: a row for each step size, and an error and a rate for each scheme.

    Args:
        results: of a sweep of orders. Narrow them with `sel` for fewer rows or columns, or for the errors at one time.
        metric, moment: of the error; by default "terminal" if it was measured, and the lowest.

    Returns:
        A frame whose index has `dt`, after any other axis with several values. Each scheme has the columns `error`,
        `error_se` and `rate`, which is the slope from the row above.

    Example:
        >>> table = tcsweep.error_table(tcsweep.open_results("results/gbm").sel(alpha=0.6))  # from `run`'s example
        >>> list(table["euler"])
        ['error', 'error_se', 'rate']
    """
    results = plottable(results, coordinates=("scheme", "metric", "moment"), dimensions=["step"])
    chosen = with_dims(narrowed(at_the_chosen_time(results, metric), headline(results, metric, moment)), "scheme")
    with np.errstate(all="ignore"):  # The stored rates would not do, since the user may have left out some steps.
        falls, refinements = (np.log(chosen[name] / chosen[name].shift(step=1)) for name in ("error", "dt"))
    chosen = chosen.assign(
        local_rate=xr.where(chosen["local_rate"].notnull() & np.isfinite(falls), falls / refinements, np.nan)
    )
    axes = [axis for axis in cell_axes(chosen, without=["scheme"]) if chosen.sizes[axis] > 1]
    columns = {"error": "error", "error_se": "error_se", "local_rate": "rate"}
    frame = (
        chosen[list(columns)].to_dataframe(dim_order=[*cell_axes(chosen), "step"]).reset_index().rename(columns=columns)
    )
    frame["#"] = frame.groupby(axes, sort=False).ngroup() if axes else 0
    rows = frame.sort_values(["#", "dt"], ascending=[True, False]).set_index([*axes, "dt"]).index.unique()
    table = frame.pivot(index=[*axes, "dt"], columns="scheme", values=list(columns.values())).swaplevel(axis="columns")
    return table.reindex(index=rows, columns=pd.MultiIndex.from_product([chosen["scheme"].values, columns.values()]))
