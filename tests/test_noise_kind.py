"""The kind of a model's noise is found at any size, without forming all the terms (g_j · ∇) g_k."""

import tracemalloc

import pytest

from tcsweep._analysis.noise_kind import noise_kind
from tcsweep._methods.model import Model
from tcsweep._methods.probes import Setting


def setting(start, diffusion, **params):
    model = Model({"x": [1.0] * start} if isinstance(start, int) else start, params, [0.0], diffusion)
    return Setting(model, tuple(params.values()), 0.7, 1.0, 3.0)


@pytest.mark.parametrize("states", [3, 65])
@pytest.mark.parametrize(
    ("diffusion", "kind"),
    [
        (["zero*x"], "none"),
        (["1 + zero*x"], "additive"),
        (["x + zero*x[0]"], "commutative"),
        (["x + 1e-6*x[0]"], "general"),
        ([["x", "3*x"]], "commutative"),
        ([["x", "x^2"]], "general"),
    ],
    ids=str,
)
def test_the_kind_does_not_depend_on_the_size(diffusion, kind, states):
    assert noise_kind(setting(states, diffusion, zero=0.0)) == kind


def test_a_noise_that_reads_only_a_total_which_it_conserves_is_additive():
    total = "(a + b + c)"
    diffusion = [[total, 0.0], [f"-{total}", total], [0.0, f"-{total}"]]
    assert noise_kind(setting({"a": 1.0, "b": 2.0, "c": 3.0}, diffusion)) == "additive"


@pytest.mark.parametrize("start", [1.0, 100.0])
@pytest.mark.parametrize(
    "formula", ["x^4/(1 + x^4)", "exp(x/9)/(1 + exp(x/9))", "x/sqrt(1 + x^2)", "x/hypot(x, y)", "1e6*x/y", "x*y"]
)
def test_terms_that_cancel_within_a_derivative_do_not_hide_that_noises_commute(formula, start):
    for diffusion, kind in [
        ([[formula], ["tanh(y)"]], "commutative"),
        ([["1e6", "0.3*1e6"], [formula, f"0.3*({formula})"]], "commutative"),
        ([["1", "0"], ["0", formula]], "general"),
    ]:
        model = Model({"x": start, "y": 2.0}, {}, [0.0, 0.0], diffusion)
        assert noise_kind(Setting(model, (), 0.7, 1.0, 3.0)) == kind, diffusion


def test_the_memory_grows_with_the_entries_of_g():
    def peak(states):
        independent = setting(states, ["x"])
        tracemalloc.start()
        try:
            assert noise_kind(independent) == "commutative"
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(64) < 6 * peak(16)
