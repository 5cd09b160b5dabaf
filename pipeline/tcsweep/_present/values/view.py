"""How estimated values are shown, and the parts of that which densities share."""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
import xarray as xr

from ..._durations import duration
from ..._planning.expansion import Plan
from ..._questions.values.layout import accuracy_in_words
from ..findings import Finding
from ..gallery import Exhibit
from ..select import Point, array, cell_axes, points, variable, words
from ..tables import NOTHING, TextTable, csv, latex
from ..view import View
from .tables import accuracy_of, level_tables, value_tables

_COLUMNS = ("value", "value_low", "value_high", "value_se", "value_bias", "paths", "complete", "value_note")
_MOST_TIMES = 4  # that a warning lists in full


def adaptive_outline(layout: Any) -> list[str]:
    """Return the last two lines of `View.outline`, for a sweep that chooses its levels and paths as it runs."""
    levels = [math.log2(layout.horizon / level.dt) for level in layout.levels.values()]
    return [
        f"steps:   chosen as it runs, between levels {min(levels):.4g} and {max(levels):.4g}",
        f"known after the first rounds; a cell gives up at about {duration(layout.max_seconds)} on one core",
    ]


def gaps_explained(results: xr.Dataset, name: str, noun: str) -> Iterator[str]:
    """Yield the sentences of a legend that say why a `noun` of the variable `name` is missing, or has no interval."""
    if (variable(results, name).isnull() & results["complete"]).any():
        yield f"{NOTHING} No value; see the warnings, or {name}_note."
    if not results["complete"].all():
        yield f"The sweep is not finished: a {noun} gets its interval when its cell is."


def _gist(note: str) -> str:
    """Remove the figures that vary from cell to cell, so that notes with one cause compare equal."""
    return re.sub("over .* paths, which|by about [^ ]*", "", note)


def merged_findings(notes: Iterable[tuple[str, str, str]], source: str) -> list[Finding]:
    """Turn triples of a check, a note and a place into findings. `source` is the variable that has all the notes.

    Notes that differ only in their figures make one finding, in the words of the first.
    """
    findings: dict[tuple[str, str], Finding] = {}
    for check, note, place in notes:
        finding = Finding(check, f"{note[0].upper()}{note[1:]}.", [], source)
        findings.setdefault((check, _gist(note)), finding).places.append(place)
    return list(findings.values())


def place_of(results: xr.Dataset, point: Point) -> str:
    """Name a cell by α, and by those of the other axes that have several values."""
    telling = {axis: value for axis, value in point.items() if axis == "alpha" or results.sizes[axis] > 1}
    return words({axis.removeprefix("model_"): value for axis, value in telling.items()})


def _notes(results: xr.Dataset) -> Iterator[tuple[str, str, str]]:
    """Yield a check, a note and a place for each cell, observable and cause, with all the times that have it."""
    for point, part in points(results, cell_axes(results, without=["alpha"])):
        names = "value_note", "value", "value_high"
        notes, values, highs = (array(part, name, "alpha", "observable", "time") for name in names)
        # Earlier releases stored values that were in doubt, with no interval.
        checks = np.select([np.isnan(values), np.isnan(highs)], ["no value", "doubt"], "wider interval")
        for a, o in np.argwhere((notes != "").any(axis=-1)):
            times_with = defaultdict(list)
            for t in np.flatnonzero(notes[a, o] != ""):
                times_with[str(checks[a, o, t]), _gist(notes[a, o, t])].append(t)
            what = f"{place_of(results, point | {'alpha': part['alpha'].values[a]})}; {part['observable'].values[o]}"
            for (check, _), indices in times_with.items():
                times = [f"{time:g}" for time in part["time"].values[indices]]
                when = ", ".join(times) if len(times) <= _MOST_TIMES else f"{times[0]}, ..., {times[-1]}"
                yield check, notes[a, o, indices[-1]], f"{what} at time {when}"


class _Values(View):
    """The view of a sweep that estimates means to a stated accuracy."""

    name = stem = "values"

    def outline(self, plan: Plan, time_for: Callable[[int], str]) -> list[str]:
        layout: Any = plan.layout
        first = f"values:  {layout.shape.count:,} in each cell, to {accuracy_in_words(layout.sweep['accuracy'], '±')}"
        return [first, *adaptive_outline(layout)]

    def tables(self, results: xr.Dataset) -> list[TextTable]:
        return level_tables(results) + value_tables(results)

    def live_tables(self, results: xr.Dataset, done: xr.DataArray, most: int | None) -> list[TextTable]:
        return value_tables(results, most) + level_tables(results, most)

    def legend(self, results: xr.Dataset) -> list[str]:
        return [
            "A value is ± the half-width of a 95% interval for noise and bias together.",
            "The levels' means add up to it: the first one's own, then each one's change. Their costs are modelled.",
            *gaps_explained(results, "value", "value"),
        ]

    def findings(self, results: xr.Dataset) -> list[Finding]:
        return merged_findings(_notes(results), "value_note")

    def csv(self, results: xr.Dataset) -> str:
        names = [variable(results, name).name for name in _COLUMNS]
        return csv(results[names].to_dataframe(dim_order=variable(results, "value").dims).reset_index())

    def latex(self, results: xr.Dataset) -> str:
        return latex(value_tables(results), self.legend(results), level_tables(results))

    def exhibits(self, results: xr.Dataset) -> Iterator[Exhibit]:
        from .plots import exhibits

        return exhibits(results)

    def page(self, results: xr.Dataset) -> dict[str, Any]:
        return {make.__name__: make(results) for make in (value_tables, level_tables, accuracy_of)}


VIEW = _Values()
