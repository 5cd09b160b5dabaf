"""The tests on the subject of tests/test_compiler.py that CI runs after the quick suite."""

import numpy as np
import pytest

from tcsweep._kernel import assembly
from tcsweep._machine import compiler, splitting

from support import quietly


def forget():
    compiler.compiled.cache_clear()
    compiler._in_use.clear()
    assembly.assemble_together.cache_clear()


JUMPS = [{"kind": "brownian"}, {"kind": "poisson", "rate": "1 + abs(x)", "size": "normal()"}]
EVENTFUL = {
    "an implicit step with walls": (
        {
            "state": {"x": 1, "y": 0},
            "drift": ["y - x^3", "-x - sin(y)"],
            "diffusion": [[1], [0]],
            "absorb": {"x": [0, 2]},
        },
        {"scheme": "backward-euler"},
    ),
    "transitions and a delay": (
        {"state": {"x": 1}, "drift": "-past(x, 0.25)", "diffusion": [[1, 1]], "noises": JUMPS},
        {"observables": {"top": "highest(x)"}, "clock": "tempered"},
    ),
}


@pytest.mark.parametrize("name", EVENTFUL)
def test_splitting_a_stage_changes_no_bit(monkeypatch, without_kept_code, name):
    model, options = EVENTFUL[name]
    options = options | {"alpha": 0.7, "level": 5, "paths": 50, "times": 5}
    whole = quietly(model, **options)
    monkeypatch.setattr(compiler, "LONGEST_WHOLE", 0)
    monkeypatch.setattr(splitting, "LONGEST_SUBROUTINE", 120)
    forget()
    try:
        split = quietly(model, **options)
    finally:
        forget()
    for variable in whole.data_vars:
        np.testing.assert_array_equal(split[variable], whole[variable])
