"""Estimates whose cells share their paths: for many α, times and clocks, for strikes, and for a passage time's law."""

import numpy as np
import pytest
from scipy import special

import tcsweep
from tcsweep import SweepError, SweepWarning, estimate
from tcsweep._clocks import marginal, strata
from tcsweep._machine.products import products_by_lane, weighted_sums
from tcsweep._run.results import reduce_stored
from tcsweep._store.store import open_store
from verification.closed_forms import moment
from verification.curve_problems import CURVES, STOCK, arrived, call, digital, modes
from verification.curves import truth_of
from verification.value_problems import FREE, TIMED

from support import are_kept, assert_estimated, assert_same_numbers, chunks, compute
from test_subordination import clock_of

pytestmark = pytest.mark.filterwarnings("error::tcsweep.SweepWarning")
TIMES = np.linspace(0.1, 1, 10)


def batches(model, observables, **grid):
    """The number of sets of paths in a sweep."""
    keys = {"accuracy": 1, "models": {"m": model}, "observables": observables, "grid": {"model": "m", "alpha": 0.7}}
    keys["grid"] |= grid
    return len(tcsweep.Sweep(keys)._plan.layout.first_members)


def test_the_sums_of_products_are_numpys():
    random = np.random.default_rng(0)
    values, factors = random.normal(size=(3, 512)), random.normal(size=(2, 512))
    expected = np.einsum("ipl,jpl->ijl", values.reshape(3, -1, 16), factors.reshape(2, -1, 16))
    np.testing.assert_allclose(products_by_lane(values, factors), expected, atol=1e-12)
    blocks = np.array([[[1.0, 2], [np.nan, 3]]])
    found = weighted_sums(np.array([[2.0, 0], [1, 1]]), blocks, np.array([[0, 0], [1, 0]]))
    assert found[0].tolist() == [2, 4] and np.isnan(found[1, 0]) and found[1, 1] == 5


@pytest.mark.parametrize("alpha", [0.001, 0.5, 0.96])
def test_kanters_integral_agrees_with_the_laplace_inversion(alpha):
    s = np.geomspace(1e-4, 1.3 if alpha > 0.9 else 8, 30)
    inverted = marginal._chance_below(lambda at: at**alpha, s, np.ones_like(s))
    np.testing.assert_allclose(marginal._kanters_chance(alpha, s), inverted, rtol=1e-8)


@pytest.mark.parametrize(
    ("alpha", "clock"), [(0.1, {}), (0.97, {}), (0.6, {"drift": 1}), (0.4, {"kind": "tempered"})], ids=str
)
def test_the_weights_average_a_wave_to_seven_digits(alpha, clock):
    process, times = clock_of(alpha, clock), [0.0, 0.3, 2]
    edges = np.array([0, *sorted(strata.edges_for(process, times))])
    x, w = np.polynomial.legendre.leggauss(60)
    waves = np.cos(5 * (edges[:-1, None] + np.diff(edges)[:, None] * (x + 1) / 2))
    terms = waves * w / 2 @ strata.polynomials((x + 1) / 2).T
    found = np.einsum("tkj,kj->t", strata.weights(process, times, edges).terms, terms)
    np.testing.assert_allclose(found, [modes((1, 5j), **clock)(alpha, t) for t in times], atol=2e-7)


@pytest.mark.parametrize(
    ("name", "samplers"),
    [("from time 0", ["strata"] * 3), ("alpha = 1", ["strata", "quantile"]), ("a wave in E", ["strata"] * 3)],
)
def test_exact_surfaces(name, samplers):
    model, observable, options, _ = CURVES[name]
    result = estimate(model, observable, **options)
    assert result.sampler.values.tolist() == samplers
    assert_estimated(result, truth_of(name).reshape(result.value.shape), options["accuracy"])


