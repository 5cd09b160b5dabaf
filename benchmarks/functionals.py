"""What passages, earlier times and absorbing walls cost."""

from .cliffs import ratio
from .kernel import cost, jobs
from .size import cases

OBSERVABLES = ("min(first(x >= 1.5), t)", "at(x, first(x >= 1.5))", "x - at(x, 0.5)")
BOXED = {"state": 0, "drift": 0, "diffusion": 1, "absorb": {"x": [-1, 1]}}


def per_path(model, observable, levels=(10, 13), **keys):
    """On one level and its reference."""
    keys |= {"grid": {"alpha": 0.7, "model": model}, "observables": {"o": observable}, "chunk": 2000}
    (job,) = jobs(keys | {"steps": {"levels": levels}})
    return lambda: cost(job, chunks=2)[0]


def functionals():
    """`first` and `at` over `highest`, for each path; and a path that stops, as its horizon grows"""
    for model in cases(("ou", "gbm")):
        for levels in cases(((4, 5), (12, 13))):
            highest = per_path(model, "highest(x)", levels)
            for observable in OBSERVABLES:
                found = ratio(per_path(model, observable, levels), highest)
                print(f"{model}, levels {levels}, {observable}: {found:.2f} times highest(x)", flush=True)
    near, far = (
        per_path("m", "absorbed", (8 + more, 9 + more), horizon=2**more, models={"m": BOXED}) for more in (8, 16)
    )
    print(f"a path that is absorbed early, with 256 times the horizon: {ratio(far, near):.2f} times")
