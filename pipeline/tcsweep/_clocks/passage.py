"""D's passage over a barrier, for the stable subordinator with and without a drift.

A passage has a rise, the increment of E until D is over the barrier, and a place where D lands. The symbols U, V, W, v,
ρ, σ, τ, m₁ and m₂ are those of "The exact sampler" in docs/methods.md, where ℓ is the gap from D to the barrier.

Lengths are in grid cells, and E is in units of dt^alpha. Draws that do not depend on the gap have stages of their own,
so that the processor can overlap many events in them. quantiles.py defines the tables that they look up.
"""

from functools import cache
from typing import NamedTuple

from .._machine.elementary import positive_log, rough_exp, rough_log, saturating_exp
from .._machine.stage import Stage, row, stage
from .._machine.tables import locate, look_up, quantile
from .._trace.value import Value, fma, from_bits, lift, symbol, to_bits, where
from .random import carried_random, carry_random
from .tracing import loop

_NEWTON_ROUNDS = 60  # only a bound, since the loop ends once it has converged
_NEARLY_SOLVED = 1e-7  # the last correction is still applied, and leaves the square of this


class Attempt(NamedTuple):
    """A proposed passage."""

    accepted: Value
    rise: Value
    beyond: Value  # how far past the barrier D lands


@cache
def stable_draws() -> tuple[Stage, ...]:
    """Return the stages that draw a passage over a barrier at distance 1, where D has no drift.

    They write the logarithm of its rise as the row `rise`, and D's distance beyond the barrier as `overshoot`. The
    first stage only finds each draw's place in the tables. A stage with a short chain of dependent operations lets the
    processor overlap more events, which saves more than the extra rows cost.
    """
    random, places = carried_random(), dict[str, Value]()
    for draw in ("U", "V", "angle", "G"):  # D stands at gap * U just before it jumps
        piece, within = locate(random.uniform())
        places |= {f"row:{draw}.piece": from_bits(piece), f"row:{draw}.within": within}

    def drawn(table: str, draw: str) -> Value:
        return look_up(table, to_bits(row(f"{draw}.piece")), row(f"{draw}.within"))

    return (
        stage(places | carry_random(random)),
        stage({"row:log_U": drawn("undershoot", "U"), "row:overshoot": drawn("remainder", "U")}),
        stage({"row:overshoot": row("overshoot") + drawn("stretch", "V")}),
        stage({"row:overshoot": rough_exp(row("overshoot"))}),
        stage({"row:rise": fma(symbol("alpha"), row("log_U"), drawn("tilted-kanter", "angle"))}),
        stage({"row:rise": row("rise") + drawn("gamma", "G")}),
    )


def stable_attempt(gap: Value) -> Attempt:
    """Scale the passage of `stable_draws` to this gap, by self-similarity. It is always accepted."""
    rise = rough_exp(fma(symbol("alpha"), rough_log(gap), row("rise")))
    return Attempt(lift(True, "flag"), rise, gap * row("overshoot"))


@cache
def drifted_draws() -> tuple[Stage, ...]:
    """Return the three stages that draw for `drifted_attempt`.

    The first writes log W, both from its `plain` law and from that law `tilted` by W. The second draws the share v of
    the rise that a jump cuts off, and writes `kept` = 1 − v, `shortfall` = (1 − (1 − v)^(1/alpha)) / v, and `overshoot`
    = log(v (V^(−1/alpha) − 1)). The third writes a uniform `choice` and an exponential `test`.
    """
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
    """Divide the gap between the drift and the jumps, by Newton's method. Returns w, ρ and σ.

    The drift's share is ρ = exp(log_ratio + w), and the jumps' is σ = exp(w / alpha). Their sum is convex in w and is
    at least 1 at the start, so the iterates fall steadily to where it is 1.
    """
    inverse = 1 / symbol("alpha")

    def improve(w: Value, *_: Value) -> tuple[list[Value], Value]:
        rho, sigma = saturating_exp(log_ratio + w), saturating_exp(w * inverse)
        excess = rho + sigma - 1
        step = excess / fma(sigma, inverse, rho)
        return [w - step, rho - rho * step, sigma - sigma * inverse * step], ~(excess > _NEARLY_SOLVED)

    (w, rho, sigma), _ = loop(improve, (where(log_ratio > 0, -log_ratio, 0.0), 0.0, 0.0), _NEWTON_ROUNDS)
    return w, rho, sigma


def drifted_attempt(gap: Value) -> Attempt:
    """Propose a passage over this gap from the rows of `drifted_draws`, where D has a drift.

    D either creeps on to the barrier, or jumps over it. Each is proposed from a simpler law, and may be rejected.
    """
    alpha, log_gap = symbol("alpha"), positive_log(gap)
    log_pace = symbol("log_drift") - (1 - alpha) * log_gap  # the drift, on the scale of this gap
    odds = saturating_exp(-log_pace) * symbol("plain_odds")  # m₁, the odds of proposing a jump
    creeps, is_tilted = row("choice") * (1 + odds) < 1, odds > symbol("tilted_odds")
    log_W = where(is_tilted, row("tilted"), row("plain"))
    w, rho, sigma = _shares(log_pace + log_W)
    log_left = positive_log(fma(sigma, where(creeps, 1 / alpha, row("shortfall")), rho))
    log_chance = where(is_tilted, w, w + log_pace + log_W) - where(creeps, 1.0, alpha) * log_left
    return Attempt(
        accepted=log_chance > -row("test"),
        rise=saturating_exp(fma(alpha, log_gap, w + log_W)) * where(creeps, 1.0, row("kept")),
        beyond=where(creeps, 0.0, saturating_exp(log_gap + log_left + row("overshoot"))),
    )
