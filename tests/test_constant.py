"""The law with its constant: the effective step, C, the errors that they predict, and the crossover."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy.special import gamma

import tcsweep
from limit_moments import moment_of_the_limit, normal_moment
from tcsweep._questions.orders import calibration, constant

from support import assert_same_numbers, assert_within, chunks, compute, sweep, terminal

GBM = {"base": "gbm", "params": {"mu": -0.3, "sigma": 0.6}}
PREDICTED = ["error_constant", "error_constant_se", "error_constant_low", "error_constant_high", "error_theory"]


def case(model, alpha=0.7, clock=None, steps=None, moments=2, of=None, **keys):
    keys = {"levels": [8, 10, 12], "paths": 8000, "chunk": 4000, "steps": {"windows": False} | (steps or {})} | keys
    errors = {"moments": moments} | ({"of": of} if of else {})
    model = {"base": model} if isinstance(model, str) else model
    return sweep(alpha, "m", models={"m": model}, clock="c", clocks={"c": clock or {}}, errors=errors, **keys)


def outcome(*arguments, **keys):
    return compute(case(*arguments, **keys)).sel(metric="terminal").squeeze()


def assert_predicted(results, sharpness=0.15):
    """The finest step's error is the predicted one, within the noise of both."""
    finest = results.isel(step=-1)
    se = np.hypot(finest.error_se, finest.error_theory * finest.error_constant_se / finest.error_constant)
    assert_within(finest.error, finest.error_theory, se, sharpness)


@pytest.mark.parametrize(
    ("alpha", "clock", "exponent", "at_moment_two", "step"),
    [
        (0.2, {}, lambda s: s**0.2, 0.212260, 0.453802),
        (0.7, {}, lambda s: s**0.7, 0.225147, 0.0101153),
        (0.5, {"kind": "tempered", "tempering": 2}, lambda s: (s + 2) ** 0.5 - 2**0.5, 0.297397, 0.0484152),
        (0.6, {"drift": 0.3}, lambda s: s**0.6 + 0.3 * s, 0.206521, 0.00285367),
    ],
    ids=["0.2", "0.7", "tempered", "drifted"],
)
def test_geometric_brownian_motion_has_its_closed_form(alpha, clock, exponent, at_moment_two, step):
    """On the two clocks with the longest tails, V² has a variance of over 1,000 times its squared mean."""
    first, second, fourth = (moment_of_the_limit(p, exponent, -0.3, 0.6) for p in (1, 2, 4))
    assert second**0.5 == pytest.approx(at_moment_two, rel=1e-5)
    results = outcome(GBM, alpha, clock, levels=[8, 10], reference="exact", moments=[1, 2], paths=32_000)
    assert results.effective_step[-1] == pytest.approx(step, rel=1e-5)
    one, two = results.sel(moment=1), results.sel(moment=2)
    assert_within(one.error_constant, first, one.error_constant_se)
    np.testing.assert_allclose(one.error_theory, one.error_constant * one.effective_step**0.5)
    if fourth / second**2 > 1000 and two.error_constant.isnull():
        assert two.error_constant_note == constant.HEAVY_TAILS
    else:
        assert_within(two.error_constant, at_moment_two, two.error_constant_se, sharpness=0.12)
        assert_predicted(two)


@pytest.fixture(scope="module")
def iterated():
    return compute(case("iterated", [0.4, 0.8, 1], levels=[6, 8, 10], moments=[1, 2], paths=16_000))


def test_the_iterated_integral_has_its_closed_form(iterated):
    """V is W(E) / √2, so C is a moment of a normal variable times one of √E."""
    alpha, p = iterated.alpha, iterated.moment
    of_the_clock = gamma(1 + p / 2) / gamma(1 + alpha * p / 2)
    exact = ((normal_moment(p) * of_the_clock) ** (1 / p) / 2**0.5).broadcast_like(iterated.error_constant)
    assert_within(iterated.error_constant, exact, iterated.error_constant_se)
    assert (iterated.error_constant_note == "").all()


