"""Figures of several panels. They are laid out by rule: Matplotlib's solver measures every label, twice over."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.figure import Figure
from matplotlib.legend import Legend

BELOW = "below"  # the gid of a legend that goes under its panel
# In inches, for the sizes of type in style.py.
_DIGIT, _TICK, _LINE, _MARGIN = 0.072, 0.11, 0.19, 0.08
_SIZES = {1: (4.6, 2.9), 2: (3.5, 2.3), 4: (2.3, 1.4)}  # by the columns: the width of one, and a panel's height
_PAST_THE_AXIS = 0.14  # half of the last tick's label


def panels(count: int, *, share_y: bool = False) -> tuple[Figure, Sequence[Axes]]:
    """Call `arrange` once they are drawn."""
    columns = 2 if count == 4 else min(count, 4)
    rows, (width, height) = -(-count // columns), _SIZES.get(columns, _SIZES[4])
    figure = Figure(figsize=(width * columns, height * rows))  # so the panels have their final height, and their ticks
    grid = figure.add_gridspec(rows, columns, bottom=0, top=1, hspace=0)
    axes: list[Axes] = []
    for i in range(count):
        axes.append(figure.add_subplot(grid[i], sharey=axes[0] if share_y and i else None))
    return figure, axes


def _tick_labels_width(ax: Axes) -> float:
    if not ax.yaxis.get_tick_params().get("labelleft", True):
        return _TICK
    low, high = sorted(ax.get_ylim())
    ticks = ax.yaxis.get_majorticklocs()
    labels = zip(ticks, ax.yaxis.get_major_formatter().format_ticks(list(ticks)), strict=True)
    return _TICK + _DIGIT * max(
        (len(text) - text.count(".") / 2 for tick, text in labels if low <= tick <= high), default=0
    )


def _legend_below(ax: Axes) -> Legend | None:
    legend = ax.get_legend()
    return legend if legend is not None and legend.get_gid() == BELOW else None


def arrange(figure: Figure) -> Figure:
    """Sets the height too. The figure's legend goes at the bottom."""
    axes, width, dpi = figure.axes, figure.get_figwidth(), figure.get_dpi()
    renderer, columns = RendererAgg(1, 1, dpi), axes[0].get_gridspec().ncols  # type: ignore[union-attr]

    def height_of(legend: Legend | None) -> float:
        return 0.0 if legend is None else legend.get_window_extent(renderer).height / dpi + _MARGIN

    ticks = [max(map(_tick_labels_width, axes[column::columns])) for column in range(columns)]
    lefts = [tick + _LINE * any(ax.get_ylabel() for ax in axes[i::columns]) for i, tick in enumerate(ticks)]
    wide = (width - _MARGIN - sum(lefts)) / columns - _PAST_THE_AXIS
    tall = _SIZES.get(columns, _SIZES[4])[1]
    rows = [axes[first : first + columns] for first in range(0, len(axes), columns)]
    above = _MARGIN + _LINE * any(ax.get_title() for ax in axes)
    labels = [_TICK + _LINE * (0.7 + any(ax.get_xlabel() for ax in row)) for row in rows]
    belows = [label + max(height_of(_legend_below(ax)) for ax in row) for label, row in zip(labels, rows, strict=True)]
    title = _MARGIN + _LINE * len(figure.get_suptitle().splitlines())
    height = title + len(rows) * (above + tall) + sum(belows) + sum(map(height_of, figure.legends)) + _MARGIN
    figure.set_figheight(height)
    figure.suptitle(figure.get_suptitle(), y=1 - _MARGIN / height)

    starts = _MARGIN + np.cumsum(lefts) + (wide + _PAST_THE_AXIS) * np.arange(columns)
    bottoms = height - title - np.cumsum([0, *belows[:-1]]) - (above + tall) * np.arange(1, len(rows) + 1)
    for i, ax in enumerate(axes):
        row, column = divmod(i, columns)
        ax.set_position((starts[column] / width, bottoms[row] / height, wide / width, tall / height))
        ax.yaxis.set_label_coords(-(ticks[column] + 0.03) / wide, 0.5)
        ax.xaxis.set_label_coords(0.5, -(_TICK + 0.8 * _LINE) / tall)
        if legend := _legend_below(ax):
            legend.set_bbox_to_anchor((0.5, -labels[row] / tall))
    return figure
