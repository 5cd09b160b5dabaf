"""Windows: the order that the ladder cannot reach, and where it takes over."""

import numpy as np
import pytest

import tcsweep
from tcsweep._questions.orders.fit import Curve
from tcsweep._questions.orders.objections import NEEDS_WINDOWS
from tcsweep._questions.orders.sums import error_series, sums_of
from tcsweep._run.calibrator import calibrated_here

from support import (
    assert_holds,
    assert_within,
    compute,
    fired,
    sweep,
    terminal,
)

QUIET = {"state": 1.0, "drift": "-2*x + sin(x)", "diffusion": "0.1*x"}
LINEAR = {"state": 1.0, "drift": "-x", "diffusion": "0.05*x"}


def case(model, alpha=0.8, depth=9, **keys):
    keys = {"paths": 8000, "chunk": 2000, "errors": {"moments": [1]}} | keys
    keys["steps"] = {"depth": depth} | keys.get("steps", {})
    return sweep(alpha, "m", levels="auto", models={"m": model}, **keys)


def clock(**table):
    return {"clock": "c", "clocks": {"c": table}}


@pytest.fixture(scope="module")
def quiet():
    return compute(case(QUIET, depth=11, paths=4000))


def test_small_noise_has_its_order_in_every_metric(quiet):
    assert terminal(quiet).rate_low > 0.9 * 0.8 and "unexpected" not in fired(quiet)
    for name in ("order", "local_order"):
        assert_holds(quiet, name, 0.4, widest=0.05)


@pytest.mark.parametrize("sigma", [0.015, 0.04, 0.08])
def test_the_crossover_is_where_the_two_errors_are_equal(sigma):
    """Against half the step, Euler's errors in x and y have the mean squares s⁴ dt/4 and (dt/4e)²."""
    model = {"state": {"x": 1, "y": 1}, "drift": [0, "-y"], "diffusion": [[f"{sigma}*x"], [0]]}
    found = terminal(compute(case(model, 1, errors={"moments": [2]})), moment=2).crossover_dt
    assert 1 / 3 < found / (4 * np.e**2 * sigma**4) < 3


def test_there_is_no_crossover_where_the_ladder_shows_the_order_or_only_its_reference_lifts_it():
    plain = compute(sweep(0.8, "iterated", levels="auto", paths=2000))
    lifted = compute(sweep(1, "ou", levels=[6, 7, 8, 9], reference=11, paths=8000))
    assert terminal(lifted).rate_low > terminal(lifted).order_high
    assert plain.crossover_dt.isnull().all() and terminal(lifted).crossover_dt.isnull()


def test_windows_start_where_the_paths_are():
    """In a window from x, the error's mean square is x² s⁴ dt duration/4. x² grows as exp((2 + s²) t)."""
    model = {"state": "uniform(1, 3)", "drift": "x", "diffusion": "0.2*x"}
    plan = calibrated_here(tcsweep.Sweep(case(model, 1, errors={"moments": [2]}))._plan)
    job = plan.jobs[plan.layout.cells[0].windows.identity]
    # Those of one path share its start, so the error of their mean comes from whole paths.
    spans = [range(first, first + 800) for first in range(0, 32_000, 800)]
    means = np.array([Curve.of(sums_of(job, span), error_series("terminal", 2), []).mean for span in spans])
    squares = 13 / 3 * np.exp(2.04 * (np.arange(16) + 0.5) / 16).mean()
    expected = squares * 0.2**4 * np.array(job.ladder.steps) * job.ladder.horizon / 4
    assert_within(means.mean(axis=0), expected, means.std(axis=0, ddof=1) / np.sqrt(len(spans)), sharpness=0.1)


@pytest.mark.parametrize("noise", ["0.05*sin(x - 1)", "0.05*x*(t > 0.5)", "0.1*x*max(E - 0.5, 0)"])
def test_a_noise_that_begins_later_is_found(noise):
    results = terminal(compute(case(LINEAR | {"diffusion": noise})))
    assert results.rate_low > 0.7
    assert_holds(results, "order", 0.4, widest=0.1)


