"""Random draws in a formula. Each is an input of its own, such as "draw.normal.0", for whoever runs it to fill."""

import itertools
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .program import Program
from .value import Value, Vector, symbol, vector

_QUANTILES: dict[str, Callable[[Any, Any], Any]] = {
    "normal": lambda special, uniform: special.ndtri(uniform),
    "uniform": lambda special, uniform: uniform,
    "exponential": lambda special, uniform: -special.log1p(-uniform),
}
KINDS = tuple(_QUANTILES)


def draw_functions() -> dict[str, Callable[..., Value | Vector]]:
    """normal(), uniform() and exponential(). Every call is a new draw, or as many as its argument."""
    numbers = itertools.count()

    def draw(kind: str, count: int | None = None) -> Value | Vector:
        return symbol(f"draw.{kind}.{next(numbers)}") if count is None else vector(draw(kind) for _ in range(count))

    return {kind: partial(draw, kind) for kind in KINDS}


def draws_in(program: Program) -> dict[str, str]:
    """The inputs that are draws, and the kind of each."""
    return {name: name.split(".")[1] for name in program.inputs if name.startswith("draw.")}


def drawn(program: Program, uniform: Callable[[str], NDArray[np.float64]]) -> dict[str, NDArray[np.float64]]:
    """Values for those inputs, from uniform numbers for each."""
    from scipy import special

    return {name: _QUANTILES[kind](special, uniform(name)) for name, kind in draws_in(program).items()}


def sample(program: Program, constants: dict[str, float], count: int) -> NDArray[np.float64]:
    """The outputs for some draws that are always the same, by output and draw."""
    random = np.random.default_rng(0)
    values = program.evaluate(constants | drawn(program, lambda _: random.uniform(size=count)))
    return np.broadcast_to(values.reshape(len(values), -1), (len(values), count))
