"""The clocks, and Euler's one known strong error, against closed forms."""

import numpy as np
import pytest

import tcsweep
from verification import closed_forms

from support import assert_mean, assert_within, compute, sweep


def clock_at(times, alpha, clock="stable", *, paths=100_000, horizon=1.0, level=3):
    return tcsweep.simulate(
        "ou", alpha=alpha, clock=clock, level=level, paths=paths, horizon=horizon, times=times
    ).E.values


@pytest.mark.parametrize("alpha", [0.05, 0.3, 0.6, 0.9, 0.999])
@pytest.mark.parametrize(
    "clock", [{"sampler": "exact"}, {"sampler": "lattice", "delta": 2.0**-10}], ids=["exact", "lattice"]
)
def test_both_samplers_give_the_moments_of_e(alpha, clock):
    E = clock_at([0.75, 3.0], alpha, clock, horizon=3.0, paths=30_000)
    E = E + clock.get("delta", 0) / 2  # the lattice rounds E down
    for power in (1, 2, 3):
        exact = [closed_forms.moment(alpha, power, t) for t in (0.75, 3.0)]
        assert_mean(E**power, exact, sharpness=0.025 * 2 ** (power - 1) * 1.1)


@pytest.mark.parametrize(("alpha", "level"), [(0.05, 100), (0.3, 3), (0.6, 9), (0.9, 3)])
def test_the_exact_sampler_gives_the_covariance_of_e(alpha, level):
    E = clock_at([0.25, 0.625, 1.0], alpha, level=level, paths=200_000)
    centred = E - E.mean(axis=0)
    exact = [closed_forms.covariance(alpha, s, 1.0) for s in (0.25, 0.625, 1.0)]
    assert_mean(centred * centred[:, -1:], exact)


@pytest.mark.parametrize(
    ("clock", "alpha", "mean"),
    [({"drift": 1.0}, 0.5, 0.555963), ({"drift": 1.0}, 0.8, 0.521332),
     ({"kind": "tempered"}, 0.5, 2.471605), ({"kind": "tempered"}, 0.8, 1.366377)],
)  # fmt: skip
@pytest.mark.parametrize("steps", ["physical", "operational"])
def test_drifted_and_tempered_clocks_have_their_means(clock, alpha, mean, steps):
    delta = 2.0**-9
    options = {"delta": delta} if steps == "physical" else {"steps": steps}
    E = clock_at([1.0], alpha, clock | options, paths=30_000, level=2 if steps == "physical" else 9)
    assert_mean(E + delta / 2, mean, sharpness=0.02)


def test_alpha_one_is_ordinary_time():
    np.testing.assert_allclose(clock_at([0.5, 2.0], 1, paths=2, horizon=2.0), [[0.5, 2.0]] * 2, rtol=1e-14)
    np.testing.assert_allclose(clock_at([1.0], 1, {"drift": 3.0}, paths=1), 0.25, rtol=1e-14)


@pytest.mark.parametrize(
    ("alpha", "levels", "reference", "horizon"),
    [
        (0.3, [4, 8, 12], 20, 2.5),
        (0.6, [3, 5, 7], 12, 0.4),
        (0.9, [2, 4, 6], "next", 2.5),
        (0.999, [2, 4, 6], "next", 1.0),
        (0.7, [2, 4, 6], "exact", 2.5),
        (0.05, [110, 130, 150], "next", 3.0),
        (0.025, [240, 280, 320], "next", 1.0),
        (0.05, [4, 8, 90], 120, 1.0),
    ],
)
def test_iterated_has_its_closed_form_error(alpha, levels, reference, horizon):
    paths = 120_000 * (3 if (alpha, reference) == (0.05, 120) else 1)  # its coarse levels' errors have heavy tails
    results = compute(
        sweep(alpha, "iterated", levels=levels, reference=reference, horizon=horizon, paths=paths, chunk=5000)
    )
    finer = {"next": [*levels[1:], 2 * levels[-1] - levels[-2]], "exact": [None] * 3}.get(reference, [reference] * 3)
    exact = [closed_forms.iterated_error(alpha, level, ref, horizon) for level, ref in zip(levels, finer, strict=True)]
    measured = results.sel(metric="terminal", moment=2).squeeze()
    assert_within(measured.error, exact, measured.error_se)
    assert_within(measured.clock_moment[:2], measured.clock_moment_theory[:2], measured.clock_moment_se[:2])
    np.testing.assert_allclose(
        measured.clock_moment_theory, [closed_forms.moment(alpha, n, horizon) for n in (1, 2, 3, 4)]
    )


def test_step_sizes_as_people_write_them():
    steps = {"dt": [0.1, 0.05, 0.02, 0.01], "reference": 1e-4}
    results = (
        compute(sweep(1, "iterated", levels=None, steps=steps, paths=10_000)).sel(metric="terminal", moment=2).squeeze()
    )
    np.testing.assert_allclose(results.dt, steps["dt"])
    assert_within(results.error, np.sqrt((results.dt - 1e-4) / 2), results.error_se)


def test_the_largest_rise_scales_a_little_below_alpha():
    """The paper's lemma gives alpha - epsilon. The loss is a logarithm's, so it shrinks with the step."""
    coarse, fine = (
        compute(sweep(0.6, "ou", levels=levels, paths=2000)).squeeze() for levels in ([4, 6, 8], [18, 20, 22])
    )
    assert coarse.largest_rise_rate_high < fine.largest_rise_rate_low
    assert 0.55 < fine.largest_rise_rate_low < fine.largest_rise_rate_high < 0.6
