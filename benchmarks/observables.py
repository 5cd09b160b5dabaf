"""Many observables, and what it costs to check a Python function on real numbers."""

import tracemalloc
from unittest import mock

import numpy as np

import tcsweep

from .cliffs import ratio
from .kernel import timed
from .size import cases, sized

USUAL, TIMES = sized((20, 100), (1, 2))  # observables, and output times
FORMULAS = {"x + {c}": (1, 10, 100), "highest(x + {c})": (1, 10), "integral(x + {c})": (1, 10)}
CALLS = {
    "estimate": lambda named: tcsweep.estimate("ou", named, alpha=0.8, accuracy=0.05, times=TIMES),
    "simulate": lambda named: tcsweep.simulate("ou", alpha=0.8, level=10, paths=100, times=TIMES, observables=named),
}


def seconds_and_bytes(call, formula, count):
    """Each call has formulas of its own, so that it pays for compiling them. The run under tracemalloc is not timed."""
    first, second = ({f"o{i}": formula.format(c=count + i + own) for i in range(count)} for own in (0.25, 0.5))
    seconds = timed(lambda: call(first))
    tracemalloc.start()
    call(second)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return np.array([seconds, peak])


def observables():
    """time and memory with ten times the usual number of observables, and ten times that"""
    for name, call in CALLS.items():
        for formula, counts in cases(FORMULAS).items():
            counts = counts[: sized(None, 2)]
            call({"warm": formula.format(c=0)})
            costs = [seconds_and_bytes(call, formula, USUAL * count) for count in counts]
            for count, cost, fewer in zip(counts[1:], costs[1:], costs, strict=False):
                time, memory = cost / fewer
                print(
                    f"{name}, {USUAL * count} of {formula}: {cost[0]:.1f} s and {cost[1] / 1e6:.0f} MB, "
                    f"{time:.1f} and {memory:.1f} times those of a tenth as many"
                )


def cross_check():
    """a small call with Python functions, over the same without their check on real numbers"""
    models = {
        "a double well": {"state": 1.0, "drift": lambda x: x - x**3, "diffusion": lambda x: 0.3 * np.cos(x)},
        "64 particles": {"state": {"x": np.ones(64)}, "drift": lambda x: x.mean() - x**3, "diffusion": lambda: 0.5},
    }
    for name, model in cases(models).items():

        def call(model=model):
            return timed(lambda: tcsweep.estimate(model, lambda x: np.mean(x > 1), alpha=0.8, accuracy=0.02))

        def unchecked():
            with mock.patch("tcsweep._methods.given.check_on_numbers"):
                return call()

        call()
        print(f"{name}: {ratio(call, unchecked):.2f} times, in a call of {call():.2f} s with nothing left to compile")
