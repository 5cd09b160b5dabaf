"""What passages, earlier times and absorbing walls cost, and that a model without them pays nothing."""

import os
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from .cliffs import ratio
from .kernel import cost, jobs

ROOT = Path(__file__).parent.parent
WITHOUT_THEM = "965eaa3"  # the last commit that has none of these
OBSERVABLES = ("min(first(x >= 1.5), t)", "at(x, first(x >= 1.5))", "x - at(x, 0.5)")
BOXED = {"state": 0, "drift": 0, "diffusion": 1, "absorb": {"x": [-1, 1]}}
UNUSED = """
import tcsweep
from benchmarks.kernel import cost, jobs, timed
for observable in ("x", "highest(x) + integral(x)"):
    (job,) = jobs({"grid": {"alpha": 0.7, "model": "gbm"}, "observables": {"o": observable}})
    print(min(cost(job)[0] for _ in range(5)))
for method in ("multilevel", "subordination"):
    call = lambda: tcsweep.estimate("ou", "x > 1", alpha=0.7, accuracy=0.002, method=method)
    print(min(timed(call) for _ in range(4)))
"""


def per_path(model, observable, levels=(10, 13), **keys):
    """On one level and its reference."""
    keys |= {"grid": {"alpha": 0.7, "model": model}, "observables": {"o": observable}, "chunk": 2000}
    (job,) = jobs(keys | {"steps": {"levels": levels}})
    return lambda: cost(job, chunks=2)[0]


def functionals():
    """`first` and `at` over `highest`, for each path; and a path that stops, as its horizon grows"""
    for model in ("ou", "gbm"):
        for levels in ((4, 5), (12, 13)):
            highest = per_path(model, "highest(x)", levels)
            for observable in OBSERVABLES:
                found = ratio(per_path(model, observable, levels), highest)
                print(f"{model}, levels {levels}, {observable}: {found:.2f} times highest(x); target 1.3", flush=True)
    near, far = (
        per_path("m", "absorbed", (8 + more, 9 + more), horizon=2**more, models={"m": BOXED}) for more in (8, 16)
    )
    print(f"a path that is absorbed early, with 256 times the horizon: {ratio(far, near):.2f} times")


def unused():
    """models that use no passage, earlier time or absorbing wall, over the same before there were any"""
    archive = subprocess.run(["git", "archive", WITHOUT_THEM], cwd=ROOT, capture_output=True, check=True).stdout
    with TemporaryDirectory() as before:
        subprocess.run(["tar", "-x", "-C", before], input=archive, check=True)

        def seconds(root):
            how = {"cwd": root, "env": os.environ | {"PYTHONPATH": f"{root}/pipeline"}, "text": True}
            return np.array(subprocess.check_output([sys.executable, "-c", UNUSED], **how).split(), dtype=float)

        now, then = np.min([[seconds(ROOT), seconds(before)] for _ in range(5)], axis=0)  # a busy host only adds
    names = ("a sweep", "one with an extreme and an integral", "a multilevel estimate", "one by subordination")
    for name, found in zip(names, now / then, strict=True):
        print(f"{name}: {found:.2f} times; target 1")