def test_each_cell_gets_its_own_clock_strike_and_observables():
    """The second observable reads α and t, which the paths do not."""
    alphas, strikes, times = [0.3, 0.5, 0.6, 0.7, 0.8], [90, 110], [0.25, 0.5, 0.75, 1]
    observables = {"call": "max(x - K, 0)", "clock": "alpha + E"}
    result = estimate(STOCK, observables, alpha=alphas, times=times, params={"K": strikes}, accuracy=0.05)
    assert (result.sampler == "strata").all() and len(np.unique(result.paths)) == 1
    truth = [[[[call(a, t, K) for t in times], a + moment(a, 1, np.array(times))] for K in strikes] for a in alphas]
    assert_estimated(result, np.array(truth), 0.05)
    np.testing.assert_allclose(result.level_mean.sum("step", skipna=True), result.value)


def test_each_time_is_put_in_for_t():
    """Neither observable has a value at time 0, and that leaves the other times as they are."""
    alphas, times = np.linspace(0.3, 0.8, 15), np.array([0.5, 2])
    with pytest.warns(SweepWarning, match="at time 0\n"):
        result = estimate(
            FREE, ["x^2*(1/t)", "x^2/E"], alpha=alphas, times=[0, *times], accuracy=0.02, max_seconds=0.05
        )
    assert (result.sampler == "strata").all()
    assert_estimated(
        result.sel(time=times), np.array([[moment(one, 1, times) / times, [1, 1]] for one in alphas]), 0.02
    )


@pytest.mark.parametrize("method", ["multilevel", "subordination"])
def test_strikes_as_an_axis_are_strikes_as_observables(method):
    options = {"alpha": 0.7, "accuracy": 0.1, "method": method}
    by_axis = estimate(STOCK, "max(x - K, 0)", params={"K": [90, 110]}, **options)
    listed = estimate(STOCK, ["max(x - 90, 0)", "max(x - 110, 0)"], **options)
    np.testing.assert_array_equal(by_axis.value.values.ravel(), listed.value.values.ravel())
    assert float((by_axis.level_cost * by_axis.level_paths).sum()) == pytest.approx(
        float((listed.level_cost * listed.level_paths).sum())
    )


def test_only_what_no_path_reads_is_shared():
    model, many = FREE | {"params": {"K": 1}}, np.linspace(0.3, 0.8, 10).tolist()
    assert batches(model, {"o": "x > K"}, K=[1, 2], alpha=many) == 1
    assert batches(TIMED | {"params": {"K": 1}}, {"o": "x > K"}, K=[1, 2], alpha=[0.5, 0.7]) == 2
    for observable in ("first(x >= K) <= t", "at(x, K/4)", "past(x, K/4)"):
        assert batches(model, {"o": observable}, K=[1, 2]) == 2
    for change in ({"drift": "-K*x"}, {"state": "K"}, {"reflect": {"x": ["-K", "inf"]}}):
        assert batches(model | change, {"o": "x > K"}, K=[1, 2]) == 2
    assert batches(model | {"drift": "alpha"}, {"o": "x"}, alpha=many) == 10
    assert batches(model, {"o": "highest(alpha*x)"}, alpha=many) == 10


def test_a_mean_that_rests_on_the_far_tail_of_E_is_not_cut_short():
    """The mean of the second term is 0.05 at the last time, and nearly all of it lies beyond the strata."""
    with pytest.warns(SweepWarning):
        result = estimate(FREE, "x + 1e-23*exp(7*E)", alpha=0.5, times=TIMES, accuracy=0.005, max_seconds=0.3)
    truth = 1e-23 * special.erfcx(-7 * TIMES**0.5)
    assert result.sampler == "quantile" and not (abs(result.value - truth) > result.value_high - result.value)[0, -1]


def test_cells_whose_shared_paths_are_lost_get_their_own():
    """The root has no value beyond E = 5, which α = 0.8 does not reach."""
    alphas = [0.1, 0.8]
    with pytest.warns(SweepWarning, match="α = 0.1"):
        result = estimate(FREE, "E + sqrt(5 - E)/1e9", alpha=alphas, times=TIMES, accuracy=0.02, max_seconds=0.3)
    assert_estimated(result.sel(alpha=[0.8]).squeeze(), moment(0.8, 1, TIMES), 0.02)


