"""Hand-written functions, the generator and the tables, against trusted ones."""

import math
import platform
import re

import numpy as np
import pytest
from scipy import integrate, optimize, special, stats

from tcsweep._clocks.quantiles import table
from tcsweep._clocks.random import Random, carried_random, carry_random
from tcsweep._machine import codegen, compiler, elementary, llvm, tables
from tcsweep._machine.driver import philox
from tcsweep._machine.generator import Seed, next_bits
from tcsweep._machine.portable import apply_stage
from tcsweep._machine.stage import LANES, ROWS, row, stage
from tcsweep._trace.value import Value, from_bits, maximum, minimum

BLOCK = ROWS * LANES
RANDOM = np.random.default_rng(0)
SPECIAL = [0.0, -0.0, 1.0, -1.0, np.inf, -np.inf, np.nan, 5e-324, 1e-310, 1e308, -1e308, 709.7, 709.8, -745.0, -746.0]


@pytest.fixture(scope="module", params=["this processor", "one without FMA"])
def processor(request):
    """The second is the first x86-64, which has an instruction neither for a fused multiply-add nor for floor."""
    if request.param == "this processor":
        yield
        return
    if platform.machine().lower() not in ("x86_64", "amd64"):
        pytest.skip("this processor cannot run x86-64 code")

    def forget():
        for cached in (llvm._target, llvm.has_instruction, codegen._expansion, codegen.weight, compiler.compiled):
            cached.cache_clear()
        compiler._in_use.clear()

    triple, *_ = llvm._processor()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(llvm, "_processor", lambda: (triple, "x86-64", ""))
        forget()
        assert not llvm.has_instruction("fma", 3) and not llvm.has_instruction("floor", 1)
        yield
    forget()


def call(compiled, ports, alpha):
    held = [ports[port] for port in compiled.ports] + [table(name, alpha) for name in compiled.tables]
    apply_stage(compiled, [array.ctypes.data for array in held], ROWS)


def compiled_values(function, *arguments, alpha=0.5):
    names = [f"a{i}" for i in range(len(arguments))]
    compiled, results = stage({"row:result": function(*map(row, names))}), []
    for first in range(0, len(arguments[0]), BLOCK):
        ports = {
            f"row:{n}": np.resize(np.array(a[first : first + BLOCK]), BLOCK)
            for n, a in zip(names, arguments, strict=True)
        }
        ports["row:result"] = np.empty(BLOCK)
        call(compiled, ports, alpha)
        results.append(ports["row:result"])
    return np.concatenate(results)[: len(arguments[0])]


def ulps(measured, exact):
    return abs(measured - exact) / np.spacing(abs(exact))


@pytest.mark.parametrize("function", [Value.exp, elementary.saturating_exp])
def test_exp_is_within_two_ulps(processor, function):
    x = np.concatenate([RANDOM.uniform(-700, 700, 50_000), RANDOM.normal(size=50_000)])
    assert ulps(compiled_values(function, x), np.exp(x)).max() <= 2


def test_log_is_within_two_ulps(processor):
    x = np.concatenate(
        [np.exp(RANDOM.uniform(-740, 709, 50_000)), RANDOM.uniform(0.5, 2, 50_000), 1 + np.geomspace(1e-15, 0.1)]
    )
    assert ulps(compiled_values(Value.log, x), np.log(x)).max() <= 2


def test_powers_keep_their_stated_error(processor):
    x, y = np.exp(RANDOM.uniform(-20, 20, 50_000)), RANDOM.uniform(-8, 8, 50_000)
    assert (ulps(compiled_values(lambda a, b: a**b, x, y), x**y) <= 2 + 3 * abs(y * np.log(x))).all()


BOUNDS = {
    "sin": 3, "cos": 3, "tan": 5, "arcsin": 4, "arccos": 4, "arctan": 3, "sinh": 4, "cosh": 4, "tanh": 4, "arcsinh": 4,
    "arccosh": 4, "arctanh": 4, "expm1": 3, "log1p": 3, "erf": 4,
}  # fmt: skip


