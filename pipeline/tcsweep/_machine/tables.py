"""Tables that compiled code looks up, above all quantile functions as piecewise cubics.

A table is an array with `TERMS` numbers in each row, which a stage knows only by name and gets at run time. With a
tabulated quantile function every draw is one look-up, and no path waits on a rejection. Each tail is cut into octaves
of probability down to 2^-53, the smallest that a uniform draw takes, and each octave into 32 pieces. A draw's tail
probability is right to a relative 1e-7.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from .._trace.value import Value, from_bits, to_bits, where
from .elementary import ONE_BITS, polynomial

Array = NDArray[np.float64]

TERMS = 4  # A row has the coefficients of one cubic.
_PIECE_BITS = 5  # An octave has 2^5 pieces. More would be more accurate, but take more of the processor's cache.
_OCTAVES = 52
_PIECES = _OCTAVES << _PIECE_BITS  # Each tail has this many.


@dataclass(frozen=True)
class LookupTable:
    """A table that the client has worked out for its workers, since its last digits depend on the processor.

    Attributes:
        name: The name by which a machine asks for it.
        digest: A checksum of the values, which stands for them when tables are compared or hashed.
        values: The rows.
    """

    name: str
    digest: int
    values: Array = field(compare=False)


def cubics(function: Callable[[Array], Array]) -> Array:
    """Give the table of the cubics that interpolate some pieces at Chebyshev's nodes between -1/2 and 1/2.

    `function` takes the nodes, and gives the values there by piece and node.
    """
    nodes = 0.5 * np.cos(np.pi * (np.arange(TERMS) + 0.5) / TERMS)
    weights = np.linalg.inv(np.vander(nodes, increasing=True))
    return (function(nodes)[:, None, :] * weights).sum(
        axis=-1
    )  # With `@`, the rounding could vary with BLAS's threads.


def _row(name: str, index: Value) -> list[Value]:
    """Record the operation "lookup", which gives the entries of a table's row. The index is of the kind "bits"."""
    entries = Value("lookup", (index,), name)
    return [Value("item", (entries,), term) for term in range(TERMS)]


def look_up(name: str, piece: Value, within: Value) -> Value:
    """Evaluate a table of `cubics`, on the piece with this index (as bits) and at a place between -1/2 and 1/2."""
    return polynomial(within, _row(name, piece))


def table_row(name: str, number: Value) -> list[Value]:
    """Give the entries of a table's row. Its `number` is a float, which must be whole and within the table."""
    return _row(name, to_bits(number + 2.0**52) & (2**32 - 1))


def tabulate(function: Callable[[Array, Array], Array]) -> Array:
    """Make the table of a quantile function, with the pieces of the lower tail first.

    `function` gets the probability below and the probability above, so that it can be accurate in both tails.
    """
    octave, piece = np.divmod(np.arange(_PIECES), 2**_PIECE_BITS)

    def values(nodes: Array) -> Array:
        tail = 2.0 ** (octave[:, None] - _OCTAVES - 1) * (1 + (piece[:, None] + 0.5 + nodes) / 2**_PIECE_BITS)
        with np.errstate(divide="ignore"):
            return function(np.vstack([tail, 1 - tail]), np.vstack([1 - tail, tail]))

    return cubics(values)


def locate(uniform: Value) -> tuple[Value, Value]:
    """Give the piece of a quantile table, and the place in it, for a uniform draw that is never 0, 1/2 or 1.

    The exponent and the leading digits of the tail probability name the piece, and its other digits the place.
    """
    upper = uniform > 0.5
    tail = to_bits(where(upper, 1.0 - uniform, uniform))
    piece = (tail >> (52 - _PIECE_BITS)) - ((1023 - _OCTAVES - 1) << _PIECE_BITS)
    within = from_bits(((tail << _PIECE_BITS) & (2**52 - 1)) | ONE_BITS) - 1.5
    return where(upper, piece + _PIECES, piece), within


def quantile(name: str, uniform: Value) -> Value:
    """Evaluate the quantile function that `tabulate` gave this table, at a uniform draw."""
    return look_up(name, *locate(uniform))
