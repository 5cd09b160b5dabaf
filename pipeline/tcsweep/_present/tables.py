"""The results as tables of text, which the terminal, the report and LaTeX all show."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr

from .._results.diagnostics import CHECKS
from .select import headline, points, series, words

NOTHING = "–"
MARKS = dict(zip(CHECKS, "DFZNARPLTC", strict=True))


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


def _rate_rows(part: xr.Dataset, metric: str) -> Iterator[list[str]]:
    marks = np.array([MARKS[check] for check in part["check"].values])
    for moment, at in points(part, ["moment"]):
        theory = at["rate_theory"].sel(metric=metric).values
        rate, high, fired = (at[name].values for name in ("rate", "rate_high", "diagnostic"))
        for i, alpha in enumerate(at["alpha"].values):
            rates = [
                f"{with_interval(*cell[:2])} {''.join(marks[cell[2]])}".strip()
                for cell in zip(rate[i], high[i], fired[i], strict=True)
            ]
            label = f"{alpha:g}{'*' if at['theorem_covers'].values[i] else ''}"
            expected = f"{theory[i]:.3f}" if np.isfinite(theory[i]) else NOTHING
            yield [f"{moment['moment']:g}", label, f"{at['paths'].values[i]}", expected, *rates]
        for label, name in (("a", "law_intercept"), ("b", "law_slope")):
            if at[name].notnull().any():
                yield [
                    f"{moment['moment']:g}",
                    label,
                    "",
                    "",
                    *map(with_interval, at[name].values, at[f"{name}_high"].values),
                ]


def rate_tables(results: xr.Dataset) -> list[TextTable]:
    header, metric = ["p", "α", "paths", "theory", *results["metric"].values], headline(results)["metric"]
    return [TextTable(words(point), header, list(_rate_rows(part, metric))) for point, part in series(results)]


def legend(results: xr.Dataset) -> list[str]:
    lines = [
        f"Rates ± the half-width of the 95% interval; p is the moment; theory is for {headline(results)['metric']}."
    ]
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
        tables.append(TextTable(f"{words(point)}: at the finest step", header, rows))
    return tables


def rise_table(results: xr.Dataset) -> TextTable:
    """The clock alone, so one model and scheme stand for all."""
    rows = []
    for point, part in series(results.isel(model=0, scheme=0)):
        for where, at in points(part, ["alpha"]):
            mean = at.sel(power=1)
            exact = mean["clock_moment_theory"].item()
            rows.append([
                words(point), f"{where['alpha']:g}", f"{at['largest_rise'].values[-1]:.3g}",
                with_interval(at["largest_rise_rate"].item(), at["largest_rise_rate_high"].item()),
                _mean(mean["clock_moment"].item(), mean["clock_moment_se"].item()),
                f"{exact:.5f}" if np.isfinite(exact) else NOTHING,
            ])  # fmt: skip
    return TextTable("The clock", ["clock", "α", "largest rise", "its exponent", "mean of E (s.e.)", "exact"], rows)
