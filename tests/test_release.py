"""Programs written against a release keep working, and what it stored is still used."""

import json
import shutil

import numpy as np
import pytest
import xarray as xr

import tcsweep
from tcsweep._clocks.quantiles import table
from tcsweep._kernel import assembly

import release_record as now
from support import are_kept, chunks, compute, ladder_chunks, snapshot

RECORDS = {file.stem: json.loads(file.read_text(encoding="utf-8")) for file in sorted(now.RELEASES.glob("*.json"))}
FIRST = "cf85be3"
CORRECTED = {FIRST: ("theta", "backward-euler")}  # could take the wrong root, so their chunks must not be used again
each_release = pytest.mark.parametrize("release", RECORDS)
each_later_release = pytest.mark.parametrize("release", [commit for commit in RECORDS if commit != FIRST])
pytestmark = pytest.mark.filterwarnings("ignore::tcsweep.SweepWarning")


def each(section, having):
    entries = [(commit, *entry) for commit, record in RECORDS.items() for entry in record.get(section, {}).items()]
    cases = [pytest.param(commit, entry, id=f"{commit}-{name}") for commit, name, entry in entries if having in entry]
    return pytest.mark.parametrize(("release", "released"), cases)


@pytest.fixture
def recorded_tables(release, monkeypatch):
    """Draw from the tables that the release built. This processor's may differ, but only by rounding."""
    recorded = dict(np.load(now.RELEASES / f"{release}.npz"))
    for name, values in recorded.items():
        np.testing.assert_allclose(table(name, 1), values, rtol=0, atol=1e-11, err_msg=name)
    monkeypatch.setattr(assembly, "table", lambda name, alpha: recorded.get(f"{name}@{alpha}", table(name, alpha)))
    assembly.assemble.cache_clear()
    yield
    assembly.assemble.cache_clear()


def assert_calls_still_work(released, current, by_position):
    """Every parameter stays as it was, and a new one is optional and comes after them."""
    assert released.keys() <= current.keys()
    for name, before in released.items():
        after = current[name]
        assert {key: after.get(key) for key in before} == before, name
        assert all("default" in after[key] for key in after.keys() - before.keys()), name
        old, new = ([key for key in one if one[key]["kind"] == by_position] for one in (before, after))
        assert new[: len(old)] == old, name


def on_the_lattice(clock):
    """Where the first release drew on the lattice by default, that now has to be asked for."""
    keys = {"kind": clock} if isinstance(clock, str) else clock
    changed = (keys.get("kind") == "tempered" or keys.get("drift")) and keys.get("steps") != "operational"
    return keys | {"sampler": "lattice"} if changed else clock


def as_released(release, keys):
    if release != FIRST:
        return keys
    names = np.atleast_1d(keys["grid"].get("clock", [])).tolist()
    clocks = {name: {"kind": name} for name in names if name == "tempered"}
    clocks |= {name: clocks.get(name, {}) | table for name, table in keys.get("clocks", {}).items()}
    return keys | {"clocks": {name: on_the_lattice(table) for name, table in clocks.items()}}


def assert_names_are_kept(released, dataset):
    names = now.dataset_names(dataset)
    assert released["variables"].items() <= names["variables"].items()
    assert set(released["attributes"]) <= set(names["attributes"])


def assert_numbers(arrays, released):
    for name, expected in released.items():
        np.testing.assert_allclose(np.ravel(arrays[name]), expected, rtol=1e-7, atol=1e-12, err_msg=name)


@each_release
def test_public_names_and_their_signatures(release):
    assert_calls_still_work(RECORDS[release]["names"], now.public_names(), "POSITIONAL_OR_KEYWORD")


@each_release
def test_commands_and_their_flags(release):
    assert_calls_still_work(RECORDS[release]["flags"], now.flags(), "argument")


@each_release
def test_names_in_the_datasets_and_the_csv(release, run, tmp_path):
    record = RECORDS[release]
    results = run(record["sweeps"]["exact"]["keys"], tmp_path)
    assert_names_are_kept(record["results"], results)
    assert_names_are_kept(record["sampled"], now.simulated(record["paths"]["stable"]["arguments"]))
    assert results.check.values.tolist()[: len(record["checks"])] == record["checks"]
    assert set(record["columns"]) <= set((tmp_path / "rates.csv").read_text().partition("\n")[0].split(","))


