"""What the error constant adds to a sweep."""

import tempfile
import time
import warnings
from contextlib import nullcontext
from unittest import mock

import tcsweep
from tcsweep._questions.orders import constant

from .size import cases, sized


def _seconds(model, *, with_the_constant):
    keys = {"grid": {"alpha": sized({"start": 0.1, "stop": 1.0, "step": 0.1}, 0.6), "model": model}}
    without = mock.patch.object(constant, "_outside_the_law", return_value="it is switched off")
    with tempfile.TemporaryDirectory() as out, nullcontext() if with_the_constant else without:
        began = time.process_time()
        tcsweep.run(keys | sized({}, {"paths": 32}), out, figures=False, quiet=True)
        return time.process_time() - began


def limit_equation():
    """default sweeps with their limit equations against without, in processor time once they are compiled"""
    for model in cases(("gbm", "coupled-linear", "ginzburg-landau")):
        with warnings.catch_warnings(action="ignore", category=tcsweep.SweepWarning):
            runs = [[_seconds(model, with_the_constant=one) for one in (True, False)] for _ in range(sized(3, 1))]
        on, off = map(min, zip(*runs, strict=True))
        print(f"{model}: {on:.1f} s against {off:.1f} s: {on / off:.2f} times")
