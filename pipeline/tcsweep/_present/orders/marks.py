"""The letters that follow a number in a table if a check has fired on it."""

import numpy as np
import xarray as xr

from ..._questions.orders.diagnostics import CHECKS
from . import captions
from .select import where_true

MARKS = dict(zip(CHECKS, "DFZNAURPLTCBMXH", strict=True))


def marked(text: str, fired: np.ndarray) -> str:
    """Add the marks of the checks that have fired to a number. `fired` has a flag for each check."""
    return f"{text} {''.join(np.compress(fired, list(MARKS.values())))}".strip()


def marks_explained(fired: xr.DataArray) -> list[str]:
    """Give a caption's sentence on the marks of the checks that have fired anywhere, or no sentence if none has."""
    checks = where_true(fired, "check")
    meanings = (f"{mark} that {captions.meaning_of(check)}" for check, mark in MARKS.items() if check in checks)
    return [f"A letter after a number says: {'; '.join(meanings)}."] if checks else []
