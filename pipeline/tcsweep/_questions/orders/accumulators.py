"""The accumulators of a sweep of orders, which add up each job's chunks for as long as the tolerance asks for more.

Chunks arrive in any order, but are added in the order of their numbers, and the tolerance is applied after each. So the
result does not depend on timing. `Accumulator` and `Controller` in ../question.py describe the members that a run uses.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from ..._kernel.job import SUP_MEAN
from ..._machine.tables import Array
from ..._statistics.evidence import LARGEST_GROWTH
from ..question import State, Stored, final_chunks, include_stored
from .constant import Constant, error_constant
from .layout import CompanionRecord, LadderRecord, Layout
from .objections import objection
from .strong import StrongError
from .sums import Sums
from .tails import Scatter
from .tolerance import StoppingDecision, apply_tolerance


class _Accumulator:
    """The sums of one job's chunks 0, 1, 2, ...

    Attributes:
        identity: That of the job.
        sums: The sums of the chunks that have been added.
        scatter: How much those chunks disagree about the variances. It is kept only if there are observables.
        added: The number of those chunks.
    """

    def __init__(self, layout: Layout, identity: str) -> None:
        self._layout, self._shape, self.identity = layout, layout.shape_of(identity), identity
        self.sums, self.scatter, self.added = Sums(self._shape), Scatter(), 0
        self._waiting: dict[int, Array] = {}  # These chunks have arrived, but have not been added.

    def include(self, row: Array) -> None:
        chunk = Sums(self._shape, row)
        self.sums.add(chunk)
        if self._shape.observables:
            self.scatter.add(chunk)
        self.added += 1


class CompanionAccumulator(_Accumulator):
    """The accumulator of one ladder's windows, or of its limit equation.

    It keeps pace with the ladder's paths, so a tolerance always sees the same windows beside the same paths.
    """

    def __init__(self, layout: Layout, record: CompanionRecord, ladder: LadderAccumulator) -> None:
        super().__init__(layout, record.identity)
        self.record, self._ladder = record, ladder

    @property
    def controller(self) -> LadderAccumulator:
        return self._ladder.controller

    @property
    def chain(self) -> list[LadderAccumulator | CompanionAccumulator]:
        return [*(accumulator for accumulator in self._ladder.chain if accumulator is not self), self]

    def _beside(self, chunks: int) -> int:
        """Give the number of its chunks that go with so many of the ladder's chunks."""
        paths = min(chunks * self._layout.chunk, self._layout.paths)
        return self.record.chunks_beside(paths) if chunks else 0

    @property
    def due(self) -> bool:
        return self.added < self._beside(self._ladder.certain)

    @property
    def is_spent(self) -> bool:
        return not self.due and not self._ladder.due

    @property
    def wanted(self) -> int:
        return self._beside(self._ladder.wanted)

    @property
    def expected(self) -> int:
        return self._beside(self._ladder.expected)

    @property
    def expected_paths(self) -> int:
        return self._ladder.expected_paths

    def offer(self, chunk: int, row: Array) -> None:
        self._waiting[chunk] = row
        self._ladder.advance()

    def catch_up(self) -> bool:
        """Add the waiting chunks that are due, and tell whether that has caught up with the ladder."""
        while self.added in self._waiting and self.due:
            self.include(self._waiting.pop(self.added))
        return not self.due


