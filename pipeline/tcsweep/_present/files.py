"""The files that go beside the store."""

import xarray as xr

from .export import rates_csv, rates_latex

TABLE_FILES = ("rates.csv", "rates.tex", "report.html")


def report_files(results: xr.Dataset, *, figures: bool = True) -> dict[str, bytes]:
    files = {"rates.csv": rates_csv(results).encode(), "rates.tex": rates_latex(results).encode()}
    if figures:
        from .report import figures_and_page

        files |= figures_and_page(results)
    return files
