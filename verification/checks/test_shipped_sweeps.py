"""What each shipped sweep is there to show. Of alpha-law-full, which takes a quarter of an hour, two cells are run."""

import tomllib

import numpy as np
import pytest

from verification.known_answers import talbot

from support import SWEEPS, assert_holds, assert_within, fired, terminal


@pytest.mark.parametrize("name", ["alpha-law", "truncated-law"])
def test_the_law_holds_one_half(run_once, name):
    results = terminal(run_once(SWEEPS / f"{name}.toml"))
    assert_holds(results, "order_law_slope", 0.5, widest=0.03)
    assert (abs(results.rate - results.alpha / 2) < 0.03).all()
    assert fired(results) <= {"few-paths", "capped"}


@pytest.mark.parametrize(("name", "where"), [("alpha-law", {}), ("truncated-law", {"metric": "terminal"})], ids=str)
def test_no_check_fires_on_the_law(run_once, name, where):
    assert not fired(run_once(SWEEPS / f"{name}.toml").sel(where))


def test_gbm_is_flagged_where_no_number_of_paths_would_do(run):
    """Its mean square is M(1.64), about exp(1.64^(1/alpha))/alpha: over 10^60 at these alphas."""
    keys = tomllib.loads((SWEEPS / "alpha-law-full.toml").read_text(encoding="utf-8"))
    results = terminal(run(keys | {"grid": {"model": "gbm", "alpha": [0.05, 0.1]}}))
    assert results.diagnostic.sel(check="few-paths").all()


def test_general_law(run):
    results = terminal(run(SWEEPS / "general-law.toml"))
    assert_holds(results, "order_law_slope", [0.5, 1, 1.5], widest=0.05)


def test_collapse(run):
    results = terminal(run(SWEEPS / "collapse.toml"))
    ratio = (results.error / results.error_theory).values[results.effective_step.values < 0.05]
    assert len(ratio) > 20 and (abs(ratio - 1) < 0.1).all()


def test_schemes(run):
    rate = terminal(run(SWEEPS / "schemes.toml")).rate
    assert (abs(rate.sel(scheme="euler", clock="stable") - rate.alpha / 2) < 0.04).all()
    assert (abs(rate.sel(scheme="milstein", clock="stable") - rate.alpha) < 0.04).all()
    assert (abs(rate.sel(clock="duality") - 0.5) < 0.04).all()


def test_superlinear(run):
    diverged = run(SWEEPS / "superlinear.toml").diverged
    assert (diverged.sel(scheme="euler", step=0) > 0).all()
    assert not diverged.drop_sel(scheme="euler").any()


def test_stability(run):
    """The exact mean square is E_α(−9 t^α). Backward Euler stays within a factor of it, however long the step."""
    results = run(SWEEPS / "stability.toml").squeeze()
    truth = np.array([talbot(lambda s: s**-0.3 / (s**0.7 + 9), t) for t in results.time.values])
    implicit, explicit = results.sel(scheme="backward-euler"), results.sel(scheme="euler")
    assert_within(results.reference_expectation, truth, results.reference_expectation_se, sharpness=0.1)
    assert ((implicit.expectation > truth) & (implicit.expectation < 3 * truth)).all()
    assert (explicit.expectation.isel(step=[0, 1], time=-1) > 1e6).all()


def test_positivity(run):
    negative = run(SWEEPS / "positivity.toml").expectation.squeeze()
    euler = negative.sel(scheme="euler")
    assert (euler.isel(step=0) > 0.4).all() and (euler.diff("step") <= 0).all()
    assert not negative.sel(scheme="log-euler").any()


def test_the_literal_truncation_of_example_2_solves_another_equation(run):
    results = terminal(run(SWEEPS / "paper-example-2.toml"))
    assert {"truncation", "no-convergence"} <= fired(results.sel(scheme="literal-vs-euler"))
    assert (results.error.sel(scheme="literal-vs-euler") > 1).all()
    assert not {"truncation", "no-convergence"} & fired(results.sel(scheme=["sound", "sound-vs-euler"]))


def test_time_drift(run_once):
    results = terminal(run_once(SWEEPS / "time-drift.toml"))
    assert_holds(results, "order_law_slope", [0.5, 0], widest=0.1)
    assert ((results.order_low <= results.rate_theory) & (results.rate_theory <= results.order_high)).all()


def test_time_drift_has_narrow_intervals(run_once):
    results = terminal(run_once(SWEEPS / "time-drift.toml"))
    assert_holds(results, "order", results.rate_theory, widest=0.05)


@pytest.mark.parametrize(
    ("model", "scheme", "least"),
    [
        ("linear", "euler", 0.2),
        ("superlinear", "tamed-euler", 0.4),
    ],
)
def test_delay_law(run_once, model, scheme, least):
    results = terminal(run_once(SWEEPS / "delay-law.toml")).sel(model=model, scheme=scheme, alpha=slice(least, 1))
    assert_holds(results, "order_law_slope", 0.5, widest=0.05)
    assert_holds(results, "order", results.alpha / 2, widest=0.05)
    np.testing.assert_allclose(results.rate_theory, results.alpha / 2)


def test_jump_law(run_once):
    results = terminal(run_once(SWEEPS / "jump-law.toml"), moment=[1, 2, 4])
    assert (abs(results.order - results.rate_theory) <= results.order_high - results.order).all()


@pytest.mark.parametrize(
    ("model", "moment", "slope"),
    [
        (0, 1, 1), (0, 2, 0.5), (1, 1, 0.5), (1, 2, 0.5), (1, 4, 0.25),
    ],
)  # fmt: skip
def test_jump_law_has_narrow_intervals(run_once, model, moment, slope):
    results = terminal(run_once(SWEEPS / "jump-law.toml"), moment=moment).isel(model=model)
    assert_holds(results, "order_law_slope", slope, widest=0.15)
    assert_holds(results, "order", results.rate_theory, widest=0.12)


def test_first_passage(run_once):
    results = run_once(SWEEPS / "first-passage.toml").squeeze()
    record = results.sel(observable="record")
    assert ((record.weak_order_low <= record.alpha) & (record.alpha <= record.weak_order_high)).all()
    # Without the bridge, survival's rate would be α/2.
    assert (results.weak_rate_low.sel(observable="survival") > 0.75 * results.alpha).all()


@pytest.mark.parametrize("alpha", [0.5, 0.75, 1])
def test_the_record_has_a_narrow_interval(run_once, alpha):
    results = run_once(SWEEPS / "first-passage.toml").sel(observable="record", alpha=alpha)
    assert_holds(results, "weak_order", alpha, widest=0.1 * alpha)


@pytest.mark.parametrize("alpha", [0.5, 0.75, 1])
def test_survival_has_the_weak_order_alpha(run_once, alpha):
    results = run_once(SWEEPS / "first-passage.toml").sel(observable="survival", alpha=alpha)
    assert_holds(results, "weak_order", alpha, widest=0.2)


def test_drift_crossover(run):
    results = terminal(run(SWEEPS / "drift-crossover.toml"), moment=2)
    rate, se = results.rate, results.rate_se
    assert_within(rate.sel(drift=0), results.alpha / 2, se.sel(drift=0), sharpness=0.1)
    assert_within(rate.sel(drift=10), 0.5, se.sel(drift=10))
    assert (rate.diff("drift") > -4 * np.sqrt(2) * se).all()
