"""Log-log plots: strong and weak errors, and work against precision."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..panels import BELOW, arrange, panels
from ..select import cell_axes, distinguishing, narrowed, plottable, points, variable
from ..style import GUIDE, add_legend, axes_or_new, literal, log_log, log_y, look, plain_ticks, shared_legend
from .select import about, against, headline, leading

_Z95 = 1.96
_IN_THE_CORNER: dict[str, Any] = {"ha": "right", "va": "bottom", "fontsize": 6}
_LARGEST_DRAWN = 1e150  # Matplotlib's ticks overflow near the end of the floats


def _draw(ax: Axes, x: Any, y: Any, se: Any, label: str, index: int) -> None:
    """With 95% bars; one that would reach zero is cut short, since the axis cannot show that."""
    y = np.where((y > 1 / _LARGEST_DRAWN) & (y < _LARGEST_DRAWN), y, np.nan)
    bars = _Z95 * np.nan_to_num(se, posinf=0)
    ax.errorbar(x, y, (np.minimum(bars, 0.9 * y), bars), label=literal(label, 60), **look(index))


def _draw_slope(ax: Axes, steps: Any, y: Any, slope: float, label: str) -> None:
    """Through the finest point, lowered so that it does not hide the curve."""
    if np.isfinite(slope) and 1 / _LARGEST_DRAWN < y[-1] < _LARGEST_DRAWN:
        ax.plot(steps, 0.8 * y[-1] * (steps / steps[-1]) ** slope, label=label, **GUIDE)


def _with_slope(label: str, at: xr.Dataset, prefix: str = "") -> str:
    """The order if there is one, or else the rate."""
    name = leading(at, f"{prefix}order", f"{prefix}rate")
    value = variable(at, name).item()
    text = f"{label}: {name.removeprefix(prefix)} {f'{value:.3f}'.replace('-', '−')}"
    if not prefix and np.isfinite(step := variable(at, "crossover_dt").item()):
        text += f"\nbelow Δt ≈ {about(step)}; {at['rate'].item():.2f} here"
    return text.lstrip(": ") if np.isfinite(value) else label


def _convergence(results: xr.Dataset, ax: Axes, moment: float | None, rates: bool) -> None:
    choice = headline(results, None, moment)
    results = narrowed(results, {"moment": choice["moment"]})
    axes = [*cell_axes(results), *(["metric"] if "metric" in results.dims else [])]
    slopes = set()
    for i, (point, at) in enumerate(points(results, axes)):
        label = distinguishing(results, point) or str(at["metric"].item())
        steps, error, theory = at["dt"].values, at["error"].values, at["rate_theory"].item()
        _draw(ax, steps, error, at["error_se"].values, _with_slope(label, at) if rates else label, i)
        if not rates and at["metric"] == choice["metric"] and variable(at, "crossover_dt").notnull():
            ax.text(0.97, 0.03, _with_slope("", at), transform=ax.transAxes, **_IN_THE_CORNER)
        if at["metric"] == choice["metric"] and at["rate"].notnull() and theory not in slopes:
            slopes.add(theory)
            _draw_slope(ax, steps, error, theory, f"theory: {theory:.3f}" if rates else "slope in theory")
    lost = np.unique(results["dt"].broadcast_like(results["diverged"]).where(results["diverged"] > 0))
    if len(lost := lost[np.isfinite(lost)]):
        top = ax.get_xaxis_transform()
        ax.plot(lost, np.full(len(lost), 0.96), "x", color="0.25", transform=top, scaley=False, label="paths diverged")
    log_log(ax, results["dt"].values)
    ax.set(xlabel="step Δt", ylabel=f"error (moment {choice['moment']:g})")


def plot_convergence(results: xr.Dataset, ax: Axes | None = None, *, moment: float | None = None) -> Axes:
    """Errors against the step, with 95% bars and the slope that theory expects: a line for each cell and metric.

    Args:
        results: of a sweep of orders. Narrow them with `sel` to draw fewer lines.
        moment: of the error; by default the lowest.

    Returns:
        The axes: `ax`, or by default those of a new figure.

    Example:
        >>> ax = tcsweep.plot_convergence(tcsweep.open_results("results/gbm").sel(alpha=0.6))  # from `run`'s example
    """
    results, ax = plottable(results, coordinates=("metric", "moment"), dimensions=["step"]), axes_or_new(ax)
    _convergence(results, ax, moment, rates=True)
    add_legend(ax)
    return ax


def plot_work_precision(
    results: xr.Dataset, ax: Axes | None = None, *, metric: str | None = None, moment: float | None = None
) -> Axes:
    """Errors against the steps that a path takes, which are those in which E rises: a line for each cell.

    Args:
        results: of a sweep of orders. Narrow them with `sel` to draw fewer lines.
        metric, moment: of the error; by default "terminal" if it was measured, and the lowest.

    Returns:
        The axes: `ax`, or by default those of a new figure.

    Example:
        >>> ax = tcsweep.plot_work_precision(tcsweep.open_results("results/gbm"), moment=2)  # from `run`'s example
    """
    results = plottable(results, coordinates=("metric", "moment"), dimensions=["step"])
    ax, choice = axes_or_new(ax), headline(results, metric, moment)
    results = narrowed(results, choice)
    for i, (point, at) in enumerate(points(results, cell_axes(results))):
        _draw(
            ax, at["steps_taken"].values, at["error"].values, at["error_se"].values, distinguishing(results, point), i
        )
    if 0 < ax.dataLim.y1 < np.inf:
        ax.set_xscale("log")
        plain_ticks(ax.xaxis)
    log_y(ax)
    ax.set(xlabel="steps taken per path", ylabel=f"error ({choice['metric']}, moment {choice['moment']:g})")
    add_legend(ax)
    return ax


def plot_weak_error(results: xr.Dataset, ax: Axes | None = None) -> Axes:
    """The size of the weak error against the step, with 95% bars: a line for each cell and observable.

    Args:
        results: of a sweep of orders. Narrow them with `sel` to draw fewer lines.

    Returns:
        The axes: `ax`, or by default those of a new figure.

    Example:
        >>> ax = tcsweep.plot_weak_error(tcsweep.open_results("results/gbm"))  # from `run`'s example
    """
    results, ax = plottable(results, coordinates=["observable"], dimensions=["step"]), axes_or_new(ax)
    axes = [str(dim) for dim in results["weak_rate"].dims]
    for i, (point, at) in enumerate(points(results, axes)):
        label = _with_slope(distinguishing(results, point) or str(at["observable"].item()), at, "weak_")
        _draw(ax, at["dt"].values, abs(at["weak_error"].values), at["weak_error_se"].values, label, i)
    log_log(ax, results["dt"].values)
    ax.set(xlabel="step Δt", ylabel="|weak error|")
    add_legend(ax)
    return ax


def by_alpha(
    results: xr.Dataset, title: str, draw: Callable[[xr.Dataset, Axes], object], *, one_legend: bool
) -> Figure:
    """A panel for each alpha."""
    figure, axes = panels(results.sizes["alpha"])
    for ax, (point, at) in zip(axes, points(results, ["alpha"]), strict=True):
        draw(at, ax)
        ax.set_title(f"α = {point['alpha']:g}")
        if legend := ax.get_legend():
            legend.remove()
        if not one_legend and (labels := ax.get_legend_handles_labels()[1]):  # below the panel, where it covers no data
            longest = max(map(len, "\n".join(labels).splitlines()))
            fits_twice = longest < 6 * ax.get_position().width * figure.get_figwidth()
            ax.legend(loc="upper center", ncols=1 + fits_twice, columnspacing=1).set_gid(BELOW)
        place = ax.get_subplotspec()
        assert place is not None
        if not place.is_first_col():
            ax.set_ylabel("")
        if one_legend and place.num1 + place.get_geometry()[1] < len(axes):
            ax.set_xlabel("")
    if one_legend:
        shared_legend(figure)
    figure.suptitle(literal(f"{title}; {against(results)}", int(figure.get_figwidth() * 12)))
    return arrange(figure)


def convergence_figure(results: xr.Dataset, title: str) -> Figure:
    """Large panels have room for a legend with the rates; small ones share a plain one."""
    if results.sizes["alpha"] in (1, 2, 4):
        return by_alpha(results, title, plot_convergence, one_legend=False)
    return by_alpha(results, title, lambda at, ax: _convergence(at, ax, None, rates=False), one_legend=True)
