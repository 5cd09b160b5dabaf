"""Decide which model, scheme or clock parameter each extra axis of the grid sets."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from .._errors import SweepError
from .._names import find, folded, spelled, unknown
from .._statistics.variables import RESERVED_NAMES

NO_ARRAYS = "an array cannot be an axis; give each its own model, or sweep a number, such as k in k*(A @ x)"


@dataclass(frozen=True)
class ParameterAxis:
    dimension: str
    owner: str  # "model", "scheme" or "clock"
    parameter: str
    values: list[float]


def resolve_axes(given: Mapping[str, list[float]], members: Mapping[str, Sequence[Any]]) -> list[ParameterAxis]:
    """`members` holds the grid's models, schemes and clocks. "scheme_theta" says whose parameter is meant."""
    known = {owner: list(dict.fromkeys(p for one in group for p in one.parameters)) for owner, group in members.items()}
    other_symbols = {spelled(name) for named in members["model"] for name in named.model.names}
    other_symbols -= {spelled(name) for names in known.values() for name in names}
    axes: dict[tuple[str, str], ParameterAxis] = {}
    for key, values in given.items():
        if spelled(key) in other_symbols:  # else S would be taken for a parameter s
            raise SweepError(f'grid.{key}: only parameters can be axes; start from one, as in state = {{ x = "x0" }}')
        axis = _resolve(key, values, known)
        arrays = (spelled(name) for named in members["model"] for name in named.arrays)
        if axis.owner == "model" and spelled(axis.parameter) in arrays:
            raise SweepError(f"grid.{key}: {NO_ARRAYS}")
        if (axis.owner, spelled(axis.parameter)) in axes:
            raise SweepError(f"grid.{key}: the parameter {axis.parameter!r} has an axis already")
        axes[axis.owner, spelled(axis.parameter)] = axis
    return list(axes.values())


def _resolve(key: str, values: list[float], known: Mapping[str, list[str]]) -> ParameterAxis:
    matches = [(owner, name) for owner, names in known.items() if (name := find(key, names))]
    if len(matches) > 1:
        choices = " or ".join(f"{owner}_{name}" for owner, name in matches)
        raise SweepError(
            f"grid.{key}: both a {matches[0][0]} and a {matches[1][0]} have this parameter; write {choices}"
        )
    if matches:
        ((owner, name),) = matches
        if folded(name) in map(folded, RESERVED_NAMES):
            raise SweepError(f"grid.{key}: the results use this name already; write {owner}_{name}")
        return ParameterAxis(name, owner, name, values)
    owner, _, rest = key.replace("-", "_").partition("_")
    if name := find(rest, known.get(owner.lower(), [])):
        return ParameterAxis(f"{owner.lower()}_{name}", owner.lower(), name, values)
    everything = ["alpha", *known, *(name for names in known.values() for name in names)]
    raise SweepError(f"grid: {unknown('axis', key, everything)}")


def overrides(axes: Sequence[ParameterAxis], values: Sequence[float], owner: str, member: Any) -> dict[str, float]:
    """The values that apply to one model, scheme or clock. An axis passes over those that lack its parameter."""
    mine = {spelled(axis.parameter): value for axis, value in zip(axes, values, strict=True) if axis.owner == owner}
    return {name: mine[spelled(name)] for name in member.parameters if spelled(name) in mine}
