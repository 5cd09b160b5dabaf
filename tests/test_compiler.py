"""Large models compile to code that grows no faster than they do, and code that is no longer used is freed."""

import gc
import importlib
import inspect
import pkgutil
import re
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.stats import qmc

import tcsweep
from tcsweep._kernel import assembly
from tcsweep._machine import codegen, compiler, llvm, portable, sobol
from tcsweep._machine.stage import row, stage
from tcsweep._questions.orders.sums import _sum_products
from tcsweep._trace.arrays import symbols
from tcsweep._trace.linear import solve_linear
from tcsweep._trace.program import Program, numbered, repeat
from tcsweep._trace.value import lift

from support import only_job, quietly, sweep


def particles(size, **keys):
    return {"state": {"x": [1.0] * size}, "drift": "-x", "diffusion": 1} | keys


def below(size, joined_by):
    return {"f": f"first({joined_by.join(f'(x[{i}] < 0)' for i in range(size))}) < 1"}


LARGE = {
    "walls": lambda size: {"models": {"m": particles(size, absorb={"x": [0, "inf"]})}},
    "any of many": lambda size: {"models": {"m": particles(size)}, "observables": below(size, "+")},
    "all of many": lambda size: {"models": {"m": particles(size)}, "observables": below(size, "*")},
}


def length(keys):
    job = only_job(sweep(1, "m", levels=(2, 3), **keys))
    return max(codegen.weight(part.stage.program) for part in assembly._parts(job))


@pytest.mark.parametrize("name", LARGE)
def test_the_code_of_a_passage_grows_in_proportion_to_its_comparisons(name):
    assert length(LARGE[name](24)) <= 4 * length(LARGE[name](6))


def test_the_code_of_an_implicit_step_grows_no_faster_than_its_jacobian():
    def implicit(size):
        return length({"models": {"m": particles(size, drift="mean(x) - x^3")}, "scheme": "backward-euler"})

    assert implicit(32) - implicit(16) <= 4 * (implicit(16) - implicit(8))


def test_llvm_never_gets_a_long_function(monkeypatch, without_kept_code):
    """Its time grows with the square of that length."""
    lengths, add = [], llvm.Library.add

    def measured(library, module):
        lengths.extend(sum(len(block.instructions) for block in one.blocks) for one in module.functions)
        add(library, module)

    monkeypatch.setattr(llvm.Library, "add", measured)
    A, x = np.random.default_rng(0).normal(size=(40, 40)), np.random.default_rng(1).normal(size=(40, 5))
    program = Program.of(np.exp(symbols("A", 1600).reshape(40, 40) @ symbols("x", 40)))
    found = portable.evaluate(program, numbered("A", A.ravel()) | numbered("x", x))
    np.testing.assert_allclose(found, np.exp(A @ x), rtol=1e-13)
    assert max(lengths) < sum(lengths) / 8


def test_a_split_loop_can_exchange_its_states():
    def exchange(now):
        long = now[2]
        for _ in range(codegen.LONGEST_WHOLE):
            long = long + 1
        return [now[1], now[0], long], lift(False, "flag")

    last, _ = repeat(exchange, [1.0, 2.0, 0.0], *symbols("rounds", 1))
    found = portable.evaluate(Program.of(last), {"rounds0": np.arange(4.0)})
    assert found.tolist() == [[1, 2, 1, 2], [2, 1, 2, 1], (codegen.LONGEST_WHOLE * np.arange(4)).tolist()]


@pytest.mark.parametrize("size", [3, 12])
def test_elimination_is_lapacks_whether_written_out_or_in_loops(size):
    """Some of the systems need exchanges of rows, and some are banded."""
    random = np.random.default_rng(size)
    A, b = random.normal(size=(40, size, size)) + 4 * np.eye(size), random.normal(size=(40, size))
    A[::3, 0, 0] = 0
    A[16:] = np.tril(np.triu(A[16:], -1), 1)
    solution, determinant = solve_linear(symbols("A", size * size).reshape(size, size), symbols("b", size))
    program = Program.of([*solution, determinant, solution[0].exp()])  # the last keeps NumPy out of `portable`
    assert any(step.op == "solve" for step in program.instructions) == (size > 3)
    inputs = numbered("A", A.reshape(40, -1).T) | numbered("b", b.T)
    expected = np.vstack([np.linalg.solve(A, b[..., None])[..., 0].T, np.linalg.det(A)])
    for found in (program.evaluate(inputs), portable.evaluate(program, inputs)):
        np.testing.assert_allclose(found[:-1], expected, rtol=1e-8)


def test_a_large_implicit_step_solves_its_equation():
    model = particles(12, drift="mean(x) - x^3")
    paths = quietly(model, alpha=1, level=3, times=9, paths=20, scheme="backward-euler")
    x, y, dB = paths.X.values[:, :-1], paths.X.values[:, 1:], np.diff(paths.B, axis=1)
    np.testing.assert_allclose(y, x + (y.mean(axis=-1, keepdims=True) - y**3) / 8 + dB, atol=1e-12)


def test_code_that_nothing_holds_is_freed():
    def constant(number):
        return stage({"row:y": row("x") + number})

    held = compiler.compiled(constant(0.125))
    compiler.compiled(constant(0.25))
    *_, kept, dropped = compiler._libraries
    compiler.compiled.cache_clear()
    gc.collect()
    compiler.compiled(constant(0.375))
    assert dropped._engine.closed and dropped not in compiler._libraries
    assert not kept._engine.closed and compiler.compiled(constant(0.125)) is held


def test_no_cache_without_a_bound_takes_what_a_formula_gives():
    unbounded = {}
    for found in pkgutil.walk_packages(tcsweep.__path__, "tcsweep."):
        if not found.name.endswith("__main__"):
            for name, one in vars(importlib.import_module(found.name)).items():
                if inspect.getattr_static(one, "cache_parameters", None) and one.cache_parameters()["maxsize"] is None:
                    unbounded[name] = " ".join(map(str, inspect.signature(one).parameters.values()))
    assert "counter" in unbounded
    assert not [
        name for name, takes in unbounded.items() if re.search("Program|Stage|Job|SolverInfo|float|ufunc", takes)
    ]


def test_only_one_thread_at_a_time_asks_scipy_for_direction_numbers(monkeypatch):
    """Before 1.15, SciPy gave a second thread the table that the first was still filling."""
    inside, company, original = set(), [], qmc.Sobol

    def slowly(*arguments, **options):
        inside.add(threading.get_ident())
        time.sleep(0.02)
        company.append(len(inside))
        inside.remove(threading.get_ident())
        return original(*arguments, **options)

    monkeypatch.setattr(qmc, "Sobol", slowly)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(sobol._directions.__wrapped__, [2, 4, 8, 16]))
    assert company == [1] * 4


def test_comoments_round_each_product_before_they_add_it():
    """NumPy's sum adds in the same order on every processor."""
    series, found = np.random.default_rng(0).normal(size=(5, 4, 250)), np.empty((5, 4, 4))
    _sum_products(series, found)
    expected = [[[(a * b).sum() for b in steps] for a in steps] for steps in series]
    assert found.tolist() == expected


def test_a_samplers_constants_are_correctly_rounded_whatever_the_c_library():
    import mpmath

    with mpmath.workdps(40):
        for base, exponent in np.random.default_rng(0).uniform(0.001, 1, (200, 2)).tolist():
            assert portable.power(base, exponent) == float(mpmath.mpf(base) ** exponent)
            assert portable.log(base) == float(mpmath.log(base))
