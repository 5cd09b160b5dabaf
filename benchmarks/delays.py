"""What a delay costs."""

from .cliffs import ratio
from .commands import usage_of
from .kernel import cost, jobs
from .size import cases, sized

PRESENT = {"state": {"x": 1}, "drift": "-x + 0.5*x", "diffusion": "0.5*x"}
DELAYED = {
    "one lag": PRESENT | {"drift": "-x + 0.5*past(x, 0.25)"},
    "two lags": PRESENT | {"drift": "-x + 0.5*past(x, 0.25)", "diffusion": "0.5*past(x, 0.1)"},
}
SIMULATE = "import tcsweep; tcsweep.simulate({model}, alpha={alpha}, horizon={horizon}, dt={dt}, paths=16, times=2)"


def _per_path(model, alpha, levels):
    """Both models have the same events."""
    keys = {"grid": {"alpha": alpha, "model": "m"}, "models": {"m": model}, "steps": {"count": levels}}
    (job,) = jobs(keys)
    return lambda: cost(job, chunks=2)[0]


def _peak_megabytes(alpha, horizon):
    script = SIMULATE.format(model=DELAYED["one lag"], alpha=alpha, horizon=horizon, dt=sized(2**-16, 2**-4))
    return usage_of("-c", script).peak_megabytes


def delays():
    """a delayed model over the same without delay, for each event; and its memory as the horizon grows"""
    for alpha in sized((0.3, 0.7, 0.9, 1), [0.7]):
        for name, model in DELAYED.items():
            found = [ratio(*(_per_path(one, alpha, levels) for one in (model, PRESENT))) for levels in (2, 5)]
            print(f"α = {alpha}, {name}: {found[0]:.2f} times on 2 levels, {found[1]:.2f} on 5", flush=True)
    for alpha in cases((0.7, 1)):
        peaks = [_peak_megabytes(alpha, horizon) for horizon in cases((1, 256))]
        print(f"α = {alpha}, peak memory with 256 times the horizon: {peaks[-1] / peaks[0]:.2f} times", flush=True)
