"""Traced values: doing arithmetic on them records it."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Complex, Real
from typing import Any, ClassVar

import numpy as np

from .._errors import Untraceable
from .operations import DTYPES, OPERATIONS, Kind

_LONGEST_PRODUCT = 64
_AS_ON_AN_ARRAY = (  # a float of NumPy's has these too
    "T", "all", "any", "clip", "cumprod", "cumsum", "flatten", "max", "mean", "min", "prod", "ravel", "reshape",
    "squeeze", "sum",
)  # fmt: skip
_NOT_ON_NUMBERS = {
    "xor": "^ is not a power in Python; write **",
    "and": "& joins comparisons, and binds tighter than they do; write (a > 0) & (b > 0)",
    "or": "| joins comparisons, and binds tighter than they do; write (a > 0) | (b > 0)",
    "not": "~ turns a comparison round, and this is a number; write 1 - a or np.logical_not(a)",
}


def _binary(op: str, *, swap: bool = False) -> Callable[[Value, Any], Any]:
    def method(self: Value, other: Any) -> Any:
        if isinstance(other, list | tuple):
            return np.frompyfunc(method, 2, 1)(self, np.array(other, dtype=object))
        if not is_scalar(other):
            return NotImplemented  # an array then applies the operation to each element
        args = (self, lift(other, "bits" if self.kind == "bits" else "real"))
        return apply(op, *(args[::-1] if swap else args))

    return method


def _unary(op: str) -> Callable[[Value], Value]:
    return lambda self: apply(op, self)


def _numpys(function: Any, *, swap: bool = False) -> Callable[..., Any]:
    return (lambda self, other: function(other, self)) if swap else lambda *args, **options: function(*args, **options)


def _refused(cause: str) -> Callable[..., Any]:
    def method(*args: Any) -> Any:
        raise Untraceable(cause)

    return method


class InNumPy:
    """NumPy hands its calls to these. numpy_protocol.py, which stands on the values, fills them in."""

    __slots__ = ()
    __array_ufunc__: ClassVar[Any]
    __array_function__: ClassVar[Any]

    def astype(self: Any, dtype: Any, copy: bool = True) -> Any:
        kind = np.dtype(dtype).kind
        if kind not in "bifO" or (kind == "f" and np.dtype(dtype) != float):
            raise Untraceable(f"a path's value cannot become {np.dtype(dtype)}; it is a float, an int or a bool")
        if kind == "i":  # an integer is never -0.0
            return np.where(np.abs(self) < 1, 0.0, np.trunc(np.add(self, 0)))
        return np.not_equal(self, 0) if kind == "b" else np.add(self, 0)

    @property
    def real(self: Any) -> Any:
        """Values are real. NumPy's own attribute would ask each entry of an array for its real part."""
        return self

    @property
    def imag(self: Any) -> Any:
        return np.zeros(self.shape)[()]

    # An array would do these by itself, and not ask.
    round, dot, argmax, argmin = map(_numpys, (np.round, np.dot, np.argmax, np.argmin))


