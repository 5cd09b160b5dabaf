"""Expand a sweep that measures orders into its cells."""

import itertools
import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from ... import _limits
from ..._analysis.cell import CellClock
from ..._analysis.theory import ceiling, expected_rate, jumps, logarithm, tail_index, theorem_covers
from ..._errors import StepTooFine, SweepError
from ..._input.catalogue import NamedScheme
from ..._input.spec import ErrorsTable, SweepTable
from ..._kernel.identity import identity
from ..._kernel.job import SUP_MEAN, Job, Ladder, Method, measured
from ..._methods.observables import Observables, trace_compared
from ..._planning.expansion import Expansion, Plan
from ..._planning.jobs import build_job, build_method, scheme_cautions
from ..._planning.ladder import MAX_DEPTH, build_ladder, deeper_ladders
from ..._planning.problem import Problem
from ..._planning.times import is_on_grid, output_times
from ..._planning.workload import check_total
from ..._plugins import is_plugin
from ..._trace.program import Program
from .calibration import OrdersPilot
from .contacts import has_a_diffusing_rate, may_be_additive, steps_and_kinks
from .layout import LadderRecord, Layout, Rates, Tolerance
from .sums import POWERS
from .windows import rises


def _job(problem: Problem, other: Problem | None, ladder: Ladder, sweep: SweepTable, compared: Program | None) -> Job:
    """Build the job that measures the errors on one ladder. `other` has the reference's scheme, if that is another."""
    reference: Method | Program | None = None
    if ladder.reference == "exact":
        reference = problem.model.solution(problem.clock, problem.horizon)
    elif other:
        reference = build_method(other, ladder)
    moments, times = tuple(sweep.errors.moments), _times_on(ladder, problem, sweep)
    return build_job(
        problem, ladder, seed=sweep.seed, chunk=sweep.chunk, reference=reference, moments=moments, compared=compared,
        times=times, metrics=measured(sweep.errors.metrics),
    )  # fmt: skip


def _times_on(ladder: Ladder, problem: Problem, sweep: SweepTable) -> tuple[float, ...]:
    """Give the sweep's output times, if it has any. Each has to be a point of every grid in t."""
    times = output_times(sweep) if sweep.times else []
    for cells in () if problem.clock.sampler.operational else ladder.cells:
        for time in (time for time in times if not is_on_grid(np.array(time), ladder.horizon, cells)):
            raise SweepError(
                f"times: {time:g} is no multiple of the step {ladder.horizon / cells:g}, and each time must be a grid "
                "point of every level. Change the times, or give steps.dt"
            )
    return tuple(times)


def _ladder_jobs(problem: Problem, other: Problem | None, sweep: SweepTable, compared: Program | None) -> list[Job]:
    """Build the job of a cell's ladder, and under an order_tolerance that of each deeper ladder that it may need."""
    clock, every_cell = problem.clock, problem.visits_every_cell()
    ladder = build_ladder(sweep.steps, sweep.horizon, clock.index, clock.sampler.operational, every_cell)
    jobs = [_job(problem, other, ladder, sweep, compared)]
    if sweep.order_tolerance is not None:
        if len(ladder.cells) < 3:
            raise SweepError("order_tolerance: an order needs three or more step sizes")
        with suppress(StepTooFine):  # the ladders go as deep as the limits allow
            for deeper in deeper_ladders(ladder, sweep.steps, clock.index, every_cell):
                jobs.append(_job(problem, other, deeper, sweep, compared))
    return jobs


def _check_size_of_times(job: Job, sweep: SweepTable) -> None:
    """Refuse output times that would make a chunk's row of sums, or its paths in memory, too large."""
    steps, series = len(job.ladder.cells), len(job.moments) + 3 * len(sweep.observables)
    sizes = {"times": len(job.times), "sums_at_each": series * steps * (steps + 1)}
    _limits.refuse_beyond(_limits.SUMS_IN_A_CHUNK, "use fewer times, steps or observables", **sizes)
    values = steps * (series + 1 + len(job.start) + job.monitored_states)
    sizes = {"times": len(job.times), "values_at_each": values, "paths_in_a_chunk": min(sweep.chunk, sweep.paths)}
    _limits.refuse_beyond(_limits.VALUES_IN_A_CHUNK, "lower chunk, or use fewer times", **sizes)


