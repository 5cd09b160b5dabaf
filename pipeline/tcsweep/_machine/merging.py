"""Merge the parts of several machines into those of one, in which work that they have in common is done once.

Two parts do the same work if they have the same stage, settings and stream of random numbers, and read the rows of
parts that do the same work. Every part that is kept computes the very bits that it would in its own machine.
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from .generator import WORD_NAMES
from .stage import Part, Stage


class Member(NamedTuple):
    """The parts of one machine.

    Attributes:
        parts: The parts, in the order in which they run.
        started_by: For the scope of each part whose first values a run may set, something that decides those values.
    """

    parts: Sequence[Part]
    started_by: Mapping[str, Hashable]


class Names(NamedTuple):
    """What the merged machine calls the things of one member, by the member's own names for them.

    Attributes:
        slots: Its states and constants, as "scope.name".
        rows: Its rows, as its last part leaves them.
    """

    slots: dict[str, str]
    rows: dict[str, str]

    def has(self, name: str) -> bool:
        """Tell whether the member has this state or constant."""
        return name in self.slots


def _renamed(part: Part, scope: str, read: dict[str, str]) -> Part:
    """Give the part a new scope, the rows to read, and rows of its own to write, so that it overwrites no other's."""
    outputs = tuple(f"{port}'" if port.startswith("row:") else port for port in part.stage.outputs)
    written = {f"{name}'": f"{scope}:{name}" for name in part.stage.writes("row")}
    return replace(part, scope=scope, stream=part.scope, stage=Stage(part.stage.program, outputs), rows=read | written)


def _work(part: Part, read: dict[str, str]) -> Hashable:
    """Describe all that decides what a part computes from these rows, unless a run sets its first values."""
    stream = part.scope if f"state:{WORD_NAMES[0]}" in part.stage.outputs else None
    constants = [part.constants[name] for name in part.stage.constants]
    return part.stage, stream, repr((constants, part.starts, part.tables, read))  # As text, 0.0 is not -0.0.


def merged(members: Sequence[Member]) -> tuple[list[Part], list[Names]]:
    """Give the parts of the machine that does all the members' work, and its names for each member's things.

    A member that is alone keeps its parts as they are.
    """
    kept: dict[Hashable, Part] = {}
    all_names = [Names({}, {}) for _ in members]
    for number, (member, names) in enumerate(zip(members, all_names, strict=True)):
        for part in member.parts:
            if len(members) == 1:
                serving = kept[part.scope] = part
            else:
                own_rows = {name: part.rows.get(name, name) for name in part.stage.reads("row")}
                read = {name: names.rows.get(row, row) for name, row in own_rows.items()}
                work = _work(part, read), member.started_by.get(part.scope)
                serving = kept.setdefault(work, _renamed(part, f"{number}|{part.scope}", read))
            names.rows.update(zip(part.rows_written, serving.rows_written, strict=True))
            slots = [*part.stage.writes("state"), *part.stage.constants]
            names.slots.update({f"{part.scope}.{name}": f"{serving.scope}.{name}" for name in slots})
    return list(kept.values()), all_names
