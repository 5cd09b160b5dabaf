"""What the horizon hides from the density of a passage time, which is inf until the path arrives."""

import numpy as np

from ..._kernel.job import Job
from ..._methods.observables import Observables

_ARRIVALS = np.array([1e-12, 0.01, 0.3, 0.7, 1, *np.geomspace(1 + 1e-12, 10, 9), 1e2, 1e3, 1e6, 1e30])  # over the time
_MOST_PASSAGES = 4


def passages(observed: Observables | Job) -> set[str]:
    """The scopes of those that the observable itself reads."""
    program = observed.observables if isinstance(observed, Job) else observed.program
    assert program is not None
    return {one.scope for one in observed.watches if one.functional.is_a_time} & program.inputs.keys()


def is_a_passage(observed: Observables | Job) -> bool:
    program = observed.observables if isinstance(observed, Job) else observed.program
    return program is not None and program.trace({})[0].op == "input" and bool(passages(observed))


def pending(job: Job, time: float) -> tuple[float, float] | None:
    """Between which values a path would move by arriving after this time, if nothing else of it is observed."""
    assert job.observables is not None
    scopes, known = sorted(passages(job)), job.constants | {"t": time, "asked": time}
    if not 0 < len(scopes) <= _MOST_PASSAGES or not job.observables.inputs.keys() <= {*scopes, *known}:
        return None
    if any(step.op == "constant" and step.data == np.inf for step in job.observables.instructions):
        return None  # it asks whether the path has arrived, as min(first(x >= 1), t) does, and so has its own answer
    true = np.array(np.meshgrid(*[(time or 1e-300) * _ARRIVALS] * len(scopes)))
    with np.errstate(all="ignore"):
        both = np.array([true, np.where(true > time, np.inf, true)]).swapaxes(0, 1)
        values = job.observables.evaluate(known | dict(zip(scopes, both, strict=True)))[0]
    moved = values[:, (values[0] != values[1]) & ~np.isnan(values).any(axis=0)]
    return (float(moved.min()), float(moved.max())) if moved.size else None
