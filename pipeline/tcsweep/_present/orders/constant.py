"""The law with its constant as tables: each cell's C, and its measured errors over those that C predicts."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from ..select import UPPER_END, array, arrays, has_variable, series, variable
from ..tables import NOTHING, TextTable, formatted, with_error, with_half_width
from .marks import marked

EXPLANATION = (
    "Euler's error at the final time is about C √h, where h is the clock's effective step and C comes from a limit "
    "equation, with nothing fitted. The ratio of measured to predicted error should tend to 1 as the step falls. "
    "Its standard error, in brackets, counts that of C."
)


def has_a_prediction(results: xr.Dataset) -> bool:
    """Tell whether the results have `terminal` errors, and a prediction of any of them."""
    has_both = has_variable(results, "error_theory") and "terminal" in np.ravel(results["metric"])
    return has_both and bool(variable(results, "error_theory").notnull().any())


def _rows(part: xr.Dataset) -> Iterator[list[str]]:
    """Yield a row for each moment and α of one series at which there is a prediction."""
    dims, terminal = ("moment", "alpha"), part.sel(metric="terminal")
    constants = formatted(with_half_width, *arrays(part, "error_constant", UPPER_END, *dims))
    constant, constant_se = arrays(part, "error_constant", ("", "_se"), *dims)
    (error, error_se), predicted = arrays(terminal, "error", ("", "_se"), *dims), array(part, "error_theory", *dims)
    with np.errstate(all="ignore"):
        ratio = error / predicted
        ratios = formatted(with_error, ratio, ratio * np.hypot(error_se / error, (constant_se / constant)[..., None]))
    fired = array(terminal, "diagnostic", *dims)
    for m, a in np.argwhere(np.isfinite(predicted).all(axis=-1)):
        *coarser, finest = ratios[m, a]
        labels = f"{part['moment'].values[m]:g}", f"{part['alpha'].values[a]:g}"
        yield [*labels, constants[m, a], *coarser, marked(finest, fired[m, a])]


def constant_tables(results: xr.Dataset) -> list[TextTable]:
    """Tabulate C and the ratios of measured to predicted error, for each series that has any."""
    header = ["p", "α", "C", "coarsest", *[""] * (results.sizes["step"] - 2), "finest"]
    return [
        TextTable(f"{place}: the terminal error over the predicted C √h, at each step.", header, list(_rows(part)))
        for place, part in series(results)
        if has_a_prediction(part)
    ]


def missing_predictions(results: xr.Dataset) -> list[str]:
    """Give a sentence for each reason why some cell has no predicted errors."""
    notes = array(results, "error_constant_note").flat if has_variable(results, "error_constant_note") else ()
    return [f"{NOTHING} No predicted error, because {note}." for note in dict.fromkeys(notes) if note]
