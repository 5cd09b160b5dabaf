"""A model's parameters as the inputs p0, p1, ... An array takes one for each entry, so its values compile nothing."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._trace.arrays import symbols


def flattened(params: Mapping[str, Any]) -> tuple[float, ...]:
    return tuple(entry for value in params.values() for entry in np.ravel(value).tolist())


def parameter_symbols(params: Mapping[str, Any]) -> dict[str, Any]:
    """Each in the shape of its value."""
    ends = np.cumsum([0, *map(np.size, params.values())])
    entries = symbols("p", ends[-1])
    return {
        name: entries[start:end].reshape(np.shape(value)) if np.ndim(value) else entries[start]
        for (name, value), start, end in zip(params.items(), ends, ends[1:], strict=False)
    }
