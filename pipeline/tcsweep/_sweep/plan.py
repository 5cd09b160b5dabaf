"""Expand a validated sweep into its cells."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path
from typing import Any

from .. import _limits
from .._clocks.process import NamedClock
from .._clocks.sampler import Sampler
from .._clocks.samplers import sampler_key
from .._errors import SweepError, blame
from .._kernel.identity import identity
from .._kernel.job import Job, Ladder
from .._methods.observables import trace_observables
from .._statistics.layout import Cell, Layout, Tolerance, software_versions
from .._statistics.sums import POWERS
from . import cost
from .axes import overrides, resolve_axes
from .catalogue import Catalogue, NamedModel, NamedScheme
from .cautions import cautions, model_cautions
from .fields import distinct
from .jobs import CellClock, CellModel, build_job, build_method, visits_every_cell
from .ladder import MAX_DEPTH, build_ladder, deeper_ladders
from .objects import recorded
from .spec import SweepTable, rounded
from .theory import expected_rate, jumps, logarithm, tail_index, theorem_covers


@dataclass(frozen=True)
class Plan:
    layout: Layout
    jobs: dict[str, Job]  # by identity; cells that an axis does not reach share one
    cluster: dict[str, Any] | None
    cautions: list[str]
    on_a_lattice: dict[
        str, str
    ]  # identities that jobs had when their default sampler was the lattice, and their clocks


class _Expansion:
    def __init__(self, sweep: SweepTable, folder: Path) -> None:
        self.sweep, grid = sweep, sweep.grid
        _check_size(sweep)
        catalogue = Catalogue(sweep, folder)
        self.members: dict[str, list[Any]] = {}
        for axis in ("model", "scheme", "clock"):
            with blame(f"grid.{axis}"):
                self.members[axis] = [getattr(catalogue, axis)(name) for name in getattr(grid, axis)]
                distinct([member.name for member in self.members[axis]])
        self.references = {scheme: self._reference_of(scheme, catalogue) for scheme in self.members["scheme"]}
        self.axes = resolve_axes(grid.model_extra or {}, self.members)
        self.observables = {
            model: trace_observables(sweep.observables, model.model, model.name) for model in self.members["model"]
        }
        self.cell_model = cache(lambda named, values, alpha: CellModel(named, dict(values), alpha))
        self.cautions = dict.fromkeys(said for pair in self.observables.items() for said in model_cautions(*pair))
        self.on_a_lattice: dict[str, str] = {}
        self.samplers: dict[str, set[Sampler]] = {clock.name: set() for clock in self.members["clock"]}

    def _reference_of(self, scheme: NamedScheme, catalogue: Catalogue) -> NamedScheme | None:
        """The scheme's own choice of reference, or else the sweep's."""
        name = scheme.reference or self.sweep.steps.reference_scheme
        with blame(f"schemes.{scheme.name}.reference_scheme" if scheme.reference else "steps.reference_scheme"):
            if name and self.sweep.steps.reference == "exact":
                raise SweepError('reference = "exact" needs no reference_scheme; remove one of them')
            return catalogue.scheme(name) if name else None

    def chain(
        self, named_model: NamedModel, scheme: NamedScheme, named_clock: NamedClock, alpha: float, *values: float
    ) -> tuple[Cell, dict[str, Job]]:
        """A cell and its job; under an order_tolerance, with those of each deeper ladder that it may need."""
        sweep = self.sweep
        parameters = tuple(overrides(self.axes, values, "model", named_model).items())
        model = self.cell_model(named_model, parameters, rounded(alpha) if named_model.model.uses_alpha else 1.0)
        with blame(f"clocks.{named_clock.name}"):
            clock = CellClock(named_clock, rounded(alpha), overrides(self.axes, values, "clock", named_clock))
            index = clock.index
        self.samplers[named_clock.name].add(clock.sampler)
        every_cell = visits_every_cell(model, self.observables[named_model], clock)
        ladder = build_ladder(sweep.steps, sweep.horizon, index, clock.sampler.operational, every_cell)
        on = partial(self._cell, model, scheme, overrides(self.axes, values, "scheme", scheme), clock)
        chain = [on(ladder)]
        if sweep.order_tolerance is not None:
            if len(ladder.cells) < 3:
                raise SweepError("order_tolerance: an order needs three or more step sizes")
            deeper = map(on, deeper_ladders(ladder, sweep.steps, index, every_cell))
            chain += itertools.takewhile(lambda pair: pair[1].events <= _limits.EVENTS_PER_PATH, deeper)
        for (cell, _), (finer, _) in itertools.pairwise(chain):
            cell.deeper = finer
        return chain[0][0], {cell.identity: job for cell, job in chain}

    def _cell(
        self, model: CellModel, scheme: NamedScheme, options: dict[str, float], clock: CellClock, ladder: Ladder
    ) -> tuple[Cell, Job]:
        sweep, other = self.sweep, self.references[scheme]
        with blame(f"clocks.{clock.named.name}"):
            settled = clock.on(ladder)
        method = build_method(scheme, options, model, clock, ladder)
        if ladder.reference == "exact":
            reference: Any = model.solution(clock, sweep.horizon)
        else:  # a named reference keeps its own options, so that an axis compares against one thing
            reference = build_method(other, {}, model, clock, ladder) if other else method
        job = build_job(
            model,
            self.observables[model.named],
            seed=sweep.seed,
            chunk=sweep.chunk,
            ladder=ladder,
            clock=settled,
            method=method,
            reference=reference,
            moments=tuple(sweep.errors.moments),
        )
        cost.refuse_too_many_jumps(job)
        if earlier := clock.as_first_released():
            self.on_a_lattice[identity(replace(job, clock=earlier.on(ladder)))] = clock.named.name
        metrics, noise = sweep.errors.metrics, model.noise(clock, sweep.horizon)
        self.cautions |= dict.fromkeys(cautions(model, scheme, options, clock, ladder, method))
        if other:
            self.cautions |= dict.fromkeys(cautions(model, other, {}, clock, replace(ladder, cells=()), reference))

        def rates(named: NamedScheme) -> list[Any]:
            expected = partial(expected_rate, named, model, noise, clock)
            return [[expected(metric, moment) for moment in sweep.errors.moments] for metric in metrics]

        cell = Cell(
            identity=identity(job),
            steps=ladder.steps,
            reference_step=ladder.horizon / ladder.base if ladder.reference == "fixed" else None,
            own_reference=reference == method,
            index=clock.index,
            stable=clock.is_stable,
            sampler=settled.sampler.name,
            delta=settled.lattice,
            typical_rise=clock.typical_rise(ladder.finest_step),
            noise=noise,
            has_power_law=clock.known_index != 0,
            scheme_rates=rates(scheme),
            reference_rates=rates(other or scheme),
            covered=[theorem_covers(scheme, model, clock, moment) for moment in sweep.errors.moments],
            clock_moments=None if clock.is_stable else clock.moments(sweep.horizon, POWERS),
            jumps=jumps(model),
            walls=job.walls is not None,
            timed=method.timed,
            tail_index=None if math.isinf(tail := tail_index(model)) else tail,
            logarithm=logarithm(model),
        )
        return cell, job

    def resolved(self) -> dict[str, Any]:
        """The sweep with every default and built-in spelled out: enough to run it again."""
        sweep, members = self.sweep, self.members
        resolved = recorded(sweep.model_dump(exclude_none=True, exclude={"cluster", "models", "schemes", "clocks"}))
        resolved["grid"] = {axis: [member.name for member in group] for axis, group in members.items()}
        resolved["grid"] |= {"alpha": sweep.grid.alpha} | {axis.dimension: axis.values for axis in self.axes}
        if sweep.steps.levels or sweep.steps.dt:
            del resolved["steps"]["depth"]
        else:
            resolved["steps"]["levels"] = "auto"
        if sweep.order_tolerance is not None:
            resolved["steps"].setdefault("max_depth", MAX_DEPTH)
        for axis, group in members.items():
            resolved[f"{axis}s"] = {member.name: member.table for member in group}
        resolved["clocks"] = {
            clock.name: clock.table | sampler_key(self.samplers[clock.name]) for clock in members["clock"]
        }
        resolved["steps"].pop("reference_scheme", None)
        for scheme, other in self.references.items():
            if other:
                resolved["schemes"][scheme.name] = scheme.table | {"reference_scheme": other.name}
                resolved["schemes"].setdefault(other.name, other.table)
        return resolved

    def versions(self) -> dict[str, str]:
        schemes: Sequence[NamedScheme] = [*self.members["scheme"], *filter(None, self.references.values())]
        return (
            software_versions()
            | {f"scheme {named.method}": named.scheme.version for named in schemes}
            | {f"subordinator {named.kind}": named.subordinator.version for named in self.members["clock"]}
        )


def _check_size(sweep: SweepTable) -> None:
    cells = math.prod(len(values) for _, values in sweep.grid)
    if cells > _limits.CELLS:
        raise SweepError(f"grid: {cells:,} cells are beyond the limit of {_limits.CELLS:,}; split the sweep")
    if cells * -(-sweep.paths // sweep.chunk) > _limits.TASKS:
        raise SweepError(
            f"paths: this makes more than the limit of {_limits.TASKS:,} tasks; raise chunk or lower paths"
        )


def _tolerance(sweep: SweepTable) -> Tolerance | None:
    half_width = sweep.tolerance or sweep.order_tolerance
    if half_width is None:
        return None
    metrics = sweep.errors.metrics
    metric = sweep.tolerance_metric or ("terminal" if "terminal" in metrics else metrics[0])
    moment = sweep.tolerance_moment or sweep.errors.moments[0]
    return Tolerance(
        half_width=half_width, metric=metric, moment=moment, of="rate" if sweep.tolerance else "order", rule=2
    )


def make_plan(sweep: SweepTable, folder: Path) -> Plan:
    """`folder` is where plug-in files are looked for."""
    expansion = _Expansion(sweep, folder)
    points: Iterator[Any] = itertools.product(
        *expansion.members.values(), sweep.grid.alpha, *(axis.values for axis in expansion.axes)
    )
    cells: list[Cell] = []
    jobs: dict[str, Job] = {}
    for point in points:
        cell, its_jobs = expansion.chain(*point)
        cells.append(cell)
        jobs |= its_jobs
    firsts = [jobs[key] for key in dict.fromkeys(cell.identity for cell in cells)]
    with blame("steps"):
        seconds = sum(cost.seconds(job, sweep.paths) for job in firsts)
        cost.refuse_if_endless(seconds, max(firsts, key=lambda job: job.events))
    resolved = expansion.resolved()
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
        reference=next(iter(jobs.values())).ladder.reference,
    )
    return Plan(
        layout,
        jobs,
        sweep.cluster.model_dump() if sweep.cluster else None,
        list(expansion.cautions),
        expansion.on_a_lattice,
    )