def trusted(name):
    return special.erf if name == "erf" else getattr(np, name)


@pytest.mark.parametrize("name", BOUNDS)
def test_functions_keep_their_stated_errors_at_any_size(processor, name):
    random = np.random.default_rng(0)
    sizes = [np.exp(random.uniform(-reach, reach, 20_000)) for reach in (1, 3, 7, 30, 700)]
    sizes += [1 + side * np.geomspace(1e-16, 0.5, 500) for side in (-1, 1)]
    sizes += [np.round(np.geomspace(1, 1e12, 20_000)) * np.pi / 2, np.linspace(699, 710.4, 500)]
    x = np.concatenate([side * size for size in sizes for side in (-1, 1)])
    with np.errstate(all="ignore"):
        exact = np.frompyfunc(math.erf, 1, 1)(x) if name == "erf" else trusted(name)(x.astype(np.longdouble))
        exact, found = exact.astype(float), compiled_values(getattr(Value, name), x)
    finite = np.isfinite(exact)
    np.testing.assert_array_equal(found[~finite], exact[~finite])
    assert ulps(found[finite], exact[finite]).max() <= BOUNDS[name]


@pytest.mark.parametrize("name", ["exp", "log", "log10", "sqrt", *BOUNDS])
def test_special_values_are_numpys(processor, name):
    with np.errstate(all="ignore"):
        found, exact = compiled_values(getattr(Value, name), SPECIAL), trusted(name)(SPECIAL)
    np.testing.assert_allclose(found, exact, rtol=1e-15, atol=1e-323)


@pytest.mark.parametrize(("name", "bound"), {"fmod": 0, "remainder": 0, "hypot": 2, "arctan2": 4}.items())
def test_functions_of_two_numbers_keep_their_stated_errors(processor, name, bound):
    random = np.random.default_rng(0)
    sizes = np.concatenate([np.exp(random.uniform(-reach, reach, (2, 20_000))) for reach in (1, 7, 30, 700)], axis=1)
    edges = [one for one in SPECIAL if one or not np.signbit(one)]  # a traced zero has no sign
    a, b = np.c_[sizes * random.choice([-1, 1], sizes.shape), np.reshape(np.meshgrid(edges, edges), (2, -1))]
    with np.errstate(all="ignore"):
        exact, found = getattr(np, name)(a, b), compiled_values(getattr(np, name), a, b)
    finite = np.isfinite(exact)
    np.testing.assert_allclose(found[~finite], exact[~finite], equal_nan=True)
    assert ulps(found[finite], exact[finite]).max() <= bound


def test_logaddexp_is_within_two_ulps_of_its_larger_argument_or_of_one(processor):
    a, b = np.random.default_rng(0).normal(size=(2, 60_000)) * np.repeat([0.1, 3, 500], 20_000)
    scale = np.spacing(np.maximum(abs(np.maximum(a, b)), 1))
    assert (abs(compiled_values(np.logaddexp, a, b) - np.logaddexp(a, b)) <= 2 * scale).all()
    a, b = np.reshape(np.meshgrid(SPECIAL, SPECIAL), (2, -1))
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(
            compiled_values(np.logaddexp, a, b), np.logaddexp(a, b), rtol=1e-15, atol=1e-300, equal_nan=True
        )


def test_erfc_keeps_its_digits_in_the_tail(processor):
    x = np.r_[np.random.default_rng(0).uniform(-6, 26.5, 100_000), np.geomspace(1e-300, 1)]
    assert ulps(compiled_values(special.erfc, x), np.frompyfunc(math.erfc, 1, 1)(x).astype(float)).max() <= 8
    np.testing.assert_allclose(
        compiled_values(special.erfc, SPECIAL), special.erfc(SPECIAL), rtol=1e-15, equal_nan=True
    )
    last = np.linspace(26.5, 28, 300)
    np.testing.assert_array_equal(compiled_values(special.erfc, last) == 0, special.erfc(last) == 0)


