"""Tables of text, and how they go into CSV and LaTeX. A user's names stay text in both."""

from dataclasses import dataclass
from typing import Any

from .latex_text import escaped


@dataclass(frozen=True)
class TextTable:
    title: str
    header: list[str]
    rows: list[list[str]]


def _inert(label: object) -> object:
    """A spreadsheet would run a cell that starts like a formula."""
    return f"'{label}" if isinstance(label, str) and label.lstrip().startswith(("=", "+", "-", "@")) else label


def csv(frame: Any) -> str:
    for axis in {"model", "scheme", "clock", "observable"}.intersection(frame):
        frame[axis] = frame[axis].map(_inert)
    return str(frame.to_csv(index=False, lineterminator="\n"))


def _row(cells: list[str]) -> str:
    """An empty group keeps the rule or line break before the row from reading its first character as an option."""
    line = " & ".join(map(escaped, cells))
    return ("{}" if line.lstrip().startswith(("[", "(", "*")) else "") + line + r" \\"


def _longtable(table: TextTable, note: str) -> str:
    header, *rows = map(_row, (table.header, *table.rows))
    caption = rf"\caption{{{escaped(f'{table.title} {note}'.strip())}}} \\"
    head = [r"\toprule", header, r"\midrule"]
    lines = [caption, *head, r"\endfirsthead", *head, r"\endhead", *rows, r"\bottomrule"]
    return "\n".join([rf"\begin{{longtable}}{{{'l' * len(table.header)}}}", *lines, r"\end{longtable}"])


def latex(main: list[TextTable], notes: list[str], others: list[TextTable]) -> str:
    tables = [_longtable(table, " ".join(notes)) for table in main] + [_longtable(table, "") for table in others]
    return "\n\n".join([r"% Needs \usepackage{booktabs,longtable}.", r"{\small", *tables, "}\n"])
