"""Estimated values, and the levels of their multilevel sums, as tables of text."""

from collections.abc import Iterator

import xarray as xr

from ..._questions.values.layout import accuracy_in_words
from ..select import UPPER_END, arrays, points, series, sweep_of
from ..tables import TextTable, formatted, narrow_tables, or_nothing, with_half_width


def accuracy_of(results: xr.Dataset) -> str:
    """Return the accuracy that was asked for, such as ±2% or ±0.01."""
    return accuracy_in_words(sweep_of(results)["accuracy"], "±")


def value_tables(results: xr.Dataset, most: int | None = None) -> list[TextTable]:
    """Tabulate the first `most` series, with a row for each α and time, and a column for each observable."""
    header = ["α", "time", *results["observable"].values.tolist()]
    labels = [[f"{alpha:g}", f"{time:g}"] for alpha in results["alpha"].values for time in results["time"].values]
    tables = []
    for place, part in series(results, most):
        entries = formatted(with_half_width, *arrays(part, "value", UPPER_END, "alpha", "time"))
        title = f"{place}: values to {accuracy_of(results)}."
        tables += narrow_tables(title, header, labels, entries.reshape(len(labels), -1))
    return tables


def _level_rows(part: xr.Dataset) -> Iterator[list[str]]:
    """Yield a row for each α and each level that has paths, with the term of the first observable at the last time."""
    for point, cell in points(part.isel(time=-1, observable=0), ["alpha"]):
        columns = arrays(cell, "level", ("", "_paths", "_events", "_cost", "_mean", "_variance"))
        for level, paths, events, cost, mean, variance in zip(*columns, strict=True):
            if paths:
                work = f"{paths:,}", f"{events:,.0f}", f"{cost * paths:.2g}"
                yield [
                    f"{point['alpha']:g}",
                    f"{level:.4g}",
                    *work,
                    or_nothing(mean, ".3g"),
                    or_nothing(variance, ".3g"),
                ]


def level_tables(results: xr.Dataset, most: int | None = None) -> list[TextTable]:
    """Tabulate the work and the term of each level, for the first `most` series."""
    header = ["α", "level", "paths", "events a path", "cost in s", "mean", "variance"]
    shown = f"{results['observable'].values[0]} at time {results['time'].values[-1]:g}"
    return [
        TextTable(f"{place}: the levels, with the terms of {shown}.", header, list(_level_rows(part)))
        for place, part in series(results, most)
    ]
