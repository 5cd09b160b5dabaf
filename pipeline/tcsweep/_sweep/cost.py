"""Rough running times, to plan with and to refuse what could never finish."""

from .. import _limits
from .._durations import YEAR, duration
from .._errors import SweepError
from .._kernel.job import Job, Method
from .._machine.stage import ROWS
from .._trace.program import Program

# Nanoseconds on one core of the machine in docs/performance.md.
_PER_NOISE = 3.5
_PER_OPERATION = 0.04
_PER_PATH = 1500.0
_DEARER = {"exp": 50, "log": 80, "pow": 150, "div": 20, "sqrt": 30} | dict.fromkeys(
    (
        "sin",
        "cos",
        "tan",
        "atan",
        "sinh",
        "cosh",
        "tanh",
        "asin",
        "acos",
        "asinh",
        "acosh",
        "atanh",
        "log10",
        "log1p",
        "expm1",
    ),
    500,
)
_ROUNDS_PER_LOOP = 4
_SECONDS_PER_TASK = 0.008


def _operations(program: Program) -> float:
    return sum(
        _ROUNDS_PER_LOOP * _operations(step.data) if step.op == "loop" else _DEARER.get(step.op, 1)
        for step in program.instructions
    )


def operations_per_step(method: Method | Program) -> float:
    return _operations(method.step if isinstance(method, Method) else method)


def seconds_per_path(job: Job) -> float:
    levels, clock = len(job.ladder.cells), job.clock
    references = levels if job.ladder.reference == "next" and job.reference != job.method else 1
    operations = levels * operations_per_step(job.method) + references * operations_per_step(job.reference)
    draws = job.noises + len(list(job.areas.parts()))
    per_row = 2 + _PER_NOISE * draws + levels * (2 + 0.4 * len(job.start)) + _PER_OPERATION * operations
    return 1e-9 * (_PER_PATH + (clock.events + ROWS / 2) * (clock.sampler.nanoseconds + per_row / clock.stride))


def seconds(job: Job, paths: int) -> float:
    return paths * seconds_per_path(job) + -(-paths // job.chunk) * _SECONDS_PER_TASK


def refuse_if_endless(total_seconds: float, busiest: Job) -> None:
    clock = busiest.clock
    if clock.events > _limits.EVENTS_PER_PATH or total_seconds > _limits.CORE_YEARS * YEAR:
        raise SweepError(
            f"this would take about {duration(total_seconds)} on one core: at alpha = {clock.alpha:g} a path has about "
            f"{clock.events:.1e} events. The limits are {_limits.CORE_YEARS} core-years and "
            f"{_limits.EVENTS_PER_PATH:.0e} events a path; use coarser steps or fewer paths"
        )
