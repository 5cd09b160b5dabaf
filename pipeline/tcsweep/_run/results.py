"""Read a sweep's results from its folder, and write them out again. No stopping rule is applied here."""

import warnings
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from functools import partial

import xarray as xr

from .._errors import SweepError, SweepWarning
from .._present.files import report_files
from .._questions.kinds import question_of
from .._questions.question import Tally
from .._statistics.layout import BaseLayout
from .._store.folder import Location
from .._store.lock import InUse, exclusive
from .._store.store import Store, open_store
from .._version import build


def stored_tallies(store: Store, layout: BaseLayout) -> Mapping[str, Tally]:
    """The stored chunks added up, under the decisions that the run had stored."""
    return question_of(layout.sweep).restored(layout, store.states(layout), partial(store.stored, layout))


def reduce_stored(store: Store, layout: BaseLayout) -> xr.Dataset:
    """The dataset that follows from the stored chunks, whatever has been published."""
    results = question_of(layout.sweep).reduce(layout, stored_tallies(store, layout))
    if store.damaged:
        warnings.warn(
            f"{store.damaged} damaged file(s) of chunks left out; run the sweep again", SweepWarning, stacklevel=2
        )
    return results


def final_results(store: Store, layout: BaseLayout | None) -> xr.Dataset | None:
    """The published dataset, if the chunks can add nothing to it: the sweep is finished, or its layout is not there."""
    published = store.published(layout)
    if published is None and layout is None:
        raise SweepError(f"no tcsweep results in {store.folder.name}; give the output folder of a run")
    return published if published is not None and (layout is None or published["complete"].all()) else None


def read_results(store: Store) -> xr.Dataset:
    """A finished sweep's dataset as it was published, or an unfinished one's from its chunks."""
    layout = store.layout()
    if (results := final_results(store, layout)) is not None:
        return results
    assert layout is not None
    return reduce_stored(store, layout)


def write_report(store: Store) -> xr.Dataset:
    """Write the tables and figures again, and publish the dataset so far of a run that was interrupted.

    A run that is going on keeps the dataset to itself, and the store of another version is left as that one wrote it.
    """
    final_results(store, store.layout())  # refuses a folder that is not ours, before the lock leaves a file in it
    with ExitStack() as held:
        alone = False
        with suppress(InUse):
            held.enter_context(exclusive(store.folder))
            alone = True
        layout = store.layout()
        if (results := final_results(store, layout)) is None:
            assert layout is not None
            results = reduce_stored(store, layout)
            if alone and layout.versions["tcsweep"] == build():
                store.publish(layout, results)
        store.folder.deliver(report_files(results))
    return results


def open_results(out: Location) -> xr.Dataset:
    """The results in `out`, the output folder of a run or its URL.

    Returns:
        The dataset that `run` does, in memory. A finished sweep has the numbers that it was published with, by
        whichever version. An unfinished one has those that follow from its chunks so far, and gives a warning.

    Example:
        >>> tcsweep.open_results("results/gbm").sizes["alpha"]  # after the example of `run`
        3
    """
    results = read_results(open_store(out))
    if not results.complete.all():
        warnings.warn("the sweep is not finished; see `paths` and `complete`", SweepWarning, stacklevel=2)
    return results
