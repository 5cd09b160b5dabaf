"""Which figures a run draws."""

import re
import unicodedata
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import xarray as xr
from matplotlib.figure import Figure

from .._names import spelled
from .curves import by_alpha, convergence_figure, plot_weak_error, plot_work_precision
from .law import labelled_series, law_figure, metrics_figure
from .select import are_estimates, cell_axes, headline, leading, points, series, words
from .value_plots import levels_figure, values_figure

MOST_OF_A_KIND = 8
_SERIES_PER_MAP = 6
_MOST_PANELS = 20


@dataclass(frozen=True)
class Exhibit:
    kind: str
    name: str
    caption: str
    draw: Callable[[], Figure]
    panels: int = 2


def _slug(text: str) -> str:
    plain = unicodedata.normalize("NFKD", spelled(text)).lower()
    return re.sub("[^a-z0-9]+", "-", plain).strip("-")[:80]


def _thinned(results: xr.Dataset, most: int, axis: str = "alpha") -> xr.Dataset:
    """Evenly chosen values, the first and last among them."""
    count = results.sizes[axis]
    return results.isel({axis: sorted({round(i * (count - 1) / (most - 1)) for i in range(most)})})


def _of_values(results: xr.Dataset) -> Iterator[Exhibit]:
    for point, part in series(results.isel(observable=slice(_MOST_PANELS))):
        title, some, count = words(point), _thinned(part, _SERIES_PER_MAP), part.sizes["observable"]
        if part.sizes["time"] > 1:
            yield Exhibit("time", f"time-{_slug(title)}", title, partial(values_figure, some, title, "time"), count)
        if part.sizes["alpha"] > 1 or part.sizes["time"] == 1:
            draw = partial(values_figure, _thinned(part, _SERIES_PER_MAP, "time"), title, "alpha")
            yield Exhibit("alpha", f"alpha-{_slug(title)}", title, draw, count)
        last = some.isel(observable=0, time=-1)
        caption = f"{title}: {last['observable'].item()} at time {last['time'].item():g}"
        yield Exhibit("levels", f"levels-{_slug(title)}", caption, partial(levels_figure, last, caption), 4)


def _of_orders(results: xr.Dataset) -> Iterator[Exhibit]:
    labelled = labelled_series(results)
    for page, first in enumerate(range(0, len(labelled), _SERIES_PER_MAP), 1):
        parts, suffix = labelled[first : first + _SERIES_PER_MAP], f"-{page}" if page > 1 else ""
        span = f": from {parts[0][0]} to {parts[-1][0]}" if len(labelled) > _SERIES_PER_MAP else ""
        yield Exhibit(
            "law",
            f"law{suffix}",
            f"{leading(results.sel(headline(results))).capitalize()} against α{span}",
            partial(law_figure, results, parts),
        )
        if results.sizes["metric"] > 1 and results.sizes["alpha"] > 2:
            yield Exhibit(
                "metrics",
                f"law-metrics{suffix}",
                f"In each metric{span}",
                partial(metrics_figure, results, parts),
                results.sizes["metric"],
            )
    for point, part in series(_thinned(results, _MOST_PANELS)):
        title = words(point)
        yield Exhibit(
            "convergence",
            f"convergence-{_slug(title)}",
            title,
            partial(convergence_figure, part, title),
            part.sizes["alpha"],
        )
        if "observable" in results.dims:
            draw = partial(by_alpha, part, title, plot_weak_error, one_legend=False)
            yield Exhibit("weak", f"weak-{_slug(title)}", title, draw, part.sizes["alpha"])
    if results.sizes["scheme"] * results.sizes["clock"] > 1:
        for point, part in points(_thinned(results, 4), cell_axes(results, without=("scheme", "clock", "alpha"))):
            draw = partial(by_alpha, part, words(point), plot_work_precision, one_legend=True)
            yield Exhibit("work", f"work-precision-{_slug(words(point))}", words(point), draw, part.sizes["alpha"])


def exhibits(results: xr.Dataset) -> tuple[list[Exhibit], int]:
    """The figures to draw, under distinct file names, and how many more a large sweep would have."""
    chosen: dict[str, Exhibit] = {}
    left_out = 0
    for exhibit in (_of_values if are_estimates(results) else _of_orders)(results):
        if sum(other.kind == exhibit.kind for other in chosen.values()) == MOST_OF_A_KIND:
            left_out += 1
            continue
        name = f"{exhibit.name}_{len(chosen)}" if exhibit.name in chosen else exhibit.name
        chosen[name] = replace(exhibit, name=name)
    return list(chosen.values()), left_out
