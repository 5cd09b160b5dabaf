"""The stored description of a sweep of orders: all that it takes to make a dataset from the sums.

A *rise* is the increment of E over a step or a longer stretch. The fields are part of the store's format.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Literal

import numpy as np
from pydantic import BaseModel

from ..._clocks.lattice import Operational
from ..._statistics.layout import BaseLayout
from .limit import Scale
from .sums import Shape, shared_shape

Rates = list[float | None]  # This has a rate for each moment, or None where theory has none.
_CHUNKS_AT_ANY_COST = 16  # So many chunks of a limit equation take about half a second.


class Tolerance(BaseModel):
    """The `half_width` to which the interval `of` the rate or the order is narrowed, in one `metric` and `moment`."""

    half_width: float
    metric: str
    moment: float
    of: Literal["rate", "order"]


class CompanionRecord(BaseModel):
    """The description of a further job whose paths keep pace with a ladder's.

    Attributes:
        identity: That of the job.
        steps: The step sizes of its levels, from the coarsest to the finest.
        chunk: The number of its paths in a chunk.
        per_path: The number of its paths that are run for each of the ladder's.
    """

    identity: str
    steps: list[float]
    chunk: int
    per_path: float

    def chunks_beside(self, paths: int) -> int:
        """Give the number of its chunks that go with so many of the ladder's paths."""
        return max(1, round(paths * self.per_path / self.chunk))


class WindowsRecord(CompanionRecord):
    """The description of one ladder's windows.

    Attributes:
        rises: The typical rise over each step, as a share of that over a window.
        share: The typical rise over a window, as a share of that up to the horizon.
        is_at_a_surface: Whether they start on or beside a surface, and not along the paths.
    """

    rises: list[float]
    share: float
    is_at_a_surface: bool = False


class LimitEquationRecord(CompanionRecord):
    """The description of the limit equation that gives one ladder's error constant. It has one level and its reference.

    Attributes:
        refinement: The level's effective step over the reference's.
    """

    refinement: float

    def chunks_beside(self, paths: int) -> int:
        """A coarse ladder is too cheap to pay for a sharp constant, so the first chunks go path for path with it."""
        return max(super().chunks_beside(paths), min(round(paths / self.chunk), _CHUNKS_AT_ANY_COST))


