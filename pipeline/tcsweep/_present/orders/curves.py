"""Log-log plots: strong and weak errors, their collapse on one line, and work against precision."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..._errors import SweepError
from ..._names import choose
from ..._statistics.evidence import HALF_WIDTH
from ..panels import arrange, columns_for, legends_below, panels, share_legend
from ..select import (
    Point,
    arrays,
    cell_axes,
    has_variable,
    lines,
    narrowed,
    plottable,
    points,
    sweep_of,
    variable,
    words,
)
from ..style import axes_or_new, colour, guide, labelled, literal, log_log, log_steps, on_log_scale, open_look
from .captions import against_for, error_label
from .constant import has_a_prediction, missing_predictions
from .select import about, at_the_chosen_time, at_the_last_time, headline

_CROSSES = "x+1234"
# A prediction is a pale band behind the measured errors, since a thin line would be hidden by them.
_PREDICTED: dict[str, Any] = {"color": "0.82", "linewidth": 4.5, "solid_capstyle": "round", "zorder": 0}
# For each measure of a path's cost, its variable and the label of its axis.
_COSTS = {"steps": ("steps_taken", "steps taken per path"), "seconds": ("path_seconds", "processor seconds per path")}


def _draw_errors(ax: Axes, x: np.ndarray, line: xr.Dataset, name: str, label: str, index: int, **style: Any) -> None:
    """Draw the size of the variable `name` against x, with 95% bars. A bar that would reach zero is cut short."""
    error, se = arrays(line, name, ("", "_se"))
    error, bars = on_log_scale(abs(error)), HALF_WIDTH * np.nan_to_num(se, posinf=0)
    ax.errorbar(x, error, (np.minimum(bars, 0.9 * error), bars), label=literal(label), **open_look(index), **style)


def _draw_slope(ax: Axes, line: xr.Dataset, slope: float, label: str, index: int) -> None:
    """Draw a guide with this slope below the whole of a line's errors, so that it hides none of them."""
    steps, errors = line["dt"].values, on_log_scale(line["error"].values)
    shape = (steps / steps[-1]) ** slope
    ax.plot(steps, 0.7 * np.nanmin(errors / shape) * shape, label=label, **guide(index))


def _with_slope(label: str, line: xr.Dataset, errors: str = "error", rate: str = "rate") -> str:
    """Add to a line's label the slope of its errors as they are drawn, if the dataset has a rate for them."""
    sizes = on_log_scale(abs(line[errors].values))
    if line[rate].isnull() or np.isnan(sizes).any() or len(sizes) < 2:
        return label
    return f"{label}: slope {np.polyfit(np.log(line['dt']), np.log(sizes), 1)[0]:.2f}".replace(" -", " −")


def _crossover(line: xr.Dataset) -> str:
    """Say below which step the order takes over from the slope that is drawn. Without a crossover, say nothing."""
    step = about(variable(line, "crossover_dt").item())
    return f"order {variable(line, 'order').item():.2f} below Δt ≈ {step}" if step else ""


def _mark_losses(ax: Axes, cells: list[tuple[int, str, xr.Dataset]]) -> None:
    """Mark along the top of the panel the steps at which each cell lost paths. Each has its index and label."""
    with_losses = [(index, label, line) for index, label, line in cells if line["diverged"].any()]
    for row, (index, label, line) in enumerate(with_losses):
        steps = line["dt"].values[line["diverged"].values > 0]
        text, height = literal(f"{label}: paths diverged" if len(cells) > 1 else "paths diverged"), 0.97 - 0.06 * row
        heights, cross, top = np.full(len(steps), height), _CROSSES[row % len(_CROSSES)], ax.get_xaxis_transform()
        ax.plot(steps, heights, cross, color=colour(index), transform=top, scaley=False, label=text)
    if with_losses:
        ax.margins(y=0.06 + 0.08 * len(with_losses))