def test_floor_is_exact(processor):
    whole = np.r_[0:4, 2.0**51 + np.arange(-2, 3), 2.0**52 + np.arange(-2, 3), 2.0**53, 1e300]
    x = np.r_[whole, whole + 0.5, np.nextafter(whole, -1), np.nextafter(whole, np.inf), np.inf]
    x = np.r_[x, -x]
    assert compiled_values(Value.floor, x).tobytes() == np.floor(x).tobytes()


def test_the_samplers_exponential_and_logarithm_keep_their_stated_errors(processor):
    x, gap = np.linspace(-700, 700, 20_001), np.r_[np.geomspace(2.0**-60, 1, 20_001), np.linspace(0.5, 2, 1001)]
    np.testing.assert_allclose(compiled_values(elementary.rough_exp, x), np.exp(x), rtol=2e-12)
    np.testing.assert_allclose(compiled_values(elementary.rough_exp, [-1e9, 1e9]), np.exp([-700, 700]), rtol=2e-12)
    np.testing.assert_allclose(compiled_values(elementary.rough_log, gap), np.log(gap), rtol=0, atol=1e-12)


def test_no_processor_calls_the_c_library_for_arithmetic(processor, monkeypatch, without_kept_code):
    listings, optimise = [], llvm._optimise

    def listing(module):
        optimise(module)
        listings.append(llvm._target().emit_assembly(module.clone()))

    monkeypatch.setattr(llvm, "_optimise", listing)
    compiled_values(lambda x: (x.exp() + x.log().erf()).floor() + x.log10(), [2.0])
    assert set(re.findall(r"\b_?(fma|floor|exp|log|erf|log10)\b", "".join(listings))) == {"log10"}


@pytest.mark.parametrize("count", [1, 2, 3, 16, 17, 1000, 100_000])
def test_a_table_of_any_length_is_numpys(count):
    random = np.random.default_rng(count)
    knots, levels = np.sort(random.normal(size=count)), random.normal(size=count)
    x = np.r_[random.normal(scale=2, size=5000), knots[:2000], knots[-1], np.inf, -np.inf]
    *found, lost = compiled_values(lambda x: np.interp(x, knots, levels), np.r_[x, np.nan])
    np.testing.assert_allclose(found, np.interp(x, knots, levels), rtol=0, atol=1e-15, equal_nan=False)
    assert np.isnan(lost)


def test_powers_of_zero_and_of_negative_numbers(processor):
    numbers = [-np.inf, -3.0, -2.0, -1.0, -0.5, 0.0, 0.5, 1.0, 2.0, 3.0, np.inf, np.nan]
    x, y = (grid.ravel() for grid in np.meshgrid(numbers, numbers))
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(compiled_values(lambda a, b: a**b, x, y), x**y, rtol=1e-14)


@pytest.mark.parametrize(("ours", "numpys"), [(maximum, np.maximum), (minimum, np.minimum)])
def test_extremes_do_not_hide_nan(ours, numpys):
    a, b = [np.nan, 0.0, 1.0, 2.0], [0.0, np.nan, 2.0, 1.0]
    np.testing.assert_array_equal(compiled_values(ours, a, b), numpys(a, b))


def test_generator_gives_the_published_output_of_xoshiro256_plus_plus():
    bits, words = next_bits(carried_random()._state)
    compiled = stage({"row:result": from_bits(bits), **carry_random(Random(words))})
    ports = {f"state:random{i}": np.full(LANES, i + 1, np.uint64) for i in range(4)}
    ports["row:result"] = np.empty((ROWS, LANES), np.uint64)
    call(compiled, ports, 0.5)
    assert ports["row:result"][:10, LANES - 1].tolist() == [
        41943041, 58720359, 3588806011781223, 3591011842654386, 9228616714210784205, 9973669472204895162,
        14011001112246962877, 12406186145184390807, 15849039046786891736, 10450023813501588000,
    ]  # fmt: skip