class Value(InNumPy):
    """One number per path, known only as the operation that gives it.

    `key` is a digest of the whole expression, so equal expressions are computed once.
    """

    __slots__ = ("args", "data", "key", "kind", "op")

    def __init__(self, op: str, args: tuple[Value, ...] = (), data: Any = None, kind: Kind = "real") -> None:
        self.op, self.args, self.data, self.kind = op, args, data, kind
        # Stored chunks are found by these keys, so the text must never change.
        label = f"{op} {kind} {getattr(data, 'label', None) or repr(data)} ".encode()
        self.key: bytes = hashlib.blake2b(label + b"".join(arg.key for arg in args), digest_size=16).digest()

    __add__, __radd__ = _binary("add"), _binary("add", swap=True)
    __sub__, __rsub__ = _binary("sub"), _binary("sub", swap=True)
    __mul__, __rmul__ = _binary("mul"), _binary("mul", swap=True)
    __truediv__, __rtruediv__ = _binary("div"), _binary("div", swap=True)
    __pow__, __rpow__ = _binary("pow"), _binary("pow", swap=True)
    __mod__, __rmod__ = _numpys(np.remainder), _numpys(np.remainder, swap=True)
    __floordiv__, __rfloordiv__ = _numpys(np.floor_divide), _numpys(np.floor_divide, swap=True)
    __divmod__, __rdivmod__ = _numpys(np.divmod), _numpys(np.divmod, swap=True)
    __lt__, __gt__ = _binary("lt"), _binary("lt", swap=True)
    __le__, __ge__ = _binary("le"), _binary("le", swap=True)
    __eq__ = _binary("eq")
    __and__, __rand__ = _binary("and"), _binary("and", swap=True)
    __or__, __ror__ = _binary("or"), _binary("or", swap=True)
    __xor__, __rxor__ = _binary("xor"), _binary("xor", swap=True)
    __lshift__, __rshift__ = _binary("shl"), _binary("shr")
    __neg__, __abs__, __invert__ = _unary("neg"), _unary("abs"), _unary("not")
    __floor__, __ceil__, __trunc__, __round__ = map(_numpys, (np.floor, np.ceil, np.trunc, np.round))
    # On an array that np.array([...]) has made, np.sqrt and its kin look for these methods.
    sqrt, exp, log, floor = _unary("sqrt"), _unary("exp"), _unary("log"), _unary("floor")
    sin, cos, tan, arctan = _unary("sin"), _unary("cos"), _unary("tan"), _unary("atan")
    sinh, cosh, tanh, cbrt = _unary("sinh"), _unary("cosh"), _unary("tanh"), _unary("cbrt")
    arcsin, arccos, arcsinh, arccosh = _unary("asin"), _unary("acos"), _unary("asinh"), _unary("acosh")
    arctanh, log10, log1p, expm1 = _unary("atanh"), _unary("log10"), _unary("log1p"), _unary("expm1")
    erf, gamma, log2, hypot, arctan2 = (
        _unary("erf"),
        _unary("tgamma"),
        _unary("log2"),
        _binary("hypot"),
        _binary("atan2"),
    )
    shape, ndim, size = (), 0, 1

    def __getattr__(self: Any, name: str) -> Any:
        if name not in _AS_ON_AN_ARRAY:
            raise AttributeError(f"a single number has no attribute {name!r}")
        return getattr(np.reshape(self, ()), name)

    def __pos__(self) -> Value:
        return self

    conjugate = copy = item = __pos__

    def __ne__(self, other: object) -> Any:
        return ~(self == other) if is_scalar(other) else np.not_equal(self, other)  # type: ignore[call-overload]

    __bool__ = _refused(
        "many paths advance at once, so their values cannot steer an `if`, `and`, `or`, max() or min(); use np.where, "
        "&, |, np.maximum and np.minimum, and join values with np.stack, not np.array"
    )
    __float__ = _refused(
        "a path's value is not a Python float, so neither math nor an array of floats can take it; use NumPy's "
        "functions (np.sqrt), and fill a list or np.zeros_like(x)"
    )
    __int__ = __index__ = _refused(
        "a path's value cannot be an index or a count; choose with np.interp or np.select, or round with np.floor"
    )

    def is_constant(self, number: float) -> bool:
        return self.op == "constant" and bool(self.data == number)


def is_scalar(thing: Any) -> bool:
    if isinstance(thing, Value | float | int | complex):
        return True
    return not isinstance(thing, np.ndarray) and hasattr(thing, "__float__") and not np.iterable(thing)


