"""How densities are shown."""

from collections.abc import Callable, Iterator
from typing import Any

import xarray as xr

from ..._planning.expansion import Plan
from ..._questions.values.layout import accuracy_in_words
from ..findings import Finding
from ..gallery import Exhibit
from ..select import cell_axes, points, variable
from ..tables import TextTable, csv, latex
from ..values.tables import accuracy_of
from ..values.view import adaptive_outline, gaps_explained, merged_findings, place_of
from ..view import View
from .tables import bin_tables, density_frame, mass_tables


def _notes(results: xr.Dataset) -> Iterator[tuple[str, str, str]]:
    """Yield a check, a note and a place for each line of the note of each cell and time."""
    notes = variable(results, "density_note")
    if (notes == "").all():
        return
    for point, cell in points(notes.to_dataset(name="note"), cell_axes(results)):
        for time, note in zip(cell["time"].values, cell["note"].values, strict=True):
            for line in note.splitlines():
                yield "density", line, f"{place_of(results, point)} at time {time:g}"


class _Densities(View):
    """The view of a sweep that estimates the law of one observable."""

    name, stem = "densities", "density"

    def outline(self, plan: Plan, time_for: Callable[[int], str]) -> list[str]:
        layout: Any = plan.layout
        count = (len(layout.edges) - 1) * len(layout.times)
        accuracy = accuracy_in_words(layout.sweep["accuracy"], "±")
        first = f"density: of {layout.observables[0]}; {count:,} bins in each cell, to {accuracy}"
        return [first, *adaptive_outline(layout)]

    def tables(self, results: xr.Dataset) -> list[TextTable]:
        return bin_tables(results) + mass_tables(results)

    def live_tables(self, results: xr.Dataset, done: xr.DataArray, most: int | None) -> list[TextTable]:
        shown = results.isel(time=[-1]) if most else results
        return mass_tables(shown, most) + bin_tables(shown, most)

    def legend(self, results: xr.Dataset) -> list[str]:
        return [
            "A number is ± the half-width of a 95% interval for noise and bias together.",
            "The density is the mean over each bin, without the atoms that are listed.",
            *gaps_explained(results, "density", "number"),
        ]

    def findings(self, results: xr.Dataset) -> list[Finding]:
        return merged_findings(_notes(results), "density_note")

    def csv(self, results: xr.Dataset) -> str:
        return csv(density_frame(results))

    def latex(self, results: xr.Dataset) -> str:
        return latex(bin_tables(results), self.legend(results), mass_tables(results))

    def exhibits(self, results: xr.Dataset) -> Iterator[Exhibit]:
        from .plots import exhibits

        return exhibits(results)

    def page(self, results: xr.Dataset) -> dict[str, Any]:
        return {make.__name__: make(results) for make in (bin_tables, mass_tables, accuracy_of)}


VIEW = _Densities()
