"""Compute a sweep in this thread, and keep no chunks."""

import xarray as xr

from .._statistics.kinds import new_tallies, reduce
from .._sweep.expansion import Plan
from .chunk import sum_chunk


def compute_here(plan: Plan) -> xr.Dataset:
    tallies = new_tallies(plan.layout)
    while due := [(identity, tally) for identity, tally in tallies.items() if tally.due]:
        for identity, tally in due:
            while tally.due:
                span = plan.layout.span(identity, tally.added)
                tally.offer(tally.added, sum_chunk(plan.jobs[identity], span.start, len(span)))
    return reduce(plan.layout, tallies)
