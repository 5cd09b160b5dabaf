"""Read the stores of earlier formats as if they were in the present one. No other module knows how they differ.

Everything is converted in memory, and the files stay as they are. The rows of sums are the same in all formats.

Format 1 (version 0.1)
    It has sweeps of orders alone, and their datasets have rates but no orders.
Format 2 (version 0.2)
    Its layouts and datasets gained fields and variables while it was in use, so any of those may be missing.
Both
    They hold no states of controllers. An empty array has a chunk of length 0, which Zarr 3.2 refuses to read. Axes
    whose names differ only in letter case have overwritten each other's labels, if the disk ignores case.
"""

from __future__ import annotations

import json
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from itertools import count
from typing import Any

import numpy as np
import xarray as xr
from zarr.abc.store import Store
from zarr.storage import WrapperStore

from .._machine.tables import Array
from .._questions.kinds import question_of
from .._questions.orders.dataset import CELL_VARIABLES, LAW_VARIABLES
from .._questions.orders.diagnostics import CHECKS
from .._questions.orders.layout import LadderRecord, Layout
from .._questions.orders.question import ORDERS
from .._questions.question import State, Stored, controllers, offer_stored
from .._questions.values.dataset import OF_THE_LEVELS
from .._questions.values.search import Search
from .._statistics.dataset import labels
from .._statistics.layout import BaseLayout
from .._statistics.variables import Variables, stored_name
from .documents import METADATA, caseless, open_dataset, parsed

# What each missing field of a layout has to be, for the reducer to treat the sums as their own release did.
_CELL_OF_ORDERS = {
    "events": 0.0, "has_power_law": True, "walls": False, "timed": False, "settling_step": None, "local_index": None,
    "jumps": None, "tail_index": None, "logarithm": None, "clock_moments": None,
}  # fmt: skip
_CELL_OF_VALUES = {
    "flat": [], "certain": [], "without_variance": [], "at_rest": [], "has_passages": False,
    "method": "multilevel", "table_error": 0.0, "cause_of_cost": "",
}  # fmt: skip
# What each missing variable of a dataset is filled with, if that is not NaN.
_NO_SUMS = "version 0.1 gave none, and the chunks that it would come from are no longer in the store"
_FILLS = {
    "order_note": _NO_SUMS, "weak_order_note": _NO_SUMS, "weak_diagnostic": False, "unresolved": False, "windows": 0,
    "sampler": "", "cause_of_loss": "", "method": "multilevel",
    "error_constant_note": LadderRecord.model_fields["why_no_constant"].default,
}  # fmt: skip


def _cell_of_orders(cell: dict[str, Any], record: Mapping[str, Any]) -> dict[str, Any]:
    index, moments = cell["index"], len(record["moments"])
    derived = {"rises": [(step / record["horizon"]) ** index for step in cell["steps"]], "ceilings": [None] * moments}
    cell = _CELL_OF_ORDERS | derived | {"limiting_index": index} | cell
    if cell.get("is_rough") and cell["noise"] != "none":  # none of its windows started on the wall or the step
        cell["ceilings"] = [min(one or np.inf, index * (0.5 if cell["walls"] else 0.75)) for one in cell["ceilings"]]
    for name in ("scheme_rates", "reference_rates"):  # a metric could have one rate for all moments
        cell[name] = [rates if isinstance(rates, list) else [rates] * moments for rates in cell[name]]
    return cell | {"deeper": cell.get("deeper") and _cell_of_orders(cell["deeper"], record)}


def _cell_of_values(cell: dict[str, Any]) -> dict[str, Any]:
    levels = [{"is_net": False} | level for level in cell["chain"]]
    return _CELL_OF_VALUES | cell | {"chain": levels, "earlier": list(map(_cell_of_values, cell.get("earlier", ())))}


def layout_record(record: dict[str, Any]) -> dict[str, Any]:
    """A stored layout, with every field that the present ones have."""
    if question_of(record["sweep"]) is not ORDERS:
        return record | {"cells": list(map(_cell_of_values, record["cells"]))}
    tolerance = record["tolerance"] and {"of": "rate"} | record["tolerance"]
    return record | {"tolerance": tolerance, "cells": [_cell_of_orders(cell, record) for cell in record["cells"]]}