def test_every_path_stream_and_seed_has_its_own_state():
    words = [Seed(seed, (1, 2, 3, 4), 0).words(stream, 1000) for seed in (0, 1) for stream in ("noise0", "noise1")]
    assert len(np.unique(words)) == 16_000
    np.testing.assert_array_equal(Seed(0, (1, 2, 3, 4), 700).words("noise0", 300), words[0][700:])


def test_the_driver_seeds_a_path_as_numpys_philox_would():
    seed = Seed(5, (1, 2, 3, 4), 2**40)
    for path, words in enumerate(seed.words("noise0", 3)):
        assert list(philox(2**40 + path, *seed.key("noise0"))) == words.view(np.uint64).tolist()


TAILS = np.round(np.geomspace(2.0**-52, 0.49, 400) * 2.0**53) / 2.0**53  # as uniform draws are: 1 - p is exact


def beta_tails(a, log_x):
    """P(X < x) and P(X > x) for X ~ Beta(a, 1 - a), where x is below 1/2."""
    tiny = a * log_x + np.log(np.sinc(a))
    x = np.exp(log_x)
    return np.where(
        log_x < -600, [np.exp(tiny), -np.expm1(tiny)], [special.betainc(a, 1 - a, x), special.betaincc(a, 1 - a, x)]
    )


@pytest.mark.parametrize("alpha", [0.001, 0.05, 0.5, 0.8, 0.999, 0.999999])
@pytest.mark.parametrize("upper", [False, True])
def test_tables_give_each_tail_probability_to_a_relative_1e_7(alpha, upper):
    def drawn(name):
        return compiled_values(lambda u: tables.quantile(name, u), 1 - TAILS if upper else TAILS, alpha=alpha)

    def check(distribution, x):
        np.testing.assert_allclose((distribution.sf if upper else distribution.cdf)(x), TAILS, rtol=1e-7)

    check(stats.norm, drawn("normal"))
    check(stats.expon, drawn("exponential"))
    check(stats.expon, np.exp(drawn("log-exponential")))
    check(stats.expon, alpha * np.logaddexp(0, drawn("stretch")))
    check(stats.gamma(2 - alpha), np.exp(drawn("gamma") / (1 - alpha)))
    log_u, log_rest = drawn("undershoot"), drawn("remainder")
    with np.errstate(all="ignore"):
        tails = np.where(log_u < log_rest, beta_tails(alpha, log_u), beta_tails(1 - alpha, log_rest)[::-1])
    np.testing.assert_allclose(tails[int(upper)], TAILS, rtol=1e-7)
    np.testing.assert_allclose(np.exp(log_u) + np.exp(log_rest), 1, rtol=1e-7)


@pytest.mark.parametrize("alpha", [0.001, 0.05, 0.5, 0.8, 0.999])
def test_kanters_tables_are_within_1e_8_of_quadrature(alpha):
    def b(z):
        return np.sin(z) / (np.sin(alpha * z) ** alpha * np.sin((1 - alpha) * z) ** (1 - alpha))

    def above(z):
        return integrate.quad(b, z, np.pi, epsabs=0, epsrel=1e-11, limit=200)[0]

    u = np.array([1e-6, 0.01, 0.3, 0.5 - 2.0**-53, 0.5 + 2.0**-53, 0.7, 0.99, 1 - 2.0**-14, 1 - 2.0**-24])
    angles = np.array([optimize.brentq(lambda z, p=p: above(z) / above(0) - p, 0, np.pi, xtol=1e-15) for p in 1 - u])
    for name, z in (("kanter", np.pi * u), ("tilted-kanter", angles)):
        tabulated = compiled_values(lambda u, name=name: tables.quantile(name, u), u, alpha=alpha)
        np.testing.assert_allclose(tabulated, np.log(b(z)), rtol=0, atol=1e-8)
