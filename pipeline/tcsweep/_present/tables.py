"""The results as tables of text, which the terminal, the report and LaTeX all show."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr

from .._statistics.diagnostics import CHECKS
from .select import against, headline, points, series, words

NOTHING = "–"
MARKS = dict(zip(CHECKS, "DFZNAURPLTC", strict=True))
_SHOWN = [
    *(name + end for name in ("rate", "law_intercept", "law_slope") for end in ("", "_high")),
    *("rate_theory", "diagnostic", "theorem_covers", "paths"),
]


@dataclass(frozen=True)
class TextTable:
    title: str
    header: list[str]
    rows: list[list[str]]


def with_interval(value: float, high: float) -> str:
    """To as many decimals as it takes to show the half-width."""
    if not np.isfinite(value):
        return NOTHING
    decimals = 3 if not 0 < high - value < 0.001 else 4
    return f"{value:.{decimals}f}±{high - value:.{decimals}f}"


def _marked(at: xr.Dataset, name: str, fired: xr.DataArray) -> list[str]:
    """An estimate for each metric, with the marks of the checks that fired on it."""
    marks = np.array([MARKS[check] for check in fired["check"].values])
    estimates = map(with_interval, at[name].values, at[f"{name}_high"].values)
    return [f"{text} {''.join(marks[flags])}".strip() for text, flags in zip(estimates, fired.values, strict=True)]


def _rate_rows(part: xr.Dataset, metric: str) -> Iterator[list[str]]:
    for moment, along in points(part[_SHOWN], ["moment"]):
        p = f"{moment['moment']:g}"
        for point, at in points(along, ["alpha"]):
            alpha, theory = (
                f"{point['alpha']:g}{'*' if at['theorem_covers'] else ''}",
                at["rate_theory"].sel(metric=metric).item(),
            )
            expected = f"{theory:.3f}" if np.isfinite(theory) else NOTHING
            yield [p, alpha, str(at["paths"].item()), expected, *_marked(at, "rate", at["diagnostic"])]
        inherited = (along["diagnostic"] & along["rate"].notnull()).any("alpha")  # from the rates that it rests on
        for label, name in (("a", "law_intercept"), ("b", "law_slope")):
            if along[name].notnull().any():
                yield [p, label, "", "", *_marked(along, name, inherited)]


def rate_tables(results: xr.Dataset) -> list[TextTable]:
    header, metric = ["p", "α", "paths", "theory", *results["metric"].values], headline(results)["metric"]
    return [TextTable(words(point), header, list(_rate_rows(part, metric))) for point, part in series(results)]


def legend(results: xr.Dataset) -> list[str]:
    lines = [
        f"Rates ± the half-width of the 95% interval; p is the moment; theory is for {headline(results)['metric']}."
    ]
    lines.append(f"Errors are measured {against(results)}.")
    if results["law_slope"].notnull().any():
        lines.append("Rows a and b are the law, rate = a + b·α.")
    if results["theorem_covers"].any():
        lines.append("* The paper's theorems cover this α and moment.")
    if "sup-step" in results["metric"]:
        lines.append("sup-step carries a logarithm, which keeps its slope below the limit at any practical step.")
    fired = [check for check in results["check"].values if results["diagnostic"].sel(check=check).any()]
    if fired:
        lines.append("Diagnostics: " + ", ".join(f"{MARKS[check]} {check}" for check in fired) + ".")
    if not results["complete"].all():
        lines.append("The sweep is not finished: these numbers rest on the paths shown.")
    return lines


def _mean(value: float, se: float) -> str:
    if not np.isfinite([value, se]).all():
        return NOTHING
    if not 1e-9 < se < 1e6:
        return f"{value:.6g} ({se:.2g})"
    decimals = max(0, 1 - int(np.floor(np.log10(se))))
    return f"{value:.{decimals}f} ({se:.{decimals}f})"


def _weak_verdict(at: xr.Dataset) -> str:
    if at["weak_rate"].notnull():
        return with_interval(at["weak_rate"].item(), at["weak_rate_high"].item())
    if not at["paths"]:
        return NOTHING
    if not np.isfinite(at["weak_error"]).all():
        return "none: not finite on some paths"
    return (
        "none: no weak error" if (abs(at["weak_error"]) <= 1e-13 * abs(at["expectation"])).all() else "noise hides it"
    )


def observable_tables(results: xr.Dataset) -> list[TextTable]:
    if "observable" not in results.dims:
        return []
    tables = []
    for point, part in series(results):
        rows = []
        for where, at in points(part.isel(step=-1), ["observable", "alpha"]):
            means = [_mean(at[name].item(), at[f"{name}_se"].item()) for name in ("expectation", "weak_error")]
            rows.append([where["observable"], f"{where['alpha']:g}", *means, _weak_verdict(part.sel(where))])
        header = ["observable", "α", "expectation (s.e.)", "weak error (s.e.)", "weak rate"]
        tables.append(TextTable(f"{words(point)}: at the finest step, {against(results)}", header, rows))
    return tables


def rise_table(results: xr.Dataset) -> TextTable:
    """The clock alone, so one model and scheme stand for all."""
    rows = []
    for point, part in series(results.isel(model=0, scheme=0)):
        for where, at in points(part, ["alpha"]):
            mean = at.sel(power=1)
            exact = mean["clock_moment_theory"].item()
            rows.append([
                words(point), f"{where['alpha']:g}", ", ".join(f"{rise:.3g}" for rise in at["largest_rise"].values),
                with_interval(at["largest_rise_rate"].item(), at["largest_rise_rate_high"].item()),
                _mean(mean["clock_moment"].item(), mean["clock_moment_se"].item()),
                f"{exact:.5f}" if np.isfinite(exact) else NOTHING,
            ])  # fmt: skip
    return TextTable(
        "The clock",
        ["clock", "α", "mean largest rise, coarse to fine", "its exponent", "mean of E (s.e.)", "exact"],
        rows,
    )
