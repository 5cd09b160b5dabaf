"""The controller of an estimate: it looks at the levels so far, and asks for more chunks of them or for a finer one.

It goes in rounds. Each waits for all the chunks that the last asked for, and sees no others, so neither timing nor
what else is stored has a say. A round does this (`Search._decide`):

1. It makes sure that the finest three levels are sound, and chooses the window of levels to sum.
2. It makes the estimate, and gives up the outputs that no work would bring to their accuracy, each with a note.
3. If every other output is accurate and steady, the search is finished.
4. Otherwise it adds a level, lets off the outputs that would cost more than the cap, or adds paths.

An output that is *let off* asks for no more work, and keeps the wider interval that it ends with, if that is valid.

Seconds are those of the cost model and not of a clock, so a search decides alike on any machine. The one exception is a
machine so slow that it would overrun the cap; see `Search._cap`.
"""

from __future__ import annotations

from itertools import takewhile
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._analysis.cautions import MATERIAL_TRUNCATION
from ..._durations import duration
from ..._machine.tables import Array
from ..._statistics.evidence import CLEARLY, HALF_WIDTH, LARGEST_GROWTH
from ..question import State, Stored, final_chunks, include_stored
from . import notes
from .estimator import LOWEST_ORDER, SMALLEST, Estimator, Flags, Rules, SummedLevels
from .first_level import cheapest_first, may_blow_up, pays_to_start_finer, unsound
from .independent import INDEPENDENT
from .layout import SOUND_LEVELS, EstimateCell, EstimateLayout, Level
from .moments import FINE, Moments, RowShape
from .nets import NETS

# How the accuracy is shared out.
_BIAS_SHARE = 0.25  # A level is added while the bias is clearly over this. More would leave less for the noise.
_TO_COME_SHARE = 0.5  # Later passages, or the strata, may take this share of the accuracy, at four times the work.
_LEAST_BUDGET = 0.25  # Noise and bias keep this share whatever is left out, so that the paths asked for stay finite.
_LEAST_PROGRESS = 0.95  # A round aims at no more than this share of the present noise, so that it asks for something.
_FINEST_ACCURACY = 100 * SMALLEST  # Below this, deviations that matter would be put down to rounding.
_COUNTLESS = 1e18  # This stands for infinitely many paths. It is beyond any cap, and can still be rounded to chunks.

# When a standard error is trusted.
_FEWEST_EFFECTIVE_PATHS = 20  # With so many it is itself known to about 11%. More would cost paths on any skewed law.
# Hill's exponent must reach the first. Below the second, an output is given up once it has had its chance. The variance
# ends at 2, and the estimate is only good to about a fifth, so each keeps a margin from that.
_LIGHT_TAIL, _HOPELESS_TAIL = 2.5, 1.7
_TO_BLAME = 0.5  # The paths are doubled on each level that has this share of the worst one's unsteadiness.
# A variance seems to have paths to spare if the noise is so many times below the accuracy, which takes four times the
# paths. If it is still unsteady then, a lack of paths is not the cause.
_AMPLE = 2

# How much work is done before an output is given up. More would answer a few more problems, and delay every refusal.
_BRIEF_SECONDS = 3.0  # The sum has had this much, and the level in question `_PATHS_TO_GIVE_UP`;
_LEVEL_SECONDS = 10.0  # or else that level alone has had this much.
_LONG_SECONDS = 30.0  # A tail that is heavy but not hopeless gets this much in all.
_PATHS_TO_GIVE_UP = 2**17
_PATHS_TO_SHOW_A_TAIL = 2**11  # With fewer, a light tail can look heavy, so a note does not blame the tail.
# A finer level is tried in the hope that it is sound, if its first chunk costs this share of the cap.
_EXPLORING = 0.002
_EXPLORING_FOR_COST = _EXPLORING / 10  # One is less likely to bring a cost within the cap, so less is staked on that.
_MOMENT = 0.1  # A first chunk of so few seconds is tried whatever the cap.

