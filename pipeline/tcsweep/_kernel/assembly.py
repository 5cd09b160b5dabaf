"""Wire a job's stages into a machine.

The parts run in this order: the clock, the noises, and then for each grid from fine to coarse its counter, its solver
with the monitors beside it, and its distance from its reference. A grid is named by its number of cells. A solver has
a name such as "scheme/64", which is its part's scope and the prefix of its rows and of its monitors' scopes.
docs/code.md follows one path through these stages.

Several jobs on one clock and one ladder can share a *pass*. Their parts are then merged into one machine, which draws
the clock and the noises once, and solves once any reference that they have in common.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import fields, replace
from functools import lru_cache
from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple
from zlib import crc32

from .._clocks.coarser import coarser_lattice
from .._clocks.cut import PART_ROWS, cut_clock, on_the_parts
from .._clocks.graded import PIECES, graded, piece_constants, true_times
from .._clocks.interruptions import interrupted
from .._clocks.quantiles import table
from .._clocks.rests import steps, with_ticks
from .._clocks.timeline import cell_by_cell, physical_timeline
from .._clocks.transitions import limits
from .._functionals.functional import STOP
from .._machine import portable
from .._machine.compose import joined
from .._machine.merging import Member, Names, merged
from .._machine.stage import LANES, Part, Stage, WiringError, check_wiring
from .._machine.tables import LookupTable
from .._trace.program import Program, numbered
from .._trace.step_ports import uniforms
from .._waiting import compiling
from .counter import counter
from .job import EXACT_CELLS, ORIGINS, Job, Ladder, Method, step_as_fraction
from .monitors import lookouts, wiring
from .solver import PartialSteps, distances, hold, scheme_stage, solution_stage, uniforms_stage
from .stopping import ending, ends_early, stopped

if TYPE_CHECKING:
    from .._machine.machine import Machine

_LARGEST_RATIO = 2**16  # of one counter on a deep ladder; times timeline.LONG_JUMP, it is still within EXACT_CELLS
# A solver sits out partial steps if fewer than so many of a vector's paths close its cell in a typical row, and if a
# step costs more than so many additions. Otherwise the mispredicted branches would cost more than the steps do.
_RARE_CLOSINGS, _DEAR_STEP = 0.5, 60


def solver_name(method: Method | Program, job: Job, cells: int) -> str:
    """Name the solver that runs this method on this grid. A reference that is the job's own scheme shares a level's."""
    same = isinstance(method, Method) and method.step == job.method.step and method.options == job.method.options
    return f"{'scheme' if same else 'reference'}/{cells}"


def finest_solver(job: Job) -> str:
    """Name the solver on the finest grid."""
    return solver_name(job.reference, job, job.ladder.base)


def solvers(job: Job) -> list[str]:
    """Name each of the job's solvers once: the finest, the other references, and then the levels."""
    references = [solver_name(job.reference, job, cells) for cells in job.ladder.reference_cells]
    levels = [solver_name(job.method, job, cells) for cells in job.ladder.cells]
    return list(dict.fromkeys([finest_solver(job), *references, *levels]))


def _skip_row(ladder: Ladder, cells: int) -> str:
    """Name the row that says how many of this grid's cells D skips."""
    return "skip" if cells == ladder.base else f"skip/{cells}"


def counters(ladder: Ladder, cells: int, finer: int, marks_edges: bool = False) -> Iterator[Part]:
    """Yield the counters that follow D on the grid `cells` from the grid `finer`, through others if need be."""
    deep = ladder.base > EXACT_CELLS
    # An edge is reckoned from the reference's grid. Starting there, no finer grid has a say.
    from_reference = finer == ladder.base or ladder.reference == "next"
    while finer != cells:
        ratio = finer // cells
        if deep and ratio % _LARGEST_RATIO == 0:
            ratio = _LARGEST_RATIO
        coarser = finer // ratio
        rows = {"finer_skip": _skip_row(ladder, finer), "skip": _skip_row(ladder, coarser)}
        if marks_edges:
            rows["finer_edge"] = "one" if from_reference else "edge"
        yield Part(f"counter/{coarser}", counter(deep, marks_edges), {"ratio": ratio}, rows=rows)
        finer, from_reference = coarser, False