def _cautions(problem: Problem, other: Problem | None, job: Job) -> Iterator[str]:
    yield from scheme_cautions(problem, job.ladder, job.method, is_given=True)
    if other and isinstance(job.reference, Method):
        yield from scheme_cautions(other, replace(job.ladder, cells=()), job.reference, is_given=True)


def _cell(problem: Problem, other: Problem | None, job: Job, errors: ErrorsTable) -> LadderRecord:
    """Describe one ladder for the reducer: its steps, its clock, and what theory expects of it."""
    model, clock, ladder, noise = problem.model, problem.clock, job.ladder, problem.noise
    scheme, reference = problem.scheme, (other or problem).scheme

    def rates(named: NamedScheme, metric: str) -> Rates:
        metric = "terminal" if metric == SUP_MEAN else metric
        return [expected_rate(named, model, noise, clock, metric, moment, job.compared) for moment in errors.moments]

    limit, is_plain = clock.limiting_index(problem.horizon), clock.is_stable or clock.sampler.operational
    return LadderRecord(
        identity=identity(job),
        steps=ladder.steps,
        reference_step=ladder.horizon / ladder.base if ladder.reference == "fixed" else None,
        own_reference=job.reference == job.method,
        index=clock.index,
        stable=clock.is_stable,
        sampler=job.clock.sampler.name,
        delta=job.clock.lattice,
        typical_rise=clock.typical_rise(ladder.finest_step),
        rises=rises(clock, job),
        events=job.events,
        local_index=None if is_plain else clock.index_at(ladder.finest_step),
        effective_steps=list(map(clock.effective_step, ladder.steps)),
        reference_effective_steps=[clock.effective_step(ladder.horizon / cells) for cells in ladder.reference_cells],
        limiting_index=limit,
        settling_step=None if is_plain else _settling_step(clock, ladder, limit),
        noise=noise,
        has_power_law=limit > 0,
        scheme_rates=[rates(scheme, metric) for metric in errors.metrics],
        reference_rates=[rates(reference, metric) for metric in errors.metrics],
        terminal_rates=[rates(scheme, "terminal"), rates(reference, "terminal")],
        covered=[theorem_covers(scheme, model, clock, moment) for moment in errors.moments],
        clock_moments=None if clock.is_stable else clock.moments(problem.horizon, POWERS),
        jumps=jumps(model),
        walls=job.walls is not None,
        timed=job.method.timed or model.model.uses_time or bool(job.delays or job.interruptions),
        ceilings=[ceiling(model, clock, moment) for moment in errors.moments],
        tail_index=None if math.isinf(tail := tail_index(model)) else tail,
        logarithm=logarithm(model),
        is_built_in=not (is_plugin(scheme.method) or is_plugin(reference.method)),
        is_searched=not steps_and_kinks(model.model),
        grids_may_part=has_a_diffusing_rate(model.model),
        may_be_additive=may_be_additive(model),
        without_reference=job.observables_with(lambda one: one.stands_in_for) if ladder.reference == "exact" else [],
    )


def _settling_step(clock: CellClock, ladder: Ladder, limit: float) -> float | None:
    """Find the step at which the clock's local index has come half the way from that on the ladder to its limit."""
    middle = math.sqrt(ladder.steps[0] * ladder.finest_step)
    halfway = (clock.index_at(middle) + limit) / 2
    steps = (middle * 2.0**-level for level in range(200) if halfway > limit)
    with suppress(SweepError):  # a plug-in's exponent may overflow first
        return next((step for step in steps if clock.index_at(step) <= halfway), None)
    return None


