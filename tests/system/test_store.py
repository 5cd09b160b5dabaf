"""The tests on the subject of tests/test_store.py that CI runs after the quick suite."""

import errno
import json
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import zarr

import tcsweep
from tcsweep._store.store import Store

from support import are_kept, assert_same_numbers, chunk_files, chunks, compute, sweep
from test_store import SMALL
from test_store import before as before
from test_store import finished as finished
from test_store import out as out


def assert_restored(results, before):
    """All is as it was, but for `path_seconds`, which a run may measure again."""
    xr.testing.assert_identical(results.drop_vars("path_seconds"), before.drop_vars("path_seconds"))


def test_a_larger_grid_leaves_the_other_cells_unchanged_and_reuses_them(run, out):
    larger = sweep([0.3, 0.5, 0.8], ["ou", "gbm"], scheme=["milstein", "euler"], chunk=100)
    before, files = run(SMALL, out), chunks(out)
    fresh = run(larger)
    assert_same_numbers(run(larger, out), fresh)
    assert are_kept(files, out)
    per_cell = [name for name in before.data_vars if "law_" not in name]
    assert_same_numbers(fresh.sel(alpha=[0.5, 0.8], model=["gbm"], scheme=["euler"])[per_cell], before[per_cell])


@pytest.mark.parametrize("chunk", [250, 300])
def test_more_paths_equal_a_fresh_run_and_fewer_lose_nothing(run, out, chunk):
    keys = sweep(paths=1000, chunk=chunk)
    first, files = run(keys, out), chunks(out)
    assert_same_numbers(run(keys, out, paths=4000), run(keys, paths=4000))
    assert_restored(run(keys, out), first)
    assert are_kept(files, out)


@pytest.mark.parametrize(
    "change",
    [
        {"seed": 1},
        {"chunk": 200},
        {"horizon": 2},
        {"models": {"gbm": {"params": {"mu": 0.1}}}},
        {"observables": {"a": "x"}},
        {"grid": SMALL["grid"] | {"sigma": [0.1, 0.2]}},
    ],
)
def test_a_changed_sweep_neither_mixes_with_old_chunks_nor_destroys_them(run, out, before, change):
    files = chunks(out)
    run(SMALL | change, out)
    assert_same_numbers(xr.open_zarr(out / "results.zarr").load(), compute(SMALL | change))
    run(SMALL, out)
    assert_restored(xr.open_zarr(out / "results.zarr", consolidated=False).load(), before)
    assert are_kept(files, out)


@pytest.mark.parametrize(
    "pattern", ["zarr.json", "chunks/zarr.json", "chunks/*/sums/zarr.json", "rate/c.*", "rate/zarr.json"]
)
def test_other_damaged_files_cost_no_chunk(run, out, before, pattern):
    next((out / "results.zarr").glob(pattern)).write_bytes(b"")
    assert_restored(run(SMALL, out), before)
    assert_restored(xr.open_zarr(out / "results.zarr").load(), before)


def test_a_result_replays_from_its_provenance_alone(run, out):
    model = {
        "state": {"S": 1, "I": 0.1},
        "params": {"β": 2},
        "drift": ["-β*S*I", "β*S*I"],
        "diffusion": [[0], ["0.1*I"]],
    }
    keys = sweep(
        model="sir",
        models={"sir": model},
        scheme="cut",
        schemes={"cut": {"method": "truncated-euler", "radius": 4}},
        clock="tempered",
        grid={"beta": [1, 2]},
        steps={"reference_scheme": "tamed_euler"},
        observables={"a": "I"},
        seed=9,
    )
    run(keys, out)
    stored = xr.open_zarr(out / "results.zarr").load()
    assert_same_numbers(run(json.loads(stored.attrs["sweep"])), stored)
    assert {"tcsweep", "numba", "scheme truncated-euler", "sampler lattice"} <= json.loads(
        stored.attrs["versions"]
    ).keys()


@pytest.mark.parametrize("room", [0, 5, 14, 18, 40])
def test_a_full_disk_gives_a_clear_error_and_spoils_nothing(run, out, before, monkeypatch, room):
    writes, opened = [], Path.open

    def open_until_full(path, mode="r", *args, **options):
        if "b" in mode and "r" not in mode:
            writes.append(path)
            if len(writes) > room:
                opened(path, mode).close()
                raise OSError(errno.ENOSPC, "No space left on device")
        return opened(path, mode, *args, **options)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "open", open_until_full)
        with pytest.raises(tcsweep.RunError, match=r"cannot write to .*No space left"):
            run(SMALL, out, paths=800)
    xr.testing.assert_identical(xr.open_zarr(out / "results.zarr").load(), before)
    assert_same_numbers(run(SMALL, out, paths=800), compute(SMALL | {"paths": 800}))


def test_chunks_are_packed_as_they_come_and_plain_xarray_reads_them(run, out, monkeypatch):
    keys, most_files, save = sweep(levels=[1, 2], paths=1201, chunk=2, steps={"windows": False}), [], Store.save
    keys["errors"] = {"metrics": "sup-grid"}  # Without terminal there is no limit equation, and so only one job.

    def count_files(*arguments):
        save(*arguments)
        most_files.append(len(chunk_files(out)))

    monkeypatch.setattr(Store, "save", count_files)
    results = run(keys, out)
    assert len(chunk_files(out)) == 4 and max(most_files) < 260
    sums = xr.open_zarr(out / "results.zarr", group=f"chunks/{results.identity.item()}-2").sums
    assert sums.sel(column="paths").values.tolist() == [2] * 600
    assert_same_numbers(tcsweep.open_results(out), compute(keys))


def test_what_a_user_has_put_in_the_store_stays(run, out):
    run(SMALL | {"observables": {"a": "x"}}, out)
    (out / "results.zarr/expectation/notes.txt").write_text("mine")
    run(SMALL, out)
    assert [file.name for file in (out / "results.zarr/expectation").iterdir()] == ["notes.txt"]
    zarr.create_array(out / "results.zarr/weak_order", data=np.arange(3))
    run(SMALL | {"seed": 1}, out)
    with pytest.raises(tcsweep.SweepError, match="weak_order was not written by tcsweep"):
        run(SMALL | {"observables": {"a": "x"}}, out)
    assert zarr.open_array(out / "results.zarr/weak_order")[:].tolist() == [0, 1, 2]