@each("sweeps", "identities")
def test_cells_keep_their_identities_and_their_random_numbers(release, released):
    keys = as_released(release, released["keys"])
    layout = tcsweep.Sweep(keys)._plan.layout
    for position, (before, after) in enumerate(zip(released["identities"], now.identities(keys), strict=True)):
        assert after.split()[1] == before.split()[1]
        assert (after == before) != (layout.point(position)["scheme"] in CORRECTED.get(release, ()))


@each("estimates", "levels")
def test_levels_keep_their_identities(release, released):
    """A cell may have further levels beyond them."""
    stored = [chain[0] for chain in released["levels"]]
    for chain, before in zip(now.levels(released["keys"], stored), released["levels"], strict=True):
        assert chain[: len(before)] == before


@each_later_release
def test_python_functions_keep_their_identities(release):
    released = RECORDS[release]["functions"]
    assert {function: now.identity_with(function) for function in released} == released


@each("sweeps", "numbers")
def test_cells_keep_their_numbers(release, released, recorded_tables):
    assert_numbers(now.cell_numbers(compute(as_released(release, released["keys"]))), released["numbers"])


@each("estimates", "numbers")
def test_estimates_keep_their_numbers(released, recorded_tables):
    assert_numbers(now.value_numbers(compute({"method": "multilevel"} | released["keys"])), released["numbers"])


@each("paths", "numbers")
def test_paths_keep_their_numbers(release, released, recorded_tables):
    arguments = released["arguments"]
    if release == FIRST:
        arguments = arguments | {"clock": on_the_lattice(arguments.get("clock", "stable"))}
    assert_numbers(now.path_numbers(now.simulated(arguments)), released["numbers"])


@each_release
def test_an_unfinished_run_goes_on_from_its_chunks(release, recorded_tables, run, tmp_path):
    shutil.unpack_archive(now.RELEASES / f"{release}.zip", tmp_path)
    released, out = RECORDS[release]["sweeps"]["unfinished"], tmp_path / "unfinished"
    before = chunks(out)
    paths_in_chunks = [int(group.partition("-")[2]) for group, _ in before]
    assert tcsweep.open_results(out).paths.sum() == sum(paths_in_chunks) > 0
    assert_numbers(now.cell_numbers(run(as_released(release, released["keys"]), out)), released["numbers"])
    assert are_kept(before, out)
    assert not list(out.glob("results.zarr/chunks/*/sums/c.*"))
    assert len(ladder_chunks(out)) == 16 > len(before)
    assert len(chunks(out)) == 16 + 4  # each cell has gained one chunk of windows, and nothing else


@each_later_release
def test_an_unfinished_estimate_goes_on_from_its_chunks_and_keeps_its_names(release, recorded_tables, run, tmp_path):
    shutil.unpack_archive(now.RELEASES / f"{release}.zip", tmp_path)
    record, out = RECORDS[release], tmp_path / "unfinished-estimates"
    released, before = record["estimates"]["unfinished"], chunks(out)
    assert not tcsweep.open_results(out).complete.any()
    results = run(released["keys"], out)
    assert_numbers(now.value_numbers(results), released["numbers"])
    assert are_kept(before, out) and len(chunks(out)) > len(before)
    assert_names_are_kept(record["estimated"], results)
    assert set(record["value columns"]) <= set((out / "values.csv").read_text().partition("\n")[0].split(","))


def test_a_run_that_passes_over_lattice_chunks_keeps_them_and_says_how_to_go_on(client, tmp_path):
    shutil.unpack_archive(now.RELEASES / "cf85be3.zip", tmp_path)
    keys, out = RECORDS["cf85be3"]["sweeps"]["unfinished"]["keys"], tmp_path / "unfinished"
    before = chunks(out)
    with pytest.warns(tcsweep.SweepWarning, match=r'put sampler = "lattice" under \[clocks.tempered\]'):
        assert (tcsweep.run(keys, out, client=client, figures=False).sampler == "exact").all()
    assert are_kept(before, out)


@each_release
def test_stored_paths_are_used_again(release, tmp_path):
    shutil.unpack_archive(now.RELEASES / f"{release}.zip", tmp_path)
    arguments, out = RECORDS[release]["stored paths"], tmp_path / "paths.zarr"
    before = snapshot(out.rglob("*"))
    xr.testing.assert_allclose(tcsweep.simulate(**arguments, out=out).X, tcsweep.simulate(**arguments).X)
    assert snapshot(out.rglob("*")) == before