def test_with_one_seed_even_a_digital_is_smooth_in_alpha():
    low, high = (estimate(STOCK, "x > 100", alpha=0.7 + step, times=TIMES, accuracy=0.002) for step in (0, 1.5e-8))
    exact = [(digital(0.7001, t) - digital(0.6999, t)) / 2e-4 for t in TIMES]
    np.testing.assert_allclose((high.value - low.value)[0] / 1.5e-8, exact, atol=0.01)
    assert max(np.abs(exact)) > 0.025


def test_shared_paths_are_stored_resumed_and_read(run, tmp_path):
    keys = {"accuracy": 0.01, "times": [0, 1e-3, 0.5, 1], "observables": {"o": "x^2", "p": "x > K"}}
    keys["grid"] = {"alpha": [0.4, 0.5, 0.6, 0.7, 1], "model": "ou", "clock_drift": [0, 0.1], "K": [0.5, 0.9]}
    loose = run(keys, tmp_path)
    assert set(loose.sampler.values.flat) == {"strata", "quantile"}
    assert_same_numbers(loose, compute(keys))
    stored, finer = chunks(tmp_path), keys | {"accuracy": 0.004}
    assert_same_numbers(tight := run(finer, tmp_path), compute(finer))
    assert are_kept(stored, tmp_path) and len(chunks(tmp_path)) > len(stored)
    assert_same_numbers(reduce_stored(store := open_store(tmp_path), store.layout()), tight)


def assert_near(result, name, truth):
    value, low, high = (result[name + end].values for end in ("", "_low", "_high"))
    assert (abs(value - truth) <= 2 * np.maximum(high - value, value - low) + 1e-7).all(), value


def test_the_law_of_a_passage_time_with_an_atom_at_0(client):
    """Half of the paths start beyond the level."""
    model, edges = FREE | {"state": "2*(uniform() < 0.5)"}, np.array([-1, 0.5, 2, 8])
    options = {"alpha": 0.6, "accuracy": 0.002, "bins": edges, "times": [8, 20], "probabilities": [0.25, 0.7]}
    result = tcsweep.density(model, "first(x >= 1)", method="subordination", **options)
    assert result.sampler == "strata" and result.atom.values.tolist() == [0]
    later = np.array([0, *(arrived(0.6, t) / 2 for t in edges[1:])])[:, None]
    assert_near(result, "atoms", 0.5)
    assert_near(result, "density", np.diff(later, axis=0) / np.diff(edges)[:, None])
    assert_near(result, "cdf", later + 0.5 * (edges > 0)[:, None])
    by_20 = arrived(0.6, 20) / 2
    assert_near(result, "outside", [[0, 0], [0, 0], [0, by_20 - later[-1, 0]], [0.5 - later[-1, 0], 0.5 - by_20]])
    low, high = (result[f"quantiles_{end}"].values[:, -1] for end in ("low", "high"))
    assert result.quantiles[0, -1] == 0 and high[1] < 1.2 * low[1]
    assert arrived(0.6, 2 * low[1] - high[1]) < 0.4 < arrived(0.6, 2 * high[1] - low[1])
    assert_same_numbers(tcsweep.density(model, "first(x >= 1)", client=client, **options), result)


def test_a_passage_that_subordination_cannot_serve_walks_the_clock():
    options = {"alpha": 1, "accuracy": "20%", "bins": [0, 1, 2]}
    assert tcsweep.density(FREE, "first(x >= 1)", **options).method == "multilevel"
    with pytest.raises(SweepError, match="cannot serve this passage time: E is too nearly constant"):
        tcsweep.density(FREE, "first(x >= 1)", method="subordination", **options)
