"""Simulate a job's coupled paths."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._errors import RunError
from .._machine.driver import Array
from .._machine.generator import Seed
from .._machine.machine import Endless, Outcome
from .._trace.program import Program
from . import solver
from .assembly import assemble, path_rows, state_rows, track_name
from .identity import noise_key
from .job import Job, Method


@dataclass(frozen=True)
class End:
    """Where paths stand at the horizon."""

    x: Array  # state, step, path
    E: Array  # step, path


@dataclass(frozen=True)
class Paths:
    """A chunk of paths; the last axis of each array counts them."""

    distances: Array  # metric, step, path; NaN where the path or its reference diverged
    coarse: End
    reference: End
    truncated: Array  # step, path
    failed: Array
    steps_taken: Array
    largest_rise: Array
    E: Array  # path
    events: float
    kernel_seconds: float


def warm_up(job: Job) -> None:
    """Compile the job's kernel and build its tables."""
    assemble(job).compile_driver()


def _run(job: Job, first: int, paths: int, wanted: Callable[[], bool], **recording: Any) -> Outcome:
    most_events = 1000 * job.clock.events + 1e6
    seed = Seed(job.seed, noise_key(job), first)
    try:
        outcome = assemble(job).run(seed, paths, most_events=most_events, wanted=wanted, **recording)
    except Endless:
        raise RunError(
            f"a path did not reach the horizon in {most_events:.3g} events; check the subordinator"
        ) from None
    if any(values.any() for name, values in outcome.final.items() if name.endswith(".invalid")):
        raise RunError("the subordinator drew an increment that is negative or not a number")
    return outcome


def _flag(outcome: Outcome, method: Method | Program, scopes: list[str], name: str) -> Array:
    """A track keeps a flag only if its scheme can raise it."""
    if isinstance(method, Method) and name in solver.flags(method.step):
        return np.array([outcome.final[f"{scope}.{name}"] for scope in scopes])
    return np.zeros((len(scopes), len(outcome.records)))


def simulate_paths(job: Job, first: int, paths: int, wanted: Callable[[], bool] = lambda: True) -> Paths:
    """The reference and every level on the paths numbered from `first`, in one pass."""
    outcome, ladder = _run(job, first, paths, wanted), job.ladder
    coarse = [track_name(job.method, job, cells) for cells in ladder.cells]
    reference = [track_name(job.reference, job, cells) for cells in ladder.reference_cells]
    measured = [f"distance/{cells}" for cells in ladder.cells]

    def final(scopes: list[str], name: str) -> Array:
        return np.array([outcome.final[f"{scope}.{name}"] for scope in scopes])

    def end(scopes: list[str]) -> End:
        x = np.array([final(scopes, f"x{i}") for i in range(len(job.start))])
        return End(x + final(scopes, "poison"), final(scopes, "E"))

    coarse_end, reference_end, grid = end(coarse), end(reference), final(measured, "grid")
    with np.errstate(all="ignore"):
        terminal = ((coarse_end.x - reference_end.x) ** 2).sum(axis=0)
        squares = np.array(
            [np.maximum(grid, final(measured, "between")), final(measured, "continuous"), grid, terminal]
        )
    return Paths(
        distances=np.where(np.isfinite(squares).all(axis=0), np.sqrt(squares), np.nan),
        coarse=coarse_end,
        reference=reference_end,
        truncated=_flag(outcome, job.method, coarse, "truncated"),
        failed=np.maximum(
            _flag(outcome, job.method, coarse, "failed"), _flag(outcome, job.reference, reference, "failed")
        ),
        steps_taken=final(coarse, "steps"),
        largest_rise=final(coarse, "largest_rise"),
        E=outcome.final["timeline.E"],
        events=float(outcome.final["timeline.events"].sum()),
        kernel_seconds=outcome.kernel_seconds,
    )


def record_paths(
    job: Job, first: int, paths: int, times: Array, wanted: Callable[[], bool] = lambda: True
) -> dict[str, Array]:
    """E, B(E) and X of the finest grid at `times`, and each path's flags."""
    name = track_name(job.reference, job, job.ladder.base)
    outcome = _run(job, first, paths, wanted, times=times, record=path_rows(job))
    E, B, X = np.split(outcome.records, [1, 1 + job.noises], axis=-1)
    diverged = np.isnan(outcome.final[f"{name}.poison"])
    truncated = _flag(outcome, job.reference, [name], "truncated")[0] > 0
    return {"E": E[..., 0], "B": B, "X": X, "diverged": diverged, "truncated": truncated}


def record_pairs(job: Job, paths: int, times: Array) -> list[Array]:
    """X on a job's one level and on its reference, by path, time and state. The times are the level's grid points.

    Operational steps have no such points, and a row holds a partial step; so there, it gives the ends alone.
    """
    rows = [state_rows(job, job.method, job.ladder.cells[0]), state_rows(job, job.reference, job.ladder.base)]
    outcome = _run(job, 0, paths, lambda: True, times=times, record=rows[0] | rows[1])
    if job.clock.sampler.operational:
        return [np.array([outcome.final[name] for name in names]).T[:, None] for names in rows]
    return np.split(outcome.records, 2, axis=-1)
