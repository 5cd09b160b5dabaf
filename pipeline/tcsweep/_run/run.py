"""Run a sweep."""

from __future__ import annotations

import warnings
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

import xarray as xr

from .._cluster.connect import Where
from .._cluster.execute import Cluster
from .._cluster.link import ClusterLost
from .._cluster.progress import Progress
from .._errors import RunError, SweepError, SweepWarning
from .._planning.expansion import Plan
from .._present.findings import diagnostics
from .._present.live import live_page
from .._present.report import report_files
from .._present.view import view_for, view_of
from .._store.folder import Folder, Location
from .._store.lock import exclusive
from .._store.store import Store
from .._sweep import Sweep, SweepSource
from .backlog import Backlog
from .calibrator import StoringCalibrator
from .handover import StartsAfresh, keep_results_of_another_version, unusable_chunks
from .results import reduce_stored
from .standing import standing
from .work import SweepWork

if TYPE_CHECKING:
    from distributed import Client


class Scratch(str):
    """An `out` that is deleted after the run, so no message may count on its chunks."""


class CellsFailed(RunError):
    """Some cells failed; `results` has the others."""

    def __init__(self, message: str, results: xr.Dataset) -> None:
        super().__init__(message)
        self.results = results


def default_out(sweep: Sweep) -> Path:
    return Path("results") / sweep.name


def _begin(plan: Plan, store: Store, progress: Progress) -> Backlog:
    """Record a calibrated sweep in its store, and tell the user what becomes of the store's earlier contents."""
    backlog = Backlog(plan, store)
    if afresh := unusable_chunks(store, backlog):
        warnings.warn(afresh, StartsAfresh, stacklevel=3)
    for copy in keep_results_of_another_version(store):
        progress.alert(f"Results that another version of tcsweep left here have been copied to {copy}.")
    store.begin(plan.layout)
    backlog.save_states()
    if store.damaged:
        progress.alert(f"{store.damaged} damaged file(s) of chunks; those will be computed again.")
    if backlog.chunks_done:
        progress.say(f"{backlog.chunks_done:,} chunks are already stored.")
    return backlog


def _compute(work: SweepWork, backlog: Backlog, cluster: Cluster, name: str, progress: Progress) -> None:
    """Compute the chunks that are left, and store the controllers' last decisions however that ends."""

    def draw_page() -> str:
        return live_page(name, standing(backlog.plan.layout, backlog.accumulators, progress.seconds_left))

    try:
        if backlog.chunks_left:
            cluster.execute(work, draw_page)
    finally:
        with suppress(RunError):  # a disk that fails has already been reported, or will be by the next write
            backlog.save_states()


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
    quiet: bool | None = False,
) -> xr.Dataset:
    """Compute the chunks of a sweep that `out` does not hold yet, reduce them, and write the results there.

    Args:
        sweep: a sweep file, a dict with the same keys, or a Sweep.
        out: a folder or a URL; by default results/<the sweep's name>.
        client: a Dask client to use, or a cluster.
        scheduler: the address of a Dask scheduler to use.
        workers: the number of local worker threads. With none of these three, the sweep's [cluster] is used if it has
            one, and else a thread for each core.
        paths: replaces the sweep's number of paths.
        dashboard: the port, or host:port, for the dashboard of a cluster started here.
        figures: whether to draw the figures and report.html.
        quiet: show no progress. Diagnostics still come, as SweepWarning.

    Raises:
        SweepError: for bad input. The results in `out` are then left as they were.
        RunError: if the run cannot finish. Running it again goes on from the stored chunks.

    Returns:
        The dataset, with the grid's axes as dimensions: `order`, `rate` and `error`, or with an accuracy `value`, and
        the rest of docs/dataset.md. Each variable has a `description`.

    Example:
        >>> sweep = {"grid": {"alpha": [0.6, 0.7, 0.8], "model": "gbm"}, "observables": {"square": "x^2"}}
        >>> results = tcsweep.run(sweep, "results/gbm", figures=False, quiet=True)
        >>> print(results.rate_theory.sel(metric="terminal", moment=1).values.ravel())
        [0.3  0.35 0.4 ]
    """
    if not isinstance(sweep, Sweep) or paths is not None:
        sweep = Sweep(sweep, paths=paths)
    plan, progress = sweep._plan, Progress(quiet)
    where = Where(client, scheduler, workers, dashboard, plan.cluster)
    store = Store(Folder(default_out(sweep) if out is None else out))
    store.check()
    is_kept = not isinstance(out, Scratch)
    if foreign := store.folder.foreign(view_for(plan.layout.sweep).files):
        raise SweepError(
            f"{store.folder.name}/{foreign[0]} was not written by tcsweep, or has been edited, and would be "
            "overwritten; move it, or choose another folder"
        )
    with exclusive(store.folder):
        try:
            with Cluster(where, progress) as cluster:
                plan = StoringCalibrator(cluster, progress, store, may_write=True).calibrated(plan)
                backlog = _begin(plan, store, progress)
                work = SweepWork(backlog, progress, threads=cluster.threads)
                _compute(work, backlog, cluster, sweep.name, progress)
        except ClusterLost as error:
            advice = "Finished chunks are kept; run it again to go on from them"
            raise RunError(f"{error}. {advice if is_kept else 'Give out= to keep finished chunks'}") from None
        for identity in plan.layout.identities:  # what an earlier run left, and chunks beyond a tolerance
            store.pack(plan.layout, identity)
        # A failed cell may have chunks beyond the one that failed.
        results = reduce_stored(store, plan.layout) if work.failures else backlog.results()
        store.publish(results, plan.layout)
        if figures:
            progress.say("The dataset is stored. Drawing the figures ...")
        store.folder.deliver(report_files(results, figures=figures), whole=figures)
    for finding in diagnostics(view_of(results).findings(results), stored=is_kept):
        warnings.warn(finding, SweepWarning, stacklevel=2)
    if failures := work.failures:
        heading = f"{len(failures)} cell(s) failed{'; the others are stored' if is_kept else ''}:"
        raise CellsFailed("\n  ".join([heading, *failures.values()]), results)
    return results
