"""This checkout against an earlier release, which is taken from the repository's history."""

import json
import os
import subprocess
import sys
import tempfile
import tomllib
from functools import partial
from pathlib import Path

import numpy as np

from tcsweep._machine import code_cache

from . import baseline
from .kernel import SWEEPS, diffrax_milliseconds, floor, timed
from .size import TINY, sized

RELEASE = "2083620"
ROOT = SWEEPS.parent
ROUNDS = 5

ONE_CELL = {"grid": {"alpha": 0.7, "model": "gbm"}}
# On additive noise Milstein's scheme would be Euler's, and the two cells would have one job.
EIGHT_CELLS = {
    "grid": {"alpha": 0.7, "model": ["gbm", "well"], "scheme": ["euler", "milstein"], "sigma": [0.5, 1.0]},
    "models": {"well": {"state": {"x": 1.0}, "params": {"sigma": 1.0}, "drift": "x - x^3", "diffusion": "sigma*x"}},
}
EXAMPLE = tomllib.loads((SWEEPS / "paper-example-1.toml").read_text(encoding="utf-8"))
EXAMPLE["grid"]["alpha"] = 0.8
CASES = {
    "one cell": ONE_CELL,
    "one cell, terminal alone": ONE_CELL | {"errors": {"metrics": ["terminal"]}},
    "eight cells": EIGHT_CELLS,
    "Example 1": EXAMPLE,
}
if TINY:
    CASES = {"Example 1": EXAMPLE | {"paths": 16, "steps": {"levels": [2, 3], "reference": 5, "windows": False}}}


def unpacked(folder):
    """Unpack the release's package into the folder, and return the place from which it is imported."""
    archive = subprocess.run(["git", "archive", RELEASE, "pipeline"], cwd=ROOT, check=True, stdout=subprocess.PIPE)
    subprocess.run(["tar", "-x"], cwd=folder, input=archive.stdout, check=True)
    return folder / "pipeline"


def measured(source, modules):
    """Time the cases in a new process, with the package in `source`."""
    command = [sys.executable, "-P", Path(__file__).with_name("release_cases.py"), json.dumps(CASES), modules]
    environment = os.environ | {"PYTHONPATH": str(source), code_cache.VARIABLE: str(modules.with_name("cache"))}
    return json.loads(subprocess.run(command, env=environment, check=True, stdout=subprocess.PIPE).stdout)


def alternating_rounds(folder):
    """Give pairs of the checkout's times and the release's, after a first run of each that fills its caches."""
    ours = partial(measured, ROOT / "pipeline", folder / "our modules")
    if TINY:  # A second copy of the package would have to compile its loops.
        return [[ours()] * 2]
    theirs = partial(measured, unpacked(folder), folder / "its modules")
    return [(ours(), theirs()) for _ in range(1 + ROUNDS)][1:]


def release():
    """processor seconds of this checkout and of an earlier release, as medians of alternating rounds"""
    with tempfile.TemporaryDirectory() as folder:
        rounds = alternating_rounds(Path(folder))

    def median(case, quantity):
        return np.median([[side[case][quantity] for side in pair] for pair in rounds], axis=0)

    for case, found in rounds[0][0].items():
        times = {quantity: median(case, quantity) for quantity in ("chunks", "whole") if quantity in found}
        print(f"{case}:", "; ".join(f"{name} {a:.3f} / {b:.3f} = {a / b:.2f}" for name, (a, b) in times.items()))

    seconds, (draws, _) = median("Example 1", "chunks"), floor()
    ours, theirs = seconds / median("Example 1", "events") * 1e9
    print(f"an event of Example 1: {ours:.1f} ns, {ours / draws:.1f} times its random numbers ({theirs / draws:.1f})")
    ours, theirs = seconds / median("Example 1", "paths") * 1e3
    paths, reference = sized((100, 20), (4, 10))
    numpy = timed(partial(baseline.sup_step_errors, EXAMPLE["grid"]["alpha"], paths, reference)) / paths * 1e3
    print(f"a path of it: {ours:.2f} ms ({theirs:.2f}); NumPy {numpy:.0f} ms; diffrax {diffrax_milliseconds():.0f} ms")