def _convergence(results: xr.Dataset, ax: Axes, choice: Point, *, slopes_in_legend: bool) -> Axes:
    """Draw a line for each cell and metric at the moment of `choice`, with what is expected in its metric.

    That is the predicted errors, where there are any, and a reference slope. The slope is the order that theory
    expects, or the measured order where theory has none.
    """
    results, slopes = narrowed(results, {"moment": choice["moment"]}), list[float]()
    cells = []  # These are the lines in the chosen metric.
    for i, (label, line) in enumerate(lines(results, "error", "step")):
        label = label or line["metric" if "metric" in results.dims else "scheme"].item()
        in_full = "\n".join(filter(None, [_with_slope(label, line), _crossover(line)]))
        _draw_errors(ax, line["dt"].values, line, "error", in_full if slopes_in_legend else label, i)
        cells += [(i, label, line)] if line["metric"] == choice["metric"] else []
    if not slopes_in_legend and (notes := [note for _, _, line in cells if (note := _crossover(line))]):
        ax.text(0.97, 0.03, "\n".join(notes), transform=ax.transAxes, ha="right", va="bottom", fontsize=6)
    for line in (line for _, _, line in cells if has_a_prediction(line)):
        ax.plot(line["dt"].values, variable(line, "error_theory").values, label="predicted: C √h", **_PREDICTED)
    for line in (line for _, _, line in cells if line["rate"].notnull()):
        theory, order = line["rate_theory"].item(), variable(line, "order").item()
        slope, source = (theory, "theory") if np.isfinite(theory) else (round(order, 2), "order")
        if np.isfinite(slope) and slope not in slopes:
            _draw_slope(ax, line, slope, f"{source}: slope {slope:.3g}" if slopes_in_legend else source, len(slopes))
            slopes.append(slope)
    _mark_losses(ax, cells)
    log_steps(ax, results["dt"].values)
    return labelled(ax, xlabel="step Δt", ylabel=error_label(choice["moment"]))


def plot_convergence(
    results: xr.Dataset, ax: Axes | None = None, *, metric: str | None = None, moment: float | None = None
) -> Axes:
    """Draw errors against the step, with 95% bars and what theory expects: a line for each scheme, α or other cell.

    Args:
        results: of a sweep of orders. Narrow them with `sel` to draw fewer lines.
        metric: by default "terminal" if it was measured; but for a single cell, a line for each metric.
        moment: of the error; by default the lowest.

    Returns:
        The axes: `ax`, or by default those of a new figure.

    Example:
        >>> ax = tcsweep.plot_convergence(tcsweep.open_results("results/gbm").sel(alpha=0.6))  # from `run`'s example
    """
    results = plottable(results, coordinates=("metric", "moment"), dimensions=["step"])
    results = at_the_chosen_time(results, metric)
    choice = headline(results, metric, moment)
    if metric or any(results.sizes[axis] > 1 for axis in cell_axes(results)):
        results = narrowed(results, {"metric": choice["metric"]})
    return _convergence(results, axes_or_new(ax), choice, slopes_in_legend=True)


def plot_collapse(results: xr.Dataset, ax: Axes | None = None, *, moment: float | None = None) -> Axes:
    """Draw the `terminal` errors over `error_constant` against the effective step h, where all fall on the line √h.

    If the reference makes errors of the same kind, its own effective step is taken off h. Cells with no
    `error_theory` are left out.

    Args:
        results: of a sweep of orders. Narrow them with `sel` to draw fewer cells.
        moment: of the error; by default the lowest.

    Returns:
        The axes: `ax`, or by default those of a new figure.

    Example:
        >>> ax = tcsweep.plot_collapse(tcsweep.open_results("results/gbm"))  # from `run`'s example
    """
    results = plottable(results, coordinates=("metric", "moment"), dimensions=["step"])
    if "terminal" not in np.ravel(results["metric"]) or ("time" in results.coords and "time" not in results.dims):
        raise SweepError("this draws the errors at the horizon, so keep the metric terminal, and select no time")
    choice = headline(results, "terminal", moment)
    results = narrowed(results, choice)
    if not has_a_prediction(results):
        raise SweepError(" ".join(["there is nothing to draw.", *missing_predictions(results)]))
    ax, constant = axes_or_new(ax), variable(results, "error_constant")
    results = results.assign(error=results["error"] / constant, error_se=results["error_se"] / constant)
    cells = [(label, line) for label, line in lines(results, "error", "step") if has_a_prediction(line)]
    steps = [(variable(line, "error_theory") / variable(line, "error_constant")).values ** 2 for _, line in cells]
    for i, (label, line) in enumerate(cells):
        _draw_errors(ax, steps[i], line, "error", label or "measured", i, linestyle="none")
    ends = np.array([np.min(steps), np.max(steps)])
    ax.plot(ends, np.sqrt(ends), label="predicted: √h", **_PREDICTED)
    log_log(ax)
    is_plain = np.allclose(steps, [variable(line, "effective_step") for _, line in cells], atol=0)
    meaning = "effective step h" if is_plain else "effective step h, less the reference's"
    return labelled(ax, xlabel=meaning, ylabel=f"{error_label(choice['moment'])} / C")


