"""Runs and workers that are killed, with real processes."""

import random
import signal
import sys
import time
import tomllib

import pytest
import xarray as xr

import tcsweep
from tcsweep._run.calibrator import calibrated_here
from tcsweep._run.results import read_results, write_report
from tcsweep._store.store import Store, open_store

from processes import wait_until
from support import assert_same_numbers, chunks, compute


def write_sweep(folder, paths, chunk=100):
    text = f'paths = {paths}\nchunk = {chunk}\n[grid]\nalpha = [0.4, 0.8]\nmodel = "gbm"\n[steps]\ndepth = 9\n'
    (folder / "sweep.toml").write_text(text)
    return tomllib.loads(text)


def stored(out):
    return xr.open_zarr(out / "results.zarr").load()


def test_kill_9_at_random_moments_changes_nothing(processes, tmp_path):
    """In turn while the store is set up, while chunks land, and while they are packed and the dataset is written."""
    out, chance, paths = tmp_path / "out", random.Random(0), 0
    for kill in range(6):
        paths += 6000
        keys, had = write_sweep(tmp_path, paths), chunks(out)
        record = out / "results.zarr/chunks/zarr.json"
        process = processes.tcsweep("run", "sweep.toml", "--out", out, "--no-figures", "--dashboard", 0)
        if kill % 3 == 0:
            wait_until(
                lambda record=record, paths=paths: (
                    (out / ".tcsweep").exists() and (paths == 6000 or str(paths) in record.read_text())
                )
            )
        else:
            layout = calibrated_here(tcsweep.Sweep(keys)._plan).layout
            every = sum(len(group) for one in layout.identities for group in layout.groups(one).values())
            target = every - (chance.randrange(20, 100) if kill % 3 == 1 else 0)
            wait_until(lambda target=target: len(chunks(out)) >= target)
        time.sleep(chance.uniform(0, (0.3, 0.02, 0.9)[kill % 3]))
        process.kill()
        process.wait()
        assert had.items() <= chunks(out).items()
        if (out / "results.zarr/zarr.json").exists() and (seen := stored(out)).data_vars:  # whole, or not there
            assert_same_numbers(seen, compute(keys | {"paths": seen.paths.max().item()}))
    processes.finish(processes.tcsweep("run", "sweep.toml", "--out", out, "--no-figures", "--dashboard", 0))
    assert_same_numbers(stored(out), compute(keys))


DIE_WITHIN_A_SHARED_TASK = """
import ast, os, sys, tcsweep
from tcsweep._run.backlog import Backlog

def add(backlog, *chunk, add=Backlog.add):
    add(backlog, *chunk)
    if backlog.chunks_done == 301:
        os._exit(9)

Backlog.add = add
tcsweep.run(ast.literal_eval(sys.argv[1]), sys.argv[2], scheduler=sys.argv[3], quiet=True)
"""
PACK_AND_DIE = """
import os, sys
from tcsweep._store.store import open_store

def die_after_so_many_changes(event, arguments):
    if event in ("os.rename", "os.remove") and os.path.exists(arguments[0]):
        changes.append(event)
        if len(changes) > int(sys.argv[2]):
            os._exit(9)

store, changes = open_store(sys.argv[1]), []
layout = store.layout()
sys.addaudithook(die_after_so_many_changes)
for identity in layout.identities:
    store.pack(layout, identity)
"""


def test_a_kill_at_any_point_of_packing_loses_nothing(processes, tmp_path, run, monkeypatch):
    """Each round goes on from what the last has left."""
    out, keys = tmp_path / "out", write_sweep(tmp_path, 300)
    with monkeypatch.context() as patch:
        patch.setattr(Store, "pack", lambda *_: None)
        before = run(keys, out)
    rows = chunks(out)
    for changes in range(5):
        processes.finish(processes.start(sys.executable, "-c", PACK_AND_DIE, out, changes), status=9)
        assert chunks(out) == rows
    assert_same_numbers(run(keys, out), before)
    assert chunks(out) == rows and not list(out.glob("results.zarr/chunks/*/sums/c.*"))


def test_killing_all_workers_five_times_changes_nothing(processes, tmp_path):
    keys, out, address = write_sweep(tmp_path, 20_000), tmp_path / "out", processes.scheduler()
    process = processes.tcsweep("run", "sweep.toml", "--out", out, "--no-figures", "--scheduler", address)
    wait_until(lambda: "Waiting for workers" in process.err.read_text())
    for _ in range(5):
        had, workers = len(chunks(out)), [processes.worker(address) for _ in range(2)]
        wait_until(lambda had=had: len(chunks(out)) > had + 10)
        for worker in workers:
            worker.kill()
        assert process.poll() is None
    processes.worker(address)
    processes.finish(process)
    assert_same_numbers(stored(out), compute(keys))


def test_shared_tasks_outlast_a_killed_worker_and_a_killed_run(processes, tmp_path):
    """The run dies as it stores the rows of a task, so its cells have got unequally far."""
    keys, out, address = write_sweep(tmp_path, 15_000), tmp_path / "out", processes.scheduler()
    keys["grid"] |= {"alpha": 0.6, "scheme": ["euler", "milstein", "tamed-euler"]}
    dying = processes.start(sys.executable, "-c", DIE_WITHIN_A_SHARED_TASK, repr(keys), out, address)
    worker = processes.worker(address)
    wait_until(lambda: chunks(out))
    worker.kill()
    processes.worker(address)
    processes.finish(dying, status=9)
    had = chunks(out)
    assert len(had) % 3 == 1
    resumed = tcsweep.run(keys, out, scheduler=address, figures=False, quiet=True)
    assert had.items() <= chunks(out).items()
    for scheme in keys["grid"]["scheme"]:
        assert_same_numbers(resumed.sel(scheme=[scheme]), compute(keys | {"grid": keys["grid"] | {"scheme": scheme}}))


def test_sigterm_keeps_chunks_and_status_and_report_work_meanwhile(processes, tmp_path, run):
    keys, out = write_sweep(tmp_path, 10_000_000, chunk=5000), tmp_path / "out"
    process = processes.tcsweep("run", "sweep.toml", "--out", out, "--dashboard", 0, "--workers", 1)
    wait_until(lambda: len({group for group, _ in chunks(out)}) == 4)
    so_far = write_report(open_store(out))
    assert so_far.paths.min() >= 5000 and so_far.rate.notnull().all() and not so_far.complete.any()
    assert "Not finished" in (out / "report.html").read_text()
    with pytest.raises(tcsweep.RunError, match="another run"):
        run(keys, out)
    assert not process.children()
    process.terminate()
    assert "run the same command again to resume" in processes.finish(process, status=130)[1]
    assert read_results(open_store(out)).paths.sum() >= so_far.paths.sum()


def test_ctrl_c_stops_a_chunk_that_would_run_for_hours(processes, tmp_path):
    (tmp_path / "slow.toml").write_text(
        'paths = 500\n[grid]\nalpha = 0.9\nmodel = "gbm"\n[steps]\nlevels = [30, 31, 32]\nwindows = false'
    )
    process = processes.tcsweep("run", "slow.toml", "--dashboard", 0)
    wait_until(lambda: "Dashboard" in process.err.read_text())
    begun = process.cpu_times().user
    wait_until(lambda: process.cpu_times().user > begun + 8)  # past compiling
    process.send_signal(signal.SIGINT)
    assert "Traceback" not in processes.finish(process, status=130)[1]
