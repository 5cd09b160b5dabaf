"""Traced values: doing arithmetic on them records it."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from importlib import import_module
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

Kind = Literal["real", "bits", "flag"]  # float64, uint64, bool
Vector = NDArray[np.object_]


def _special(name: str) -> Callable[[Any], Any]:
    return lambda x: getattr(import_module("scipy.special"), name)(x)


NUMPY_OPS: dict[str, Callable[..., Any]] = {
    "add": np.add, "sub": np.subtract, "mul": np.multiply, "div": np.divide, "neg": np.negative,
    "fma": lambda a, b, c: a * b + c, "pow": np.power, "abs": np.abs, "sqrt": np.sqrt, "floor": np.floor,
    "exp": np.exp, "log": np.log, "sin": np.sin, "cos": np.cos, "tan": np.tan, "atan": np.arctan,
    "sinh": np.sinh, "cosh": np.cosh, "tanh": np.tanh, "asin": np.arcsin, "acos": np.arccos, "asinh": np.arcsinh,
    "acosh": np.arccosh, "atanh": np.arctanh, "log10": np.log10, "log1p": np.log1p, "expm1": np.expm1,
    "erf": _special("erf"), "tgamma": _special("gamma"),
    "lt": np.less, "le": np.less_equal, "eq": np.equal, "where": np.where,
    "and": np.bitwise_and, "or": np.bitwise_or, "not": np.logical_not,
}  # fmt: skip
_LONGEST_PRODUCT = 64


def _binary(op: str, *, swap: bool = False, kind: Kind | None = None) -> Callable[[Value, Any], Any]:
    def method(self: Value, other: Any) -> Any:
        if isinstance(other, np.ndarray):
            return NotImplemented  # NumPy then applies the operation to each element
        args = (self, lift(other, self.kind))
        return apply(op, *(args[::-1] if swap else args), kind=kind)

    return method


def _unary(op: str) -> Callable[[Value], Value]:
    return lambda self: apply(op, self)


class _InNumPy:
    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        from .numpy_protocol import call_ufunc

        return call_ufunc(ufunc, method, inputs, options)

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        from .numpy_protocol import call_function

        return call_function(function, arguments, options)

    __slots__ = ()


class Traced(_InNumPy, np.ndarray):
    """An array of values."""


class Value(_InNumPy):
    """One number per path, known only as the operation that gives it.

    `key` is a digest of the whole expression, so equal expressions are computed once.
    """

    __slots__ = ("args", "data", "key", "kind", "op")

    def __init__(self, op: str, args: tuple[Value, ...] = (), data: Any = None, kind: Kind = "real") -> None:
        self.op, self.args, self.data, self.kind = op, args, data, kind
        # Stored chunks are found by these keys, so the text must never change.
        label = f"{op} {kind} {data.label if op == 'loop' else repr(data)} ".encode()
        self.key: bytes = hashlib.blake2b(label + b"".join(arg.key for arg in args), digest_size=16).digest()

    __add__, __radd__ = _binary("add"), _binary("add", swap=True)
    __sub__, __rsub__ = _binary("sub"), _binary("sub", swap=True)
    __mul__, __rmul__ = _binary("mul"), _binary("mul", swap=True)
    __truediv__, __rtruediv__ = _binary("div"), _binary("div", swap=True)
    __pow__, __rpow__ = _binary("pow"), _binary("pow", swap=True)
    __lt__, __gt__ = _binary("lt", kind="flag"), _binary("lt", swap=True, kind="flag")
    __le__, __ge__ = _binary("le", kind="flag"), _binary("le", swap=True, kind="flag")
    __eq__ = _binary("eq", kind="flag")
    __and__, __or__, __xor__ = _binary("and"), _binary("or"), _binary("xor")
    __lshift__, __rshift__ = _binary("shl"), _binary("shr")
    __neg__, __abs__, __invert__ = _unary("neg"), _unary("abs"), _unary("not")
    # np.sqrt and its kin look for these methods.
    sqrt, exp, log, floor = _unary("sqrt"), _unary("exp"), _unary("log"), _unary("floor")
    sin, cos, tan, arctan = _unary("sin"), _unary("cos"), _unary("tan"), _unary("atan")
    sinh, cosh, tanh = _unary("sinh"), _unary("cosh"), _unary("tanh")
    arcsin, arccos, arcsinh, arccosh = _unary("asin"), _unary("acos"), _unary("asinh"), _unary("acosh")
    arctanh, log10, log1p, expm1 = _unary("atanh"), _unary("log10"), _unary("log1p"), _unary("expm1")
    erf, gamma = _unary("erf"), _unary("tgamma")

    def conjugate(self) -> Value:
        """For np.var and np.std."""
        return self

    def __pos__(self) -> Value:
        return self

    def __ne__(self, other: object) -> Any:
        return ~(self == other)

    def __bool__(self) -> bool:
        raise TypeError(
            "many paths advance at once, so their values cannot steer an `if`, max() or min(); "
            "use where, maximum and minimum from tcsweep.ops"
        )

    def __float__(self) -> float:
        raise TypeError("a path's value is not a Python float; use NumPy's functions (np.sqrt), not those of math")

    def is_constant(self, number: float) -> bool:
        return self.op == "constant" and bool(self.data == number)


def lift(number: Any, kind: Kind = "real") -> Value:
    if isinstance(number, Value):
        return number
    return Value("constant", data={"real": float, "bits": int, "flag": bool}[kind](number), kind=kind)


ZERO = lift(0)


def as_number(value: Any) -> Value:
    """A comparison counts as 0 or 1."""
    value = lift(value)
    return where(value, 1.0, 0.0) if value.kind == "flag" else value


def symbol(name: str, kind: Kind = "real") -> Value:
    return Value("input", data=name, kind=kind)


def vector(items: Iterable[Any]) -> Vector:
    return np.array([lift(item) for item in items], dtype=object).view(Traced)


def symbols(prefix: str, count: int) -> Vector:
    return vector(symbol(f"{prefix}{i}") for i in range(count))


def apply(op: str, *args: Value, data: Any = None, kind: Kind | None = None) -> Value:
    """Record an operation. Constants, zeros and ones fold away, so a sparse matrix costs only its entries."""
    kind = kind or args[-1].kind
    if op in ("add", "sub", "mul", "div", "neg"):
        args = tuple(map(as_number, args))
        kind = args[0].kind
    if kind != "bits" and op in NUMPY_OPS and all(arg.op == "constant" for arg in args):
        with np.errstate(all="ignore"):
            return lift(NUMPY_OPS[op](*(np.asarray(arg.data) for arg in args)), kind)
    simpler = _simplify(op, *args) if len(args) == 2 else None
    return Value(op, args, data, kind) if simpler is None else simpler


def _simplify(op: str, a: Value, b: Value) -> Value | None:
    if (op in ("add", "sub") and b.is_constant(0)) or (op in ("mul", "div") and b.is_constant(1)):
        return a
    if (op == "add" and a.is_constant(0)) or (op == "mul" and a.is_constant(1)):
        return b
    if op == "mul" and (a.is_constant(0) or b.is_constant(0)):
        return ZERO
    if op == "pow" and b.op == "constant":
        if b.data == 0.5:
            return a.sqrt()
        if b.data.is_integer() and abs(b.data) <= _LONGEST_PRODUCT:
            return _product(a, int(b.data)) if b.data >= 0 else 1 / _product(a, -int(b.data))
    return None


def _product(base: Value, count: int) -> Value:
    if count == 0:
        return lift(1)
    half = _product(base, count // 2)
    return half * half * base if count % 2 else half * half


def where(condition: Any, then: Any, otherwise: Any) -> Value:
    kind: Kind = next((branch.kind for branch in (then, otherwise) if isinstance(branch, Value)), "real")
    condition, then, otherwise = lift(condition, "flag"), lift(then, kind), lift(otherwise, kind)
    if condition.kind != "flag":
        raise TypeError("the first argument of where must be a comparison")
    if condition.op == "constant":
        return then if condition.data else otherwise
    return then if then.key == otherwise.key else Value("where", (condition, then, otherwise), kind=kind)


def maximum(a: Any, b: Any) -> Value:
    """The larger, or NaN if either is: a plain comparison would hide a diverged path."""
    a, b = lift(a), lift(b)
    return where((a > b) | (a != a), a, b)


def minimum(a: Any, b: Any) -> Value:
    a, b = lift(a), lift(b)
    return where((a < b) | (a != a), a, b)


def sign(a: Value) -> Value:
    return where(a > 0, 1.0, where(a < 0, -1.0, a))


def fma(a: Any, b: Any, c: Any) -> Value:
    """a * b + c, rounded once."""
    return apply("fma", lift(a), lift(b), lift(c))


def to_bits(a: Value) -> Value:
    return apply("cast", a, kind="bits")


def from_bits(a: Value) -> Value:
    return apply("cast", a, kind="real")


def in_order(outputs: Iterable[Value]) -> list[Value]:
    """Every distinct value that the outputs need, each after its arguments."""
    ordered: dict[bytes, Value] = {}
    stack = list(outputs)[::-1]
    while stack:  # not recursive: a long sum is a deep expression
        missing = [arg for arg in stack[-1].args if arg.key not in ordered]
        if missing:
            stack.extend(missing[::-1])
        else:
            value = stack.pop()
            ordered.setdefault(value.key, value)
    return list(ordered.values())


def depending_on(sources: Iterable[Value], ordered: Iterable[Value]) -> set[bytes]:
    """The keys of the sources, and of those of the values, given in order, that they reach."""
    reached = {source.key for source in sources}
    for value in ordered:
        if any(arg.key in reached for arg in value.args):
            reached.add(value.key)
    return reached


_nesting: ContextVar[int] = ContextVar("nesting", default=0)


@contextmanager
def placeholders(like: Iterable[Value]) -> Iterator[list[Value]]:
    """Fresh symbols to trace a function on. They are named by nesting depth, so digests repeat."""
    depth = _nesting.get()
    token = _nesting.set(depth + 1)
    try:
        yield [symbol(f"#{depth}.{i}", value.kind) for i, value in enumerate(like)]
    finally:
        _nesting.reset(token)
