"""Sweeps of orders with output times, and errors of chosen states and formulas."""

import numpy as np
import pytest
from scipy.special import gamma

import tcsweep
from tcsweep import SweepError, SweepWarning
from tcsweep._kernel.paths import simulate_paths
from verification.known_answers import talbot

from support import assert_holds, assert_within, compute, only_job, terminal

ITERATED = {"state": {"x": 0, "y": 0}, "drift": [0, 0], "diffusion": [[1, 0], [0, "x"]]}
LANGEVIN = {"state": {"x": 1, "v": 0}, "drift": ["v", "-x - v"], "diffusion": [[0], [1]]}
KINDS = {
    "plain": ({"state": {"x": 1}, "drift": "x - x^3", "diffusion": "0.5*x"}, {}),
    "wall": ({"state": {"x": 0.2}, "drift": -1, "diffusion": 1, "reflect": {"x": {"low": 0}}}, {}),
    "absorbed": ({"state": {"x": 0.5}, "drift": "-x", "diffusion": 1, "absorb": {"x": {"low": 0}}}, {}),
    "jumps": ({"state": {"x": 1}, "drift": "-x", "diffusion": "x/2", "noises": {"kind": "poisson", "rate": 2}}, {}),
    "dt drift": ({"state": {"x": 1}, "time_drift": "-x", "diffusion": "x/2"}, {}),
    "tempered": ({"base": "gbm"}, {"kind": "tempered"}),
    "lattice": ({"base": "gbm"}, {"kind": "gamma"}),
    "operational": ({"base": "gbm"}, {"steps": "operational"}),
}


def sweep(model, clock=None, alpha=0.7, **keys):
    grid = {"alpha": alpha, "model": "m", "clock": "c", "scheme": keys.pop("scheme", "euler")}
    return {"grid": grid, "models": {"m": model}, "clocks": {"c": clock or {}}, "seed": 1} | keys


def steps(*levels, **keys):
    return {"levels": list(levels), "windows": False} | keys


@pytest.mark.parametrize("reference", ["next", 9])
@pytest.mark.parametrize("kind", KINDS)
def test_the_last_time_gives_what_a_sweep_without_times_does(kind, reference):
    keys = sweep(*KINDS[kind], paths=300, steps=steps(2, 3, 4, reference=reference))
    keys["observables"] = {"x": "x", "top": "highest(x)", "area": "integral(x)"}
    plain, timed = compute(keys), compute(keys | {"times": [0, 0.25, 1]})
    assert timed.time.values.tolist() == [0, 0.25, 1]
    np.testing.assert_allclose(timed.error, plain.error, rtol=1e-12)
    np.testing.assert_allclose(timed.error_at_time.isel(time=-1), plain.error.sel(metric="terminal"), rtol=1e-12)
    for name in ("expectation", "weak_error", "expectation_se"):
        np.testing.assert_allclose(timed[name].isel(time=-1), plain[name], rtol=1e-9, atol=1e-14)
    assert not timed.error_at_time.isel(time=0).any() and timed.error_at_time.isel(time=1).all()


def test_errors_at_each_time_follow_the_closed_form():
    """At α = 1 the squared error of Euler's iterated integral is t (dt − the reference's dt) / 2."""
    keys = sweep(ITERATED, alpha=1, paths=20_000, times=[1, 2, 4], errors={"moments": 2, "metrics": "sup-mean"})
    results = compute(keys | {"steps": {"dt": [1, 0.5, 0.25], "reference": 2**-6, "windows": False}}).squeeze()
    truth = np.sqrt((results.dt - 2**-6) * results.time / 2)
    assert_within(results.error_at_time, truth, results.error_at_time_se)
    np.testing.assert_array_equal(results.error, results.error_at_time.max("time"))


@pytest.mark.parametrize("alpha", [0.5, 0.9])
def test_the_exact_solutions_mean_square_is_the_mittag_leffler_curve(alpha):
    model = {"base": "gbm", "params": {"mu": -2, "sigma": 0.5}}
    keys = sweep(model, alpha=alpha, paths=60_000, chunk=10_000, times=[0.25, 0.5, 1], observables={"square": "x^2"})
    results = compute(keys | {"steps": {"dt": [2**-5, 2**-6], "reference": "exact", "windows": False}})
    finest = results.isel(step=-1).squeeze()
    truth = [talbot(lambda s: s ** (alpha - 1) / (s**alpha + 3.75), t) for t in finest.time.values]
    assert_within(finest.reference_expectation, truth, finest.reference_expectation_se)


