"""Choose the step of sample paths, from the judge's trials and from the output times."""

import math
from contextlib import suppress
from itertools import takewhile

import numpy as np

from .. import _limits
from .._clocks.sampler import Clock
from .._errors import StepTooFine
from .._planning.expansion import Point
from .._planning.judge import Judge, StepError
from .._planning.request import PathRequest
from .._planning.times import common_grid, largest_shift, spans
from .._planning.trial import RESOLVED, Trial

AIM, MATERIAL = StepError(0.02, 0.005), StepError(0.1, 0.03)
AIMED_SHIFT, MATERIAL_SHIFT = 0.005, 0.05  # of E at an output time, or of an increment, for the times' rounding
_MOST_EVENTS = 1e6  # in a path whose step is chosen here
_DEFAULT_GRID = 2**10  # has the default output times


class Pilot:
    def __init__(self, request: PathRequest) -> None:
        self.request = request
        point = Point(request.model, request.scheme, {}, request.clock)
        self._judge = Judge(
            point, request.observables, request.horizon, request.times, is_thorough=True, may_split=request.may_split
        )
        listed = request.times.tolist() if isinstance(request.arguments.get("times"), list) else []
        constants = request.model.constants | {"alpha": request.clock.alpha}
        self._spans = spans(request.observables, constants, listed, request.horizon)

    def shift(self, cells: int) -> float:
        """The share by which E or an increment is off at worst, since times and lags lie between grid points."""
        request, clock = self.request, self.request.clock
        gaps = np.diff(times := np.union1d(0, request.times))
        if not clock.sampler.operational:
            shifts = largest_shift(times[:2], request.horizon, cells), largest_shift(times, request.horizon, cells)
            # An increment's size goes with the square root of its gap.
            measured = (largest_shift(np.array([span]), request.horizon, cells) for span in self._spans)
            return max(clock.index * shifts[0], shifts[1] / 2 if len(gaps) > 1 else 0, *measured)
        # E is rounded down to the step, which no default times could be far enough apart to escape.
        counted = [*self._spans, *(gaps if isinstance(request.arguments.get("times"), list) else ())]
        return self._judge.rise(cells) / 2 / clock.typical_rise(min(counted)) if counted else 0.0

    def _is_long_for_a_lag(self, cells: int) -> bool:
        return self.request.model.steps_over_a_lag(self.request.clock, self.request.ladder(cells // 16 or 1))

    def _clock_on(self, cells: int) -> Clock:
        return self.request.clock.on(self.request.ladder(cells).of_the_clock)

    def _is_affordable(self, cells: int) -> bool:
        """A lattice has more events in the call than in a trial."""
        return max(self._judge.events(cells), self._clock_on(cells).events) <= _MOST_EVENTS

    def _can_go_on(self, cells: int) -> bool:
        return 2 * cells <= 2**_limits.FINEST_LEVEL and self._is_affordable(self._judge.next(cells, 2))

    def _within_limits(self, cells: int) -> int:
        """Coarsen the grid until a path on it is within the limits. The memory of `past` can run out first."""
        while cells > 1:
            with suppress(StepTooFine):
                self.request.job(cells)
                break
            cells //= 2
        return cells

    def _with_rounding_of_E(self, found: StepError, cells: int) -> StepError:
        """A lattice leaves out half its spacing on average, and so the noise over that. No trial sees it."""
        request, clock = self.request, self.request.clock
        lost = (self._clock_on(cells).delta or 0.0) / 2 / clock.unbroken_rise(request.horizon)
        has_noise = request.model.noise(clock, request.horizon) != "none"
        return StepError(max(found.error, math.sqrt(2 / math.pi * lost) if has_noise else lost), found.bias + lost)

    def error_at(self, cells: int) -> StepError:
        return self._with_rounding_of_E(self._judge.error_at(cells, MATERIAL, _MOST_EVENTS), cells)

    def _for_the_equation(self) -> tuple[int, StepError, Trial | None]:
        """From the last trial, the rest of the way goes by the order between the last two."""
        judge, grids = self._judge, list(self._judge.grids(_MOST_EVENTS))
        grids[2:] = takewhile(self._is_affordable, grids[2:])
        trusted, before, _ = judge.climb(grids, lambda trial: StepError(trial.error, trial.bias).over(AIM))
        if trusted is None or before is None:
            return grids[-1], judge.error_at(grids[-1], MATERIAL, _MOST_EVENTS), before
        cells, order = trusted.cells, 0.5
        if before.error < RESOLVED and trusted.error > 0:
            order = float(np.clip(math.log(before.error / trusted.error + 1e-9, before.rise / trusted.rise), 0.5, 1))
            cells = judge.next(before.cells, 1.4) if before.cells > grids[0] else cells

        def error(cells: int) -> StepError:
            if cells >= trusted.cells:
                return judge.extrapolated(trusted, cells, order)
            # Between two trials the worse one counts, since the other may have met an edge by luck.
            return StepError(*np.max([judge.extrapolated(one, cells, 1) for one in (before, trusted)], axis=0).tolist())

        while error(cells).over(AIM) > 1 and self._can_go_on(cells):
            cells = judge.next(cells, 1.4)
        return cells, error(cells), trusted

    def choose(self) -> tuple[int, StepError]:
        """The number of cells that meets the aim, or the most that are allowed, and its error."""
        request, (needed, found, trial) = self.request, self._for_the_equation()
        is_physical = not request.clock.sampler.operational
        cells = max(needed, _DEFAULT_GRID) if is_physical else needed
        while self._is_long_for_a_lag(cells) and self._can_go_on(cells):
            cells *= 2
        wanted = np.append(request.times, self._spans)
        common = common_grid(wanted, request.horizon, _limits.TASKS) if is_physical else None
        while self.shift(cells) > AIMED_SHIFT and self._can_go_on(cells):
            # A grid that has all the times is exact, and often far cheaper than one that comes near enough.
            cells = common * -(-cells // common) if common and common <= 2 * cells else 2 * cells
        cells = self._within_limits(cells)
        ratio = self._judge.rise(cells) / self._judge.rise(needed) if found.error < RESOLVED else 1
        error = max(found.error * ratio**0.5, trial.lost_on(self._judge.rise(cells)) if trial else 0)
        return cells, self._with_rounding_of_E(StepError(error, found.bias * ratio), cells)