def controller_states(layout: BaseLayout, stored: Stored) -> dict[str, State | None]:
    """Recover what an unfinished run had decided, by applying the stopping rule to its chunks.

    A cell that the rule does not finish still shows all its sums. So does an estimate that it finishes sooner than the
    run did, since a run of those asks for no spare chunks. A finished sweep has its dataset, and needs none of this.
    """
    accumulators = question_of(layout.sweep).accumulators(layout)
    chunks = offer_stored(accumulators, stored)
    states = {}
    for identity, controller in controllers(accumulators).items():
        states[identity] = state = controller.state()
        if isinstance(controller, Search) and state and state["final_chunks"]:
            stored_in_order = (next(n for n in count() if n not in chunks[sums.identity]) for sums in controller.levels)
            state["final_chunks"] = list(stored_in_order)
    return states


class _WithoutEmptyChunks(WrapperStore[Store]):
    """A Zarr store whose root describes the chunks of each array with lengths of at least 1."""

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        content = await super().get(key, prototype, byte_range)
        if key != METADATA or content is None:
            return content
        root = parsed(content.to_bytes())
        for member in root.get("consolidated_metadata", {}).get("metadata", {}).values():
            if grid := member.get("chunk_grid", {}).get("configuration"):
                grid["chunk_shape"] = [max(1, length) for length in grid["chunk_shape"]]
        return prototype.buffer.from_bytes(json.dumps(root).encode())


def _filled(dataset: xr.Dataset, axes: list[str], variables: Variables) -> xr.Dataset:
    """Add those of the variables that are missing, where the dataset has their dimensions."""
    added = {}
    for name, (own_dims, meaning) in variables.items():
        dims, key = (*axes, *own_dims), stored_name(name, axes)
        if key not in dataset.data_vars and set(dims) <= set(dataset.dims):
            values = np.full([dataset.sizes[dim] for dim in dims], _FILLS.get(name, np.nan))
            added[key] = dims, labels(values), {"description": meaning}
    return dataset.assign(added)


def _orders_from_the_sums(published: xr.Dataset, layout: Layout, stored: Stored) -> xr.Dataset:
    """Give a dataset of format 1 the orders and other missing variables, from the very paths that it rests on."""
    paths = dict(zip(published["identity"].values.flat, published["paths"].values.flat, strict=True))

    def published_chunks(identity: str) -> Iterator[tuple[int, Array]]:
        return ((chunk, row) for chunk, row in stored(identity) if chunk * layout.chunk < paths[identity])

    reduced = ORDERS.reduce(layout, ORDERS.restored(layout, {}, published_chunks))
    if not np.array_equal(reduced["paths"], published["paths"]):
        return published
    return published.assign({name: reduced[name].variable for name in reduced.data_vars if name not in published})


def published_dataset(
    store: Store,
    sweep: Mapping[str, Any],
    layout: BaseLayout | None,
    stored: Callable[[BaseLayout, str], Iterator[tuple[int, Array]]],
) -> xr.Dataset:
    """The dataset at a store's root, with every variable and check that the present ones have.

    Args:
        store: the Zarr store.
        sweep: the dataset's record of its sweep.
        layout, stored: that sweep's layout, if the store still has it, and its chunks.
    """
    grid = sweep["grid"]
    spellings = Counter(map(caseless, grid))
    doubtful = {axis: labels(values) for axis, values in grid.items() if spellings[caseless(axis)] > 1}
    dataset = open_dataset(_WithoutEmptyChunks(store), chunks=None, drop_variables=list(doubtful)).load()
    dataset = dataset.assign_coords(doubtful)
    axes = list(map(str, dataset["paths"].dims))
    if question_of(sweep) is not ORDERS:
        return _filled(dataset, axes, OF_THE_LEVELS)
    dataset = dataset.reindex(check=labels(CHECKS), fill_value=False)  # a check that did not exist did not fire
    if dataset.attrs["format_version"] == 1 and isinstance(layout, Layout):
        dataset = _orders_from_the_sums(dataset, layout, partial(stored, layout))
    return _filled(_filled(dataset, axes, CELL_VARIABLES), [axis for axis in axes if axis != "alpha"], LAW_VARIABLES)
