"""Values to a stated accuracy."""

import warnings

import numpy as np
import pytest

import tcsweep
from tcsweep import SweepError, SweepWarning
from tcsweep._questions.values.moments import CHANGE, FINE, LARGEST, Moments, RowShape
from verification.closed_forms import mittag_leffler
from verification.value_problems import CASES, PAIR, ou_mean

from support import assert_same_numbers, chunks, compute

METHODS = ("multilevel", "subordination")
QUICK_CASES = [case for case in CASES if case[1] in ("call", "survival", "tempered", "dt drift", "jumps", "digital")]
either_method = pytest.mark.parametrize("method", METHODS)


def assert_near(result, truth, accuracy):
    """The interval is as narrow as was asked, and the truth within it if the noise is given four standard errors."""
    allowed = float(accuracy[:-1]) / 100 * abs(result.value) if isinstance(accuracy, str) else accuracy
    assert (result.value_high - result.value <= allowed).all()
    assert (abs(result.value - truth) <= result.value_bias + 4 * result.value_se + 1e-12).all(), result.value.values


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("case", QUICK_CASES, ids=" ".join)
def test_exact_values(case):
    model, observable, options, truth = CASES[case]
    result = tcsweep.estimate(model, observable, method=case[0], **options)
    assert result.value.dims == ("observable", "time") and result.complete and result.method == case[0]
    assert_near(result, truth, options["accuracy"])


def test_a_first_level_that_no_noise_reaches_is_no_rare_event():
    """x is the integral of B, which one Euler step leaves at 0."""
    model = PAIR | {"drift": ["y", 0], "diffusion": [[0], [1]]}
    result = tcsweep.estimate(model, "max(x, 0)", alpha=1, accuracy=0.01, method="multilevel")
    assert_near(result, (6 * np.pi) ** -0.5, 0.01)


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ({}, {"x": True, "abs(x)^0.9": False, "cos(x)": False, "highest(x)": True, "highest(x) < 1": False}),
        ({"drift": [0, "x"]}, {"y": True, "integral(y)": True}),
        ({"drift": [0, "tanh(x)"]}, {"y": False, "exp(-x^2)": False, "exp(x)": True}),
        ({"drift": ["-x^3", 0]}, {"x": False, "x^2": True, "highest(x)": True}),
        ({"diffusion": [[1, 0], [0, "x"]], "noises": [{"kind": "stable", "index": 1.9}, "brownian"]}, {"y^2": True}),
        ({"reflect": {"x": [0, "inf"]}}, {"x": True, "exp(-x)": False, "lowest(x)": False}),
        ({"reflect": {"x": [-1, 1]}}, {"x^2": False}),
    ],
)
def test_which_observables_a_stable_noise_leaves_without_a_variance(change, expected):
    model = PAIR | {"diffusion": [[1], [0]], "noises": {"kind": "stable", "index": 1.9}} | change
    keys = {"accuracy": 1, "grid": {"alpha": 0.7, "model": "m"}, "models": {"m": model}}
    (cell,) = tcsweep.Sweep(keys | {"observables": {one: one for one in expected}})._plan.layout.cells
    assert cell.without_variance == list(expected.values())


def test_moments_add_up_as_those_of_all_the_paths():
    fine, coarse = np.random.default_rng(0).exponential(size=(2, 3, 900)) + 1e6
    total, whole = Moments(RowShape(3)), Moments.of(fine, coarse)
    for part in (slice(7), slice(7, 600), slice(600, None)):
        total.add(Moments.of(fine[:, part], coarse[:, part]))
    deviations = fine - coarse - (fine - coarse).mean(axis=1, keepdims=True)
    np.testing.assert_allclose(total.fourths[CHANGE], (deviations**4).sum(axis=1), rtol=1e-9)
    np.testing.assert_allclose(total.cubes[FINE], whole.cubes[FINE], rtol=1e-7)
    np.testing.assert_array_equal(whole.largest[1], np.sort(abs(deviations))[:, -LARGEST:])


def test_a_forcing_that_coarse_grids_all_miss_is_found():
    model = {"state": 0, "drift": "sin(256*pi*t)^2", "diffusion": 0}
    assert_near(tcsweep.estimate(model, "x", alpha=1, accuracy=1e-3), 0.5, 1e-3)


