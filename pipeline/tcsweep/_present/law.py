"""The law map: fitted rates against alpha."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .select import common, distinguishing, headline, narrowed, plottable, series
from .style import GUIDE, add_legend, axes_or_new, literal, look, panels, shared_legend
from .tables import with_interval

Series = Sequence[tuple[str, xr.Dataset]]
_OTHER_LAWS: dict[str, tuple[float, float, Any]] = {"α": (0.0, 1.0, ":"), "1/2": (0.5, 0.0, "-.")}


def labelled_series(results: xr.Dataset) -> Series:
    return [(distinguishing(results, point), part) for point, part in series(results)]


def _draw_guides(ax: Axes, parts: Series) -> None:
    alpha = np.atleast_1d(parts[0][1]["alpha"])
    span = np.array([max(0, alpha.min() - 0.05), min(1.02, alpha.max() + 0.05)])
    ax.plot(span, span / 2, label="α/2", **GUIDE)
    for label, (intercept, slope, dashes) in _OTHER_LAWS.items():
        line = intercept + slope * alpha
        if any(np.allclose(part["rate_theory"], line) for _, part in parts) and not np.allclose(line, alpha / 2):
            ax.plot(span, intercept + slope * span, label=label, **GUIDE)[0].set_linestyle(dashes)


def _draw_points(ax: Axes, x: Any, y: Any, part: xr.Dataset, style: dict[str, Any], label: str = "") -> None:
    half_width, doubted = (part["rate_high"] - part["rate"]).values, part["diagnostic"].any("check").values
    ax.errorbar(x, y, half_width, linestyle="none", label=label, **style)
    ax.errorbar(x[doubted], y[doubted], linestyle="none", markerfacecolor="white", zorder=3, **style)


def _draw(ax: Axes, residual_ax: Axes | None, parts: Series, choice: dict[str, Any], *, fits: bool = True) -> None:
    parts = [(label, narrowed(part, choice)) for label, part in parts]
    parts = [(label, part if "alpha" in part.dims else part.expand_dims("alpha")) for label, part in parts]
    _draw_guides(ax, parts)
    for i, (label, part) in enumerate(parts):
        alpha, rate = part["alpha"].values, part["rate"].values
        a, a_high, b, b_high = (
            part[f"law_{name}"].values.flat[0] for name in ("intercept", "intercept_high", "slope", "slope_high")
        )
        label = literal(label or "measured", 60)
        if fits and np.isfinite(b) and len(alpha) > 2:
            label += f":  a = {with_interval(a, a_high)},  b = {with_interval(b, b_high)}".replace("= -", "= −")
            ax.plot(alpha, a + b * alpha, color=look(i)["color"], linewidth=0.6, alpha=0.7)
        nudge = (i - (len(parts) - 1) / 2) * 0.4 * np.diff(alpha).min(initial=0.1) / len(parts)
        _draw_points(ax, alpha, rate, part, look(i), label)
        if residual_ax is not None:  # side by side, so that the intervals can be told apart
            _draw_points(residual_ax, alpha + nudge, rate - a - b * alpha, part, look(i))
    if any((part["diagnostic"].any("check") & part["rate"].notnull()).any() for _, part in parts):
        ax.plot([], [], "o", color="0.3", markersize=3.6, markerfacecolor="white", label="a diagnostic fires")
    if residual_ax is not None:
        residual_ax.axhline(0, color="0.25", linewidth=0.6, zorder=1)
        residual_ax.set_ylabel("rate − (a + b α)")
    (residual_ax or ax).set_xlabel("stability index α")
    ax.set_ylabel(f"rate ({choice['metric']}, moment {choice['moment']:g})")


def plot_law(
    results: xr.Dataset,
    ax: Axes | None = None,
    *,
    metric: str | None = None,
    moment: float | None = None,
    residual_ax: Axes | None = None,
) -> Axes:
    """Fitted rates against alpha, with 95% intervals, the fitted law and the line alpha/2.

    Narrow the results with `sel` first to draw fewer series. `residual_ax` gets the residuals of the fit.
    """
    results, ax = plottable(results, coordinates=("alpha", "metric", "moment")), axes_or_new(ax)
    _draw(ax, residual_ax, labelled_series(results), headline(results, metric, moment))
    add_legend(ax)
    return ax


def law_figure(results: xr.Dataset, parts: Series) -> Figure:
    choice = headline(results)
    fitted = results.sizes["alpha"] > 2 and any(part["law_slope"].sel(choice).notnull() for _, part in parts)
    figure = Figure(figsize=(6.6, (4.8 if fitted else 3.6) + 0.17 * len(parts)), layout="constrained")
    ax, residual_ax = figure.subplots(2, sharex=True, height_ratios=(2.6, 1)) if fitted else (figure.subplots(), None)
    _draw(ax, residual_ax, parts, choice)
    ax.set_title(literal(common(results)))
    ax.legend(handles=[line for line in ax.lines if not str(line.get_label()).startswith("_")], loc="best")
    title = "rate = a + b α, with 95% intervals" if fitted else None
    figure.legend(handles=ax.containers[::2], loc="outside lower center", title=title, title_fontsize=8)
    return figure


def metrics_figure(results: xr.Dataset, parts: Series) -> Figure:
    figure, axes = panels(results.sizes["metric"], share_y=True)
    for ax, metric in zip(axes, results["metric"].values, strict=True):
        choice = headline(results, metric)
        _draw(ax, None, parts, choice, fits=False)
        ax.set(title=metric, ylabel=f"rate (moment {choice['moment']:g})")
        ax.label_outer()
    figure.suptitle(literal(common(results)))
    shared_legend(figure)
    return figure
