"""Parameters as they are given: numbers, or arrays of one or two axes, which are kept as lists."""

from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, TypeAdapter

from .._errors import SweepError, blame
from .._labels import Labelled, as_labelled, each
from .._methods.model import Model
from .._methods.shapes import component_labels, described
from .fields import Number

_NUMBER: TypeAdapter[float] = TypeAdapter(Number)


def _array(given: Any, axes: int = 2) -> Any:
    if not isinstance(given := as_labelled(given), list):
        return float(given) if isinstance(given, bool) else _NUMBER.validate_python(given)  # as in an adjacency matrix
    if not axes:
        raise SweepError("an array can have one or two axes, not more")
    if not given:
        raise SweepError("an array cannot be empty")
    found = each(lambda entry: _array(entry, axes - 1), given)
    if len({len(entry) if isinstance(entry, list) else 0 for entry in found}) > 1:
        raise SweepError("the rows of a matrix must be lists of one length")
    return found


def as_parameter(given: Any) -> Any:
    if hasattr(given, "toarray"):
        raise SweepError("a sparse matrix has to be made dense, with .toarray()")
    return _array(given) if isinstance(given, list | dict) else _NUMBER.validate_python(given)


Parameter = Annotated[Any, AfterValidator(as_parameter)]


def _by_labels(array: Any, starts: Mapping[str, Any]) -> Any:
    """An axis with labels takes the order of the array state that has those, or of the noises B1, B2, ..."""
    if not isinstance(array, list):
        return array
    if isinstance(array, Labelled):
        namings = [start.labels for start in starts.values() if isinstance(start, Labelled)]
        numbered = [*(component_labels(name, len(array)) for name in starts), [f"B{j + 1}" for j in range(len(array))]]
        fitting = list(filter(array.order, namings)) or list(filter(array.order, numbered))
        if len({tuple(array.order(naming) or ()) for naming in fitting}) != 1:
            fault = "stand in different orders in the starts" if fitting else "are not those of an array's start"
            raise SweepError(
                f"its labels ({', '.join(array.labels[:8])}{', ...' * (len(array) > 8)}) {fault}, so its order is in "
                "doubt; give the start these labels in one order, or take .values"
            )
        array = array.arranged(*fitting)
    return [_by_labels(entry, starts) for entry in array]


def arranged(params: Mapping[str, Any], starts: Mapping[str, Any]) -> dict[str, Any]:
    """A table's parameters, with plain lists for arrays."""
    found = {}
    for name, value in params.items():
        with blame(f"params.{name}"):
            found[name] = _by_labels(value, starts)
    return found


def in_place_of(model: Model, params: Mapping[str, Any]) -> dict[str, Any]:
    """A call's values for some of a model's own parameters. The formulas were traced for those shapes."""
    for name, value in params.items():
        if (shape := np.shape(value)) != (declared := np.shape(model.params[name])):
            wanted = f"{described(declared)}, not {described(shape)}"
            raise SweepError(f"params.{name}: needs {wanted}; the model's own params set its shape")
    return arranged(params, model.state)