def _grid_constants(job: Job, cells: int) -> dict[str, float]:
    """Return the constants that the stages on one grid may read. On a graded grid, the times among them are nominal."""
    horizon = job.ladder.nominal_horizon
    numerator, denominator = step_as_fraction(horizon, cells)
    return job.constants | {
        "dt": horizon / cells,
        "span": 0.0 if job.clock.sampler.operational else horizon / cells,  # a cell's length in t, if it has one
        "span_numerator": numerator,
        "span_denominator": denominator,
        "finest_step": horizon / job.ladder.of_the_clock.base,
        "horizon": horizon,
        **dict.fromkeys(ORIGINS.values(), 0.0),
        **limits(job.most_jumps, job.clock.typical_end, job.ladder.horizon),
    }


def _coarser_lattice(job: Job) -> Stage:
    return coarser_lattice(job.noises, job.areas, job.restarting)


def _steps(job: Job, ticks: int, rows: dict[str, str]) -> Part:
    """Return the part that ends the steps of a grid with so many ticks, which is split where E rises; see rests.py."""
    ladder = job.ladder
    cells = ticks << ladder.splits[(*ladder.cells, ladder.base).index(ticks)]
    constants = {"cell": ticks / cells, "cells_per_time": cells / ladder.nominal_horizon}
    constants["share"] = 1 if job.is_cut else ticks / ladder.base
    rows = rows | {"cell_skip": "skip" if job.is_cut else _skip_row(ladder.of_the_clock, cells)}
    return Part(f"steps/{ticks}", steps(), _grid_constants(job, ticks) | constants, rows=rows)


def _solver_rows(job: Job, name: str, cells: int) -> dict[str, str]:
    """Map the rows that a solver and its monitors use to the machine's, where those are not the finest grid's own."""
    written = [row for prefix in ("x", "free", "leap") for row in numbered(prefix, job.start)]
    rows = {row: f"{name}.{row}" for row in (*written, "lost", *numbered("delay", job.delays))}
    is_finest = cells == job.ladder.base
    rows["skip"] = _skip_row(job.ladder, cells)
    rows["pauses"] = "is_first" if job.is_cut and is_finest else "zero"
    if job.is_cut and not is_finest:
        rows |= {row: f"whole.{row}" for row in ("skip", *PART_ROWS)}
    if job.lattice_ratio > 1 and not is_finest:
        rows |= {row.removeprefix("coarse."): row for row in _coarser_lattice(job).writes("row")}
    return rows


def _partial_steps(job: Job, method: Method, cells: int) -> PartialSteps:
    """Say what becomes of this solver's partial steps. They are skipped if nothing reads them, and if that pays."""
    if not job.moments or job.monitors:
        return "followed"
    index = 1.0 if job.every_cell or job.clock.sampler.operational else job.clock.alpha
    pays = method.step.cost > _DEAR_STEP and LANES * portable.power(cells / job.ladder.base, index) < _RARE_CLOSINGS
    return "skipped" if pays and not job.times and set(job.suprema) <= {"sup-grid"} else "shown"


def _solver_stage(job: Job, method: Method | Program, cells: int) -> Stage:
    """Return the stage of a scheme, joined with the monitor that absorbs it if there is one, or that of a solution."""
    if isinstance(method, Program):
        return solution_stage(method, job.noises)
    equation = job.walls, job.bounce, job.denominators, job.delays, job.transitions, lookouts(job)
    partial_steps = _partial_steps(job, method, cells)
    stage = scheme_stage(method.step, len(job.start), job.noises, method.timed, *equation, partial_steps)
    return stopped(stage, wiring(job).stages[STOP], job.walls, job.noises) if job.is_absorbed else stage


