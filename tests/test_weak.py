"""Expectations: weak orders, the bias, and the checks on both."""

import numpy as np
import pytest

import tcsweep
from tcsweep._questions.orders.diagnostics import WEAK_ADVICE
from tcsweep._questions.orders.sums import Shape, Sums
from tcsweep._questions.orders.tails import Scatter
from verification.closed_forms import laplace_exponent, mittag_leffler, relaxation

from support import assert_holds, assert_within, compute, fired, sweep

DECAY = {"decay": {"state": 1.0, "drift": "-x", "diffusion": "0", "solution": "x*exp(-E)"}}


def case(alpha, model, formula="x", **keys):
    keys = {"paths": 4000, "levels": "auto", "errors": {"metrics": ["terminal"], "moments": [1]}} | keys
    return sweep(alpha, model, observables={"it": formula}, models=DECAY, **keys)


def weak_checks(keys):
    return fired(compute(keys), "weak_diagnostic")


@pytest.fixture(scope="module")
def close_levels():
    return compute(case(0.2, "ou", levels=[10, 11, 12, 13], paths=200_000, chunk=20_000)).squeeze()


def test_next_does_not_hide_the_bias(close_levels):
    results = close_levels
    true_bias = results.expectation[-1] - mittag_leffler(0.2, -1)
    assert true_bias < 6 * results.weak_error[-1] < 0
    assert results.expectation_bias.item() == pytest.approx(true_bias.item(), rel=0.15)
    assert "biased" in fired(results, "weak_diagnostic")


def test_close_levels_give_the_weak_order(close_levels):
    assert close_levels.weak_order_low <= 0.2 <= close_levels.weak_order_high


@pytest.mark.parametrize(
    "steps", [{"reference": "next"}, {"reference": 10}, {"reference": "exact"}, {"reference_scheme": "backward-euler"}]
)
def test_the_bias_and_the_weak_order_with_each_reference(steps):
    """At alpha = 1 with no noise, Euler's expectation is (1 - dt)^(1/dt)."""
    results = compute(case(1, "decay", levels=[5, 6, 7, 8], steps=steps, paths=10)).squeeze()
    assert results.expectation_bias.item() == pytest.approx((1 - 2.0**-8) ** 2**8 - np.exp(-1), rel=0.005)
    assert_holds(results, "weak_order", 1, widest=0.2)


def test_the_bias_of_a_second_order_scheme_from_two_steps():
    results = compute(case(1, "decay", levels=[4, 5], scheme="theta", paths=10))
    assert results.expectation_bias.item() == pytest.approx((63 / 65) ** 32 - np.exp(-1), rel=0.005)


@pytest.mark.parametrize("alpha", [0.2, 0.7])
def test_weak_order_of_ou_is_alpha_and_the_bias_corrects_its_mean(alpha):
    results = compute(case(alpha, "ou", steps={"depth": 8}, paths=40_000)).squeeze()
    assert_holds(results, "weak_order", alpha, widest=0.1 * alpha)
    assert_within(
        results.expectation[-1] - results.expectation_bias, mittag_leffler(alpha, -1), results.expectation_se[-1]
    )


def forced(force):
    return case(0.8, "m") | {"models": {"m": {"state": 1, "drift": f"{force} - 0.1*x", "diffusion": "0.03*x"}}}


LOUD_AND_QUIET = {
    "hidden": (forced("cos(t)"), forced("1")),  # the error of order 1 in t hides that of order alpha
    "diverged": (case(0.7, "ou", "log(x)"), case(0.7, "ou", "log(1 + x^2)")),
    "not-asymptotic": (case(1, "decay", levels=[0, 1, 2, 3]), case(1, "decay", levels=[5, 6, 7, 8])),
    "reference-close": tuple(case(1, "decay", levels=[5, 6, 7], reference=level) for level in (9, 14)),
    "few-paths": (case(0.3, "gbm", "x^2"), case(0.3, "gbm", "min(x, 5)^2")),
    "biased": (case(0.5, "ou", levels=[2, 4, 6]), case(0.5, "ou")),
    "lattice-coarse": tuple(
        case(0.7, "ou", clock="c", clocks={"c": {"sampler": "lattice", "delta": delta}}, levels=[0, 1, 2], paths=20_000)
        for delta in (0.02, 0.002)
    ),
    "unresolved": tuple(case(1, "ou", grid={"theta": theta}, levels=[6, 7, 8], paths=50) for theta in (300, 3)),
}


@pytest.mark.parametrize("check", WEAK_ADVICE)
def test_each_check_fires_and_stays_quiet(check):
    loud, quiet = LOUD_AND_QUIET[check]
    assert check in weak_checks(loud)
    assert check not in weak_checks(quiet)


@pytest.mark.parametrize("check", ["hidden", "unresolved"])
def test_there_is_no_weak_order_beside_these_checks(check):
    results = compute(LOUD_AND_QUIET[check][0])
    assert results.weak_order.isnull().all() and (results.weak_order_note != "").all()


def test_heavy_tails_are_flagged_in_one_chunk_too_and_so_is_an_event_never_seen():
    assert "few-paths" in weak_checks(case(0.3, "gbm", "x^2", chunk=4000))
    assert "few-paths" in weak_checks(case(0.7, "ou", "x > 5"))
    assert not weak_checks(case(0.7, "ou", "x - 0.4", chunk=4000))  # a mean near zero is no heavy tail


def test_the_warning_names_the_observable(client, tmp_path):
    with pytest.warns(tcsweep.SweepWarning, match=r"(?s)leaves its domain.*observable it"):
        tcsweep.run(case(0.7, "ou", "log(x)", paths=500), tmp_path, client=client, figures=False, quiet=True)


@pytest.mark.parametrize("spread", [0.17, 0.23])
def test_the_scatter_is_the_standard_error_of_the_chunks_variances(spread):
    scatter, deviations = Scatter(), np.array([-1.5, -0.5, 0.5, 1.5])
    for variance in 1 + deviations * spread / (deviations.std(ddof=1) / 2):
        chunk = Sums(Shape(1, (), 0))
        chunk.row[0], chunk.comoments[:] = 101, 100 * variance
        scatter.add(chunk)
    assert scatter.is_unsteady(0) == (spread > 0.2)


def test_the_bias_goes_by_how_the_rise_falls_on_the_ladder():
    """On the gamma clock it hardly falls. With the weak rate for the power, the bias would be half of this."""
    keys = sweep(0.67, "decay", models=DECAY, clock="gamma", levels=[12, 13, 14], paths=20_000, observables={"x": "x"})
    results = compute(keys).isel(step=-1).squeeze()
    bias = results.expectation - relaxation(laplace_exponent(0.67, "gamma"), 1, 1)
    assert_within(results.expectation_bias, bias, np.hypot(results.expectation_se, results.expectation_bias_se), 0.5)


def test_a_bias_that_is_less_certain_than_the_expectation_is_flagged():
    """It gives 0.04 for 0.004, and noise hides every weak error."""
    model = {"state": -1, "drift": "0.125*4142*x*exp(-370*x^2)", "diffusion": 0.5}
    keys = sweep(0.67, "m", models={"m": model}, clock="gamma", levels=[13, 14, 15], paths=1000)
    assert "biased" in fired(compute(keys | {"observables": {"o": "x > 0"}}), "weak_diagnostic")
