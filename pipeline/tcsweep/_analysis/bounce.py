"""What a wall does to a step, where mirroring that one state is not enough (docs/methods.md)."""

from functools import lru_cache

import numpy as np

from .._clocks.noise import KINDS
from .._errors import SweepError
from .._methods.walls import is_turned, mirrored
from .._trace.arrays import Vector, symbols
from .._trace.program import Program, numbered
from .._trace.value import symbol, where
from .cell import CellModel


def _columns(cell: CellModel, *families: str) -> list[bool]:
    laws = (KINDS[column.kind].law(column.value(cell.constants)) for column in cell.model.columns)
    return [law.family in families and law.rate != 0 for law in laws]


def _moved(cell: CellModel, terms: Vector) -> set[int]:
    """The walled components with a term that is not zero in this cell. The first axis counts the states."""
    found = Program.of(terms.flat).trace(cell.constants).reshape(len(terms), -1)
    return {i for i in cell.model.reflecting.rules if not all(term.is_constant(0) for term in found[i])}


@lru_cache(maxsize=256)
def _moved_by(cell: CellModel, *families: str) -> set[int]:
    return _moved(cell, cell.model.diffusion(symbols("x", cell.model.dimension)) * _columns(cell, *families))


def _drifts(cell: CellModel) -> Vector:
    x = symbols("x", cell.model.dimension)
    return np.stack([cell.model.drift(x), cell.model.time_drift(x)], axis=1)


@lru_cache(maxsize=256)
def _resting(cell: CellModel) -> set[int]:
    """Those that a drift can hold at a wall, since no noise throws them off it at once."""
    held = _moved(cell, _drifts(cell)) - _moved_by(cell, "brownian", "stable")
    return {i for i in held if not cell.model.reflecting.rules[i].reverses}


@lru_cache(maxsize=256)
def bounce(cell: CellModel, has_bridges: bool, clock_rests: bool) -> Program | None:
    """From the step x, its start y, dE and dB: the state within the walls, then where a bridge is to end."""
    model, rules = cell.model, cell.model.reflecting.rules
    if not rules:
        return None
    x, y = symbols("x", model.dimension), symbols("y", model.dimension)
    lows, highs = model.reflecting.lows, model.reflecting.highs
    resting, rough = _resting(cell), _moved_by(cell, "brownian", "stable")
    with_the_clock = rough & _moved(cell, model.time_drift(x)) if clock_rests else set()  # their noise stops with E
    acts_on_others = any(rule.reverses or rule.is_conormal for rule in rules.values())
    if not (resting or with_the_clock or acts_on_others or (has_bridges and _moved_by(cell, "poisson"))):
        return None
    jumps = model.diffusion(y) @ (symbols("dB", model.noises) * _columns(cell, "poisson"))
    smooth, after = x - jumps, x.copy()
    at_the_wall = model.reflecting.clip(smooth)
    for i in resting | with_the_clock:
        after[i] = at_the_wall[i] + jumps[i] if i in resting else where(symbol("dE") > 0, x[i], at_the_wall[i])
    g = model.diffusion(at_the_wall)[:, model.brownian]
    for i, rule in rules.items():
        if rule.is_conormal and model.brownian:
            push, along = mirrored(smooth[i], lows[i], highs[i]) - smooth[i], g @ g[i]
            if i in with_the_clock:
                push = where(symbol("dE") > 0, push, 0.0)
            others = np.arange(model.dimension) != i
            after += np.where((along[i] > 0) & (push != 0), along * (push / along[i]), 0.0) * others
        for j in rule.reverses or ():
            if i in rough:
                raise SweepError(f"reflect: {model.labels[i]} has a noise of its own; remove reverses")
            after[j] = where(is_turned(smooth[i], lows[i], highs[i]), -after[j], after[j])
    after = model.reflecting.mirror(after)
    return Program.of([*after, *np.where(at_the_wall == smooth, after, smooth)])


def _velocities(cell: CellModel, drifts: Program) -> list[int]:
    """The components whose change of sign turns these drifts round, at some points."""
    random = np.random.default_rng(0)
    at = numbered("x", random.uniform(0.1, 1, (cell.model.dimension, 8))) | {"t": 0.37, "E": 0.61} | cell.constants
    at = cell.model.with_past(at)
    ahead, read = drifts.evaluate(at), (j for j in range(cell.model.dimension) if f"x{j}" in drifts.inputs)
    back = {j: drifts.evaluate(at | {f"x{j}": -at[f"x{j}"]}) for j in read}
    return [j for j in back if ahead.any() and np.allclose(back[j], -ahead, atol=0)]


@lru_cache(maxsize=256)
def wall_cautions(cell: CellModel) -> set[str]:
    model, said = cell.model, set[str]()
    if not model.reflecting.rules:
        return said
    names, drifts = [label.partition("[")[0] for label in model.labels], _drifts(cell)
    for i, rule in model.reflecting.rules.items():
        if rule.reverses and rule.reverses[0] not in _velocities(cell, Program.of(drifts[i])):
            said.add(f"reverses: a change of sign in {names[rule.reverses[0]]} does not turn {names[i]} round")
        elif rule.reverses is None and i in _resting(cell):
            said |= {
                f"{names[i]} stays at its wall for as long as {names[j]} drives it there. For it to bounce, write "
                f'reflect.{names[i]} = {{ low = ..., high = ..., reverses = "{names[j]}" }}; if not, reverses = false'
                for j in _velocities(cell, Program.of(drifts[i]))
                if j not in model.reflecting.rules
            }
    return said
