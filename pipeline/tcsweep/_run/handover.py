"""What becomes of a folder's earlier contents when a run starts in it."""

import itertools
import json

import xarray as xr

from .._errors import SweepWarning
from .._statistics.layout import BaseLayout
from .._store.folder import Folder
from .._store.store import Store
from .._version import build
from .backlog import Backlog
from .results import final_results, reduce_stored


class StartsAfresh(SweepWarning):
    """A run cannot add to some of the chunks that it has found. The commands show this one at once."""


def _was_taken_off_the_grid(point: dict[str, object], layout: BaseLayout) -> bool:
    return any(value not in layout.axes[axis] for axis, value in point.items() if axis in layout.axes)


def unusable_chunks(store: Store, backlog: Backlog) -> str | None:
    """Say how many of the last sweep's cells this one has to compute from the start, and why; None if there are none.

    Nothing is said of a cell that has merely been taken off the grid, nor if every cell finds chunks to go on from.
    """
    earlier, layout = store.layout(), backlog.plan.layout
    if earlier is None or all(any(backlog.stored[job] for job in layout.jobs_of(cell)) for cell in layout.cells):
        return None
    passed_over = sum(
        cell.identity not in backlog.plan.jobs
        and not _was_taken_off_the_grid(earlier.point(position), layout)
        and any(chunk for job in earlier.jobs_of(cell) for chunk in store.stored(earlier, job))
        for position, cell in enumerate(earlier.cells)
    )
    if not passed_over:
        return None
    return (
        f"{passed_over:,} cell(s) start afresh. Their chunks in {store.folder.name} are kept, but cannot be added to: "
        f"{layout.changes_since(earlier)}"
    )


def _results_of_another_version(store: Store) -> list[xr.Dataset]:
    """The published dataset, and what the chunks of an unfinished sweep give, if another version made them."""
    layout = store.layout()
    if layout is not None and layout.versions["tcsweep"] == build():
        return []  # this version has started here before, and made the copies then
    found = [store.published()]
    if layout is not None and final_results(store) is None:
        found.append(reduce_stored(store, layout))
    with_paths = (one for one in found if one is not None and one["paths"].any())
    return [one for one in with_paths if json.loads(one.attrs["versions"])["tcsweep"] != build()]


def keep_results_of_another_version(store: Store) -> list[str]:
    """Copy such results to earlier/1, earlier/2, ... in the folder, and return the copies' locations.

    The run is about to replace them, and could not give those numbers again.
    """
    names, locations = (f"earlier/{number}" for number in itertools.count(1)), []
    for results in _results_of_another_version(store):
        locations.append(store.folder.inside(next(name for name in names if not store.folder.exists(name))))
        Store(Folder(locations[-1])).publish(results)
    return locations