def _tolerance(sweep: SweepTable) -> Tolerance | None:
    half_width = sweep.tolerance or sweep.order_tolerance
    if half_width is None:
        return None
    metrics = sweep.errors.metrics
    metric = sweep.tolerance_metric or ("terminal" if "terminal" in metrics else metrics[0])
    moment = sweep.tolerance_moment or sweep.errors.moments[0]
    return Tolerance(half_width=half_width, metric=metric, moment=moment, of="rate" if sweep.tolerance else "order")


def plan_orders(sweep: SweepTable, folder: Path) -> Plan:
    """Check a sweep of orders, and lay out each cell's ladders. Plug-in files are looked for in `folder`."""
    for key in (key for key in ("max_seconds", "method") if getattr(sweep, key) is not None):
        raise SweepError(f"{key}: needs an accuracy")
    if SUP_MEAN in sweep.errors.metrics and not sweep.times:
        raise SweepError(f"errors.metrics: {SUP_MEAN} is the largest error over some times; give times too")
    if isinstance(sweep.times, list) and "horizon" not in sweep.model_fields_set:
        sweep = sweep.model_copy(update={"horizon": sweep.times[-1]})
    sizes = {"observables": len(sweep.observables), "paths_in_a_chunk": min(sweep.chunk, sweep.paths)}
    _limits.refuse_beyond(_limits.VALUES_IN_A_CHUNK, "lower chunk, which starts its chunks afresh", **sizes)
    if math.prod(len(values) for _, values in sweep.grid) * -(-sweep.paths // sweep.chunk) > _limits.TASKS:
        raise SweepError(
            f"paths: this makes more than the limit of {_limits.TASKS:,} tasks; raise chunk or lower paths. "
            "Stored chunks of another size would not be used"
        )
    expansion = Expansion(sweep, folder)
    expansion.refuse_axes(["time"] if sweep.times else [])
    of = sweep.errors.of
    compared = {named: trace_compared(of, named.model, named.name) for named in expansion.members["model"] if of}
    cells: list[LadderRecord] = []
    jobs: dict[str, Job] = {}
    pilots = []
    for problem in expansion.problems():
        # A named reference keeps its own options, so that all the values on an axis are compared with one thing.
        scheme = expansion.references[problem.scheme]
        other = replace(problem, scheme=scheme, options={}) if scheme else None
        program, defaults = compared.get(problem.model.named, (None, []))
        remarks = problem.model.settle_defaults(Observables(program, (), tuple(defaults)), problem.clock.alpha)
        expansion.cautions |= dict.fromkeys(remarks)
        ladders = _ladder_jobs(problem, other, sweep, program)
        _check_size_of_times(ladders[0], sweep)
        chain = [_cell(problem, other, job, sweep.errors) for job in ladders]
        for cell, deeper in itertools.pairwise(chain):
            cell.deeper = deeper
        its_jobs = {cell.identity: job for cell, job in zip(chain, ladders, strict=True)}
        expansion.cautions |= dict.fromkeys(said for job in ladders for said in _cautions(problem, other, job))
        pilots.append(OrdersPilot(problem, other, its_jobs, sweep.steps.windows is not False))
        cells.append(chain[0])
        jobs |= its_jobs
    check_total([jobs[key] for key in dict.fromkeys(cell.identity for cell in cells)], sweep.paths)
    resolved = expansion.resolved()
    if sweep.steps.levels or sweep.steps.dt:
        del resolved["steps"]["depth"]
    else:
        resolved["steps"]["levels"] = "auto"
    if sweep.order_tolerance is not None:
        resolved["steps"].setdefault("max_depth", MAX_DEPTH)
    layout = Layout(
        sweep=resolved,
        versions=expansion.versions(),
        axes=resolved["grid"],
        cells=cells,
        horizon=sweep.horizon,
        paths=sweep.paths,
        chunk=sweep.chunk,
        tolerance=_tolerance(sweep),
        metrics=sweep.errors.metrics,
        moments=sweep.errors.moments,
        observables=list(sweep.observables),
        times=next(iter(jobs.values())).times,
        reference=next(iter(jobs.values())).ladder.reference,
    )
    return expansion.plan(layout, jobs, pilots)
