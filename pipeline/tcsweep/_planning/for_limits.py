"""Changes to a scheme's step, for where only its limit matters. None changes that limit.

A scheme moves by g(x) times the sum of a cell's jumps. So two flips of a sign triple a speed, and the rare paths on
which that happens again and again swamp a mean on all but the finest grids. Here the jumps come one after another.

An implicit step has no root where it would end on a jump of the drift, as of sign(x). Here that is read at its start.

Euler's paths on two grids differ by far more than Milstein's, which costs paths. Subordination adds the missing term.
"""

from copy import copy
from dataclasses import replace
from functools import lru_cache, partial
from typing import cast

from .._analysis.cell import CellModel
from .._analysis.theory import meeting_jumps
from .._methods.model import Model
from .._methods.scheme import Scheme
from .._methods.schemes import IMPLICIT, careful_milstein, euler
from .._trace.arrays import Vector, symbols, vector
from .._trace.program import Program, numbered, repeat
from .._trace.value import Value, lift, maximum, minimum, symbol, where
from .expansion import Point

# Any more are summed. Else a step of very many resets would end at one point, whole or cut, and look converged.
_MOST_TURNS = 16


def for_limits(model: CellModel, scheme: Scheme) -> CellModel:
    """The same model, if neither change applies."""
    other = copy(model)
    other.in_turn = meeting_jumps(model)
    other.holds_steps = scheme in IMPLICIT and model.model.holding_steps is not model.model
    return other if other.in_turn or other.holds_steps else model


def with_milsteins_term(point: Point, horizon: float) -> Point:
    model, named = point.model, point.scheme
    if named.scheme is not euler or model.model.jumping or model.noise(point.clock, horizon) != "commutative":
        return point
    return point._replace(scheme=replace(named, scheme=careful_milstein))


@lru_cache(maxsize=256)
def with_held_steps(scheme: Scheme, model: Model, noise: str) -> Program:
    step = scheme.trace(model.holding_steps, noise)
    return Program.of(step.trace(numbered("held", symbols("x", model.dimension))))


def _jump(column: Program, size: Value, x: list[Value]) -> tuple[list[Value], Value]:
    moved = vector(x) + column.trace(numbered("x", x)) * size
    return list(moved), lift(False, "flag")


@lru_cache(maxsize=256)
def in_turn(step: Program, model: Model, columns: tuple[int, ...]) -> Program:
    """The scheme takes a cell's first jump, and the others follow.

    Only jumps of one size can be told from their sum. Equal parts of random ones would give Stratonovich's limit.
    """
    firsts, others, has_jumped = {}, {}, lift(False, "flag")
    for j in columns:
        total, (size,) = symbol(f"dB{j}"), cast(Program, model.columns[j].size).trace({})
        count = where(total == 0, 0.0, minimum((total / size + 0.5).floor(), _MOST_TURNS))
        part = total / maximum(count, 1.0)
        firsts[f"dB{j}"], others[j] = where(has_jumped, 0.0, part), (part, where(has_jumped, count, count - 1))
        has_jumped |= count > 0
    outputs: Vector = step.trace(firsts)
    x = list(outputs[: model.dimension])
    for j, (part, count) in others.items():
        x, _ = repeat(partial(_jump, model.column_programs[j], part), x, count)
    return Program.of([*x, *outputs[model.dimension :]])
