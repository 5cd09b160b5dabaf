"""Join parts into one that can sit events out."""

from collections.abc import Callable, Sequence
from functools import lru_cache, partial

from .._trace.program import repeat
from .._trace.value import Value, lift, symbol, where
from .stage import Part, Stage, row, stage, state

_Link = tuple[str, Stage, tuple[tuple[str, str], ...]]  # a part, without its numbers
Wrapper = Callable[[Callable[[Value], dict[str, Value]]], dict[str, Value]]


def _outside(link: _Link, port: str) -> str:
    """What the joined stage calls a part's port."""
    (scope, _, rows), (role, colon, name) = link, port.rpartition(":")
    return f"row:{dict(rows).get(name, name)}" if role == "row" else f"{role}{colon}{scope}.{name}"


def _run_where(links: Sequence[_Link], active: Value) -> dict[str, Value]:
    states = {
        f"state:{scope}.{name}": state(f"{scope}.{name}", one.program.inputs.get(f"state:{name}", "real"))
        for scope, one, _ in links
        for name in one.writes("state")
    }
    idle = {
        f"row:{dict(rows).get(name, name)}": states.get(f"state:{scope}.{name}", lift(0))
        for scope, one, rows in links
        for name in one.writes("row")
    }

    def run(now: list[Value]) -> tuple[list[Value], Value]:
        values = dict(zip(states, now, strict=False))
        for link in links:
            one, outside = link[1], partial(_outside, link)
            inputs = {port: values.get(outside(port), symbol(outside(port))) for port in one.program.inputs}
            values |= zip(map(outside, one.outputs), one.program.trace(inputs), strict=True)
        return [values[port] for port in (*states, *idle)], lift(True, "flag")

    last, _ = repeat(run, [*states.values(), *idle.values()], where(active, 1.0, 0.0))
    return dict(zip((*states, *idle), last, strict=True))


@lru_cache(maxsize=64)
def _joined(links: tuple[_Link, ...], wrapper: Wrapper) -> Stage:
    return stage(wrapper(lambda active: _run_where(links, active)))


def when_active(run: Callable[[Value], dict[str, Value]]) -> dict[str, Value]:
    """The wrapper that follows the row `active`."""
    return run(row("active") > 0)


def joined(scope: str, parts: Sequence[Part], wrapper: Wrapper = when_active) -> Part:
    """The parts in one stage, with the random numbers that they would have had.

    `wrapper` gives its outputs, from a function that runs the parts on the paths where a condition holds. On the
    others their states stand still, and each row is 0, or the state of its name. If no lane is active, they cost
    next to nothing.
    """
    return Part(
        scope,
        _joined(tuple((part.scope, part.stage, tuple(part.rows.items())) for part in parts), wrapper),
        {f"{part.scope}.{name}": value for part in parts for name, value in part.constants.items()},
        {f"{part.scope}.{name}": value for part in parts for name, value in part.starts.items()},
        tables={name: other for part in parts for name, other in part.tables.items()},
    )
