"""How a question's results are shown. Its folder has a `view.py` with a `VIEW`, and a `gallery.py` with `exhibits`."""

import json
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from importlib import import_module
from typing import Any

import xarray as xr

from .._planning.expansion import Plan
from .._questions.kinds import question_of
from .export import TextTable
from .findings import Finding


class View(ABC):
    name: str  # of its question, its folder and its template
    stem: str  # of its CSV and LaTeX files

    @property
    def files(self) -> tuple[str, str, str]:
        return f"{self.stem}.csv", f"{self.stem}.tex", "report.html"

    @abstractmethod
    def outline(self, plan: Plan, time_for: Callable[[int], str]) -> list[str]:
        """Lines for `tcsweep plan`, and last its time. `time_for` gives that of so many chunks in each cell."""

    @abstractmethod
    def tables(self, results: xr.Dataset) -> list[TextTable]:
        """For the terminal."""

    @abstractmethod
    def live_tables(self, results: xr.Dataset, done: xr.DataArray, most: int | None) -> list[TextTable]:
        """For `most` series, while each cell has the share `done` of its paths."""

    @abstractmethod
    def page(self, results: xr.Dataset) -> dict[str, Any]:
        """What its template needs beyond the common one."""

    @abstractmethod
    def exports(self, results: xr.Dataset) -> tuple[str, str]:
        """CSV and LaTeX."""

    @abstractmethod
    def legend(self, results: xr.Dataset) -> list[str]: ...

    @abstractmethod
    def findings(self, results: xr.Dataset) -> list[Finding]: ...

    def live_map(self, results: xr.Dataset) -> dict[str, Any] | None:
        return None

    def planned_paths(self, results: xr.Dataset) -> str:
        """What follows the count of paths so far, where their total is known."""
        return ""


def view_for(sweep: Mapping[str, Any]) -> View:
    view: View = import_module(f".{question_of(sweep).name}.view", __package__).VIEW
    return view


def view_of(results: xr.Dataset) -> View:
    return view_for(json.loads(results.attrs["sweep"]))
