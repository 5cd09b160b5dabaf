"""How densities are shown."""

import re
from collections.abc import Callable
from typing import Any

import xarray as xr

from ..._planning.expansion import Plan
from .. import export
from ..export import TextTable
from ..findings import Finding
from ..select import cell_axes, points, variable, words
from ..values.tables import accuracy_of
from ..values.view import VIEW as OF_VALUES
from ..view import View
from .tables import bin_tables, density_frame, density_legend, mass_tables


class _Densities(View):
    name, stem = "densities", "density"
    legend = staticmethod(density_legend)

    def outline(self, plan: Plan, time_for: Callable[[int], str]) -> list[str]:
        layout: Any = plan.layout
        count = (len(layout.edges) - 1) * len(layout.times)
        first = f"density: of {layout.observables[0]}; {count:,} bins in each cell, to ±{layout.sweep['accuracy']}"
        return [first, *OF_VALUES.outline(plan, time_for)[1:]]

    def tables(self, results: xr.Dataset) -> list[TextTable]:
        return [*bin_tables(results), *mass_tables(results)]

    def live_tables(self, results: xr.Dataset, done: xr.DataArray, most: int | None) -> list[TextTable]:
        shown = results.isel(time=[-1]) if most else results
        return [*mass_tables(shown, most), *bin_tables(shown, most)]

    def page(self, results: xr.Dataset) -> dict[str, Any]:
        return {one.__name__: one(results) for one in (bin_tables, mass_tables, accuracy_of)}

    def exports(self, results: xr.Dataset) -> tuple[str, str]:
        tex = export.latex(bin_tables(results), density_legend(results), mass_tables(results))
        return export.csv(density_frame(results)), tex

    def findings(self, results: xr.Dataset) -> list[Finding]:
        """One for each line of a note. Those that differ only in their figures are one, in the words of the first."""
        found: dict[str, Finding] = {}
        notes = variable(results, "density_note")
        for point, at in points(notes.to_dataset(name="note"), cell_axes(results)) if (notes != "").any() else ():
            for time, note in zip(at["time"].values, at["note"].values, strict=True):
                for line in note.splitlines():
                    finding = Finding("density", f"{line[0].upper()}{line[1:]}.", [])
                    finding = found.setdefault(re.sub("over .* paths, which", "", line), finding)
                    finding.places.append(f"{words(point)} at time {time:g}")
        return list(found.values())


VIEW = _Densities()
