"""Too many observables are refused before any is traced."""

import numpy as np
import pytest

import tcsweep
from tcsweep import SweepError, _limits

from support import quietly, sweep


def untraceable(count):
    def never(x):
        raise AssertionError

    return {f"o{i}": never for i in range(count)}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: tcsweep.estimate("ou", untraceable(20_000), alpha=1, accuracy=1), "20,000 observables are"),
        (lambda: quietly("ou", alpha=1, observables=untraceable(20_000)), "20,000 observables are"),
        (lambda: tcsweep.Sweep(sweep(observables=untraceable(20_000))), "20,000 observables are"),
        (
            lambda: tcsweep.estimate("ou", untraceable(3000), alpha=1, accuracy=1, times=2000),
            "3,000 observables × 2,000 times are beyond the limit of 250,000",
        ),
        (
            lambda: tcsweep.estimate("ou", untraceable(100), alpha=np.linspace(0.5, 1, 11), accuracy=1, times=2000),
            "100 observables × 2,000 times × 11 cells are beyond",
        ),
        (
            lambda: tcsweep.Sweep(sweep(observables=untraceable(1000), paths=10**5, chunk=10**5)),
            "1,000 observables × 100,000 paths in a chunk are beyond",
        ),
        (
            lambda: quietly("ou", alpha=1, observables=untraceable(5000), times=30_000),
            "5,000 observables × 30,00. times are beyond",
        ),
    ],
    ids=range(7),
)
def test_too_many_values(call, message):
    with pytest.raises(SweepError, match=message):
        call()


def test_too_many_extremes_and_integrals():
    observables = {f"o{i}": f"highest(x + {i})" for i in range(_limits.WATCHED + 1)}
    with pytest.raises(SweepError, match="1,001 distinct functionals are beyond"):
        tcsweep.estimate("ou", observables, alpha=1, accuracy=1)


def test_too_long_a_table():
    knots = np.arange(_limits.TABLE + 1)
    with pytest.raises(SweepError, match="100,001 points is beyond"):
        quietly("ou", alpha=1, observables={"o": lambda x: np.interp(x, knots, knots)})


def test_many_observables_each_keep_their_own_value():
    shifts = np.arange(300)
    result = tcsweep.estimate("ou", {f"o{i}": f"x + {i}" for i in shifts}, alpha=0.8, accuracy=0.05, times=3)
    np.testing.assert_allclose(result.value - result.value[0], shifts[:, None] + np.zeros(3), atol=1e-9)
