"""Plan a density: an estimate's levels, whose jobs get their sets once a pilot has been run."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ..._analysis.pending import counts_as_never, is_a_passage, passages, pending
from ..._errors import SweepError
from ..._input.spec import SweepTable
from ..._kernel.identity import identity
from ..._kernel.job import Job
from ..._planning.expansion import Expansion, Plan, on_other_steps
from ..values.layout import EstimateCell
from ..values.levels import Levels
from ..values.plan import lay_out, refuse_axes
from . import pilot
from .atoms import Atoms
from .dataset import COORDINATES, DIMENSIONS
from .layout import DensityCell, DensityLayout

_CELLS_IN_A_BIN = 2  # at least, on the finest grid, if the bins are of a passage time
_STRAYS = 0.01  # of the pilot's paths: so few beside many atoms are taken for rarer atoms
_FEW = 20  # of the pilot's paths, which are no guide to where a density is


@dataclass(frozen=True)
class _BeforeThePilot(Plan):
    """Its jobs have no sets yet, and so not the identities under which chunks are stored."""

    piloted: Callable[[], Plan] = field(kw_only=True, compare=False)

    @cached_property
    def judged(self) -> Plan:
        return self.piloted()

    def __reduce__(self) -> tuple[object, ...]:
        return replace, (self.judged,)


def _judged(chain: Levels, part: EstimateCell, layout: DensityLayout) -> EstimateCell:
    with on_other_steps():
        return chain.judged(part, layout)
    return part  # its trials failed, and there is a warning


class _Piloted:
    """One cell, with what its pilot has shown. That owes nothing to the accuracy, so a finer one keeps the chunks."""

    def __init__(self, layout: DensityLayout, cell: EstimateCell, chains: Sequence[Levels], jobs: dict[str, Job]):
        self._parts, self._chains, self._jobs = cell.parts, chains, jobs
        self._samples: list[list[pilot.Sample]] = []
        for chain, part in zip(chains, cell.parts, strict=True):
            resolving = _judged(chain, part, layout.model_copy(update={"accuracy": math.inf, "is_relative": False}))
            nothing = [pilot.Sample(*np.full((2, 1), np.nan))] * len(layout.times_of(part))
            job = jobs[part.chain[resolving.fewest_levels - 1].identity]
            is_refused = resolving.first_seconds > layout.max_seconds
            self._samples.append(
                nothing if is_refused else pilot.samples(job, layout.probabilities, layout.max_seconds)
            )
        self.atoms = Atoms([one for part in self._samples for one in part])
        self.spread_out = [self.atoms.without(one).fine for part in self._samples for one in part]
        assert job.observables is not None
        self._observable = job.observables
        low, high = pending(self._observable, job, layout.horizon) or (0, 0)
        self.limit = min(low, float(f"{low:.11g}")) if high == math.inf else math.inf  # of the bins that can be known

    def cell(self, layout: DensityLayout, jobs: dict[str, Job]) -> DensityCell:
        """It adds its jobs to `jobs`."""
        *earlier, last = (self._part(layout, i, jobs) for i in range(len(self._parts)))
        return last.model_copy(update={"earlier": earlier})

    def _part(self, layout: DensityLayout, i: int, jobs: dict[str, Job]) -> DensityCell:
        part, samples, atoms, own = self._parts[i], self._samples[i], self.atoms, slice(*self._parts[i].times)
        part = _judged(self._chains[i], part, _as_a_shift(layout, self.spread_out[own]))
        spikes = list(map(atoms.unplaced, samples))
        marks = [
            pilot.marks(one, atoms.lows, atoms.highs, spike, layout.probabilities)
            for one, spike in zip(samples, spikes, strict=True)
        ]
        bins, chain = tuple(map(tuple, (layout.edges, atoms.lows.tolist(), atoms.highs.tolist(), *marks))), []
        for level in part.chain:
            job = replace(self._jobs[level.identity], bins=bins)
            chain.append(level.model_copy(update={"identity": identity(job)}))
            jobs[chain[-1].identity] = job
        found = {
            "chain": chain,
            "atoms": atoms.values.tolist(),
            "marks": marks,
            "is_discrete": [
                len(rest) < max(1, _STRAYS * len(one.fine) * (len(atoms.values) > 2)) and np.isfinite(one.fine).any()
                for one, rest in zip(samples, self.spread_out[own], strict=True)
            ],
            "unplaced": [spike and sum(spike) / 2 for spike in spikes],
            "pending": [pending(self._observable, job, time) for time in layout.times[own]],
            "reads_a_passage": bool(passages(self._observable, job.watches)),
            "counts_as_never": counts_as_never(self._observable, job.watches),
        }
        if is_a_passage(self._observable, job.watches):  # within a cell, a grid only guesses at when it came
            fewest = 1 + sum(level.dt > np.diff(layout.edges).min() / _CELLS_IN_A_BIN for level in chain)
            found["fewest_levels"] = max(part.fewest_levels, min(len(chain), int(fewest)))
            found["is_resolved"] = part.is_resolved and fewest <= len(chain)
        return _counting(part, layout, found)


def _as_a_shift(layout: DensityLayout, spread_out: Sequence[np.ndarray]) -> DensityLayout:
    """For the judge, who sees the observable itself: how far it may move before the density is off by the accuracy."""
    ranges = [np.ptp(np.quantile(values, [0.25, 0.75])) for values in spread_out if len(values)]
    width = min(filter(None, ranges), default=math.inf)
    share = layout.accuracy * (1 if layout.is_relative else 2 * width)  # the highest bin is about 1 / (2 width)
    return layout.model_copy(update={"accuracy": share * width, "is_relative": False})


def _counting(part: EstimateCell, layout: DensityLayout, found: dict[str, object]) -> DensityCell:
    """Whatever the observable's tails, the outputs are indicators."""
    unused: dict[str, object] = {"earlier": [], "flat": [], "without_variance": [], "at_rest": [], "certain": []}
    cell = DensityCell.model_validate(dict(part) | unused | found | {"bins": len(layout.edges) - 1})
    return cell.model_copy(update={"indicators": [True] * cell.outputs.marks.stop})


