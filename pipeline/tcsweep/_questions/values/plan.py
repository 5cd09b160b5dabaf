"""Expand a sweep with an accuracy into its cells, each a chain of levels."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..._analysis.certain import are_certain
from ..._analysis.pending import is_a_passage, passages
from ..._analysis.slow_limits import refuse_slow_limits
from ..._analysis.tails import lack_variance
from ..._errors import SweepError
from ..._input.fields import listed
from ..._input.spec import SweepTable
from ..._kernel.job import Job
from ..._planning.expansion import Expansion, Plan
from ..._planning.for_limits import for_limits
from ..._planning.problem import Problem
from ..._planning.times import output_times
from ..._trace.options import port
from ..._trace.step_ports import uniforms
from ..._trace.surfaces import are_indicators, can_be_flat
from .chain import Chain
from .layout import EstimateCell, EstimateLayout
from .levels import Levels
from .mixing import Mixing, columns_of, strata_for
from .sharing import Member, joined, law_of, with_one_clock, with_one_equation
from .subordination import Subordination

MAX_SECONDS = 1000.0
# Paths are averaged over strata if each formula is wanted for at least so many pairs of a clock and a time. For fewer,
# it is cheaper to draw E. On a call, a digital and a double well, the two cost alike at about this number.
_FEWEST_LAWS = 10
_SPARE_POINTS = 16  # A grid that several output times share may have so many points for each of them.


def _has_fixed_radius(first: Job, finest: Job) -> bool:
    """Tell whether the scheme truncates at one radius on every level, whose bias the levels cannot remove."""
    coarse, fine = (dict(job.method.options_on(job.ladder.base)).get(port("radius")) for job in (first, finest))
    return coarse is not None and fine == coarse


def _as_recorded(expansion: Expansion, times: list[float], max_seconds: float) -> dict[str, Any]:
    """Give the sweep's record, without the keys that an accuracy leaves unused."""
    sweep = expansion.sweep
    unused = {"steps", "errors"} | ({"paths", "chunk"} - sweep.model_fields_set)
    resolved = {key: value for key, value in expansion.resolved().items() if key not in unused}
    return resolved | {"horizon": times[-1], "times": times, "max_seconds": max_seconds}


def _slices(times: list[float]) -> list[tuple[int, int]]:
    """Group the output times. They share their levels while a grid that suits the first has few points to spare."""
    found, stop = [], len(times)
    while stop:
        shared = (i for i in range(stop) if times[i] * _SPARE_POINTS * (stop - i) >= times[stop - 1])
        first = next(shared)
        first = 0 if not any(times[:first]) else first
        found.append((first, stop))
        stop = first
    return found[::-1]


def _chains(sweep: SweepTable, problem: Problem, times: list[list[float]]) -> Sequence[Levels]:
    """Choose the method for a cell, and give its levels for each group of output times."""
    if sweep.method != "multilevel":
        chains = [Subordination(sweep, problem, group) for group in times]
        objection = next(filter(None, (chain.objection() for chain in chains)), None)
        if objection is None:
            return chains
        # The density of a passage time is subordinated once its pilot has walked the clock; see densities/passages.py.
        is_deferred = sweep.density and is_a_passage(problem.observables.program, problem.observables.monitors)
        if sweep.method == "subordination" and not is_deferred:
            raise SweepError(
                f'method: subordination cannot serve the model {problem.model.named.name!r}: {objection}. Use "auto"'
            )
    return [Chain(sweep, problem, group) for group in times]


