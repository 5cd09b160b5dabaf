"""What a cell's pilot paths show of its law, and the levels and sets that follow for given bins."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._analysis.pending import counts_as_never, is_a_passage, passages, pending
from ..._kernel.job import Job
from ..._machine.tables import Array
from ..._planning import cost
from ..question import Calibration
from ..values.estimator import Flags
from ..values.layout import EstimateCell
from ..values.levels import Levels, power_of_two
from . import pilot
from .atoms import STRAYS, Atoms
from .censoring import censored
from .layout import DensityCell, DensityLayout
from .moving import Motion, can_cross
from .sets import atom_at

# A bin of a passage time spans at least so many grid cells on the finest level, since within one a grid only guesses
# at when the passage came.
_CELLS_IN_A_BIN = 2
# A pilot on a finer level may take the first share of the cap, or if the cap is low, the second share up to so many
# seconds. More would tell the side of an atom that is nearer to an edge, and be wasted on one that is just on it.
_DEAREST_PILOT, _OF_A_LOW_CAP, _MOMENT = 0.005, 0.1, 1.0
# A finer pilot needs only so many paths near an edge. Chance then changes their number far less than dissolving does.
_ENOUGH_IN_DOUBT = 200
# An edge is settled once the mass near it has fallen to this share. An atom keeps all of its mass on finer grids,
# whereas a grid's own point does not.
_DISSOLVING = 0.6
_LIMIT_DIGITS = 11  # The limit of the bins loses its further digits, which are those of rounding.


class _Sides(NamedTuple):
    """What the pilots have shown of the sides of the edges on which the mass ends.

    Attributes:
        level: The place in the chain of the first level that tells as much as any that was tried.
        samples: The values of that level's pilot, by time.
        is_undecided: Whether mass is still closing in on an edge, by time and edge.
    """

    level: int
    samples: list[pilot.Sample]
    is_undecided: Flags


class _Pilots:
    """The pilots of one part of a cell: on the first level that resolves its equation, and on finer ones if need be.

    Attributes:
        job: The job of that first level.
        samples: Its pilot's values, by time. They are NaN if the search is going to refuse the cell as too dear.
    """

    def __init__(self, layout: DensityLayout, chain: Levels, part: EstimateCell, jobs: dict[str, Job]) -> None:
        resolving = chain.with_steps_checked(
            part, layout.model_copy(update={"accuracy": math.inf, "is_relative": False})
        )
        self._jobs, self._first = [jobs[level.identity] for level in part.chain], resolving.fewest_levels - 1
        self.job = self._jobs[self._first]
        self._paths = pilot.paths_for(self.job, layout.probabilities, layout.max_seconds)
        self._layout, self._model, self._times = layout, chain.model, layout.times_of(part)
        nothing = [pilot.Sample(*np.full((2, 1), np.nan))] * len(self._times)
        is_refused = resolving.first_seconds > layout.max_seconds
        self.samples = nothing if is_refused else pilot.samples(self.job, self._paths)

    def closing_in(self, samples: Sequence[pilot.Sample], edges: Array, atoms: Atoms) -> Array:
        """Give the share of the paths that close in on each edge, by time."""
        by_time = np.array([Motion(sample, atoms).closing_in(edges) / len(sample.fine) for sample in samples])
        for shares, sample, time in zip(by_time, samples, self._times, strict=True):
            if shares.any():
                shares *= can_cross(edges, sample, self._model, self.job, time)
        return by_time

    def telling_sides(self, edges: Array, atoms: Atoms) -> _Sides:
        """Run pilots on finer levels while mass is closing in on an edge, as far as their share of the cap allows."""
        most, cap = self.closing_in(self.samples, edges, atoms), self._layout.max_seconds
        allowed_seconds = max(_DEAREST_PILOT * cap, min(_OF_A_LOW_CAP * cap, _MOMENT))
        sides = _Sides(self._first, self.samples, most > 0)
        for level, job in list(enumerate(self._jobs))[self._first + 1 : -2]:  # two more levels have to bound the bias
            if not sides.is_undecided.any():
                break
            enough = power_of_two(2 * _ENOUGH_IN_DOUBT / most[sides.is_undecided].min())
            paths = min(self._paths, max(enough, pilot.paths_for(job, self._layout.probabilities, cap)))
            if paths * cost.seconds_per_path(job) > allowed_seconds:
                break
            samples = pilot.samples(job, paths)
            shares = self.closing_in(samples, edges, atoms)
            is_settled = sides.is_undecided & (shares <= _DISSOLVING * most)
            most = np.maximum(most, shares)
            if is_settled.any():
                sides = _Sides(level, samples, sides.is_undecided & ~is_settled)
        return sides


def _marks(sample: pilot.Sample, atoms: Atoms, probabilities: Sequence[float]) -> tuple[list[float], list[float]]:
    """Give the points of the cdf that serve the quantiles, and the values up to which each is counted.

    There is one on each side of every atom, so that a quantile can be just there.
    """
    if not probabilities:
        return [], []
    near = Motion(sample, atoms).moved_clear(pilot.near_quantiles(sample.fine, probabilities))
    atom = atom_at(atoms.lows, atoms.highs, near)  # a point in an atom moves to that atom
    counted = np.where(atom < 0, atoms.past_rounding(near), np.append(atoms.highs, 0)[atom])
    near = np.where(atom < 0, near, np.append(atoms.values, 0)[atom])
    return [*near, *np.nextafter(atoms.values, -np.inf), *atoms.values], [*counted, *atoms.lows, *atoms.highs]


def as_counted(job: Job, is_censored: bool) -> Job:
    """Give the job whose observable is what the density counts, which is inf while a censored value is undecided."""
    assert job.observables is not None
    return replace(job, observables=censored(job.observables, job.monitors)) if is_censored else job


class PilotedCell:
    """One cell, with what its pilot has shown. That owes nothing to the accuracy, so a finer one keeps the chunks.

    Attributes:
        samples: The pilot's values at each of the cell's times.
        atoms: The atoms that are counted apart from the bins.
        spread_out: The finite values on the fine grid that are in none of those atoms, by time.
        limit: The value beyond which no bin can be known, since paths that have not arrived could fall there.
    """

    def __init__(self, layout: DensityLayout, cell: EstimateCell, chains: Sequence[Levels]) -> None:
        jobs = {key: job for chain in chains for key, job in chain.jobs.items()}
        self._parts, self._chains, job = cell.parts, chains, jobs[cell.identity]
        assert job.observables is not None
        self._observable, self._passages = job.observables, passages(job.observables, job.monitors)
        span = pending(self._observable, job, layout.horizon)
        self._is_censored = not span and counts_as_never(self._observable, job.monitors)
        self._jobs = {key: as_counted(job, self._is_censored) for key, job in jobs.items()}
        self._pilots = [_Pilots(layout, *one, self._jobs) for one in zip(chains, cell.parts, strict=True)]
        self.samples = [one for part in self._pilots for one in part.samples]
        self.atoms = Atoms(self.samples)
        self.spread_out = [self.atoms.without(one.fine) for one in self.samples]
        low, high = span or (0, 0)
        self.limit = min(low, float(f"{low:.{_LIMIT_DIGITS}g}")) if high == math.inf else math.inf

    def closing_in(self, edges: Array) -> Array:
        """Give the share of the paths that close in on each edge, at each of the cell's times."""
        return np.concatenate([part.closing_in(part.samples, edges, self.atoms) for part in self._pilots])

    def calibration(self, layout: DensityLayout) -> Calibration:
        """Lay out the cell for the layout's edges, and give the `bins` of each part's jobs."""
        parts, bins = zip(*(self._part(layout, i) for i in range(len(self._parts))), strict=True)
        # Where paths wait for a passage is no atom, unless a time at which it is certain shows it to be one.
        spans = [span or (0, 0) for part in parts for span in part.pending]
        is_doubtful = np.all([(low < self.atoms.values) & (self.atoms.values <= high) for low, high in spans], axis=0)
        spare = self.atoms.values[~self.atoms.is_seen | is_doubtful].tolist()
        cell = parts[-1].model_copy(update={"earlier": list(parts[:-1]), "spare_atoms": spare})
        return {"cell": cell.model_dump(), "bins": bins}

    def _part(self, layout: DensityLayout, i: int) -> tuple[DensityCell, list[list[float]]]:
        """Choose the levels of one part of the cell, and the sets that their jobs are to count."""
        part, chain, pilots, atoms = self._parts[i], self._chains[i], self._pilots[i], self.atoms
        spread_out = self.spread_out[slice(*part.times)]
        part = chain.with_cause_of_loss(chain.with_steps_checked(part, _as_a_shift(layout, spread_out)))
        edges = atoms.past_rounding(layout.edges)
        sides = pilots.telling_sides(edges, atoms)
        if sides.samples is not pilots.samples:
            summed = max(part.fewest_summed or part.fewest_levels, sides.level + 1)
            part = part.model_copy(update={"fewest_levels": max(part.fewest_levels, summed), "fewest_summed": summed})
        job = self._jobs[part.chain[-1].identity]
        if is_a_passage(self._observable, job.monitors):
            part = _resolving_the_bins(part, np.diff(layout.edges).min())
        marks, counted = zip(*(_marks(sample, atoms, layout.probabilities) for sample in sides.samples), strict=True)
        fields = {
            "atoms": atoms.values.tolist(),
            "marks": marks,
            "is_discrete": [
                len(rest) < max(1, STRAYS * len(sample.fine) * atoms.is_stepped) and np.isfinite(sample.fine).any()
                for sample, rest in zip(pilots.samples, spread_out, strict=True)
            ],
            "is_stepped": atoms.is_stepped,
            "undecided": [np.flatnonzero(flags).tolist() for flags in sides.is_undecided],
            "pending": [pending(self._observable, job, time) for time in layout.times_of(part)],
            "reads_a_passage": bool(self._passages),
            "is_censored": self._is_censored,
        }
        bins = [list(map(float, points)) for points in (edges, atoms.lows, atoms.highs, *counted)]
        return counting(part, layout, fields), bins