def _chosen_edges(cells: Sequence[_Piloted], bins: int) -> list[float]:
    """All cells and times share them."""
    ends: list[Any] = [pilot.reach(values) for cell in cells for values in cell.spread_out if len(values) > _FEW]
    ends = ends or [cell.atoms.values[[0, -1]] for cell in cells if len(cell.atoms.values)] or [(0, 1)]
    return pilot.round_edges(float(np.min(ends)), float(np.max(ends)), bins, max(cell.limit for cell in cells))


def _expansion(sweep: SweepTable, folder: Path) -> Expansion:
    assert sweep.density is not None
    if sweep.accuracy is None:
        raise SweepError('density.accuracy: is required: a half-width, or a share of the highest bin such as "2%"')
    if len(sweep.observables) != 1:
        raise SweepError(f"density.observable: needs just one, and there are {len(sweep.observables)}")
    expansion, bins = Expansion(sweep, folder), sweep.density.bins
    refuse_axes(expansion, [*DIMENSIONS, *COORDINATES])
    has_a_horizon = sweep.times is not None or "horizon" in sweep.model_fields_set
    is_a_time = all(is_a_passage(one.program, one.watches) for one in expansion.observables.values())
    if isinstance(bins, list) and not has_a_horizon and is_a_time:
        if not 1e-30 <= bins[-1] <= 1e30:
            raise SweepError(
                f"density.bins: the last edge of a passage time is its horizon, and cannot be {bins[-1]:g}"
            )
        expansion.sweep = sweep.model_copy(update={"horizon": bins[-1]})
    return expansion


def plan_densities(sweep: SweepTable, folder: Path) -> Plan:
    assert sweep.density is not None
    expansion, bins = _expansion(sweep, folder), sweep.density.bins
    estimates, jobs, chains = lay_out(expansion)
    edges = bins if isinstance(bins, list) else list(map(float, range(bins + 1)))
    probabilities = sweep.density.probabilities or []
    layout = DensityLayout.model_validate(
        dict(estimates) | {"cells": [], "edges": edges, "probabilities": probabilities}
    )
    for cell in estimates.cells:
        *earlier, last = (_counting(part, layout, {}) for part in cell.parts)
        layout.cells.append(last.model_copy(update={"earlier": earlier}))
    plan = replace(expansion.plan(layout, jobs, layout.cells.__getitem__), judge=None)

    def piloted() -> Plan:
        distinct = {cell.identity: (cell, own) for cell, own in zip(estimates.cells, chains, strict=True)}
        seen = {key: _Piloted(layout, cell, own, jobs) for key, (cell, own) in distinct.items()}
        chosen = edges if isinstance(bins, list) else _chosen_edges(list(seen.values()), bins)
        settled, with_sets = DensityLayout.model_validate(dict(layout) | {"edges": chosen}), dict[str, Job]()
        cells = {key: one.cell(settled, with_sets) for key, one in seen.items()}
        settled.cells = [cells[cell.identity] for cell in estimates.cells]
        return replace(plan, layout=settled, jobs=with_sets)

    return _BeforeThePilot(**vars(plan), piloted=piloted)