def part_of(chain: Levels, max_seconds: float) -> EstimateCell:
    """Lay out the levels for one group of a cell's output times, with what the formulas tell of its outputs."""
    levels, fewest = chain.levels(max_seconds)
    first, finest = chain.jobs[levels[0].identity], chain.jobs[levels[-1].identity]
    asked = chain.as_asked(finest)
    observables = asked.observables
    is_steady = chain.clock.is_steady and chain.model.noise(chain.clock, finest.ladder.horizon) == "none"
    assert observables is not None
    return EstimateCell(
        chain=levels,
        fewest_levels=fewest,
        cause_of_cost=chain.cause_of_cost(fewest),
        is_random=not is_steady or bool(finest.random_start or finest.transitions or uniforms(finest.method.step)),
        indicators=are_indicators(observables),
        flat=can_be_flat(observables),
        certain=are_certain(asked, observables, asked.times),
        has_passages=bool(passages(observables, finest.monitors)),
        without_variance=lack_variance(asked, chain.model),
        has_fixed_radius=_has_fixed_radius(first, finest),
        sampler=finest.clock.sampler.name,
        method=chain.method,
        at_rest=chain.values_at_rest(finest),
        table_error=chain.table_error,
    )


class Batch(NamedTuple):
    """Some cells that share their paths.

    Attributes:
        members: Their distinct problems.
        chains: The levels for each group of output times.
        cell: The record of the first member, before any calibration.
        apart: If the paths are averaged over strata, this gives the batches to run should that prove unfit.
    """

    members: list[Member]
    chains: Sequence[Levels]
    cell: EstimateCell
    apart: Callable[[], list["Batch"]] | None = None


def spread_out(batches: Sequence[Batch]) -> tuple[list[EstimateCell], dict[str, Job], list[Batch]]:
    """Give the cells of some batches in the order of the grid, all their jobs, and each cell's batch."""
    places = {
        position: (batch, number)
        for batch in batches
        for number, member in enumerate(batch.members)
        for position in member.positions
    }
    in_order = [places[position] for position in range(len(places))]
    jobs = {key: job for batch, _ in in_order for chain in batch.chains for key, job in chain.jobs.items()}
    return [batch.cell.as_member(number) for batch, number in in_order], jobs, [batch for batch, _ in in_order]


def _for_limits(problem: Problem) -> Problem:
    return replace(problem, model=for_limits(problem.model, problem.scheme.scheme))


class _Planner:
    """Decides which of the cells with one equation share their paths, and lays out their levels."""

    def __init__(self, expansion: Expansion, times: list[float], max_seconds: float) -> None:
        self._expansion, self._sweep, self._max_seconds = expansion, expansion.sweep, max_seconds
        self._slices = _slices(times)
        self._times = [times[first:stop] for first, stop in self._slices]

    def _batch(self, members: list[Member], chains: Sequence[Levels]) -> Batch:
        parts = []
        for chain, own in zip(chains, self._slices, strict=True):
            part = part_of(chain, len(members) * self._max_seconds / len(chains))
            parts.append(part.model_copy(update={"times": own, "members": len(members)}))
            self._expansion.cautions |= dict.fromkeys(chain.cautions(chain.jobs[part.chain[-1].identity]))
        return Batch(members, chains, parts[-1].model_copy(update={"earlier": parts[:-1]}))

    def apart(self, members: list[Member]) -> list[Batch]:
        """Give each clock paths of its own."""
        groups = with_one_clock(members)
        return [self._batch(own, _chains(self._sweep, _for_limits(joined(own)), self._times)) for own in groups]

    def _pays_to_mix(self, members: list[Member]) -> bool:
        """Tell whether each distinct formula would be averaged over enough laws of E to be worth its strata."""
        program = joined(members).observables.program
        assert program is not None
        laws = len(program.outputs) * sum(np.count_nonzero(times) for times in self._times)
        return bool(laws >= _FEWEST_LAWS * sum(len(columns_of(program, times)[0].outputs) for times in self._times))

    def _strata(self, problem: Problem) -> list[set[float] | None]:
        return [strata_for(self._sweep, _for_limits(problem), times) for times in self._times]

    def together(self, members: list[Member]) -> list[Batch]:
        """Average one set of paths over all the clocks for which that is possible, if it pays."""
        if self._sweep.method == "multilevel" or not self._pays_to_mix(members):
            return self.apart(members)
        by_clock = {law_of(own.problem.clock): own.problem for own in members}
        found = {law: ends for law, problem in by_clock.items() if all(ends := self._strata(problem))}
        fit = [member for member in members if law_of(member.problem.clock) in found]
        others = [member for member in members if law_of(member.problem.clock) not in found]
        if not fit or (others and not self._pays_to_mix(fit)):
            return self.apart(members)
        problem = _for_limits(joined(fit))
        clocks = [by_clock[law_of(member.problem.clock)].clock for member in fit for _ in self._sweep.observables]
        try:
            unions = [set[float]().union(*filter(None, own)) for own in zip(*found.values(), strict=True)]
            chains = [
                Mixing(self._sweep, problem, times, own, clocks) for times, own in zip(self._times, unions, strict=True)
            ]
            mixed = self._batch(fit, chains)
        except SweepError:  # paths that go so far into E's tail may be beyond a limit
            return self.apart(members)
        return [mixed._replace(apart=partial(self.apart, fit)), *self.apart(others)]


