"""Check that parts fit together, before anything is compiled."""

from collections.abc import Collection, Sequence

from .stage import Part, WiringError


def _check_part(part: Part) -> None:
    stage = part.stage
    for what, names, known in (
        ("needs the constant", [port for port in stage.ports if ":" not in port], part.constants),
        ("has no state", part.starts, stage.writes("state")),
        ("has no row", part.rows, [*stage.reads("row"), *stage.writes("row")]),
    ):
        if missing := [name for name in names if name not in known]:
            raise WiringError(f"{part.scope} {what} {missing[0]!r}")


def check_wiring(parts: Sequence[Part], fixed: Collection[str], spare: Collection[str]) -> None:
    """Every row that is read has been written by an earlier part, or is `fixed`.

    Every row that is written is read by a later part, or is `spare`. Without that, a misspelt output of a stage
    that rewrites a row would leave the old values in place.
    """
    scopes: set[str] = set()
    written = set(fixed)
    unread: dict[str, str] = {}  # with the part that wrote each
    for part in parts:
        _check_part(part)
        if part.scope in scopes:
            raise WiringError(f"two parts are called {part.scope}")
        scopes.add(part.scope)
        for name in (part.rows.get(name, name) for name in part.stage.reads("row")):
            if name not in written:
                raise WiringError(f"{part.scope} reads the row {name!r}, which no earlier part writes")
            unread.pop(name, None)
        for name in (part.rows.get(name, name) for name in part.stage.writes("row")):
            written.add(name)
            unread[name] = part.scope
    for name in unread.keys() - set(spare):
        raise WiringError(f"{unread[name]} writes the row {name!r}, which no later part reads")
