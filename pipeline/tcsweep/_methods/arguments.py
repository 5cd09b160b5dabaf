"""Match the arguments of a call in a formula with those that its function takes."""

from collections.abc import Sequence
from inspect import BoundArguments, Parameter, Signature
from itertools import takewhile
from typing import Any, NamedTuple

from .._errors import SweepError
from .._functionals.functionals import all_words
from .._trace.value import Value

# The second argument of each functional that has one, by its name in the manual.
_SECOND_ARGUMENTS = {"past": "lag", "at": "s"}


class Keyword(NamedTuple):
    """An argument that is given by its name, as in normal(scale=2)."""

    name: str
    value: Any


def unnamed(argument: Any) -> Any:
    return argument.value if isinstance(argument, Keyword) else argument


def bind(name: str, signature: Signature, arguments: Sequence[Any]) -> BoundArguments:
    """Match a call's arguments with the function's, by Python's rules. None stands only for a default of None."""
    positional = list(takewhile(lambda one: not isinstance(one, Keyword), arguments))
    named = arguments[len(positional) :]
    try:
        if not all(isinstance(one, Keyword) for one in named):
            raise TypeError("an argument without a name follows one with a name")
        if len(dict(named)) < len(named):
            raise TypeError("an argument is given twice")
        for key in (key for key in dict(named) if key not in signature.parameters):
            raise TypeError(f"it has no {key!r}, and a comparison is written with ==")
        bound = signature.bind(*positional, **dict(named))
        for key, value in bound.arguments.items():
            if value is None and signature.parameters[key].default is not None:
                raise TypeError(f"{key} cannot be None")
    except TypeError as error:
        raise SweepError(f"{name} takes ({', '.join(signature.parameters)}): {error}") from None
    return bound


def signature_of_a_functional(word: str) -> Signature:
    names = ["condition" if word == "first" else "formula", _SECOND_ARGUMENTS.get(word, "")][: all_words()[word]]
    return Signature([Parameter(name, Parameter.POSITIONAL_OR_KEYWORD) for name in names])


def whole_number(name: str, given: Any, allowed: range) -> int:
    if not (isinstance(given, Value) and given.op == "constant" and float(given.data).is_integer()):
        raise SweepError(f"{name} must be a plain whole number")
    if int(given.data) not in allowed:
        raise SweepError(f"{name} must be from {allowed[0]} to {allowed[-1]}, not {given.data:g}")
    return int(given.data)
