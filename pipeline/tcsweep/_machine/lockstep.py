"""Run paths that all take the same number of steps, on scrambled Sobol points and a Brownian bridge."""

import math
import time
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from .course import Course
from .driver import Integers, enter
from .generator import Seed
from .march import Points, Route, march
from .sobol import Net
from .stage import LANES
from .tables import Array
from .workspace import Workspace, integers


class Bridge(NamedTuple):
    """A Brownian bridge, as plane rotations that turn independent normals into a path's standardised increments.

    Each increment has a place in an array. Place 0 starts as the increment over the whole path. A rotation takes the
    increment over a span, which is at the span's first place, and a fresh normal at the place where the span is split.
    It leaves there the increments over the two parts.

    Attributes:
        order: The places in the order in which their normals are first used, so those of the broad moves come first.
        turns: The two places of each rotation.
        angles: The cosine and the sine of each rotation.
    """

    order: Integers
    turns: Integers
    angles: Array


@lru_cache(maxsize=64)
def bridge(pieces: tuple[int, ...], shares: tuple[float, ...], pivot: int = 0) -> Bridge:
    """Make the bridge for stretches that have these shares of the path, and these numbers of equal increments.

    The path is split between its stretches first, and then within each. Rotated normals are independent normals, so
    the law is exact even if the shares are only typical. With a `pivot`, the first normal gives the increment over
    so many stretches, and the second that over the rest.
    """
    ends = [0, *accumulate(pieces)]
    lengths = (share / count for share, count in zip(shares, pieces, strict=True) for _ in range(count))
    times = [0, *accumulate(lengths)]
    between, within = list[tuple[float, ...]](), list[tuple[float, ...]]()
    spans = [(0, ends[-1], ends[1:-1])]  # Each has its first place, its end, and the stretches' ends within it.
    if pivot:
        between.append((0, ends[pivot], 1.0, 0.0))
        spans = [(0, ends[pivot], ends[1:pivot]), (ends[pivot], ends[-1], ends[pivot + 1 : -1])]
    for low, high, inner in spans:  # The list grows as it is read, so the spans are split breadth first.
        if high - low > 1:
            half = len(inner) // 2
            middle = inner[half] if inner else (low + high) // 2
            share = (times[middle] - times[low]) / (times[high] - times[low])
            (between if inner else within).append((low, middle, math.sqrt(share), math.sqrt(1 - share)))
            spans += [(low, middle, inner[:half]), (middle, high, inner[half + 1 :])]
    turns, angles = np.hsplit(np.reshape(between + within, (-1, 4)), 2)
    return Bridge(integers([0, *turns[:, 1]]), integers(turns), angles)


class Lockstep(Workspace):
    """A `Course`, compiled and ready to run. `table` gives the table that a stage looks up by name.

    Attributes:
        dimensions: The dimension of the Sobol points that drives each of the bridges' normals, noise by noise. The
            first dimensions are the best distributed, so the noises take turns in them for their broadest moves.
    """

    def __init__(self, course: Course, table: Callable[[str], Array]) -> None:
        """Compile the course's parts, and turn its names of rows into the slots of a `Route`."""
        order, turns, angles = bridge(course.pieces, course.shares, course.pivot)
        noises = np.arange(len(course.bridged))
        self.dimensions = tuple((np.argsort(order) * len(noises) + noises[:, None]).ravel().tolist())
        lengths = dict.fromkeys(("word", "normal"), len(self.dimensions))
        lengths |= dict.fromkeys(("length", "end"), len(course.steps))
        written_by_the_loop = dict.fromkeys(["word", *course.bridged, *(name for name, _, _ in course.halved)], 0.0)
        spare = [name for part in course.parts for name in part.rows_written]
        super().__init__(course.parts, table, {**written_by_the_loop, **course.fixed}, spare, course.block, lengths)

        slot_of = self._rows
        normals = slot_of["normal"] + len(order) * noises
        fills = [(first, slot_of[name]) for first, name in zip(normals, course.bridged, strict=True)]
        sums = [(slot_of[to] + i, slot_of[of] + 2 * i) for to, of, count in course.halved for i in range(count)]
        self._row_counts = [count for _, count in (*course.once, *course.drawing, *course.stepping)]
        self._route = Route(
            first_drawing=len(course.once),
            first_stepping=len(course.once) + len(course.drawing),
            word_slot=slot_of["word"],
            turns=(turns + normals[:, None, None]).reshape(-1, 2),
            angles=np.ascontiguousarray(np.tile(angles, (len(noises), 1))),
            blocks=integers(course.steps) // course.block,
            rows=course.block,
            length_slot=slot_of["length"],
            span_slot=self._slots[course.span],
            fills=integers(fills).reshape(-1, 2),
            shift=course.shift,
            sums=integers(sums).reshape(-1, 2),
        )

    def run(
        self, seed: Seed, net: Net, points: range, starts: Mapping[str, float | Array], record: Sequence[str]
    ) -> tuple[Array, float]:
        """Run a path in each lane for each of these points of the net.

        `starts` sets states and constants, as "scope.name", and may have a value for each path. `record` names the
        values to keep at the end of each stretch, which are states or the row "end".

        Returns:
            Those values by name, stretch and path, and the seconds of processor time that the loop took.
        """
        work, paths = self._workspace(), LANES * len(points)
        addresses, _held = self._bound(work)
        calls = np.column_stack([addresses, self._row_counts])
        first = self._starts(seed, starts, LANES * points.start, paths)
        batch = Points(
            words=net.point(points.start).ravel(),
            directions=net.directions.reshape(len(net.directions), net.shift.size),
            recorded=integers([(self._slots[name], 0) if self.has(name) else (self._rows[name], 1) for name in record]),
            records=np.empty((len(record), len(self._route.blocks), paths)),
        )
        began = time.thread_time()
        enter(march, work, work.view(np.uint64), calls, first, self._route, batch)
        return batch.records, time.thread_time() - began
