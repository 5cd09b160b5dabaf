"""What an implicit scheme costs on one state, against Euler's on the same paths."""

from functools import partial

from tcsweep._kernel.paths import record_paths

from .cliffs import ratio, request
from .kernel import cost, jobs, timed
from .size import cases, sized

MODELS = ("ou", "ginzburg-landau", "cir")


def _in_a_sweep(model, alpha, scheme):
    (job,) = jobs({"grid": {"alpha": alpha, "model": model, "scheme": scheme}})
    return lambda: cost(job, 1)[1]


def _in_simulate(model, alpha, scheme, level=10):
    paths = sized(2000 if alpha == 1 else 10_000, 16)
    asked = request(model=model, alpha=alpha, scheme=scheme, level=level, paths=paths, times=[1])
    record = partial(record_paths, asked.job(2**level), 0)
    record(1, asked.times)
    return lambda: timed(lambda: record(paths, asked.times))


def implicit_over_euler(scheme="backward-euler"):
    """The whole kernel's cost with the scheme over that with Euler's, by case."""
    return {
        f"{model}, alpha = {alpha}, {place}": ratio(measure(model, alpha, scheme), measure(model, alpha, "euler"))
        for place, measure in (("sweep", _in_a_sweep), ("simulate", _in_simulate))
        for model in cases(MODELS)
        for alpha in cases((0.7, 1))
    }
