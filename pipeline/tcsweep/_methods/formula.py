"""The formula language. Text is parsed straight into traced arithmetic; Python never sees it."""

import math
import operator
import re
from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

from .. import _limits
from .._errors import SweepError
from .._names import spelled, unknown
from .._trace.program import Program
from .._trace.value import Value, in_order, lift, maximum, minimum, sign, symbol, where

Formula = str | float

FUNCTIONS: dict[str, Callable[..., Value]] = {
    "sqrt": Value.sqrt, "exp": Value.exp, "log": Value.log, "ln": Value.log, "abs": Value.__abs__, "sign": sign,
    "sin": Value.sin, "cos": Value.cos, "tan": Value.tan, "atan": Value.arctan, "arctan": Value.arctan,
    "sinh": Value.sinh, "cosh": Value.cosh, "tanh": Value.tanh, "min": minimum, "max": maximum,
    "asin": Value.arcsin, "acos": Value.arccos, "asinh": Value.arcsinh, "acosh": Value.arccosh, "atanh": Value.arctanh,
    "arcsin": Value.arcsin, "arccos": Value.arccos, "arcsinh": Value.arcsinh, "arccosh": Value.arccosh,
    "arctanh": Value.arctanh, "log10": Value.log10, "log1p": Value.log1p, "expm1": Value.expm1,
}  # fmt: skip
_COMPARISONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_ARITHMETIC = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}
NAME = re.compile(r"[^\W\d]\w*")
_NUMBER = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_TOKEN = re.compile(rf"{_NUMBER.pattern}|{NAME.pattern}|<=|>=|\S")
_TYPOGRAPHY = str.maketrans({"−": "-", "–": "-", "×": "*", "·": "*", "⋅": "*", "≤": "<=", "≥": ">="})
_SUPERSCRIPTS = "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"


def _tokens(text: str) -> list[str]:
    lowered = str.maketrans(_SUPERSCRIPTS, "-0123456789")
    text = re.sub(f"[{_SUPERSCRIPTS}]+", lambda raised: f"^{raised[0].translate(lowered)} ", text)
    return _TOKEN.findall(text.translate(_TYPOGRAPHY).replace("**", "^"))


class _Parser:
    """Recursive descent, with one method for each level of precedence."""

    def __init__(self, text: str, names: Mapping[str, Value]) -> None:
        self.tokens, self.position, self.depth = [*_tokens(text), ""], 0, 0
        self.names = names
        self.spellings = {"pi": lift(math.pi)} | {spelled(name): value for name, value in names.items()}

    def take(self, *wanted: str) -> str | None:
        if self.tokens[self.position] not in wanted:
            return None
        self.position += 1
        return self.tokens[self.position - 1]

    def unexpected(self, expected: str) -> SweepError:
        found, before = self.tokens[self.position], self.tokens[self.position - 1]
        if not found:
            return SweepError(f"expected {expected} at the end")
        if all(NAME.match(t) or _NUMBER.match(t) or t == bracket for t, bracket in ((before, ")"), (found, "("))):
            return SweepError(f"an operator is missing; write {before}*{found}")
        return SweepError(f"expected {expected}, not {found!r}")

    def comparison(self) -> Value:
        left = self.sum()
        relation = self.take(*_COMPARISONS)
        return where(_COMPARISONS[relation](left, self.sum()), 1.0, 0.0) if relation else left

    def sum(self) -> Value:
        total = self.product()
        while op := self.take("+", "-"):
            total = _ARITHMETIC[op](total, self.product())
        return total

    def product(self) -> Value:
        total = self.signed()
        while op := self.take("*", "/"):
            total = _ARITHMETIC[op](total, self.signed())
        return total

    def signed(self) -> Value:
        self.depth += 1
        if self.depth > _limits.FORMULA_DEPTH:
            raise SweepError(f"nested more than {_limits.FORMULA_DEPTH} deep")
        op = self.take("+", "-")
        value = self.signed() if op else self.power()
        self.depth -= 1
        return -value if op == "-" else value

    def power(self) -> Value:
        base = self.atom()
        if not self.take("^"):
            return base
        exponent = self.signed()
        if exponent.op == "constant" and abs(exponent.data) > _limits.EXPONENT:
            raise SweepError(f"the exponent {exponent.data:g} is beyond the limit of {_limits.EXPONENT}")
        return base**exponent

    def atom(self) -> Value:
        if self.take("("):
            return self.closed(self.comparison())
        token = self.tokens[self.position]
        if _NUMBER.match(token):
            self.position += 1
            return lift(float(token))
        if not NAME.match(token):
            raise self.unexpected("a number, a name or '('")
        self.position += 1
        is_symbol = spelled(token) in self.spellings
        if (token.lower() in FUNCTIONS or not is_symbol) and self.take("("):
            return self.call(token.lower())
        if is_symbol:
            return self.spellings[spelled(token)]
        if token.lower() in FUNCTIONS:
            raise SweepError(f"{token} is a function; write {token}(...)")
        if token == "e":
            raise SweepError("unknown symbol 'e'; write exp(...) for powers of e, or E for the clock")
        if token in ("dt", "dE", "dB", "dW"):
            raise SweepError(f"unknown symbol {token!r}; give only the coefficients, as f and g in f dE + g dB")
        raise unknown("symbol", token, self.names)

    def call(self, name: str) -> Value:
        if name not in FUNCTIONS:
            raise unknown("function", name, FUNCTIONS, likeness=0.85)
        args = [self.comparison()]
        while self.take(","):
            args.append(self.comparison())
        several = name in ("min", "max")
        if several != (len(args) > 1):
            raise SweepError(f"{name} takes {'two or more arguments' if several else 'one argument'}")
        return self.closed(reduce(FUNCTIONS[name], args) if several else FUNCTIONS[name](*args))

    def closed(self, value: Value) -> Value:
        if not self.take(")"):
            raise self.unexpected("')'")
        return value


def parse(formula: Formula, names: Mapping[str, Value]) -> Value:
    """The formula's value, with each name standing for the value given."""
    text = str(formula)
    if len(text) > _limits.FORMULA_LENGTH:
        raise SweepError(f"a formula of {len(text):,} characters is beyond the limit of {_limits.FORMULA_LENGTH:,}")
    try:
        parser = _Parser(text, names)
        value = parser.comparison()
        if parser.tokens[parser.position]:
            raise parser.unexpected("an operator")
        if any(part.op == "constant" and not math.isfinite(part.data) for part in in_order([value])):
            raise SweepError("a constant in it is not finite")
    except SweepError as error:
        raise SweepError(f"in {text if len(text) < 60 else text[:57] + '...'!r}: {error}") from None
    return value


def as_function(formula: Formula, *names: str) -> Callable[..., Any]:
    """The formula as a NumPy function of the named arguments."""
    program = Program.of([parse(formula, {name: symbol(name) for name in names})])
    return lambda *args: program.evaluate(dict(zip(names, args, strict=True)))[0]
