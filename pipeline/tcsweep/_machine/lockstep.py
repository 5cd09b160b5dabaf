"""Run paths that all take the same number of steps, on scrambled Sobol points and a Brownian bridge."""

import math
import time
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from itertools import accumulate

import numpy as np

from .course import Course
from .driver import Array, Integers, enter
from .generator import Seed
from .march import Points, Route, march
from .sobol import Net
from .stage import LANES
from .workspace import Workspace, by_path, integers


@lru_cache(maxsize=64)
def bridge(pieces: tuple[int, ...], shares: tuple[float, ...]) -> tuple[Integers, Integers, Array]:
    """Rotations that turn independent normals into the standardised increments of a path, the broad moves first.

    Each stretch has a share of the path, in so many equal pieces. Gives the order in which the increments' places are
    first used, and the pairs of places with the cosine and the sine for each. Rotated normals are independent normals,
    so shares that are only typical leave the law exact.
    """
    ends = [0, *accumulate(pieces)]
    lengths = [0, *accumulate(share / count for share, count in zip(shares, pieces, strict=True) for _ in range(count))]
    spans, turns = [(0, ends[-1], ends[1:-1])], list[tuple[float, ...]]()
    for low, high, inner in spans:  # which grows: between the stretches first, and then within each
        if high - low > 1:
            half = len(inner) // 2
            middle = inner[half] if inner else (low + high) // 2
            share = (lengths[middle] - lengths[low]) / (lengths[high] - lengths[low])
            turns.append((not inner, len(turns), low, middle, math.sqrt(share), math.sqrt(1 - share)))
            spans += [(low, middle, inner[:half]), (middle, high, inner[half + 1 :])]
    table = np.array(sorted(turns)).reshape(-1, 6)
    return integers([0, *table[:, 3]]), table[:, 2:4].astype(np.int64), table[:, 4:]


class Lockstep(Workspace):
    def __init__(self, course: Course, table: Callable[[str], Array]) -> None:
        phases = course.once, course.drawing, course.stepping
        parts, rows = zip(*(pair for phase in phases for pair in phase), strict=True)
        order, turns, angles = bridge(course.pieces, course.shares)
        noises, stretches = np.arange(len(course.bridged)), len(course.steps)
        # Of the net, for each word.
        self.dimensions = tuple((np.argsort(order) * len(noises) + noises[:, None]).ravel().tolist())
        lengths = dict.fromkeys(("word", "normal"), len(self.dimensions)) | dict.fromkeys(("length", "end"), stretches)
        given = dict.fromkeys(["word", *course.bridged, *(name for name, _, _ in course.halved)], 0.0)
        spare = [part.rows.get(name, name) for part in parts for name in part.stage.writes("row")]
        super().__init__(parts, table, given | dict(course.fixed), spare, course.block, lengths)
        normals, at = self._rows["normal"] + len(order) * noises, self._rows
        self._counts = rows
        self._route = Route(
            calls=integers([]),
            phases=np.cumsum([len(phase) for phase in phases[:2]]),
            state_slots=self._state_slots,
            initial=self._initial,
            word_slots=self._word_slots,
            net_slot=at["word"],
            turns=(turns + normals[:, None, None]).reshape(-1, 2),
            angles=np.ascontiguousarray(np.tile(angles, (len(noises), 1))),
            blocks=integers(course.steps) // course.block,
            rows=course.block,
            stretch_slots=integers([at["length"], self._slots[course.span]]),
            fills=integers([*zip(normals, map(at.get, course.bridged), strict=True)]).reshape(-1, 2),
            shift=course.shift,
            sums=integers([(at[a] + i, at[b] + 2 * i) for a, b, n in course.halved for i in range(n)]).reshape(-1, 2),
            recorded=integers([]),
        )

    def run(
        self,
        seed: Seed,
        net: Net,
        points: range,
        starts: Mapping[str, float | Array],
        record: Sequence[str],
    ) -> tuple[Array, float]:
        """What is in `record` by name, stretch and path, and the seconds. A name is a state, or the row `end`."""
        work, paths = self._workspace(), LANES * len(points)
        calls, _held = self._bound(work)
        recorded = integers([(self._slots[name], 0) if self.has(name) else (self._rows[name], 1) for name in record])
        route = self._route._replace(calls=np.column_stack([calls, self._counts]), recorded=recorded)
        batch = Points(
            first=points.start,
            words=net.point(points.start).ravel(),
            directions=net.directions.reshape(len(net.directions), net.shift.size),
            keys=self._keys(seed),
            own_slots=integers([self._slots[name] for name in starts]),
            own=by_path(starts.values(), paths),
            records=np.empty((len(record), len(route.blocks), paths)),
        )
        began = time.thread_time()
        enter(march, work, work.view(np.uint64), route, batch)
        return batch.records, time.thread_time() - began
