"""What each shipped sweep is there to show."""

import numpy as np
import pytest

from support import SWEEPS, assert_holds, assert_within, fired, terminal


@pytest.mark.slow
@pytest.mark.parametrize(("name", "widest"), [("alpha-law", 0.03), ("alpha-law-full", 0.012), ("truncated-law", 0.03)])
def test_the_law_holds_one_half(run, name, widest):
    results = terminal(run(SWEEPS / f"{name}.toml"))
    assert_holds(results, "order_law_slope", 0.5, widest)
    assert (abs(results.rate - results.alpha / 2) < 0.03).all()
    assert fired(results) <= {"few-paths", "capped"}


@pytest.mark.slow
def test_general_law(run):
    results = terminal(run(SWEEPS / "general-law.toml"))
    assert_holds(results, "order_law_slope", [0.5, 1, 1.5], widest=0.05)


@pytest.mark.slow
def test_schemes(run):
    rate = terminal(run(SWEEPS / "schemes.toml")).rate
    assert (abs(rate.sel(scheme="euler", clock="stable") - rate.alpha / 2) < 0.04).all()
    assert (abs(rate.sel(scheme="milstein", clock="stable") - rate.alpha) < 0.04).all()
    assert (abs(rate.sel(clock="duality") - 0.5) < 0.04).all()


def test_superlinear(run):
    diverged = run(SWEEPS / "superlinear.toml").diverged
    assert (diverged.sel(scheme="euler", step=0) > 0).all()
    assert not diverged.drop_sel(scheme="euler").any()


@pytest.mark.slow
def test_the_literal_truncation_of_example_2_solves_another_equation(run):
    results = terminal(run(SWEEPS / "paper-example-2.toml"))
    assert {"truncation", "no-convergence"} <= fired(results.sel(scheme="literal-vs-euler"))
    assert (results.error.sel(scheme="literal-vs-euler") > 1).all()
    assert not {"truncation", "no-convergence"} & fired(results.sel(scheme=["sound", "sound-vs-euler"]))


@pytest.mark.slow
def test_time_drift(run):
    results = terminal(run(SWEEPS / "time-drift.toml"))
    assert_holds(results, "order_law_slope", [0.5, 0], widest=0.1)
    assert_holds(results, "order", results.rate_theory, widest=0.06)


@pytest.mark.slow
def test_jump_law(run):
    results = terminal(run(SWEEPS / "jump-law.toml"), moment=[1, 2, 4])
    assert_holds(results, "order_law_slope", [[1, 0.5, 0.25], [0.5, 0.5, 0.25]], widest=0.15)
    assert_holds(results, "order", results.rate_theory, widest=0.12)


@pytest.mark.slow
def test_first_passage(run):
    results = run(SWEEPS / "first-passage.toml").squeeze()
    assert_holds(results.sel(observable="record"), "weak_order", results.alpha, widest=0.15 * results.alpha)
    # Survival's differences are too noisy to extrapolate. Without the bridge its rate would be α/2.
    assert (results.weak_rate_low.sel(observable="survival") > 0.75 * results.alpha).all()


@pytest.mark.slow
def test_drift_crossover(run):
    results = terminal(run(SWEEPS / "drift-crossover.toml"), moment=2)
    rate, se = results.rate, results.rate_se
    assert_within(rate.sel(drift=0), results.alpha / 2, se.sel(drift=0), sharpness=0.1)
    assert_within(rate.sel(drift=10), 0.5, se.sel(drift=10))
    assert (rate.diff("drift") > -4 * np.sqrt(2) * se).all()
