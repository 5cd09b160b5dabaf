"""Orders, rates and expectations as tables of text, which the terminal, the report and LaTeX all show."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import xarray as xr

from ..._questions.orders.order import NO_RATE
from ..select import UPPER_END, array, arrays, cell_axes, points, series, sweep_of, variable
from ..tables import NOTHING, TextTable, formatted, or_nothing, with_error, with_interval
from . import captions
from .constant import EXPLANATION, constant_tables
from .marks import MARKS, marked, marks_explained
from .select import LAWS, about, as_reported, at_the_last_time, has_a_law, headline, where_true
from .verdict import verdict

PROGRESS = "share done"  # a variable that a running sweep adds; no axis can have this name
_ZUOS_EXAMPLES = ["coupled-linear", "coupled-quintic"]
_ZUO = "* The theorems of Zuo (arXiv:2510.16405) cover this α and moment."
_PATHS_COLUMN = 2


def _intervals(results: xr.Dataset, name: str, *dims: str) -> np.ndarray:
    return formatted(with_interval, *arrays(results, name, UPPER_END, *dims))


def _means(results: xr.Dataset, name: str, *dims: str) -> np.ndarray:
    return formatted(with_error, *arrays(results, name, ("", "_se"), *dims))


def _has_crossover(results: xr.Dataset) -> bool:
    return bool(variable(results, "crossover_dt").sel(metric=headline(results)["metric"]).notnull().any())


def _covered(results: xr.Dataset) -> xr.DataArray:
    """Tell where to mention Zuo's theorems: where they cover a cell whose model is one of that paper's examples."""
    return results["theorem_covers"] & results["model"].isin(_ZUOS_EXAMPLES)


def _laws(part: xr.Dataset, name: str) -> list[np.ndarray]:
    """Write a and b of the law of the estimate `name`, by moment and any metric, where it is to be shown."""
    is_shown = has_a_law(part.transpose("moment", ...), name)
    return [np.where(is_shown, _intervals(part, law, "moment"), NOTHING) for law in LAWS[name]]


def _table(title: str, part: xr.Dataset, name: str) -> TextTable:
    """Tabulate the estimate `name`, which is "order" or "rate", for one series, with a column for each metric.

    Each moment has a row for each α, and then rows for a and b of its law. A table of orders ends with the headline
    metric's rate and, if any cell has one, the step below which its order takes over.
    """
    header = ["p", "α", "paths", "theory", *part["metric"].values]
    if name == "order":
        header += ["rate", "below"] if _has_crossover(part) else ["rate"]
    dims, lead = ("moment", "alpha"), part.sel(metric=headline(part)["metric"])
    estimates, fired = _intervals(part, name, *dims), array(part, "diagnostic", *dims, "metric")
    rates, crossovers = _intervals(lead, "rate", *dims), array(lead, "crossover_dt", *dims)
    theory, covered = array(lead, "rate_theory", *dims), _covered(part).transpose(*dims).values
    laws, rate_laws = _laws(part, name), _laws(lead, "rate")
    paths = list(map(str, part["paths"].values))
    if PROGRESS in part:
        paths = [f"{count} ({share:.0%})" for count, share in zip(paths, part[PROGRESS].values, strict=True)]

    rows = []
    for m, moment in enumerate(part["moment"].values):
        for a, alpha in enumerate(part["alpha"].values):
            labels = (
                f"{moment:g}",
                f"{alpha:g}{'*' if covered[m, a] else ''}",
                paths[a],
                or_nothing(theory[m, a], ".3f"),
            )
            rows.append([*labels, *map(marked, estimates[m, a], fired[m, a]), rates[m, a], about(crossovers[m, a])])
        inherited = (fired[m] & (estimates[m] != NOTHING)[..., None]).any(axis=0)  # from the cells that a law rests on
        for label, law, rate_law in zip("ab", laws, rate_laws, strict=True):
            if (law[m] != NOTHING).any():
                rows.append([f"{moment:g}", label, "", "", *map(marked, law[m], inherited), rate_law[m], ""])
    return TextTable(title, header, [row[: len(header)] for row in rows])


def order_tables(results: xr.Dataset, most: int | None = None) -> list[TextTable]:
    """Tabulate the orders of the first `most` series, each under its verdict."""
    return [_table(f"{place}: {verdict(part)}", part, "order") for place, part in series(results, most)]


def _has_unshown_rates(part: xr.Dataset) -> bool:
    without_order = variable(part, "order").isnull() & part["rate"].notnull()
    return bool(without_order.drop_sel(metric=headline(part)["metric"]).any())


def rate_tables(results: xr.Dataset, *, where_needed: bool = False) -> list[TextTable]:
    """Tabulate the rates of each series.

    `where_needed` keeps only the series with a rate that has no order, and that the table of orders does not show.
    """
    return [
        _table(f"{place}: the rates over these steps.", part, "rate")
        for place, part in series(results)
        if not where_needed or _has_unshown_rates(part)
    ]


def legend(results: xr.Dataset) -> list[str]:
    """Return the sentences that explain the tables, leaving out those on marks and columns that do not appear."""
    metric = headline(results)["metric"]
    lines = [
        "An order is the slope's limit as dt → 0, ± the half-width of a 95% interval for noise and extrapolation.",
        "A rate is the slope over the steps that were run, with an interval for noise alone.",
        f"The columns theory and rate are for {metric}; p is the moment. "
        f"Errors{captions.compared(sweep_of(results))} are measured {captions.against_for(results)}.",
    ]
    if _has_crossover(results):
        lines.append("Where the rate is higher, the order takes over at steps below about that in the last column.")
    if has_a_law(results, "rate").any():
        lines.append("Rows a and b are the law, a + b·α.")
    if _covered(results).any():
        lines.append(_ZUO)
    if "sup-step" in results["metric"]:
        lines.append("sup-step carries a logarithm, which lowers its rate; its order has that taken out.")
    fired = set()
    for prefix in ("", "weak_") if "observable" in results.dims else ("",):
        what, notes = f"{prefix}order".replace("_", " "), dict.fromkeys(array(results, f"{prefix}order_note").flat)
        lines += [f"{NOTHING} No {what}, because {note}." for note in notes if note not in ("", NO_RATE)]
        fired.update(where_true(variable(results, f"{prefix}diagnostic"), "check"))
    if fired:
        lines.append(f"Diagnostics: {', '.join(f'{mark} {check}' for check, mark in MARKS.items() if check in fired)}.")
    if not results["complete"].all():
        lines.append("The sweep is not finished: these numbers rest on the paths shown.")
    return lines


def _observable_rows(part: xr.Dataset) -> Iterator[list[str]]:
    dims = ("observable", "alpha")
    means, biases = _means(part, "expectation", *dims), _means(part, "expectation_bias", *dims)
    orders, rates = _intervals(part, "weak_order", *dims), _intervals(part, "weak_rate", *dims)
    fired = array(part, "weak_diagnostic", *dims)
    for o, name in enumerate(part["observable"].values):
        for a, alpha in enumerate(part["alpha"].values):
            yield [name, f"{alpha:g}", marked(means[o, a], fired[o, a]), biases[o, a], orders[o, a], rates[o, a]]


def observable_tables(results: xr.Dataset, most: int | None = None) -> list[TextTable]:
    """Tabulate the expectations and weak orders of the first `most` series, if the sweep has observables."""
    if "observable" not in results.dims:
        return []
    header = ["observable", "α", "expectation (s.e.)", "its bias (s.e.)", "weak order", "weak rate"]
    return [
        TextTable(f"{place}: expectations at the finest step.", header, list(_observable_rows(part)))
        for place, part in series(at_the_last_time(results).isel(step=-1), most)
    ]


def _slopes_in_print(part: xr.Dataset, name: str, conditions: str) -> TextTable:
    """Give a series' table of the estimate `name` with the caption and the names of columns that a paper needs."""
    table, metrics, lead = _table("", part, name), part["metric"].values, headline(part)["metric"]
    names = {"rate": "slope", "below": "below Δt"}
    header = [captions.column_for(one) if one in metrics else names.get(one, one) for one in table.header]
    subject = "Orders of convergence" if name == "order" else "Slopes of log error against log Δt"
    columns = (
        f"“{captions.column_for(metric)}” is the {captions.norm(sweep_of(part), metric, None)}" for metric in metrics
    )
    sentences = [f"{subject}{captions.compared(sweep_of(part))} {conditions}, with 95% intervals."]
    sentences += [f"The column {captions.listing(columns, last='; and ', between='; ')}."]
    if name == "order":
        sentences += ["An order is the limit as Δt → 0 of the slope of log error against log Δt."]
        sentences += ["It takes over on steps below about that in the last column."] * ("below" in table.header)
    if len(metrics) > 1:
        sentences += [f"The other columns refer to “{captions.column_for(lead)}”."]
    if has_a_law(part, name).any():
        sentences += ["Rows a and b give the line a + b·α through the rows above."]
    sentences += [_ZUO] * bool(_covered(part).any()) + marks_explained(part["diagnostic"])
    del header[_PATHS_COLUMN]  # The caption has their number.
    return TextTable(
        " ".join(sentences), header, [[*row[:_PATHS_COLUMN], *row[_PATHS_COLUMN + 1 :]] for row in table.rows]
    )


