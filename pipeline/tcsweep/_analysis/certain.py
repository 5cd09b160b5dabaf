"""Outputs that are the same on every path, since the time that they look back at has not come."""

import math
from collections.abc import Sequence
from functools import cache

from .._functionals.functional import durations
from .._kernel.job import Job
from .._trace.program import Program
from .._trace.value import ZERO, Value


def _cancelled(value: Value) -> Value:
    return ZERO if value.op == "sub" and value.args[0].key == value.args[1].key else value


def are_certain(job: Job, observables: Program, times: Sequence[float]) -> list[bool]:
    """By observable and time; empty if nothing looks back. Sampling could not tell these from a rare event."""
    if not (ends := durations(job.watches, job.constants)):
        return []
    lags = {one.scope: ends[one.scope] for one in job.watches if one.functional.has_a_ring and job.random_start is None}

    @cache
    def until(end: float) -> list[bool]:
        unmoved = {scope for scope, lag in lags.items() if lag >= end}
        reads = Program.of(observables.trace(job.constants | {"asked": end}, _cancelled)).reads()
        return [names <= {"t", *unmoved} for names in reads]

    by_time = [
        until(min((end for end in ends.values() if end >= time * (1 - 1e-12)), default=math.inf)) for time in times
    ]
    return [flag for flags in zip(*by_time, strict=True) for flag in flags]
