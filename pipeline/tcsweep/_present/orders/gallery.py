"""Which figures the report of a sweep of orders has."""

from collections.abc import Iterator
from functools import partial

import xarray as xr

from ..gallery import MOST_PANELS, MOST_SERIES, Exhibit, slug, thinned
from ..select import cell_axes, has_variable, points, series, sweep_of, variable, words
from .constant import has_a_prediction
from .curves import (
    collapse_figure,
    comparison_figure,
    convergence_figure,
    in_panels,
    plot_weak_error,
    plot_work_precision,
)
from .law import labelled_series, law_figure, metrics_figure
from .over_time import plot_over_time
from .select import headline, leading

_MOST_IN_A_COLLAPSE = 12  # cells; the legend of more would be larger than the panel


def _comparisons(results: xr.Dataset) -> Iterator[Exhibit]:
    """Yield the figures that compare the schemes' errors in one panel; or, with only one scheme, those at several α."""
    has_schemes = results.sizes["scheme"] > 1
    alike = results["alpha"] >= results["alpha"].max() / 2  # A far smaller α has far finer automatic steps.
    few = thinned(thinned(results, axis="scheme"), 4) if has_schemes else thinned(results.isel(alpha=alike), 3)
    every = list(points(few, cell_axes(results, without=["scheme" if has_schemes else "alpha"])))
    for point, part in every:
        name = f"errors-{slug(words(point))}" if len(every) > 1 else "errors"
        yield Exhibit("errors", name, words(point), partial(comparison_figure, part, words(point)), 1)


def _collapses(results: xr.Dataset) -> Iterator[Exhibit]:
    """Yield the figures that put the errors at all α and on all clocks on one line, if there are several."""
    few = thinned(results, max(2, _MOST_IN_A_COLLAPSE // results.sizes["clock"]))
    every = list(points(few, cell_axes(results, without=["clock", "alpha"])))
    for point, part in every if few.sizes["alpha"] * few.sizes["clock"] > 1 else ():
        if has_a_prediction(part.sel(headline(part))):
            name = f"collapse-{slug(words(point))}" if len(every) > 1 else "collapse"
            yield Exhibit("collapse", name, words(point), partial(collapse_figure, part, words(point)), 1)


def _over_time(results: xr.Dataset) -> Iterator[Exhibit]:
    """Yield the figures of each observable and of the error against time, with a panel for each scheme."""
    observables = list(results["observable"].values) if "observable" in results.dims else []
    for point, part in points(thinned(results, 4), cell_axes(results, without=["scheme"])):
        for observable in [*observables, None]:
            title = f"{observable or 'error'} against time: {words(point)}"
            draw = partial(
                in_panels, part, "scheme", title, partial(plot_over_time, observable=observable), one_legend=True
            )
            name = f"time-{slug(observable or 'error')}-{slug(words(point))}"
            yield Exhibit("time", name, title, draw, part.sizes["scheme"])


def exhibits(results: xr.Dataset) -> Iterator[Exhibit]:
    """Yield the maps of the law, the errors against the step and against time, and work against precision."""
    every, metrics = labelled_series(results), results.sizes["metric"]
    estimate = leading(results.sel(headline(results))).capitalize()
    for page, first in enumerate(range(0, len(every), MOST_SERIES), 1):
        parts, suffix = every[first : first + MOST_SERIES], f"-{page}" if page > 1 else ""
        span = f": from {parts[0][0]} to {parts[-1][0]}" if len(every) > MOST_SERIES else ""
        yield Exhibit("law", f"law{suffix}", f"{estimate} against α{span}", partial(law_figure, results, parts))
        if metrics > 1 and results.sizes["alpha"] > 2:
            draw = partial(metrics_figure, results, parts)
            yield Exhibit("metrics", f"law-metrics{suffix}", f"In each metric{span}", draw, metrics)
    yield from _collapses(results)
    yield from _comparisons(results)
    if "times" in sweep_of(results):
        yield from _over_time(results)
    for title, part in series(thinned(results, MOST_PANELS)):
        draw = partial(convergence_figure, part, title)
        yield Exhibit("convergence", f"convergence-{slug(title)}", title, draw, part.sizes["alpha"])
        if "observable" in results.dims:
            draw = partial(in_panels, part, "alpha", title, plot_weak_error, one_legend=False)
            yield Exhibit("weak", f"weak-{slug(title)}", title, draw, part.sizes["alpha"])
    if results.sizes["scheme"] * results.sizes["clock"] > 1:
        # On very short paths the timings are mostly a fixed cost and noise, and then do not rise with the steps.
        is_timed = has_variable(results, "path_seconds") and (variable(results, "path_seconds").diff("step") > 0).all()
        cost = "seconds" if is_timed else "steps"
        for point, part in points(thinned(results, 4), cell_axes(results, without=("scheme", "clock", "alpha"))):
            title = words(point)
            draw = partial(in_panels, part, "alpha", title, partial(plot_work_precision, cost=cost), one_legend=True)
            yield Exhibit("work", f"work-precision-{slug(title)}", title, draw, part.sizes["alpha"])
