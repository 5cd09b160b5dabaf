"""The tests on the subject of tests/test_docs.py that CI runs after the quick suite."""

import matplotlib
import numpy as np
import pytest

import tcsweep

from support import fired
from test_docs import blocks


def test_the_tutorial_runs_and_its_advice_holds(tmp_path, monkeypatch):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    made = {}
    exec("\n".join(blocks("tutorial.md", "python")), made)
    results, density = made["results"], made["law"].density.values.ravel()
    assert np.argmax(density) == 30
    # A cusp is steepest at the top; a smooth peak falls only a third as much in the first stretch as in the next.
    assert density[30] - density[32] > 0.6 * (density[32] - density[34]) > 0
    assert results.order_low < 0.3 < results.order_high < 0.4 and not fired(results)
    compared = made["compared"].squeeze()
    assert (abs(compared.order - [0.4, 0.8]) < 0.08).all()
    assert all((tmp_path / "results/platen" / name).exists() for name in ("errors.tex", "figures/errors.pdf"))
    estimated = made["result"].sel(observable="spread", time=1)
    squares = tcsweep.simulate(made["well"], alpha=0.6, level=12, paths=200_000, seed=1, times=[1.0]).X ** 2
    assert abs(squares.mean() - estimated.value) < 0.005 + 4 * squares.std() / squares.size**0.5
    assert (made["result"].value_high - made["result"].value <= 0.005).all()


def test_the_guide_to_a_papers_experiments_runs_and_its_claims_hold(tmp_path, monkeypatch):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    exec("\n".join(blocks("papers.md", "python")), made := {})
    euler, square, negative = made["euler"], made["decay"].expectation.squeeze(), made["negative"]
    assert made["results"].order.notnull().all() and (tmp_path / "results/table/errors.tex").exists()
    assert (abs(euler.error / euler.error_theory - 1) < 0.12).all()
    assert (euler.error_theory.isel(step=-1) * (made["dt"] / 2**-10) ** (euler.alpha / 2)).values == pytest.approx(1e-3)
    assert (square.sel(scheme="backward-euler").diff("time") < 0).all() and (
        square.sel(scheme="euler", time=16) > 1
    ).all()
    assert not negative.sel(scheme="log-euler").any() and 0.44 < negative.sel(scheme="euler", step=0) < 0.51
