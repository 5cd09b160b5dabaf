"""How orders are shown."""

import json
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import xarray as xr

from ..._planning.expansion import Plan
from .. import export
from ..export import TextTable
from ..live import MOST_SERIES
from ..palette import COLOURS
from ..select import distinguishing, series, variable
from ..view import View
from .findings import findings
from .select import headline, leading
from .tables import PROGRESS, legend, observable_tables, order_tables, rate_tables, rise_table

_COLUMNS = (
    "order", "order_low", "order_high", "rate", "rate_se", "rate_low", "rate_high", "rate_theory", "paths", "complete",
    "theorem_covers",
)  # fmt: skip
_LAST_COLUMNS = ("order_note", "local_order", "local_order_low", "local_order_high", "crossover_dt")


def _csv(results: xr.Dataset) -> str:
    dims = [str(dim) for dim in results["rate"].dims]
    frame = results[[variable(results, name).name for name in _COLUMNS]].to_dataframe(dim_order=dims).reset_index()
    checks = results["check"].values
    frame["diagnostics"] = [
        " ".join(checks[fired]) for fired in np.reshape(results["diagnostic"].values, (-1, len(checks)))
    ]
    for column in (variable(results, name) for name in _LAST_COLUMNS):
        frame[column.name] = column.values.ravel()
    return export.csv(frame)


class _Orders(View):
    name, stem = "orders", "rates"
    legend, findings = staticmethod(legend), staticmethod(findings)

    def outline(self, plan: Plan, time_for: Callable[[int], str]) -> list[str]:
        layout: Any = plan.layout
        levels = [math.log2(layout.horizon / step) for cell in layout.cells for one in cell.chain for step in one.steps]
        ladders = {one.identity: one.events for cell in layout.cells for one in cell.chain}
        events = dict.fromkeys(f"{end(ladders.values()):,.0f}" for end in (min, max))
        bound = "at most " if layout.tolerance else ""
        return [
            f"steps:   {layout.shape.steps} in each cell, between levels {min(levels):.4g} and {max(levels):.4g}; "
            f"reference {layout.sweep['steps']['reference']}",
            f"paths:   {bound}{layout.paths:,} in each cell, of about {' to '.join(events)} events",
            f"tasks:   {bound}{len(ladders) * layout.chunks:,}, of {min(layout.paths, layout.chunk):,} paths",
            *(["windows: about a quarter as much work again"] if layout.sweep["steps"].get("windows", True) else []),
            bound + time_for(layout.chunks),
        ]

    def tables(self, results: xr.Dataset) -> list[TextTable]:
        return [*order_tables(results), *rate_tables(results, where_needed=True), *observable_tables(results)]

    def live_tables(self, results: xr.Dataset, done: xr.DataArray, most: int | None) -> list[TextTable]:
        return [*order_tables(results.assign({PROGRESS: done}), most), *observable_tables(results, most)]

    def page(self, results: xr.Dataset) -> dict[str, Any]:
        return {one.__name__: one(results) for one in (order_tables, rate_tables, observable_tables, rise_table)}

    def exports(self, results: xr.Dataset) -> tuple[str, str]:
        others = [*rate_tables(results), *observable_tables(results)]
        return _csv(results), export.latex(order_tables(results), legend(results), others)

    def planned_paths(self, results: xr.Dataset) -> str:
        sweep = json.loads(results.attrs["sweep"])
        bound = "at most " if sweep.keys() & {"tolerance", "order_tolerance"} else ""
        return f" of {bound}{results['paths'].size * sweep['paths']:,}"

    def live_map(self, results: xr.Dataset) -> dict[str, Any]:
        """Plain numbers, for the page to draw. Matplotlib would take longer than all the rest."""
        choice = headline(results)
        chosen, alpha = results.sel(choice), results["alpha"].values
        name = leading(chosen)

        def lines() -> Iterator[dict[str, Any]]:
            for colour, (point, part) in zip(COLOURS, series(chosen, MOST_SERIES), strict=False):
                values = (variable(part, name + end).values for end in ("", "_low", "_high"))
                marks = zip(alpha, *values, part["diagnostic"].any("check").values, strict=True)
                theory = zip(alpha, part["rate_theory"].values, strict=True)
                yield {
                    "label": distinguishing(results, point) or "measured",
                    "colour": colour,
                    "marks": [mark for mark in marks if np.isfinite(mark[1])],
                    "theory": [pair for pair in theory if np.isfinite(pair[1])],
                }

        drawn = list(lines())
        heights = [point[1] for line in drawn for point in (*line["marks"], *line["theory"])]
        top = math.ceil(2 * min(1.05 * max(heights, default=0), 3) + 1e-9) / 2
        top = 0.6 if max(heights, default=0) < 0.58 else top
        return {"lines": drawn, "top": top, "label": f"{name} ({choice['metric']}, moment {choice['moment']:g})"}


VIEW = _Orders()
