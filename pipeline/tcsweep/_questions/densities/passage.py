"""What the horizon hides from the density of a passage time, which is inf until the path arrives."""

import numpy as np

from ..._kernel.job import Job
from ..._methods.observables import Observables

_LATER = np.append(np.geomspace(1 + 1e-12, 1e30, 300), np.inf)  # times the time


def passages(observed: Observables | Job) -> set[str]:
    """The scopes of those that the observable itself reads."""
    program = observed.observables if isinstance(observed, Job) else observed.program
    assert program is not None
    return {
        one.scope for one in observed.watches if getattr(one.functional, "is_a_time", False)
    } & program.inputs.keys()


def is_a_passage(observables: Observables) -> bool:
    assert observables.program is not None
    return observables.program.trace({})[0].op == "input" and bool(passages(observables))


def pending(job: Job, time: float) -> tuple[float, float] | None:
    """Between which values the paths that arrive after this time belong, if the observable is a function of that."""
    assert job.observables is not None
    scopes, known = passages(job), job.constants | {"t": time, "asked": time}
    if len(scopes) != 1 or not job.observables.inputs.keys() <= {*scopes, *known}:
        return None
    with np.errstate(all="ignore"):
        values = job.observables.evaluate(known | dict.fromkeys(scopes, (time or 1e-300) * _LATER))[0]
    low, high = np.fmin.reduce(values), np.fmax.reduce(values)
    return (float(low), float(high)) if low < high else None
