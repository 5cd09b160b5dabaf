"""The files that go beside the store."""

import xarray as xr

from .export import rates_csv, rates_latex, values_csv, values_latex
from .select import are_estimates

TABLE_FILES = ("rates.csv", "rates.tex", "report.html")
VALUE_FILES = ("values.csv", "values.tex", "report.html")


def report_files(results: xr.Dataset, *, figures: bool = True) -> dict[str, bytes]:
    names, writers = (
        (VALUE_FILES, (values_csv, values_latex)) if are_estimates(results) else (TABLE_FILES, (rates_csv, rates_latex))
    )
    files = {name: write(results).encode() for name, write in zip(names, writers, strict=False)}
    if figures:
        from .report import figures_and_page

        files |= figures_and_page(results)
    return files
