"""What a whole density costs, beside one of its bins as an estimate."""

import warnings
from functools import partial

import numpy as np

import tcsweep

from .estimates import report
from .kernel import timed
from .size import cases, sized

BINS, SEEDS = 100, cases(range(10, 13))
FREE = {"state": {"x": 0}, "drift": 0, "diffusion": 1}
WELL = {"state": {"x": 0}, "drift": "x - x^3", "diffusion": "0.8*sqrt(1 + x^2)"}
# The model, the observable, the ends of the bins, and the accuracy in probability by subordination and by multilevel.
CASES = {
    "B(E)": (FREE, "x", (-3, 3), (8e-5, 4e-4)),
    "a double well": (WELL, "x", (-2.5, 2.5), (1.6e-3, 3e-3)),
    "gbm": ("gbm", "x", (0, 5), (1.4e-3, 3e-3)),
    "the highest of ou": ("ou", "highest(x)", (1, 2), (4e-3, 6e-3)),
}


def seconds(call):
    with warnings.catch_warnings(action="error", category=tcsweep.SweepWarning):
        return np.mean([timed(partial(call, seed=seed)) for seed in SEEDS])


def densities():
    """100 bins over the highest of them alone, at alpha = 0.7; whole calls on one core, without compilation"""
    for name, (model, observable, ends, accuracies) in cases(CASES).items():
        edges, width = np.linspace(*ends, BINS + 1), np.ptp(ends) / BINS
        for method, accuracy in zip(("subordination", "multilevel"), accuracies, strict=True):
            accuracy *= sized(1, 100)
            whole = partial(tcsweep.density, model, observable, alpha=0.7, method=method, bins=edges)
            top = whole(accuracy="20%").density.values.argmax()
            indicator = f"({observable} > {edges[top]})*({observable} <= {edges[top + 1]})"
            one = partial(tcsweep.estimate, model, indicator, alpha=0.7, method=method)
            one(accuracy=0.1)
            ours, theirs = seconds(partial(whole, accuracy=accuracy / width)), seconds(partial(one, accuracy=accuracy))
            report(f"{name}, {method}: {ours:.1f} s over {theirs:.1f} s", f"{ours / theirs:.2f}")
