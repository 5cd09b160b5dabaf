"""How often the intervals hold the truth. `pytest -m slow -s tests/test_calibration.py` prints the docs' figures."""

import numpy as np
import pytest
import xarray as xr

from order_problems import problems
from tcsweep._questions.orders.order import HELD_OVER_JUMPS

from closed_forms import mittag_leffler
from support import compute, sweep

pytestmark = pytest.mark.slow

MODELS = {
    "well": {"state": 0.0, "drift": "x - x^3", "diffusion": "0.8*sqrt(1 + x^2)"},
    "logistic": {"state": 0.5, "drift": "3*x*(1 - x)", "diffusion": "0.3*x"},
    "decay": {"state": 1.0, "drift": "-x^2", "diffusion": "0"},
    "duffing": {"state": {"x": 1.0, "v": 0.0}, "drift": ["v", "-0.5*v - x - x^3"], "diffusion": [["0"], ["0.7"]]},
    "predator-prey": {
        "state": {"x": 1.5, "y": 0.5},
        "drift": ["x*(1.5 - 0.5*x - y)", "y*(x - 1 - 0.2*y)"],
        "diffusion": [["0.3*x", "0"], ["0", "0.3*y"]],
    },
    "sis": {"state": 0.2, "drift": "2*x*(1 - x) - 0.8*x", "diffusion": "0.7*x*(1 - x)"},
    "rotor": {
        "state": {"x": 1.0, "y": 0.0},
        "drift": ["-0.5*x - y", "x - 0.5*y"],
        "diffusion": [["-0.8*y", "0.3"], ["0.8*x", "0"]],
    },
    "pendulum": {"state": {"x": 2.0, "v": 0.0}, "drift": ["v", "-2*sin(x) - 0.3*v"], "diffusion": [["0"], ["0.5*v"]]},
}
# With the order on an ordinary SDE. The method was settled on these.
SETTLED_ON = [
    ("iterated", "euler", 0.5), ("gbm", "euler", 0.5), ("ou", "euler", 1), ("coupled-linear", "euler", 0.5),
    ("ginzburg-landau", "milstein", 1), ("logistic", "euler", 0.5), ("well", "backward-euler", 0.5),
    ("decay", "euler", 1), ("cir", "theta", 0.5), ("duffing", "backward-euler", 1), ("predator-prey", "euler", 0.5),
    ("predator-prey", "milstein", 1), ("sis", "milstein", 1), ("rotor", "euler", 0.5), ("pendulum", "tamed-euler", 0.5),
    ("coupled-quintic", "backward-euler", 0.5),
]  # fmt: skip
HELD_OUT = 2600  # the seed of the others. After a change to the method, take a new one.
TARGETS = {"terminal": (0.93, 0.03), "sup-grid": (0.9, 0.06), "sup-continuous": (0.9, 0.06), "sup-step": (0.9, 0.1)}
SEEDS = 150  # for the tails


def _cases(group):
    """Each one's sweep, its kind and its order."""
    size = {"levels": "auto", "paths": 32_000, "chunk": 4000}
    if group == "settled on":
        for model, scheme, order in SETTLED_ON:
            keys = sweep([0.25, 0.5, 0.65, 0.8], model, scheme=scheme, models=MODELS, errors={"moments": [1]}, **size)
            yield keys, model, order
        return
    for seed, one in enumerate(problems(HELD_OUT), HELD_OUT):
        keys = sweep([0.35, 0.6, 0.85], "m", scheme=one.scheme, models={"m": one.model}, seed=seed, **size)
        yield keys | {"errors": {"moments": [one.moment]}}, one.kind, one.order


def _orders(run, keys, kind, classical):
    """For each alpha and metric: whether the intervals hold the truth, which they do not if there is no order.

    With jumps, sup-step does not converge, and the right answer is to say so.
    """
    found = run(keys).squeeze(drop=True)
    is_held = found.metric == "sup-step"
    truth = found.alpha * xr.where(is_held & (kind != "decay"), 0.5, classical)
    holds = {name: (found[f"{name}_low"] <= truth) & (truth <= found[f"{name}_high"]) for name in ("order", "rate")}
    if kind == "jumps":
        holds["order"] = holds["order"].where(~is_held, found.order_note == HELD_OVER_JUMPS)
    return xr.Dataset(holds | {"width": ((found.order_high - found.order) / found.alpha).fillna(np.inf), "kind": kind})


def _cells(run, group, metric):
    return xr.concat([_orders(run, *case) for case in _cases(group)], "case", data_vars="all").sel(metric=metric)


@pytest.mark.parametrize("metric", TARGETS)
@pytest.mark.parametrize("group", ["settled on", "held out"])
def test_intervals_hold_the_order(run_once, group, metric):
    cells = _cells(run_once, group, metric)
    print(f"\n{group}, {metric}: {cells.order.mean():.1%} hold the order, and {cells.rate.mean():.0%} of the rates do")
    print("misses:", np.repeat(cells.kind.values, (~cells.order).sum("alpha").values))
    assert cells.order.mean() >= TARGETS[metric][0]