def lift(number: Any, kind: Kind = "real") -> Value:
    if isinstance(number, Value):
        return number
    if isinstance(number, np.ndarray) and not number.ndim:
        return lift(number.item(), kind)
    if not isinstance(number, float | int):
        if isinstance(number, Complex) and not isinstance(number, Real):
            raise Untraceable(f"{number} is complex; write the real and the imaginary part as two states")
        if not is_scalar(number):
            raise Untraceable(f"needs a number, not {type(number).__name__}")
    return Value("constant", data={"real": float, "bits": int, "flag": bool}[kind](number), kind=kind)


ZERO = lift(0)


def _zero_or_one(value: Value) -> bool:
    """Whether it is a comparison as a number, or a product of those."""
    while value.op == "mul" and _zero_or_one(value.args[1]):
        value = value.args[0]
    if value.op == "where":
        return value.args[1].is_constant(1) and value.args[2].is_constant(0)
    return value.is_constant(0) or value.is_constant(1)


def as_number(value: Any) -> Value:
    """A comparison counts as 0 or 1."""
    if (value := lift(value)).kind != "flag":
        return value
    test = value.args[0] if value.op == "not" else value
    if test is not value and test.op == "eq" and test.args[1].is_constant(0) and _zero_or_one(test.args[0]):
        return test.args[0]
    return where(value, 1.0, 0.0)


def as_flag(value: Any) -> Value:
    """A number counts as true unless it is 0. This and `as_number` undo each other."""
    if (value := lift(value)).kind == "flag":
        return value
    return value.args[0] if value.op == "where" and _zero_or_one(value) else value != 0


def symbol(name: str, kind: Kind = "real") -> Value:
    return Value("input", data=name, kind=kind)


def apply(op: str, *args: Value, data: Any = None) -> Value:
    """Record an operation. Constants, zeros and ones fold away, so a sparse matrix costs only its entries."""
    operation, kinds = OPERATIONS[op], {arg.kind for arg in args}
    if "flag" in kinds and "real" in operation.takes:
        return apply(op, *map(as_number, args), data=data)
    if "real" in kinds and op in _NOT_ON_NUMBERS and all(a.kind == "flag" or _zero_or_one(a) for a in args):
        return apply(op, *map(as_flag, args))
    if len(kinds) > 1 or args[0].kind not in operation.takes:
        raise Untraceable(_NOT_ON_NUMBERS.get(op, "a path's value has no bits to shift; multiply by a power of 2"))
    kind = operation.gives or args[0].kind
    if "bits" not in kinds and all(arg.op == "constant" for arg in args):
        numbers: list[Any] = [np.asarray(arg.data, DTYPES[arg.kind]) for arg in args]
        with np.errstate(all="ignore"):
            return lift(operation.compute(*numbers, *([] if data is None else [data])), kind)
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
    condition, branches = (
        as_flag(condition),
        [lift(one, "bits" if kind == "bits" else "real") for one in (then, otherwise)],
    )
    if kind != "bits":
        are_flags = kind == "flag" and all(
            one.kind == "flag" or one.is_constant(0) or one.is_constant(1) for one in branches
        )
        branches = list(map(as_flag if are_flags else as_number, branches))
    then, otherwise = branches
    if condition.op == "constant":
        return then if condition.data else otherwise
    return then if then.key == otherwise.key else Value("where", (condition, then, otherwise), kind=then.kind)


def maximum(a: Any, b: Any) -> Value:
    """The larger, or NaN if either is: a plain comparison would hide a diverged path."""
    a, b = as_number(a), as_number(b)
    return where((a > b) | (a != a), a, b)


def minimum(a: Any, b: Any) -> Value:
    a, b = as_number(a), as_number(b)
    return where((a < b) | (a != a), a, b)


def sign(a: Value) -> Value:
    return where(a > 0, 1.0, where(a < 0, -1.0, a))


def fma(a: Any, b: Any, c: Any) -> Value:
    """a * b + c, rounded once."""
    return apply("fma", lift(a), lift(b), lift(c))


def to_bits(a: Value) -> Value:
    return Value("cast", (a,), kind="bits")


def from_bits(a: Value) -> Value:
    return Value("cast", (a,), kind="real")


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
