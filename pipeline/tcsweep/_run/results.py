"""Read a sweep's results from its folder, and write them out again."""

import warnings
from collections.abc import Mapping
from contextlib import ExitStack, suppress

import xarray as xr

from .._errors import SweepError, SweepWarning
from .._present.files import report_files
from .._present.view import view_of
from .._questions.kinds import question_of
from .._questions.question import Tally
from .._statistics.layout import BaseLayout
from .._statistics.variables import PREFIX
from .._store.folder import Location
from .._store.lock import InUse, exclusive
from .._store.store import Store, open_store


def reduce_all(layout: BaseLayout, tallies: Mapping[str, Tally]) -> xr.Dataset:
    for tally in tallies.values():
        tally.add_stragglers()
    return question_of(layout.sweep).reduce(layout, tallies)


def reduce_stored(store: Store, layout: BaseLayout | None = None) -> xr.Dataset:
    layout = layout or store.layout()
    results = reduce_all(layout, store.tallies(layout)[0])
    if store.damaged:
        warnings.warn(
            f"{store.damaged} damaged file(s) of chunks left out; run the sweep again", SweepWarning, stacklevel=2
        )
    return _as_published(results, store, layout.lasting_variables)


def _as_published(results: xr.Dataset, store: Store, beginnings: tuple[str, ...]) -> xr.Dataset:
    """A finished sweep keeps these variables until it is run again."""
    published = store.published() if beginnings else None
    if published is None or store.has_moved_on(published) or not published.complete.all():
        return results
    lasting = [name for name in published.data_vars if str(name).removeprefix(PREFIX).startswith(beginnings)]
    if lasting and not published.paths.equals(results.paths):  # its tolerance went by those variables
        return published
    return results.assign({name: published[name].variable for name in lasting})


def write_report(store: Store) -> xr.Dataset:
    """Write everything again from the stored chunks. A run that is going on keeps the dataset to itself."""
    store.check_started()  # before the lock leaves a file in a folder that is not ours
    with ExitStack() as held:
        alone = False
        with suppress(InUse):
            held.enter_context(exclusive(store.folder))
            alone = True
        layout = store.layout()
        results = reduce_stored(store, layout)
        if alone:
            store.publish(layout, results)
        store.folder.deliver(report_files(results))
    return results


def open_results(out: Location) -> xr.Dataset:
    """The results in `out`, the output folder of a run or its URL.

    Returns:
        The dataset that `run` does, in memory. For an unfinished run it comes from the chunks so far, with a warning.

    Example:
        >>> tcsweep.open_results("results/gbm").sizes["alpha"]  # after the example of `run`
        3
    """
    store = open_store(out)
    results = store.published()
    if results is None or not results.complete.all() or store.has_moved_on(results):
        results = reduce_stored(store)
    elif view_of(results).is_outdated(results):
        # An earlier release reduced it.
        with suppress(SweepError), warnings.catch_warnings(action="ignore"):
            again = reduce_stored(store)
            results = again if again.complete.all() else results  # its chunks may be gone, and it must open whole
    if not results.complete.all():
        warnings.warn("the sweep is not finished; see `paths` and `complete`", SweepWarning, stacklevel=2)
    return results
