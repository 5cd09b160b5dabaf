"""Estimates that draw E at the output times, and walk no clock."""

import numpy as np
import pytest
from scipy import special, stats
from scipy.integrate import quad

import tcsweep
from tcsweep import SweepError, estimate
from tcsweep._clocks.marginal import marginals
from tcsweep._kernel.extrapolated import observe_grids
from tcsweep._machine.generator import Seed
from tcsweep._machine.lockstep import bridge
from tcsweep._machine.sobol import Net, _directions, scrambled
from tcsweep._planning.request import make_request
from tcsweep._questions.values.layout import Level
from verification.closed_forms import laplace_exponent, moment, relaxation
from verification.value_problems import FREE, PAIR, TIMED

from support import (
    are_kept,
    assert_estimated,
    assert_same_numbers,
    assert_within,
    chunks,
    compute,
)

pytestmark = pytest.mark.filterwarnings("error::tcsweep.SweepWarning")


def jobs(model, observables, alpha=0.7, scheme="euler", **keys):
    grid = {"alpha": alpha, "model": "m", "scheme": scheme}
    keys |= {"accuracy": 1, "method": "subordination", "grid": grid, "models": {"m": model}}
    return list(tcsweep.Sweep(keys | {"observables": {one: one for one in observables}})._plan.jobs.values())


def on_grids(job, paths, first=0):
    return observe_grids(job, range(first, first + paths)).values


def test_unscrambled_points_are_scipys():
    net = Net(np.zeros((40, 1), np.uint64), _directions(40)[:, :, None])
    ours = np.transpose([net.uniforms(dimension, range(4096)) for dimension in range(40)])
    np.testing.assert_allclose(ours, stats.qmc.Sobol(40, scramble=False).random(4096), rtol=0, atol=1e-15)