# The real work stays within the product of these two, 1.5, times the cap. Paths come in doublings, so the last round
# may take the modelled work beyond the cap by the first. A machine may be slower than the model by the second.
_OVERSHOOT, _SLOWNESS = 1.2, 1.25
_TIMED_SECONDS = 1.0  # Less real work than this is mostly the chunks' overhead, and does not tell a machine's speed.


def _by_note(texts: np.ndarray) -> dict[str, list[int]]:
    """List the outputs that have each text."""
    found: dict[str, list[int]] = {}
    for output in np.flatnonzero(texts != "").tolist():
        found.setdefault(texts[output], []).append(output)
    return found


class LevelSums:
    """The sums of one level's chunks 0, 1, 2, ..., which may arrive in any order but are added in that one.

    Attributes:
        added: The number of chunks in `moments`.
        wanted: The number that the next round waits for.
        expected: The number that the search will probably end with.
        waiting: The rows of the chunks that have arrived and have not been added, by their numbers.
    """

    def __init__(self, level: Level, shape: RowShape) -> None:
        self.level, self.identity, self.moments = level, level.identity, Moments(shape)
        self.added = self.wanted = self.expected = 0
        self.waiting: dict[int, Array] = {}

    @property
    def due(self) -> bool:
        return self.added < self.wanted

    def include(self, row: Array) -> None:
        self.moments.add(Moments(self.moments.shape, row))
        self.added += 1

    def catch_up(self) -> None:
        """Add the waiting chunks that are next in order, as far as they are wanted."""
        while self.due and self.added in self.waiting:
            self.include(self.waiting.pop(self.added))


class _Findings(NamedTuple):
    """What one round sees. The arrays are by output, unless they are said to be by level too.

    Attributes:
        now: The estimate.
        accuracy: The half-width that is asked for, at the estimated value.
        hopeful: That half-width at the largest plausible value. Refusals go by this, so that noise refuses nothing.
        budget: What is left of `hopeful` for the noise and the bias, after what the estimate leaves out.
        is_unsteady: Whether the standard error rests on too few paths, or on too heavy a tail, to be trusted.
        may_blow_up: Whether such a tail may come from the scheme on the first level, and not from the equation.
        blind_levels: Whether a level has seen nothing of an output, and nothing bounds what it has missed.
    """

    now: Estimator
    accuracy: Array
    hopeful: Array
    budget: Array
    is_unsteady: Flags
    may_blow_up: Flags
    blind_levels: Flags

    @property
    def is_blind(self) -> Flags:
        return np.asarray(self.blind_levels.any(axis=0))


class _Forecast(NamedTuple):
    """The work that each output would take, from the start, to reach its accuracy.

    Attributes:
        paths, seconds: The totals over the levels of the sum.
        is_near_zero: Whether the accuracy is a share of a value that cannot yet be told from 0.
        is_too_dear: Whether that work is beyond a cap.
    """

    paths: Array
    seconds: Array
    is_near_zero: Flags
    is_too_dear: Flags


