"""Each check fires on a sweep that deserves it, and stays quiet once its advice is taken."""

import numpy as np
import pytest

import tcsweep
from tcsweep._questions.orders.diagnostics import ADVICE

from support import compute, fired, sweep

FINE = [12, 14, 16]
LITERAL = {"method": "truncated-euler", "mu": "2*u^5", "kappa": "dt^-0.01"}
NO_ROOT = {"state": 1.0, "drift": "x^2", "diffusion": 0.1}  # y - x = y² dE has no root once 4 x dE > 1


def case(**keys):
    return sweep(**{"paths": 2000, "levels": FINE, "errors": {"metrics": ["terminal"], "moments": [1]}} | keys)


def quintic(table, **keys):
    return case(model="coupled-quintic", scheme="s", schemes={"s": table}, **keys)


def lattice(**options):
    return case(levels=[6, 8, 10], clock="c", clocks={"c": {"sampler": "lattice", **options}})


def implicit(horizon):
    return case(alpha=1, model="m", models={"m": NO_ROOT}, scheme="backward-euler", horizon=horizon, levels=[2, 3, 4])


def stable_noise(moment):
    model = {"base": "ou", "noises": {"kind": "stable", "index": 1.5}}
    return case(model="m", models={"m": model}, errors={"moments": [moment]})


def faint_jumps(size):
    noises = {"diffusion": [[0.3, size]], "noises": ["brownian", {"kind": "poisson", "rate": 1}]}
    return case(alpha=1, model="m", models={"m": {"state": 1, "drift": "-x"} | noises}, levels=[7, 8, 9, 10, 11])


LOUD_AND_QUIET = {
    "hidden": (faint_jumps("1e-5*x"), faint_jumps(1e-5)),
    "no-moment": (stable_noise(1), stable_noise(0.5)),
    "diverged": (case(model="coupled-quintic", levels=[4, 6, 8]), case(model="coupled-quintic")),
    "failed-solve": (implicit(0.9), implicit(0.2)),
    "rounding": (case(model="iterated", scheme="milstein"), case(model="iterated")),
    "no-convergence": (
        quintic(LITERAL | {"reference_scheme": "euler"}),
        quintic({"method": "truncated-euler", "reference_scheme": "euler"}),
    ),
    "not-asymptotic": (case(model="coupled-linear", levels=[2, 5, 8, 11], paths=20_000), case(model="coupled-linear")),
    # The drift's error of order alpha wins on these steps.
    "unexpected": tuple(case(grid={"sigma": 0.02}, steps={"windows": windows}) for windows in (False, True)),
    "reference-close": (case(levels=[8, 9, 10], reference=11), case(levels=[8, 9, 10], reference=17, paths=12_000)),
    "few-paths": (case(model="coupled-linear", errors={"moments": [4]}), case(model="coupled-linear")),
    "lattice-coarse": (lattice(delta=0.01), lattice()),
    "truncation": (quintic(LITERAL), quintic({"method": "truncated-euler"})),
    "unresolved": (case(model="ou", grid={"theta": 3000}), case(model="ou", grid={"theta": 10})),
    "capped": (case(tolerance=0.001), case(tolerance=0.05)),
}
ALLOWED_FOR = ("not-asymptotic", "reference-close", "few-paths", "capped")


@pytest.mark.parametrize("check", ADVICE)
def test_check_fires(check):
    """Beside most checks there is no order. The order allows for the others, so it holds the truth if there is one."""
    results = compute(LOUD_AND_QUIET[check][0])
    assert check in fired(results)
    if check in ALLOWED_FOR:
        assert not (abs(results.order - 0.35) > results.order_high - results.order).any()
    else:
        assert results.order.isnull().all() and (results.order_note != "").all()


@pytest.mark.parametrize("check", ADVICE)
def test_check_stays_quiet(check):
    assert check not in fired(compute(LOUD_AND_QUIET[check][1]))


@pytest.mark.parametrize(
    "keys",
    [
        LOUD_AND_QUIET["diverged"][0],
        LOUD_AND_QUIET["failed-solve"][0],
        case(model="m", models={"m": {"state": 0.1, "drift": "-sqrt(x)", "diffusion": 1}}, levels=[4, 5, 6]),
    ],
    ids=["overflow", "no root", "outside the domain"],
)
def test_lost_paths_never_give_a_finite_number(keys):
    results = compute(keys | {"errors": {}, "observables": {"positive": "(E > 0) + (t > 0)"}}).squeeze()
    lost = results.isel(step=0)
    assert lost.diverged > 0
    assert lost.failed_solves <= lost.diverged
    assert np.isinf(lost.error).all()
    assert results.rate.isnull().all() and results.rate_low.isnull().all()
    assert lost.weak_error.isnull()


def test_errors_that_are_exactly_zero_give_no_rate():
    results = compute(case(model="m", models={"m": {"state": 0.0, "drift": "x", "diffusion": "x"}}))
    assert (results.error == 0).all() and results.rate.isnull().all()
    assert fired(results) == {"rounding"}


def test_a_large_state_that_is_exact_does_not_hide_a_small_ones_error():
    model = {"state": {"N": 1e12, "x": 1}, "drift": [0, 0], "diffusion": [[0], ["0.3*x"]]}
    assert not fired(compute(case(model="m", models={"m": model})))


def test_a_moment_that_underflows_gives_no_interval_of_zero_width():
    model = {"state": 1e-20, "drift": 0, "diffusion": "x"}
    results = compute(case(model="m", models={"m": model}, errors={"moments": [1, 10]}))
    assert results.rate.sel(moment=1).notnull().all() and results.rate.sel(moment=10).isnull().all()
    assert "diverged" in fired(results.sel(moment=10))


def test_the_warning_says_what_truncation_means(client, tmp_path):
    with pytest.warns(tcsweep.SweepWarning, match=r"(?s)solves another equation.*α = 0.7; up to 100.0% of paths"):
        tcsweep.run(quintic(LITERAL, levels=[6, 7, 8]), tmp_path, client=client, figures=False, quiet=True)
