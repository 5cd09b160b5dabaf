"""What a worker needs to know to run some paths, as plain data: a `Job`, with its grids and its schemes.

A cell here is a grid cell, one interval of a time grid. A rise is an increment of the clock E.
"""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property

import numpy as np

from .._clocks.areas import Areas
from .._clocks.interruptions import Interruption
from .._clocks.noise import Noise
from .._clocks.sampler import Clock
from .._clocks.transitions import Transition, moved_by
from .._functionals.edges import Edge
from .._functionals.functional import STOP, Functional, Monitor, SolverInfo, by_scope, follow_time
from .._functionals.nesting import behind
from .._machine.tables import Array, LookupTable
from .._trace.options import Numbers
from .._trace.program import Program, numbered

KERNEL_VERSION = 4  # raise it with any change to the kernel's numbers: stored chunks are then no longer reused

METRICS = ("sup-step", "sup-continuous", "sup-grid", "terminal")  # distances between two paths
SUP_MEAN = "sup-mean"  # a further metric: the largest, over the output times, of the strong error at one time
# A window's clock starts at 0, so its formulas add these constants to their inputs. Each window has its own values.
ORIGINS = {"t": "t_origin", "t_next": "t_origin", "E": "E_origin"}
EXACT_CELLS = 2**44  # up to here a float counts cells exactly, with digits to spare


def step_as_fraction(horizon: float, cells: int) -> tuple[float, float]:
    """Return the step of a uniform grid as a numerator and a denominator.

    Grid point k is k times the first over the second. For a horizon of few digits, that rounds only once.
    """
    step = Fraction(repr(horizon)) / cells
    exact = max(step.numerator * cells, step.denominator) <= 2**53
    return (float(step.numerator), float(step.denominator)) if exact else (horizon, float(cells))


def measured(asked: Collection[str]) -> tuple[str, ...]:
    """List the `METRICS` to measure if these are asked for. The order in sup-step rests on that in sup-grid too."""
    needed = {*asked, "terminal", *(["sup-grid"] if "sup-step" in asked else [])}
    return tuple(metric for metric in METRICS if metric in needed)


@dataclass(frozen=True)
class Ladder:
    """The grids that a job runs side by side, each given by its number of cells over the horizon.

    Attributes:
        horizon: the time at which paths end.
        cells: the grids of the levels, from coarse to fine. A job that runs only one grid has none.
        base: the finest grid in play. Every other is made of its cells.
        reference: what each level is compared with. That is the base if it is "fixed", the next finer grid if it is
            "next", and the model's solution on the base if it is "exact".
        splits: how often each grid's steps are halved where E rises, for each level and then for the base. It is empty
            if no grid is split; see _clocks/rests.py.
        knots: the times that divide a graded grid into pieces, from 0 to the horizon. It is empty for a uniform grid;
            see _clocks/graded.py.
    """

    horizon: float
    cells: tuple[int, ...]
    base: int
    reference: str
    splits: tuple[int, ...] = ()
    knots: tuple[float, ...] = ()

    @property
    def of_the_clock(self) -> Ladder:
        """The grids on which the clock is drawn. They are finer than these by the `splits`."""
        if not self.splits:
            return self
        *cells, base = (count << split for count, split in zip((*self.cells, self.base), self.splits, strict=True))
        return Ladder(self.horizon, tuple(cells), base, self.reference, knots=self.knots)

    @property
    def steps(self) -> list[float]:
        """Each level's step size, or its mean step on a graded grid."""
        return [self.horizon / count for count in self.cells]

    @property
    def finest_step(self) -> float:
        """The longest step of the finest level, or of the base if there is no level."""
        return self.longest_step(max(self.cells, default=self.base))

    @property
    def nominal_horizon(self) -> float:
        """The horizon in the time in which the kernel counts cells. On a graded grid, each piece has length 1 there."""
        return len(self.knots) - 1.0 if self.knots else self.horizon

    @cached_property
    def _longest_piece(self) -> float:
        return float(np.diff(self.knots).max()) if self.knots else 1.0

    def longest_step(self, cells: float) -> float:
        """Return the longest step of the grid with so many cells."""
        return self._longest_piece * self.nominal_horizon / cells

    def nominal(self, times: Array) -> Array:
        """Convert true times to the time in which the kernel counts cells. They differ only on a graded grid."""
        return np.interp(times, self.knots, np.arange(len(self.knots))) if self.knots else times

    def true(self, nominal: Array) -> Array:
        """Convert nominal times back to true ones."""
        return np.interp(nominal, np.arange(len(self.knots)), self.knots) if self.knots else nominal

    @property
    def reference_cells(self) -> tuple[int, ...]:
        """The grid of each level's reference."""
        return (*self.cells[1:], self.base) if self.reference == "next" else (self.base,) * len(self.cells)


