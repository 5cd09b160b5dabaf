"""A sweep's size and progress, in a few lines."""

import json
import math

import xarray as xr

from .._durations import duration
from .._run.backlog import Backlog
from .._store.store import Store
from .._sweep.plan import Plan


def outline(plan: Plan, store: Store) -> list[str]:
    from dask.system import CPU_COUNT

    store.check()
    layout, backlog = plan.layout, Backlog(plan, store)
    axes = " × ".join(f"{len(values)} {axis}" for axis, values in layout.axes.items())
    levels = [math.log2(layout.horizon / step) for cell in layout.cells for one in cell.chain for step in one.steps]
    events = [job.events for job in plan.jobs.values()]
    bound, seconds = "at most " if layout.tolerance else "", backlog.seconds_to_cap()
    estimate = f"{bound}about {duration(seconds)} on one core, {duration(seconds / CPU_COUNT)} on the {CPU_COUNT} here"
    return [
        f"cells:   {len(layout.cells):,} ({axes})",
        f"steps:   {layout.shape.steps} in each cell, between levels {min(levels):.4g} and {max(levels):.4g}; "
        f"reference {layout.sweep['steps']['reference']}",
        f"paths:   {bound}{layout.paths:,} in each cell, of about {min(events):,.0f} to {max(events):,.0f} events",
        f"tasks:   {bound}{len(plan.jobs) * layout.chunks:,}, of {layout.paths_in(0):,} paths",
        f"stored:  {backlog.chunks_done:,} chunks{f'; {advice}' if (advice := backlog.passed_over()) else ''}",
        f"time:    {estimate if backlog.chunks_left else 'nothing is left to compute'}",
    ]


def progress_line(results: xr.Dataset) -> str:
    sweep, cells = json.loads(results.attrs["sweep"]), results["paths"].size
    bound = "at most " if sweep.keys() & {"tolerance", "order_tolerance"} else ""
    paths = f"{int(results['paths'].sum()):,} of {bound}{cells * sweep['paths']:,}"
    return f"{int(results['complete'].sum()):,} of {cells:,} cells finished; {paths} paths."