def solver_parts(job: Job, method: Method | Program, cells: int) -> list[Part]:
    """Return the parts for one grid: any that give it times or draws of its own, its solver, and its monitors."""
    name, ladder, monitorings = solver_name(method, job, cells), job.ladder, wiring(job).stages
    rows, constants = _solver_rows(job, name, cells), _grid_constants(job, cells)
    for ring in ("", *(f"{delay}." for delay in numbered("delay", job.delays))):
        constants |= {f"{ring}memory": 0.0, f"{ring}capacity": 0.0}  # each run lends the rings, and sets these
    parts: list[Part] = []

    def add(scope: str, stage: Stage, rows: dict[str, str], has_own_times: bool) -> None:
        """Add a part that writes its rows under its scope, and reads those of this grid's monitors."""
        if has_own_times:
            stage = on_the_parts(stage, job.clock.sampler.operational)
        read = stage.reads("row")
        wired = {row: rows[row] for row in read if row in rows}
        wired |= {row: f"{name}.{row}" for row in read if row.partition(".")[0] in monitorings}
        wired |= {row: f"{scope}.{row}" for row in stage.writes("row")}
        starts = numbered("x", job.start) if "x0" in stage.reads("state") else {}
        parts.append(Part(scope, stage, dict(constants), starts, wired))

    # A step that is split or cut is no whole cell, and a graded grid's cells differ. Rows then give the step's times.
    has_own_times = bool(ladder.splits) or (job.is_cut and cells == ladder.base)
    if ladder.splits and not job.is_cut:
        step_rows = {row: f"steps/{cells}.{row}" for row in steps().writes("row")}
        parts.append(_steps(job, cells, step_rows | {"rise": rows.get("rise", "rise")}))
        rows |= step_rows | {"time": step_rows["own_time"]}
    inner = {}  # a graded step's two ends, just inside its piece
    if ladder.knots:
        mapped = f"{name}.times"
        constants |= piece_constants(ladder.knots, cells)
        add(mapped, true_times(not has_own_times), rows, has_own_times)
        rows |= {row: f"{mapped}.{row.replace('part', 'true')}" for row in PART_ROWS} | {"time": f"{mapped}.true.time"}
        inner = {f"part.{end}": f"{mapped}.inner.{end}" for end in ("start", "end")}
        constants |= {"span": ladder.longest_step(cells), "finest_step": 0.0, "horizon": ladder.horizon}
        has_own_times = True

    if isinstance(method, Method) and (draws := uniforms(method.step)):
        add(f"{name}.draws", uniforms_stage(tuple(draws)), rows, False)
        rows |= {draw: f"{name}.draws.{draw}" for draw in draws}

    stage = _solver_stage(job, method, cells)
    constants |= numbered("start", job.start) if isinstance(method, Program) else dict(method.options_on(cells))
    add(name, stage, rows | inner, has_own_times)
    rows |= {row.removeprefix("live."): f"{name}.{row}" for row in stage.writes("row") if row.startswith("live.")}

    # A passage may wait for a knot itself, so it reads the true ends of a graded step.
    passages = {monitor.scope for monitor in job.monitors if monitor.functional.is_a_time}
    for scope, stage in monitorings.items():
        if scope != STOP:
            add(f"{name}.{scope}", stage, rows if scope in passages else rows | inner, has_own_times)
    if job.holds_last_step:
        add(f"{name}.hold", hold(len(job.start)), rows, has_own_times)
    return parts


def _clock_grid(job: Job, ladder: Ladder) -> int:
    """Return the grid of this ladder that the clock is drawn for. In a job that is cut, the base is only its parts."""
    return ladder.cells[0] if job.is_cut else ladder.base


