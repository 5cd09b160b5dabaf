"""Resuming, extending, and never losing or mixing chunks."""

import errno
import json
import os
import shutil
import warnings
from collections import Counter
from pathlib import Path, PureWindowsPath

import pytest
import xarray as xr
from fsspec.implementations.local import LocalFileSystem

import tcsweep
from tcsweep._run import run as running
from tcsweep._run.results import reduce_stored
from tcsweep._store.folder import Folder
from tcsweep._store.lock import exclusive
from tcsweep._store.store import Store, open_store

from support import are_kept, assert_same_numbers, chunk_files, chunks, compute, snapshot, sweep

SMALL = sweep([0.5, 0.8], chunk=100)


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


@pytest.fixture(scope="module")
def finished(client, tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    with warnings.catch_warnings(action="ignore", category=tcsweep.SweepWarning):
        return folder, tcsweep.run(SMALL, folder, client=client, figures=False, quiet=True)


@pytest.fixture
def before(finished, out):
    """The results of SMALL, with their store in `out`."""
    shutil.copytree(finished[0], out)
    return finished[1]


@pytest.mark.filterwarnings("error")
def test_plain_xarray_opens_the_results_and_the_partial_sums(run, out):
    results = run(SMALL | {"observables": {"mean": "x"}}, out)
    xr.testing.assert_identical(xr.open_zarr(out / "results.zarr").load(), results)
    xr.testing.assert_identical(tcsweep.open_results(out), results)
    xr.testing.assert_identical(tcsweep.open_results(out / "results.zarr"), results)
    group = f"chunks/{results.identity.sel(alpha=0.8).item()}-100"
    for partial in (xr.open_zarr(out / "results.zarr", group=group), xr.open_zarr(out / "results.zarr" / group)):
        totals = partial.sums.load().sum("chunk")
        mean = totals.sel(column="sum terminal^1.0[0]") / totals.sel(column="paths")
        assert mean.item() == pytest.approx(results.error.sel(alpha=0.8, metric="terminal", moment=1, step=0).item())


def test_a_newer_unfinished_sweep_is_not_shown_with_the_older_ones_numbers(run, out, before):
    open_store(out).begin(tcsweep.Sweep(SMALL | {"seed": 1})._plan.layout)
    with pytest.warns(tcsweep.SweepWarning, match="not finished"):
        assert tcsweep.open_results(out).rate.isnull().all()


def test_one_worker_and_two_give_identical_datasets(run):
    one, two = (run(SMALL, client=None, workers=workers, dashboard="0") for workers in (1, 2))
    assert_same_numbers(one, two)
    assert one.attrs == two.attrs


def test_a_finished_sweep_starts_no_cluster(run, out, before, monkeypatch):
    monkeypatch.setattr(running.Cluster, "execute", None)
    xr.testing.assert_identical(run(SMALL, out), before)


@pytest.mark.parametrize(
    "damage",
    [
        lambda b: b"",
        lambda b: b[:3],
        lambda b: b[:-9],
        lambda b: b[:99] + bytes([b[99] ^ 1]) + b[100:],
        lambda b: bytes(len(b)),
    ],
    ids=["empty", "stub", "truncated", "flipped bit", "zeroed"],
)
def test_a_damaged_chunk_is_detected_and_computed_again(run, out, before, damage, capsys):
    ladder = before.identity.values.flat[0]
    victim, *others = sorted(chunk_files(out), key=lambda file: ladder not in str(file))
    kept = snapshot(others)
    victim.write_bytes(damage(victim.read_bytes()))
    with pytest.warns(tcsweep.SweepWarning, match="1 damaged file"):
        left = reduce_stored(store := open_store(out), store.layout())
    assert left.complete.sum() == 1 and (left.paths + left.windows).sum() == 1000 - 400
    assert_same_numbers(run(SMALL, out), before)
    assert "1 damaged file" in capsys.readouterr().err
    assert snapshot(others) == kept


def test_a_newer_format_is_refused_untouched(run, out, before):
    root = out / "results.zarr/zarr.json"
    document = json.loads(root.read_text())
    document["attributes"] = {"format_version": 4, "creator": "tcsweep"}
    root.write_text(json.dumps(document))
    files = snapshot(out.rglob("*"))
    for attempt in (lambda: run(SMALL, out), lambda: tcsweep.open_results(out)):
        with pytest.raises(tcsweep.SweepError, match=r"store format 4.*upgrade"):
            attempt()
    assert snapshot(out.rglob("*")) == files


@pytest.mark.parametrize(
    "name", ["rates.csv", "report.html", "results.zarr/zarr.json", "results.zarr/chunks/mine", "results.zarr"]
)
def test_a_file_in_the_way_is_refused_untouched(run, out, name):
    (out / name).parent.mkdir(parents=True)
    (out / name).write_text("mine")
    files = snapshot(out.rglob("*"))
    with pytest.raises(tcsweep.SweepError, match="not written by tcsweep"):
        run(SMALL, out)
    assert snapshot(out.rglob("*")) == files


def test_only_our_own_files_are_replaced_or_removed(out):
    folder = Folder(out)
    folder.deliver({"figures/stale.png": b"1", "figures/edited.png": b"1", "figures/law.png": b"1"})
    for name in ("figures/edited.png", "figures/taken.png", "notes.txt"):
        (out / name).write_bytes(b"mine")
    with pytest.warns(tcsweep.SweepWarning, match="figures/taken.png"):
        folder.deliver({"figures/law.png": b"2", "figures/taken.png": b"2"})
    found = {file.name: file.read_bytes() for file in [*out.glob("figures/*"), out / "notes.txt"]}
    assert found == {"law.png": b"2", "edited.png": b"mine", "taken.png": b"mine", "notes.txt": b"mine"}


def test_an_unwritable_folder_gives_a_clear_error(run, tmp_path):
    (tmp_path / "file").write_text("")
    with pytest.raises(tcsweep.RunError, match=r"cannot write to .*file/out"):
        run(SMALL, tmp_path / "file/out")


def test_a_second_run_is_refused_while_the_first_holds_the_folder(run, out):
    with exclusive(Folder(out)), pytest.raises(tcsweep.RunError, match="another run is writing"):
        run(SMALL, out)


def test_a_damaged_row_that_is_not_yet_packed_costs_only_that_row(run, out, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(Store, "pack", lambda *_: None)
        run(SMALL, out)
    count = len(chunks(out))
    chunk_files(out)[0].write_bytes(b"damaged")
    sound = chunks(out)
    run(SMALL, out)
    assert are_kept(sound, out) and len(chunks(out)) == count == len(sound) + 1


def test_a_missing_driver_is_named_and_only_s3_gets_the_s3_hint():
    with pytest.raises(tcsweep.SweepError, match="gcsfs") as refusal:
        Folder("gs://bucket/out")
    assert "S3" not in str(refusal.value)


def test_a_windows_path_to_the_store_is_recognised(monkeypatch):
    class Windows(PureWindowsPath):
        expanduser = resolve = lambda self: self

    monkeypatch.setattr("tcsweep._store.folder.Path", Windows)
    assert open_store(r"C:\runs\one\results.zarr").folder.locate("rates.csv") == "C:/runs/one/rates.csv"


def refuse_as_windows_does(monkeypatch, is_refused):
    """A file that is open cannot be replaced or removed there, nor opened while it is being replaced."""

    def guard(owner, name, position):
        def guarded(*arguments, **options):
            if is_refused(name, str(arguments[position])):
                raise PermissionError(errno.EACCES, "Access is denied", str(arguments[position]))
            return allowed(*arguments, **options)

        allowed = getattr(owner, name)
        monkeypatch.setattr(owner, name, guarded)

    guard(os, "replace", 1)
    guard(os, "remove", 0)
    guard(LocalFileSystem, "cat_file", 1)
    guard(Path, "read_bytes", 0)


def test_a_reader_on_windows_does_not_stop_a_run_nor_a_run_a_reader(run, out, before, monkeypatch):
    attempts = Counter()

    def is_refused(action, file):
        """Twice for each file, of the chunks' and the root."""
        if file.startswith(str(out)) and ("/sums/" in file or file.endswith("results.zarr/zarr.json")):
            attempts[action, file] += 1
        return 0 < attempts[action, file] <= 2

    refuse_as_windows_does(monkeypatch, is_refused)
    xr.testing.assert_identical(tcsweep.open_results(out), before)
    assert_same_numbers(run(SMALL, out, paths=500), compute(SMALL | {"paths": 500}))
    assert {action for action, _ in +attempts} == {"replace", "remove", "cat_file", "read_bytes"}


def test_a_file_that_stays_open_on_windows_is_named_and_nothing_is_lost(run, out, before, monkeypatch):
    monkeypatch.setattr("tcsweep._store.folder._WAITS_FOR_AN_OPEN_FILE", [0])
    with monkeypatch.context() as patch:
        refuse_as_windows_does(patch, lambda action, file: action == "replace" and file.endswith("rates.csv"))
        with pytest.raises(tcsweep.RunError, match=r"rates\.csv; .* close it in other programs"):
            run(SMALL, out, paths=500)
    stored = chunks(out)
    assert_same_numbers(run(SMALL, out, paths=500), compute(SMALL | {"paths": 500}))
    assert chunks(out) == stored and not list(out.rglob("*.partial"))
