"""Wire a job's stages into a machine."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from itertools import pairwise
from typing import TYPE_CHECKING
from zlib import crc32

from .._clocks.noise import brownian
from .._clocks.quantiles import table
from .._machine.stage import Part
from .._machine.tables import Table
from .._trace.program import Program, numbered
from . import solver
from .counter import counter
from .job import EXACT_CELLS, Job, Ladder, Method, step_as_fraction

if TYPE_CHECKING:
    from .._machine.machine import Machine

_LARGEST_RATIO = 2**16  # with timeline.LONG_JUMP, keeps each counter within EXACT_CELLS


def track_name(method: Method | Program, job: Job, cells: int) -> str:
    """A reference that is the scheme itself shares its track with the level of the same grid."""
    same = isinstance(method, Method) and method.step == job.method.step and method.options == job.method.options
    return f"{'scheme' if same else 'reference'}/{cells}"


def state_rows(job: Job, method: Method | Program, cells: int) -> dict[str, float]:
    """The rows of X on one grid, with their values at the start."""
    return numbered(f"{track_name(method, job, cells)}.x", job.start)


def path_rows(job: Job) -> dict[str, float]:
    """The same for E, B(E) and the finest grid's X."""
    return {"E": 0.0} | numbered("B", [0.0] * job.noises) | state_rows(job, job.reference, job.ladder.base)


def _skip_row(ladder: Ladder, cells: int) -> str:
    return "skip" if cells == ladder.base else f"skip/{cells}"


def _counters(ladder: Ladder, cells: int, finer: int) -> Iterator[Part]:
    """Count the grid of `cells` from the grid of `finer`, through grids in between where they are far apart."""
    deep = ladder.base > EXACT_CELLS
    # An edge is reckoned from the reference's grid. Starting there, no finer grid has a say.
    from_reference = finer == ladder.base or ladder.reference == "next"
    while finer != cells:
        ratio = finer // cells
        if deep and ratio % _LARGEST_RATIO == 0:
            ratio = _LARGEST_RATIO
        coarser = finer // ratio
        rows = {"finer_skip": _skip_row(ladder, finer), "skip": _skip_row(ladder, coarser)}
        rows["finer_edge"] = "one" if from_reference else "edge"
        yield Part(f"counter/{coarser}", counter(deep), {"ratio": ratio}, {"left": ratio - 1}, rows)
        finer, from_reference = coarser, False


def _track(job: Job, method: Method | Program, cells: int) -> Part:
    name, dimension = track_name(method, job, cells), len(job.start)
    rows, constants = {f"x{i}": f"{name}.x{i}" for i in range(dimension)}, numbered("p", job.parameters)
    if isinstance(method, Program):
        return Part(name, solver.exact_track(method, job.noises), constants | numbered("x", job.start), rows=rows)
    step = job.ladder.horizon / cells
    constants |= {"dt": step, "span": 0.0 if job.clock.sampler.operational else step}
    constants |= dict(
        zip(("span_numerator", "span_denominator"), step_as_fraction(job.ladder.horizon, cells), strict=True)
    )
    constants |= dict(dict(method.options)[cells])
    rows["skip"] = _skip_row(job.ladder, cells)
    return Part(
        name,
        solver.track(method.step, dimension, job.noises, method.exact_times),
        constants,
        numbered("x", job.start),
        rows,
    )


def _parts(job: Job) -> Iterator[Part]:
    """The clock and the noise, then each level from fine to coarse: its counters, its two paths, their distance."""
    ladder, dimension = job.ladder, len(job.start)
    yield from job.clock.sampler.parts(job.clock, ladder.horizon, ladder.base)
    for j in range(job.noises):
        yield Part(f"noise{j}", brownian(), rows={"dB": f"dB{j}", "B": f"B{j}"})
    yield from job.areas.parts()
    yield (finest := _track(job, job.reference, ladder.base))
    tracks, grids = {finest.scope}, [ladder.base, *ladder.cells[::-1]]
    nested = all(finer % cells == 0 for finer, cells in pairwise(grids))
    for (finer, cells), reference_cells in zip(pairwise(grids), ladder.reference_cells[::-1], strict=True):
        yield from _counters(ladder, cells, finer if nested else ladder.base)
        reference, coarse = _track(job, job.reference, reference_cells), _track(job, job.method, cells)
        yield from (track for track in (reference, coarse) if track.scope not in tracks)
        tracks |= {reference.scope, coarse.scope}
        if not job.moments:  # no error is asked for
            continue
        rows = {"skip": _skip_row(ladder, cells), "reference_skip": _skip_row(ladder, reference_cells)}
        for i in range(dimension):
            rows |= {f"x{i}": f"{coarse.scope}.x{i}", f"reference{i}": f"{reference.scope}.x{i}"}
        yield Part(f"distance/{cells}", solver.distances(dimension), starts=numbered("held", job.start), rows=rows)


def with_tables(job: Job) -> Job:
    """With the quantile tables that this process builds, so that every worker draws the same numbers."""
    if job.tables:
        return job
    stages = [
        brownian(),
        *(part.stage for part in job.clock.sampler.parts(job.clock, job.ladder.horizon, job.ladder.base)),
    ]
    found = {name: table(name, job.clock.alpha) for name in sorted({name for one in stages for name in one.tables})}
    return replace(job, tables=tuple(Table(name, crc32(values.data), values) for name, values in found.items()))


@lru_cache(maxsize=64)
def assemble(job: Job) -> Machine:
    from .._machine.machine import Machine  # a client that only hands out tasks needs no Numba

    # A solution need not read every increment, and only some models read the time.
    spare = [*path_rows(job), "time", *numbered("dB", range(job.noises))]
    if not job.moments:
        spare += ["edge", *(row for cells in job.ladder.cells for row in state_rows(job, job.method, cells))]
    tables = {one.name: one.values for one in with_tables(job).tables}
    return Machine(list(_parts(job)), ended="timeline.ended", table=tables.__getitem__, fixed={"one": 1.0}, spare=spare)
