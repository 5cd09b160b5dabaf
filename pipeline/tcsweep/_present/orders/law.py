"""The law map: orders against alpha."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..._errors import SweepError
from ..._names import choose
from ..numbers import with_interval
from ..panels import arrange, panels
from ..select import common, distinguishing, narrowed, plottable, series, variable
from ..style import GUIDE, add_legend, axes_or_new, literal, look, shared_legend
from .select import LAWS, headline, leading

Series = Sequence[tuple[str, xr.Dataset]]
_OTHER_LAWS: dict[str, tuple[float, float, Any]] = {
    "α": (0.0, 1.0, ":"),
    "3α/2": (0.0, 1.5, (0, (6, 2, 1, 2, 1, 2))),
    "1/2": (0.5, 0.0, "-."),
}
_RATE_MARK: dict[str, Any] = {"marker": "_", "markersize": 8, "markeredgewidth": 0.7, "linestyle": "none"}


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


def _draw_points(
    ax: Axes, x: Any, y: Any, half_width: Any, doubted: Any, style: dict[str, Any], label: str = ""
) -> None:
    ax.errorbar(x, y, half_width, linestyle="none", label=label, **style)
    ax.errorbar(x[doubted], y[doubted], linestyle="none", markerfacecolor="white", zorder=3, **style)


def _draw(
    ax: Axes, residual_ax: Axes | None, parts: Series, choice: dict[str, Any], name: str, *, fits: bool = True
) -> None:
    """`name` is "order" or "rate"."""
    parts = [(label, narrowed(part, choice)) for label, part in parts]
    parts = [(label, part if "alpha" in part.dims else part.expand_dims("alpha")) for label, part in parts]
    _draw_guides(ax, parts)
    for i, (label, part) in enumerate(parts):
        alpha, value, high = (variable(part, key).values for key in ("alpha", name, f"{name}_high"))
        a, a_high, b, b_high = (variable(part, law + end).values.flat[0] for law in LAWS[name] for end in ("", "_high"))
        bars = high - value, part["diagnostic"].any("check").values, look(i)
        label = literal(label or "measured", 60)
        if fits and np.isfinite(b) and len(alpha) > 2:
            label += f":  a = {with_interval(a, a_high)},  b = {with_interval(b, b_high)}".replace("= -", "= −")
            ax.plot(alpha, a + b * alpha, color=look(i)["color"], linewidth=0.6, alpha=0.7)
        nudge = (i - (len(parts) - 1) / 2) * 0.4 * np.diff(alpha).min(initial=0.1) / len(parts)
        _draw_points(ax, alpha, value, *bars, label)
        if name == "order":
            ax.plot(alpha, part["rate"].values, color=look(i)["color"], **_RATE_MARK)
        if residual_ax is not None:  # side by side, so that the intervals can be told apart
            _draw_points(residual_ax, alpha + nudge, value - a - b * alpha, *bars)
    if name == "order":
        ax.plot([], [], color="0.3", label="rate over the steps run", **_RATE_MARK)
    if any((part["diagnostic"].any("check") & variable(part, name).notnull()).any() for _, part in parts):
        ax.plot([], [], "o", color="0.3", markersize=3.6, markerfacecolor="white", label="a diagnostic fires")
    if residual_ax is not None:
        residual_ax.axhline(0, color="0.25", linewidth=0.6, zorder=1)
        residual_ax.set_ylabel(f"{name} − (a + b α)")
    (residual_ax or ax).set_xlabel("stability index α")
    ax.set_ylabel(f"{name} ({choice['metric']}, moment {choice['moment']:g})")


def plot_law(
    results: xr.Dataset,
    ax: Axes | None = None,
    *,
    metric: str | None = None,
    moment: float | None = None,
    residual_ax: Axes | None = None,
    estimate: str | None = None,
) -> Axes:
    """Orders against alpha, with 95% intervals, the fitted law and the line alpha/2.

    Args:
        results: of a sweep of orders. Narrow them with `sel` to draw fewer lines.
        metric, moment: of the error; by default "terminal" if it was measured, and the lowest.
        residual_ax: gets the residuals of the fit.
        estimate: "order" or "rate"; by default the order, if the results have any.

    Returns:
        The axes: `ax`, or by default those of a new figure.

    Example:
        >>> ax = tcsweep.plot_law(tcsweep.open_results("results/gbm"), metric="sup-grid")  # from `run`'s example
    """
    results, ax = plottable(results, coordinates=("alpha", "metric", "moment")), axes_or_new(ax)
    choice = headline(results, metric, moment)
    name = leading(narrowed(results, choice))
    if estimate is not None and choose("estimate", estimate, LAWS) != name:
        if name == "rate":
            raise SweepError("these results have no order; see order_note")
        name = "rate"
    _draw(ax, residual_ax, labelled_series(results), choice, name)
    add_legend(ax)
    return ax


def law_figure(results: xr.Dataset, parts: Series) -> Figure:
    choice = headline(results)
    name = leading(results.sel(choice))
    fitted = results.sizes["alpha"] > 2 and any(
        variable(part, LAWS[name][1]).sel(choice).notnull() for _, part in parts
    )
    figure = Figure(figsize=(6.6, (4.8 if fitted else 3.6) + 0.17 * len(parts)), layout="constrained")
    ax, residual_ax = figure.subplots(2, sharex=True, height_ratios=(2.6, 1)) if fitted else (figure.subplots(), None)
    _draw(ax, residual_ax, parts, choice, name)
    ax.set_title(literal(common(results)))
    ax.legend(handles=[line for line in ax.lines if not str(line.get_label()).startswith("_")], loc="best")
    title = f"{name} = a + b α, with 95% intervals" if fitted else None
    figure.legend(handles=ax.containers[::2], loc="outside lower center", title=title, title_fontsize=8)
    return figure


def metrics_figure(results: xr.Dataset, parts: Series) -> Figure:
    figure, axes = panels(results.sizes["metric"], share_y=True)
    name = leading(results.sel(moment=headline(results)["moment"]))
    for ax, metric in zip(axes, results["metric"].values, strict=True):
        choice = headline(results, metric)
        _draw(ax, None, parts, choice, name, fits=False)
        ax.set(title=metric, ylabel=f"{name} (moment {choice['moment']:g})")
        ax.label_outer()
    figure.suptitle(literal(common(results)))
    shared_legend(figure)
    return arrange(figure)
