"""Bound what a cell's paths may fail to show: rare branches, jumps and survivors, and passages that are still to come.

A pilot of a few paths is run before the search. It looks for those, and for far tails on which a mean rests. It has a
seed of its own, so the bounds owe nothing to the paths that are summed.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..._analysis import branches
from ..._analysis.edges import Behaviour, behaviours_at_roots
from ..._analysis.far_tails import collapses, hidden_sizes
from ..._analysis.pending import counts_as_never, still_to_come
from ..._analysis.region import Region, Sample, gain
from ..._clocks.noise import KINDS
from ..._functionals.functional import Monitor
from ..._kernel.job import Job
from ..._kernel.subordinated import Subordinated
from ..._machine.tables import Array
from ..._planning import cost
from ..._statistics.evidence import CLEARLY, NEGLIGIBLE
from ..._trace.program import Program, numbered
from ..._trace.value import lift, minimum, symbol
from .estimator import SMALLEST, Flags
from .layout import EstimateCell, EstimateLayout
from .levels import Levels, power_of_two
from .mixing import Mixing

_SEED = 2**127 + 2
_PATHS = 256  # More would find branches that need more surfaces to be crossed at once, and take longer.
# Independent paths show the outer quantiles far less well than a net does, so a tail is continued from so many of them,
# if they take under so many seconds. From 256, about one pilot in fifty misses the tail of exp(10 x − 50).
_PATHS_FOR_TAILS, _SECONDS_FOR_TAILS = 1024, 0.05
_MOST_POINTS = 2**12  # This bounds the times multiplied by the paths that are moved across each surface.
_MOST_VALUES = 2**20  # This bounds the times multiplied by the paths in a batch, and so the memory.
_RARE = 0.15  # A jump is rare if a path expects fewer than this, so that a first chunk expects under 20.
_SHOWN = 0.05  # A pilot shows the effect of a jump if a path expects at least this many.
_RAISED_COUNTS = 1, 1 / 16  # Raised rates give a path so many jumps, to show early times and lone jumps.
_MOST_JUMPS = 16  # A path with a raised rate expects at most so many. Fewer would flatten a rate that comes in bursts.
_SURVIVORS = 8  # So many paths show how far from an edge the survivors are.
_FARTHEST_START = 1e12  # The start's distance from an edge is multiplied by at most this, in 14 runs of the pilot.
_MARGIN = 4  # A rare jump's mean effect is multiplied by this, since its rate and its size are only roughly known.
_SHARE_OF_THE_CAP = 0.05  # So much may be spent on showing that nearly all paths have arrived.


def _rounded(values: Array) -> list[float]:
    """Round to two digits, so that a layout does not depend on the processor. All zeros give an empty list."""
    values = np.nan_to_num(values, posinf=1e300).clip(0, 1e300)
    return [float(f"{one:.2g}") for one in values.ravel()] if values.any() else []


def _with_rate_times(job: Job, column: int, factor: float) -> Job:
    """Multiply the rate of one column's jumps.

    A rate that varies is also capped, or a jump that raises it could make the path explode. The factor and the cap
    are further parameters, so that all their values share a kernel.
    """
    columns, transitions, parameters = list(job.columns), list(job.transitions), job.parameters
    columns[column] = replace(columns[column], number=columns[column].number * factor)
    interruptions = (one._replace(rate=one.rate * factor) if one.column == column else one for one in job.interruptions)
    for k, one in enumerate(transitions):
        if one.column == column and one.rate:
            times, cap = (symbol(f"p{len(parameters) + i}") for i in range(2))
            transitions[k] = one._replace(rate=Program.of([minimum(one.rate.trace({})[0] * times, cap)]))
            parameters += factor, _MOST_JUMPS / (job.times[-1] if one.per_time else job.clock.typical_end)
    job = replace(job, columns=tuple(columns), interruptions=tuple(interruptions))
    return replace(job, transitions=tuple(transitions), parameters=parameters)


class _Pilot:
    """A few paths of one part of a cell, on a level that resolves it. Arrays are by observable and time."""

    def __init__(self, chain: Levels, job: Job, layout: EstimateLayout) -> None:
        assert job.observables is not None
        self._job, self._observables, self._layout = replace(job, seed=_SEED, bins=((),)), job.observables, layout
        self._clock, self._model = chain.clock, chain.model.model
        self._setting, self._times = chain.problem.setting, np.array(job.times)
        self._breaks = chain.breaks
        self._nothing = np.zeros((len(job.observables.outputs), len(job.times)))

    def _run(self, job: Job, first: int = 0, paths: int = _PATHS) -> Sample:
        from ..._kernel.extrapolated import observe_grids  # a client needs no Numba until it judges
        from ..._kernel.levels import observe_levels

        names = [*numbered("x", job.start), "E", *job.solver.by_scope]
        inputs, t = Program.of(map(symbol, names)), self._times[:, None]
        if isinstance(job, Subordinated):
            values = observe_grids(job, range(first, first + paths), inputs).values[0].reshape(len(names), len(t), -1)
        else:
            values = observe_levels(job, first, paths, inputs).fine.before
        found = dict(zip(names, values, strict=True))
        if isinstance(job, Subordinated):  # its passages are timed by E, and only their order is read
            for scope in (one.scope for one in job.monitors if one.functional.is_a_time):
                found[scope] = np.where(found[scope] < math.inf, np.nan_to_num(found[scope] / found["E"]) * t, math.inf)
        return found | self._job.constants | {"t": t, "asked": t}

    @cached_property
    def _sample(self) -> Sample:
        return self._run(self._job)

    @cached_property
    def _values(self) -> Array:
        return np.ma.masked_invalid(self._observables.evaluate(self._sample))

    @cached_property
    def _region(self) -> Region:
        paths = slice(max(16, _MOST_POINTS // len(self._times)))
        points = {name: one[:, paths] if np.ndim(one) else one for name, one in self._sample.items()}
        return Region(self._model, self._job, points)

    @property
    def values(self) -> Array:
        """The observables by time and path, with NaN wherever a path is lost."""
        return np.ma.filled(self._values, np.nan)

    def _accuracy(self, errors: float) -> Array:
        """Give the accuracy. A relative one is a share of the pilot's mean plus so many standard errors."""
        size = abs(self._values.mean(axis=-1)) + errors * self._values.std(axis=-1) / math.sqrt(_PATHS)
        return self._layout.target.of(np.ma.filled(size, 0).clip(0))

    def _change_under(self, job: Job) -> Array:
        """Give the root mean square by which another job's observables differ from the usual, beyond their spread."""
        values = np.ma.masked_invalid(self._observables.evaluate(self._run(job)))
        squares = np.square(values - self._values.mean(axis=-1, keepdims=True)).mean(axis=-1)
        spread = self._values.var(axis=-1)
        return np.sqrt(np.ma.filled(np.maximum(squares - spread, spread / math.sqrt(_PATHS)), 0))

    def _pushed(self, state: str, push: float) -> Job:
        """Give the job with one state's start moved, as far as the walls allow."""
        job = self._job
        start = numbered("x", job.random_start.trace({}) if job.random_start else job.start)
        start[state] = start[state] + push
        moved = Program.of(self._model.absorbing.clip(self._model.reflecting.clip(list(map(lift, start.values())))))
        if job.random_start:
            return replace(job, random_start=moved)
        return replace(job, start=tuple(moved.evaluate(job.constants).tolist()))

    def _pulses(self) -> branches.Pulses | None:
        """Give the stretches between the breaks in t, if there is one in which a path's clock seldom runs."""
        if not len(self._breaks):
            return None
        ends, rise = np.array([0, *self._breaks, self._times[-1]]), self._clock.typical_rise
        rises = np.array([*map(rise, np.diff(ends))])
        is_rare = np.diff([0, *map(rise, ends[1:])]) / rises < _RARE
        return branches.Pulses((ends[:-1] + ends[1:]) / 2, rises, is_rare) if is_rare.any() else None

    def branch_sizes(self) -> Array:
        """Give the most that a path would add by taking a branch of an observable, a functional or a coefficient."""
        job, found = self._job, self._nothing
        observed = self._observables, *(one.formula for one in job.monitors)
        if any(map(branches.sharp_surfaces, observed)) or any(one.functional.is_a_time for one in job.monitors):
            found = branches.in_observables(self._region, job, self._setting)
        if (pulses := self._pulses()) or branches.has_branches(self._model):
            for state, push in branches.pushes(self._region, self._setting, pulses).items():
                at_once = branches.change_by(job, self._region.sample, self._region.allowed([(state, push)]))
                later = self._change_under(self._pushed(state, push.flat[abs(push).argmax()]))
                found = np.max([found, at_once, later], axis=0)
        return found

    def _survivors(self, near: Behaviour, is_open: Flags, farthest: float) -> Array:
        """Give the survivors' distance from an edge, at the times at which nearly all paths have stuck.

        The start is moved away until enough paths survive, and those end at least as far off as the true survivors. If
        they never do, the drift pulls paths back, and the distance is at most what the noise alone would give.
        """
        edge, name = near.edge, f"x{near.edge.state}"
        start = further = edge.side * (float(np.median(self._setting.starts(65)[edge.state])) - edge.place)
        found, sample = is_open * min(max(start, near.pace * self._setting.reach), farthest), self._sample
        while True:
            off = edge.side * (sample[name] - edge.place)
            is_alive = (off > 0) & (off < 2 * farthest)
            is_shown = is_open & (is_alive.sum(axis=-1) >= _SURVIVORS)
            found = np.where(is_shown, np.mean(off**2, axis=-1, where=is_alive | ~is_shown[:, None]) ** 0.5, found)
            is_open, further = is_open & ~is_shown, 8 * further
            if not (is_open.any() and further < min(farthest, _FARTHEST_START * start)):
                return np.asarray(found, float)
            sample = self._run(self._pushed(name, edge.side * (further - start)))

    def survivor_sizes(self) -> Array:
        """Give what a path would add by surviving, where nearly all have stuck on the edge of a root."""
        found, nears = self._nothing, behaviours_at_roots(self._setting)
        for near in nears:
            edge, name = near.edge, f"x{near.edge.state}"
            places = [one.edge.place for one in nears if one.edge.state == edge.state]
            if (is_open := np.isin(self._sample[name], places).mean(axis=-1) > 1 - _RARE).any():
                sample = self._region.sample
                distances = self._survivors(near, is_open, np.ptp(places) / 2 or math.inf)[:, None]
                shift = np.where(distances > 0, edge.place + edge.side * distances - sample[name], 0.0)
                found = np.maximum(found, branches.change_by(self._job, sample, self._region.allowed([(name, shift)])))
        return found

    def _tail_sizes_within(self, monitor: Monitor, negligible: Array) -> Array:
        """Give what a path would add to each observable by going far out in the tail of this monitor's formula."""
        region = self._region

        def change_if_higher_by(amount: Array) -> Array:
            shift = amount * gain(monitor, region.sample)
            return branches.change_by(self._job, region.sample, {monitor.scope: shift})

        spread = np.ma.filled(np.ma.masked_invalid(monitor.formula.evaluate(self._sample)[0]).std(axis=-1), 0)
        slopes = change_if_higher_by(spread[:, None]) / spread
        negligible_in_the_formula = np.fmin.reduce(negligible / slopes, axis=0, keepdims=True)
        sizes = hidden_sizes(monitor.formula, self._sample, negligible_in_the_formula, lambda: region)
        return change_if_higher_by(sizes.T)

    def tail_sizes(self) -> Array:
        """Give what a path would add far out in the tail of an observable or of a monitor's formula.

        A tail counts only if much of the mean may lie there.
        """
        negligible = NEGLIGIBLE * self._accuracy(1)
        is_cheap = _PATHS_FOR_TAILS * cost.seconds_per_path(self._job) < _SECONDS_FOR_TAILS
        is_widened = is_cheap and not isinstance(self._job, Subordinated)
        sample = self._run(self._job, 0, _PATHS_FOR_TAILS) if is_widened else self._sample
        found = hidden_sizes(self._observables, sample, negligible, lambda: self._region)
        for monitor in self._job.monitors:
            if not (monitor.functional.is_a_time or monitor.formula.is_affine(monitor.formula.inputs)):
                found = np.maximum(found, self._tail_sizes_within(monitor, negligible))
        for state, *shifts in collapses(self._setting, self._sample):
            region = self._region
            mean, far = (branches.change_by(self._job, region.sample, region.allowed([(state, one)])) for one in shifts)
            found = np.maximum(found, np.where(mean > negligible, far, 0.0))
        return found.clip(0, 1 / SMALLEST)

    def _jump_counts(self) -> Iterator[tuple[int, Array]]:
        """Yield each column that jumps, with the number of its jumps that a path expects by each time."""
        job, times = self._job, self._times
        rises = np.array([self._clock.typical_rise(time) if time else 0.0 for time in times])
        for j, noise in enumerate(job.columns):
            if rate := KINDS[noise.kind].law(noise.number).rate:
                yield j, rate * rises
        for one, count in zip(job.transitions, job.typical_jumps, strict=True):
            spans = times if one.per_time else rises
            if count < _RARE and one.rate:  # that count follows the mean path, and the rate may be higher off it
                rates = one.rate.evaluate(self._model.with_past(self._sample))
                count = max(count, np.nan_to_num(rates).clip(0).mean() * spans[-1])
            yield one.column, count * spans / spans[-1]

    def _jump_sizes(self, column: int, counts: Array) -> Array:
        """Give the change that one jump makes: at once, or through the equation on paths whose rate is raised.

        Jumps that multiply compound on those paths, so the smaller result of two rates is taken.
        """
        later = []
        for factor in np.maximum(np.divide(_RAISED_COUNTS, counts[-1]), 1.0) if counts[-1] < _RARE else [1.0]:
            if factor > 1:
                change = self._change_under(_with_rate_times(self._job, column, float(factor)))
            else:
                change = np.ma.filled(self._values.std(axis=-1), 0)
            shown = np.maximum(np.arange(len(counts)), np.argmax(factor * counts >= _SHOWN))
            later.append((change / np.sqrt(np.minimum(factor * counts, 1)))[:, shown])
        region = self._region
        size = branches.jump_size(self._setting, column)
        moves = zip(region.states, size * self._model.poisson_columns[column].evaluate(region.sample), strict=True)
        return np.maximum(np.min(later, axis=0), branches.change_by(self._job, region.sample, region.allowed(moves)))

    def rare_jumps(self) -> tuple[Array, Array]:
        """Give the size of the rare jumps that the search has to wait for, and a bound on the effect of the others."""
        awaited, neglected = self._nothing, self._nothing
        for column, counts in self._jump_counts():
            if not (is_rare := (counts > 0) & (counts < _RARE)).any():
                continue
            sizes = np.where(is_rare, self._jump_sizes(column, counts), 0.0)
            effect = _MARGIN * counts * sizes
            is_negligible = neglected + effect <= NEGLIGIBLE * self._accuracy(-CLEARLY)
            awaited, neglected = np.maximum(awaited, sizes * ~is_negligible), neglected + effect * is_negligible
        return awaited, neglected

    def to_come(self) -> Array:
        """Bound the mean change that passages after each time could make.

        Paths are doubled while the bound may yet become negligible, since n paths that have all arrived only show that
        fewer than about 3/n have not.
        """
        job, found = self._job, self._nothing.copy()
        if not any(one.functional.is_a_time for one in job.monitors):
            return found
        programs = dict(enumerate(Program.of([one]) for one in self._observables.trace({})))
        programs = {i: one for i, one in programs.items() if counts_as_never(one, job.monitors)}
        most_paths = _SHARE_OF_THE_CAP * self._layout.max_seconds / cost.seconds_per_path(job)
        totals, paths = np.zeros((3, *found.shape)), 0
        while programs:
            batch = min(max(paths, _PATHS), max(_PATHS, power_of_two(_MOST_VALUES / len(job.times))))
            sample, paths = self._run(job, paths, batch) if paths else self._sample, paths + batch
            for i, program in programs.items():
                changes, if_waiting = still_to_come(program, job, self._region, sample)
                totals[:, i] += changes.sum(axis=-1), np.square(changes).sum(axis=-1), if_waiting * batch
            mean, squares, if_waiting = totals / paths
            doubt = CLEARLY * (np.sqrt((squares - mean**2).clip(0) / paths) + if_waiting / paths)
            found = np.nan_to_num(mean + doubt, nan=math.inf)
            is_hopeless = ~(np.maximum(mean - doubt, CLEARLY * if_waiting / most_paths) <= self._accuracy(CLEARLY))
            if paths >= most_paths or (is_hopeless | (doubt <= NEGLIGIBLE * self._accuracy(CLEARLY))).all():
                break
        return found