def test_each_steps_own_expectation_is_given_at_each_time():
    """At α = 1 a step multiplies the mean square by a known factor, which is above 1 for Euler's longest."""
    model, schemes = {"base": "gbm", "params": {"mu": -2.2, "sigma": 0.3}}, ["euler", "backward-euler"]
    keys = sweep(model, alpha=1, scheme=schemes, paths=100_000, chunk=20_000, times=[1, 2], observables={"s": "x^2"})
    results = compute(keys | {"steps": {"dt": [1, 0.25], "windows": False}}).squeeze()
    dt, count = results.dt, results.time / results.dt
    factors = (1 - 2.2 * dt) ** 2 + 0.09 * dt, (1 + 0.09 * dt) / (1 + 2.2 * dt) ** 2
    for scheme, factor in zip(schemes, factors, strict=True):
        own = results.sel(scheme=scheme)
        assert_within(own.expectation, factor**count, own.expectation_se)


def test_the_mean_of_the_clock_is_right_at_every_time_and_step():
    results = compute(sweep({"base": "ou"}, paths=20_000, times=5, steps=steps(2, 5), observables={"clock": "E"}))
    later = results.squeeze().isel(time=slice(1, None))
    assert_within(later.expectation, [later.time**0.7 / gamma(1.7)] * 2, later.expectation_se)


def test_the_largest_error_over_time_has_an_order_though_it_lies_early():
    model = {"base": "gbm", "params": {"mu": -3, "sigma": 0.5}}
    keys = sweep(model, paths=12_000, times=[0.125, 0.5, 4], errors={"metrics": "sup-mean", "moments": 1})
    results = compute(keys | {"steps": {"depth": 12}}).squeeze()
    assert (results.error > results.error_at_time.isel(time=-1)).all() and results.rate_theory == 0.35
    assert_holds(results, "order", 0.35, widest=0.06)


def test_a_loss_spoils_only_the_later_times():
    model = {"state": {"x": 1}, "drift": "where(t < 0.5, -x, log(-1 - x^2))", "diffusion": 0.1}
    keys = sweep(model, alpha=1, paths=50, times=[0.5, 1], steps=steps(2, 3), errors={"metrics": "sup-mean"})
    results = compute(keys | {"observables": {"x": "x"}}).squeeze()
    early, late = results.isel(time=0), results.isel(time=1)
    assert np.isfinite(early.error_at_time).all() and np.isfinite(early.expectation).all()
    assert np.isinf(late.error_at_time).all() and np.isnan(late.expectation).all() and np.isinf(results.error).all()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"times": [0.3, 1], "steps": steps(2, 3)}, "0.3 is no multiple of the step 0.25"),
        ({"times": [2], "horizon": 1}, "between 0 and the horizon"),
        ({"errors": {"metrics": "sup-mean"}}, "give times too"),
        ({"times": 1025, "chunk": 4000}, "lower chunk, or use fewer times"),
        ({"times": 1025, "steps": {"levels": list(range(10, 30))}}, "use fewer times, steps or observables"),
        ({"errors": {"of": "z"}}, "errors.of.*z"),
        ({"errors": {"of": []}}, "errors.of"),
        ({"errors": {"of": "x*t"}}, "not t or E"),
        ({"errors": {"of": "highest(x)"}}, "stand only in an observable"),
        ({"errors": {"of": "x > 0"}}, "continuous"),
        ({"errors": {"of": "sigma"}}, "depend on a state"),
    ],
)
def test_bad_times_and_formulas_are_refused(keys, message):
    with pytest.raises(SweepError, match=message):
        tcsweep.Sweep(sweep({"base": "ou"}, **keys))


def test_steps_that_are_coarse_on_purpose_get_no_warning(tmp_path, recwarn):
    model = {"state": {"x": 1}, "drift": "-20*x", "diffusion": 1}
    keys = sweep(model, alpha=1, scheme="backward-euler", steps={"dt": [1, 0.5, 0.25]}, observables={"s": "x^2"})
    results = tcsweep.run(keys | {"times": [1, 4]}, tmp_path / "timed", figures=False, quiet=True)
    assert not [one for one in recwarn if one.category is SweepWarning]
    assert results.unresolved.all() and results.order.isnull().all()
    assert "resolve" not in (tmp_path / "timed/errors.tex").read_text()
    with pytest.warns(SweepWarning) as caught:
        tcsweep.run(keys | {"horizon": 4}, tmp_path / "plain", figures=False, quiet=True)
    assert any(str(one.message).startswith("unresolved") for one in caught)


