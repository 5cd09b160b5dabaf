"""A replay gives its record's numbers, or says that it will not."""

import importlib
import json
import linecache
import sys
import warnings

import numpy as np
import pytest

import tcsweep
from tcsweep import SweepWarning

from support import ROOT, compute, sweep

MODULE = """
import tcsweep

RATES = [{rate}]


def pull(x):
    return -RATES[0] * x


def drift(x):
    return pull(x){edit}


@tcsweep.scheme(orders={{}})
def euler(step, *, share={share}):
    return step.x + share * step.drift(step.x) * step.dE + step.diffusion(step.x) @ step.dB
"""


@pytest.fixture
def library(tmp_path, monkeypatch):
    """Writes the user's module, and imports it as a new process would."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def write(**changes):
        (tmp_path / "my_library.py").write_text(MODULE.format(**{"rate": 1, "edit": "", "share": 1} | changes))
        sys.modules.pop("my_library", None)
        importlib.invalidate_caches()
        linecache.clearcache()
        return importlib.import_module("my_library")

    yield write
    sys.modules.pop("my_library", None)


def said_in(replay, record):
    with warnings.catch_warnings(record=True, action="always", category=SweepWarning) as caught:
        replay(json.loads(json.dumps(record)))
    return " ".join(str(one.message) for one in caught)


def as_a_sweep(model, scheme, **keys):
    return tcsweep.Sweep(sweep(model="m", models={"m": model}, scheme=scheme, **keys)).to_dict(), tcsweep.Sweep


def as_an_estimate(model, scheme):
    result = tcsweep.estimate(model, "x", alpha=1, accuracy=0.1, scheme=scheme)
    return json.loads(result.attrs["sweep"]), tcsweep.Sweep


def as_paths(model, scheme):
    paths = tcsweep.simulate(model, alpha=1, scheme=scheme)
    return json.loads(paths.attrs["request"]), lambda record: tcsweep.simulate(**record)


@pytest.mark.parametrize("recorded", [as_a_sweep, as_an_estimate, as_paths])
@pytest.mark.parametrize("change", [{"rate": 2}, {"edit": " + 1"}, {"share": 1.0001}], ids=str)
def test_a_replay_says_when_code_that_it_names_has_changed(library, recorded, change):
    module = library()
    by_name = "share" in change
    record, replay = recorded(
        {"base": "ou"} | ({} if by_name else {"drift": module.drift}), "my_library:euler" * by_name or "euler"
    )
    library()
    assert said_in(replay, record) == ""
    library(**change)
    assert "does not compute what its record did" in said_in(replay, record)
    assert "does not compute what its record did" in said_in(replay, record | {"paths": 9000})


def test_a_record_that_its_user_has_changed_still_tells_of_an_edited_function(library):
    record, replay = as_a_sweep({"base": "ou", "drift": library().drift}, "euler")
    assert said_in(replay, record | {"seed": 5}) == ""
    library(edit=" + 1")
    assert said_in(replay, record | {"seed": 5}).startswith("drift has been edited since it was recorded")


def test_a_record_of_formulas_has_no_fingerprint():
    assert "fingerprint" not in tcsweep.Sweep(sweep()).to_dict()


@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="a pickle replays on its own version of Python")
def test_the_pickles_of_a_release_still_replay():
    """They name the modules of `Scheme`, `Subordinator` and `tcsweep.ops`, so those cannot move."""
    stored = json.loads((ROOT / "tests/data/pickles-deeb1b6.json").read_text())
    results = compute(stored["record"] | {"paths": 50})
    assert (results.error > 0).all() and np.isfinite(results.error).all() and np.isfinite(results.expectation).all()
