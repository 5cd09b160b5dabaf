"""Results and listings on standard output."""

from collections.abc import Iterable

import xarray as xr
from rich import box
from rich.console import Console
from rich.table import Column, Table

from .._present.tables import TextTable, legend, observable_tables, rate_tables


def print_tables(tables: Iterable[TextTable], notes: Iterable[str] = ()) -> None:
    console = Console(markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = 1000  # a log file should not have its numbers folded
    for table in tables:
        columns = [Column(name, overflow="fold") for name in table.header]
        grid = Table(*columns, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 0, 0, 1))
        for row in table.rows:
            grid.add_row(*row)
        console.print(table.title, style="bold")
        console.print(grid, "")
    for note in notes:
        console.print(note, soft_wrap=True)


def print_results(results: xr.Dataset) -> None:
    print_tables([*rate_tables(results), *observable_tables(results)], legend(results))
