"""Expand a sweep with an accuracy into its cells, each a chain of levels."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from ..._analysis.cautions import cautions
from ..._analysis.tails import lack_variance
from ..._errors import SweepError
from ..._input.spec import SweepTable
from ..._kernel.job import Job
from ..._names import find
from ..._planning.expansion import Expansion, Plan, Point
from ..._planning.for_limits import for_limits
from ..._planning.times import counted_times
from ..._trace.options import port
from ..._trace.smoothness import are_indicators, can_be_flat
from .chain import Chain
from .layout import EstimateCell, EstimateLayout

MAX_SECONDS = 1000.0


def _output_times(sweep: SweepTable) -> list[float]:
    if isinstance(sweep.times, int):
        return list(counted_times(sweep.horizon, sweep.times, None).tolist())
    if sweep.times and "horizon" in sweep.model_fields_set and sweep.times[-1] > sweep.horizon * (1 + 1e-7):
        raise SweepError(f"times: must lie between 0 and the horizon, {sweep.horizon:g}")
    return list(sweep.times or [sweep.horizon])


def _fixed_radius(point: Point, first: Job, finest: Job) -> Iterator[str]:
    coarse, fine = (dict(job.method.options_on(job.ladder.base)).get(port("radius")) for job in (first, finest))
    if coarse is not None and fine == coarse:
        yield (
            f"the radius of the scheme {point.scheme.name!r} does not grow as dt falls, so the values are those of the "
            "truncated equation, and their intervals do not count the difference"
        )


def _as_recorded(expansion: Expansion, times: list[float], max_seconds: float) -> dict[str, Any]:
    sweep = expansion.sweep
    unused = {"steps", "errors"} | ({"paths", "chunk"} - sweep.model_fields_set)
    resolved = {key: value for key, value in expansion.resolved().items() if key not in unused}
    return resolved | {"horizon": times[-1], "times": times, "max_seconds": max_seconds}


def plan_estimates(sweep: SweepTable, folder: Path, as_released: bool = False) -> Plan:
    if sweep.tolerance or sweep.order_tolerance:
        raise SweepError("give an accuracy for values or a tolerance for rates, not both")
    if not sweep.observables:
        raise SweepError("accuracy: needs [observables] to estimate")
    expansion, times, max_seconds = Expansion(sweep, folder), _output_times(sweep), sweep.max_seconds or MAX_SECONDS
    for axis in (axis for axis in expansion.axes if find(axis.dimension, ["time"])):
        raise SweepError(
            f"grid.{axis.dimension}: the results use this name already; write {axis.owner}_{axis.parameter}"
        )
    for key in sorted({"steps", "errors"} & sweep.model_fields_set):
        unused = f"[{key}] is not used: with an accuracy, the levels are chosen and no errors are measured"
        expansion.cautions[unused] = None
    cells: list[EstimateCell] = []
    chains: list[Chain] = []
    jobs: dict[str, Job] = {}
    differs = False
    for point in expansion.points():
        model = point.model if as_released else for_limits(point.model, point.scheme.scheme)
        chain, observables = (
            Chain(expansion, point._replace(model=model), times, as_released),
            expansion.observables[model.named],
        )
        differs |= not as_released
        levels, fewest = chain.levels(max_seconds)
        jobs |= {level.identity: job for level, job in levels}
        finest = levels[-1][1]
        chains.append(chain)
        said = cautions(point.model, point.scheme, point.options, chain.clock, finest.ladder, finest.method)
        expansion.cautions |= dict.fromkeys([*said, *_fixed_radius(point, levels[0][1], finest)])
        is_steady = (
            chain.clock.alpha == 1
            and chain.clock.is_stable_or_tempered
            and point.model.noise(chain.clock, times[-1]) == "none"
        )
        assert observables.program is not None
        cells.append(
            EstimateCell(
                chain=[level for level, _ in levels],
                fewest_levels=fewest,
                is_random=not is_steady or finest.random_start is not None,
                indicators=are_indicators(observables.program),
                flat=can_be_flat(observables.program),
                without_variance=lack_variance(finest, point.model),
                paths_for_a_jump=chain.paths_for_a_jump(finest),
                sampler=chain.clock.sampler.name,
            )
        )
    resolved, is_relative = _as_recorded(expansion, times, max_seconds), isinstance(sweep.accuracy, str)
    layout = EstimateLayout(
        sweep=resolved,
        versions=expansion.versions(),
        axes=resolved["grid"],
        cells=cells,
        accuracy=float(sweep.accuracy[:-1]) / 100 if is_relative else sweep.accuracy,
        is_relative=is_relative,
        max_seconds=max_seconds,
        max_paths=resolved.get("paths"),
        horizon=times[-1],
        times=times,
        observables=list(sweep.observables),
    )
    plan = expansion.plan(layout, jobs, lambda i: chains[i].judged(cells[i], layout))
    return replace(plan, as_released=partial(plan_estimates, sweep, folder, as_released=True)) if differs else plan
