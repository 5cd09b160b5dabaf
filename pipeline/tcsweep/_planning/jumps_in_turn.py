"""A step that takes its jumps one after another, for where only the limit of a scheme matters.

A scheme moves by g(x) times the sum of a cell's jumps. So two flips of a sign triple a speed, and the rare paths on
which that happens again and again swamp a mean on all but the finest grids.
"""

from functools import lru_cache, partial

from .._methods.model import Model
from .._trace.arrays import Vector, vector
from .._trace.program import Program, numbered, repeat
from .._trace.value import Value, lift, maximum, minimum, symbol, where

# Any more are summed. Else a step of very many resets would end at one point, whole or cut, and look converged.
_MOST_TURNS = 16


def _jump(column: Program, size: Value, x: list[Value]) -> tuple[list[Value], Value]:
    moved = vector(x) + column.trace(numbered("x", x)) * size
    return list(moved), lift(False, "flag")


@lru_cache(maxsize=256)
def in_turn(step: Program, model: Model, columns: tuple[int, ...]) -> Program:
    """The scheme takes a cell's first jump, and the others follow, each of its noise's mean size in the cell.

    The counts of these columns' jumps are further increments, after those of the noises.
    """
    firsts, others, has_jumped = {}, {}, lift(False, "flag")
    for place, j in enumerate(columns, model.noises):
        count = minimum(symbol(f"dB{place}"), _MOST_TURNS)
        size = symbol(f"dB{j}") / maximum(count, 1.0)
        firsts[f"dB{j}"], others[j] = where(has_jumped, 0.0, size), (size, where(has_jumped, count, count - 1))
        has_jumped |= count > 0
    outputs: Vector = step.trace(firsts)
    x = list(outputs[: model.dimension])
    for j, (size, count) in others.items():
        x, _ = repeat(partial(_jump, model.column_programs[j], size), x, count)
    return Program.of([*x, *outputs[model.dimension :]])
