"""What a formula means: its tree, turned into traced arithmetic."""

import math
import operator
from collections.abc import Callable, Mapping
from functools import reduce
from inspect import signature
from typing import Any

import numpy as np

from .. import _limits
from .._errors import SweepError
from .._functionals.functionals import all_words
from .._names import spelled, unknown
from .._trace import draws, functions
from .._trace.array_functions import interp
from .._trace.arrays import bare, elementwise, traced, vector
from .._trace.program import Program
from .._trace.value import ZERO, Value, lift, maximum, minimum, symbol, where
from .arguments import Keyword, bind, signature_of_a_functional, unnamed, whole_number
from .shapes import Matrix, described
from .syntax import Node, tree

Formula = str | float
Names = Mapping[str, Any]  # each stands for a value, an array of values, or a function that only some places have

# These are called even beside a symbol of the same name. Any later function gives way to it.
_FIRST_FUNCTIONS = (
    "sqrt", "exp", "log", "ln", "abs", "sign", "sin", "cos", "tan", "atan", "arctan", "sinh", "cosh", "tanh", "min",
    "max",
)  # fmt: skip
_AS_IN_NUMPY = (
    "sqrt", "cbrt", "hypot", "sign", "floor", "ceil", "trunc", "fmod", "heaviside", "clip", "exp", "expm1", "exprel",
    "log", "log2", "log10", "log1p", "logaddexp", "xlogy", "expit", "logit", "sin", "cos", "tan", "sinc", "sinh",
    "cosh", "tanh", "arcsin", "arccos", "arctan", "arctan2", "arcsinh", "arccosh", "arctanh", "erf", "erfc", "ndtr",
    "gamma",
)  # fmt: skip
_NUMPYS_NAMES = {name.replace("arc", "a"): name for name in _AS_IN_NUMPY if name.startswith("arc")}
_NUMPYS_NAMES |= {"ln": "log", "abs": "fabs", "mod": "remainder", "round": "rint", "min": "minimum", "max": "maximum"}
# Each with its number of arguments.
FUNCTIONS: dict[str, tuple[Callable[..., Value], int]] = {
    name: (functions.FUNCTIONS[numpys], functions.ARGUMENTS[numpys])
    for name, numpys in ({name: name for name in _AS_IN_NUMPY} | _NUMPYS_NAMES).items()
} | {"where": (where, 3)}
_OF_ARRAYS: dict[str, Callable[..., Any]] = {
    "sum": sum,
    "mean": lambda values: sum(values) / len(values),
    "min": lambda values: reduce(minimum, values),
    "max": lambda values: reduce(maximum, values),
}
_COUNTS = ("no arguments", "one argument", "two arguments", "three arguments")
_OPERATORS = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}
_OPERATORS |= {"%": operator.mod, "//": operator.floordiv, "==": operator.eq, "!=": operator.ne}
_OPERATORS |= {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


def _power(base: Value, exponent: Value) -> Value:
    if exponent.op == "constant" and abs(exponent.data) > _limits.EXPONENT:
        raise SweepError(f"the exponent {exponent.data:g} is beyond the limit of {_limits.EXPONENT}")
    return base**exponent


def _check_matrices(*arguments: Any) -> None:
    """NumPy would repeat an array along a matrix's rows, and so give numbers to someone who meant A @ x."""
    shapes = sorted({one.shape for one in arguments if isinstance(one, np.ndarray)}, key=len, reverse=True)
    if len(shapes) > 1 and len(shapes[0]) == 2:
        raise SweepError(
            f"it joins {described(shapes[0])} and {described(shapes[-1])} entry by entry; write A @ x for their "
            "product, in brackets after another factor, or diag(x) @ A to scale the rows"
        )


def _matrix_product(left: Any, right: Any) -> Any:
    if not (left.ndim and right.ndim) or left.shape[-1] != len(right):
        advice = "the inner sizes must agree" if left.ndim and right.ndim else "declare an array in the model's params"
        raise SweepError(f"@ cannot multiply {described(left.shape)} by {described(right.shape)}; {advice}")
    rows, columns = (np.atleast_2d(bare(side)) for side in (left, right.T))
    a, b = map(np.vectorize(lambda one: not one.is_constant(0)), (rows, columns))  # the zeros of diag are passed over
    products = int(a.sum(axis=0) @ b.sum(axis=0))
    _limits.refuse_beyond(_limits.OPERATIONS // 2, "write A @ (B @ x), not A @ B @ x", products=products)
    found = np.full((len(rows), len(columns)), ZERO, dtype=object)
    for i, j in zip(*np.nonzero(a @ b.T), strict=True):
        terms = a[i] & b[j]
        found[i, j] = rows[i, terms] @ columns[j, terms]
    return traced(found.reshape(left.shape[:-1] + right.shape[1:])[()])


def _diagonal(v: Any, k: Any = ZERO) -> Any:
    if not v.ndim:
        raise SweepError("diag takes one array")
    offset = whole_number("k in diag", k, range(1 - _limits.STATES, _limits.STATES))
    if v.ndim == 1:
        side = len(v) + abs(offset)
        _limits.refuse_beyond(_limits.OPERATIONS, "multiply entry by entry, not by diag", rows=side, columns=side)
    if not (found := np.diag(bare(v), offset)).size:
        raise SweepError(f"{described(v.shape)} has no diagonal {offset}")
    return vector(found.flat).reshape(found.shape)


def _clip(a: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Any:
    if (a_min is not None and min is not None) or (a_max is not None and max is not None):
        raise SweepError("clip is given a bound twice")
    low, high = min if a_min is None else a_min, max if a_max is None else a_max
    if low is None and high is None:
        raise SweepError("clip needs a bound, as in clip(x, 0, 1) or clip(x, min=0)")
    return _each(functions.clip, a, low, high)


def _round(a: Any, decimals: Any = ZERO) -> Any:
    digits = whole_number("decimals in round", decimals, range(-308, 309))
    return _each(lambda one: np.round(one, digits), a)


def _interp(x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None, period: Any = None) -> Any:
    if any(isinstance(one, list) for one in (x, left, right, period)):
        raise SweepError("interp takes a value and a table, as in interp(x, [0, 1, 2], [5, 3, 4])")
    if period is not None:
        if not (isinstance(period, Value) and period.op == "constant" and period.data):
            raise SweepError("the period of interp must be a plain number other than 0")
        period = period.data
    return interp(x, xp, fp, left, right, period)


# These have optional or named arguments in NumPy, and so they have them here.
_WITH_OPTIONS: dict[str, Callable[..., Any]] = {"clip": _clip, "round": _round, "interp": _interp, "diag": _diagonal}


def _each(function: Callable[..., Any], *arguments: Any) -> Any:
    _check_matrices(*arguments)
    if len(lengths := {len(one) for one in arguments if isinstance(one, np.ndarray)}) > 1:
        raise SweepError(f"it joins arrays of {' and '.join(map(str, sorted(lengths)))} entries")
    return elementwise(function, *arguments) if lengths else function(*arguments)


def _check_finite(*values: Any) -> None:
    if any(isinstance(one, Value) and one.op == "constant" and not math.isfinite(one.data) for one in values):
        raise SweepError("a constant in it is not finite")


def _check_not_drawn(*values: Any) -> None:
    if draws.draws_in(Program.of(one for one in values if isinstance(one, Value))):
        raise SweepError(
            "all entries of an array would share one draw; write normal(x0, 0.1) or uniform(x0 - 1, x0 + 1) for one "
            "each, or a Python function to share it"
        )


class _Meaning:
    """A method for each kind of node."""

    def __init__(self, names: Names) -> None:
        self.names = [name for name, value in names.items() if not callable(value)]
        self.symbols = {"pi": lift(math.pi)} | {spelled(name): names[name] for name in self.names}
        self.functions = {name: value for name, value in names.items() if callable(value)}

    def of(self, node: Node) -> Any:
        given = [self.argument(part) if node.kind == "call" else self.of(part) for part in node.parts]
        value = getattr(self, node.kind)(node.words, *given)
        parts = list(map(unnamed, given))
        if not (isinstance(value, Value) and value.op == "constant"):
            _check_finite(*parts)
        if isinstance(value, np.ndarray) and "normal" in self.functions:
            _check_not_drawn(*parts)
        return value

    def argument(self, node: Node) -> Any:
        if node.kind == "keyword":
            return Keyword(node.words[0], self.argument(node.parts[0]))
        return None if node == Node("name", ("None",)) and "None" not in self.symbols else self.of(node)

    def number(self, words: tuple[str, ...]) -> Value:
        return lift(float(words[0]))

    def brackets(self, words: tuple[str, ...], inside: Any) -> Any:
        return inside

    def table(self, words: tuple[str, ...], *entries: Any) -> list[Any]:
        if not all(isinstance(entry, Value) for entry in entries):
            raise SweepError("a list holds single numbers")
        return [entry.data if entry.op == "constant" else entry for entry in entries]

    def sign(self, words: tuple[str, ...], value: Any) -> Any:
        return -value if words == ("-",) else value

    def power(self, words: tuple[str, ...], base: Any, exponent: Any) -> Any:
        return _each(_power, base, exponent)

    def sum(self, words: tuple[str, ...], total: Any, *rest: Any) -> Any:
        for word, value in zip(words, rest, strict=True):
            total = _matrix_product(total, value) if word == "@" else _each(_OPERATORS[word], total, value)
        return total

    product = sum

    def comparison(self, words: tuple[str, ...], *sides: Any) -> Any:
        if len({word[0] for word in words}) > 1:
            raise SweepError("a chain of comparisons must run one way, as in 0 < x < 1")
        holds = [_each(_OPERATORS[word], *sides[i : i + 2]) for i, word in enumerate(words)]
        return _each(lambda *flags: where(reduce(operator.and_, flags), 1.0, 0.0), *holds)

    def name(self, words: tuple[str, ...]) -> Any:
        (name,) = words
        if spelled(name) in self.symbols:
            return self.symbols[spelled(name)]
        if name.lower() in (*_FIRST_FUNCTIONS, *self.functions):
            raise SweepError(f"{name} is a function; write {name}(...)")
        if name == "inf" and "first" in self.functions:
            raise SweepError("unknown symbol 'inf'; for a passage that has come, write first(...) <= t")
        if name == "absorbed":
            raise SweepError("absorbed can stand only in an observable")
        if name == "e":
            raise SweepError("unknown symbol 'e'; write exp(...) for powers of e, or E for the clock")
        if name in ("dt", "dE", "dB", "dW", "dZ"):
            raise SweepError(
                f"unknown symbol {name!r}; give only the coefficients, as h, f and g in h dt + f dE + g dB"
            )
        raise unknown("symbol", name, self.names)

    def item(self, words: tuple[str, ...], values: Any, *places: Any) -> Any:
        name = words[0] if words else "(...)"
        for place in places:
            if not isinstance(values, np.ndarray):
                raise SweepError(f"{name} is not an array")
            count = len(values)
            if not (isinstance(place, Value) and place.op == "constant" and place.data in range(-count, count)):
                raise SweepError(f"{name} has the entries {name}[0] to {name}[{count - 1}]")
            name, values = f"{name}[{place.data:g}]", values[int(place.data)]
        return values

    def call(self, words: tuple[str, ...], *args: Any) -> Any:
        name = spelled(words[0]).lower()
        if spelled(words[0]) in self.symbols and name not in _FIRST_FUNCTIONS:
            raise SweepError(f"an operator is missing; write {words[0]}*(")
        if name != "interp" and any(isinstance(unnamed(one), list) for one in args):
            raise SweepError("a list can stand only in interp")
        if name in _WITH_OPTIONS:
            return _WITH_OPTIONS[name](**bind(name, signature(_WITH_OPTIONS[name]), args).arguments)
        if name in self.functions and name in draws.KINDS:
            given = bind(name, signature(self.functions[name]), args).arguments
            _check_matrices(*given.values())
            if given.get("size") is not None:
                given["size"] = whole_number(f"size in {name}", given["size"], range(1, _limits.STATES + 1))
            return self.functions[name](**given)
        if name in self.functions:
            args = bind(name, signature_of_a_functional(name), args).args
            _check_matrices(*args)
            return self.functions[name](*args)
        if name == "past":
            raise SweepError("past() can stand only in an observable, a coefficient or a rate")
        for place, known in (("a start or the size of a jump", draws.KINDS), ("an observable", all_words())):
            if name in known:
                raise SweepError(f"{name}() can stand only in {place}")
        if any(one is None or isinstance(one, Keyword) for one in args) and name in (*FUNCTIONS, *_OF_ARRAYS):
            raise SweepError(f"{name} takes neither None nor named arguments; a comparison is written with ==")
        if name in _OF_ARRAYS and len(args) == 1 and isinstance(args[0], np.ndarray):
            if args[0].ndim == 2:
                raise SweepError(f"{name} of a matrix could be of its rows, its columns or all; take a row, as in A[0]")
            return _OF_ARRAYS[name](args[0])
        if name not in FUNCTIONS:
            if name in _OF_ARRAYS:
                raise SweepError(f"{name} takes one array")
            others = [one for one in FUNCTIONS if one != name.replace("h", "")]  # sinhc is no slip for sinc
            raise unknown("function", name, [*others, "interp", "diag", *self.functions], likeness=0.85)
        (function, count), several = FUNCTIONS[name], name in ("min", "max")
        if len(args) < count or (len(args) > count and not several):
            raise SweepError(f"{name} takes {'two or more arguments' if several else _COUNTS[count]}")
        return _each((lambda *values: reduce(function, values)) if several else function, *args)


def parse(formula: Formula, names: Names) -> Any:
    """The formula's value, or array of values, with each name standing for what is given."""
    text = str(formula)
    if len(text) > _limits.FORMULA_LENGTH:
        raise SweepError(f"a formula of {len(text):,} characters is beyond the limit of {_limits.FORMULA_LENGTH:,}")
    try:
        value = _Meaning(names).of(tree(text))
        _check_finite(value)
    except SweepError as error:
        raise SweepError(f"in {text if len(text) < 60 else text[:57] + '...'!r}: {error}") from None
    return value.view(Matrix) if value.ndim == 2 else value


def as_function(formula: Formula, *names: str) -> Callable[..., Any]:
    """The formula as a NumPy function of the named arguments."""
    program = Program.of([parse(formula, {name: symbol(name) for name in names})])
    return lambda *args: program.evaluate(dict(zip(names, args, strict=True)))[0]
