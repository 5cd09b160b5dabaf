"""Lenient field types for the sweep file, and its errors in plain words."""

import math
import re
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

_EXACT = 2**53  # a float holds every integer below this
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


def as_number(value: Any) -> Any:
    """Read text as the number that it stands for, and leave anything else as it is.

    The text may be any formula without symbols, such as "8/3". As in TOML, the result is an integer only if it is
    written without a point or an exponent: "20" and "2^5" are integers, and "20.0" is not.
    """
    if not isinstance(value, str):
        return value
    with suppress(ValueError):
        return int(value.replace("−", "-"))  # exactly, since a seed may have more digits than a float
    with suppress(SweepError):
        number = float(as_function(value)())
        is_whole = number.is_integer() and abs(number) < _EXACT and not re.search(r"\.|\d[eE]", value)
        return int(number) if is_whole else number
    return value


def _numeric(value: Any) -> Any:
    if isinstance(value, bool):
        raise SweepError(f"needs a number, not {str(value).lower()}")
    return value.replace("−", "-") if isinstance(value := as_number(value), str) else value


def _whole(value: Any) -> Any:
    if isinstance(number := _numeric(value), float) and isinstance(value, str) and abs(number) >= _EXACT:
        raise SweepError(f"{shown(value)} is too large to be worked out exactly; write its digits")
    return number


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
    return each(as_start, as_labelled(value)) if isinstance(value, list | dict) else as_given(_numeric(value))


Number = Annotated[float, Field(allow_inf_nan=False), BeforeValidator(_numeric)]
Whole = Annotated[int, BeforeValidator(_whole)]
FormulaField = Annotated[Any, AfterValidator(as_formula)]
GivenField = Annotated[Any, AfterValidator(as_given)]
ByName = Annotated[dict[str, T], BeforeValidator(as_table)]


class _Range(Table):
    start: Number
    stop: Number
    step: Annotated[Number, Field(gt=0)] = 1.0


def listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _range(value: dict[str, Any]) -> tuple[Decimal, Decimal, int]:
    """Return the start, the step and the number of values. In decimals, 0.1 + 0.2 is 0.3."""
    span = validate(_Range, value)
    if "step" not in span.model_fields_set and not (span.start.is_integer() and span.stop.is_integer()):
        raise SweepError("a range needs a step, as in { start = 0.2, stop = 0.9, step = 0.1 }")
    start, stop, step = (Decimal(repr(number)) for number in (span.start, span.stop, span.step))
    count = math.floor((stop - start) / step + Decimal("1e-9")) + 1
    if count < 1:
        raise SweepError(f"the range is empty: stop ({span.stop:g}) is below start ({span.start:g})")
    if count > _limits.CELLS:
        raise SweepError(f"the range has more than {_limits.CELLS:,} values")
    return start, step, count


def expanded(value: Any) -> list[Any]:
    if not isinstance(value, dict):
        return listed(value)
    start, step, count = _range(value)
    return [float(start + i * step) for i in range(count)]


def axis_length(value: Any) -> int:
    """Count an axis's values without expanding a range. A faulty range counts as one, and is refused by its field."""
    with suppress(SweepError):
        return _range(value)[2] if isinstance(value, dict) else len(listed(value))
    return 1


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
