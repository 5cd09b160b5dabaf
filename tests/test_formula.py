"""The formula language and its derivatives."""

import math

import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st

from tcsweep import SweepError
from tcsweep._methods.formula import FUNCTIONS, as_function, parse
from tcsweep._present.mathml import typeset
from tcsweep._trace.arrays import symbols, vector
from tcsweep._trace.calculus import derivative
from tcsweep._trace.draws import draw_functions
from tcsweep._trace.program import Program, numbered
from tcsweep._trace.value import symbol

from support import only_job, sweep


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("2*x^2", 18), ("2*x**2", 18), ("-x^2", -9), ("2^-1", 0.5), ("2^3^2", 512), ("x^-2*9", 1), ("12/x/2", 2),
        ("1 - x - 1", -3), ("−x", -3), ("2·x²", 18), ("x⁻¹", 1 / 3), ("1e-1 + .5 + 1.", 1.6), ("max(1, x, 2)", 3),
        ("Exp(0)", 1), ("cos(pi)", -1), ("(x > 2) + (x <= 2)", 1), ("x^0.5", 3**0.5), (4, 4), (-1e-7, -1e-7),
        ("0 < x < 4", 1), ("0 < x < 2", 0), ("4 > x >= 3 > 1", 1), ("floor(-x/2)", -2), ("gamma(5)", 24),
        ("erf(x)", math.erf(3)),
        ("0.12345678901234567", 0.12345678901234567), ("+".join(["x"] * 4000), 12000),
    ],
    ids=lambda value: str(value)[:20],
)  # fmt: skip
def test_values(text, value):
    assert as_function(text, "x")(3.0) == pytest.approx(value, rel=2e-16)


@pytest.mark.parametrize(
    "name", ["lambda", "gamma", "beta", "N", "S", "I", "e", "pi", "if", "exp", "λ", "x_1", "größe"]
)
def test_any_name_is_a_plain_symbol(name):
    assert as_function(f"2*{name} + exp(0)", name)(3.0) == 7


@pytest.mark.parametrize("name", ["gamma", "floor", "erf", "mean", "normal", "log10"])
def test_a_users_name_is_never_taken_for_a_later_function(name):
    with pytest.raises(SweepError, match=rf"write {name}\*\("):
        as_function(f"{name}(1 + 1)", name)


def test_a_greek_letter_is_its_name():
    assert as_function("σ*lambda*µ", "sigma", "λ", "mu")(2, 3, 5) == 30


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("2x", r"write 2\*x"), ("x(1 - x)", r"write x\*\("), ("(x)(x)", r"write \)\*\("),
        ("sigam*x", "did you mean 'sigma'"),
        ("X", "did you mean 'x'"), ("sqr(x)", "did you mean 'sqrt'"),
        ("sin x", r"sin\(x\) if that is a function"), ("sin", "is a function"),
        ("e^x", "write exp"),
        ("", "expected a number"), ("(x", r"expected '\)'"), ("x +", "at the end"), ("max(x)", "two or more"),
        ("log(x, 2)", "one argument"), ("1/0", "not finite"), ("9**9**9", "exponent"), ("1e999", "not finite"),
        ("0 < x > 1", "one way"), ("0,5*x", "expected an operator"), ("x.real", "expected an operator"),
        ("__import__(x)", "unknown function"), ("(" * 60 + "x" + ")" * 60, "nested"), ("-" * 5000 + "x", "nested"),
        ("x+" * 6000 + "x", "beyond the limit"), ("normal()", "only in a start"), ("highest(x)", "only in an obs"),
        ("x[0]", "not an array"), ("mean(x)", "one array"), ("exp()", "one argument"),
    ],
    ids=lambda value: value[:20],
)  # fmt: skip
def test_mistakes(text, message):
    with pytest.raises(SweepError, match=message):
        as_function(text, "x", "sigma")


@pytest.mark.parametrize(
    "text",
    [
        "clip(x, a_min=0, a_max=1)", "clip(x, max=1)", "clip(a=x, min=0)", "clip(x, None, 1)", "clip(x, 0, None)",
        "round(x)", "round(x, 2)", "round(100*x, decimals=-1)", "interp(x, xp=[0, 1], fp=[5, 3], right=9)",
        "interp(x, [0, 1], [5, 3], -1, None)", "interp(x, fp=[5, 3], xp=[0, 1], period=1.5)",
        "diag(x, k=1)", "diag(v=x, k=-2)", "diag(diag(x, 1), 1)", "diag(x, 1) @ diag(x, -1)", "x @ diag(x)", "x @ x",
    ],
)  # fmt: skip
def test_optional_and_named_arguments_are_numpys(text):
    x = np.array([-0.678, 0.321, 1.987])
    expected, found = eval(text, vars(np) | {"x": x}), parse(text, {"x": symbols("x", 3)})
    assert np.shape(found) == np.shape(expected)
    np.testing.assert_allclose(Program.of(np.ravel(found)).evaluate(numbered("x", x)), np.ravel(expected), rtol=1e-14)


