"""The dear checks on the subject of tests/test_reference_errors.py."""

import pytest

import test_reference_errors as quick
from test_reference_errors import ROWS, is_quick, name


@pytest.mark.parametrize("row", [row for row in ROWS if not is_quick(row)], ids=name)
def test_errors_and_rates_agree_within_four_combined_standard_errors(row, run):
    if name(row) == "coupled-linear-0.8-20":  # One path in its heavy tail can double a standard error.
        row = row | {"paths": 3 * row["paths"]}
    quick.test_errors_and_rates_agree_within_four_combined_standard_errors(row, run)