def plot_work_precision(
    results: xr.Dataset,
    ax: Axes | None = None,
    *,
    metric: str | None = None,
    moment: float | None = None,
    cost: str = "steps",
) -> Axes:
    """Draw errors against the cost of a path: a line for each cell.

    Args:
        results: of a sweep of orders. Narrow them with `sel` to draw fewer lines.
        metric, moment: of the error; by default "terminal" if it was measured, and the lowest.
        cost: "steps" counts those in which E rises, and "seconds" is the processor time, `path_seconds`.

    Returns:
        The axes: `ax`, or by default those of a new figure.

    Example:
        >>> ax = tcsweep.plot_work_precision(tcsweep.open_results("results/gbm"), moment=2)  # from `run`'s example
    """
    results = plottable(results, coordinates=("metric", "moment"), dimensions=["step"])
    choice, (name, meaning) = headline(results, metric, moment), _COSTS[choose("cost", cost, _COSTS)]
    if name == "path_seconds" and not (has_variable(results, name) and variable(results, name).notnull().any()):
        raise SweepError("these results have no path_seconds; run the sweep with this version")
    ax = axes_or_new(ax)
    for i, (label, line) in enumerate(lines(narrowed(results, choice), "error", "step")):
        _draw_errors(ax, variable(line, name).values, line, "error", label, i)
    log_log(ax)
    return labelled(ax, xlabel=meaning, ylabel=error_label(choice["moment"]))


def plot_weak_error(results: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Draw the size of the weak error against the step, with 95% bars: a line for each cell and observable.

    Args:
        results: of a sweep of orders. Narrow them with `sel` to draw fewer lines.

    Returns:
        The axes: `ax`, or by default those of a new figure.

    Example:
        >>> ax = tcsweep.plot_weak_error(tcsweep.open_results("results/gbm"))  # from `run`'s example
    """
    results, ax = plottable(results, coordinates=["observable"], dimensions=["step"]), axes_or_new(ax)
    results = at_the_last_time(results)
    when = f" at t = {results['time'].item():g}" if "times" in sweep_of(results) and "time" in results.coords else ""
    for i, (label, line) in enumerate(lines(results, "weak_rate")):
        label = label or line["observable"].item()
        _draw_errors(ax, line["dt"].values, line, "weak_error", _with_slope(label, line, "weak_error", "weak_rate"), i)
    log_steps(ax, results["dt"].values)
    return labelled(ax, xlabel="step Δt", ylabel=f"|weak error|{when}")


def in_panels(
    results: xr.Dataset, axis: str, title: str, draw: Callable[[xr.Dataset, Axes], object], *, one_legend: bool
) -> Figure:
    """Return a figure with a panel for each value on an axis, on which `draw` plots the results there.

    The panels either share one legend, or each has its own below it, where it covers no data.
    """
    figure, axes = panels(results.sizes[axis])
    columns = columns_for(len(axes))
    for i, (point, part) in enumerate(points(results, [axis])):
        ax = axes[i]
        draw(part, ax)
        if len(axes) > 1:
            ax.set_title(literal(words(point)))
        else:
            title = ", ".join(filter(None, [title, words(point)]))
        if i % columns:
            ax.set_ylabel("")
        if one_legend and i + columns < len(axes):  # the panel below it has the label
            ax.set_xlabel("")
    if one_legend:
        share_legend(figure)
    else:
        legends_below(figure)
    return arrange(figure, f"{title}; {against_for(results)}")


def convergence_figure(results: xr.Dataset, title: str) -> Figure:
    """Draw a series' errors for each α. Only large panels have room for legends of their own, with the slopes."""
    is_large = columns_for(results.sizes["alpha"]) <= 2
    draw = partial(_convergence, choice=headline(results), slopes_in_legend=is_large)
    return in_panels(results, "alpha", title, draw, one_legend=not is_large)


def collapse_figure(results: xr.Dataset, title: str) -> Figure:
    """Draw the collapse of these cells' errors in one panel, which is as wide as a journal's column."""
    figure, (ax,) = panels(1)
    plot_collapse(results, ax)
    share_legend(figure)
    return arrange(figure, f"{title}; {against_for(results)}")


def comparison_figure(results: xr.Dataset, title: str) -> Figure:
    """Draw the headline errors of all these cells in one panel, which is as wide as a journal's column."""
    figure, (ax,) = panels(1)
    choice = headline(results)
    _convergence(results.sel(metric=choice["metric"]), ax, choice, slopes_in_legend=True)
    legends_below(figure)
    return arrange(figure, f"{title}; {choice['metric']}, {against_for(results)}")