def test_the_next_level_takes_its_own_effective_step_off(iterated):
    step = 2 * iterated.dt**iterated.alpha / gamma(2 + iterated.alpha)
    np.testing.assert_allclose(iterated.effective_step / step, 1, rtol=1e-9)
    expected = iterated.error_constant * (step * (1 - 4**-iterated.alpha)) ** 0.5
    np.testing.assert_allclose(iterated.error_theory / expected, 1)
    assert_predicted(iterated.sel(metric="terminal", moment=2), sharpness=0.06)


@pytest.mark.parametrize("alpha", [0.1, 0.3])
def test_a_dt_drift_leaves_no_bias_at_a_small_alpha(alpha):
    model = {"state": 1, "time_drift": "-x", "diffusion": "0.3*x"}
    results = outcome(model, alpha, levels=[7, 9], moments=1, paths=16_000)
    exact = moment_of_the_limit(1, lambda s: s**alpha, 0, 0.3) / np.e
    assert_within(results.error_constant, exact, results.error_constant_se)


@pytest.mark.parametrize("variable", ["t", "E"])
def test_a_forcing_whose_period_divides_the_steps_is_averaged(variable):
    """C² is half the integral of the fourth power of the volatility."""
    model = {"state": 1, "drift": 0, "diffusion": f"0.05*(1 + 0.3*cos(4*pi*{variable}))*x"}
    results = outcome(model, 1, horizon=256, levels=[11, 12], of=["log(x)"])
    exact = (128 * 0.05**4 * (1 + 3 * 0.3**2 + 3 * 0.3**4 / 8)) ** 0.5
    assert_within(results.error_constant, exact, results.error_constant_se, sharpness=0.08)


def test_a_plug_in_clock_has_the_effective_step_of_the_built_in_one_that_it_copies():
    @tcsweep.subordinator(laplace_exponent=lambda s, alpha: float(s) ** alpha, index=lambda alpha: alpha)
    def copied(random, delta, alpha):
        return random.stable(delta)

    results = outcome("iterated", 0.6, {"kind": copied}, levels=[4, 6], paths=2000, chunk=2000)
    np.testing.assert_allclose(results.effective_step, 2 * results.dt**0.6 / gamma(2.6), rtol=1e-5)
    assert_predicted(results)


PLANE = {"state": {"x": "uniform(0, 2)", "y": 1}, "drift": ["-y", "x - y"], "diffusion": [["cos(y)", 0], [0, "sin(x)"]]}


@pytest.mark.parametrize(
    "keys",
    [
        {"model": PLANE},
        {"model": PLANE, "of": ["x*y"], "moments": 1},
        {"model": PLANE, "steps": {"reference_scheme": "milstein"}},
        {"model": PLANE, "scheme": "backward-euler", "reference": 14, "steps": {"reference_scheme": "tamed-euler"}},
        {"model": {"state": 1, "time_drift": "1 - x", "drift": 0, "diffusion": "(1 + t)*sin(x + E)"}, "moments": 1},
        {"model": {"state": 3e7, "drift": "-x/1e4^0.7", "diffusion": "0.8*x/1e4^0.35"}, "horizon": 1e4, "moments": 1},
    ],
    ids=["two noises", "a formula", "a better reference", "a like reference", "time", "units"],
)
def test_the_prediction_holds_beside_other_features(keys):
    assert_predicted(outcome(**keys))


def euler_step(step):
    return step.x + step.drift(step.x) * step.dE + step.diffusion(step.x) @ step.dB


def two_step(step):
    drift = step.drift(step.x)
    step.remember("drift", drift)
    return euler_step(step) + (drift - step.recall("drift", drift)) * step.dE / 2


def randomised(step):
    return (
        euler_step(step)
        + (step.drift(step.x + step.uniform() * step.drift(step.x) * step.dE) - step.drift(step.x)) * step.dE
    )


def half_of_milstein(step):
    g = step.diffusion(step.x)
    return euler_step(step) + tcsweep.ops.derivative(step.diffusion, step.x, g[:, 0]) @ (step.dB**2 - step.dE) / 4


def slowly_tamed(step):
    return euler_step(step) - step.drift(step.x) * step.dE * (1 - 1 / (1 + step.dE**0.5))


def noisier(step):
    return euler_step(step) + step.dE * (step.uniform() - 0.5)


