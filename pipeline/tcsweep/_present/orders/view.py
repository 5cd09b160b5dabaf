"""How orders are shown."""

import math
from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any

import xarray as xr

from ..._planning.expansion import Plan
from ..chart import Chart
from ..gallery import Exhibit
from ..select import sweep_of, variable
from ..tables import TextTable, csv, latex
from ..view import View
from .by_step import errors_latex, step_tables
from .constant import EXPLANATION, constant_tables, has_a_prediction, missing_predictions
from .findings import findings
from .frames import errors_csv
from .live import charts
from .select import is_coarse_on_purpose
from .tables import PROGRESS, legend, observable_tables, order_tables, rate_tables, rise_table, tables_in_print

# The variables in the CSV file, before and after its column of diagnostics.
_COLUMNS = (
    "order", "order_low", "order_high", "rate", "rate_se", "rate_low", "rate_high", "rate_theory", "paths", "complete",
    "theorem_covers",
)  # fmt: skip
_LAST_COLUMNS = ("order_note", "local_order", "local_order_low", "local_order_high", "crossover_dt")
_MOST_STEP_TABLES = 24  # on the page; errors.tex has them all


def _is_about_its_steps(results: xr.Dataset) -> bool:
    """Tell whether to show the results step by step, in place of a table of orders that would be empty."""
    return is_coarse_on_purpose(results) and bool(variable(results, "order").isnull().all())


def _by_step(results: xr.Dataset, most: int | None) -> list[TextTable]:
    return [table.as_text() for table in islice(step_tables(results, headline_only=True), most)]


class _Orders(View):
    """The view of a sweep that measures orders of convergence."""

    name, stem = "orders", "rates"
    findings = staticmethod(findings)

    @property
    def writers(self) -> dict[str, Callable[[xr.Dataset], str]]:
        return super().writers | {"errors.csv": errors_csv, "errors.tex": errors_latex}

    def outline(self, plan: Plan, time_for: Callable[[int], str]) -> list[str]:
        layout: Any = plan.layout
        ladders = {ladder.identity: ladder for cell in layout.cells for ladder in cell.chain}.values()
        levels = [math.log2(layout.horizon / step) for ladder in ladders for step in ladder.steps]
        events = dict.fromkeys(f"{end(ladder.events for ladder in ladders):,.0f}" for end in (min, max))
        bound = "at most " if layout.tolerance else ""
        return [
            f"steps:   {layout.shape.steps} in each cell, between levels {min(levels):.4g} and {max(levels):.4g}; "
            f"reference {layout.sweep['steps']['reference']}",
            f"paths:   {bound}{layout.paths:,} in each cell, of about {' to '.join(events)} events",
            f"tasks:   {bound}{len(ladders) * layout.chunks:,}, of {min(layout.paths, layout.chunk):,} paths",
            *(["windows: about a quarter as much work again"] if layout.sweep["steps"].get("windows", True) else []),
            bound + time_for(layout.chunks),
        ]

    def legend(self, results: xr.Dataset) -> list[str]:
        if _is_about_its_steps(results):
            return []
        return legend(results) + ([EXPLANATION, *missing_predictions(results)] if has_a_prediction(results) else [])

    def tables(self, results: xr.Dataset) -> list[TextTable]:
        if _is_about_its_steps(results):
            return _by_step(results, None)
        slopes = order_tables(results) + rate_tables(results, where_needed=True)
        return slopes + constant_tables(results) + observable_tables(results)

    def live_tables(self, results: xr.Dataset, done: xr.DataArray, most: int | None) -> list[TextTable]:
        if _is_about_its_steps(results):
            return _by_step(results, most)
        return order_tables(results.assign({PROGRESS: done}), most) + observable_tables(results, most)

    def csv(self, results: xr.Dataset) -> str:
        names = [variable(results, name).name for name in _COLUMNS]
        frame = results[names].to_dataframe(dim_order=results["rate"].dims).reset_index()
        checks = results["check"].values
        frame["diagnostics"] = [
            " ".join(checks[fired]) for fired in results["diagnostic"].values.reshape(len(frame), -1)
        ]
        for column in (variable(results, name) for name in _LAST_COLUMNS):
            frame[column.name] = column.values.ravel()
        return csv(frame)

    def latex(self, results: xr.Dataset) -> str:
        return latex([], [], list(tables_in_print(results)))

    def exhibits(self, results: xr.Dataset) -> Iterator[Exhibit]:
        from .gallery import exhibits

        return exhibits(results)

    def page(self, results: xr.Dataset) -> dict[str, Any]:
        makers = order_tables, rate_tables, constant_tables, observable_tables, rise_table
        tables = {make.__name__: make(results) for make in makers}
        by_step = list(islice(step_tables(results, headline_only=True), _MOST_STEP_TABLES))
        of_constants = [EXPLANATION, *missing_predictions(results)]
        return tables | {"step_tables": by_step, "legend_of_orders": legend(results), "of_constants": of_constants}

    def planned_paths(self, results: xr.Dataset) -> str:
        sweep = sweep_of(results)
        bound = "at most " if sweep.keys() & {"tolerance", "order_tolerance"} else ""
        return f" of {bound}{results['paths'].size * sweep['paths']:,}"

    def live_charts(self, results: xr.Dataset) -> list[Chart]:
        return charts(results)


VIEW = _Orders()
