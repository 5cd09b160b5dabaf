"""Figures of densities and distribution functions."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..._errors import SweepError
from ..._names import choose
from ..palette import COLOURS
from ..panels import panels
from ..select import distinguishing, has_variable, plottable, points, variable
from ..style import add_legend, axes_or_new, literal
from ..values.plots import finished

_ENDS = ("", "_low", "_high")
_LEAST_MASS, _MOST_LABELS = 0.005, 4  # that a figure mentions; of atoms


def _masses(at: xr.Dataset) -> list[str]:
    """What the curve does not show."""
    masses = dict(zip(("at −∞", "below", "above", "at ∞"), variable(at, "outside").values, strict=True))
    return [f"{mass:.1%} {where}" for where, mass in masses.items() if mass >= _LEAST_MASS]


def _draw_atoms(ax: Axes, at: xr.Dataset, colour: str, row: int) -> None:
    """As arrows: a mass has no height on the scale of a density. The heaviest is the longest."""
    masses = np.nan_to_num(np.ravel(variable(at, "atoms")))
    shown = [(x, mass) for x, mass in zip(np.ravel(at["atom"]), masses, strict=True) if mass >= _LEAST_MASS]
    for x, mass in shown:
        top, where = 0.8 * mass / masses.max(), ax.get_xaxis_transform()
        ax.plot([x, x], [0, top], color=colour, transform=where, linewidth=1.2, marker="^", markevery=[1], markersize=4)
        if len(shown) <= _MOST_LABELS or mass == masses.max():
            style: dict[str, Any] = {"color": colour, "ha": "center", "fontsize": "small"}
            ax.annotate(f"{mass:.1%}", (x, top), (0, 5 + 9 * row), where, "offset points", **style)


def plot_density(results: xr.Dataset, ax: Axes | None = None, *, quantity: str = "density", log: str = "") -> Axes:
    """A density with its 95% band. Atoms are arrows with their masses, and the legend has any mass that is not drawn.

    Args:
        results: of `density`, or of a sweep with a [density]. Narrow them with `sel` to draw fewer lines.
        quantity: "density" or "cdf".
        log: the axes to make logarithmic: "x", "y" or "xy".

    Returns:
        The axes: `ax`, or by default those of a new figure.

    Example:
        >>> ax = tcsweep.plot_density(tcsweep.density("ou", "x", alpha=0.7, accuracy="5%", times=[0.5, 1]))
    """
    quantity = choose("quantity", quantity, ("density", "cdf"))
    if not all(has_variable(results, name + end) for name in (quantity, "atoms", "outside") for end in _ENDS):
        raise SweepError("this plot needs the results of density, or of a sweep with a [density]")
    if log not in ("", "x", "y", "xy", "yx"):
        raise SweepError(f'log: needs "x", "y" or "xy", not {log!r}')
    along = "bin" if quantity == "density" else "edge"
    results = plottable(results, coordinates=["bin_left", "bin_right", "atom"], dimensions=[along, "side"])
    ax, others = axes_or_new(ax), [str(dim) for dim in variable(results, quantity).dims if dim != along]
    for axis in log:
        ax.set(**{f"{axis}scale": "log"})
    has_bins, drawn = False, len(ax.collections)  # a second call on the same axes takes the next colours
    for i, (point, at) in enumerate(points(results, others)):
        colour, x = COLOURS[(drawn + i) % len(COLOURS)], at[along].values
        value, low, high = (variable(at, quantity + end).values for end in _ENDS)
        label = literal(distinguishing(results, point), 60)
        if quantity == "density":
            label = f"{label} ({masses})" if (masses := ", ".join(_masses(at))) and label else label or masses
            x = np.column_stack([at["bin_left"], at["bin_right"]]).ravel()
            value, low, high = (np.repeat(one, 2) for one in (value, low, high))
            has_bins |= bool((value > 0).any())
            _draw_atoms(ax, at, colour, i)
        if ax.get_yscale() == "log":  # a band that reaches 0 goes to the foot of the axes, and an empty bin is left out
            value, high = (np.where(value > 0, one, np.nan) for one in (value, high))
        ax.plot(x, value, color=colour, linewidth=1.0, label=label)
        ax.fill_between(x, low, high, color=colour, alpha=0.25, linewidth=0)
    if ax.get_yscale() == "linear":
        ax.set_ylim(bottom=0, auto=None)
        if quantity == "density" and not has_bins:
            ax.set_yticks([])
    name = results["observable"].item() if "observable" in results.coords else "value"
    ax.set(xlabel=literal(name, 60), ylabel="density" if quantity == "density" else "distribution function")
    add_legend(ax)
    return ax


def density_figure(results: xr.Dataset, title: str) -> Figure:
    figure, axes = panels(2)
    edges = results["edge"].values
    log = "xy" if edges[0] > 0 and np.diff(edges).max() > 10 * np.diff(edges).min() else ""
    plot_density(results, axes[0], log=log)
    plot_density(results, axes[1], quantity="cdf", log=log[:1])
    for line in axes[1].lines:
        line.set_label("")
    return finished(figure, axes, title)
