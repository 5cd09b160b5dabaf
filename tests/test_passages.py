"""`first`, `at` a passage, and absorbing walls."""

import math

import numpy as np
import pytest
from scipy import stats

import tcsweep
from tcsweep import SweepError, SweepWarning
from tcsweep._kernel.paths import simulate_paths
from verification.known_answers import talbot

from support import (
    assert_estimated,
    assert_mean,
    only_job,
    quietly,
    sweep,
)

pytestmark = pytest.mark.filterwarnings("error::tcsweep.SweepWarning")

FREE = {"state": {"x": 0.0}, "drift": 0, "diffusion": 1}
BOXED = FREE | {"absorb": {"x": [-1, 1]}}
PAID = "exp(-at(E, first(x >= 1))/2)*(first(x >= 1) <= t)"


def k(s, alpha):
    return np.sqrt(2 * s**alpha)


EXACT = {  # the model, the transform in t, and its inverse at α = 0.5 and 0.7
    "min(first(x >= 1), t)": (FREE, lambda s, a: (1 - np.exp(-k(s, a))) / s**2, 0.796603, 0.815506),
    PAID: (FREE, lambda s, a: np.exp(-np.sqrt(2 * s**a + 1)) / s, 0.208387, 0.222582),
    "1 - absorbed": (BOXED, lambda s, a: (1 - 1 / np.cosh(k(s, a))) / s, 0.454699, 0.418493),
}


@pytest.mark.parametrize("alpha", [0.5, 0.7])
@pytest.mark.parametrize("observable", EXACT)
def test_exact_values(observable, alpha):
    model, transform, *values = EXACT[observable]
    truth = values[alpha == 0.7]
    assert talbot(lambda s: transform(s, alpha), 1) == pytest.approx(truth, abs=1e-6)
    result = tcsweep.estimate(model, observable, alpha=alpha, accuracy=0.002)
    assert_estimated(result, truth, 0.002)
    assert result.method == ("multilevel" if "min" in observable else "subordination")


def test_on_one_step_a_brownian_motions_passage_has_its_exact_law():
    observables = {"time": "first(x >= 1)", "place": "at(x, first(x >= 1))", "clock": "at(E, first(x >= 1))"}
    observables = {f"the_{name}": formula for name, formula in observables.items()}
    paths = quietly(FREE | {"drift": 0.5}, alpha=1, level=0, horizon=2, paths=40_000, observables=observables)
    times = paths.the_time.values[:, 0]
    came = np.isfinite(times)
    law = stats.invgauss(2, scale=1)  # of mean 1/0.5 and shape 1
    assert_mean(came, law.cdf(2))
    assert stats.kstest(law.cdf(times[came]) / law.cdf(2), "uniform").pvalue > 1e-4
    assert (paths.the_place.values[came] == 1).all()
    np.testing.assert_allclose(paths.the_clock.values[came, 0], times[came], rtol=1e-12, equal_nan=False)
    np.testing.assert_array_equal(paths.the_place.values[~came], paths.X.values[~came, :, 0])


def test_a_passage_and_the_extreme_agree_on_every_path():
    observables = {"came": "first(x >= 1.2) <= t", "top": "highest(x)", "left": "first(lowest(x) < 0.9) < t"}
    observables |= {"low": "lowest(x)", "until": "at(highest(x), first(x >= 1.2))"}
    observables |= {"stopped": "highest(at(x, first(x >= 1.2)))"}
    paths = quietly("gbm", alpha=0.7, level=6, times=9, paths=500, observables=observables)
    assert 0.2 < paths.came[:, -1].mean() < 0.9
    np.testing.assert_array_equal(paths.came, paths.top >= 1.2)
    np.testing.assert_array_equal(paths.left, paths.low < 0.9)
    for name in ("until", "stopped"):
        np.testing.assert_allclose(paths[name], np.minimum(paths.top, 1.2), rtol=1e-14, equal_nan=False)