@either_method
def test_the_others_go_on_where_one_is_given_up(method):
    with pytest.warns(SweepWarning) as said:
        observables = {"x": "x", "log": "log(x)", "far": "x > 9"}
        result = tcsweep.estimate("ou", observables, alpha=0.7, accuracy=0.01, method=method)
    assert_near(result.sel(observable="x"), mittag_leffler(0.7, -1), 0.01)
    far = result.sel(observable="far")
    assert (
        far.value == 0
        and 2.7 / far.level_paths.where(far.level_mean.notnull(), np.inf).min() < far.value_high < 0.01
        and far.value_note.item() == ""
    )
    assert len(said) == 1


SWEEP = {
    "accuracy": 0.02,
    "times": [0.5, 1],
    "grid": {"alpha": [0.5, 1], "model": ["ou", "cir"], "theta": [1, 2]},
    "observables": {"x": "x", "high": "highest(x) > 1.2"},
}


def test_estimate_can_keep_its_chunks_or_use_a_cluster(client, tmp_path):
    options = {"alpha": [0.5, 0.8], "accuracy": 0.02}
    here = tcsweep.estimate("ou", "x", **options)
    assert here.value.dims == ("alpha", "observable", "time")
    for where in ({"client": client}, {"client": client, "out": tmp_path}):
        assert_same_numbers(tcsweep.estimate("ou", "x", **options, **where), here)
    assert chunks(tmp_path)


def test_keys_for_orders_are_not_dropped_in_silence():
    with pytest.warns(SweepWarning, match=r"\[steps\] is not used"):
        tcsweep.Sweep(SWEEP | {"steps": {"depth": 8}})
    with warnings.catch_warnings(action="ignore"):
        capped = compute(SWEEP | {"accuracy": 1e-4, "paths": 50_000, "grid": {"alpha": 0.5, "model": "ou"}})
    assert (capped.value_high - capped.value > 1e-4).all() and capped.paths <= 50_000


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"accuracy": 0}, "accuracy: must be greater than 0"),
        ({"accuracy": "much%"}, "accuracy: must be a valid number"),
        ({"accuracy": None, "max_seconds": 5}, "max_seconds: needs an accuracy"),
        ({"observables": {}}, r"needs \[observables\]"),
        ({"tolerance": 0.1}, "not both"),
        ({"times": [-1, 1]}, "times: must be greater than or equal to 0"),
        ({"times": [0]}, "with one above 0"),
        ({"times": [1, 2], "horizon": 1}, "between 0 and the horizon"),
        ({"method": "multilevel", "grid": {"alpha": 0.005, "model": "ou"}}, "no room .* at alpha = 0.005"),
        ({"method": "sobol"}, "method"),
        ({"clocks": {"stable": {"delta": 0.01}}}, "sets the lattice's spacing"),
    ],
)
def test_mistakes(change, message):
    with pytest.raises(SweepError, match=message):
        tcsweep.Sweep(SWEEP | change)


@either_method
def test_a_step_in_t_is_not_interpolated_across(method):
    """No grid has these times."""
    model, times = {"state": 100, "drift": 0, "diffusion": "0.01*x"}, [113.9, 114, 365]
    observables = {"net": "x - 2*(t >= 114)", "days": "x + floor(t)"}
    result = tcsweep.estimate(model, observables, alpha=1, times=times, accuracy=0.1, method=method)
    exact = [[100, 98, 98], [213, 214, 465]]
    assert (abs(result.value - exact) <= 4 * result.value_se + result.value_bias + 1e-9).all()
    assert (result.value_high - result.value <= 0.1).all()


@either_method
def test_a_state_and_the_t_beside_it_are_of_one_time(method):
    """A particle is still at t if it has not yet turned."""
    model = {"state": {"x": 0, "v": 1}, "drift": ["v", 0], "diffusion": [[0], ["-2*v"]]}
    model["noises"], times = {"kind": "poisson", "rate": 1}, np.array([1 / 365, 1 / 12, 2 / 3, 1])
    result = tcsweep.estimate(model, "(x > t - 1e-9)*(t > 0.001)", alpha=1, times=times, accuracy=0.01, method=method)
    assert (abs(result.value - np.exp(-times)) <= 0.02).all()


@either_method
def test_a_mean_that_rests_on_the_few_paths_that_are_still_near_their_start(method):
    """They are one in 3,000, and the others' mean is 0."""
    model = {"state": 3000, "drift": "-30*x", "diffusion": 8}
    result = tcsweep.estimate(model, "x", alpha=0.99, accuracy=0.5, method=method, seed=0)
    assert_near(result, 3000 * ou_mean(0.99, rate=30), 0.5)