@pytest.mark.parametrize(
    "keys",
    [
        {"model": LINEAR | {"solution": "x*exp(-(1 + 0.05^2/2)*E + 0.05*B1)"}, "reference": "exact"},
        {"scheme": "milstein", "steps": {"reference_scheme": "euler"}},
        {"model": {"state": 3e7, "drift": "-x/1e4^0.8", "diffusion": "0.05*x/1e4^0.4"}, "horizon": 1e4},
    ],
    ids=["exact", "another scheme", "units"],
)
def test_small_noise_beside_other_features(keys):
    results = terminal(compute(case(**{"model": LINEAR} | keys)))
    assert results.rate_low > 0.7
    has_a_constant = keys.get("scheme") != "milstein" and "reflect" not in keys.get("model", {})
    assert results.crossover_dt < results.dt[0] if has_a_constant else results.crossover_dt.isnull()
    assert_holds(results, "order", 0.4, widest=0.1)


def test_small_noise_on_operational_steps():
    """The path is held at the horizon, which costs the root of a step even where the noise is additive."""
    results = terminal(compute(case(LINEAR | {"diffusion": 0.003}, 0.5, **clock(steps="operational"))))
    assert results.rate_low > 0.9
    assert_holds(results, "order", 0.5, widest=0.1)
    results = compute(case(LINEAR | {"diffusion": "0.03*x"}, 0.7, **clock(steps="operational")))
    assert_holds(results, "order", 0.5, widest=0.1)


@pytest.mark.parametrize(
    ("model", "order"),
    [
        ({"state": 0, "drift": "0.7*sign(x - 0.2) - x", "diffusion": 0.6}, 0.75),
        ({"state": 0.3, "drift": "-x", "diffusion": 1, "reflect": {"x": [0, np.inf]}}, 0.5),
    ],
    ids=["kink", "wall"],
)
def test_a_step_or_a_wall_that_most_paths_meet_sets_the_order(model, order):
    results = terminal(compute(case(model, depth=10, paths=24_000)))
    assert_holds(results, "order", 0.8 * order, widest=0.1)


def _euler(**orders):
    return tcsweep.scheme(orders=orders)(lambda s: s.x + s.drift(s.x) * s.dE + s.diffusion(s.x) @ s.dB)


def test_a_plug_in_whose_rate_bears_out_its_claim_is_found_out():
    boastful, honest = (compute(case(LINEAR, scheme=_euler(commutative=order))) for order in (1, 0.5))
    assert abs(terminal(boastful).rate - terminal(boastful).rate_theory) < 0.05
    assert "unexpected" in fired(terminal(boastful)) and "unexpected" not in fired(honest)
    np.testing.assert_array_equal(boastful.order, honest.order)


def test_a_plug_in_clock_whose_exponent_overflows_on_fine_steps_still_has_its_ladder():
    declare = tcsweep.subordinator(laplace_exponent=lambda s, alpha: s**alpha if s < 1e9 else np.inf)
    keys = case({"base": "ou"}, depth=7, paths=2000, **clock(kind=declare(lambda random, d, alpha: random.stable(d))))
    with pytest.warns(tcsweep.SweepWarning, match="could not be checked"):
        results = terminal(compute(keys))
    assert abs(results.rate - 0.8) < 0.1 and results.order_note == NEEDS_WINDOWS


@pytest.mark.parametrize("keys", [{"steps": {"windows": False}}, {"clock": "gamma"}, {"alpha": 0.015, "depth": 6}])
def test_where_there_are_no_windows(keys):
    results = compute(case(**{"model": LINEAR, "paths": 100} | keys))
    assert not results.windows.any() and results.local_order.isnull().all() and results.rate.notnull().all()


def test_options_that_fail_on_the_windows_steps_leave_the_ladder():
    table = {"method": "projected-euler", "radius": "50 + log2(dt^2)"}
    with pytest.warns(tcsweep.SweepWarning, match="could not be checked.*radius"):
        results = compute(case(LINEAR, paths=100, scheme="s", schemes={"s": table}))
    assert not results.windows.any() and results.rate.notnull().all()