PLANE = {"state": {"x": 0.0, "y": 0.0}, "drift": [0, 0], "diffusion": [[1, 0], [0.6, 0.8]]}
ONE = 2 * stats.norm.sf(1)  # that a Brownian motion reaches 1 by the time 1
CONDITIONS = {
    "first(x == 1) <= t": ONE,
    "first(abs(x + 1.001) <= 0.001) <= t": ONE,
    "first(1 <= y <= 1.001) <= t": ONE,
    "first(exp(x) > exp(1)) <= t": ONE,
    "first(x - y >= sqrt(0.8)) <= t": ONE,
    "first(abs(x) >= 1) <= t": 0.629223,
    "first((x >= 1) + (x <= -1)) <= t": 0.629223,
    "first(x >= 1) < first(x <= -1)": 0.629223 / 2,
    "first(x >= 1 + t) <= t": stats.norm.sf(2) + math.exp(-2) * 0.5,
    "first((x <= 0)*(first(x >= 0.5) <= t)) <= t": ONE,
    "first(x - at(x, 0.75) >= 0.5) <= t": ONE,
    "first((x == 0)*(t >= 0.25)) <= t": 2 / 3,  # the arcsine law
    "at(y, first(x >= 1))*(first(x >= 1) <= t)": 0.6 * ONE,
    "at(x, min(first(x >= 1), first(x <= -1), 0.5))^2 - min(first(abs(x) >= 1), 0.5) + 1": 1,
    "first(x >= 1)*(first(x >= 1) <= t)": 2 * stats.norm.pdf(1) - ONE,
    "first((x >= 0)*((t == 0.3) + (t == 0.6))) <= t": 5 / 8,
    "first(x != 0) + first(x > 0) + 1": 1,
}


@pytest.mark.parametrize("which", [slice(0, None, 4)])
def test_conditions_of_every_shape_are_seen_between_coarse_grid_points(which):
    chosen = list(CONDITIONS)[which]
    observables = {f"o{i}": formula for i, formula in enumerate(chosen)}
    paths = quietly(PLANE, alpha=1, level=5, paths=200_000, observables=observables)
    for name, formula in observables.items():
        assert_mean(paths[name][:, 0] + 1e-12 * paths.X[:, 0, 0], CONDITIONS[formula])


def test_a_path_without_noise_arrives_between_grid_points():
    observables = {"level": "first(x >= 0.3)", "moment": "first(t >= 0.45)", "area": "first(integral(1) >= 0.7)"}
    observables |= {"already": "first(x >= 0)", "never": "first(x < 0)", "there": "at(x, first(t >= 0.45))"}
    paths = quietly({"state": 0, "drift": 1, "diffusion": 0}, alpha=1, level=2, observables=observables)
    found = [paths[name].item() for name in observables]
    np.testing.assert_allclose(found, [0.3, 0.45, 0.7, 0, np.inf, 0.45], rtol=1e-14, equal_nan=False)


def test_a_jump_overshoots_a_level_and_stops_on_a_wall():
    model = FREE | {"noises": [{"kind": "poisson", "rate": 3, "size": "exponential(0.5)"}]}
    observables = {"came": "first(x >= 1) <= t", "there": "at(x, first(x >= 1))"}
    options = {"alpha": 0.7, "level": 14, "paths": 20_000, "observables": observables}
    paths, stopped = quietly(model, **options), quietly(model | {"absorb": {"x": {"high": 1}}}, **options)
    np.testing.assert_array_equal(paths.came, paths.X[..., 0] >= 1)
    assert_mean(paths.there.values[paths.came.values > 0] - 1, 0.5)
    np.testing.assert_array_equal(stopped.X, np.minimum(paths.X, 1))


@pytest.mark.parametrize("method", ["multilevel", "subordination"])
def test_decimal_jumps_reach_the_level_that_they_add_up_to(method):
    model = FREE | {"noises": [{"kind": "poisson", "rate": 3, "size": 0.1}], "absorb": {"x": {"high": 0.8}}}
    observables = {"8": "absorbed", "3": "x >= 0.3", "4": "first(x > 0.3) <= t", "7": "first(x == 0.7) <= t"}
    truth = [[talbot(lambda s, n=n: (3 / (3 + s**0.6)) ** int(n) / s, 1)] for n in observables]
    assert_estimated(tcsweep.estimate(model, observables, alpha=0.6, accuracy=0.004, method=method), truth, 0.004)


