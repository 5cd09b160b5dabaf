"""A user's own scheme and subordinator."""

import textwrap
import warnings

import numpy as np
import pytest

import tcsweep

from support import ROOT, assert_mean, chunks, compute, sweep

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
    assert (abs(before.error - after.error) > 0).all()
    assert len(chunks(tmp_path / "out")) == 5  # each has a ladder and its windows, and one a limit equation


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (None, "cannot read"),
        ("def step(:", "SyntaxError"),
        ("def step(step): return step.x", r"put @tcsweep.scheme\(...\) above it"),
        (EULER.replace("def step", "def stepp"), "did you mean 'stepp'"),
        (EULER.replace("return", "if step.dE > 1: return"), "line 6.*use np.where"),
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


def plug_in(tmp_path, body):
    source = (
        f"import numpy as np\nimport tcsweep\n\n@tcsweep.scheme()\ndef step(step):\n{textwrap.indent(body, '    ')}"
    )
    (tmp_path / "mine.py").write_text(source)
    return f"{tmp_path}/mine.py:step"


START = "x, dE, dB, p = step.x, step.dE, step.dB[0], step.params\nf, g = step.drift(x), step.diffusion(x)[:, 0]\n"


@pytest.mark.parametrize(
    ("body", "wrong"),
    [
        ("return x * np.exp((0.5 - 0.125) * dE + 0.5 * dB)", "diffusion"),
        ("return x * np.exp(p['mu'] * dE + p['sigma'] * dB)", "drift"),  # Stratonovich's equation
        ("return x + f * step.dt + g * dB", "drift"),
        ("return x + f * dE + (g + step.diffusion(x + g * dB)[:, 0]) * dB / 2", "drift"),
    ],
)
@pytest.mark.parametrize("start", [1e-9, 1e9])
def test_a_scheme_for_another_equation_gets_a_warning_before_the_run(tmp_path, body, wrong, start):
    scheme, models = plug_in(tmp_path, START + body), {"gbm": {"params": {"sigma": 0.3}, "state": {"x": start}}}
    with pytest.warns(tcsweep.SweepWarning, match=f"solves another equation.*its {wrong} does not") as said:
        tcsweep.Sweep(sweep([0.5, 0.7], scheme=scheme, models=models))
    assert len(said) == 1
    with pytest.warns(tcsweep.SweepWarning, match="solves another equation"):
        tcsweep.simulate("gbm", alpha=0.7, scheme=scheme, params={"sigma": 0.3}, level=10)
    with pytest.raises(tcsweep.SweepError, match="solves another equation"):
        tcsweep.estimate("gbm", "x", alpha=0.7, accuracy=0.1, scheme=scheme, params={"sigma": 0.3})


@pytest.mark.filterwarnings("error::tcsweep.SweepWarning")
@pytest.mark.parametrize(
    "body",
    [
        "return x * np.exp((p['mu'] - p['σ']**2 / 2) * dE + p['sigma'] * dB)",
        "h = np.sqrt(dE)\nreturn x + f*dE + g*dB + (step.diffusion(x + f*dE + g*h)[:, 0] - g) * (dB**2 - dE) / (2*h)",
        "return x + (f * dE + g * dB) / (1 + dE + 3 * abs(dB))",
        "return x + f * dE / (1 + step.dt**0.2 * abs(f)) + g * dB",
        "return tcsweep.ops.newton(lambda y: y - x - step.drift(y) * dE - g * dB, x)[0]",
        "return np.maximum(x + f * dE + g * dB, 0)",
    ],
    ids=["transformed", "derivative-free", "balanced", "tamed by dt", "implicit", "clipped"],
)
def test_sound_schemes_raise_no_alarm(tmp_path, body):
    scheme = plug_in(tmp_path, START + body)
    assert tcsweep.Sweep(sweep([0.05, 0.7, 1], scheme=scheme, grid={"mu": [0, -300], "sigma": [0, 2]}))


def test_a_reflecting_scheme_raises_no_alarm_and_an_offset_hides_no_slip(tmp_path):
    cir = {"m": {"state": 0.04, "drift": "0.5*(0.04 - x)", "diffusion": "0.5*sqrt(max(x, 0))"}}
    with warnings.catch_warnings(action="error"):
        tcsweep.Sweep(sweep(model="m", models=cir, scheme=plug_in(tmp_path, f"{START}return abs(x + f * dE + g * dB)")))
    far = {"m": {"state": 1e5 + 1, "drift": "1e5 - x", "diffusion": "0.3*(x - 1e5)"}}
    with pytest.warns(tcsweep.SweepWarning, match="its drift does not"):
        tcsweep.Sweep(sweep(model="m", models=far, scheme=plug_in(tmp_path, f"{START}return x + f * dE / 2 + g * dB")))


@pytest.mark.filterwarnings("error::tcsweep.SweepWarning")
def test_params_follow_the_grid(tmp_path):
    scheme = plug_in(tmp_path, START + "return x * np.exp((p['mu'] - p['sigma']**2 / 2) * dE + p['sigma'] * dB)")
    assert (
        compute(sweep(scheme=scheme, reference="exact", grid={"sigma": [0.2, 0.5]})).error[..., -1, :, :].max() < 1e-12
    )
    with pytest.raises(tcsweep.SweepError, match="unknown parameter of the model 'mu'"):
        tcsweep.Sweep(sweep(model="ou", scheme=scheme))


@pytest.mark.filterwarnings("ignore::tcsweep.SweepWarning")
@pytest.mark.parametrize(
    "clipped",
    [
        "np.minimum(np.maximum(y, 0.9), 1.2)", "np.clip(y, 0.9, 1.2)", "np.clip(y[0], 0.9, 1.2)",
        "np.where(y > 1.2, 1.2, np.where(y < 0.9, 0.9, y))", "np.minimum(1.2, np.maximum(0.9, y.max()))",
        "1.05 + np.sign(y - 1.05) * np.minimum(abs(y - 1.05), [0.15])",
    ],
)  # fmt: skip
def test_numpys_functions_that_choose(tmp_path, clipped):
    scheme = plug_in(tmp_path, f"{START}y = x + f * dE + g * dB\nreturn {clipped}")
    paths = tcsweep.simulate("ou", alpha=1, level=5, paths=10, scheme=scheme)
    x, dB = paths.X.values[..., 0], np.diff(paths.B[..., 0])
    np.testing.assert_allclose(x[:, 1:], np.clip(x[:, :-1] * (1 - 1 / 32) + 0.5 * dB, 0.9, 1.2))


def test_a_clock_of_index_0_runs_and_has_no_order(tmp_path):
    """Compound Poisson with exponential jumps, of which delta seldom has two."""
    source = CLOCK.replace("s**alpha", "20 * s / (20 + s), index=lambda alpha: INDEX")
    source = source.format("(random.uniform() < 20 * delta) * random.exponential() / 20")
    keys = sweep(model="ou", clock="c", clocks={"c": {"kind": f"{tmp_path}/mine.py:draw"}})
    (tmp_path / "mine.py").write_text(source.replace("INDEX", "0"))
    results = compute(keys)
    assert results.rate.notnull().all() and results.rate_theory.isnull().all() and results.order.isnull().all()
    assert "index 0" in results.order_note.values.flat[0]
    (tmp_path / "mine.py").write_text(source.replace("INDEX", "2"))
    with pytest.raises(tcsweep.SweepError, match=r"^clock: the subordinator's index must be from 0 to 1"):
        tcsweep.simulate("ou", alpha=0.5, clock=keys["clocks"]["c"])