@pytest.mark.parametrize("sigma", [1, 0.003])
@pytest.mark.parametrize(
    ("scheme", "shares"),
    [
        *(
            (name, True)
            for name in ("truncated-euler", "projected-euler", "tamed-euler", "theta", two_step, randomised)
        ),
        *((name, False) for name in ("milstein", "taylor-1.5", "log-euler", half_of_milstein, slowly_tamed, noisier)),
    ],
)
def test_a_scheme_is_known_by_its_step(scheme, shares, sigma):
    model = {"state": 1, "drift": "x - x^3/4", "diffusion": f"{sigma}*x"}
    declared = scheme if isinstance(scheme, str) else tcsweep.scheme()(scheme)
    (pilot,) = tcsweep.Sweep(case(model, scheme=declared))._plan.pilots
    (job,) = pilot.jobs.values()
    assert constant.shares_eulers_leading_term(pilot.problem, job.method.step) == shares


NOISY = {"state": 1, "drift": "-x", "diffusion": "x/2"}
PAIR = {"state": {"x": 1, "y": 2}, "drift": ["0.1*x", "-0.3*y"], "diffusion": [["0.3*x"], ["0.3*y"]]}
RATE_AND_ACCOUNT = {"state": {"r": 0.05, "w": 1e7}, "drift": [0, "r*w"], "diffusion": [["0.1*r"], [0]]}
CUT = {"method": "truncated-euler", "radius": 1.1}


@pytest.mark.parametrize(
    ("keys", "note"),
    [
        ({"model": NOISY, "scheme": "milstein"}, constant.ANOTHER_TERM),
        ({"model": NOISY, "clock": {"steps": "operational"}}, constant.OPERATIONAL),
        ({"model": NOISY | {"noises": {"kind": "poisson", "rate": 2}}}, constant.NOT_BROWNIAN),
        ({"model": NOISY | {"drift": "-past(x, 0.25)"}}, constant.HAS_DELAYS),
        ({"model": NOISY | {"reflect": {"x": {"high": 1.2}}}}, constant.NOT_SMOOTH),
        ({"model": NOISY | {"drift": "-sign(x - 0.9)"}}, constant.NOT_SMOOTH),
        ({"model": NOISY | {"diffusion": "1.5*x"}}, constant.HEAVY_TAILS),
        ({"model": NOISY | {"drift": "-3000*(x - 1)"}, "scheme": "backward-euler"}, constant.GRIDS_DISAGREE),
        ({"model": PAIR, "of": ["x/y"]}, constant.GRIDS_DISAGREE),
        ({"model": NOISY, "scheme": "cut", "schemes": {"cut": CUT}}, constant.TRUNCATED),
        ({"model": NOISY | {"diffusion": "1e-6*x"}, "scheme": "milstein"}, constant.TOO_FAINT),
        ({"model": RATE_AND_ACCOUNT, "scheme": "milstein"}, constant.ANOTHER_TERM),
        ({"model": {"state": {"x": [1] * 17}, "drift": 0, "diffusion": "diag(x + mean(x))"}}, constant.TOO_LARGE),
    ],
    ids=[
        "milstein",
        "operational",
        "jumps",
        "delay",
        "wall",
        "step",
        "tails",
        "stiff",
        "cancel",
        "radius",
        "faint",
        "units",
        "large",
    ],
)
def test_there_is_no_constant_outside_the_law_and_the_note_says_why(keys, note):
    results = outcome(levels=[4, 6], paths=64, chunk=64, **keys)
    assert results.error_constant_note == note and results.effective_step.notnull().all()
    assert all(results[name].isnull().all() for name in PREDICTED)


@pytest.mark.parametrize(
    "keys", [{"model": "ou"}, {"model": "iterated", "of": ["x"]}], ids=["additive", "in one state"]
)
def test_a_constant_of_zero_is_said_and_predicts_nothing(keys):
    results = outcome(levels=[4, 6], paths=64, **keys)
    assert results.error_constant == results.error_constant_high == 0
    assert results.error_constant_note == constant.IS_ZERO and results.error_theory.isnull().all()


def test_a_reference_with_an_unknown_error_leaves_the_constant_but_no_prediction():
    results = outcome(NOISY, steps={"reference_scheme": "log-euler"}, moments=1, paths=64)
    assert results.error_constant > 0 and results.error_theory.isnull().all()
    assert results.error_constant_note == constant.UNKNOWN_REFERENCE