def test_an_absorbed_path_stops_whole_and_its_clock_goes_on():
    plane = PLANE | {"state": {"x": "uniform(-0.5, 1.1)", "y": 0.0}}
    observables = {"gone": "absorbed", "when": "first(absorbed)", "top": "highest(y)", "edge": "highest(abs(x))"}
    options = {"alpha": 0.7, "level": 7, "times": 17, "paths": 300, "observables": observables}
    paths, free = quietly(plane | {"absorb": {"x": [-1, 1]}}, **options), quietly(plane, **options)
    gone, x = paths.gone.values > 0, paths.X.values
    assert 0.4 < gone[:, -1].mean() < 0.9 and gone[:, 0].any() and not free.gone.any()
    np.testing.assert_array_equal(paths.E, free.E)
    np.testing.assert_array_equal(x[~gone], free.X.values[~gone])
    np.testing.assert_array_equal(gone, abs(x[..., 0]) == 1)
    np.testing.assert_array_equal(gone, paths.when.values <= paths.time.values)
    assert (paths.edge <= 1).all()
    for values in (x, paths.top.values):
        assert not np.diff(values, axis=1)[gone[:, :-1]].any()


def test_a_stopped_path_takes_no_more_events_unless_its_clock_is_wanted():
    def events(observable):
        keys = sweep(model="m", models={"m": BOXED}, horizon=100, levels=[9, 10], observables={"o": observable})
        paths = simulate_paths(only_job(keys), 0, 200)
        return paths.events, paths.reference.observed

    (few, found), (many, with_E) = events("at(E, first(absorbed))"), events("at(E, first(absorbed)) + 1e-300*E")
    assert few < 0.15 * many
    np.testing.assert_array_equal(found, with_E)
    assert events("E*(first(absorbed) > 0.5)")[0] == many


def test_the_mean_of_a_time_that_has_not_always_come_has_no_value_and_says_why():
    with pytest.warns(SweepWarning, match=r"min\(first"):
        assert tcsweep.estimate(FREE, "first(x >= 1)", alpha=0.7, accuracy=0.01, max_seconds=5).value.isnull()


@pytest.mark.parametrize(
    ("change", "observable", "message"),
    [
        ({}, "first(x)", "takes a comparison"),
        ({}, "first(x > 1, 2)", "first takes .condition.: too many"),
        ({}, "first((x > 1)*(mod(t, 1) == 0))", "list them"),
        ({}, "first((x > 1)*(floor(t) == t))", "list them"),
        ({}, "first(x > 1) < inf", r"write first\(...\) <= t"),
        ({}, "first(x > 1 or x < 0)", "there is no 'or'"),
        ({"drift": "first(x > 1)"}, "x", "only in an observable"),
        ({"drift": "absorbed"}, "x", "only in an observable"),
        ({"absorb": {"x": [1, 2]}}, "x", r"absorb: x starts at 0, outside its walls \[1, 2\]"),
        ({"absorb": {"x": [1, -1]}}, "x", "absorb: x needs its lower wall below its upper"),
        ({"absorb": {"z": [0, 1]}}, "x", "absorb: unknown state 'z'"),
        ({"absorb": {"x": {"low": 0, "reverses": "x"}}}, "x", "only `low` and `high`"),
        ({"absorb": {"x": [-1, 1]}, "solution": "B"}, "x", "between walls"),
        ({}, f"first({' + '.join(f'(x > {i})' for i in range(65))})", "beyond the limit of 64"),
    ],
)
def test_mistakes(change, observable, message):
    with pytest.raises(SweepError, match=message):
        tcsweep.simulate(FREE | change, alpha=0.5, level=2, observables={"o": observable})


def test_the_clock_orders_two_passages_within_the_last_digit_of_t():
    """On the gamma clock, a narrow band is left at times near 1e-100, and its other side is often reached at once."""
    ways = {"up": "first(x >= 0.04) < first(x <= -0.08)", "down": "first(x <= -0.08) <= first(x >= 0.04)"}
    ways["left"] = "min(first(x >= 0.04), first(x <= -0.08)) <= t"
    options = {"alpha": 0.5, "clock": "gamma", "accuracy": 0.02, "method": "multilevel"}
    result = tcsweep.estimate({"state": 0, "diffusion": 1}, ways, **options)
    assert (abs(result.value.squeeze() - [2 / 3, 1 / 3, 1]) < 0.03).all()