@pytest.mark.parametrize("metric", TARGETS)
@pytest.mark.parametrize("group", ["settled on", "held out"])
def test_intervals_of_the_order_are_narrow(run_once, group, metric):
    width = _cells(run_once, group, metric).width.median()
    print(f"\n{group}, {metric}: the median half-width is {width:.3f} alpha")
    assert width <= TARGETS[metric][1]


def _tails(alpha, model, exact):
    """For each moment of the error and each observable, over seeds: whether the interval misses, and is flagged."""
    keys = sweep(alpha, model, levels="auto", steps={"depth": 7, "count": 3}, errors={"metrics": ["terminal"]})
    keys |= {"observables": {"x": "x1" if model == "coupled-linear" else "x"}, "models": MODELS}
    keys["observables"]["square"] = f"{keys['observables']['x']}^2"
    runs = xr.concat([compute(keys | {"seed": seed, "paths": 4000}) for seed in range(SEEDS)], "seed", data_vars="all")
    runs = runs.squeeze(drop=True).isel(step=-1)
    long = compute(keys | {"seed": 10**6, "paths": 1_000_000, "chunk": 50_000}).squeeze(drop=True).isel(step=-1)
    means = long.expectation if exact is None else long.expectation.copy(data=exact)
    outcomes = {}
    for name, dim, truth, flags in (
        ("error", "moment", long.error, "diagnostic"),
        ("expectation", "observable", means, "weak_diagnostic"),
    ):
        assert np.isfinite(runs[name] + runs[f"{name}_se"] + truth).all()
        misses, flagged = abs(runs[name] - truth) > 1.96 * runs[f"{name}_se"], runs[flags].sel(check="few-paths")
        for label in runs[dim].values:
            miss, flag = misses.sel({dim: label}), flagged.sel({dim: label})
            outcomes[f"{model} {alpha} {name} {label}"] = [float(x.mean()) for x in (miss, miss & ~flag, flag)]
    return outcomes


def _report(outcomes):
    for name, shares in outcomes.items():
        print("{}: misses {:.1%}, with no flag {:.1%}; flagged {:.1%}".format(name, *shares))
    means = np.mean(list(outcomes.values()), axis=0)
    print("all: misses {:.1%}, with no flag {:.1%}; flagged {:.1%}".format(*means))
    return means


def test_heavy_tails_seldom_miss_without_a_flag():
    """A long run stands in for the true errors. It is too low where the tails are heaviest, but those are flagged."""
    outcomes = _tails(0.6, "coupled-linear", None)
    for alpha in (0.3, 0.55, 0.8):
        outcomes |= _tails(alpha, "gbm", [mittag_leffler(alpha, 0.5), mittag_leffler(alpha, 1.64)])
    misses, unflagged, _ = _report(outcomes)
    assert unflagged <= 0.07 < misses


def test_light_tails_are_covered_and_seldom_flagged():
    outcomes = {}
    for alpha, model in ((0.2, "ou"), (0.8, "ou"), (0.3, "iterated"), (0.7, "cir"), (0.6, "sis")):
        outcomes |= _tails(alpha, model, None)
    misses, _, flagged = _report(outcomes)
    assert misses <= 0.07 and flagged <= 0.05
    worst = 0.05 + 4 * np.sqrt(0.05 * 0.95 / SEEDS)
    assert {name: shares[0] for name, shares in outcomes.items() if shares[0] > worst} == {}


def test_stopping_at_a_tolerance_keeps_the_coverage():
    keys = sweep(1, "gbm", levels=[3, 4, 5, 6], errors={"metrics": ["terminal"], "moments": [2]})
    truth = compute(keys | {"seed": 10**6, "paths": 10**7, "chunk": 10**5}).rate.item()
    runs = [compute(keys | {"seed": seed, "paths": 200_000, "tolerance": 0.05}) for seed in range(400)]
    share = np.mean([one.rate_low.item() <= truth <= one.rate_high.item() for one in runs])
    print(f"tolerance: {share:.1%} of 400 seeds, with a median of {np.median([one.paths for one in runs]):.0f} paths")
    assert share >= 0.92


def test_stopping_at_an_order_tolerance_keeps_the_coverage():
    keys = sweep(0.6, "logistic", levels="auto", steps={"depth": 9}, models=MODELS, order_tolerance=0.03, paths=10**6)
    runs = [compute(keys | {"seed": seed}).sel(metric="terminal", moment=1) for seed in range(40)]
    share = np.mean([one.order_low.item() <= 0.3 <= one.order_high.item() for one in runs])
    print(f"order_tolerance: {share:.1%} of 40 seeds")
    assert share >= 0.9
