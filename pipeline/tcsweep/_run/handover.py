"""What becomes of a folder's earlier contents when a run starts in it."""

import itertools
import json
import warnings

from .._errors import SweepError, SweepWarning
from .._statistics.layout import BaseLayout
from .._store.folder import Folder
from .._store.store import Store
from .._version import build
from .backlog import Backlog
from .results import read_results


class StartsAfresh(SweepWarning):
    """A run cannot add to some of the chunks that it has found. The commands show this one at once."""


def _is_on_the_grid(point: dict[str, object], layout: BaseLayout) -> bool:
    return all(value in layout.axes[axis] for axis, value in point.items() if axis in layout.axes)


def unusable_chunks(store: Store, backlog: Backlog) -> str | None:
    """Say which of the last sweep's cells this one has to compute from the start, and why; None if there are none.

    A cell that has merely been taken off the grid is not worth a word.
    """
    earlier, layout = store.layout(), backlog.plan.layout
    if earlier is None or all(backlog.stored[cell.identity] for cell in layout.cells):
        return None
    passed_over = sum(
        cell.identity not in backlog.stored
        and _is_on_the_grid(earlier.point(position), layout)
        and any(store.stored(earlier, cell.identity))
        for position, cell in enumerate(earlier.cells)
    )
    if not passed_over:
        return None
    return (
        f"{passed_over:,} cell(s) start afresh. Their chunks in {store.folder.name} are kept, but cannot be added to: "
        f"{layout.changes_since(earlier)}"
    )


def keep_results_of_another_version(store: Store) -> str | None:
    """Copy the folder's results to earlier/1, earlier/2, ... in it, if another version of tcsweep made them.

    The run is about to replace them, and could not give those numbers again. Returns the copy's location, if any.
    """
    layout = store.layout()
    if layout is not None and layout.versions["tcsweep"] == build():
        return None
    try:
        with warnings.catch_warnings(action="ignore", category=SweepWarning):
            results = read_results(store)
    except SweepError:  # there are none
        return None
    if json.loads(results.attrs["versions"])["tcsweep"] == build() or not results["paths"].any():
        return None
    names = (f"earlier/{number}" for number in itertools.count(1))
    location = store.folder.inside(next(name for name in names if not store.folder.exists(name)))
    Store(Folder(location)).publish(None, results)
    return location