class LadderRecord(BaseModel):
    """The description of one cell's ladder: its steps, its clock, what theory expects, and what calibration found."""

    identity: str  # This names the ladder's job.
    steps: list[float]  # The step sizes run from the coarsest to the finest.
    reference_step: float | None  # Only a fixed reference has one.
    own_reference: bool  # The reference is run by the same scheme, with the same options.

    index: float  # A typical rise scales as dt^index.
    stable: bool  # The clock is the inverse of a stable subordinator.
    sampler: str  # This is the name of the clock's sampler.
    delta: float | None  # This is the lattice's spacing, if the sampler has one.
    typical_rise: float  # This is the rise over the finest step that is compared with a reference.
    rises: list[float]  # The typical rise over each step is given as a share of that up to the horizon.
    events: float  # A path has roughly so many.
    limiting_index: float  # This is `index`, unless a plug-in's clock declares none or another. It may be 0.
    settling_step: float | None  # Below this step, the clock is nearer to that index than to the ladder's higher one.
    local_index: float | None  # The rise falls by this power of dt at the finest step. A stable clock has none.
    effective_steps: list[float] = []  # Each step is worth this step of the ordinary equation.
    reference_effective_steps: list[float] = []  # The step of each level's reference is worth this one.

    noise: str  # The noise is of this kind: none, additive, commutative or general.
    scheme_rates: list[Rates]  # Theory expects these rates of the scheme, for each metric.
    reference_rates: list[Rates]  # Theory expects these of the reference's scheme.
    covered: list[bool]  # The paper's theorems cover the cell, for each moment.
    has_power_law: bool  # This is false for a clock of index 0, where `index` only sets the scale.
    jumps: Literal["alone", "mixed"] | None  # The path has jumps, which are "mixed" if it has a Brownian noise too.
    walls: bool  # The model has a reflecting wall.
    timed: bool  # The equation has time in it: it reads t, or has a dt drift, a delay or a jump in t.
    ceilings: list[float | None]  # Delays, transitions and surfaces bound the order so, for each moment. 0 leaves none.
    tail_index: float | None  # With a stable noise, this is the lowest moment of the path that does not exist.
    logarithm: Literal["walls", "stable"] | None  # This puts a logarithm in the errors. sup-step always has one.
    clock_moments: list[float] | None  # These are the exact moments of E, for a built-in clock that is not stable.
    is_built_in: bool = True  # The scheme and its reference are no plug-ins, so their declared orders can be trusted.
    may_be_additive: bool = False  # The noise is piecewise, which theory counts as multiplicative wherever paths go.
    grids_may_part: bool = False  # A small error can decide whether a path jumps or is absorbed.
    without_reference: list[int] = []  # These observables read the grid points, and an exact solution has none.
    terminal_rates: list[Rates] = []  # Theory expects these in `terminal`, of the scheme and of the reference.
    deeper: LadderRecord | None = None  # This is the cell's next finer ladder, which an order_tolerance may call for.

    # The calibration fills in the rest.
    is_searched: bool = True  # It is known which surfaces the paths can reach.
    is_rough: bool = False  # The paths can reach a wall, or a step or a kink in the coefficients.
    cause_of_loss: str = ""  # This names a formula that can lose paths, and values at which it is not finite.
    unresolved: list[bool] = []  # The step check has found the step too coarse for the equation, for each step size.
    kurtosis: list[float] = []  # Each observable's is measured in a trial if the chunks may be too few to show it.
    kurtosis_paths: int = 0  # That trial had so many paths.
    step_seconds: list[float] = []  # One step of the scheme alone takes so long, with its clock, for each step size.
    windows: WindowsRecord | None = None
    why_no_constant: str = "the version that ran the sweep gave none"  # It is empty if the law applies.
    reference_errs_alike: bool | None = None  # The reference has Euler's leading term too. None is for an unknown one.
    limit_equation: LimitEquationRecord | None = None

    @property
    def chain(self) -> list[LadderRecord]:
        """This ladder and the deeper ones, from the coarsest to the finest."""
        return [self, *(self.deeper.chain if self.deeper else ())]

    @property
    def companions(self) -> list[CompanionRecord]:
        """The further jobs that keep pace with this ladder."""
        return [companion for companion in (self.windows, self.limit_equation) if companion]

    @property
    def is_unresolved(self) -> bool:
        """Whether even the finest step was found too coarse for the equation."""
        return any(self.unresolved[-1:])

    @property
    def index_of_orders(self) -> float:
        """The index β that turns a power of the rise into a power of dt. Unlike `limiting_index`, it is never 0."""
        return self.limiting_index or self.index

    def with_the_theory_of(self, other: LadderRecord) -> LadderRecord:
        """Copy the record for another cell that shares its job, as Euler and Milstein do under additive noise."""
        names = "scheme_rates", "reference_rates", "terminal_rates", "covered", "is_built_in"
        return self.throughout(**{name: getattr(other, name) for name in names})

    def throughout(self, **changes: object) -> LadderRecord:
        """Copy the record, with the same changes to it and to every deeper one."""
        return self.each_with([changes] * len(self.chain))

    def each_with(self, changes: Sequence[Mapping[str, object]]) -> LadderRecord:
        """Copy the record, with its own changes to each ladder of the `chain`."""
        own, *others = changes
        return self.model_copy(update={**own, "deeper": self.deeper and self.deeper.each_with(others)})


