"""The dear checks on the subject of tests/test_orders.py."""

import numpy as np
import pytest
import xarray as xr

from tcsweep._cli.terminal import print_results
from tcsweep._questions.orders.fit import Curve
from tcsweep._questions.orders.limit import Limit, Scale, limit
from tcsweep._questions.orders.order import as_power_of_dt, combined

from support import (
    assert_holds,
    compute,
    sweep,
)
from test_orders import EPS, LOGISTIC, STEPS, auto

WRONG = """
import tcsweep

@tcsweep.scheme(orders={"additive": 1})
def step(step):
    return step.x + step.drift(step.x) * step.dE + step.diffusion(step.x) @ step.dB * (1 + step.dE**0.3)
"""


@pytest.mark.parametrize("reference", [None, 2.0**-28])
@pytest.mark.parametrize("metric", ["terminal", "sup-grid", "sup-step"])
def test_the_order_is_continuous_in_the_errors(metric, reference):
    """From noise alone to drift alone, beside windows. A jump would not shrink with the stride."""
    scale, windows = Scale(STEPS, EPS, 0.5, "fixed" if reference else "next", reference), Limit(0.25, 0.006, 0.004)

    def ends(weight):
        errors = np.sqrt(EPS + weight * EPS**2)
        found = limit(Curve(STEPS, errors, np.diag((0.005 * errors) ** 2), 10**5), scale, metric)
        return combined([as_power_of_dt(found, scale), windows], 0.5)[2:]

    path = np.array([ends(weight) for weight in np.geomspace(0.1, 1e6, 801)])
    coarse, fine = (abs(np.diff(path[::stride], axis=0)).max() for stride in (4, 1))
    assert fine < 0.4 * coarse and fine < 0.002


def test_the_standard_error_is_the_spread_over_seeds():
    runs = [compute(auto(0.6, "ou", 7, seed=seed, paths=500)).squeeze() for seed in range(60)]
    orders = xr.concat([one[["order", "order_se"]] for one in runs], "seed")
    np.testing.assert_allclose(orders.order.std("seed")[1:], orders.order_se.mean("seed")[1:], rtol=4 / np.sqrt(120))


@pytest.mark.parametrize(
    ("keys", "truth"),
    [
        ({"levels": [8, 9, 10, 11, 12], "reference": 16}, 0.4),
        ({"levels": [8, 9, 10, 11, 12], "reference": "exact"}, 0.4),
        ({"levels": [8, 9, 10, 11, 12], "reference": 16, "steps": {"reference_scheme": "milstein"}}, 0.4),
        ({"levels": None, "steps": {"dt": [0.04, 0.02, 0.005, 0.001], "reference": 1e-4}, "horizon": 2}, 0.4),
        ({"levels": [7, 8, 9, 10, 11], "clock": "tempered"}, 0.4),
        ({"levels": [6, 7, 8, 9, 10], "clock": "c", "clocks": {"c": {"steps": "operational"}}}, 0.5),
    ],
    ids=["fixed", "exact", "another scheme", "uneven", "tempered", "operational"],
)
def test_other_references_and_clocks(keys, truth):
    results = compute(sweep(0.8, "iterated", paths=16_000, errors={"moments": [0.25, 2]}, **keys))
    assert_holds(results, "order", truth, widest=0.15)


def test_a_plug_in_that_is_wrong_on_purpose_gets_its_own_order(tmp_path, capsys):
    """Its noise is too large by dE^0.3, so its order is 0.3 alpha, whatever it declares."""
    (tmp_path / "wrong.py").write_text(WRONG)
    results = compute(auto(0.6, "ou", scheme=f"{tmp_path}/wrong.py:step", paths=8000))
    assert_holds(results, "order", 0.18, widest=0.04)
    print_results(results)
    assert "which differs from theory's 0.6" in " ".join(capsys.readouterr().out.split())


def test_a_tight_order_tolerance_is_met():
    keys = auto([0.5, 1], ["iterated", "logistic"], 8, models=LOGISTIC, order_tolerance=0.03, paths=10**5, chunk=1000)
    results = compute(keys).sel(metric="terminal").squeeze()
    assert results.complete.all() and not results.capped.any()
    assert_holds(results, "order", results.alpha / 2, widest=0.03)
    # Windows can spare the harder model a deeper ladder, but not all further work.
    work = results.paths * results.events
    assert (work.sel(model="logistic") > work.sel(model="iterated")).all()
