"""What the horizon hides from an observable with a passage time, which is inf until the path arrives."""

import math
from collections.abc import Collection, Iterator, Sequence

import numpy as np

from .._functionals.functional import Watch
from .._kernel.job import Job
from .._trace.program import Program
from .._trace.value import Value, lift

_ARRIVALS = np.array([1e-12, 0.01, 0.3, 0.7, 1, *np.geomspace(1 + 1e-12, 10, 9), 1e2, 1e3, 1e6, 1e30])  # over the time
_MOST_PASSAGES = 4


def passages(program: Program, watches: Collection[Watch]) -> set[str]:
    """The scopes of those that the observable itself reads."""
    return {one.scope for one in watches if one.functional.is_a_time} & program.inputs.keys()


def is_a_passage(program: Program | None, watches: Collection[Watch]) -> bool:
    return program is not None and program.trace({})[0].op == "input" and bool(passages(program, watches))


def counts_as_never(program: Program, watches: Collection[Watch]) -> bool:
    """Whether it reckons with the inf. One that asks if the path has arrived, as min(first(...), t) does, need not."""

    def before_it_arrives(value: Value) -> Value:
        if value.op == "lt" and value.args[1].is_constant(math.inf):
            return lift(False, "flag")
        if value.op == "eq" and value.args[0].key == value.args[1].key:  # a min's test for NaN
            return lift(True, "flag")
        if value.op == "and" and any(arg.is_constant(0) for arg in value.args):
            return lift(False, "flag")
        return value

    return bool(passages(Program.of(program.trace({}, before_it_arrives)), watches))


def pending(program: Program, job: Job, time: float) -> tuple[float, float] | None:
    """Between which values a path would move by arriving after this time, if nothing else of it is observed.

    The lower end lies just below a value that such a path has for now.
    """
    scopes, known = sorted(passages(program, job.watches)), job.constants | {"t": time, "asked": time}
    is_alone = len(scopes) <= _MOST_PASSAGES and program.inputs.keys() <= {*scopes, *known}
    if not (is_alone and counts_as_never(program, job.watches)):
        return None
    true = np.array(np.meshgrid(*[(time or 1e-300) * _ARRIVALS] * len(scopes)))
    with np.errstate(all="ignore"):
        both = np.array([true, np.where(true > time, np.inf, true)]).swapaxes(0, 1)
        values = program.evaluate(known | dict(zip(scopes, both, strict=True)))[0]
    later, now = values[:, (values[0] != values[1]) & ~np.isnan(values).any(axis=0)]
    if not now.size:
        return None
    return float(min(later.min(), np.nextafter(now.min(), -np.inf))), float(max(later.max(), now.max()))


def cut_short(names: Sequence[str], job: Job, accuracy: float) -> Iterator[str]:
    """A warning for each whose mean a passage after the horizon could move by the accuracy."""
    assert job.observables is not None
    for name, value in zip(names, job.observables.trace({}), strict=True):
        program = Program.of([value])
        span = pending(program, job, job.times[-1]) if len(passages(program, job.watches)) == 1 else None
        if span and accuracy < span[1] - span[0] < math.inf:
            yield (
                f"{name}: a path that has not arrived by the horizon counts as never arriving, and the value may "
                "depend on that. Raise the horizon; or if that is meant, multiply by (first(...) <= t)"
            )
