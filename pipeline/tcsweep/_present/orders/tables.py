"""The results as tables of text, which the terminal, the report and LaTeX all show."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from ..._questions.orders.diagnostics import CHECKS
from ..._questions.orders.order import NO_RATE
from ..export import TextTable
from ..numbers import NOTHING, with_error, with_interval
from ..select import points, series, variable, words
from .select import LAWS, about, against, headline
from .verdict import verdict

MARKS = dict(zip(CHECKS, "DFZNAURPLTCBMXH", strict=True))
PROGRESS = "share done"  # a variable that a running sweep adds; no axis can have this name
_MARKS = np.array(list(MARKS.values()))


def _marked(text: str, fired: np.ndarray) -> str:
    return f"{text} {''.join(_MARKS[fired])}".strip()


def _texts(results: xr.Dataset, name: str, *dims: str) -> np.ndarray:
    value, high = (variable(results, name + suffix).transpose(*dims).values for suffix in ("", "_high"))
    return np.asarray(np.frompyfunc(with_interval, 2, 1)(value, high))


def _has_crossover(results: xr.Dataset) -> bool:
    return bool(variable(results, "crossover_dt").sel(metric=headline(results)["metric"]).notnull().any())


def _rows(part: xr.Dataset, name: str) -> Iterator[list[str]]:
    """A row for each moment and alpha, then the law's. Beside orders stands the leading metric's rate."""
    dims, metric = ("moment", "alpha", "metric"), list(part["metric"].values).index(headline(part)["metric"])
    shown, rates = _texts(part, name, *dims), _texts(part, "rate", *dims)
    laws = [
        (_texts(part, law, "moment", "metric"), _texts(part, of_rates, "moment", "metric"))
        for law, of_rates in zip(LAWS[name], LAWS["rate"], strict=True)
    ]
    theory, fired = part["rate_theory"].transpose(*dims).values, part["diagnostic"].transpose(*dims, "check").values
    covered, paths = part["theorem_covers"].transpose(*dims[:2]).values, list(map(str, part["paths"].values))
    if PROGRESS in part:
        paths = [f"{count} ({share:.0%})" for count, share in zip(paths, part[PROGRESS].values, strict=True)]
    beside = slice(metric, metric + (name == "order"))
    below = variable(part, "crossover_dt").transpose(*dims).values[..., beside if _has_crossover(part) else slice(0)]
    for m, moment in enumerate(part["moment"].values):
        for a, alpha in enumerate(part["alpha"].values):
            expected = f"{theory[m, a, metric]:.3f}" if np.isfinite(theory[m, a, metric]) else NOTHING
            labels = [f"{moment:g}", f"{alpha:g}{'*' if covered[m, a] else ''}", paths[a], expected]
            yield [*labels, *map(_marked, shown[m, a], fired[m, a]), *rates[m, a, beside], *map(about, below[m, a])]
        inherited = (fired[m] & (shown[m] != NOTHING)[..., None]).any(axis=0)  # from the cells that the law rests on
        for label, (law, of_rates) in zip("ab", laws, strict=True):
            if (law[m] != NOTHING).any():
                texts = [*map(_marked, law[m], inherited), *of_rates[m, beside]]
                yield [f"{moment:g}", label, "", "", *texts, *[""] * below.shape[-1]]


def order_tables(results: xr.Dataset, most: int | None = None) -> list[TextTable]:
    header = ["p", "α", "paths", "theory", *results["metric"].values, "rate"]
    return [
        TextTable(
            f"{words(point)}: {verdict(part)}", header + ["below"] * _has_crossover(part), list(_rows(part, "order"))
        )
        for point, part in series(results, most)
    ]


def _has_unshown_rates(part: xr.Dataset) -> bool:
    without_order = variable(part, "order").isnull() & part["rate"].notnull()
    return bool(without_order.drop_sel(metric=headline(part)["metric"]).any())


def rate_tables(results: xr.Dataset, *, where_needed: bool = False) -> list[TextTable]:
    """`where_needed` keeps those with a rate that has no order, and that the table of orders does not show."""
    header = ["p", "α", "paths", "theory", *results["metric"].values]
    return [
        TextTable(f"{words(point)}: the rates over these steps.", header, list(_rows(part, "rate")))
        for point, part in series(results)
        if not where_needed or _has_unshown_rates(part)
    ]


def legend(results: xr.Dataset) -> list[str]:
    metric = headline(results)["metric"]
    lines = [
        "An order is the slope's limit as dt → 0, ± the half-width of a 95% interval for noise and extrapolation.",
        "A rate is the slope over the steps that were run, with an interval for noise alone.",
        f"The columns theory and rate are for {metric}; p is the moment. Errors are measured {against(results)}.",
    ]
    if _has_crossover(results):
        lines.append("Where the rate is higher, the order takes over at steps below about that in the last column.")
    if results["law_slope"].notnull().any():
        lines.append("Rows a and b are the law, a + b·α.")
    if results["theorem_covers"].any():
        lines.append("* The paper's theorems cover this α and moment.")
    if "sup-step" in results["metric"]:
        lines.append("sup-step carries a logarithm, which lowers its rate; its order has that taken out.")
    for name, what in (("order", "order"), ("weak_order", "weak order")):
        if name == "order" or "observable" in results.dims:
            notes = dict.fromkeys(variable(results, f"{name}_note").values.ravel())
            lines += [f"{NOTHING} No {what}, because {note}." for note in notes if note not in ("", NO_RATE)]
    checks = results["check"].values
    fired = results["diagnostic"].values.reshape(-1, len(checks)).any(axis=0)
    if "observable" in results.dims:
        fired |= variable(results, "weak_diagnostic").values.reshape(-1, len(checks)).any(axis=0)
    if fired.any():
        lines.append(f"Diagnostics: {', '.join(f'{MARKS[check]} {check}' for check in checks[fired])}.")
    if not results["complete"].all():
        lines.append("The sweep is not finished: these numbers rest on the paths shown.")
    return lines


def _observable_rows(part: xr.Dataset) -> Iterator[list[str]]:
    dims = ("observable", "alpha")
    orders, rates = _texts(part, "weak_order", *dims), _texts(part, "weak_rate", *dims)
    fired = variable(part, "weak_diagnostic").transpose(*dims, "check").values
    means, biases = (
        np.frompyfunc(with_error, 2, 1)(*(variable(part, name + end).transpose(*dims).values for end in ("", "_se")))
        for name in ("expectation", "expectation_bias")
    )
    for o, name in enumerate(part["observable"].values):
        for a, alpha in enumerate(part["alpha"].values):
            yield [name, f"{alpha:g}", _marked(means[o, a], fired[o, a]), biases[o, a], orders[o, a], rates[o, a]]


def observable_tables(results: xr.Dataset, most: int | None = None) -> list[TextTable]:
    if "observable" not in results.dims:
        return []
    header = ["observable", "α", "expectation (s.e.)", "its bias (s.e.)", "weak order", "weak rate"]
    return [
        TextTable(f"{words(point)}: expectations at the finest step.", header, list(_observable_rows(part)))
        for point, part in series(results.isel(step=-1), most)
    ]


def rise_table(results: xr.Dataset) -> TextTable:
    """The clock alone, so one model and scheme stand for all."""
    rows, is_known = [], results["clock_moment"].notnull()  # not where paths end at an absorbing wall
    model = int(is_known.any([dim for dim in is_known.dims if dim != "model"]).values.argmax())
    for point, part in series(results.isel(model=model, scheme=0)):
        for where, at in points(part, ["alpha"]):
            mean = at.sel(power=1)
            exact = mean["clock_moment_theory"].item()
            rows.append([
                words(point), f"{where['alpha']:g}", ", ".join(f"{rise:.3g}" for rise in at["largest_rise"].values),
                with_interval(at["largest_rise_rate"].item(), at["largest_rise_rate_high"].item()),
                with_error(mean["clock_moment"].item(), mean["clock_moment_se"].item()),
                f"{exact:.5f}" if np.isfinite(exact) else NOTHING,
            ])  # fmt: skip
    header = ["clock", "α", "mean largest rise, coarse to fine", "its exponent", "mean of E (s.e.)", "exact"]
    return TextTable("The clock", header, rows)