def _check(sweep: SweepTable, expansion: Expansion) -> None:
    expansion.refuse_axes(["time"])
    monitors = (monitor for observables in expansion.observables.values() for monitor in observables.monitors)
    for functional in (monitor.functional for monitor in monitors if monitor.functional.stands_in_for):
        raise SweepError(
            f"observables: the value of {' or '.join(functional.words)} depends on the step, which an accuracy leaves "
            f"open. Use {' or '.join(functional.stands_in_for)}, or a sweep without an accuracy"
        )
    for key in sorted({"steps", "errors"} & sweep.model_fields_set):
        unused = f"[{key}] is not used: with an accuracy, the levels are chosen and no errors are measured"
        expansion.cautions[unused] = None


def lay_out(expansion: Expansion) -> tuple[EstimateLayout, dict[str, Job], list[Batch]]:
    """Give the layout of a sweep with an accuracy, its jobs by identity, and the batch of each cell."""
    sweep, method = expansion.sweep, expansion.sweep.method or "auto"
    if sweep.tolerance or sweep.order_tolerance:
        raise SweepError("give an accuracy for values or a tolerance for rates, not both")
    times, max_seconds = output_times(sweep), sweep.max_seconds or MAX_SECONDS
    _check(sweep, expansion)
    bins = None if sweep.density is None else sweep.density.bins if isinstance(sweep.density.bins, list) else []
    planner, problems = _Planner(expansion, times, max_seconds), list(expansion.problems())
    for problem in problems:
        refuse_slow_limits(replace(problem, horizon=times[-1]).setting, problem.observables, bins)
    if sweep.density is None:
        groups = with_one_equation(problems, len(sweep.observables) * len(times))
        batches = [batch for members in groups for batch in planner.together(members)]
    else:  # its outputs are sets that each cell's own pilot chooses
        batches = [batch for i, problem in enumerate(problems) for batch in planner.apart([Member(problem, [i])])]
    cells, jobs, by_cell = spread_out(batches)
    resolved, (accuracy, *floor) = _as_recorded(expansion, times, max_seconds), listed(sweep.accuracy)
    layout = EstimateLayout(
        sweep=resolved | {"method": method},
        versions=expansion.versions(),
        axes=resolved["grid"],
        cells=cells,
        accuracy=float(accuracy[:-1]) / 100 if isinstance(accuracy, str) else accuracy,
        is_relative=isinstance(accuracy, str),
        floor=sum(floor),
        max_seconds=max_seconds,
        max_paths=resolved.get("paths"),
        horizon=times[-1],
        times=times,
        observables=list(sweep.observables),
    )
    return layout, jobs, by_cell


def plan_estimates(sweep: SweepTable, folder: Path) -> Plan:
    """Check a sweep with an accuracy, and lay out its cells. Plug-in files are looked for in `folder`."""
    if not sweep.observables:
        raise SweepError("accuracy: needs [observables] to estimate")
    layout, jobs, batches = lay_out(expansion := Expansion(sweep, folder))
    return expansion.plan(layout, jobs, batches)
