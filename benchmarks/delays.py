"""What a delay costs."""

import subprocess
import sys

from .cliffs import ratio
from .functionals import ROOT
from .kernel import cost, jobs

PRESENT = {"state": {"x": 1}, "drift": "-x + 0.5*x", "diffusion": "0.5*x"}
DELAYED = {
    "one lag": PRESENT | {"drift": "-x + 0.5*past(x, 0.25)"},
    "two lags": PRESENT | {"drift": "-x + 0.5*past(x, 0.25)", "diffusion": "0.5*past(x, 0.1)"},
}
PEAK = """
import resource, sys, tcsweep
from benchmarks.delays import DELAYED
tcsweep.simulate(DELAYED["one lag"], alpha=float(sys.argv[1]), horizon=int(sys.argv[2]), dt=2**-16, paths=16, times=2)
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""


def _per_path(model, alpha, levels):
    """Both models have the same events."""
    keys = {"grid": {"alpha": alpha, "model": "m"}, "models": {"m": model}, "steps": {"count": levels}}
    (job,) = jobs(keys)
    return lambda: cost(job, chunks=2)[0]


def delays():
    """a delayed model over the same without delay, for each event; and its memory as the horizon grows"""
    for alpha in (0.3, 0.7, 0.9, 1):
        for name, model in DELAYED.items():
            found = [ratio(*(_per_path(one, alpha, levels) for one in (model, PRESENT))) for levels in (2, 5)]
            print(f"α = {alpha}, {name}: {found[0]:.2f} times on 2 levels, {found[1]:.2f} on 5; target 2", flush=True)
    for alpha in (0.7, 1):
        command = [sys.executable, "-W", "ignore", "-c", PEAK, str(alpha)]
        near, far = (int(subprocess.check_output([*command, horizon], cwd=ROOT)) for horizon in ("1", "256"))
        print(f"α = {alpha}, peak memory with 256 times the horizon: {far / near:.2f} times", flush=True)
