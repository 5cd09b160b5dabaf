"""The dear checks on the subject of tests/test_windows.py."""

import pytest

import tcsweep

import test_windows as quick
from support import (
    assert_holds,
    compute,
    fired,
    sweep,
    terminal,
)
from test_windows import LINEAR, QUIET, case, clock

LORENZ = {
    "state": {"x": 1, "y": 1, "z": 20},
    "drift": ["10*(y - x)", "x*(28 - z) - y", "x*y - 8/3*z"],
    "diffusion": [["0.3*x", 0, 0], [0, "0.3*y", 0], [0, 0, "0.3*z"]],
}


@pytest.fixture(scope="module")
def with_a_dt_drift():
    model = {"state": 1, "time_drift": "-x", "drift": "0.2*x", "diffusion": "0.5*x"}
    return terminal(compute(case(model, 0.35, depth=11, paths=2000, chunk=1000)))


def test_lorenz_has_its_order():
    assert_holds(terminal(compute(case(LORENZ, depth=11, paths=4000))), "order", 0.4, widest=0.05)


def test_a_close_reference_is_taken_out_of_random_and_of_systematic_errors():
    keys = {"levels": [10, 12, 14, 16], "paths": 8000, "errors": {"moments": [1]}}
    random = terminal(compute(sweep(0.4, "iterated", reference=22, **keys)))
    systematic = terminal(compute(sweep(0.5, "m", models={"m": LINEAR | {"diffusion": 0}}, reference=19, **keys)))
    assert_holds(random, "order", 0.2, widest=0.05)
    assert_holds(systematic, "order", 0.5, widest=0.05)
    assert systematic.rate_low > 0.55 and systematic.crossover_dt.isnull()


def test_an_error_of_order_one_in_t_does_not_hide_one_of_order_alpha():
    results = terminal(compute(case({"state": 1, "time_drift": "-x", "drift": "-0.05*x", "diffusion": 0.05})))
    assert results.rate_low > 0.98 and results.crossover_dt.isnull()  # Additive noise gives no constant to place it by.
    assert_holds(results, "order", 0.8, widest=0.05)


@pytest.mark.parametrize(
    ("keys", "order", "widest"),
    [
        (clock(kind="mixture") | {"depth": 11, "paths": 16_000}, 0.6, 0.02),
        (clock(kind="mixture") | {"depth": 8}, 0.6, 0.05),
        (clock(drift=0.01) | {"depth": 13}, 1, 0.1),
    ],
    ids=["mixture, deep", "mixture", "small drift"],
)
def test_a_clock_whose_index_rises_slowly(keys, order, widest):
    results = terminal(compute(case({"base": "ou"}, 0.6, **keys)))
    assert results.rate_high < 0.97 * order and "unexpected" not in fired(results)
    assert_holds(results, "order", order, widest)


def test_a_tempered_clock_has_its_order_below_about_its_time_scale():
    model = {"state": 0, "drift": "-0.05*x", "diffusion": 1}
    keys = case(model, 0.5, **clock(kind="tempered", tempering=300)) | {"steps": {"levels": [4, 5, 6, 7, 8]}}
    results = terminal(compute(keys))
    assert results.rate_low > 0.8 and 0.1 < 300 * results.crossover_dt < 10
    assert_holds(results, "order", 0.5, widest=0.1)


def test_a_dt_drift_below_one_half(with_a_dt_drift):
    assert with_a_dt_drift.order_low < 0.175 < with_a_dt_drift.order_high
    assert_holds(with_a_dt_drift, "local_order", 0.175, widest=0.02)


@pytest.mark.parametrize("index", [None, lambda alpha: 1])
def test_a_plug_in_clock_has_its_own_order_whatever_it_declares(index):
    declare = tcsweep.subordinator(laplace_exponent=lambda s, alpha: s**alpha, index=index)
    keys = case(LINEAR, depth=8, **clock(kind=declare(lambda random, delta, alpha: random.stable(delta))))
    assert_holds(terminal(compute(keys)), "order", 0.4, widest=0.12)


def test_an_order_tolerance_needs_no_deeper_ladder_where_windows_meet_it():
    results = terminal(compute(case(QUIET, order_tolerance=0.03, paths=10**6)))
    assert results.level[-1] == round(9 / 0.8) and not results.capped
    assert_holds(results, "order", 0.4, widest=0.03)


@pytest.mark.parametrize(
    "keys",
    [
        {"reference": 15},
        {"scheme": "truncated-euler"},
        {"model": LINEAR | {"time_drift": "0.1*cos(t)"}},
        {"model": LINEAR | {"reflect": {"x": [-5, 5]}}, "observables": {"top": "highest(x - t)"}},
        clock(kind="tempered"),
        clock(sampler="lattice", delta=2e-4) | {"depth": 8},
    ],
    ids=["fixed", "radius", "dt drift", "walls", "tempered", "lattice"],
)
def test_small_noise_beside_other_features(keys):
    quick.test_small_noise_beside_other_features(keys)
