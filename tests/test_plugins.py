"""A user's own scheme and subordinator."""

import json
import shutil

import numpy as np
import pytest

import tcsweep

from support import ROOT, assert_mean, assert_same_numbers, chunk_files, compute, sweep

EXAMPLES = ROOT / "docs/examples"
EULER = """
import tcsweep

@tcsweep.scheme()
def step(step):
    return step.x + step.drift(step.x) * step.dE + step.diffusion(step.x) @ step.dB
"""
CLOCK = """
import tcsweep

@tcsweep.subordinator(laplace_exponent=lambda s, alpha: s**alpha)
def draw(random, delta, alpha):
    return {}
"""


def test_the_docs_example_runs_and_replays_without_its_files(run, tmp_path):
    shutil.copytree(EXAMPLES, tmp_path / "mine")
    results = run(tmp_path / "mine/my-methods.toml")
    np.testing.assert_allclose(results.rate_theory, 0.4)
    assert (abs(results.rate - 0.4) < 4 * results.rate_se).all() and (results.rate_se < 0.015).all()
    shutil.rmtree(tmp_path / "mine")
    assert_same_numbers(run(json.loads(results.attrs["sweep"])), results)


def test_the_docs_subordinator_has_its_laplace_exponent():
    clock = {"kind": f"{EXAMPLES / 'my_methods.py'}:mixture", "share": 0.3, "delta": 2.0**-8}
    E = tcsweep.simulate("ou", alpha=0.5, clock=clock, level=0, paths=20_000).E[:, -1]
    assert_mean(E + 2.0**-9, 2 / np.sqrt(np.pi))  # both parts are 1/2-stable here


def test_a_plug_in_gets_the_same_paths_as_the_built_ins(tmp_path, monkeypatch):
    (tmp_path / "importable_scheme.py").write_text(EULER)
    monkeypatch.syspath_prepend(tmp_path)
    results = compute(
        sweep(scheme=["euler", "importable_scheme:step", f"{tmp_path}/importable_scheme.py:step"])
    ).squeeze()
    np.testing.assert_allclose(results.error / results.error.sel(scheme="euler"), 1, rtol=1e-12)
    assert results.rate_theory[1:].isnull().all()


def test_editing_a_plug_in_never_reuses_its_chunks(run, tmp_path):
    file, keys = tmp_path / "mine.py", sweep(scheme=f"{tmp_path}/mine.py:step")
    file.write_text(EULER)
    before = run(keys, tmp_path / "out")
    file.write_text(EULER.replace("step.x + step.drift", "step.x - step.drift"))
    after = run(keys, tmp_path / "out")
    assert (before.error != after.error).all()
    assert len(chunk_files(tmp_path / "out")) == 2


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (None, "cannot read"),
        ("def step(:", "SyntaxError"),
        ("def step(step): return step.x", r"put @tcsweep.scheme\(...\) above it"),
        (EULER.replace("def step", "def stepp"), "did you mean 'stepp'"),
        (EULER.replace("return", "if step.dE > 1: return"), "line 6.*use where"),
        (EULER.replace("step.dB", "step.dW"), "line 6.*dW"),
        (EULER.replace("return", "import numpy; return numpy.random.rand() *"), "cannot use np.random"),
        (EULER.replace("return", ""), "must return the next state"),
    ],
)
def test_a_broken_plug_in_is_refused_with_the_cause(tmp_path, source, message):
    if source:
        (tmp_path / "mine.py").write_text(source)
    with pytest.raises(tcsweep.SweepError, match=message):
        tcsweep.Sweep(sweep(scheme=f"{tmp_path}/mine.py:step"))


@pytest.mark.parametrize(
    ("draw", "message"), [("random.normal()", "negative or not a number"), ("0.0", "did not reach the horizon")]
)
def test_one_failing_cell_does_not_stop_the_others(run, tmp_path, draw, message):
    (tmp_path / "bad.py").write_text(CLOCK.format(draw))
    keys = sweep(clock=["bad", "stable"], clocks={"bad": {"kind": f"{tmp_path}/bad.py:draw", "delta": 0.1}}, chunk=100)
    with pytest.raises(tcsweep.RunError, match=f"gbm, euler, bad, alpha = 0.7: .*{message}"):
        run(keys, tmp_path / "out")
    with pytest.warns(tcsweep.SweepWarning, match="not finished"):
        results = tcsweep.open_results(tmp_path / "out").squeeze()
    assert results.paths.values.tolist() == [0, 400]
    assert results.rate.sel(clock="bad").isnull().all() and results.rate.sel(clock="stable").notnull().all()