class Search:
    """The controller of one part of a cell. The parts have equal shares of the cell's caps.

    Cells that share their paths have one search, and pool their seconds.

    Attributes:
        cell: The part, as it was calibrated.
        levels: The sums of every level of its chain. Only those at the start are in use.
        estimator: The estimate of the last round, if there has been one.
        is_finished: Whether every output has its accuracy or has been given up.
    """

    def __init__(self, layout: EstimateLayout, cell: EstimateCell, parts: int) -> None:
        """Give up what the calibration has ruled out, and ask for a first chunk of each level that the cell needs."""
        self._layout, self.cell, times = layout, cell, layout.times_of(cell)
        self._max_seconds = cell.members * layout.max_seconds / parts
        self._max_paths = (layout.max_paths or np.inf) / parts
        shape = layout.shape_of(cell.identity)
        self.levels = [LevelSums(level, shape) for level in cell.chain]
        self.estimator: Estimator | None = None
        self.is_finished = False
        self._notes = np.full(shape.count, "", dtype=object)  # why each output has been given up, if it has
        self._shortfalls = self._notes.copy()  # why each output has been let off, if it has
        self._in_use, self._parts = 0, parts  # the number of levels, and that of the searches that share the cap
        self._lowest = cell.coarsest_level  # no sum may start before this level
        self._window = SummedLevels(self._lowest, 0, (cell.fewest_summed or cell.fewest_levels) - 1)

        is_after_start = np.tile(np.array(times) > 0, len(cell.indicators))
        self._is_random = is_after_start & cell.is_random & ~np.array(cell.certain or False)
        self._indicators, self._flat, without_variance = (
            np.repeat(by_observable or [False] * len(cell.indicators), len(times)) & self._is_random
            for by_observable in (cell.indicators, cell.flat, cell.without_variance)
        )
        self._give_up(without_variance, notes.NO_VARIANCE)
        if cell.first_seconds > self._max_seconds:
            self._notes[:] = notes.first_round_too_dear(cell.first_seconds, cell.thin_feature or cell.cause_of_cost)
            self.is_finished = True
        else:
            self._use_levels(cell.fewest_levels)

    # What a run, a store and the dataset ask of it

    @property
    def identity(self) -> str:
        return self.cell.identity

    @property
    def moments(self) -> list[Moments]:
        """The sums of the levels in use."""
        return [sums.moments for sums in self.levels[: self._in_use]]

    def advance(self) -> None:
        """Add the chunks that have arrived, and hold rounds until one has to wait for more or the search ends."""
        while not self.is_finished:
            in_use = self.levels[: self._in_use]
            for sums in in_use:
                sums.catch_up()
            if any(sums.due for sums in in_use):
                return
            with np.errstate(all="ignore"):
                self._decide()

    def state(self) -> State:
        """Give the chunks of the levels in use, the window of the last round, and the outputs that have notes."""
        return final_chunks(self.levels, self.is_finished) | {
            "expected_chunks": [int(sums.expected) for sums in self.levels[: self._in_use]],
            "window": list(self.estimator.window) if self.estimator else None,
            "given_up": _by_note(self._notes),
            "let_off": _by_note(self._shortfalls),
        }

    def restore(self, state: State | None, stored: Stored) -> None:
        """Take in a stored state and the stored chunks, without deciding anything.

        An unfinished search gives the estimate that its last window makes of all the stored chunks.
        """
        self.is_finished = include_stored(self.levels, state, stored)
        expected = state["expected_chunks"] if state else [1] * self._in_use
        self._in_use = max([len(expected), *(i + 1 for i, sums in enumerate(self.levels) if sums.added)])
        for i, sums in enumerate(self.levels):
            sums.wanted = sums.expected = max([sums.added, *expected[i : i + 1]])
        if state is None:
            return
        self._notes[:] = ""
        for note, outputs in state["given_up"].items():
            self._notes[outputs] = note
        for note, outputs in state.get("let_off", {}).items():
            self._shortfalls[outputs] = note
        with_paths = list(takewhile(lambda moments: moments.paths, self.moments))
        if state["window"] and (window := SummedLevels(*state["window"])).last < len(with_paths):
            with np.errstate(all="ignore"):
                self.estimator = Estimator(self.cell, with_paths, window, self._indicators, self._rules)

    @property
    def remarks(self) -> np.ndarray:
        """The reason why each output has no value, as the user is told it, or an empty text.

        If no level resolves the cell, what the levels seem to show is no reason for anything. So that replaces every
        note but those which hold on any grid.
        """
        cell, remarks = self.cell, self._notes
        if not cell.is_resolved and any(moments.paths for moments in self.moments):
            is_lost = (remarks == notes.LOST) & ~np.isfinite(self.moments[-1].fourths[FINE])
            holds = is_lost | np.isin(remarks, [notes.NO_ROOT, notes.TRUNCATED, notes.NO_VARIANCE])
            reason = notes.TOO_THIN.format(cell.thin_feature) if cell.thin_feature else notes.UNRESOLVED
            shares_levels = cell.thin_feature and len(self._layout.observables) > 1
            remarks = np.where(holds, remarks, reason + notes.ASK_APART if shares_levels else reason)
        return np.where(remarks == notes.LOST, notes.lost(cell.cause_of_loss, cell.has_passages), remarks)

    @property
    def shortfalls(self) -> np.ndarray:
        """The reason why each output that has a value has not reached its accuracy, or an empty text."""
        return np.where(self._is_live & self.is_finished, self._shortfalls, "")

    # What a density does otherwise

    @property
    def _rules(self) -> Rules:
        return NETS if self.cell.chain[0].is_net else INDEPENDENT

    def _accuracy(self, size: Array) -> Array:
        """Give the half-width that is asked of each output, if its value has this size."""
        return self._layout.target.of(size)

    def _blind_levels(self, now: Estimator) -> Flags:
        """Tell by level and output where all paths agree, although a rare one might differ by an unknown amount.

        Coarser levels are no guide to that. A known size, such as an indicator's, does bound what was missed. But that
        is no help if every path has given 0 and the accuracy is a share of the value.
        """
        cell = self.cell
        has_a_size = self._indicators | (
            np.add(cell.rare_sizes or 0.0, cell.neglected or 0.0) + (cell.to_come or 0.0) > 0
        )
        has_an_aim = now.varies.any(axis=0) | (now.value != 0) | (self._layout.target.absolute > 0)
        may_hide_an_event = self._is_random & (self._flat | (now.value == 0))
        return now.is_constant & may_hide_an_event & ~(has_a_size & has_an_aim)

    # Bookkeeping

    @property
    def _is_live(self) -> Flags:
        """Whether each output has not been given up."""
        return self._notes == ""

    def _give_up(self, outputs: Flags | bool, note: str) -> None:
        """Give up these outputs for this reason. One that was given up before keeps its first reason."""
        self._notes[outputs & self._is_live] = note

    def _let_off(self, outputs: Flags | int, note: str) -> None:
        self._shortfalls[outputs] = note

    def _use_levels(self, count: int) -> None:
        """Bring the first `count` levels into use, and ask for one chunk of each that is new."""
        for sums in self.levels[self._in_use : count]:
            sums.wanted = sums.expected = 1
        self._in_use = max(self._in_use, count)

    def _deepen(self) -> None:
        """Extend the sum by the next finer level."""
        self._window = self._window._replace(last=self._window.last + 1)
        self._use_levels(self._window.last + 1)

    def _can_explore(self, share: float) -> bool:
        """Tell whether there is a level beyond those in use, whose first chunk costs at most this share of the cap."""
        following = self.cell.chain[self._in_use : self._in_use + 1]
        return any(level.first_seconds <= max(share * self._max_seconds, _MOMENT) for level in following)

    @property
    def _summed(self) -> list[LevelSums]:
        return self.levels[self._window.first : self._window.last + 1]

    @property
    def _spent(self) -> float:
        """The seconds that all levels have taken, whether they are in the sum or not."""
        return sum(sums.moments.paths * sums.level.seconds for sums in self.levels)

    @property
    def _cap(self) -> float:
        """The cap in seconds of the cost model. It is lowered if the chunks have proved much slower than that model."""
        real = sum(moments.total("cpu_seconds") for moments in self.moments)
        return self._max_seconds * (min(1, _SLOWNESS * self._spent / real) if real > _TIMED_SECONDS else 1)

    @property
    def _advice(self) -> str:
        """What to do when the cap is too low. It names the thin feature that calls for fine levels, if one does."""
        return f"{notes.ADVICE}: {self.cell.thin_feature}" if self.cell.thin_feature else notes.ADVICE

    # A round

    def _decide(self) -> None:
        """Hold one round. It ends the search, asks for more chunks, or changes what the next round will see."""
        faults = unsound(self.moments, self._accuracy(abs(self.moments[-1].mean[FINE])))
        if not self._settle_faults(faults):
            self._use_levels(self._in_use + 1)
            return
        self._window = self._choose_window(faults)
        self.estimator = now = Estimator(self.cell, self.moments, self._window, self._indicators, self._rules)
        found = self._findings(now, faults)
        self._give_up_the_biased(found)
        self._give_up_the_hopeless(found)
        is_open = self._is_live & (found.is_unsteady | found.is_blind | ~(now.half_width <= found.accuracy))
        if (is_pursued := is_open & (self._shortfalls == "")).any():
            self._pursue(found, is_pursued)
        else:
            self._finish(found, is_open)

    def _finish(self, found: _Findings, is_short: Flags) -> None:
        """End the search. An output that is short of its accuracy is given up, unless its interval can be trusted.

        That is not so if a rare event sets its width, since the pilot knows only roughly how large such an event is.
        """
        now = found.now
        has_a_bound = np.isfinite(now.half_width) & (now.with_coarser.order >= LOWEST_ORDER)
        is_invalid = is_short & (found.is_unsteady | found.is_blind | now.rests_on_the_rare | ~has_a_bound)
        self._notes[is_invalid] = self._shortfalls[is_invalid]
        self._shortfalls[~is_short | is_invalid] = ""
        self.is_finished = True

    def _settle_faults(self, faults: Flags) -> bool:
        """Give up the outputs that are unsound on any of the finest three levels, unless a finer one is worth trying.

        Returns:
            False if a finer level is to be tried first.
        """
        finest = self.moments[-SOUND_LEVELS:]
        is_truncated = finest[-1].total("truncated") > MATERIAL_TRUNCATION * finest[-1].paths
        is_stuck = (faults[-SOUND_LEVELS:].any(axis=0) | is_truncated) & self._is_live
        # Sound levels are sure to come just beyond those that do not resolve the equation, or that only dwarf a
        # neighbour. There the next level may take the whole cap.
        follows_the_coarse = self.cell.coarsest_level >= max(1, self._in_use - 1 - SOUND_LEVELS)
        are_finite = np.isfinite([moments.fourths[FINE] for moments in finest]).all() and self.cell.is_resolved
        is_recovering = are_finite and not (faults[-1].any() or is_truncated)
        if is_stuck.any() and self._can_explore(1 if follows_the_coarse or is_recovering else _EXPLORING):
            return False
        cause = notes.NO_ROOT if self.cell.lacks_roots else notes.LOST
        self._give_up(is_stuck, notes.TRUNCATED if is_truncated else cause)
        return True

    def _choose_window(self, faults: Flags) -> SummedLevels:
        """Choose the levels to sum: from the cheapest first level beyond all that are unsound for a live output.

        A sum that bounds its own bias ends on the finest level in use. Any other keeps its last level, provided that
        three sound ones lead up to that.
        """
        moments, finest, changes = self.moments, self._in_use - 1, self._rules.fewest_changes
        after_faults = 1 + np.flatnonzero(faults[:, self._is_live].any(axis=1))
        lowest = max([self._lowest, *after_faults.tolist()])
        last = finest if changes else min(finest, max(self._window.last, lowest + SOUND_LEVELS - 1))
        among = range(lowest, max(lowest, last - changes) + 1)
        first = self._window.first if self._window.first in among else lowest
        accuracy = self._accuracy(abs(moments[first].mean[FINE]))
        weights = np.nan_to_num(moments[first].spread[FINE] / accuracy, posinf=0) * self._is_live
        weights *= self._shortfalls == ""
        return SummedLevels(lowest, cheapest_first(self.cell.chain, moments[: last + 1], weights, among, first), last)

    def _findings(self, now: Estimator, faults: Flags) -> _Findings:
        hopeful = self._accuracy(abs(now.value) + HALF_WIDTH * now.seen_se)
        rests_on_few = now.unsteadiness.sum(axis=0) > 1 / _FEWEST_EFFECTIVE_PATHS
        return _Findings(
            now=now,
            accuracy=self._accuracy(abs(now.value)),
            hopeful=hopeful,
            budget=np.maximum(hopeful - now.left_out, _LEAST_BUDGET * hopeful),
            is_unsteady=rests_on_few | (now.tail_index < _LIGHT_TAIL),
            may_blow_up=may_blow_up(now, faults),
            blind_levels=self._blind_levels(now),
        )

    def _give_up_the_biased(self, found: _Findings) -> None:
        """Give up or let off the outputs with a bias which neither paths nor the levels within the cap would remove."""
        is_truncated = any(sums.moments.total("truncated") for sums in self._summed)
        self._give_up(not self.cell.is_resolved, notes.UNRESOLVED)
        self._give_up(self.cell.has_fixed_radius and is_truncated, notes.FIXED_RADIUS)
        at_best = self._accuracy(abs(found.now.value) + HALF_WIDTH * found.now.se)
        self._let_off(np.array(self.cell.of_the_strata or 0.0) > _TO_COME_SHARE * at_best, notes.STRATA)
        self._give_up(np.array(self.cell.to_come or 0.0) > _TO_COME_SHARE * found.hopeful, notes.TO_COME)

    def _give_up_the_hopeless(self, found: _Findings) -> None:
        """Give up the outputs whose variance cannot be summed, or has not become known after a fair amount of work.

        That work is counted on the level that is to blame, so one that was just added is not judged by the others.
        A tail that may be the scheme's own is spared, since a finer first level may cure it.
        """
        now, spent = found.now, (found.now.paths * found.now.seconds)[:, 0]

        def have_had_their_chance(levels: NDArray[np.intp]) -> Flags:
            has_many_paths = now.paths[levels, 0] >= _PATHS_TO_GIVE_UP
            return (has_many_paths & (spent.sum() > _BRIEF_SECONDS)) | (spent[levels] > _LEVEL_SECONDS)

        self._give_up((found.accuracy < _FINEST_ACCURACY) & (now.value != 0), notes.TINY)
        is_tried = have_had_their_chance(now.unsteadiness.argmax(axis=0)) & ~found.may_blow_up
        self._give_up(is_tried & (now.tail_index < _HOPELESS_TAIL), notes.HEAVY)
        self._give_up(found.is_blind & have_had_their_chance(found.blind_levels.argmax(axis=0)), notes.RARE)
        if spent.sum() > _LONG_SECONDS:
            self._give_up(is_tried & found.is_unsteady & (_AMPLE * now.noise < found.accuracy), notes.HEAVY)

    def _pursue(self, found: _Findings, is_open: Flags) -> None:
        """Take the next step for the outputs that still lack their accuracy: the first of these that applies.

        1. Add a level, so that the sum can start from a better one.
        2. Let off the outputs whose bias is too large, if there is no finer level.
        3. Where the forecast is beyond the cap, try a finer level if that is cheap, or else let those off. While
           it takes little work to halve their noise, that comes first: the forecast may rest on too few paths,
           and an output that is let off should have a useful interval.
        4. Add a level, if a bias is clearly over its share. That comes after 3, so that no hopeless cell gets one.
        5. Add paths.

        An output that a level is blind to has no known variance or bias, so it takes part in the last step only.
        """
        is_seen, bias = is_open & ~found.is_blind, found.now.clear_bias
        finer = self.levels[self._window.last + 1 :]
        can_deepen = bool(finer) and self._spent + finer[0].level.first_seconds <= _OVERSHOOT * self._cap
        if can_deepen and (self._leave_wild_level(found, is_seen) or self._pays_to_start_finer(found, is_seen)):
            self._deepen()
            return
        is_too_coarse = is_seen & (bias >= found.budget)
        if not can_deepen and is_too_coarse.any():
            self._let_off(is_too_coarse, f"{notes.TOO_COARSE}. {self._advice}")
            return
        forecast = self._forecast(found.now, is_seen, found.budget if can_deepen else found.budget - bias)
        if can_deepen and self._may_gain_by_a_level(found.now, forecast):
            self._deepen()
            return
        to_let_off = forecast.is_too_dear
        if to_let_off.any() and self._can_halve_noise_briefly(found.now, to_let_off):
            to_let_off = to_let_off & found.now.rests_on_the_rare  # those would get no interval anyway
        if to_let_off.any():
            self._face_the_cost(found, forecast._replace(is_too_dear=to_let_off))
            return
        found = found._replace(budget=np.fmax(found.budget, forecast.is_too_dear * found.now.noise / 2))
        if can_deepen and (is_seen & (bias > _BIAS_SHARE * found.budget)).any():
            self._deepen()
        else:
            self._add_paths(found, is_open)

    def _leave_wild_level(self, found: _Findings, outputs: Flags) -> bool:
        """Rule out the first level if its tail may be the scheme's own and ample paths have not steadied it.

        The next level then gets as many paths as that one had, since on fewer a rare event would merely go unseen.
        So it is done only if those are within the cap.

        Returns:
            Whether the level has been ruled out.
        """
        now, following = found.now, self.levels[self._window.first + 1]
        is_wild = outputs & found.is_unsteady & found.may_blow_up & (_AMPLE * now.noise < found.budget)
        chunks = following.level.chunks_for(now.paths[0, 0])
        seconds = self._spent + following.level.paths_before(chunks) * following.level.seconds
        if not is_wild.any() or seconds > self._max_seconds or chunks > following.level.chunks:
            return False
        self._lowest = self._window.first + 1
        following.wanted = following.expected = max(following.wanted, chunks)
        return True

    def _pays_to_start_finer(self, found: _Findings, outputs: Flags) -> bool:
        """Tell whether a further level would let the sum start from a clearly cheaper one.

        A sum that needs no changes can start from its last level as it is.
        """
        now = found.now
        if not now.rules.fewest_changes:
            return False
        seconds = np.nan_to_num(now.rules.cheapest(now, found.budget) * now.seconds).sum(axis=0)
        return pays_to_start_finer(self.cell.chain, self.moments, now.window.first, np.where(outputs, seconds, 0))

    def _forecast(self, now: Estimator, outputs: Flags, noise: Array) -> _Forecast:
        """Forecast the work of bringing these outputs down to this noise, on the present levels.

        A share of what may be 0 shrinks with the noise, so it would seem to be just as near for ever. Its forecast is
        therefore a wary one, but never above that for any absolute accuracy beside it.
        """
        may_shrink = self._accuracy(abs(now.value)) < self._accuracy(CLEARLY * now.se)
        floor = np.where(may_shrink, np.minimum(noise, self._layout.target.absolute), noise)
        plain, wary = now.rules.cheapest(now, floor), now.rules.warily_cheapest(now, noise)
        is_near_zero = may_shrink & ~((floor > 0) & (plain.sum(axis=0) <= wary.sum(axis=0)))
        by_level = np.where(is_near_zero, wary, plain)
        paths, seconds = by_level.sum(axis=0), (by_level * now.seconds).sum(axis=0)
        is_affordable = (seconds <= self._cap) & (paths <= self._max_paths)
        return _Forecast(paths, seconds, is_near_zero, outputs & ~is_affordable)

    def _may_gain_by_a_level(self, now: Estimator, forecast: _Forecast) -> bool:
        """Tell whether a cheap finer level may help an output that is too dear.

        It may, since the levels so far may be too coarse to be coupled. It does not help against a rare event. Nor does
        it for a value near 0 if the sum can be of one level, which would only start afresh.
        """
        may_gain = forecast.is_too_dear & ~now.rests_on_the_rare
        if not now.rules.fewest_changes:
            may_gain &= ~forecast.is_near_zero
        return bool(may_gain.any()) and self._can_explore(_EXPLORING_FOR_COST)

    def _can_halve_noise_briefly(self, now: Estimator, outputs: Flags) -> bool:
        """Tell whether the further paths that would halve these outputs' noise are few, and within the caps."""
        more = (now.rules.cheapest(now, now.noise / 2)[:, outputs].max(axis=1) - now.paths[:, 0]).clip(0)
        paths, seconds = more.sum() + sum(sums.paths for sums in self.moments), more @ now.seconds[:, 0]
        return bool(0 < seconds < min(_BRIEF_SECONDS / 2, self._cap - self._spent) and paths < self._max_paths)

    def _face_the_cost(self, found: _Findings, forecast: _Forecast) -> None:
        """Let off the outputs that are too dear, each with its likely cause."""
        now = found.now
        is_rare = forecast.is_too_dear & now.rests_on_the_rare
        is_heavy = found.is_unsteady & ~found.may_blow_up & (now.paths[0, 0] >= _PATHS_TO_SHOW_A_TAIL)
        for i in np.flatnonzero(forecast.is_too_dear).tolist():
            if is_rare[i]:
                cause = notes.SINCE_RARE.format(self.cell.rare_sizes[i])
            elif is_heavy[i]:
                cause = notes.SINCE_HEAVY
            else:
                cause = notes.SINCE_NEAR_ZERO if forecast.is_near_zero[i] and not self._layout.target.absolute else ""
            need = f"{duration(forecast.seconds[i])} and {forecast.paths[i]:.1e} paths"
            cap = "paths" if forecast.seconds[i] <= self._cap else "max_seconds"
            if self._parts > 1:
                cap += f", of which these times get 1/{self._parts}"
            note = f"the accuracy would take over {need}, which is beyond the cap, {cap}{cause}. {self._advice}"
            self._let_off(i, note)
        self._notes[is_rare] = self._shortfalls[is_rare]  # more paths for the others would not tell the event's size

    def _paths_needed(self, found: _Findings) -> Array:
        """Give the paths that each output calls for, by level of the sum and output.

        The noise gets what the bias leaves of the budget. A bound on the bias that is over its share counts only as far
        as it is clear, since more paths will shrink the rest. That is also why the noise must fall even if it fits.
        """
        now = found.now
        bias = np.minimum(now.bias, np.maximum(_BIAS_SHARE * found.budget, now.clear_bias))
        noise = np.minimum(found.budget - bias, _LEAST_PROGRESS * now.noise)
        paths = np.where(found.is_blind, 0.0, np.nan_to_num(now.rules.cheapest(now, noise), posinf=_COUNTLESS))
        is_to_blame = found.is_unsteady & (now.unsteadiness >= _TO_BLAME * now.unsteadiness.max(axis=0))
        paths = np.maximum(paths, 2 * now.paths * is_to_blame)
        # The blind levels search for equal times.
        least_spent = np.where(found.blind_levels, now.paths * now.seconds, np.inf).min(axis=0)
        return np.where(found.blind_levels, LARGEST_GROWTH * least_spent / now.seconds, paths)

    def _add_paths(self, found: _Findings, is_open: Flags) -> None:
        """Ask each level for the chunks that the open outputs need, or let those off if that would pass a cap."""
        needed = self._paths_needed(found)[:, is_open].max(axis=1)
        for place, paths in found.now.rules.next_paths(found.now, needed).items():
            sums, level = self.levels[place], self.cell.chain[place]
            sums.expected = max(sums.added, min(level.chunks, level.chunks_for(paths)))
            sums.wanted = min(sums.expected, level.chunks_for(LARGEST_GROWTH * sums.moments.paths))
        paths_wanted = [sums.level.paths_before(sums.wanted) for sums in self.levels]
        seconds = np.dot(paths_wanted, [level.seconds for level in self.cell.chain])
        is_over_a_cap = seconds > _OVERSHOOT * self._cap or sum(paths_wanted) > self._max_paths
        if is_over_a_cap or not any(sums.due for sums in self._summed):
            for sums in self.levels:
                sums.wanted = sums.expected = sums.added
            self._give_up(is_open & found.is_blind, notes.RARE)
            self._give_up(is_open & found.is_unsteady & found.may_blow_up, notes.UNSTABLE)
            self._give_up(is_open & found.is_unsteady, notes.HEAVY_SO_FAR)
            self._let_off(is_open, f"{notes.CAPPED}. {self._advice}")
