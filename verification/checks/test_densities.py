"""The dear checks on the subject of tests/test_densities.py."""

import numpy as np
import pytest

import tcsweep
from verification.density_problems import FREE, METHODS, assert_holds, beyond

pytestmark = pytest.mark.filterwarnings("error::tcsweep.SweepWarning", "error::RuntimeWarning")


def test_a_time_between_grid_points():
    result = tcsweep.density(FREE, "x", alpha=0.7, accuracy=0.01, bins=[0, 0.1, 1], times=[0.37, 1], method=METHODS[1])
    tail = np.array([beyond(x, 0.7, 0.37) for x in (0, 0.1, 1)])
    assert_holds(result.sel(time=0.37), "density", -np.diff(tail) / [0.1, 0.9], 0.01)


def test_a_narrow_bin_does_not_borrow_the_gain_of_a_wide_one():
    """Had it done so, about a quarter of these intervals would miss."""
    options = {"alpha": 0.7, "accuracy": 0.01, "bins": [-0.01, 0.01, 0.99, 1.01]}
    lasts = [tcsweep.density(FREE, "x", seed=seed, **options).isel(bin=-1) for seed in range(60)]
    assert sum(not (last.density_low <= 0.206418 <= last.density_high) for last in lasts) <= 7
