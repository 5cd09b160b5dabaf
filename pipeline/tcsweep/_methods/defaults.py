"""Decide what is meant by a default under a name that the model has too, as in `def pull(x, alpha=3.0)`."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._errors import SweepError
from .._names import find, spelled


class Default(NamedTuple):
    """One that makes a difference to its function. Unless it is bound, the model's own has taken its place."""

    function: str  # with its line
    name: str
    value: Any
    is_bound: bool

    def equals(self, *others: Any) -> bool:
        return any(np.array_equal(self.value, other) for other in others)

    def __str__(self) -> str:
        return f"{self.function}: {self.name} has the default {repr(self.value)[:40]}"

    def refusal(self, meaning: str) -> SweepError:
        return SweepError(
            f"{self}, and is also {meaning}. To get that, remove the default; to keep your own value, rename the "
            "argument or bind it with functools.partial"
        )


class Known(NamedTuple):
    """What a cell's model has."""

    starts: Mapping[str, Any]
    table: Mapping[str, Any]  # the parameters, as the model's table has them
    values: Mapping[str, Any]  # and as this cell does
    chosen: Collection[str]  # those that the user has set, and not inherited
    in_use: Collection[str]  # those that the equation reads
    alpha: float


def settle_defaults(of_equation: Sequence[Default], of_observables: Sequence[Default], known: Known) -> Iterator[str]:
    """One that is the model's own value was meant to give way, and so was one whose author set that parameter.

    The latter is worth a word. An observable is written apart from the equation, so it may share a name by chance.
    """
    for place, default in enumerate((*of_equation, *of_observables)):
        name = find(default.name, known.table)
        if default.is_bound:
            if name and name in known.chosen and name not in known.in_use and not default.equals(known.values[name]):
                yield f"{default.function}: {name} is bound by a partial, so the model's parameter does not reach it"
        elif name:
            if default.equals(known.table[name], known.values[name]):
                continue
            rivals = (one for one in of_observables if one.name == default.name and not one.equals(default.value))
            if name not in known.chosen or (
                place >= len(of_equation) and (name in known.in_use or any(not one.is_bound for one in rivals))
            ):
                value = known.values[name]
                raise default.refusal(
                    f"a parameter of the model, which is {'an array' if np.ndim(value) else f'{value:g}'}"
                )
            yield f"{default}, and gets the model's parameter in its place; remove the default, or rename the argument"
        elif name := find(default.name, known.starts):
            if not default.equals(0, known.starts[name]):
                raise default.refusal("a state of the model")
        elif spelled(default.name) == "alpha":
            if not default.equals(known.alpha):
                raise default.refusal(f"the clock's index, which is {known.alpha:g}")
        elif default.name == "E" or not default.equals(0):  # E = 0 is many a model's rest potential
            raise default.refusal({"t": "the time", "E": "the clock"}.get(default.name, "the noise"))
