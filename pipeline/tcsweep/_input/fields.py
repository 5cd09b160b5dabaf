"""Lenient field types for the sweep file, and its errors in plain words."""

import math
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from decimal import Decimal
from typing import Annotated, Any, ClassVar, TypeVar

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from .. import _limits
from .._errors import SweepError
from .._labels import as_labelled, as_table, each
from .._methods.formula import as_function
from .._names import choose, find, unknown

T = TypeVar("T")
TableType = TypeVar("TableType", bound="Table")


class Table(BaseModel):
    """A table whose keys may be in any letter case."""

    model_config = ConfigDict(extra="forbid", frozen=True)
    elsewhere: ClassVar[Mapping[str, str]] = {}  # keys that people put here by mistake, and where they go

    @model_validator(mode="before")
    @classmethod
    def _match_keys(cls, given: Any) -> Any:
        if not isinstance(given := as_table(given), dict):
            return given
        matched: dict[str, Any] = {}
        for key, value in given.items():
            field = find(key, cls.model_fields)
            if field is None and cls.model_config["extra"] == "forbid":
                if misplaced := find(key, cls.elsewhere):
                    raise SweepError(f"{key!r} belongs {cls.elsewhere[misplaced]}")
                raise unknown("key", key, cls.model_fields)
            if (field or key) in matched:
                raise SweepError(f"the key {field!r} is given twice")
            matched[field or key] = value
        return matched


def _numeric(value: Any) -> Any:
    if isinstance(value, bool):
        raise SweepError(f"needs a number, not {str(value).lower()}")
    return value.replace("−", "-") if isinstance(value, str) else value


def _constant(value: Any) -> Any:
    """A formula with no symbols, such as "8/3", is a number too."""
    if isinstance(value, str):
        with suppress(SweepError):
            return float(as_function(value)())
    return _numeric(value)


def as_formula(value: Any) -> str | float:
    if isinstance(value, str):
        return value
    if isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e308:
        return float(value)
    raise SweepError(f"needs a formula in quotes or a finite number, not {shown(value)}")


def as_given(value: Any) -> Any:
    """A formula, a Python function, or lists of those."""
    if isinstance(value, list):
        return [as_given(entry) for entry in value]
    return value if callable(value) else as_formula(value)


def as_coefficient(value: Any) -> Any:
    """The same, where a table may stand for a list."""
    return each(as_coefficient, as_labelled(value)) if isinstance(value, list | dict) else as_given(value)


def as_start(value: Any) -> Any:
    """A start that is a plain number is recorded as one."""
    return each(as_start, as_labelled(value)) if isinstance(value, list | dict) else as_given(_constant(value))


Number = Annotated[float, Field(allow_inf_nan=False), BeforeValidator(_constant)]
Whole = Annotated[int, BeforeValidator(_numeric)]
FormulaField = Annotated[Any, AfterValidator(as_formula)]
GivenField = Annotated[Any, AfterValidator(as_given)]
ByName = Annotated[dict[str, T], BeforeValidator(as_table)]


class _Range(Table):
    start: Number
    stop: Number
    step: Annotated[Number, Field(gt=0)] = 1.0


def listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def expanded(value: Any) -> list[Any]:
    if not isinstance(value, dict):
        return listed(value)
    span = validate(_Range, value)
    if "step" not in span.model_fields_set and not (span.start.is_integer() and span.stop.is_integer()):
        raise SweepError("a range needs a step, as in { start = 0.2, stop = 0.9, step = 0.1 }")
    start, stop, step = (Decimal(repr(number)) for number in (span.start, span.stop, span.step))
    count = math.floor((stop - start) / step + Decimal("1e-9")) + 1
    if count < 1:
        raise SweepError(f"the range is empty: stop ({span.stop:g}) is below start ({span.start:g})")
    if count > _limits.CELLS:
        raise SweepError(f"the range has more than {_limits.CELLS:,} values")
    return [float(start + i * step) for i in range(count)]


def distinct(values: list[T]) -> list[T]:
    if not values:
        raise SweepError("needs at least one value")
    seen = set()
    for value in values:
        if value in seen:
            raise SweepError(f"{value!r} is given twice")
        seen.add(value)
    return values


Names = Annotated[list[str], BeforeValidator(listed), AfterValidator(distinct)]
Axis = Annotated[list[T], BeforeValidator(expanded), AfterValidator(distinct), AfterValidator(sorted)]


def one_of(what: str, known: Iterable[str]) -> AfterValidator:
    match: Callable[[str], str] = lambda name: choose(what, name, known)  # noqa: E731
    return AfterValidator(match)


def shown(value: Any) -> str:
    text = repr(value)
    return text if len(text) <= 40 else f"{text[:37]}..."


def validate(table: type[TableType], given: Any) -> TableType:
    """The table, or its first mistake as one short message."""
    try:
        return table.model_validate(given)
    except ValidationError as errors:
        first = errors.errors()[0]
    key = ".".join(part for part in first["loc"] if isinstance(part, str))
    if first["type"] == "value_error":
        cause = str(first["ctx"]["error"])
    elif first["type"] == "missing":
        cause = "is required"
    elif first["type"] in ("model_type", "dict_type"):
        cause = f"must be a table, not {shown(first['input'])}"
    else:
        cause = f"{first['msg'].replace('Input should', 'must')}; found {shown(first['input'])}"
    raise SweepError(f"{key}: {cause}" if key else cause)
