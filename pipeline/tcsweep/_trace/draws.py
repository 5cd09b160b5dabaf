"""Random draws in a formula. Each is an input of its own, such as "draw.normal.0", for whoever runs it to fill."""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .program import Program
from .value import symbol, vector

_QUANTILES: dict[str, Callable[[Any, Any], Any]] = {
    "normal": lambda special, uniform: special.ndtri(uniform),
    "uniform": lambda special, uniform: uniform,
    "exponential": lambda special, uniform: -special.log1p(-uniform),
}
KINDS = tuple(_QUANTILES)


def draw_functions() -> dict[str, Callable[..., Any]]:
    """normal, uniform and exponential, with NumPy's arguments. Every call gives new draws."""
    numbers = itertools.count()

    def draw(kind: str, size: int | None, *shaping: Any) -> Any:
        count = size if size is not None else next((len(one) for one in shaping if isinstance(one, np.ndarray)), None)
        return (
            symbol(f"draw.{kind}.{next(numbers)}") if count is None else vector(draw(kind, None) for _ in range(count))
        )

    def normal(loc: Any = 0, scale: Any = 1, size: int | None = None) -> Any:
        return loc + scale * draw("normal", size, loc, scale)

    def uniform(low: Any = 0, high: Any = 1, size: int | None = None) -> Any:
        return low + (high - low) * draw("uniform", size, low, high)

    def exponential(scale: Any = 1, size: int | None = None) -> Any:
        return scale * draw("exponential", size, scale)

    return {"normal": normal, "uniform": uniform, "exponential": exponential}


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
