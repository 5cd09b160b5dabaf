"""Assemble a job's kernel, and simulate its coupled paths."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from typing import Any

import numpy as np

from .._errors import RunError
from .._trace.program import Program, numbered
from . import samplers, solver
from .driver import Array
from .job import EXACT_CELLS, Job, Ladder, Method
from .machine import Machine, Outcome, Seed, compile_driver

_LARGEST_RATIO = 2**16  # with samplers.LONG_JUMP, keeps each counter within EXACT_CELLS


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


def _add_clock(machine: Machine, job: Job) -> None:
    clock, ladder = job.clock, job.ladder
    step = ladder.horizon / ladder.base
    values = {**dict(clock.parameters), "drift": clock.drift, "delta": clock.delta or step, "state:gap": 1.0}
    if clock.sampler == "operational":
        machine.add("timeline", samplers.operational_timeline(clock.increment), values | {"horizon": ladder.horizon})
    else:
        if clock.sampler == "exact":
            for i, stage in enumerate(samplers.exact_stable()):
                machine.add(f"sampler{i}", stage, values | {"step_to_alpha": step**clock.alpha})
        elif clock.sampler == "steady":
            machine.add("sampler", samplers.steady(), {"rise": step / (1 + clock.drift)})
        else:
            values |= {"cells_per_time": 1 / step, "stride": clock.stride}
            machine.add("sampler", samplers.lattice(clock.increment), values)
        machine.add("timeline", samplers.physical_timeline(), {"cells": float(ladder.base), "step": step})
    for j in range(job.noises):
        machine.add(f"noise{j}", samplers.brownian(), rows={"dB": f"dB{j}", "B": f"B{j}"})


def _skip_row(ladder: Ladder, cells: int) -> str:
    return "skip" if cells == ladder.base else f"skip/{cells}"


def _add_counters(machine: Machine, ladder: Ladder, cells: int, finer: int) -> None:
    """Count the grid of `cells` from the grid of `finer`, through grids in between where they are far apart."""
    deep = ladder.base > EXACT_CELLS
    fresh = finer == ladder.base or ladder.reference == "next"  # `finer` is the reference's own grid
    while finer != cells:
        ratio = finer // cells
        if deep and ratio % _LARGEST_RATIO == 0:
            ratio = _LARGEST_RATIO
        coarser = finer // ratio
        rows = {"finer_skip": _skip_row(ladder, finer), "skip": _skip_row(ladder, coarser)}
        rows["finer_edge"] = "one" if fresh else "edge"
        machine.add(f"counter/{coarser}", samplers.counter(deep), {"ratio": ratio, "state:left": ratio - 1}, rows)
        finer, fresh = coarser, False


def _track_name(method: Method | Program, job: Job, cells: int) -> str:
    same = isinstance(method, Method) and method.step == job.method.step and method.options == job.method.options
    return f"{'scheme' if same else 'reference'}/{cells}"


def _add_track(machine: Machine, job: Job, method: Method | Program, cells: int) -> str:
    name, dimension = _track_name(method, job, cells), len(job.start)
    if machine.has(name):
        return name
    rows = {f"x{i}": f"{name}.x{i}" for i in range(dimension)} | {"skip": _skip_row(job.ladder, cells)}
    values = numbered("p", job.parameters)
    if isinstance(method, Program):
        machine.add(name, solver.exact_track(method, job.noises), values | numbered("x", job.start), rows)
    else:
        step = job.ladder.horizon / cells
        values |= {"dt": step, "span": 0.0 if job.clock.sampler == "operational" else step}
        values |= numbered("state:x", job.start) | dict(dict(method.options)[cells])
        machine.add(name, solver.track(method.step, dimension, job.noises), values, rows)
    return name


@lru_cache(maxsize=64)
def assemble(job: Job) -> Machine:
    """Stages for the clock, then for each level from fine to coarse: its counters, its paths, their distance."""
    ladder, dimension = job.ladder, len(job.start)
    machine = Machine(job.clock.alpha)
    machine.fill("one", 1.0)
    _add_clock(machine, job)
    _add_track(machine, job, job.reference, ladder.base)
    grids = [ladder.base, *ladder.cells[::-1]]
    nested = all(finer % cells == 0 for finer, cells in pairwise(grids))
    for (finer, cells), reference_cells in zip(pairwise(grids), ladder.reference_cells[::-1], strict=True):
        _add_counters(machine, ladder, cells, finer if nested else ladder.base)
        reference = _add_track(machine, job, job.reference, reference_cells)
        coarse = _add_track(machine, job, job.method, cells)
        rows = {"skip": _skip_row(ladder, cells), "reference_skip": _skip_row(ladder, reference_cells)}
        for i in range(dimension):
            rows |= {f"x{i}": f"{coarse}.x{i}", f"reference{i}": f"{reference}.x{i}"}
        machine.add(f"distance/{cells}", solver.distances(dimension), numbered("state:held", job.start), rows)
    return machine


def warm_up(job: Job) -> None:
    """Compile the job's kernel and build its tables."""
    assemble(job)
    compile_driver()


def _run(job: Job, first: int, paths: int, wanted: Callable[[], bool], **recording: Any) -> Outcome:
    most_events = 1000 * job.clock.events + 1e6
    seed = Seed(job.seed, job.noise_key, first)
    outcome = assemble(job).run(seed, paths, most_events=most_events, wanted=wanted, **recording)
    if any(values.any() for name, values in outcome.final.items() if name.endswith(".invalid")):
        raise RunError("the subordinator drew an increment that is negative or not a number")
    return outcome


def simulate_paths(job: Job, first: int, paths: int, wanted: Callable[[], bool] = lambda: True) -> Paths:
    """The reference and every level on the paths numbered from `first`, in one pass."""
    outcome, ladder = _run(job, first, paths, wanted), job.ladder
    coarse = [_track_name(job.method, job, cells) for cells in ladder.cells]
    reference = [_track_name(job.reference, job, cells) for cells in ladder.reference_cells]
    measured = [f"distance/{cells}" for cells in ladder.cells]

    def final(scopes: list[str], name: str) -> Array:
        return np.array([outcome.final.get(f"{scope}.{name}", np.zeros(paths)) for scope in scopes])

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
        truncated=final(coarse, "truncated"),
        failed=np.maximum(final(coarse, "failed"), final(reference, "failed")),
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
    name = _track_name(job.reference, job, job.ladder.base)
    record = ["E", *(f"B{j}" for j in range(job.noises)), *(f"{name}.x{i}" for i in range(len(job.start)))]
    start = [0.0] * (1 + job.noises) + list(job.start)
    outcome = _run(job, first, paths, wanted, times=times, record=dict(zip(record, start, strict=True)))
    E, B, X = np.split(outcome.records, [1, 1 + job.noises], axis=-1)
    diverged = np.isnan(outcome.final[f"{name}.poison"])
    truncated = outcome.final.get(f"{name}.truncated", np.zeros(paths)) > 0
    return {"E": E[..., 0], "B": B, "X": X, "diverged": diverged, "truncated": truncated}
