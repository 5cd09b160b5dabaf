"""Jumps that a track takes one by one, before its scheme's step (docs/methods.md).

Every track has its own copy of each column's random numbers. So all of them draw the same sizes, and share one process
of rate 1 in the integral of the column's rate (Anderson and Higham, 2012).
"""

import math
import operator
from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from typing import NamedTuple

from .._machine.generator import STATE_WORDS, WORD_NAMES
from .._machine.stage import row, state
from .._trace.draws import draws_in
from .._trace.program import Program, numbered, repeat
from .._trace.value import Value, lift, symbol, where
from .random import Random
from .timeline import JUMP

_MOST_IN_A_STEP = 1e7  # beyond which the path is lost, as where a population explodes
Values = list[Value]


class Transition(NamedTuple):
    column: int
    landing: Program  # the state after a jump of `size`
    size: Program
    rate: Program | None  # None if the clock says when it falls
    per_time: bool  # and not for each unit of E

    @property
    def moves(self) -> list[int]:
        return [i for i, new in enumerate(self.landing.trace({})) if new.key != symbol(f"x{i}").key]


def moved_by(transitions: Sequence[Transition]) -> tuple[int, ...]:
    return tuple(sorted({i for one in transitions for i in one.moves}))


class _Source(NamedTuple):
    """What a track keeps of one column."""

    total: Value  # of the sizes
    wait: Value  # for the next jump, in the integral of the rate
    words: Values

    @classmethod
    def of(cls, values: Values) -> list["_Source"]:
        starts = range(0, len(values), 2 + STATE_WORDS)
        return [cls(values[i], values[i + 1], values[i + 2 : i + 2 + STATE_WORDS]) for i in starts]


def _flat(sources: Sequence[_Source]) -> Values:
    return [value for one in sources for value in (one.total, one.wait, *one.words)]


def _carried(transitions: Sequence[Transition]) -> dict[str, Value]:
    kinds = {"total": "real", "wait": "real"} | dict.fromkeys(WORD_NAMES, "bits")
    ports = {f"noise{one.column}.{name}": kind for one in transitions for name, kind in kinds.items()}
    return {name: state(name, "bits" if kind == "bits" else "real") for name, kind in ports.items()}


def _drawn(one: Transition, source: _Source, condition: Value) -> tuple[Value, _Source]:
    """A size, and the source after it where the condition holds."""
    random = Random(source.words)
    (size,) = one.size.trace({name: getattr(random, kind)() for name, kind in draws_in(one.size).items()})
    after = [source.total + size, random.exponential(), *random._state]
    return size, _Source.of([where(condition, *pair) for pair in zip(after, _flat([source]), strict=True)])[0]


