"""Outputs that are the same on every path, since the time that they look back at has not come."""

import math
from collections.abc import Sequence
from functools import cache
from typing import Any

from .._functionals.functional import by_scope, durations
from .._functionals.nesting import first_values
from .._kernel.job import Job
from .._trace.program import Program, numbered
from .._trace.value import ZERO, Value


def _cancelled(value: Value) -> Value:
    return ZERO if value.op == "sub" and value.args[0].key == value.args[1].key else value


def are_certain(job: Job, observables: Program, times: Sequence[float]) -> list[bool]:
    """By observable and time; empty if nothing looks back. Sampling could not tell these from a rare event."""
    if not (ends := durations(job.watches, job.constants)):
        return []
    at_start = job.constants | numbered("x", job.start) | {"t": 0.0, "E": 0.0}
    firsts = dict(zip(by_scope(job.watches), first_values(job.watches).evaluate(at_start).tolist(), strict=True))
    delayed = {one.scope: one.formula for one in job.watches if one.functional.has_a_ring}

    @cache
    def until(end: float) -> list[bool]:
        unmoved = [scope for scope, own in ends.items() if (own >= end if scope in delayed else own == 0)]
        known: dict[str, Any] = {scope: firsts[scope] for scope in unmoved if job.random_start is None}
        known |= {scope: formula.trace(job.constants)[0] for scope, formula in delayed.items() if ends[scope] == 0}
        reads = Program.of(observables.trace(job.constants | known | {"asked": end}, _cancelled)).reads()
        return [names <= {"t"} for names in reads]

    by_time = [
        until(min((end for end in ends.values() if end >= time * (1 - 1e-12)), default=math.inf)) for time in times
    ]
    return [flag for flags in zip(*by_time, strict=True) for flag in flags]