def with_the_unseen(cell: EstimateCell, chain: Levels, layout: EstimateLayout) -> EstimateCell:
    """Add the bounds to a checked part of a cell. An indicator's interval allows for rare events anyway.

    Strata that would leave too large a bias count as not resolving the cell.
    """
    if not cell.is_resolved or cell.first_seconds > layout.max_seconds:
        return cell
    pilot = _Pilot(chain, chain.jobs[cell.chain[cell.fewest_levels - 1].identity], layout)
    with np.errstate(all="ignore"):
        to_come = pilot.to_come()
        found, sizes = {"to_come": chain.by_output(to_come)}, np.zeros_like(to_come)
        if cell.is_random and not all(cell.indicators):
            awaited, neglected = pilot.rare_jumps()
            can_vary = ~np.array(cell.indicators)[:, None] & ~np.resize(cell.certain or False, found["to_come"].shape)
            can_vary &= np.array(layout.times_of(cell)) > 0
            sizes = np.max([awaited, pilot.branch_sizes(), pilot.survivor_sizes(), pilot.tail_sizes()], axis=0)
            found["rare_sizes"] = np.where(can_vary, chain.by_output(sizes), 0.0)
            found["neglected"] = np.where(can_vary, chain.by_output(neglected), 0.0)
        if isinstance(chain, Mixing):
            if (bound := chain.negligible_bias(pilot.values, sizes, layout.target)) is None:
                return cell.model_copy(update={"is_resolved": False})
            found["of_the_strata"] = bound
    return cell.model_copy(update={name: _rounded(values) for name, values in found.items()})
