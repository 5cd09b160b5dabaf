"""Python functions, schemes and subordinators in a sweep: their names, and how a record keeps them."""

import ast
import base64
import inspect
import textwrap
import types
import warnings
from collections.abc import Mapping
from contextlib import suppress
from platform import python_version_tuple
from typing import Any

from .._clocks.subordinator import SUBORDINATORS, Subordinator
from .._errors import SweepError, SweepWarning
from .._labels import each, is_a_record
from .._methods.scheme import Scheme
from .._methods.schemes import SCHEMES
from .._names import find

_PYTHON = ".".join(python_version_tuple()[:2])
_LARGEST_PICKLE = 1_000_000  # bytes
_AXES: dict[str, tuple[type, str, Mapping[str, Any]]] = {
    "scheme": (Scheme, "method", SCHEMES),
    "clock": (Subordinator, "kind", SUBORDINATORS),
}


def _function(value: Any) -> Any:
    return value.step if isinstance(value, Scheme) else value.increment if isinstance(value, Subordinator) else value


def name_of(declared: Any) -> str:
    return str(getattr(_function(declared), "__name__", "custom")).strip("<>")


def _lambda_text(function: types.FunctionType) -> str | None:
    """inspect would give the whole line, which may hold other lambdas and a table's keys."""
    source = "".join(inspect.findsource(function)[0])
    places = [(line, column) for line, _, column, end in function.__code__.co_positions() if end]

    def holds(body: ast.expr) -> bool:
        return all(
            (body.lineno, body.col_offset) <= place <= (body.end_lineno, body.end_col_offset) for place in places
        )

    found = [node for node in ast.walk(ast.parse(source)) if isinstance(node, ast.Lambda) and holds(node.body)]
    return ast.get_source_segment(source, found[-1]) if places and found else None


def _source(function: Any) -> str:
    """With the plain values that it reads from outside, where Python knows its text."""
    try:
        own = _lambda_text(function) if getattr(function, "__name__", "") == "<lambda>" else None
        text = own or textwrap.dedent(inspect.getsource(function)).strip()
    except (OSError, TypeError, SyntaxError):
        text = f"# The text of {name_of(function)} is not known."
    if isinstance(function, types.FunctionType):
        with suppress(ValueError):  # a name that is not bound yet
            found = inspect.getclosurevars(function)
            outside = {**found.globals, **found.nonlocals}.items()
            text += "".join(f"\n# {name} = {value!r}" for name, value in outside if isinstance(value, int | float))
    return text


def _record(value: Any) -> dict[str, str]:
    import cloudpickle

    record = {"python": _source(_function(value)), "version": _PYTHON}
    with suppress(Exception):  # it may hold anything; the run goes on, and only a replay is refused
        if len(pickled := cloudpickle.dumps(value)) <= _LARGEST_PICKLE:
            record["pickle"] = base64.b64encode(pickled).decode()
    return record


def recorded(value: Any) -> Any:
    """Tables as plain data: each object gives way to its text and its pickle."""
    if isinstance(value, Mapping):
        return {key: recorded(item) for key, item in value.items()}
    if isinstance(value, list):
        return [recorded(item) for item in value]
    return _record(value) if callable(value) or isinstance(value, Scheme | Subordinator) else value


def revived(value: Any) -> Any:
    """The way back. It runs the record's code, so it is never applied to a sweep file."""
    if isinstance(value, list):
        return each(revived, value)
    if not isinstance(value, Mapping):
        return value
    if not is_a_record(value):
        return {key: revived(item) for key, item in value.items()}
    import cloudpickle

    advice = f"put the function itself in place of its record:\n{value['python'][:300]}"
    if "pickle" not in value:
        raise SweepError(f"a function held too much, or something that cannot be stored; {advice}")
    if value["version"] != _PYTHON:
        raise SweepError(f"a function was stored by Python {value['version']}; replay it with that, or {advice}")
    try:
        found, again = (cloudpickle.loads(base64.b64decode(value["pickle"])) for _ in range(2))
    except Exception as error:
        raise SweepError(f"a stored function cannot be loaded ({error}); {advice}") from None
    if _function(found) is _function(again) and _source(_function(found)) != value["python"]:  # stored by its name
        said = f"{name_of(found)} has been edited since it was recorded, and runs as it is now. It was:"
        warnings.warn(f"{said}\n{value['python'][:300]}", SweepWarning, stacklevel=2)
    return found


def with_objects_named(keys: dict[str, Any]) -> dict[str, Any]:
    """A declared scheme or subordinator that stands for a name gets a table, under its function's name."""
    names: dict[Any, str] = {}

    def table(within: Any, key: str) -> Any:
        return within.get(find(key, within)) if isinstance(within, dict) else None

    def named(axis: str, value: Any) -> Any:
        kind, key, builtins = _AXES[axis]
        if isinstance(value, list):
            return [named(axis, item) for item in value]
        if callable(value):
            raise SweepError(f"{name_of(value)} is not declared; put @tcsweep.{kind.__name__.lower()}(...) above it")
        if not isinstance(value, kind):
            return value
        if value not in names:
            tables: Any = keys.setdefault(find(f"{axis}s", keys) or f"{axis}s", {})
            if not isinstance(tables, dict):
                return value  # to be refused with the rest of the keys
            free = (name_of(value) + (f"-{n}" if n > 1 else "") for n in range(1, len(tables) + 3))
            names[value] = next(name for name in free if not find(name, [*tables, *builtins]))
            tables[names[value]] = {key: value}
        return names[value]

    schemes = table(keys, "schemes")
    places = [(table(keys, "grid"), axis, axis) for axis in _AXES]
    holders = [table(keys, "steps"), *(schemes.values() if isinstance(schemes, dict) else ())]
    for within, key, axis in places + [(holder, "reference_scheme", "scheme") for holder in holders]:
        if table(within, key) is not None:
            within[find(key, within)] = named(axis, table(within, key))
    return keys