def tables_in_print(results: xr.Dataset) -> Iterator[TextTable]:
    """Yield each series' orders, rates, constants and expectations, with captions for a paper."""
    sweep = sweep_of(results)
    for point, part in points(as_reported(results), cell_axes(results, without=["alpha"])):
        conditions = (
            f"of the scheme {point['scheme']} {captions.setting(sweep, point)}, "
            f"{captions.against(sweep, [point['scheme']])}, {captions.from_paths(part['paths'].values)}"
        )
        yield from (_slopes_in_print(part, name, conditions) for name in ("order", "rate"))
        for table in constant_tables(part):
            opening = f"Error constants with 95% intervals, and the ratio at each step, {conditions}."
            fired = part["diagnostic"].sel(metric="terminal") & variable(part, "error_theory").notnull().all("step")
            yield replace(table, title=" ".join([opening, EXPLANATION, *marks_explained(fired)]))
        for table in observable_tables(part):
            when = f" and t = {part['time'].values[-1]:g}" if "times" in sweep else ""
            opening = f"Expectations at the finest step{when}, and weak orders, {conditions}."
            sentences = [opening, "Standard errors are in brackets, and ± gives 95% intervals."]
            yield replace(table, title=" ".join(sentences + marks_explained(variable(part, "weak_diagnostic"))))


def rise_table(results: xr.Dataset) -> TextTable:
    """Tabulate the largest rise (the increment of E over a step) and the mean of E, for each clock and α.

    These belong to the clock alone, so one model and one scheme stand for all.
    """
    is_known = results["clock_moment"].notnull()  # not where paths end at an absorbing wall
    models = where_true(is_known, "model") or results["model"].values
    rows = []
    for place, part in series(results.isel(scheme=0).sel(model=models[0], power=1)):
        for point, cell in points(part, ["alpha"]):
            rises = ", ".join(f"{rise:.3g}" for rise in cell["largest_rise"].values)
            exponent = with_interval(*arrays(cell, "largest_rise_rate", UPPER_END))
            mean = with_error(*arrays(cell, "clock_moment", ("", "_se")))
            exact = or_nothing(cell["clock_moment_theory"].item(), ".5f")
            rows.append([place, f"{point['alpha']:g}", rises, exponent, mean, exact])
    header = ["clock", "α", "mean largest rise, coarse to fine", "its exponent", "mean of E (s.e.)", "exact"]
    return TextTable("The clock", header, rows)