@dataclass(frozen=True)
class Method:
    """A scheme traced on a model.

    Attributes:
        step: one step, with the ports that _trace/step_ports.py describes.
        options: the values of the scheme's options, for each grid that it runs on.
        version: the scheme's version.
        timed: whether a step is taken also where E does not rise, as it must be with a dt drift.
        rounds_near_edges: how many rounds of its loop over edges a typical step costs; see _planning/near_edges.py.
        far_options: the options on a grid far finer than any in use. They keep apart the identities of two schemes
            that agree on this job's grids, as two powers of dt do at dt = 1, and differ on the cell's other jobs.
    """

    step: Program
    options: tuple[tuple[int, Numbers], ...]
    version: str
    timed: bool = False
    rounds_near_edges: float = field(default=0.0, metadata={"identity": False})
    far_options: Numbers = ()

    def options_on(self, cells: int) -> Numbers:
        return dict(self.options)[cells]


@dataclass(frozen=True, kw_only=True)
class Job:
    """All that decides the paths of a chunk, and what is read off them.

    Its fields make up the identity under which its chunks are stored, unless their metadata exempts them.
    """

    # --- Which paths ---
    seed: int  # the user's seed, from which each path gets its own random numbers
    chunk: int  # the number of paths in a chunk, or in an estimate's first one; 0 if the job is not run in chunks

    # --- The grids, the clock and the schemes ---
    ladder: Ladder  # the grids that are run side by side
    clock: Clock  # the clock and its sampler, on the finest of those grids
    method: Method  # the scheme that the levels run
    reference: Method | Program  # the scheme that the references run, or else the model's exact solution
    lattice_ratio: int = 1  # how many times coarser a lattice the levels see than the base; see _clocks/coarser.py
    is_cut: bool = False  # whether the reference takes each step of the one level in two parts, for the step check

    # --- The equation, beyond the coefficients that the schemes were traced on ---
    start: tuple[float, ...]  # the state at time 0, or zeros if that is random
    random_start: Program | None = None  # draws the state at time 0, in place of `start`
    parameters: tuple[float, ...]  # the model's parameters, which its formulas read as p0, p1, ...
    delays: tuple[Program, ...] = ()  # a formula and a lag for each `past` in it, which it reads as delay0, delay1, ...
    denominators: tuple[float, ...] = ()  # each state is kept on fractions with this denominator, unless that is 0

    # --- Its noises and jumps ---
    noises: int  # the number of noises, which are the columns of the diffusion
    columns: tuple[Noise, ...] = ()  # the law of each noise; empty if all are Brownian
    transitions: tuple[Transition, ...] = ()  # the columns whose jumps each solver takes one by one
    interruptions: tuple[Interruption, ...] = ()  # those of the transitions whose jumps the clock places
    most_jumps: float = 0  # a path is lost if rates that vary give it more jumps than this in one step
    # Roughly how many jumps each transition has in a path.
    typical_jumps: tuple[float, ...] = field(default=(), metadata={"identity": False})

    # --- Its walls ---
    walls: Program | None = None  # gives the state mirrored between the reflecting walls, and then moved on to any wall
    bounce: Program | None = None  # takes the place of that mirroring where it is not enough; see _analysis/bounce.py
    edges: tuple[Edge, ...] = ()  # where a noise vanishes; only listed if some monitor has a bridge

    # --- What is read off the paths ---
    observables: Program | None = None  # gives them from the state, t, E and the monitors' values
    monitors: tuple[Monitor, ...] = ()  # the monitors; those of one functional stand together
    moments: tuple[float, ...] = ()  # the moments of the strong errors; with none, no distance is measured
    metrics: tuple[str, ...] = METRICS  # the distances that are measured, as `measured` lists them
    compared: Program | None = None  # gives from the state the quantities whose errors those are, if not the state
    times: tuple[float, ...] = ()  # the output times, or the times at which windows start on a lead
    bins: tuple[tuple[float, ...], ...] = ()  # the sets in which a density counts its values; see densities/sets.py

    # --- Windows: short paths that each start from a state, a t and an E of their own ---
    lead: Job | None = None  # makes this a job of windows, which start on that job's paths, at its `times`
    segments: tuple[tuple[float, ...], ...] = ()  # they start on these instead, if any; each has x, t and E at two ends
    owner: str = ""  # the identity of the job of whole paths, whose chunks decide how many windows there are
    duration: float = 0.0  # a window's length in t on operational steps, where the ladder's horizon is a span of E

    # --- What the client worked out, so that all workers draw the same numbers ---
    # The quantile tables. Without them, the process that runs the job builds its own.
    tables: tuple[LookupTable, ...] = field(default=(), metadata={"identity": False})

    @property
    def grids(self) -> list[int]:
        """The base and then the levels, from fine to coarse."""
        return [self.ladder.base, *self.ladder.cells[::-1]]

    @property
    def areas(self) -> Areas:
        """The Lévy areas that either scheme reads."""
        return Areas.read_by(method.step for method in (self.method, self.reference) if isinstance(method, Method))

    @property
    def every_noise(self) -> tuple[Noise, ...]:
        return self.columns or (Noise(),) * self.noises

    @property
    def brownian(self) -> tuple[int, ...]:
        """The columns that are Brownian motions."""
        return tuple(j for j, noise in enumerate(self.every_noise) if noise.kind == Noise().kind)

    @property
    def constants(self) -> dict[str, float]:
        """The constants that the model's formulas may read."""
        return numbered("p", self.parameters) | {"alpha": self.clock.alpha}

    def observables_with(self, test: Callable[[Functional], object]) -> list[int]:
        """List the indices of the observables that read a functional which passes the test, even within another."""
        known = by_scope(self.monitors)
        reads = self.observables.reads() if self.observables and known else []
        return [i for i, names in enumerate(reads) if any(test(monitor.functional) for monitor in behind(names, known))]

    @property
    def solver(self) -> SolverInfo:
        """What the functionals may know of the solvers that they follow."""
        return SolverInfo(
            len(self.start),
            self.noises,
            self.brownian,
            self.walls,
            bool(self.areas.noises),
            self.observables,
            self.monitors,
            is_dithered=bool(self.moments or self.times),
            is_subordinated=False,
            leaping=moved_by(self.transitions),
            edges=self.edges,
        )

    @property
    def suprema(self) -> tuple[str, ...]:
        """The metrics that have to be followed along the paths."""
        return tuple(metric for metric in self.metrics if metric != "terminal") if self.moments else ()

    @property
    def is_absorbed(self) -> bool:
        """Whether an absorbing wall can stop a path."""
        return any(monitor.scope == STOP for monitor in self.monitors)

    @property
    def monitored_names(self) -> list[str]:
        """The names of the monitors' states in a reading, such as "peak0.value"."""
        return [f"{monitor.scope}.{name}" for monitor in self.monitors for name in monitor.functional.states]

    @property
    def monitored_states(self) -> int:
        return len(self.monitored_names)

    @property
    def holds_last_step(self) -> bool:
        """Whether an output time can fall within an operational step, and has to read the last step that is whole."""
        return bool(self.times) and self.clock.sampler.operational

    @property
    def every_cell(self) -> bool:
        """Whether the cells in which E rests need rows too, for a dt drift or for a monitor that follows t."""
        return self.method.timed or follow_time(self.monitors)

    @property
    def restarting(self) -> tuple[int, ...]:
        """The columns whose jumps restart the clock. There are none if the clock never rests."""
        return tuple(jumps.column for jumps in self.interruptions if jumps.restarts and self.clock.sampler.waits)

    @property
    def interrupted(self) -> float:
        """The mean number of jumps that the clock places in a path."""
        return sum(jumps.rate for jumps in self.interruptions) * self.ladder.horizon

    @property
    def events(self) -> float:
        """Roughly how many draws, jumps in t and rows at rest a path has."""
        events = self.clock.events + self.interrupted
        return events + self.ladder.base if self.every_cell else events
