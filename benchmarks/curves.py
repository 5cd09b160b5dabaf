"""What curves and surfaces cost: against one value, against NumPy, and against an earlier release."""

import json
import os
import subprocess
import sys
import tarfile
from functools import partial
from io import BytesIO
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import tcsweep
from verification.curve_problems import COLUMN, WELL, digital, in_the_well, over_E

from .estimates import report
from .kernel import timed
from .mixing_baseline import mixed_means
from .size import TINY, cases, sized
from .value_cases import ALPHA, CASES, black_scholes

RELEASE, ROOT = "2083620", Path(__file__).parent.parent
ALPHAS, TIMES = np.linspace(0.25, 0.95, sized(20, 2)), np.linspace(0.05, 1, sized(20, 5))
TRUTHS = {"call": partial(over_E, black_scholes), "digital": digital, "well": in_the_well}
SEEDS = cases(range(1, 4))
FINER = sized(4, 1)  # The surfaces are timed again at an accuracy that is so many times finer.
# At these, the paths of a single value take most of its time.
ACCURACIES = {"call": 2e-3, "digital": 4e-4, "well": 5e-4, "two states": 5e-5}
PASSAGES = {
    "the density of a passage time": (
        "density", WELL, "first(x >= 0)",
        {"alpha": 0.7, "bins": np.geomspace(1, 1000, 31).tolist(), "accuracy": "10%"},
    ),
    "a breakthrough curve": (
        "estimate", COLUMN, "first(x >= 1) <= t",
        {"alpha": 0.6, "clock": {"drift": 1}, "times": np.linspace(0.1, 10, 100).tolist(), "accuracy": "2%"},
    ),
}  # fmt: skip
# This program times the calls that it reads, each after one that compiles it, with whichever tcsweep it finds.
_TIMER = """
import json, sys, time, warnings
import tcsweep
warnings.simplefilter("ignore")
name, model, observable, options, seeds = json.load(sys.stdin)
call = lambda **more: getattr(tcsweep, name)(model, observable, **options | more)
call(accuracy=1e3, alpha=options["alpha"] + 0.01)
began = time.process_time()
for seed in seeds:
    call(seed=seed, alpha=options["alpha"] + 1e-6 * seed)
print((time.process_time() - began) / len(seeds))
"""


def baseline(name):
    """Give its seconds, and its largest total error. Only the miss beyond one standard error counts as bias."""
    f, g, dg, (start,), phi = CASES[name].baseline
    run, results = partial(mixed_means, f, g, dg, start, lambda x, E: phi([x], E), ALPHAS, TIMES), []
    spent = np.mean([timed(lambda seed=seed: results.append(run(seed=seed, power=sized(12, 4)))) for seed in SEEDS])
    truth = np.array([[TRUTHS[name](alpha, t) for t in TIMES] for alpha in ALPHAS])
    return spent, np.mean([(noise + np.maximum(0, abs(means - truth) - noise / 2)).max() for means, noise in results])


def surfaces():
    """Each call has values of α that no other had, so that it builds its tables of E's law, as the baseline does."""
    shifts = iter(1e-6 * np.arange(1, 1000))

    def seconds(name, accuracy, alpha, times):
        call = partial(tcsweep.estimate, *CASES[name][:2], times=times, accuracy=accuracy)
        return np.mean([timed(partial(call, alpha=alpha + next(shifts), seed=seed)) for seed in SEEDS])

    for name in cases(TRUTHS):
        theirs, error = baseline(name)
        for alpha, times in ((ALPHAS, TIMES), (ALPHA, [1])):
            tcsweep.estimate(*CASES[name][:2], alpha=alpha, times=times, accuracy=1e3)  # compiles
        for accuracy in dict.fromkeys((error, error / FINER)):
            ours = seconds(name, accuracy, ALPHAS, TIMES)
            dearest = max(seconds(name, accuracy, alpha, [t]) for alpha in ALPHAS[[0, -1]] for t in TIMES[[0, -1]])
            report(f"{name} to {accuracy:.1e}: {ours:.2f} s, over the dearest value", f"{ours / dearest:.1f}")
            if accuracy == error:
                report(f"    over NumPy, which takes {theirs:.2f} s", f"{ours / theirs:.2f}")


def in_a_process(source, call, seeds):
    environment = os.environ | {"PYTHONPATH": str(source / "pipeline")}
    given = json.dumps([*call, list(seeds)])
    return float(subprocess.check_output([sys.executable, "-c", _TIMER], input=given, env=environment, text=True))


def against_the_release(release):
    for name, case in cases(CASES).items():
        call = "estimate", case.model, case.observable, {"alpha": ALPHA, "accuracy": sized(1, 100) * ACCURACIES[name]}
        rounds = [
            [in_a_process(source, call, cases(range(1, 21))) for source in (ROOT, release)] for _ in cases([1, 2])
        ]
        ours, theirs = np.mean(rounds, axis=0)
        report(f"one value, {name}: {ours:.2f} s over {theirs:.2f} s", f"{ours / theirs:.2f}")
    for name, call in {} if TINY else PASSAGES.items():
        ours, theirs = (in_a_process(source, call, [1]) for source in (ROOT, release))
        report(f"{name}: {ours:.1f} s over {theirs:.1f} s", f"{ours / theirs:.2f}")


def curves():
    """20 values of alpha at 20 times, and other calls over the release 2083620; on one core, without compilation"""
    surfaces()
    archive = subprocess.run(["git", "archive", RELEASE, "pipeline"], cwd=ROOT, capture_output=True)
    if archive.returncode:
        print(f"The release {RELEASE} is not in this copy's history, so nothing is compared with it.")
        return
    with TemporaryDirectory() as folder, tarfile.open(fileobj=BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
        against_the_release(Path(folder))
