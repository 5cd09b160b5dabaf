"""What a user gives for a coefficient or an observable: formulas, or a Python function that names what it needs."""

import inspect
import re
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from .. import _plugins as plugins
from .._errors import SweepError
from .._names import spelled, unknown
from .._trace.draws import draw_functions
from .._trace.program import Program
from .._trace.value import Value, as_number, vector
from .formula import Names, parse

Given = Any  # a formula, a function, or lists of those
_CONSTANT = re.compile(r"p\d+|alpha")


def _call(function: Callable[..., Any], names: Names) -> Any:
    known, arguments = {spelled(name): value for name, value in names.items()}, {}
    for name, parameter in inspect.signature(function).parameters.items():
        if parameter.kind not in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY):
            raise SweepError("a function has to name what it needs, as in `lambda x, t: ...`")
        if spelled(name) in known:
            value = known[spelled(name)]
            arguments[name] = value.copy() if isinstance(value, np.ndarray) else value  # it may work in place
        elif parameter.default is parameter.empty:
            raise unknown("argument", name, names)
    return function(**arguments)


def _values(result: Any) -> Any:
    if isinstance(result, list | tuple):
        return [_values(entry) for entry in result]
    if isinstance(result, np.ndarray):
        return vector(map(_values, result.flat)).reshape(result.shape) if result.ndim else _values(result.item())
    if not isinstance(result, Value | int | float | np.integer | np.floating | np.bool_):
        raise SweepError(f"the function must return numbers, not {type(result).__name__}")
    return as_number(result)


def _leaves(found: Any) -> Iterable[Value]:
    if isinstance(found, Value):
        yield found
    else:
        yield from found.flat if isinstance(found, np.ndarray) else (leaf for one in found for leaf in _leaves(one))


def _with_fresh_draws(names: Names) -> Names:
    """Draws are numbered as they are made, so two runs of a function can be compared only from the same number."""
    return {**names, **{kind: fresh for kind, fresh in draw_functions().items() if callable(names.get(kind))}}


def _evaluate(given: Given, names: Names) -> Any:
    if isinstance(given, list):
        return [_evaluate(entry, names) for entry in given]
    if not callable(given):
        return parse(given, names)
    with plugins.users_function(given):
        plugins.check_repeatable(lambda: Program.of(_leaves(_values(_call(given, _with_fresh_draws(names))))), "it")
        return _values(_call(given, names))


def evaluate(given: Given, names: Names) -> Any:
    """A value, an array of values, or lists of those."""
    found = _evaluate(given, names)
    program = Program.of(_leaves(found))
    if program.feeds([name for name in program.inputs if not _CONSTANT.fullmatch(name)], ["tgamma"]):
        raise SweepError("gamma takes a constant: numbers, parameters and alpha")
    return found


def one_value(given: Given, names: Names) -> Value:
    found = list(_leaves(evaluate(given, names)))
    if len(found) != 1:
        raise SweepError(f"needs one number, not {len(found)}; take an entry such as x[0], or a mean")
    return found[0]