def test_the_order_does_not_depend_on_the_constant(monkeypatch):
    keys = case(NOISY, levels="auto", steps={"depth": 7, "windows": True}, chunk=500, order_tolerance=0.05)
    with_it = compute(keys)
    monkeypatch.setattr(calibration, "with_limit_equations", lambda cell, *_: (cell, {}))
    without_it = compute(keys)
    assert with_it.error_constant.notnull().all() and without_it.error_constant.isnull().all()
    assert_same_numbers(
        *(one.drop_vars([*PREDICTED, "error_constant_note", "crossover_dt"]) for one in (with_it, without_it))
    )


def test_the_crossover_is_where_the_local_slope_has_come_halfway():
    """On levels 8 to 15 and many paths, the slope falls from 0.48 to the order 0.4, and passes 0.44 near 5e-4."""
    model = {"state": 0.5, "drift": "1.5/x - 2 + x - 13*x^4", "diffusion": "x^1.5"}
    results = outcome(
        model, 0.8, scheme="backward-euler", levels=[6, 7, 8, 9, 10], steps={"windows": True}, paths=16_000
    )
    assert 1 / 3 < results.crossover_dt / 5e-4 < 3


def test_without_a_constant_the_crossover_is_read_off_the_local_slopes_or_not_given():
    """Against half the step, Euler's errors in x and y have the mean squares s⁴ dt/4 and about (dt/4e)²."""
    model = {"state": {"x": 1, "y": 1}, "drift": [0, "-y"], "diffusion": [["0.1*x"], [0]]}
    passed, not_reached = (
        compute(case(model, 1, levels=levels, steps={"windows": True})).sel(metric="sup-grid").squeeze()
        for levels in (list(range(3, 13)), [3, 4, 5, 6])
    )
    slopes = passed.local_rate.values[1:]
    at_the_crossover = np.interp(-np.log2(passed.crossover_dt), passed.level[1:] - 0.5, slopes)
    assert 0.65 < at_the_crossover < 0.85
    assert not_reached.rate_low > not_reached.order_high and not_reached.crossover_dt.isnull()


def test_the_figures_show_the_prediction(iterated):
    ax = tcsweep.plot_collapse(iterated, Figure().subplots(), moment=2)
    points = np.concatenate([bars.lines[0].get_xydata() for bars in ax.containers])
    assert len(points) == 9
    np.testing.assert_allclose(points[:, 1], np.sqrt(points[:, 0]), rtol=0.06)

    cell = iterated.sel(alpha=0.8)
    lines = tcsweep.plot_convergence(cell, Figure().subplots()).get_lines()
    (predicted,) = (line for line in lines if line.get_label().startswith("predicted"))
    np.testing.assert_array_equal(predicted.get_ydata(), terminal(cell).error_theory)
    others = tcsweep.plot_convergence(cell, Figure().subplots(), metric="sup-grid").get_lines()
    assert not any(line.get_label().startswith("predicted") for line in others)
    with pytest.raises(tcsweep.SweepError, match="keep the metric terminal"):
        tcsweep.plot_collapse(iterated.sel(metric="sup-grid"))
    with pytest.raises(tcsweep.SweepError, match=r"nothing to draw.*C is 0"):
        tcsweep.plot_collapse(compute(case("ou", levels=[4, 6], paths=64)))


def test_a_run_stores_the_limit_equation_and_reports_the_ratios(run, tmp_path):
    keys, out = case("iterated", levels=[6, 8], paths=1000, chunk=500), tmp_path / "out"
    results = run(keys, out)
    stored, ratio = chunks(out), terminal(results.error / results.error_theory, 2)[-1]
    assert len(stored) == 3
    assert f"{ratio:.3f} (" in (out / "rates.tex").read_text()
    assert_same_numbers(results, run(keys, out))
    assert_same_numbers(results, compute(keys))
    assert chunks(out) == stored
    rows = pd.read_csv(out / "errors.csv")
    np.testing.assert_allclose(rows.error_theory[rows.metric == "terminal"], results.error_theory.squeeze())
    assert rows.error_theory[rows.metric != "terminal"].isna().all()
