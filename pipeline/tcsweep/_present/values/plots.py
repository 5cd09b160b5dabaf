"""Figures of estimates: values against time or alpha, and each level's variance and cost."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..._errors import SweepError
from ..._names import choose
from ..panels import arrange, panels
from ..select import distinguishing, has_variable, plottable, points, variable
from ..style import add_legend, axes_or_new, literal, log_y, look, plain_ticks, shared_legend

_MOST_MARKS = 25
_QUANTITIES = {"variance": "variance for one path", "mean": "|mean|", "cost": "seconds a path", "paths": "paths"}


def _estimates(results: xr.Dataset, dimension: str) -> xr.Dataset:
    if not has_variable(results, "value"):
        raise SweepError("this plot needs the results of estimate, or of a sweep with an accuracy")
    return plottable(results, dimensions=[dimension])


def _lines(results: xr.Dataset, name: str, along: str) -> list[tuple[str, xr.Dataset]]:
    others = [str(dim) for dim in variable(results, name).dims if dim != along]
    return [(literal(distinguishing(results, point), 60), at) for point, at in points(results, others)]


def plot_values(results: xr.Dataset, ax: Axes | None = None, *, against: str | None = None) -> Axes:
    """Values with their 95% intervals.

    Args:
        results: of `estimate`, or of a sweep with an accuracy. Narrow them with `sel` to draw fewer lines.
        against: "time" or "alpha"; by default time, if there are several.

    Returns:
        The axes: `ax`, or by default those of a new figure.

    Example:
        >>> ax = tcsweep.plot_values(tcsweep.estimate("ou", "x^2", alpha=0.7, accuracy=0.02, times=5))
    """
    usual = "time" if results.sizes.get("time", 0) > 1 or "alpha" not in results.dims else "alpha"
    along = choose("axis", against or usual, ("time", "alpha"))
    results, ax = _estimates(results, along), axes_or_new(ax)
    for i, (label, at) in enumerate(_lines(results, "value", along)):
        x, (value, high) = at[along].values, (variable(at, name).values for name in ("value", "value_high"))
        style: dict[str, Any] = look(i) | ({"marker": ""} if len(x) > _MOST_MARKS else {})
        ax.errorbar(x, value, high - value, label=label, **style)
    ax.dataLim.update_from_data_x(results[along].values, ignore=False)  # also where there is no value
    names: Any = np.ravel(results["observable"]) if "observable" in results.coords else []
    ax.set(
        xlabel="time" if along == "time" else "stability index α",
        ylabel=literal(names[0], 30) if len(names) == 1 else "value",
    )
    add_legend(ax)
    return ax


def plot_levels(results: xr.Dataset, ax: Axes | None = None, *, quantity: str = "variance") -> Axes:
    """A quantity of each level, against the events in its paths.

    Args:
        results: of `estimate`, or of a sweep with an accuracy. Narrow them with `sel` to draw fewer lines.
        quantity: "variance", "mean", "cost" or "paths".

    Returns:
        The axes: `ax`, or by default those of a new figure.

    Example:
        >>> ax = tcsweep.plot_levels(tcsweep.estimate("ou", "x^2", alpha=0.7, accuracy=0.02), quantity="paths")
    """
    results, ax, quantity = _estimates(results, "step"), axes_or_new(ax), choose("quantity", quantity, _QUANTITIES)
    for i, (label, at) in enumerate(_lines(results, f"level_{quantity}", "step")):
        y = abs(variable(at, f"level_{quantity}").values)
        ax.errorbar(
            variable(at, "level_events").values, np.where((y > 1e-150) & (y < 1e150), y, np.nan), label=label, **look(i)
        )
    if 0 < ax.dataLim.x0 < np.inf:
        ax.set_xscale("log")
        plain_ticks(ax.xaxis)
    log_y(ax)
    ax.set(xlabel="events in a path", ylabel=_QUANTITIES[quantity])
    add_legend(ax)
    return ax


def finished(figure: Figure, axes: Sequence[Axes], title: str) -> Figure:
    for legend in filter(None, (ax.get_legend() for ax in axes)):
        legend.remove()
    shared_legend(figure)
    figure.suptitle(literal(title, int(figure.get_figwidth() * 12)))
    return arrange(figure)


def values_figure(results: xr.Dataset, title: str, against: str) -> Figure:
    """A panel for each observable."""
    figure, axes = panels(results.sizes["observable"])
    for ax, (_, at) in zip(axes, points(results, ["observable"]), strict=True):
        plot_values(at, ax, against=against)
    return finished(figure, axes, title)


def levels_figure(results: xr.Dataset, title: str) -> Figure:
    figure, axes = panels(len(_QUANTITIES))
    for ax, quantity in zip(axes, _QUANTITIES, strict=True):
        plot_levels(results, ax, quantity=quantity)
    return finished(figure, axes, title)
