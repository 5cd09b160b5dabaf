"""Find the cells of a sweep that solve the same equation, and so may share their paths.

They differ only in their clocks, or in constants that nothing but the observables reads, such as a strike.
"""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._analysis.cell import CellClock
from ..._kernel.job import Ladder
from ..._planning.jobs import build_method
from ..._planning.problem import Problem
from ..._trace.program import Program

# Cells share their paths as long as they have at most so many outputs together. More would save little, and each
# output takes a kilobyte in every chunk.
MOST_OUTPUTS = 4096


class Member(NamedTuple):
    """One of the problems that share their paths, with the positions of the cells that have it."""

    problem: Problem
    positions: list[int]


def law_of(clock: CellClock) -> Hashable:
    """Give a key that is equal for clocks with the same parameters."""
    return clock.named, clock.alpha, clock.drift, clock.delta, *clock.options.items()


def _equation(problem: Problem) -> Hashable:
    """Give a key for all that decides a path in operational time: the steps, and the constants that a path reads."""
    model = problem.model.model
    method = build_method(problem, Ladder(problem.horizon, (2**10,), 2**20, "fixed"))
    read = {symbol.data for name in model.parameters_in_use for symbol in np.ravel(model.names[name])}
    read |= {"alpha"} if model.uses_alpha else set()
    read = read.union(method.step.inputs, *(monitor.program.inputs for monitor in problem.observables.monitors))
    constants = tuple((name, value) for name, value in problem.constants.items() if name in read)
    return problem.model.named, problem.scheme, *problem.options.items(), method, constants


def with_one_equation(problems: Sequence[Problem], outputs: int) -> Iterator[list[Member]]:
    """Group the problems of a sweep's cells, each of which has so many outputs, by their equations."""
    groups: dict[Hashable, dict[Hashable, Member]] = {}
    for position, problem in enumerate(problems):
        members = groups.setdefault(len(problems) > 1 and _equation(problem), {})
        key = law_of(problem.clock), problem.model.parameters
        members.setdefault(key, Member(problem, [])).positions.append(position)
    size = max(1, MOST_OUTPUTS // outputs)
    for members in groups.values():
        yield from (list(members.values())[first : first + size] for first in range(0, len(members), size))


def with_one_clock(members: Iterable[Member]) -> list[list[Member]]:
    groups: dict[Hashable, list[Member]] = {}
    for member in members:
        groups.setdefault(law_of(member.problem.clock), []).append(member)
    return list(groups.values())


def joined(members: Sequence[Member]) -> Problem:
    """Give the first member's problem, with the observables of all the members, one member after another."""
    first, constants = members[0].problem, [member.problem.constants for member in members]
    program = first.observables.program
    assert program is not None
    varying = [name for name in program.inputs if len({own.get(name) for own in constants}) > 1]
    outputs = (value for own in constants for value in program.trace({name: own[name] for name in varying}))
    return replace(first, observables=first.observables._replace(program=Program.of(outputs)))
