"""The tables as CSV and as LaTeX. A user's names stay text in both."""

import re
from typing import Any

import numpy as np
import xarray as xr

from .._names import spelled
from .select import variable
from .tables import TextTable, legend, observable_tables, order_tables, rate_tables
from .value_tables import level_tables, value_legend, value_tables

_COLUMNS = (
    "order", "order_low", "order_high", "rate", "rate_se", "rate_low", "rate_high", "rate_theory", "paths", "complete",
    "theorem_covers",
)  # fmt: skip
_VALUE_COLUMNS = ("value", "value_low", "value_high", "value_se", "value_bias", "paths", "complete", "value_note")
_LATEX = {
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "<": r"\textless{}",
    ">": r"\textgreater{}", "|": r"\textbar{}", "±": r"\,$\pm$\,", "–": "--", "·": r"$\cdot$", "[": "{[}", "*": "{*}",
    "→": r"$\to$",
    **{character: f"\\{character}" for character in "&%$#_{}"},
    **{letter: f"$\\{spelled(letter)}$" for letter in "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ"},
}  # fmt: skip


def _inert(label: object) -> object:
    """A spreadsheet would run a cell that starts like a formula."""
    return f"'{label}" if isinstance(label, str) and label.lstrip().startswith(("=", "+", "-", "@")) else label


def rates_csv(results: xr.Dataset) -> str:
    dims = [str(dim) for dim in results["rate"].dims]
    frame = results[[variable(results, name).name for name in _COLUMNS]].to_dataframe(dim_order=dims).reset_index()
    checks = results["check"].values
    frame["diagnostics"] = [
        " ".join(checks[fired]) for fired in np.reshape(results["diagnostic"].values, (-1, len(checks)))
    ]
    notes = variable(results, "order_note")
    frame[notes.name] = notes.values.ravel()
    return _csv(frame)


def values_csv(results: xr.Dataset) -> str:
    names = [variable(results, name).name for name in _VALUE_COLUMNS]
    return _csv(results[names].to_dataframe(dim_order=list(variable(results, "value").dims)).reset_index())


def _csv(frame: Any) -> str:
    for axis in {"model", "scheme", "clock", "observable"}.intersection(frame):
        frame[axis] = frame[axis].map(_inert)
    return str(frame.to_csv(index=False, lineterminator="\n"))


def _escaped(text: str) -> str:
    return re.sub(r"^-(?=\d)", "$-$", "".join(_LATEX.get(character, character) for character in text))


def _longtable(table: TextTable, note: str) -> str:
    header, *rows = (" & ".join(map(_escaped, row)) + r" \\" for row in (table.header, *table.rows))
    caption = rf"\caption{{{_escaped(f'{table.title} {note}'.strip())}}} \\"
    head = [r"\toprule", header, r"\midrule"]
    lines = [caption, *head, r"\endfirsthead", *head, r"\endhead", *rows, r"\bottomrule"]
    return "\n".join([rf"\begin{{longtable}}{{{'l' * len(table.header)}}}", *lines, r"\end{longtable}"])


def _latex(main: list[TextTable], notes: list[str], others: list[TextTable]) -> str:
    tables = [_longtable(table, " ".join(notes)) for table in main] + [_longtable(table, "") for table in others]
    return "\n\n".join([r"% Needs \usepackage{booktabs,longtable}.", r"{\small", *tables, "}\n"])


def rates_latex(results: xr.Dataset) -> str:
    return _latex(order_tables(results), legend(results), [*rate_tables(results), *observable_tables(results)])


def values_latex(results: xr.Dataset) -> str:
    return _latex(value_tables(results), value_legend(results), level_tables(results))