class Jumps:
    """Those of one cell so far, from the state x at its start.

    Args:
        inputs: t, E and the past, which are held over the cell.
        tidy: gives a state after a jump, from that and the state before it.
        rise, time: of the cell so far.
    """

    def __init__(
        self,
        transitions: Sequence[Transition],
        x: Values,
        inputs: Mapping[str, Value],
        tidy: Callable[[Values, Values], Values],
        rise: Value,
        time: Value,
    ) -> None:
        self._inputs, self._tidy, self._closes = inputs, tidy, row("skip") > 0
        self.x, self.outputs = x, dict[str, Value]()
        if called := [one for one in transitions if one.rate is None]:
            self._take_when_called(called)
        if own := [one for one in transitions if one.rate is not None]:
            self._take_by_rates(own, [time if one.per_time else rise for one in own])
        self.outputs |= {f"row:leap{i}": self.x[i] - x[i] for i in moved_by(transitions)}

    def _jump(self, transitions: Sequence[Transition], chosen: Values, now: Values) -> Values:
        """`now` and the result are the state, then the sources."""
        before = after = now[: len(self.x)]
        sources: list[_Source] = []
        for one, source, is_it in zip(transitions, _Source.of(now[len(self.x) :]), chosen, strict=True):
            size, source = _drawn(one, source, is_it)
            landed = one.landing.trace({**self._inputs, **numbered("x", before), "size": size})
            after, sources = [where(is_it, *pair) for pair in zip(landed, after, strict=True)], [*sources, source]
        return [*self._tidy(after, before), *_flat(sources)]

    def _keep(self, transitions: Sequence[Transition], sources: Values, when: Value) -> None:
        for (name, old), new in zip(_carried(transitions).items(), sources, strict=True):
            self.outputs[f"state:{name}"] = where(when, new, old)
        totals = zip(transitions, _Source.of(sources), strict=True)
        self.outputs |= {f"row:total{one.column}": source.total for one, source in totals}

    def _take_when_called(self, transitions: Sequence[Transition]) -> None:
        """Each has a row to itself, and the track holds on to where they have led until its cell closes."""
        moved, is_called = moved_by(transitions), row(JUMP) > 0
        x = [where(state("has_jumped") > 0, state(f"jumped{i}"), x) if i in moved else x for i, x in enumerate(self.x)]
        chosen = [row(JUMP) == one.column + 1 for one in transitions]
        start = [*x, *_carried(transitions).values()]
        last, _ = repeat(lambda now: (self._jump(transitions, chosen, now), lift(True, "flag")), start, is_called * 1.0)
        self.x = [last[i] if i in moved else old for i, old in enumerate(x)]
        self._keep(transitions, last[len(x) :], lift(True, "flag"))
        self.outputs |= {f"state:jumped{i}": self.x[i] for i in moved}
        self.outputs["state:has_jumped"] = where(self._closes, 0.0, where(is_called, 1.0, state("has_jumped")))

    def _take_by_rates(self, transitions: Sequence[Transition], spans: Values) -> None:
        """The next reaction method. Like a partial step, each row starts again from the cell's start."""
        count, dimension = len(transitions), len(self.x)

        def hazards(x: Values, left: Value, is_wrong: Value) -> tuple[Values, Value]:
            """Over the share of the cell that is left; and whether a rate has been negative, or no number."""
            rates = [one.rate.trace({**self._inputs, **numbered("x", x)})[0] for one in transitions if one.rate]
            is_finite = sum(map(abs, x)) < math.inf
            for one, rate, span in zip(transitions, rates, spans, strict=True):
                is_wrong = where(~(rate >= 0) & (span > 0) & is_finite, one.column + 1, is_wrong)
            return [where(rate > 0, rate * span * left, 0.0) for rate, span in zip(rates, spans, strict=True)], is_wrong

        def goes_on(ahead: Values, sources: Values) -> Value:
            are_due = (hazard > one.wait for hazard, one in zip(ahead, _Source.of(sources), strict=True))
            return lift(reduce(operator.or_, are_due) & (sum(ahead) < _MOST_IN_A_STEP), "flag")

        def waited(sources: Values, passed: Values) -> Values:
            pairs = zip(_Source.of(sources), passed, strict=True)
            return _flat([one._replace(wait=where(one.wait > own, one.wait - own, 1e-300)) for one, own in pairs])

        def next_jump(now: Values) -> tuple[Values, Value]:
            (left, is_wrong), ahead, x, sources = now[:2], now[2 : 2 + count], *_split(now[2 + count :], dimension)
            first, chosen = lift(math.inf), lift(0)
            for k, (hazard, one) in enumerate(zip(ahead, _Source.of(sources), strict=True)):
                share = one.wait / hazard
                first, chosen = where(share < first, share, first), where(share < first, k, chosen)
            sources, left = waited(sources, [hazard * first for hazard in ahead]), left * (1 - first)
            x, sources = _split(self._jump(transitions, [chosen == k for k in range(count)], x + sources), dimension)
            ahead, is_wrong = hazards(x, left, is_wrong)
            return [left, is_wrong, *ahead, *x, *sources], ~goes_on(ahead, sources)

        def first_waits(now: Values) -> tuple[Values, Value]:
            pairs = zip(transitions, _Source.of(now), strict=True)
            drawn = [_drawn(one, source, lift(True, "flag"))[1]._replace(total=source.total) for one, source in pairs]
            return _flat(drawn), lift(True, "flag")

        sources = list(_carried(transitions).values())
        sources, _ = repeat(first_waits, sources, where(sources[1] > 0, 0.0, 1.0))
        ahead, is_wrong = hazards(self.x, lift(1), state("wrong_rate"))
        start = [lift(1), is_wrong, *ahead, *self.x, *sources]
        (_, is_wrong, *last), _ = repeat(next_jump, start, where(goes_on(ahead, sources), 2 * _MOST_IN_A_STEP, 0.0))
        ahead, x, sources = last[:count], *_split(last[count:], dimension)
        is_lost, moved = goes_on(ahead, sources) | ~(sum(ahead) < _MOST_IN_A_STEP), moved_by(transitions)
        self.x = [where(is_lost, math.nan, x[i]) if i in moved else old for i, old in enumerate(self.x)]
        self._keep(transitions, waited(sources, ahead), self._closes)
        self.outputs["state:wrong_rate"] = is_wrong


def _split(values: Values, at: int) -> tuple[Values, Values]:
    return values[:at], values[at:]
