"""What the figures share."""

import io
import textwrap
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib import style, ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure

from .palette import COLOURS

# They keep the lines apart in print.
MARKERS = {"o": 3.8, "s": 4.0, "^": 3.6, "D": 3.0, "v": 3.8, "P": 4.2, "<": 3.8, ">": 3.8, "X": 4.2}  # with their sizes
GUIDE: dict[str, Any] = {"color": "0.25", "linewidth": 0.9, "linestyle": "--", "zorder": 1}
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")  # mathtext would double the time to draw
_STYLE: Any = {
    "font.size": 9, "axes.titlesize": 9, "figure.titlesize": 10, "figure.labelsize": 9, "legend.fontsize": 8,
    "axes.spines.top": False, "axes.spines.right": False, "axes.linewidth": 0.7, "legend.frameon": False,
    "xtick.labelsize": 8, "ytick.labelsize": 8, "pdf.fonttype": 42, "text.usetex": False, "savefig.dpi": 170,
    "axes.titley": 1.0,
}  # fmt: skip


def look(index: int) -> dict[str, Any]:
    colour, (marker, size) = COLOURS[index % len(COLOURS)], list(MARKERS.items())[index % len(MARKERS)]
    return {"color": colour, "marker": marker, "markersize": size, "linewidth": 1.0, "elinewidth": 0.9}


def literal(text: str, width: int = 90) -> str:
    """Matplotlib would read text between dollar signs as mathematics, and hide a label that starts with _."""
    wrapped = "\n".join(textwrap.fill(line, width) for line in text.split("\n"))
    return ("\u200b" if text.startswith("_") else "") + wrapped.replace("$", r"\$")


def axes_or_new(ax: Axes | None) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    return ax


def add_legend(ax: Axes, **options: Any) -> None:
    if ax.get_legend_handles_labels()[0]:
        ax.legend(**options)


def shared_legend(figure: Figure, **options: Any) -> None:
    """One legend below the panels, with each label once."""
    handles = {
        label: handle for ax in figure.axes for handle, label in zip(*ax.get_legend_handles_labels(), strict=True)
    }
    if handles:
        width = 8 + max(len(line) for label in handles for line in label.split("\n"))
        columns = max(1, int(figure.get_figwidth() * 15 / width))
        figure.legend(handles.values(), list(handles), loc="lower center", ncols=columns, **options)


def log_log(ax: Axes, steps: Any) -> None:
    """Steps that are powers of two are marked as such. Call it once the data are drawn."""
    steps = np.unique(steps)
    ax.set_xscale("log", base=2)
    ax.xaxis.set_minor_locator(ticker.NullLocator())
    if len(steps) <= 6:
        binary = (np.frexp(steps)[0] == 0.5).all()
        ax.set_xticks(
            steps, [f"2{f'{np.log2(step):.0f}'.translate(_RAISED)}" if binary else f"{step:.3g}" for step in steps]
        )
    ax.set_xlim(steps[0] / (steps[-1] / steps[0]) ** 0.06, steps[-1] * (steps[-1] / steps[0]) ** 0.06)
    log_y(ax)


def log_y(ax: Axes) -> None:
    if not 0 < ax.dataLim.y1 < np.inf:
        ax.set_yticks([])
        ax.text(0.5, 0.5, "zero, not finite\nor not yet run", transform=ax.transAxes, ha="center", color="0.4")
        return
    ax.set_yscale("log")
    plain_ticks(ax.yaxis)


def plain_ticks(axis: Axis) -> None:
    """Three to seven round numbers on a logarithmic axis, whatever its range."""
    decades = np.ptp(np.log10(axis.get_view_interval()))
    if decades < 0.75:
        axis.set_major_locator(ticker.MaxNLocator(4, steps=(1, 2, 5, 10)))
    elif decades < 3.2:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if decades < 2 else (1, 3), numticks=20))
    else:
        axis.set_major_locator(ticker.LogLocator(numticks=7))
    axis.set_major_formatter(ticker.FormatStrFormatter("%.5g"))
    axis.set_minor_locator(ticker.NullLocator())


def render(name: str, draw: Callable[[], Figure]) -> dict[str, bytes]:
    """A figure as PNG and PDF files, with no dates in them, so that they repeat, whatever the user's style."""
    files = {}
    with style.context(["default", _STYLE]), warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure = draw()
        for ending, metadata in (("png", {}), ("pdf", {"CreationDate": None})):
            buffer = io.BytesIO()
            figure.savefig(buffer, format=ending, metadata=metadata)
            files[f"figures/{name}.{ending}"] = buffer.getvalue()
            figure.set_layout_engine(None)  # it is laid out by now, and any engine costs another pass
    return files