def _resolving_the_bins(part: EstimateCell, width: float) -> EstimateCell:
    """Give the part with the levels that it takes to resolve a bin of a passage time, which has this width."""
    fewest = 1 + int(sum(level.dt > width / _CELLS_IN_A_BIN for level in part.chain))
    changes: dict[str, object] = {
        "fewest_levels": max(part.fewest_levels, min(len(part.chain), fewest)),
        "fewest_summed": None,
        "is_resolved": part.is_resolved and fewest <= len(part.chain),
    }
    if part.is_resolved and fewest > part.fewest_levels:
        changes["thin_feature"] = f"the narrowest bin of the passage time is {width:.3g} wide"
    return part.model_copy(update=changes)


def _as_a_shift(layout: DensityLayout, spread_out: Sequence[np.ndarray]) -> DensityLayout:
    """Give the layout whose accuracy is how far the observable may move before its density is off by the user's.

    The step check needs that, since it sees the observable itself. A shift by a share of the interquartile range
    changes the density by about that share of its height.
    """
    ranges = [np.ptp(np.quantile(values, [0.25, 0.75])) for values in spread_out if len(values)]
    width = min(filter(None, ranges), default=math.inf)
    relative, absolute = layout.target
    share = max(relative, absolute and absolute * 2 * width)  # the highest bin is about 1 / (2 width)
    return layout.model_copy(update={"accuracy": share * width, "is_relative": False})


def counting(part: EstimateCell, layout: DensityLayout, fields: dict[str, object]) -> DensityCell:
    """Turn a part of an estimate's cell into a density's, with these further fields.

    Its outputs become the indicators of the sets, so what was known of the observable's own values is dropped.
    """
    unused: dict[str, object] = {"earlier": [], "flat": [], "without_variance": [], "at_rest": [], "certain": []}
    cell = DensityCell.model_validate(dict(part) | unused | fields | {"bins": len(layout.edges) - 1})
    return cell.model_copy(update={"indicators": [True] * cell.outputs.marks.stop})
