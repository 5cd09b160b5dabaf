"""Compute a sweep in this thread, and keep no chunks."""

import xarray as xr

from .._cluster.progress import Progress
from .._planning.expansion import Plan
from .._questions.chunk import sum_chunk
from .backlog import Backlog


def compute_here(plan: Plan, quiet: bool | None = True) -> xr.Dataset:
    progress = Progress(quiet)
    with progress.announcing_trials():
        plan = plan.judged
    backlog = Backlog(plan, None)
    with progress.bar():
        while due := [(identity, tally) for identity, tally in backlog.tallies.items() if tally.due]:
            for identity, tally in due:
                while tally.due and tally.added not in backlog.stored[identity]:  # or it waits for another
                    span = plan.layout.span(identity, tally.added)
                    row = sum_chunk(
                        backlog.question.sum_paths, plan.jobs[identity], span.start, len(span), progress.pulse
                    )
                    backlog.add(identity, tally.added, row)
                    progress.update(*backlog.counts)
    return backlog.question.reduce(plan.layout, backlog.tallies)