def test_each_scramble_is_a_net_of_its_own():
    net, _ = scrambled(Seed(1, (), 0), 2, (), 1024)
    x, y = (net.uniforms(dimension, range(1024)).reshape(1024, 16) for dimension in range(2))
    for columns in (1, 8, 64, 1024):
        boxes = np.floor(x * columns) * (1024 // columns) + np.floor(y * (1024 // columns))
        assert (np.arange(1024) == np.sort(boxes, axis=0).T).all()
    assert len(np.unique(x)) == x.size


def test_the_bridge_is_a_rotation_that_gives_the_ends_first():
    pieces, shares = (2, 1, 4), (0.3, 0.1, 0.6)
    order, turns, angles = bridge(pieces, shares)
    increments = np.eye(7)[np.argsort(order)]  # by piece and coordinate
    for (a, b), (cosine, sine) in zip(turns, angles, strict=True):
        increments[[a, b]] = np.array([[cosine, sine], [sine, -cosine]]) @ increments[[a, b]]
    np.testing.assert_allclose(increments @ increments.T, np.eye(7), atol=1e-14)
    path = np.cumsum(np.sqrt(np.repeat(np.divide(shares, pieces), pieces))[:, None] * increments, axis=0)
    np.testing.assert_allclose(path[-1], np.eye(7)[0], atol=1e-14)
    np.testing.assert_allclose(path[[1, 2], 3:], 0, atol=1e-14)


def test_a_bridge_with_a_pivot_gives_the_path_there_first():
    order, turns, angles = bridge((1, 1, 1), (0.3, 0.1, 0.6), 2)
    increments = np.eye(3)[np.argsort(order)]
    for (a, b), (cosine, sine) in zip(turns, angles, strict=True):
        increments[[a, b]] = np.array([[cosine, sine], [sine, -cosine]]) @ increments[[a, b]]
    np.testing.assert_allclose(increments @ increments.T, np.eye(3), atol=1e-14)
    np.testing.assert_allclose(np.sqrt([0.75, 0.25]) @ increments[:2], [1, 0, 0], atol=1e-14)


@pytest.mark.parametrize(("first", "largest"), [(16, 16), (64, 1024)])
def test_a_level_stops_only_at_powers_of_two(first, largest):
    sizes = {"first_chunk": first, "largest_chunk": largest, "chunks": 99}
    level = Level(identity="", dt=1, rise=1, seconds=1, is_net=True, **sizes)
    for paths in (1, 16, 65, 128, 1000, 1024, 1025, 70_000):
        assert level.paths_before(level.chunks_for(paths)) == max(first, 2 ** np.ceil(np.log2(paths)))
    assert np.diff([*map(level.paths_before, range(12))]).max() == largest


def clock_of(alpha, table):
    unused = dict.fromkeys(("level", "dt", "params", "tables", "times"))
    parts = {"model": "ou", "scheme": "euler", "clock": table or "stable"}
    return make_request(**parts, **unused, alpha=alpha, paths=1, seed=0, horizon=1, observables={}).clock


@pytest.mark.parametrize("score", range(-4, 7))
def test_the_quantiles_at_one_half_are_those_of_a_half_normal(score):
    found = marginals(clock_of(0.5, {}), [0, 0.5, 8]).at(score)
    np.testing.assert_allclose(found, np.array([0, 1, 4]) * -special.ndtri(special.ndtr(-score) / 2), rtol=1e-6)


def test_a_steady_clock_ends_on_its_very_time():
    still = FREE | {"diffusion": 0}
    result = estimate(still, {"E": "E", "reached": "E >= t"}, alpha=1, times=[0.1, 0.3, 0.7], accuracy=0.01)
    np.testing.assert_allclose(result.value, [result.time, [1, 1, 1]], rtol=1e-14)


@pytest.mark.parametrize("level", [0, 7])  # on the second, most increments come from plain numbers
@pytest.mark.parametrize("alpha", [0.6, 1])
def test_each_grid_gives_brownian_motions_at_E(alpha, level):
    """y sums the squares of z's increments, so it sees the finest of them too."""
    model = {"state": dict.fromkeys("xz", 0), "drift": 0, "diffusion": [[1, 0], [0, 1]]}
    job = jobs(model, ["x^2", "z^4", "(x*z)^2", "E"], alpha, times=[0.2, 0.9, 1])[level]
    values, (first, second) = on_grids(job, 2**14), (moment(alpha, n, np.array(job.times)) for n in (1, 2))
    np.testing.assert_allclose(values[1:], values[:2], rtol=1e-9, atol=1e-12)
    assert_within(values[0].mean(1), np.ravel([first, 3 * second, second, first]), 1e-12 + values[0].std(1) / 2**7, 0.2)


def test_increments_within_a_sobol_coordinate_have_their_variance():
    """Euler's y is (x² − Σ dB²)/2, whose second term has the mean 1 and the variance 2/steps."""
    squares = tcsweep.scheme()(lambda step: step.x + step.diffusion(step.x) @ step.dB)
    job = jobs(PAIR | {"diffusion": [[1], ["x"]]}, ["(x^2 - 2*y)/E"], scheme=squares)[7]
    assert job.shift == 3
    values = on_grids(job, 2**13)[:, 0]
    assert_within(values.mean(1), 1, values.std(1) / 2**6.5)
    assert_within(values.var(1), 2 / np.array(job.grids), values.var(1) * 2**-6, 0.1)


def test_a_path_does_not_depend_on_its_chunk():
    model = {
        "state": "normal()",
        "drift": "-x",
        "diffusion": [[1, 1]],
        "noises": ["brownian", {"kind": "poisson", "rate": 2}],
    }
    job = jobs(model, ["x"], times=[0.5, 1])[5]
    np.testing.assert_array_equal(on_grids(job, 512)[..., 208:272], on_grids(job, 64, first=208))


WAVY = {"base": "ou", "diffusion": "0.5 + 0.3*cos(x)"}


@pytest.mark.parametrize(
    ("model", "keys", "top"),
    [
        (WAVY, {"times": [0.3, 1]}, "highest(x)*x"),
        (WAVY | {"noises": {"kind": "poisson", "rate": 3, "size": "normal()"}}, {}, "cos(x)"),
    ],
)
def test_a_grid_has_the_same_law_in_each_job(model, keys, top):
    """Or the sum would not telescope."""
    first, second, *_ = jobs(model, ["x^2", top], **keys)
    alone, below = on_grids(first, 2**17)[:2], on_grids(second, 2**17)[1:]
    assert_within(below.mean(-1), alone.mean(-1), np.sqrt((alone.var(-1) + below.var(-1)) / 2**17))


def test_milsteins_term_is_added_unasked():
    """On Euler's paths the difference between two grids falls only by √2 as they are halved."""
    coarse, fine = (np.diff(on_grids(job, 4096)[:2], axis=0).std() for job in jobs({"base": "gbm"}, ["log(x)"])[3:7:3])
    assert coarse / fine == pytest.approx(8, rel=0.2)


@pytest.mark.parametrize("alpha", [1, 0.9999])
def test_a_clock_that_is_hardly_random_does_not_keep_in_step_with_a_pulse(alpha):
    """No grid of up to 1,024 equal steps has a point within it."""
    model = FREE | {"drift": "20*(E > 0.5001)*(E < 0.5008)"}
    assert_estimated(estimate(model, "x", alpha=alpha, accuracy=0.002), 0.014, 0.002)


@pytest.mark.parametrize(
    ("model", "observable", "options", "cause"),
    [
        (TIMED, "x", {}, "dt drift"),
        (FREE | {"drift": "t"}, "x", {}, "t enters"),
        (FREE, "integral(x)", {}, "physical time"),
        (FREE, "highest(x - t)", {}, "physical time"),
        (FREE, "x", {"scheme": "projected-euler"}, "step in time"),
        (FREE, "x", {"clock": "tempered", "times": 300}, "too many times"),
        (FREE, "x", {"clock": {"kind": "mixture", "beta": 1}, "alpha": 1}, "nearly constant"),
    ],
    ids=range(7),
)
def test_what_it_cannot_serve_goes_to_the_multilevel_method(model, observable, options, cause):
    options = {"alpha": 0.7, "scheme": "euler", "clock": "stable"} | options
    with pytest.raises(SweepError, match=cause):
        estimate(model, observable, accuracy=0.1, method="subordination", **options)
    keys = {"models": {"m": model}, "observables": {"o": observable}, "accuracy": 0.1, "times": options.get("times")}
    keys["clocks"] = {"c": {} if options["clock"] == "stable" else options["clock"]}
    keys["clocks"]["c"] = {"kind": keys["clocks"]["c"]} if isinstance(keys["clocks"]["c"], str) else keys["clocks"]["c"]
    keys["grid"] = {"alpha": options["alpha"], "scheme": options["scheme"], "model": "m", "clock": "c"}
    assert [cell.method for cell in tcsweep.Sweep(keys)._plan.layout.cells] == ["multilevel"]


def test_a_formula_reads_the_clocks_alpha_and_the_time_that_was_asked():
    result = estimate(FREE | {"drift": "alpha"}, "x/t", alpha=0.6, times=[0.5, 2], accuracy=0.002)
    assert_estimated(result, 0.6 * moment(0.6, 1, result.time.values) / result.time.values, 0.002)


def work(result):
    return float((result.level_cost * result.level_paths).sum())


@pytest.mark.parametrize("method", ["subordination", "multilevel"])
def test_times_over_many_decades_cost_about_what_each_would_alone(method):
    times, options = np.geomspace(1e-3, 1e3, 13), {"alpha": 0.6, "accuracy": "1%", "method": method}
    result = estimate(FREE, "x^2", times=times, **options).squeeze()
    assert_estimated(result, moment(0.6, 1, times), 0.01 * result.value)
    np.testing.assert_allclose(result.level_mean.sum("step", skipna=True), result.value)
    assert work(result) < 2 * 13 * work(estimate(FREE, "x^2", **options))  # each alone is the same problem, rescaled


def test_the_method_does_not_depend_on_what_the_folder_holds(run, tmp_path):
    keys = {"accuracy": 0.02, "grid": {"alpha": 0.7, "model": "ou"}, "observables": {"x": "x"}}
    run(keys | {"method": "multilevel"}, tmp_path)
    stored, again = chunks(tmp_path), run(keys, tmp_path)
    assert are_kept(stored, tmp_path) and again.method == "subordination"
    assert_same_numbers(again, compute(keys))


def test_a_share_of_a_value_that_the_first_paths_miss():
    far = estimate(FREE, "x > 5", alpha=0.5, accuracy="10%", seed=0)
    truth = quad(lambda n: 2 * stats.norm.pdf(n) * stats.norm.sf(5 / (2**0.5 * n) ** 0.5), 0, 12)[0]
    assert_estimated(far, truth, 0.1 * far.value)
    late = estimate({"base": "ou", "diffusion": 0}, "x", alpha=0.8, times=[1000], accuracy="10%", seed=0)
    assert_estimated(late, relaxation(laplace_exponent(0.8), 1, 1000), 0.1 * late.value)


CALL = {"state": 100, "drift": "0.05*x", "diffusion": "0.2*x"}, "exp(-0.05*E)*max(x - 100, 0)"


SPRING = {"state": {"x": 1, "y": 0}, "drift": ["y", "-x - 0.5*y"], "diffusion": [[0.3, 0], [0, "0.4*y"]]}, "x^2"
