"""Run some of a job's paths, and read their solvers at the horizon or at given times.

Sample paths, sweeps of orders, estimates and the step check all go through `run_pass`. They differ only in what they
make of the *readings*, which `monitors.Reading` describes.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from .._errors import RunError
from .._machine import portable
from .._machine.generator import Seed
from .._machine.machine import Endless, Machine, Outcome
from .._machine.merging import Names
from .._machine.ring import OVERFLOWED
from .._machine.tables import Array
from .._machine.workspace import Workspace
from .._trace.draws import drawn
from . import memory
from .assembly import assemble_together, finest_solver, solvers
from .identity import noise_key
from .job import ORIGINS, Job
from .monitors import Reading, first_reading

# A path is given up as endless after so many times its expected events, plus so many more. A lower limit would refuse
# a subordinator that never moves sooner, but might refuse an unusually long path of a sound one.
_TIMES_THE_EXPECTED, _SPARE_EVENTS = 1000, 1e6


def seed_of(job: Job, first: int) -> Seed:
    """Return the seed of the job's paths, numbered from `first`."""
    return Seed(job.seed, noise_key(job), first)


def start_of(job: Job, uniform: Callable[[str], Array]) -> Sequence[Any]:
    """Return each state's start. A random one has a value for each path, from `uniform` numbers for each draw."""
    if job.random_start is None:
        return job.start
    return list(portable.evaluate(job.random_start, job.constants | drawn(job.random_start, uniform)))


def starts_in(machine: Workspace | Names, job: Job, initial: Reading) -> dict[str, Any]:
    """Return the first values that a job's machine was not wired with, by the machine's names for them.

    Those are the states of the monitors. If the start differs from path to path, they are also all the copies of it:
    in each solver and in the stages beside it, in an exact solution, and in the distances.
    """
    names = solvers(job)
    starts = {f"{solver}.{name}": initial[name] for solver in names for name in job.monitored_names}
    if job.random_start is None and job.lead is None:
        return starts
    copies = ["x", "start", "hold.x", *(f"{monitor.scope}.x" for monitor in job.monitors)]
    prefixes = [f"{solver}.{copy}" for solver in names for copy in copies]
    prefixes += [f"distance/{cells}.held" for cells in job.ladder.cells]
    possible = {f"{prefix}{i}": initial[f"x{i}"] for prefix in prefixes for i in range(len(job.start))}
    return starts | {name: x for name, x in possible.items() if machine.has(name)}


