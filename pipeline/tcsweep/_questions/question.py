"""How a kind of question is declared. The run, the store and the commands know no more of it than this."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import xarray as xr

from .._input.spec import SweepTable
from .._kernel.job import Job
from .._machine.tables import Array
from .._planning.expansion import Plan
from .._statistics.layout import BaseLayout
from .chunk import SumPaths, SumTogether

Stored = Callable[[str], Iterable[tuple[int, Array]]]  # from a job's identity to the numbers and rows of its chunks
Calibration = dict[str, Any]  # what a cell's pilot paths have shown, as plain data
OBSTACLES = "obstacles"  # the key under which a calibration may list the errors that kept it from being complete
State = dict[str, Any]  # what a controller has decided, as plain data


class PilotTask(NamedTuple):
    """Some pilot work for one cell. It draws from the same quantile tables as `job`, which is one of that cell's."""

    function: Callable[[], Any]
    job: Job


class Calibrator(Protocol):
    """Runs the pilot work of a sweep's cells, on the workers where it can, and remembers what that has found."""

    def compute(self, tasks: Mapping[str, PilotTask]) -> dict[str, Any]:
        """Run the tasks, and give their results under the same keys. Nothing is remembered."""

    def calibrations(self, tasks: Mapping[str, PilotTask]) -> dict[str, Calibration]:
        """Give each task's result, in their order. A task is run only if nothing is remembered under its key."""

    def recall(self, key: str) -> Calibration | None: ...

    def remember(self, key: str, calibration: Calibration) -> None: ...


class Controller(Protocol):
    """The stopping rule of some accumulators, such as those of one cell's levels.

    A run applies the rule, and stores the state that this leads to. A reader restores that state, so a later change to
    the rule cannot change what a store shows. A controller has the identity of its first job.
    """

    @property
    def identity(self) -> str: ...

    def state(self) -> State | None:
        """Give what it has decided so far, with at least the key of `final_chunks`, or None if it decides nothing."""

    def restore(self, state: State | None, stored: Stored) -> None:
        """Take in a stored state, if there is one, and the stored chunks, without applying the rule."""


class Accumulator(Protocol):
    """An accumulator: it adds up one job's chunks in their order, and says how many more it wants.

    Attributes:
        identity: That of its job.
        controller: The stopping rule that decides for it.
        chain: Itself, and the accumulators that its chunks can make due.
        sums: The sums so far. They have a `total("cpu_seconds")`.
        added: The number of chunks in the sums.
        due: Whether it needs more chunks, as things stand.
        is_spent: Whether it will never ask for more.
        wanted: The number of chunks, from the first, that are worth having now.
        expected: The number of chunks that it will probably end with.
        expected_paths: The number of paths that its whole cell will probably end with.
    """

    @property
    def identity(self) -> str: ...
    @property
    def controller(self) -> Controller: ...
    @property
    def chain(self) -> Sequence[Accumulator]: ...
    @property
    def sums(self) -> Any: ...
    @property
    def added(self) -> int: ...
    @property
    def due(self) -> bool: ...
    @property
    def is_spent(self) -> bool: ...
    @property
    def wanted(self) -> int: ...
    @property
    def expected(self) -> int: ...
    @property
    def expected_paths(self) -> int: ...
    def offer(self, chunk: int, row: Array) -> None:
        """Hand over a chunk. The stopping rule decides whether and when to add it."""


class ChunkSums(Protocol):
    """The sums of one job's chunks, as a controller holds them."""

    @property
    def identity(self) -> str: ...
    @property
    def added(self) -> int: ...
    def include(self, row: Array) -> None:
        """Add a chunk, whatever the stopping rule would say."""


def controllers(accumulators: Mapping[str, Accumulator]) -> dict[str, Controller]:
    return {accumulator.controller.identity: accumulator.controller for accumulator in accumulators.values()}


def final_chunks(accumulators: Sequence[ChunkSums], is_finished: bool) -> State:
    """Give the part of a controller's state that says which chunks its result rests on, once it has a result."""
    return {"final_chunks": [accumulator.added for accumulator in accumulators] if is_finished else None}


def include_stored(accumulators: Sequence[ChunkSums], state: State | None, stored: Stored) -> bool:
    """Give a finished controller's accumulators the chunks that it ended with, and any other's all that are stored.

    Returns:
        Whether the controller had finished, and none of its chunks has been lost since.
    """
    final = state["final_chunks"] if state else None
    for i, accumulator in enumerate(accumulators):
        for chunk, row in stored(accumulator.identity):
            if final is None or chunk < final[i]:
                accumulator.include(row)
    return bool(final == [accumulator.added for accumulator in accumulators])


def offer_stored(accumulators: Mapping[str, Accumulator], stored: Stored) -> dict[str, set[int]]:
    """Apply the stopping rules to the stored chunks, as if those had just been computed. Returns their numbers."""
    found: dict[str, set[int]] = {identity: set() for identity in accumulators}
    for identity, accumulator in accumulators.items():
        for chunk, row in stored(identity):
            accumulator.offer(chunk, row)
            found[identity].add(chunk)
    return found


@dataclass(frozen=True)
class Question:
    """A kind of question that a sweep can ask: orders, values or densities.

    Attributes:
        name: Its name, which is also that of its part of `_present`.
        key: The key of a sweep that asks it, or None for the question that is asked by default.
        plan: Checks a sweep and lays it out. The folder is where plug-in files are looked for.
        calibrate: Runs the pilot work, and gives the plan to run.
        layout: The class of its layouts.
        sum_paths: Computes one chunk's row of sums, on a worker.
        accumulators: Makes an accumulator for each job of a layout, by identity.
        reduce: Makes the dataset from a layout and its accumulators.
        variables: All the variables that its datasets may have.
        dimensions: The dimensions of its datasets that are not reserved names.
        sum_together: Computes the rows of several jobs in one pass, if its jobs can share one.
    """

    name: str
    key: str | None
    plan: Callable[[SweepTable, Path], Plan]
    calibrate: Callable[[Plan, Calibrator], Plan]
    layout: type[BaseLayout]
    sum_paths: SumPaths
    accumulators: Callable[[Any], Mapping[str, Accumulator]]
    reduce: Callable[[Any, Any], xr.Dataset]
    variables: Collection[str]
    dimensions: Collection[str] = ()
    sum_together: SumTogether | None = None

    def restored(
        self, layout: BaseLayout, states: Mapping[str, State | None], stored: Stored
    ) -> Mapping[str, Accumulator]:
        """Give a stored sweep's accumulators as its run left them. They can be reduced, but not added to."""
        accumulators = self.accumulators(layout)
        for identity, controller in controllers(accumulators).items():
            controller.restore(states.get(identity), stored)
        return accumulators
