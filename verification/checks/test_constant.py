"""The law with its constant, on models that it was not developed on. With `-s`, the ratios are printed."""

from itertools import product

import numpy as np
import pytest

from limit_moments import moment_of_the_limit

from support import compute, sweep, terminal

XY = {"x": 1.0, "y": 0.5}
MODELS = {
    "heisenberg": {"state": XY | {"z": 0}, "drift": [0, 0, 0], "diffusion": [[1, 0], [0, 1], ["-y/2", "x/2"]]},
    "sphere": {
        "state": {"x": 1, "y": 0, "z": 0},
        "drift": [0, 0, 0],
        "diffusion": [["-y", 0, "z"], ["x", "-z", 0], [0, "y", "-x"]],
        "calculus": "stratonovich",
    },
    "trigonometric": {"state": XY, "drift": ["-y", "x - y"], "diffusion": [["cos(y)", 0.3], ["sin(x)", "cos(x + y)"]]},
    "volatility": {
        "state": {"s": 1, "v": -1},
        "drift": ["0.05*s", "-1 - v"],
        "diffusion": [["exp(v)*s", 0], [-0.3, 0.4]],
    },
    "predators": {"state": XY, "drift": ["x*(1 - y)", "y*(x - 1)"], "diffusion": [["0.3*x", 0], ["0.1*x*y", "0.3*y"]]},
    "oscillator": {"state": XY, "drift": ["y", "-sin(x) - y/2"], "diffusion": [[0], ["0.8*y + 0.3*x"]]},
    "small noise": {"state": 0.5, "drift": "0.2*x*(1 - x)", "diffusion": "0.1*x"},
    "random start": {"state": "uniform(0.5, 2)", "drift": "1 - x", "diffusion": "sqrt(1 + x^2)/2"},
    "random plane": {
        "state": {"x": "normal()", "y": "exponential()"},
        "drift": ["-x", "-y"],
        "diffusion": [["tanh(y)", 0], [0, "cos(x)"]],
    },
    "t and E": {"state": 1, "drift": "-t*x", "diffusion": "(0.3 + 0.5*t)*x + 0.2*sin(E)"},
    "dt drift": {"state": 1, "time_drift": "cos(3*t) - x", "drift": "0.2*x", "diffusion": "0.7*x"},
    "mean field": {"state": {"x": [0, 0.5, 1, 1.5]}, "drift": "mean(x) - x", "diffusion": "diag(cos(x - mean(x) + 1))"},
}
# Each has its alpha, its table, and levels on which E's increments are about 2^-4, 2^-8 and 2^-12 of the whole.
CLOCKS = {
    "0.3": (0.3, {}, [13, 26, 39]),
    "0.6": (0.6, {}, [6, 13, 20]),
    "0.9": (0.9, {}, [5, 9, 13]),
    "tempered": (0.5, {"kind": "tempered", "tempering": 2}, [7, 14, 21]),
    "drifted": (0.6, {"drift": 0.3}, [5, 9, 13]),
}
WITH_A_DT_DRIFT = {"levels": [10, 13, 16], "reference": 17}  # Every cell is then a step.
# These models have heavier tails, above all on the clocks that have them too.
PATHS = {(model, clock): 64_000 for model in ("oscillator", "dt drift") for clock in ("0.3", "tempered")}


def ratios(results):
    """Give the measured errors over the predicted ones, and the standard error at the finest step."""
    ratio = results.error / results.error_theory
    se = ratio * np.hypot(results.error_se / results.error, results.error_constant_se / results.error_constant)
    return ratio.values, se.values[-1]


def test_a_dt_drift_keeps_the_law_where_no_step_can_be_fine():
    """At alpha = 0.3 and level 16, only about four rises tell a level from the next, and their sum is not normal.

    That lowers the first moment alike with and without a dt drift, and leaves the second alone.
    """
    plain = {"state": 1, "drift": "-0.2*x", "diffusion": "0.4*x"}
    keys = {"steps": WITH_A_DT_DRIFT | {"windows": False}, "errors": {"metrics": "terminal"}, "paths": 20_000}
    timed, untimed = (
        compute(sweep(0.3, "m", models={"m": model}, **keys))
        for model in (plain | {"time_drift": "cos(3*t) - x"}, plain)
    )
    (first, se), (without, other_se), (second, second_se) = (
        ratios(terminal(results, moment)) for results, moment in ((timed, 1), (untimed, 1), (timed, 2))
    )
    print(
        f"\nmoment 1: {first[-1]:.3f} ± {se:.3f}, and {without[-1]:.3f}; moment 2: {second[-1]:.3f} ± {second_se:.3f}"
    )
    assert abs(first[-1] - without[-1]) < 4 * np.hypot(se, other_se) < 0.12
    assert abs(second[-1] - 1) < 4 * second_se < 0.12


@pytest.mark.parametrize(("model", "clock"), [one for one in product(MODELS, CLOCKS) if one != ("dt drift", "0.3")])
def test_the_ratio_of_measured_to_predicted_error_tends_to_one(model, clock):
    alpha, table, levels = CLOCKS[clock]
    steps = WITH_A_DT_DRIFT if model == "dt drift" else {"levels": levels, "reference": levels[-1] + round(1 / alpha)}
    steps, paths = steps | {"windows": False}, PATHS.get((model, clock), 8000)
    keys = {"models": {"m": MODELS[model]}, "clocks": {"c": table}, "errors": {"metrics": "terminal", "moments": 1}}
    results = terminal(compute(sweep(alpha, "m", clock="c", steps=steps, paths=paths, **keys)))
    ratio, se = ratios(results)
    print(f"\n{model:14}{clock:9}", *(f"{one:.3f}" for one in ratio), f"± {se:.3f}", end=" ")
    assert abs(ratio[-1] - 1) < 4 * se < 0.12


def test_the_interval_of_the_constant_holds_the_exact_value():
    """The problems are random, and many have tails that are too heavy, or nearly so, for a small sweep."""
    random, outcomes = np.random.default_rng(0), []
    for seed in range(600):
        alpha, mu, sigma = random.uniform(0.5, 0.95), random.uniform(-4, 1), random.uniform(0.1, 1)
        models, steps = {"gbm": {"params": {"mu": mu, "sigma": sigma}}}, {"windows": False}
        results = compute(sweep(alpha, levels=[8, 10], steps=steps, models=models, paths=16, seed=seed)).squeeze()
        exact = [moment_of_the_limit(p, lambda s, alpha=alpha: s**alpha, mu, sigma) ** (1 / p) for p in (1, 2)]
        outcomes.append(abs(results.error_constant - exact) / (results.error_constant_high - results.error_constant))
    answered, held = np.isfinite(outcomes).sum(axis=0), (np.array(outcomes) <= 1).sum(axis=0)
    print(
        f"\nAt moments 1 and 2, {answered} of 600 are answered, and {held} hold; the worst miss is", np.nanmax(outcomes)
    )
    assert (held >= 0.93 * answered).all() and (answered > 300).all()
