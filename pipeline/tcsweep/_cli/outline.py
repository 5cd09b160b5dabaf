"""A sweep's size and progress, in a few lines."""

import json
import math
from typing import Any

import xarray as xr

from .._durations import duration
from .._run.backlog import Backlog
from .._statistics.layout import Layout
from .._store.store import Store
from .._sweep.expansion import Plan


def outline(plan: Plan, store: Store) -> list[str]:
    store.check()
    layout, backlog = plan.layout, Backlog(plan, store)
    axes = " × ".join(f"{len(values)} {axis}" for axis, values in layout.axes.items())
    *work, time = _of_orders(layout, backlog) if isinstance(layout, Layout) else _of_values(layout)
    return [
        f"cells:   {len(layout.cells):,} ({axes})",
        *work,
        f"stored:  {backlog.chunks_done:,} chunks{f'; {advice}' if (advice := backlog.passed_over()) else ''}",
        f"time:    {time if backlog.chunks_left else 'nothing is left to compute'}",
    ]


def _of_values(layout: Any) -> list[str]:
    levels = [math.log2(layout.horizon / level.dt) for level in layout.levels.values()]
    return [
        f"values:  {layout.shape.count:,} in each cell, to ±{layout.sweep['accuracy']}",
        f"steps:   chosen as it runs, between levels {min(levels):.4g} and {max(levels):.4g}",
        f"known after the first rounds; a cell gives up at about {duration(layout.max_seconds)} on one core",
    ]


def _of_orders(layout: Layout, backlog: Backlog) -> list[str]:
    from dask.system import CPU_COUNT

    plan = backlog.plan
    levels = [math.log2(layout.horizon / step) for cell in layout.cells for one in cell.chain for step in one.steps]
    events = dict.fromkeys(f"{end(job.events for job in plan.jobs.values()):,.0f}" for end in (min, max))
    bound, seconds = "at most " if layout.tolerance else "", backlog.seconds_to_cap(layout.chunks)
    estimate = f"{bound}about {duration(seconds)} on one core, {duration(seconds / CPU_COUNT)} on the {CPU_COUNT} here"
    return [
        f"steps:   {layout.shape.steps} in each cell, between levels {min(levels):.4g} and {max(levels):.4g}; "
        f"reference {layout.sweep['steps']['reference']}",
        f"paths:   {bound}{layout.paths:,} in each cell, of about {' to '.join(events)} events",
        f"tasks:   {bound}{len(plan.jobs) * layout.chunks:,}, of {min(layout.paths, layout.chunk):,} paths",
        estimate,
    ]


def progress_line(results: xr.Dataset) -> str:
    sweep, cells = json.loads(results.attrs["sweep"]), results["paths"].size
    bound = "at most " if sweep.keys() & {"tolerance", "order_tolerance"} else ""
    paths = f"{int(results['paths'].sum()):,}" + (
        "" if "accuracy" in sweep else f" of {bound}{cells * sweep['paths']:,}"
    )
    return f"{int(results['complete'].sum()):,} of {cells:,} cells finished; {paths} paths."
