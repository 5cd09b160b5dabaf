"""Figures of densities and distribution functions."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..._errors import SweepError
from ..._machine.tables import Array
from ..._names import choose
from ..palette import COLOURS
from ..panels import panels
from ..select import distinguishing, has_variable, plottable, points, variable
from ..style import add_legend, axes_or_new, literal, look
from ..values.plots import finished

_ENDS = ("", "_low", "_high")
_LEAST_MASS, _MOST_LABELS = 0.005, 4  # that a figure mentions; of atoms


def _atoms(at: xr.Dataset) -> tuple[Array, ...]:
    """Those that are heavy enough to show: where they are, and their masses with their intervals."""
    is_shown = np.ravel(variable(at, "atoms")) >= _LEAST_MASS
    return tuple(np.ravel(one)[is_shown] for one in (at["atom"], *(variable(at, "atoms" + end) for end in _ENDS)))


def _with_masses(label: str, at: xr.Dataset, has_density: bool) -> str:
    """Those that cannot be read off the axes."""
    places, masses, *_ = _atoms(at)
    found = {f"at {place:g}".replace("-", "−"): mass for place, mass in zip(places, masses, strict=True)}
    found = {} if not has_density else found if len(found) <= _MOST_LABELS else {"in atoms": masses.sum()}
    far = "later or never" if variable(at, "censored") else "at ∞"
    found |= dict(zip(("at −∞", "below", "above", far), variable(at, "outside").values, strict=True))
    text = ", ".join(f"{mass:.1%} {where}" for where, mass in found.items() if mass >= _LEAST_MASS)
    return f"{label} ({text})" if label and text else label or text


def _draw_band(ax: Axes, x: Array, band: Array, colour: str, label: str) -> None:
    """On a logarithmic axis, a band that reaches 0 goes to its foot, and an empty bin is left out."""
    value, low, high = np.where((band[0] > 0) | (ax.get_yscale() != "log"), band, np.nan)
    ax.plot(x, value, color=colour, linewidth=1.0, label=label)
    ax.fill_between(x, low, high, color=colour, alpha=0.25, linewidth=0)


def _with_steps(at: xr.Dataset, band: Array) -> tuple[Array, Array]:
    """The distribution function rises straight up at each atom, and evenly in between."""
    edges, (places, masses, *_) = at["edge"].values, _atoms(at)
    inner = places[(edges[0] <= places) & (places <= edges[-1])]
    x = np.sort([*edges, *inner, *np.nextafter(inner, -np.inf)])
    at_edges, at_x = ((points[:, None] >= places) @ masses for points in (edges, x))
    return x, np.array([np.interp(x, edges, one - at_edges) + at_x for one in band])


def _draw_arrows(ax: Axes, at: xr.Dataset, colour: str, heaviest: float) -> None:
    """A mass has no height on the scale of a density, so they are only in proportion to each other."""
    for x, mass in zip(*_atoms(at)[:2], strict=True):
        style: dict[str, Any] = {"color": colour, "linewidth": 1.2, "marker": "^", "markevery": [1], "markersize": 4}
        ax.plot([x, x], [0, 0.8 * mass / heaviest], transform=ax.get_xaxis_transform(), **style)


def plot_density(results: xr.Dataset, ax: Axes | None = None, *, quantity: str = "density", log: str = "") -> Axes:
    """A density with its 95% band. Atoms are arrows, and the legend has their masses and any outside the bins.

    A law that is all atoms is drawn as their probabilities.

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
    if not all(has_variable(results, name + end) for name in ("density", "cdf", "atoms", "outside") for end in _ENDS):
        raise SweepError("this plot needs the results of density, or of a sweep with a [density]")
    if log not in ("", "x", "y", "xy", "yx"):
        raise SweepError(f'log: needs "x", "y" or "xy", not {log!r}')
    along = "bin" if quantity == "density" else "edge"
    results = plottable(results, coordinates=["bin_left", "bin_right", "atom"], dimensions=[along, "side"])
    ax, others = axes_or_new(ax), [str(dim) for dim in variable(results, quantity).dims if dim != along]
    for axis in log:
        ax.set(**{f"{axis}scale": "log"})
    heaviest = float(np.nanmax(variable(results, "atoms").values, initial=0))
    in_bins = (variable(results, "density") * (results["bin_right"] - results["bin_left"])).sum("bin")
    has_density = not heaviest or bool((in_bins >= _LEAST_MASS).any())
    has_masses, drawn = False, len(ax.collections)  # a second call on the same axes takes the next colours
    for i, (point, at) in enumerate(points(results, others), drawn):
        colour, label = COLOURS[i % len(COLOURS)], distinguishing(results, point)
        band = np.array([variable(at, quantity + end).values for end in _ENDS])
        if quantity == "cdf":
            _draw_band(ax, *_with_steps(at, band), colour, literal(label, 60))
            continue
        label = literal(_with_masses(label, at, has_density), 60)
        has_masses |= "%" in label and i > 0
        if has_density:
            ends = np.column_stack([at["bin_left"], at["bin_right"]]).ravel()
            _draw_band(ax, ends, band.repeat(2, axis=1), colour, label)
            _draw_arrows(ax, at, colour, heaviest)
        else:
            places, masses, low, high = _atoms(at)
            ax.errorbar(places, masses, [masses - low, high - masses], label=label, linestyle=":", **look(i))
    if ax.get_yscale() == "linear":
        ax.update_datalim([(0, 0)], updatex=False)
        ax.lines[0].sticky_edges.y.append(0)
        if has_masses:  # their legend is wide
            ax.set_ymargin(0.05 + 0.1 * min(4, i + 1))
        ax.autoscale_view()
    name = results["observable"].item() if "observable" in results.coords else "value"
    what = "distribution function" if quantity == "cdf" else "density" if has_density else "probability"
    ax.set(xlabel=literal(name, 60), ylabel=what)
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
