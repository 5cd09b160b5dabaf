"""How often the intervals of a whole curve or surface hold its exact values, on the problems of curve_problems.py."""

import warnings
from itertools import product

import numpy as np
from scipy.optimize import brentq

import tcsweep
from verification.curve_problems import CURVES, PASSAGES
from verification.study import CHANCE, DECLINED, RIGHT, WRONG, Coverage, Record, Study, WorstFamily

_PROBABILITIES = [0.1, 0.5]
_OF_THE_TRUTH = 3e-8  # the error of a Laplace inversion


def _add(record, result, name, truth, seed):
    """Judge one variable of one result. An answer is wrong if it misses by more than chance could."""
    value, low, high = (result[name + end].values.ravel() for end in ("", "_low", "_high"))
    misses = (abs(value - truth) - _OF_THE_TRUTH) / np.maximum(high - value, value - low).clip(1e-300)
    outcome = WRONG if (misses > CHANCE / 1.96).any() else RIGHT if np.isfinite(misses).all() else DECLINED
    record.outcomes.append(outcome)
    record.held["values"] += ((low - _OF_THE_TRUTH <= truth) & (truth <= high + _OF_THE_TRUTH)).tolist()  # NaN misses
    if outcome != RIGHT:
        record.note += f"Seed {seed} misses by up to {misses.max():.2g} half-widths in {name}. "


def truth_of(name):
    """Give the exact values of a curve, in the order of its dataset."""
    *_, options, exact = CURVES[name]
    params = options.get("params", {})
    points = product(options["alpha"], product(*params.values()), options["times"])
    return np.array([exact(alpha, t, **dict(zip(params, values, strict=True))) for alpha, values, t in points])


def _curve(record, seeds):
    (model, observable, options, _), truth = CURVES[record.family], truth_of(record.family)
    for seed in seeds:
        _add(record, tcsweep.estimate(model, observable, seed=seed, **options), "value", truth, seed)


def _passage(record, seeds):
    model, options, exact = PASSAGES[record.family]
    edges = options["bins"]
    cdf = np.array([exact(edge) if edge else 0.0 for edge in edges])
    quantiles = [brentq(lambda t, p=p: exact(t) - p, edges[1] / 2, edges[-1]) for p in _PROBABILITIES]
    for seed in seeds:
        found = tcsweep.density(
            model, "first(x >= 1)", accuracy="3%", probabilities=_PROBABILITIES, seed=seed, **options
        )
        for name, truth in {"density": np.diff(cdf) / np.diff(edges), "cdf": cdf, "quantiles": quantiles}.items():
            _add(record, found, name, truth, seed)


def on_each_seed(name, first_seed, count):
    record = Record(name, "curves", [], {"values": []})
    with warnings.catch_warnings(action="ignore", category=tcsweep.SweepWarning):
        (_curve if name in CURVES else _passage)(record, range(first_seed, first_seed + count))
    return [record]


def _trials(request):
    return [(name, request.first_seed, request.count) for name in request.among([*CURVES, *PASSAGES])]


# The values of one seed share their paths, and so miss together. It takes many seeds to tell a family's coverage.
STUDIES = {"curves": Study(_trials, on_each_seed, 40, (*CURVES, *PASSAGES))}
TARGETS = [Coverage(("curves",), "curves", "values", 0.94), WorstFamily(("curves",), "curves", "values", 0.9)]