class JobInPass:
    """One job's part in a pass through some consecutive paths: how they start, and after `run_pass` what they gave.

    Args:
        job: the job.
        names: what the pass's machine calls the job's states and rows.
        first: the number of the first path.
        paths: how many paths to run.
        points: where each path starts, if not at the job's start. The first axis has the states, then t, then E.
        record: the names of the solvers to record at the pass's times.
        other_rows: more rows of the job to record. They are 0 before the first event.
        other_starts: more first values of the job's states, by their names.

    Attributes:
        initial: the reading that every solver has at time 0.
        starts, rows: the first values to set, and the rows to record with theirs, by the job's own names.
        outcome: what the machine gave, by the job's own names. Its records have each solver's rows in the order of
            `initial`, and then the `other_rows`. A row that two solvers share is there once.
        wrong_rate: a message if the rate of some jumps was negative or NaN on the finest grid, and else None.
    """

    outcome: Outcome

    def __init__(
        self,
        job: Job,
        names: Names,
        first: int,
        paths: int,
        *,
        points: Array | None = None,
        record: Sequence[str] = (),
        other_rows: Sequence[str] = (),
        other_starts: Mapping[str, Array] | None = None,
    ) -> None:
        """Draw the paths' starts, and list the first values that the pass must set and the rows that it must record."""
        self.job, self.names, self.paths, self.seed = job, names, paths, seed_of(job, first)
        start = start_of(job, lambda name: self.seed.uniform(name, paths)) if points is None else list(points[:-2])
        self.initial = first_reading(job, start)
        self.starts = starts_in(names, job, self.initial) | dict(other_starts or {})
        if points is not None:
            origins = {ORIGINS["t"]: points[-2], ORIGINS["E"]: points[-1]}
            possible = {f"{solver}.{name}": origin for solver in solvers(job) for name, origin in origins.items()}
            self.starts |= {name: origin for name, origin in possible.items() if names.has(name)}
        self.rows = {self._row(solver, name): value for solver in record for name, value in self.initial.items()}
        self.rows |= dict.fromkeys(other_rows, 0.0)
        self.wrong_rate: str | None = None

    def take(self, whole: Outcome, recorded: list[str]) -> None:
        """Take the job's part of the pass's outcome, which has the `recorded` rows, and check it."""
        job, columns = self.job, [recorded.index(self.names.rows[row]) for row in self.rows]
        final = {own: whole.final[name] for own, name in self.names.slots.items() if name in whole.final}
        has_them_all = columns == list(range(len(recorded)))  # a job alone may have records that are too large to copy
        records = whole.records if has_them_all else whole.records[..., columns]
        self.outcome = Outcome(final, records, whole.kernel_seconds)
        if any(values.any() for name, values in final.items() if name.endswith(".invalid")):
            raise RunError("the subordinator drew an increment that is negative or not a number")
        if column := self.flag([finest_solver(job)], "wrong_rate").max(initial=0):
            self.wrong_rate = (
                f"noises (column {column:g}): the rate is negative or not a number on some path. If only a step's "
                "overshoot takes a state there, write max(..., 0)"
            )
            # The step check and an estimate try coarse grids too, whose steps may overshoot. Such a path is just lost.
            if job.moments or not (job.is_cut or job.times):
                raise RunError(self.wrong_rate)

    def _row(self, solver: str, name: str) -> str:
        """Return the machine's row that has this entry of a solver's reading."""
        if self.job.holds_last_step and "." not in name:  # a monitor's states change only with a whole step anyway
            return f"{solver}.hold.held.{name}"
        if name != "E":
            return f"{solver}.{name}"
        return "coarse.E" if self.job.lattice_ratio > 1 and solver != finest_solver(self.job) else "E"

    def recorded(self, solver: str) -> Reading:
        """Return a recorded solver's reading, by path and time."""
        columns = dict(zip(self.rows, np.moveaxis(self.outcome.records, -1, 0), strict=True))
        return {name: columns[self._row(solver, name)] for name in self.initial}

    def final(self, scopes: Sequence[str], name: str) -> Array:
        """Return one state of each of these parts at the horizon, by part and path."""
        return np.array([self.outcome.final[f"{scope}.{name}"] for scope in scopes])

    def at_the_end(self, names: Sequence[str]) -> Reading:
        """Return the readings of these solvers at the horizon, by solver and path. They need not be recorded."""
        return {name: self.final(names, name) for name in self.initial}

    def flag(self, names: Sequence[str], flag: str) -> Array:
        """Return a flag of these solvers, by solver and path. A solver keeps only those that it can raise."""
        never = np.zeros(self.paths)
        return np.array([self.outcome.final.get(f"{solver}.{flag}", never) for solver in names])

    @property
    def events(self) -> float:
        """The number of the clock's events on all the paths."""
        return float(self.outcome.final["timeline.events"].sum())


def _ring(member: JobInPass, name: str) -> str:
    """Return the machine's name for one of a job's rings."""
    return member.names.slots[f"{name}.memory"].removesuffix(".memory")


def _enlarge_rings(member: JobInPass, rings: Mapping[str, int], outcome: Outcome) -> bool:
    """Enlarge those of a job's rings that have overflowed in a pass with these capacities, and tell whether any had."""
    scopes = {own: _ring(member, own) for own in memory.capacities(member.job)}
    full = {own: rings[scope] for own, scope in scopes.items() if OVERFLOWED in outcome.final[f"{scope}.status"]}
    if full:
        memory.enlarge(member.job, full)
    return bool(full)


def run_pass(machine: Machine, members: Sequence[JobInPass], times: Array | None) -> None:
    """Run the paths of these jobs on their machine, and again with longer delay lines for as long as one overflows.

    `times` are the true times at which to record.

    Raises:
        RunError: if the subordinator or a rate misbehaves, or if `past` needs too much memory.
    """
    job, seed, paths = members[0].job, members[0].seed, members[0].paths
    most, nominal = _TIMES_THE_EXPECTED * job.events + _SPARE_EVENTS, () if times is None else job.ladder.nominal(times)
    starts = {one.names.slots[name]: value for one in members for name, value in one.starts.items()}
    rows = {one.names.rows[name]: value for one in members for name, value in one.rows.items()}
    while True:
        rings = {_ring(one, own): size for one in members for own, size in memory.capacities(one.job).items()}
        try:
            outcome = machine.run(seed, paths, most_events=most, times=nominal, record=rows, starts=starts, rings=rings)
        except Endless:
            raise RunError(f"a path did not reach the horizon in {most:.3g} events; check the subordinator") from None
        overflowed = [_enlarge_rings(member, rings, outcome) for member in members]
        if not any(overflowed):
            break
    for member in members:
        member.take(outcome, list(rows))


class Run(JobInPass):
    """A pass of one job alone, which is run at once. The arguments are those of `JobInPass` and `run_pass`."""

    def __init__(self, job: Job, first: int, paths: int, *, times: Array | None = None, **options: Any) -> None:
        machine, (names,) = assemble_together(job)
        super().__init__(job, names, first, paths, **options)
        run_pass(machine, [self], times)
