"""States that move only by jumps of fixed sizes. Eight jumps of 0.1 have to reach 0.8, and in floats they do not."""

import math

import numpy as np

from .._methods.observables import Observables
from .._trace.draws import draws_in
from .._trace.program import numbered
from .._trace.smoothness import can_be_flat
from .cell import CellModel
from .theory import moved_by_column

_DIGITS = 6  # that are kept below a jump's first
_EXACT = 2.0**-10  # multiples of this add up with no rounding


def decimal_scales(cell: CellModel, observables: Observables) -> tuple[float, ...]:
    """For each state, the power of ten to which the kernel rounds it if it is all but there; or 0. Empty if all are.

    It matters only to what compares a state with a level, and to a rate that has to reach 0.
    """
    model, watched = cell.model, [one.formula for one in observables.watches]
    is_compared = any(any(can_be_flat(one)) for one in filter(None, (observables.program, *watched)))
    if not (model.transitions or (model.jumping and is_compared)):
        return ()
    sizes = {j: one.size for j, one in enumerate(model.columns) if one.size and not draws_in(one.size)}
    start, moved = model.starts(cell.constants, 1), moved_by_column(cell)
    inputs = model.with_past(cell.constants | numbered("x", start) | {"t": 0.0, "E": 0.0})
    jumps = model.dense(model.coefficients(inputs).g)[:, list(sizes), 0]
    jumps *= [size.evaluate(cell.constants)[0] for size in sizes.values()]
    for one in model.transitions:
        moved[one.column] = {f"x{i}" for i in one.moves}
        if one.column in sizes:
            landed = one.landing.evaluate(inputs | {"size": one.size.evaluate(cell.constants)[0]})
            jumps[:, list(sizes).index(one.column)] = (landed - start)[:, 0]
    scales, timed = [], model.programs[-1].trace(cell.constants)
    for i, own in enumerate(abs(jumps)):
        columns = {j for j, states in moved.items() if f"x{i}" in states}
        is_on_a_lattice = columns and columns <= sizes.keys() and timed[i].is_constant(0)
        is_rounded = is_on_a_lattice and (np.append(own, start[i]) % _EXACT).any()
        scales.append(10.0 ** max(0, _DIGITS - math.floor(math.log10(own.max() or 1))) if is_rounded else 0.0)
    return tuple(scales) if any(scales) else ()
