"""Operations for a scheme or a subordinator of your own, beside arithmetic and NumPy's `sqrt`, `exp` and `log`.

Such code runs once, on stand-ins that record what is done to them, and the record is compiled for many paths
at a time. So a path's value cannot steer a Python `if`: choose with `where`.
"""

from typing import Any

import numpy as np

from ._trace import value as _value
from ._trace.calculus import derivative, jacobian, newton, norm

__all__ = ["derivative", "jacobian", "maximum", "minimum", "newton", "norm", "where"]


def where(condition: Any, then: Any, otherwise: Any) -> Any:
    """`then` on the paths where the comparison holds and `otherwise` on the rest, element by element."""
    return np.frompyfunc(_value.where, 3, 1)(condition, then, otherwise)


def maximum(a: Any, b: Any) -> Any:
    """The larger, element by element; NaN if either is."""
    return np.frompyfunc(_value.maximum, 2, 1)(a, b)


def minimum(a: Any, b: Any) -> Any:
    """The smaller, element by element; NaN if either is."""
    return np.frompyfunc(_value.minimum, 2, 1)(a, b)
