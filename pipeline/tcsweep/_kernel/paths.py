"""Simulate a job's paths: sample paths at given times, and the coupled paths of a sweep of orders or of its windows."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._machine import portable
from .._machine.tables import Array
from .._trace.program import numbered
from .._waiting import while_wanted
from .assembly import assemble_together, finest_solver, solver_name
from .decided import observe_even_if_lost
from .job import METRICS, Job
from .monitors import Reading
from .running import JobInPass, Run, run_pass, seed_of
from .solver import reversed_noises
from .stopping import ends_early


@dataclass(frozen=True)
class Snapshot:
    """The paths of some solvers at one time, or at several. In that case the time is a further first axis.

    Attributes:
        compared: the states or the job's formulas of them, by component, level and path. They are NaN on a lost path.
        observed: the observables, by observable, level and path.
    """

    compared: Array
    observed: Array


@dataclass(frozen=True)
class Paths:
    """A chunk of coupled paths. Arrays are by level and path, unless their description says otherwise.

    Attributes:
        distances: each level's distance from its reference, by metric (as in `METRICS`), level and path. It is NaN
            where either path diverged, and in the metrics that the job does not measure.
        coarse, reference: each level, and its reference, at the horizon.
        coarse_by_time, reference_by_time: the same at each of the job's output times.
        truncated: 1 where the level's scheme truncated or projected the state in some step, and else 0.
        lost: 1 where the distance is NaN in any metric that the job measures, and else 0.
        failed: 1 on those of them on which an implicit step of the level or of its reference found no root, and else 0.
        steps_taken: the number of steps that the level took.
        largest_rise: the largest increment of E in one of the level's steps.
        E: the clock at the horizon, by path. This and `largest_rise` are NaN if paths end once they are absorbed.
        events: the number of the clock's events on all the paths.
        kernel_seconds: the processor time in the compiled loop.
    """

    distances: Array
    coarse: Snapshot
    reference: Snapshot
    coarse_by_time: Snapshot
    reference_by_time: Snapshot
    truncated: Array
    lost: Array
    failed: Array
    steps_taken: Array
    largest_rise: Array
    E: Array
    events: float
    kernel_seconds: float


def warm_up(*jobs: Job) -> None:
    """Compile the kernel for a pass of these jobs, and build its tables."""
    assemble_together(*jobs).machine.compile_driver()
    for job in jobs:
        if job.lead:
            warm_up(_lead(job))


def _lead(job: Job) -> Job:
    """Return the job on whose paths the windows start, with the tables that came with the windows."""
    assert job.lead is not None
    return replace(job.lead, tables=job.tables)


def record_paths(
    job: Job, first: int, paths: int, times: Array, wanted: Callable[[], bool] = lambda: True
) -> dict[str, Array]:
    """Run the paths numbered from `first`, and return those of the finest grid at these times.

    "E", "B" and "X" are by path, time and any component, and "observed" is by observable, path and time. "diverged" and
    "truncated" are flags for each path. The run is abandoned as soon as `wanted` returns False.
    """
    solver = finest_solver(job)
    # The solver adds up a noise itself if it takes that noise's jumps, or if a wall changes the noise's sign.
    added_up = {*reversed_noises(job.bounce, job.noises), *(transition.column for transition in job.transitions)}
    totals = [f"{solver}.total{j}" if j in added_up else f"B{j}" for j in range(job.noises)]
    with while_wanted(wanted):
        run = Run(job, first, paths, times=times, record=[solver], other_rows=totals)
        reading = run.recorded(solver)
        _, X, _, B = np.split(run.outcome.records, [1, 1 + len(job.start), len(reading)], axis=-1)
        return {
            "E": reading["E"],
            "B": B,
            "X": X,
            "observed": observe_even_if_lost(job, reading, times),
            "diverged": np.isnan(run.final([solver], "poison")[0]),
            "truncated": run.flag([solver], "truncated")[0] > 0,
        }


def continue_paths(job: Job, first: int, points: Array) -> Array:
    """Run a path from each point (x, t, E), and return its points after each of the job's `times`.

    `points` is by coordinate and path, and the result is by coordinate, path and time.
    """
    times, solver = np.array(job.times), finest_solver(job)
    reading = Run(job, first, points.shape[1], points=points, times=times, record=[solver]).recorded(solver)
    x = (reading[name] for name in numbered("x", job.start))
    return np.array([*x, points[-2, :, None] + times, points[-1, :, None] + reading["E"]])


def _window_starts(job: Job, first: int, windows: int) -> Array:
    """Return the point (x, t, E) at which each of these windows starts, by coordinate and window.

    If the job has segments, the windows take them in turn, and start at a random place on them. Otherwise they take
    each path of the lead in turn, and start at each of its times.
    """
    numbers = np.arange(first, first + windows)
    if job.segments:
        one_end, other_end = np.split(np.array(job.segments)[numbers % len(job.segments)].T, 2)
        return np.asarray(one_end + seed_of(job, first).uniform("start", windows) * (other_end - one_end))
    lead = _lead(job)
    times = np.array(lead.times)
    path, when = np.divmod(numbers, len(times))
    recorded = record_paths(lead, int(path[0]), int(path[-1] - path[0] + 1), times)
    x, E = (recorded[name][path - path[0], when] for name in ("X", "E"))
    return np.vstack([x.T, times[when], E])


def compared_at(job: Job, x: Any) -> Array:
    """Give the quantities whose errors are measured, from the states. Both are by component first.

    All are NaN on a path that has any state which is not finite, since 0 times that is NaN.
    """
    values = x if job.compared is None else portable.evaluate(job.compared, job.constants | numbered("x", x))
    return np.asarray(values + 0 * np.sum(x, axis=0))


def _snapshot(job: Job, reading: Reading, t: Any) -> Snapshot:
    x = np.array([reading[name] for name in numbered("x", job.start)])
    with np.errstate(all="ignore"):
        return Snapshot(compared_at(job, x), observe_even_if_lost(job, reading, t))


def _at_the_horizon(job: Job, run: JobInPass, solvers: Sequence[str]) -> Snapshot:
    reading, poison = run.at_the_end(solvers), run.final(solvers, "poison")
    lost_for_good = {name: reading[name] + poison for name in numbered("x", job.start)}
    return _snapshot(job, reading | lost_for_good, job.ladder.horizon)


def _at_the_times(job: Job, run: JobInPass, solvers: Sequence[str]) -> Snapshot:
    if not job.times:
        return Snapshot(np.empty(0), np.empty(0))
    readings = [run.recorded(solver) for solver in solvers]
    by_time = {name: np.array([one[name] for one in readings]).transpose(2, 0, 1) for name in run.initial}
    found = _snapshot(job, by_time, np.array(job.times)[:, None, None])
    return Snapshot(found.compared.swapaxes(0, 1), found.observed.swapaxes(0, 1))


def _levels_and_references(job: Job) -> tuple[list[str], list[str]]:
    """Name the solver of each level, and that of its reference."""
    coarse = [solver_name(job.method, job, cells) for cells in job.ladder.cells]
    return coarse, [solver_name(job.reference, job, cells) for cells in job.ladder.reference_cells]


def simulate_together(jobs: Sequence[Job], first: int, paths: int) -> Iterator[Paths]:
    """Run every level and reference of these jobs in one pass, on the paths numbered from `first`.

    Each job's paths are those that it would have alone, but `kernel_seconds` is the time of the whole pass.
    """
    machine, all_names = assemble_together(*jobs)
    members = []
    for job, names in zip(jobs, all_names, strict=True):
        coarse, reference = _levels_and_references(job)
        points = _window_starts(job, first, paths) if job.lead else None
        record = coarse + reference if job.times else ()
        members.append(JobInPass(job, names, first, paths, points=points, record=record))
    run_pass(machine, members, np.array(jobs[0].times))
    return map(_coupled_paths, members)


def simulate_paths(job: Job, first: int, paths: int) -> Paths:
    """Run every level and reference of one job, on the paths numbered from `first`."""
    return next(simulate_together([job], first, paths))


def _coupled_paths(run: JobInPass) -> Paths:
    """Read one job's distances, observables and counts off a finished pass."""
    job, (coarse, reference) = run.job, _levels_and_references(run.job)
    measured = [f"distance/{cells}" for cells in job.ladder.cells]
    coarse_end, reference_end = (_at_the_horizon(job, run, solvers) for solvers in (coarse, reference))
    found = {metric: run.final(measured, metric) for metric in job.suprema}
    if "sup-step" in found:
        found["sup-step"] = np.maximum(found["sup-step"], found["sup-grid"])
    with np.errstate(all="ignore"):
        found["terminal"] = ((coarse_end.compared - reference_end.compared) ** 2).sum(axis=0)
        found = {metric: square + 0 * square + 0 * found["terminal"] for metric, square in found.items()}  # or NaN
        squares = np.array([found.get(metric, np.full_like(found["terminal"], np.nan)) for metric in METRICS])
    lost = np.isnan(sum(found.values())).astype(float)
    cut_short = np.nan if ends_early(job) else 0.0
    return Paths(
        distances=np.sqrt(squares, out=squares),
        coarse=coarse_end,
        reference=reference_end,
        coarse_by_time=_at_the_times(job, run, coarse),
        reference_by_time=_at_the_times(job, run, reference),
        truncated=run.flag(coarse, "truncated"),
        lost=lost,
        failed=lost * np.maximum(run.flag(coarse, "failed"), run.flag(reference, "failed")),
        steps_taken=run.final(coarse, "steps"),
        largest_rise=run.final(coarse, "largest_rise") + cut_short,
        E=run.outcome.final["timeline.E"] + cut_short,
        events=run.events,
        kernel_seconds=run.outcome.kernel_seconds,
    )
