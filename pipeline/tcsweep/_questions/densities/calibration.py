"""Calibrate a sweep with a [density]: run each cell's pilot, settle the bins, and give the jobs their sets to count."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

from ..._analysis.pending import is_a_passage
from ..._errors import SweepError
from ..._input.replay import digest_of
from ..._input.spec import SweepTable
from ..._kernel.identity import identity
from ..._kernel.job import Job
from ..._planning.expansion import Plan
from ..question import Calibration, Calibrator, PilotTask
from ..values.layout import EstimateCell
from ..values.levels import Levels
from .bins import chosen_edges
from .layout import DensityCell, DensityLayout
from .passages import calibrate_passage, laid_out, passage_levels
from .piloted import PilotedCell, as_counted


@dataclass
class _Tasks:
    """The two tasks of one cell. In the calling thread they share its pilot; a worker runs that again."""

    settings: DensityLayout
    cell: EstimateCell
    chains: Sequence[Levels]

    def __reduce__(self) -> tuple[Any, ...]:
        return _Tasks, (self.settings, self.cell, self.chains)

    @cached_property
    def _piloted(self) -> PilotedCell:
        return PilotedCell(self.settings, self.cell, self.chains)

    def _run_pilot(self) -> PilotedCell:
        return self._piloted

    def _calibrate(self, edges: list[float]) -> Calibration:
        return self._piloted.calibration(self.settings.model_copy(update={"edges": edges}))

    @property
    def pilot(self) -> PilotTask:
        return PilotTask(self._run_pilot, self.chains[-1].jobs[self.cell.identity])

    def calibration(self, edges: list[float]) -> PilotTask:
        return self.pilot._replace(function=partial(self._calibrate, edges))


def _edges(layout: DensityLayout, tasks: Mapping[str, _Tasks], calibrator: Calibrator) -> list[float]:
    """Give the edges of the bins. Unless the user gave them, they depend on the pilots of all the cells."""
    if isinstance(bins := layout.sweep["density"]["bins"], list):
        return layout.edges
    key = digest_of(list(tasks))
    if (found := calibrator.recall(key)) is None:
        piloted = calibrator.compute({name: one.pilot for name, one in tasks.items()})
        calibrator.remember(key, found := {"edges": chosen_edges(list(piloted.values()), bins)})
    return list(found["edges"])


def _with_sets(found: Calibration, planned: Mapping[str, Job], jobs: dict[str, Job]) -> DensityCell:
    """Give the calibrated cell, whose levels now name the jobs that count its sets. Those are added to `jobs`."""
    cell = DensityCell.model_validate(found["cell"])
    for part, bins in zip([*cell.earlier, cell], found["bins"], strict=True):
        for level in part.chain:
            job = replace(as_counted(planned[level.identity], part.is_censored), bins=tuple(map(tuple, bins)))
            level.identity = identity(job)
            jobs[level.identity] = job
    return cell


def _passages(
    sweep: SweepTable,
    settings: DensityLayout,
    cells: Mapping[str, _Tasks],
    piloted: Mapping[str, Calibration],
    calibrator: Calibrator,
    jobs: dict[str, Job],
) -> dict[str, DensityCell]:
    """Give the calibrated cells whose passage times subordination serves. Their jobs are added to `jobs`."""
    tasks, levels = {}, {}
    for key, found in piloted.items():
        problem = cells[key].chains[-1].problem
        if sweep.method == "multilevel" or not is_a_passage(problem.observables.program, problem.observables.monitors):
            continue
        walked = DensityCell.model_validate(found["cell"])
        by_part = zip(map(settings.times_of, walked.parts), found["bins"], strict=True)
        try:
            chains = [passage_levels(sweep, problem, times, tuple(map(tuple, bins))) for times, bins in by_part]
            parts = laid_out(chains, walked, settings)
        except SweepError as cause:
            if sweep.method == "subordination":
                raise SweepError(f'method: subordination cannot serve this passage time: {cause}. Use "auto"') from None
            continue
        name, function = (
            digest_of([key, found["bins"], "passage"]),
            partial(calibrate_passage, chains, parts, walked, settings),
        )
        levels[name] = key, {identity: job for chain in chains for identity, job in chain.jobs.items()}
        tasks[name] = PilotTask(function, chains[-1].jobs[parts[-1].identity])
    fit = {}
    for name, found in calibrator.calibrations(tasks).items():
        if found["is_fit"] or sweep.method == "subordination":
            key, own_jobs = levels[name]
            fit[key] = DensityCell.model_validate(found["cell"])
            jobs |= own_jobs
    return fit


def calibrate_densities(plan: Plan, calibrator: Calibrator) -> Plan:
    """Give the plan to run. Only its jobs have sets, and so the identities under which chunks are stored."""
    layout, keys = plan.layout, plan.calibration_keys()
    assert isinstance(layout, DensityLayout)
    settings = layout.without_the_grid()
    tasks = {key: _Tasks(settings, cell, chains) for key, (cell, chains, _) in zip(keys, plan.pilots, strict=True)}
    edges = _edges(layout, tasks, calibrator)
    found = calibrator.calibrations({digest_of([key, edges]): one.calibration(edges) for key, one in tasks.items()})
    jobs: dict[str, Job] = {}
    piloted, (*_, sweep) = dict(zip(tasks, found.values(), strict=True)), plan.pilots[0]
    settings = settings.model_copy(update={"edges": edges})
    cells = _passages(sweep, settings, tasks, piloted, calibrator, jobs)
    cells |= {key: _with_sets(one, plan.jobs, jobs) for key, one in piloted.items() if key not in cells}
    calibrated = layout.with_cells([cells[key] for key in keys]).model_copy(update={"edges": edges})
    return replace(plan, layout=calibrated, jobs=jobs)