@pytest.mark.parametrize(
    "text",
    [
        "normal(loc=1, scale=2)", "normal(scale=2)", "normal(1)", "normal(1, scale=2, size=3)", "normal(0, 1, 2)",
        "uniform(high=3)", "uniform(high=3, low=-1)", "exponential(scale=2)", "exponential(size=2)",
        "normal(size=None)",
    ],
)  # fmt: skip
def test_a_draw_takes_numpys_arguments(text):
    in_python = eval(text, draw_functions())
    assert Program.of(np.ravel(parse(text, draw_functions()))) == Program.of(np.ravel(in_python))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("normal(mean=1)", r"takes \(loc, scale, size\): it has no 'mean'"),
        ("normal(1, loc=1)", "multiple values"),
        ("normal(loc=1, loc=2)", "given twice"), ("normal(loc=1, 2)", "without a name"), ("normal(None)", "be None"),
        ("normal(size=2.5)", "whole number"), ("normal(size=1e9)", "from 1 to 256"), ("normal(loc=[1])", "a list"),
        ("normal(loc=normal(), size=2)", "share one draw"), ("where(x = 1, 2, 3)", "=="), ("exp(None)", "None"),
        ("round(x, x)", "whole number"), ("clip(x)", "needs a bound"), ("clip(x, 0, min=1)", "twice"),
        ("interp(x, [0, 1], [1, 2], period=x)", "plain number"), ("normal(loc=1/0)", "not finite"),
    ],
)  # fmt: skip
def test_mistakes_in_arguments(text, message):
    with pytest.raises(SweepError, match=message):
        parse(text, draw_functions() | {"x": symbol("x")})


def test_a_functional_takes_its_arguments_by_the_manuals_names():
    named = ["past(lag=0.5, formula=x)", "at(x, s=first(condition=x >= 1))", "highest(formula=x)"]
    plain = ["past(x, 0.5)", "at(x, first(x >= 1))", "highest(x)"]
    with_names, without = (only_job(sweep(observables=dict(zip("abc", one, strict=True)))) for one in (named, plain))
    assert with_names == without
    assert typeset(named[0]) == typeset(plain[0]) and "scale" in typeset("normal(scale=2)")


PIECES = st.sampled_from(
    [*FUNCTIONS, *"xy()(),+-*/^<.= ", "None", "interp", "diag", "[0, 1]", "**", "1", "2.5", "1e308", "0", "−", "²", "σ"]
)


@given(st.text(max_size=30) | st.lists(PIECES, max_size=14).map("".join))
def test_any_text_gives_a_number_or_a_short_refusal(text):
    try:
        assert as_function(text, "x", "y")(0.3, -2.0).shape == ()
    except SweepError as refusal:
        assert len(str(refusal)) < 800 and "\n" not in str(refusal)


FORMULAS = st.recursive(
    st.sampled_from(["x", "y", "x", "2", "0.5"]),
    lambda inner: (
        st.builds("{} {} {}".format, inner, st.sampled_from("+-*"), inner)
        | st.builds("({})/(1 + ({})^2)".format, inner, inner)
        | st.builds("(1 + tanh({})^2)^({})".format, inner, st.sampled_from(["-1.5", "y", "3"]))
        | st.builds("{}(2 + sin({}))".format, st.sampled_from(["sqrt", "log", "exp", "sinh", "cosh", "abs"]), inner)
        | st.builds("{}(sin({}))".format, st.sampled_from(["cos", "tan", "atan", "erf", "-"]), inner)
    ),
    max_leaves=6,
)


@given(FORMULAS)
def test_values_and_derivatives_are_sympys(text):
    def function(point):
        return parse(text, {"x": point[0], "y": point[1]})

    at = vector([symbol("x"), symbol("y")])
    ours = Program.of([function(at), derivative(function, at, [1.0, 2.0])]).evaluate({"x": 0.7, "y": -0.4})
    x, y = sympy.symbols("x y", real=True)
    theirs = sympy.sympify(text, locals={"x": x, "y": y})
    expected = [float(e.subs({x: 0.7, y: -0.4})) for e in (theirs, theirs.diff(x) + 2 * theirs.diff(y))]
    np.testing.assert_allclose(ours, expected, rtol=1e-10, atol=1e-12)
