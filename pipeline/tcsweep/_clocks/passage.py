"""D's passage over a barrier, for the stable subordinator with and without a drift (docs/methods.md).

Lengths are in cells, and E is in units of dt^alpha. Draws that do not depend on the gap have stages of their own,
so that the processor can overlap many events in them.
"""

from functools import cache
from typing import NamedTuple

from .._machine.elementary import positive_log, saturating_exp
from .._machine.stage import Stage, row, stage
from .._machine.tables import quantile
from .._trace.program import repeat
from .._trace.value import Value, fma, lift, symbol, where
from .random import carried_random, carry_random

_NEWTON_ROUNDS = 60
_NEARLY_SOLVED = 1e-7  # the last correction is still applied, and leaves the square of this


class Attempt(NamedTuple):
    accepted: Value
    rise: Value
    beyond: Value  # how far past the barrier D lands


@cache
def stable_draws() -> tuple[Stage, Stage]:
    """The rows `rise` and `overshoot`, as logarithms, for a barrier at distance 1."""
    random = carried_random()
    place = random.uniform()  # D stands at gap * U just before it jumps
    log_overshoot = quantile("remainder", place) + quantile("stretch", random.uniform())
    jump = stage({"row:log_U": quantile("undershoot", place), "row:overshoot": log_overshoot, **carry_random(random)})

    random = carried_random()
    log_time = quantile("tilted-kanter", random.uniform()) + quantile("gamma", random.uniform())
    return jump, stage({"row:rise": fma(symbol("alpha"), row("log_U"), log_time), **carry_random(random)})


def stable_attempt(gap: Value) -> Attempt:
    rise = saturating_exp(fma(symbol("alpha"), positive_log(gap), row("rise")))
    return Attempt(lift(True, "flag"), rise, gap * saturating_exp(row("overshoot")))


@cache
def drifted_draws() -> tuple[Stage, ...]:
    """log W, plain and tilted; what follows from the share v of the rise that a jump cuts off; and two to decide by."""
    alpha, random = symbol("alpha"), carried_random()
    angle, size = random.uniform(), random.uniform()
    time = stage({
        "row:plain": quantile("kanter", angle) + (1 - alpha) * quantile("log-exponential", size),
        "row:tilted": quantile("tilted-kanter", angle) + quantile("gamma", size),
        **carry_random(random),
    })  # fmt: skip

    random = carried_random()
    share = random.uniform()
    jump = stage({
        "row:kept": quantile("kept", share),
        "row:shortfall": quantile("shortfall", share),
        "row:overshoot": positive_log(share) * (1 / (1 - alpha)) + quantile("stretch", random.uniform()),
        **carry_random(random),
    })  # fmt: skip

    random = carried_random()
    return time, jump, stage({"row:choice": random.uniform(), "row:test": random.exponential(), **carry_random(random)})


def _shares(log_ratio: Value) -> tuple[Value, Value, Value]:
    """w, y and r with y + r = 1, where y = exp(log_ratio + w) is the drift's share and r = exp(w / alpha)."""
    inverse = 1 / symbol("alpha")

    def improve(now: list[Value]) -> tuple[list[Value], Value]:
        y, r = saturating_exp(log_ratio + now[0]), saturating_exp(now[0] * inverse)
        excess = y + r - 1
        step = excess / fma(r, inverse, y)
        return [now[0] - step, y - y * step, r - r * inverse * step], ~(excess > _NEARLY_SOLVED)

    (w, y, r), _ = repeat(improve, [where(log_ratio > 0, -log_ratio, 0.0), 0.0, 0.0], _NEWTON_ROUNDS)
    return w, y, r


def drifted_attempt(gap: Value) -> Attempt:
    """D creeps on to the barrier, or jumps over it. Each is proposed from a simpler law, and may be rejected."""
    alpha, log_gap = symbol("alpha"), positive_log(gap)
    log_pace = symbol("log_drift") - (1 - alpha) * log_gap  # the drift, on the scale of this gap
    odds = saturating_exp(-log_pace) * symbol("plain_odds")  # of a jump
    creeps, is_tilted = row("choice") * (1 + odds) < 1, odds > symbol("tilted_odds")
    log_W = where(is_tilted, row("tilted"), row("plain"))
    w, y, r = _shares(log_pace + log_W)
    log_left = positive_log(fma(r, where(creeps, 1 / alpha, row("shortfall")), y))
    log_chance = where(is_tilted, w, w + log_pace + log_W) - where(creeps, 1.0, alpha) * log_left
    return Attempt(
        accepted=log_chance > -row("test"),
        rise=saturating_exp(fma(alpha, log_gap, w + log_W)) * where(creeps, 1.0, row("kept")),
        beyond=where(creeps, 0.0, saturating_exp(log_gap + log_left + row("overshoot"))),
    )
