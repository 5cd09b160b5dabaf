"""Run a sweep, and read its results."""

from __future__ import annotations

import os
import warnings
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

import xarray as xr

from ._cluster.chunks import SweepWork
from ._cluster.connect import Where, connect
from ._cluster.execute import execute
from ._cluster.progress import Progress
from ._errors import RunError, SweepError, SweepWarning
from ._present.files import TABLE_FILES, report_files
from ._present.findings import findings
from ._results.dataset import reduce
from ._results.folder import Folder
from ._results.layout import Layout, describe
from ._results.lock import InUse, exclusive
from ._results.store import STORE, Store
from ._results.tally import Tally
from ._sweep.sweep import Sweep, SweepSource

if TYPE_CHECKING:
    from distributed import Client

Location = str | os.PathLike[str]


class CellsFailed(RunError):
    """Some cells failed; `results` has the others."""

    def __init__(self, message: str, results: xr.Dataset) -> None:
        super().__init__(message)
        self.results = results


def default_out(sweep: Sweep) -> Path:
    return Path("results") / sweep.name


def open_store(out: Location) -> Store:
    """`out` is the output folder; the store inside it is accepted too."""
    folder = Folder(out)
    parent, _, name = folder.locate("").rstrip("/").rpartition("/")
    return Store(Folder(parent or "/") if name == STORE and not folder.exists(STORE) else folder)


def run(
    sweep: SweepSource | Sweep,
    out: Location | None = None,
    *,
    client: Client | None = None,
    scheduler: str | None = None,
    workers: int | None = None,
    paths: int | None = None,
    dashboard: str | None = None,
    figures: bool = True,
    quiet: bool = False,
) -> xr.Dataset:
    """Compute the chunks of a sweep that `out` does not hold yet, fit the rates, and write the results there.

    Args:
        sweep: a sweep file, a dict with the same keys, or a Sweep.
        out: a folder or a URL; by default results/<the sweep's name>.
        client: a Dask client to use.
        scheduler: the address of a Dask scheduler to use.
        workers: the number of local workers. With none of these three, the sweep's [cluster] is used if it has
            one, and else a local worker for each core.
        paths: replaces the sweep's number of paths.
        dashboard: the port, or host:port, for the dashboard of a cluster started here.
        figures: whether to draw the figures and report.html.
        quiet: show no progress. Diagnostics still come, as SweepWarning.

    Raises:
        SweepError: for bad input, before anything is written.
        RunError: if the run cannot finish. Running it again goes on from the stored chunks.
    """
    if not isinstance(sweep, Sweep) or paths is not None:
        sweep = Sweep(sweep, paths=paths)
    plan, progress = sweep._plan, Progress(quiet)
    where = Where(client, scheduler, workers, dashboard, plan.cluster)
    store = Store(Folder(default_out(sweep) if out is None else out))
    store.check()
    if foreign := store.folder.foreign(TABLE_FILES):
        raise SweepError(
            f"{store.folder.name}/{foreign[0]} was not written by tcsweep, or has been edited, and would be "
            "overwritten; move it, or choose another folder"
        )
    with exclusive(store.folder):
        store.begin(plan.layout)
        work = SweepWork(plan, store, progress)
        if store.damaged:
            progress.alert(f"{store.damaged} damaged chunk(s) will be computed again.")
        if work.chunks_done:
            progress.say(f"{work.chunks_done:,} chunks are already stored.")
        if work.chunks_left:
            with connect(where) as connected:
                execute(connected, work, progress)
        results = _reduce(plan.layout, work.tallies)
        store.publish(plan.layout, results)
        if figures:
            progress.say("The dataset is stored. Drawing the figures ...")
        files = report_files(results, figures=figures)
        # Delivering removes figures that are not among the files, which is right only if the tables changed.
        if figures or any(store.folder.read(name) != content for name, content in files.items()):
            store.folder.deliver(files)
    for finding in findings(results):
        warnings.warn(str(finding), SweepWarning, stacklevel=2)
    points = plan.layout.points()
    if failures := [f"{describe(points[identity])}: {cause}" for identity, cause in work.failures.items()]:
        raise CellsFailed("\n  ".join([f"{len(failures)} cell(s) failed; the others are stored:", *failures]), results)
    return results


def _reduce(layout: Layout, tallies: Mapping[str, Tally]) -> xr.Dataset:
    for tally in tallies.values():
        tally.add_stragglers()
    return reduce(layout, tallies)


def reduce_stored(store: Store) -> xr.Dataset:
    layout = store.layout()
    results = _reduce(layout, store.tallies(layout)[0])
    if store.damaged:
        warnings.warn(f"{store.damaged} damaged chunk(s) left out; run the sweep again", SweepWarning, stacklevel=2)
    return results


def write_report(store: Store) -> xr.Dataset:
    """Write everything again from the stored chunks. A run that is going on keeps the dataset to itself."""
    store.layout()
    with suppress(InUse), exclusive(store.folder):
        results = reduce_stored(store)
        store.publish(store.layout(), results)
        store.folder.deliver(report_files(results))
        return results
    results = reduce_stored(store)
    store.folder.deliver(report_files(results))
    return results


def open_results(out: Location) -> xr.Dataset:
    """The results in an output folder, in memory. For an unfinished run, they come from the chunks stored so far."""
    store = open_store(out)
    results = store.published()
    if results is None or not results.complete.all() or store.has_moved_on(results):
        results = reduce_stored(store)
    if not results.complete.all():
        warnings.warn("the sweep is not finished; see `paths` and `complete`", SweepWarning, stacklevel=2)
    return results