def _random_parts(job: Job) -> list[Part]:
    """Return the parts that draw the clock, the noises, their areas and the monitors' bridges.

    The sampler is wrapped for whatever the job needs: a graded grid, jumps in t, rows where E rests, and cuts. Rows at
    rest change no draw of the clock or of the noises.
    """
    ladder, horizon = job.ladder, job.ladder.nominal_horizon
    ticks, cells = _clock_grid(job, ladder), _clock_grid(job, ladder.of_the_clock)  # they differ on a split grid
    if ladder.knots:
        sampler, timeline = [graded(job.clock, ladder.knots, cells).sampler], physical_timeline(horizon, cells)
    else:
        *sampler, timeline = job.clock.sampler.parts(job.clock, job.duration or horizon, cells)
    if job.interruptions:
        sampler = [interrupted(sampler, job.interruptions, job.restarting, horizon, cells, ladder.knots)]

    clock = [*sampler, timeline]
    if ladder.splits:
        clock = [with_ticks(clock, horizon, ticks, cells)]
    elif job.every_cell:
        clock = [joined("clock", sampler, cell_by_cell), timeline]
    noises = [noise.part(j, job.constants) for j, noise in enumerate(job.every_noise)]
    noises += [*job.areas.parts(), *wiring(job).random_parts]
    if job.is_cut:
        if ladder.splits:  # it is the split steps that are cut
            clock.append(_steps(job, ticks, {}))
        clock = [cut_clock(clock, horizon / cells, job.restarting)]
    elif job.every_cell:  # the noises sit out the rows at rest
        noises = [joined(f"{noise.scope}/active", [noise]) for noise in noises]
    return [*clock, *noises]


def _distance(job: Job, cells: int, reference_cells: int) -> Part:
    """Return the part that measures a level against its reference."""
    level, reference = solver_name(job.method, job, cells), solver_name(job.reference, job, reference_cells)
    rows = {"skip": _skip_row(job.ladder, cells), "reference_skip": _skip_row(job.ladder, reference_cells)}
    for i in range(len(job.start)):
        rows |= {f"x{i}": f"{level}.x{i}", f"reference{i}": f"{reference}.x{i}"}
    stage = distances(len(job.start), job.compared, job.suprema)
    rows = {name: rows[name] for name in stage.reads("row") if name in rows}
    starts = {name: x for name, x in numbered("held", job.start).items() if name in stage.writes("state")}
    return Part(f"distance/{cells}", stage, job.constants, starts, rows)


def _parts(job: Job) -> Iterator[Part]:
    """Yield all of a job's parts, in the order in which they run."""
    ladder, counted = job.ladder, job.ladder.of_the_clock
    yield from _random_parts(job)
    if job.lattice_ratio > 1:
        yield Part("coarse", _coarser_lattice(job), {"ratio": job.lattice_ratio})
    yield from solver_parts(job, job.reference, ladder.base)
    made = {finest_solver(job)}
    nested = all(finer % cells == 0 for finer, cells in pairwise(job.grids))
    finer = counted.base  # the grid from which the next level is counted
    for level in reversed(range(len(ladder.cells))):
        cells, reference_cells = ladder.cells[level], ladder.reference_cells[level]
        if not job.is_cut:  # a cut clock writes the level's skips itself
            yield from counters(counted, counted.cells[level], finer, "sup-step" in job.suprema)
        if nested:
            finer = counted.cells[level]
        for method, grid in ((job.reference, reference_cells), (job.method, cells)):
            if (name := solver_name(method, job, grid)) not in made:
                made.add(name)
                yield from solver_parts(job, method, grid)
        if job.suprema:
            yield _distance(job, cells, reference_cells)
    if ends_early(job):
        yield ending(solvers(job))


_lent: ContextVar[Job | None] = ContextVar("lent", default=None)


@contextmanager
def with_the_tables_of(job: Job) -> Iterator[None]:
    """Within this block, give this job's quantile tables to any job of the same alpha that has none.

    A worker's trials then draw from the client's tables, like its chunks.
    """
    token = _lent.set(job)
    try:
        yield
    finally:
        _lent.reset(token)


