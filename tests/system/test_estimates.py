"""The tests on the subject of tests/test_estimates.py that CI runs after the quick suite."""

import json
import re

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure

import tcsweep
from tcsweep import SweepWarning
from verification.value_problems import FREE

from browser import Page
from support import are_kept, assert_same_numbers, chunk_files, chunks, compute
from test_estimates import METHODS, SWEEP


@pytest.mark.parametrize(
    ("model", "observable", "options", "note"),
    [
        ("ou", "log(x)", {}, "(observables: log(x) at x = "),
        ({"state": 1, "drift": "x^2", "diffusion": 0.1}, "x", {}, "(drift: x^2 at x = "),
        (FREE | {"noises": {"kind": "stable", "index": 1.2}}, "abs(x)", {"accuracy": 0.5}, "heavy tails"),
        (FREE | {"noises": {"kind": "stable", "index": 1.99}}, "x^2", {"accuracy": "5%"}, "no variance"),
        (FREE | {"state": "normal()"}, "1/abs(x)", {"accuracy": 3}, "heavy"),
        (FREE | {"diffusion": 1e-85}, "x^2", {"accuracy": "1%"}, "change its units"),
        ("ou", "max(x - 50, 0)", {"accuracy": "5%"}, "too rare"),
        ("ou", "x > 50", {"accuracy": "5%"}, "too rare"),
        ("ou", "x", {"max_seconds": 1e-4}, "a first round"),
        ("ou", "x", {"scheme": {"method": "truncated-euler", "radius": 0.5}}, "truncated"),
    ],
)
@pytest.mark.parametrize("method", METHODS)
def test_what_cannot_be_trusted_has_no_interval_and_is_given_up_early(model, observable, options, note, method):
    with pytest.warns(SweepWarning, match=re.escape(note)):
        result = tcsweep.estimate(model, observable, method=method, **{"alpha": 0.7, "accuracy": 0.01} | options)
    assert (
        result[["value", "value_low", "value_high"]].to_array().isnull().all()
        and note in result.value_note[0, -1].item()
    )
    assert (result.level_cost * result.level_paths).where(result.level_paths > 0, 0).sum() < 15


@pytest.mark.parametrize(("method", "accuracy"), [("multilevel", 0.008), ("subordination", 0.005)])
def test_a_sweep_gives_the_same_on_dask_and_a_finer_accuracy_reuses_it(run, tmp_path, method, accuracy):
    keys = SWEEP | {"method": method}
    loose = run(keys, tmp_path)
    assert_same_numbers(loose, compute(keys))
    stored, finer = chunks(tmp_path), keys | {"accuracy": accuracy}
    assert_same_numbers(tight := run(finer, tmp_path), compute(finer))
    assert are_kept(stored, tmp_path) and (tight.paths > loose.paths).all()
    stored = chunks(tmp_path)
    assert_same_numbers(run(json.loads(loose.attrs["sweep"]), tmp_path), loose)
    assert chunks(tmp_path) == stored
    assert_same_numbers(xr.open_zarr(tmp_path / "results.zarr").load(), loose)
    options = {"alpha": 0.5, "accuracy": 0.02, "times": [0.5, 1], "params": {"theta": 2}, "method": method}
    one = tcsweep.estimate("ou", SWEEP["observables"], **options)
    np.testing.assert_array_equal(one.value, loose.value.sel(model="ou", alpha=0.5, theta=2).squeeze())


def test_an_unfinished_sweep_shows_no_interval_and_goes_on(run, processes, tmp_path):
    keys, out = SWEEP | {"accuracy": 0.005, "grid": {"alpha": 0.5, "model": "ou"}}, tmp_path / "out"
    whole = run(keys, out)
    max(chunk_files(out), key=lambda file: file.stat().st_size).unlink()
    (out / "results.zarr/zarr.json").write_text(json.dumps({"zarr_format": 3, "node_type": "group"}))
    with pytest.warns(SweepWarning, match="not finished"):
        assert tcsweep.open_results(out).value_high.isnull().all()
    assert "0 of 1 cells finished" in processes.finish(processes.tcsweep("status", out))[0]
    assert_same_numbers(run(keys, out), whole)


def test_the_command_the_files_and_the_report(processes, tmp_path):
    (tmp_path / "s.toml").write_text(
        'accuracy = "3%"\ntimes = 3\ngrid = { alpha = [0.5, 0.9], model = "ou" }\nobservables = { "=x" = "x" }'
    )
    assert "to ±3%" in processes.finish(processes.tcsweep("plan", "s.toml"))[0]
    printed, out = processes.finish(processes.tcsweep("run", "s.toml"))[0], tmp_path / "results/s"
    results = tcsweep.open_results(out).squeeze()
    assert f"{results.value.sel(alpha=0.9, time=1):.5f}±" in printed and "variance" in printed
    assert {file.name.split("-")[0] for file in out.glob("figures/*.png")} == {"time", "alpha", "levels"}
    assert "Values to ±3%" in Page((out / "report.html").read_text(encoding="utf-8")).text
    assert len(rows := (out / "values.csv").read_text().splitlines()) == 7 and "'=x" in rows[1]
    ax = tcsweep.plot_values(results.sel(time=1), Figure().subplots())
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), results.value.sel(time=1))
    ax = tcsweep.plot_levels(results.sel(time=1, alpha=0.5), Figure().subplots(), quantity="cost")
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), results.level_cost.sel(alpha=0.5))