def test_a_scheme_that_does_not_converge_on_fine_steps_is_reported_with_times_too(tmp_path):
    doubled = tcsweep.scheme()(
        lambda step: step.x + 2 * step.drift(step.x) * step.dE + step.diffusion(step.x) @ step.dB
    )
    keys = sweep({"base": "gbm"}, scheme=doubled, paths=500, times=3, steps=steps(8, 10, 12, reference="exact"))
    with pytest.warns(SweepWarning) as caught:
        tcsweep.run(keys, tmp_path, figures=False, quiet=True)
    assert any(str(one.message).startswith("no-convergence") for one in caught)


def test_the_references_mean_survives_a_scheme_that_blows_up():
    model = {"base": "gbm", "params": {"mu": -5, "sigma": 0.01}}
    keys = sweep(model, alpha=1, paths=100, times=[20, 40], observables={"x": "x"})
    results = compute(keys | {"steps": {"dt": [1, 0.5], "reference": "exact", "windows": False}}).squeeze()
    assert (abs(results.expectation) > 1e6).all()
    assert_within(results.reference_expectation, [np.exp(-5 * results.time)] * 2, results.reference_expectation_se)


def test_distances_of_chosen_states_add_up_to_that_of_all():
    def squares(**errors):
        job = only_job(sweep(LANGEVIN, steps=steps(3, 4), errors=errors))
        return simulate_paths(job, 0, 100).distances ** 2

    whole, x, v, both, doubled = squares(), squares(of="x"), squares(of="v"), squares(of=["v", "x"]), squares(of="2*x")
    np.testing.assert_allclose(x[-1] + v[-1], whole[-1])
    np.testing.assert_allclose(both, whole)
    np.testing.assert_allclose(doubled, 4 * x)
    assert (x <= whole * (1 + 1e-12)).all() and (x < whole).any(axis=(1, 2)).all()


def test_an_array_counts_with_all_its_entries_and_a_function_may_stand_for_a_formula():
    model = {"state": {"x": [1.0, 2.0], "y": 0}, "drift": ["-x", "sum(x)"], "diffusion": ["x/2", 0]}
    keys = sweep(model, paths=100, steps=steps(3, 4))
    whole, entries = (
        compute(keys | {"errors": {"of": "x"}}),
        compute(keys | {"errors": {"of": [lambda x: x[0], "x[1]"]}}),
    )
    np.testing.assert_allclose(whole.error, entries.error)


def test_a_formula_that_leaves_its_domain_on_the_way_spoils_the_suprema():
    model = {"state": {"x": 1}, "drift": "-8*cos(pi*t)", "diffusion": 0.01}
    results = compute(sweep(model, alpha=1, paths=20, steps=steps(5, 6), errors={"of": "sqrt(x + 0.5)"}))
    assert (results.diverged == 20).all() and np.isinf(results.error.drop_sel(metric="terminal")).all()
    assert np.isfinite(results.error.sel(metric="terminal")).all()


def test_a_smooth_state_keeps_its_order_when_it_is_held_over_a_step():
    results = compute(sweep(LANGEVIN, paths=2000, errors={"of": "x", "moments": 1})).squeeze()
    assert (results.rate_theory == 0.7).all()
    assert_holds(results, "order", 0.7, widest=0.1)


def test_a_state_that_stands_alone_has_its_own_order():
    model = {"state": {"x": 1, "y": 1}, "drift": ["-x", "-y"], "diffusion": [["x", 0], [0, 1]]}
    results = terminal(compute(sweep(model, paths=2000, errors={"of": "y", "moments": 1})))
    assert results.rate_theory.isnull()
    assert_holds(results, "order", 0.7, widest=0.05)


def test_a_two_step_scheme_in_a_second_state_shows_its_order_in_the_first():
    @tcsweep.scheme()
    def two_steps(step):
        f = step.drift(step.x)[0]
        return [step.x[0] + (1.5 * f - 0.5 * step.x[1]) * step.dE, f]

    model = {"state": {"x": 0.5, "last": 0.375}, "drift": ["x - x^3", 0], "diffusion": [0, 0]}
    keys = sweep(model, alpha=1, scheme=two_steps, paths=20, errors={"of": "x"})
    assert abs(terminal(compute(keys)).rate - 2) < 0.02


@pytest.mark.parametrize("metric", ["sup-step", "sup-grid"])
def test_a_sweep_need_not_measure_terminal(metric):
    keys = sweep({"base": "gbm"}, paths=1000, observables={"x": "x"})
    alone, every = compute(keys | {"errors": {"metrics": metric}}), compute(keys)
    np.testing.assert_array_equal(alone.order, every.order.sel(metric=[metric]))
    np.testing.assert_array_equal(alone.weak_order_note, every.weak_order_note)
