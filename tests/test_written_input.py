"""Any number may be written as text or as a formula, and a lone observable needs no name."""

import copy

import pytest

import tcsweep
from tcsweep import SweepError

from support import quietly

GRID = {"alpha": 0.5, "model": "ou"}
MODEL = {
    "state": {"x": 1, "y": [1, 2]},
    "params": {"k": 2, "b": [1, 2]},
    "history": {"x": 1},
    "drift": ["-k*past(x, 0.5)", 1],
    "diffusion": [[1, 2], [1, 0]],
    "noises": [{"kind": "poisson", "rate": 2, "size": 0.5}, {"kind": "stable", "index": 1.5}],
    "reflect": {"x": [0, 4]},
}
SWEEPS = {
    "orders": {
        "seed": 7, "paths": 100, "chunk": 50, "horizon": 2, "order_tolerance": 0.25, "tolerance_moment": 2,
        "grid": GRID | {"sigma": {"start": 1, "stop": 2, "step": 1}}, "errors": {"moments": [1, 2]},
        "steps": {"depth": 8, "count": 3, "max_depth": 9}, "cluster": {"jobs": 2},
    },
    "levels": {"tolerance": 0.25, "grid": GRID, "steps": {"levels": [4, 5], "reference": 8}},
    "dt": {"grid": GRID, "steps": {"dt": [0.5, 0.25], "reference": 0.125}},
    "tables": {
        "grid": {"alpha": 0.5, "model": "m", "scheme": "theta", "clock": "c"}, "models": {"m": MODEL},
        "schemes": {"theta": {"theta": 0.5}},
        "clocks": {"c": {"kind": "mixture", "beta": 0.25, "drift": 1, "delta": 2**-14}},
    },
    "values": {"grid": GRID, "observables": {"o": "x"}, "accuracy": 0.25, "times": 5, "max_seconds": 10},
    "one time": {"grid": GRID, "observables": {"o": "x"}, "accuracy": 0.25, "times": 5.0},
    "bins": {"grid": GRID, "density": {"observable": "x", "accuracy": 0.25, "bins": 20, "probabilities": 0.5}},
    "edges": {"grid": GRID, "times": [1, 2], "density": {"observable": "x", "accuracy": 0.25, "bins": [0, 1]}},
}  # fmt: skip


def written(value, form):
    if isinstance(value, dict):
        return {key: written(item, form) for key, item in value.items()}
    if isinstance(value, list):
        return [written(item, form) for item in value]
    return form.format(value) if isinstance(value, int | float) else value


@pytest.mark.parametrize("form", ["{}", " {} ", "2^2*{}/4"])
@pytest.mark.parametrize("name", SWEEPS)
def test_every_number_of_a_sweep_may_be_text(name, form):
    def planned(keys):
        plan = tcsweep.Sweep(copy.deepcopy(keys))._plan
        return plan.jobs, plan.cluster, plan.layout.model_dump(exclude={"sweep"})

    assert planned(written(SWEEPS[name], form)) == planned(SWEEPS[name])


def test_every_number_of_simulate_may_be_text():
    numbers = {"alpha": 0.5, "level": 4, "paths": 3, "seed": 5, "horizon": 2, "times": 5, "params": {"sigma": 2}}
    assert quietly("ou", **written(numbers, "2*{}/2")).identical(quietly("ou", **numbers))


def test_a_whole_number_is_never_rounded():
    assert tcsweep.Sweep({"grid": GRID, "seed": str(2**100 + 1)}).to_dict()["seed"] == 2**100 + 1
    for key, text, message in [("seed", "2^60 + 1", "write its digits"), ("paths", "100/3", "fractional part")]:
        with pytest.raises(SweepError, match=message):
            tcsweep.Sweep({"grid": GRID, key: text})


@pytest.mark.parametrize("function", [tcsweep.estimate, tcsweep.density])
@pytest.mark.parametrize(
    ("formula", "name"), [("x + 0", "x + 0"), ("\n  x\n", "x"), ("x +\n0", "value"), ("x" + " + 0" * 30, "value")]
)
def test_a_lone_formula_is_its_own_name_if_it_can_be(function, formula, name):
    result = function("ou", formula, alpha=1, accuracy=0.5)
    assert result.observable.item() == name
