"""Follow the subordinator D on a coarse grid, from its skips on a finer one. docs/code.md has a worked example."""

from functools import cache

from .._clocks.random import carried_random, carry_random
from .._clocks.timeline import LONG_JUMP
from .._machine.stage import Stage, row, stage, state
from .._trace.value import fma, symbol, where


@cache
def counter(deep: bool, marks_edges: bool) -> Stage:
    """Return the stage that turns the cells skipped on one grid into those skipped on a grid `ratio` times coarser.

    The states `fine` and `coarse` are the indices of D's cell on the two grids. If the grid is so `deep` that a float
    cannot count its cells, they start afresh in each coarse cell. A chain of counters then holds D's position digit by
    digit, and where a skip has lost its low digits, they are drawn anew. That is slower, since each event has to wait
    for the division of the one before.

    The row `edge` marks the events in the last reference cell of a coarse cell, where both grids close at one instant.
    That is so if D is in the last finer cell here and on every grid in between, which `finer_edge` says.
    """
    ratio, fine = symbol("ratio"), state("fine") + row("finer_skip")
    coarse = fma(fine, 1 / ratio, 0.5 / ratio).floor()  # the half keeps rounding away from whole numbers
    if deep:
        random, last = carried_random(), ratio - 1
        within = where(coarse > LONG_JUMP, (random.uniform() * ratio).floor(), fine - coarse * ratio)
        outputs = {"row:skip": coarse, "state:fine": within, **carry_random(random)}
    else:
        last = fma(state("coarse"), ratio, ratio - 1)
        outputs = {"row:skip": coarse - state("coarse"), "state:fine": fine, "state:coarse": coarse}
    if marks_edges:
        outputs["row:edge"] = where(state("fine") == last, row("finer_edge"), 0.0)
    return stage(outputs)