def with_tables(job: Job) -> Job:
    """Return the job with its tables, which are built in this process so that all workers draw the same numbers."""
    if job.tables:
        return job
    parts = [*_random_parts(job), *(_random_parts(job.lead) if job.lead else ())]
    names = {part.tables.get(name, name) for part in parts for name in part.stage.tables}
    if job.transitions:  # a solver draws for those itself
        names |= {"exponential", "normal"}
    tables = {name: table(name, job.clock.alpha) for name in sorted(names) if not name.startswith(PIECES)}
    if (lender := _lent.get()) and lender.clock.alpha == job.clock.alpha:
        tables |= {lent.name: lent.values for lent in lender.tables if lent.name in tables}
    if job.ladder.knots:
        tables |= graded(job.clock, job.ladder.knots, _clock_grid(job, job.ladder.of_the_clock)).tables
    return replace(job, tables=tuple(LookupTable(name, crc32(values.data), values) for name, values in tables.items()))


def pass_key(job: Job) -> Hashable:
    """Return what jobs must have in common to share a pass, or None if this one cannot share any.

    They then have the same rows of the clock, and are read at the same times. A path that ends once it is absorbed
    would have to wait for the other jobs' paths.
    """
    rows = job.clock, job.ladder, job.duration, job.every_cell, job.interruptions, job.is_cut
    return None if ends_early(job) else (job.seed, job.chunk, job.times, *rows)


def apart_from_its_schemes(job: Job) -> Hashable:
    """Return all that decides a job but its schemes. Jobs that agree in this start their solvers alike."""
    return tuple(getattr(job, field.name) for field in fields(job) if field.name not in ("method", "reference"))


_FIXED_ROWS = {"one": 1.0, "zero": 0.0}


def _member(job: Job) -> Member:
    """Return the job's parts, once their wiring has been checked."""
    parts = list(_parts(job))
    # No part has to read these rows. A solution need not read every increment, only some models read the time, and the
    # rows of a solver or a monitor may be there only to be recorded.
    spare = ["E", "time", "spread", *numbered("dB", range(job.noises)), *numbered("B", range(job.noises))]
    spare += ["edge", "dither.normal", "is_first", *PART_ROWS, *(f"whole.{row}" for row in PART_ROWS)]
    spare += [row for part in parts for row in part.rows.values() if row.startswith(f"{part.scope}.")]
    spare += [row for part in parts if part.scope == "coarse" for row in part.stage.writes("row")]
    check_wiring(parts, _FIXED_ROWS, spare)
    # A run starts the solvers, the distances and the monitors, whose scopes begin with their solver's.
    started = (part.scope for part in parts if part.scope.startswith((*solvers(job), "distance/")))
    return Member(parts, dict.fromkeys(started, apart_from_its_schemes(job)))


class Assembly(NamedTuple):
    """The machine that runs the paths of some jobs in one pass, and its names for the things of each job."""

    machine: Machine
    names: list[Names]


@lru_cache(maxsize=64)
@compiling()
def assemble_together(*jobs: Job) -> Assembly:
    """Wire and compile one machine for a job, or for several that have the same `pass_key`."""
    from .._machine.machine import Machine  # a client that only hands out tasks needs no Numba

    parts, names = merged([_member(job) for job in jobs])
    if len({own.slots["timeline.ended"] for own in names}) > 1:
        raise WiringError("jobs whose paths end apart cannot share a pass")
    machine = Machine(
        parts,
        ended=names[0].slots["timeline.ended"],
        stopped="ending.stopped" if any(map(ends_early, jobs)) else None,
        time_row=names[0].rows["time"],
        table={known.name: known.values for job in jobs for known in with_tables(job).tables}.__getitem__,
        fixed=_FIXED_ROWS,
        spare=[row for part in parts for row in part.rows_written],
        events=jobs[0].events / jobs[0].clock.stride,
    )
    return Assembly(machine, names)


def assemble(job: Job) -> Machine:
    """Wire and compile the machine that runs one job's paths."""
    return assemble_together(job).machine
