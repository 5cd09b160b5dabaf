"""What each shipped sweep is there to show."""

import numpy as np
import pytest

from support import SWEEPS, assert_holds, assert_within, falls_short, fired, terminal


@pytest.mark.slow
@pytest.mark.parametrize(("name", "farthest"), [("alpha-law", 0.03), ("alpha-law-full", 0.02), ("truncated-law", 0.03)])
def test_the_law_holds_one_half(run_once, name, farthest):
    results = terminal(run_once(SWEEPS / f"{name}.toml"))
    assert_holds(results, "order_law_slope", 0.5, widest=0.03)
    assert (abs(results.rate - results.alpha / 2) < farthest).all()
    assert fired(results) <= {"few-paths", "capped"}


@pytest.mark.slow
@falls_short("the half-widths are 0.017, 0.013 and 0.014")
def test_the_full_law_is_sharp(run_once):
    assert_holds(terminal(run_once(SWEEPS / "alpha-law-full.toml")), "order_law_slope", 0.5, widest=0.012)


@pytest.mark.slow
def test_the_full_law_holds_for_the_rates_too(run_once):
    assert (abs(terminal(run_once(SWEEPS / "alpha-law-full.toml")).law_slope - 0.5) < 0.01).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "where"),
    [
        ("alpha-law", {}),
        ("alpha-law-full", {"metric": "terminal", "model": "iterated"}),
        pytest.param(
            "alpha-law-full",
            {"metric": "terminal", "model": "coupled-linear"},
            marks=falls_short("on a Zen 3's paths, the rate's tolerance is not met within the cap"),
        ),
        ("alpha-law-full", {"metric": "terminal", "model": "gbm", "alpha": slice(0.45, 1)}),
        ("truncated-law", {"metric": "terminal"}),
    ],
    ids=str,
)
def test_no_check_fires_on_the_law(run_once, name, where):
    assert not fired(run_once(SWEEPS / f"{name}.toml").sel(where))


@pytest.mark.slow
def test_gbm_is_flagged_where_no_number_of_paths_would_do(run_once):
    """Its mean square is M(1.64), about exp(1.64^(1/alpha))/alpha: over 10^60 at these alphas."""
    results = terminal(run_once(SWEEPS / "alpha-law-full.toml")).sel(model="gbm", alpha=[0.05, 0.1])
    assert results.diagnostic.sel(check="few-paths").all()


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


@pytest.mark.slow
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
def test_time_drift(run_once):
    results = terminal(run_once(SWEEPS / "time-drift.toml"))
    assert_holds(results, "order_law_slope", [0.5, 0], widest=0.1)
    assert ((results.order_low <= results.rate_theory) & (results.rate_theory <= results.order_high)).all()


@pytest.mark.slow
def test_time_drift_has_narrow_intervals(run_once):
    results = terminal(run_once(SWEEPS / "time-drift.toml"))
    assert_holds(results, "order", results.rate_theory, widest=0.05)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "scheme", "least"),
    [
        ("linear", "euler", 0.2),
        ("superlinear", "tamed-euler", 0.4),
        pytest.param("superlinear", "tamed-euler", 0.2, marks=falls_short("there is no order at 0.2, only a rate")),
    ],
)
def test_delay_law(run_once, model, scheme, least):
    results = terminal(run_once(SWEEPS / "delay-law.toml")).sel(model=model, scheme=scheme, alpha=slice(least, 1))
    assert_holds(results, "order_law_slope", 0.5, widest=0.05)
    assert_holds(results, "order", results.alpha / 2, widest=0.05)
    np.testing.assert_allclose(results.rate_theory, results.alpha / 2)


@pytest.mark.slow
def test_jump_law(run_once):
    results = terminal(run_once(SWEEPS / "jump-law.toml"), moment=[1, 2, 4])
    assert (abs(results.order - results.rate_theory) <= results.order_high - results.order).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "moment", "slope"),
    [
        (0, 1, 1), (0, 2, 0.5), (1, 1, 0.5), (1, 2, 0.5), (1, 4, 0.25),
        pytest.param(0, 4, 0.25, marks=falls_short("the law has ± 0.23, and alpha = 1 has ± 0.35, on very few paths")),
    ],
)  # fmt: skip
def test_jump_law_has_narrow_intervals(run_once, model, moment, slope):
    results = terminal(run_once(SWEEPS / "jump-law.toml"), moment=moment).isel(model=model)
    assert_holds(results, "order_law_slope", slope, widest=0.15)
    assert_holds(results, "order", results.rate_theory, widest=0.12)


@pytest.mark.slow
def test_first_passage(run_once):
    results = run_once(SWEEPS / "first-passage.toml").squeeze()
    record = results.sel(observable="record")
    assert ((record.weak_order_low <= record.alpha) & (record.alpha <= record.weak_order_high)).all()
    # Without the bridge, survival's rate would be α/2.
    assert (results.weak_rate_low.sel(observable="survival") > 0.75 * results.alpha).all()


@pytest.mark.slow
@pytest.mark.parametrize("alpha", [0.5, 0.75, 1])
def test_the_record_has_a_narrow_interval(run_once, alpha):
    results = run_once(SWEEPS / "first-passage.toml").sel(observable="record", alpha=alpha)
    assert_holds(results, "weak_order", alpha, widest=0.1 * alpha)


@pytest.mark.slow
@pytest.mark.parametrize("alpha", [0.5, 0.75, 1])
def test_survival_has_the_weak_order_alpha(run_once, alpha):
    results = run_once(SWEEPS / "first-passage.toml").sel(observable="survival", alpha=alpha)
    assert_holds(results, "weak_order", alpha, widest=0.2)


@pytest.mark.slow
def test_drift_crossover(run):
    results = terminal(run(SWEEPS / "drift-crossover.toml"), moment=2)
    rate, se = results.rate, results.rate_se
    assert_within(rate.sel(drift=0), results.alpha / 2, se.sel(drift=0), sharpness=0.1)
    assert_within(rate.sel(drift=10), 0.5, se.sel(drift=10))
    assert (rate.diff("drift") > -4 * np.sqrt(2) * se).all()