class Layout(BaseLayout):
    """The description of a whole sweep of orders.

    Attributes:
        cells: The first ladder of each cell.
        horizon: The time at which the paths end.
        paths: The number of paths of each ladder. With a tolerance, it is the most that a ladder may have.
        chunk: The number of paths in a full chunk.
        tolerance: When to stop sooner, if at all.
        metrics: The distances that the dataset shows. The sums hold all of them.
        moments: The powers p of the strong errors.
        observables: The names of the observables.
        times: The output times, if the sweep gives any.
        reference: What each level is compared with: the "next" finer level, a "fixed" one, or the "exact" solution.
    """

    cells: list[LadderRecord]
    horizon: float
    paths: int
    chunk: int
    tolerance: Tolerance | None
    metrics: list[str]
    moments: list[float]
    observables: list[str]
    times: tuple[float, ...] = ()
    reference: str

    @cached_property
    def shape(self) -> Shape:
        return Shape(len(self.cells[0].steps), tuple(self.moments), len(self.observables), len(self.times))

    @property
    def aim(self) -> str:
        return f"of {self.paths} paths"

    @property
    def chunks(self) -> int:
        """The number of chunks that a ladder's paths make. The last may be short."""
        return -(-self.paths // self.chunk)

    @cached_property
    def _companions(self) -> dict[str, CompanionRecord]:
        """The companions of all the ladders, by identity."""
        ladders = (ladder for cell in self.cells for ladder in cell.chain)
        return {companion.identity: companion for ladder in ladders for companion in ladder.companions}

    def jobs_of(self, cell: LadderRecord) -> list[str]:
        return [*super().jobs_of(cell), *(one.identity for ladder in cell.chain for one in ladder.companions)]

    def shape_of(self, identity: str) -> Shape:
        if (companion := self._companions.get(identity)) is None:
            return self.shape
        observables = len(self.moments) if isinstance(companion, LimitEquationRecord) else 0
        return shared_shape(len(companion.steps), tuple(self.moments), observables)

    def span(self, identity: str, chunk: int) -> range:
        if companion := self._companions.get(identity):
            return range(chunk * companion.chunk, (chunk + 1) * companion.chunk)
        return range(chunk * self.chunk, min(self.paths, (chunk + 1) * self.chunk))

    def groups(self, identity: str) -> dict[str, range]:
        """Name a job's groups in the store by the size of their chunks, and give the chunks that each may hold.

        A short last chunk thus has a group of its own, so that it and the full chunk never replace each other.
        """
        if companion := self._companions.get(identity):
            return {f"{identity}-{companion.chunk}": range(companion.chunks_beside(self.paths))}
        full, rest = divmod(self.paths, self.chunk)
        chunks_by_size = {self.chunk: range(full), rest: range(full, self.chunks)}
        return {f"{identity}-{size}": chunks for size, chunks in chunks_by_size.items() if chunks}

    def scale(self, ladder: LadderRecord) -> Scale:
        """Give the part of a ladder's record that a fit may read, which leaves out all theory of the scheme."""
        return Scale(
            steps=ladder.steps,
            rises=ladder.rises,
            index=ladder.index_of_orders,
            reference=self.reference,
            reference_step=ladder.reference_step,
            own_reference=ladder.own_reference,
            has_power_law=ladder.has_power_law,
            local_index=ladder.local_index,
            tail_index=ladder.tail_index or np.inf,
            logarithm=ladder.logarithm,
            jumps=ladder.jumps,
            timed=ladder.timed,
            operational=ladder.sampler == Operational.name,
        )

    def window_scale(self, ladder: LadderRecord, windows: WindowsRecord) -> Scale:
        """Give what a fit may read of a ladder's windows. Their reference is always the next level."""
        return replace(
            self.scale(ladder),
            steps=windows.steps,
            rises=windows.rises,
            reference="next",
            reference_step=None,
            share=windows.share,
            is_at_a_surface=windows.is_at_a_surface,
        )

    def rates(self, ladder: LadderRecord, metric: str, moment: float) -> list[float | None]:
        """Give the rates that theory expects of the scheme and of its reference. Either is None if it is not known."""
        column = self.moments.index(moment)
        if metric not in self.metrics:  # A weak order is held against `terminal`, whether the sweep shows that or not.
            return [rates[column] for rates in ladder.terminal_rates] or [None, None]
        return [rates[self.metrics.index(metric)][column] for rates in (ladder.scheme_rates, ladder.reference_rates)]

    def expected_rate(self, ladder: LadderRecord, metric: str, moment: float) -> float:
        """Give the rate that theory expects the measured errors to show, or NaN if it is not known.

        A reference that is only one level finer is no more accurate than the scheme, so the lower of their rates shows.
        """
        rates = np.array(self.rates(ladder, metric, moment), dtype=float)
        return float(rates.min() if self.reference == "next" else rates[0])
