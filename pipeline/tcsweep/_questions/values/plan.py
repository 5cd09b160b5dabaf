"""Expand a sweep with an accuracy into its cells, each a chain of levels."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..._analysis.certain import are_certain
from ..._analysis.pending import passages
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
from .subordination import Subordination

MAX_SECONDS = 1000.0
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
    problem = replace(problem, model=for_limits(problem.model, problem.scheme.scheme))
    if sweep.method != "multilevel":
        chains = [Subordination(sweep, problem, group) for group in times]
        objection = next(filter(None, (chain.objection() for chain in chains)), None)
        if objection is None:
            return chains
        if sweep.method == "subordination":
            raise SweepError(
                f'method: subordination cannot serve the model {problem.model.named.name!r}: {objection}. Use "auto"'
            )
    return [Chain(sweep, problem, group) for group in times]


def _part(problem: Problem, chain: Levels, max_seconds: float) -> EstimateCell:
    """Lay out the levels for one group of a cell's output times, with what the formulas tell of its outputs."""
    levels, fewest = chain.levels(max_seconds)
    first, finest = chain.jobs[levels[0].identity], chain.jobs[levels[-1].identity]
    observables = problem.observables.program
    is_steady = chain.clock.is_steady and problem.model.noise(chain.clock, finest.ladder.horizon) == "none"
    assert observables is not None
    return EstimateCell(
        chain=levels,
        fewest_levels=fewest,
        cause_of_cost=chain.cause_of_cost(fewest),
        is_random=not is_steady or bool(finest.random_start or finest.transitions or uniforms(finest.method.step)),
        indicators=are_indicators(observables),
        flat=can_be_flat(observables),
        certain=are_certain(finest, observables, finest.times),
        has_passages=bool(passages(observables, finest.monitors)),
        without_variance=lack_variance(finest, problem.model),
        has_fixed_radius=_has_fixed_radius(first, finest),
        sampler=finest.clock.sampler.name,
        method=chain.method,
        at_rest=chain.values_at_rest(finest),
        table_error=chain.table_error,
    )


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


def lay_out(expansion: Expansion) -> tuple[EstimateLayout, dict[str, Job], list[Sequence[Levels]]]:
    """Give the layout of a sweep with an accuracy, its jobs by identity, and the levels of each part of each cell."""
    sweep, method = expansion.sweep, expansion.sweep.method or "auto"
    if sweep.tolerance or sweep.order_tolerance:
        raise SweepError("give an accuracy for values or a tolerance for rates, not both")
    times, max_seconds = output_times(sweep), sweep.max_seconds or MAX_SECONDS
    _check(sweep, expansion)
    slices = _slices(times)
    bins = None if sweep.density is None else sweep.density.bins if isinstance(sweep.density.bins, list) else []
    cells: list[EstimateCell] = []
    chains: list[Sequence[Levels]] = []
    for problem in expansion.problems():
        refuse_slow_limits(replace(problem, horizon=times[-1]).setting, problem.observables, bins)
        chains.append(_chains(sweep, problem, [times[first:stop] for first, stop in slices]))
        parts = []
        for chain, own in zip(chains[-1], slices, strict=True):
            parts.append(_part(problem, chain, max_seconds / len(slices)).model_copy(update={"times": own}))
            expansion.cautions |= dict.fromkeys(chain.cautions(chain.jobs[parts[-1].chain[-1].identity]))
        cells.append(parts[-1].model_copy(update={"earlier": parts[:-1]}))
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
    jobs = {key: job for parts in chains for chain in parts for key, job in chain.jobs.items()}
    return layout, jobs, chains


def plan_estimates(sweep: SweepTable, folder: Path) -> Plan:
    """Check a sweep with an accuracy, and lay out its cells. Plug-in files are looked for in `folder`."""
    if not sweep.observables:
        raise SweepError("accuracy: needs [observables] to estimate")
    layout, jobs, chains = lay_out(expansion := Expansion(sweep, folder))
    return expansion.plan(layout, jobs, chains)