class LadderAccumulator(_Accumulator):
    """The accumulator of one ladder. A cell's first ladder is also the controller of all that cell's accumulators.

    Attributes:
        record: The ladder's description.
        windows, limit_equation: The accumulators of those companions, if it has them.
        deeper: The accumulator of the next finer ladder, if an order_tolerance may call for one.
    """

    def __init__(self, layout: Layout, record: LadderRecord, shallower: LadderAccumulator | None = None) -> None:
        super().__init__(layout, record.identity)
        self.record, self._shallower, self._decision = record, shallower, StoppingDecision()
        self.windows, self.limit_equation = (
            CompanionAccumulator(layout, companion, self) if companion else None
            for companion in (record.windows, record.limit_equation)
        )
        self.deeper = LadderAccumulator(layout, record.deeper, self) if record.deeper else None
        self._is_undecided = False  # It was read from a store in which its tolerance had not yet stopped it.

    @property
    def controller(self) -> LadderAccumulator:
        return self._shallower.controller if self._shallower else self

    @property
    def _ladders(self) -> list[LadderAccumulator]:
        """This accumulator, and those of the deeper ladders."""
        return [self, *(self.deeper._ladders if self.deeper else ())]

    def state(self) -> State | None:
        """Give each ladder's latest decision, or None if there is no tolerance and so nothing to decide."""
        if self._layout.tolerance is None:
            return None
        decisions = [list(map(float, ladder._decision)) for ladder in self._ladders]
        return final_chunks(self.chain, self.complete) | {"verdicts": decisions}

    def restore(self, state: State | None, stored: Stored) -> None:
        is_finished = include_stored(self.chain, state, stored)
        for i, ladder in enumerate(self._ladders):
            ladder._is_undecided = self._layout.tolerance is not None and not is_finished
            if state:
                shortfall, *flags = state["verdicts"][i]
                ladder._decision = StoppingDecision(shortfall, *map(bool, flags))

    @property
    def chain(self) -> list[LadderAccumulator | CompanionAccumulator]:
        companions = filter(None, [self.windows, self.limit_equation])
        return [*companions, self, *(self.deeper.chain if self.deeper else ())]

    @property
    def _is_reached(self) -> bool:
        """Whether every shallower ladder has been found too coarse."""
        return self._shallower is None or (self._shallower._decision.deeper and self._shallower._is_reached)

    @property
    def due(self) -> bool:
        return self._is_reached and not self._decision.stop and self.added < self._layout.chunks

    @property
    def is_spent(self) -> bool:
        return not self.due

    @property
    def complete(self) -> bool:
        """Whether this ladder, the deeper ones and their companions have all the chunks that they will get."""
        return not self._is_undecided and not any(accumulator.due for accumulator in self.chain)

    @property
    def capped(self) -> bool:
        """Whether the ladder has ended without meeting its tolerance."""
        return self._layout.tolerance is not None and self.complete and not self._decision.met

    @property
    def latest(self) -> LadderAccumulator:
        """The accumulator of the deepest ladder that has any paths, or else this one. The dataset shows that ladder."""
        deeper = self.deeper.latest if self.deeper else None
        return deeper if deeper and deeper.sums.paths else self

    @property
    def certain(self) -> int:
        """The number of chunks that the ladder will have, whatever they show."""
        return self._layout.chunks if self._layout.tolerance is None else self.added + self.due

    @property
    def expected(self) -> int:
        guess = self.added * self._decision.shortfall if self.due else 0
        return int(min(self._layout.chunks, max(self.certain, guess)))

    @property
    def expected_paths(self) -> int:
        latest = self.latest
        return max(latest.sums.paths, min(self._layout.paths, latest.expected * self._layout.chunk))

    @property
    def wanted(self) -> int:
        """The number of chunks that are worth having now. It steers the work, but never the result."""
        return min(self.expected, max(self.certain, LARGEST_GROWTH * self.added))

    def error(self, metric: str, moment: float) -> StrongError:
        """Give a strong error so far, with the other curves that its order rests on, and any objection to it."""
        layout, local = self._layout, None
        if self.windows and self.record.windows:
            scale = layout.window_scale(self.record, self.record.windows)
            local = StrongError.of(self.windows.sums, scale, "terminal" if metric == SUP_MEAN else metric, moment)
        on_the_ladder = partial(StrongError.of, self.sums, layout.scale(self.record), moment=moment)
        smaller = on_the_ladder("sup-grid") if metric == "sup-step" else None
        error = replace(on_the_ladder(metric), local=local, smaller=smaller)
        reason = objection(layout, self.record, self.sums, error)
        return replace(error, objection=reason) if reason else error

    def constant(self, moment: float) -> Constant:
        """Give the error constant so far."""
        sums = self.limit_equation.sums if self.limit_equation else None
        return error_constant(self._layout, self.record, sums, moment)

    def offer(self, chunk: int, row: Array) -> None:
        self._waiting[chunk] = row
        self.advance()

    def advance(self) -> None:
        """Add the waiting chunks that are due, and apply the tolerance after each. Then do so on any deeper ladder."""
        tolerance = self._layout.tolerance
        # An order rests on the windows too, so those that go with a chunk must be added before it is.
        needs_windows = tolerance is not None and tolerance.of == "order"
        while True:
            has_windows = self.windows is None or self.windows.catch_up()
            has_next_chunk = self.due and self.added in self._waiting
            if not has_next_chunk or (needs_windows and not has_windows):
                break
            self.include(self._waiting.pop(self.added))
            if tolerance:
                is_at_the_cap = self.added == self._layout.chunks
                with np.errstate(all="ignore"):
                    error = self.error(tolerance.metric, tolerance.moment)
                    self._decision = apply_tolerance(tolerance, error, bool(self.deeper), is_at_the_cap)
        if self.limit_equation:
            self.limit_equation.catch_up()
        if self.deeper and self._decision.deeper:
            self.deeper.advance()


def new_accumulators(layout: Layout) -> dict[str, LadderAccumulator | CompanionAccumulator]:
    """Make an accumulator for each job, by its identity. Cells with the same identity share theirs."""
    distinct = {cell.identity: cell for cell in layout.cells}
    return {
        accumulator.identity: accumulator
        for cell in distinct.values()
        for accumulator in LadderAccumulator(layout, cell).chain
    }
