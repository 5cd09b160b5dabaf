"""The dear checks on the subject of tests/test_docs.py."""

import matplotlib
import numpy as np
import pytest
from scipy.optimize import curve_fit

from verification.closed_forms import mittag_leffler, moment
from verification.value_problems import ou_mean

from support import assert_mean
from test_docs import blocks


def exact_square(times, alpha, k):
    return np.array([0.5 / k + (4 - 0.5 / k) * ou_mean(alpha, t, 2 * k) for t in times])


@pytest.mark.filterwarnings("error")
def test_the_recipes_give_the_exact_values_and_draw_them():
    matplotlib.use("agg")
    made, (setting, *recipes) = {}, blocks("recipes.md", "python")
    with matplotlib.rc_context():
        exec(setting, made)

    def cook(word):
        made["plt"].close("all")
        exec(recipes.pop(0), made)
        return made[word]

    def assert_on_the_curve(result, name, x, curve):
        """`x` has, for each of the result's numbers, the places that it is the mean over."""
        exact = np.exp(np.interp(x, curve.get_xdata(), np.log(curve.get_ydata()))).reshape(len(x), -1).mean(axis=1)
        value, high = (result[one].values.ravel() for one in (name, f"{name}_high"))
        assert (abs(value - exact) <= 2 * (high - value)).all()

    def dashed(ax):
        return [line for line in ax.lines if line.get_linestyle() == "--"]

    for result, curve in zip(cook("aged").values(), dashed(made["ax"]), strict=True):
        assert_on_the_curve(result, "value", made["lags"], curve)
    each, (ensemble, averaged) = cook("each"), dashed(made["left"])
    assert_on_the_curve(made["ensemble"], "value", made["lags"], ensemble)
    assert_mean(each.T, np.interp(made["lags"], *averaged.get_data()), sharpness=0.12)
    limit = moment(0.7, 2) / moment(0.7, 1) ** 2 - 1
    assert dashed(made["right"])[0].get_ydata()[0] == pytest.approx(limit)
    assert (np.diff(made["breaking"].mean(axis=1)) > 0).all()
    shortest = made["breaking"][0]
    assert -4 < (shortest.mean() - limit) / (shortest.std(ddof=1) / 20**0.5) < 7  # it comes down to its limit
    for word, (place, density) in {"cusp": (0, 0.577034), "passage": (1, 0.0958326)}.items():
        result, (curve,) = cook(word), dashed(made["ax"])
        assert np.interp(place, *curve.get_data()) == pytest.approx(density, rel=1e-3)
        within = np.linspace(result.bin_left.values, result.bin_right.values, 201, axis=1)[:, 1::2]
        assert_on_the_curve(result, "density", within, curve)
    assert_on_the_curve(cook("price"), "value", made["barriers"], *dashed(made["ax"]))
    assert_on_the_curve(cook("search"), "value", made["rates"], *dashed(made["ax"]))
    call, (calm, mixed) = cook("call").value.values, made["limits"]
    assert calm < call[0] < calm + 1 and (np.diff(call) > 0).all() and mixed - 1.2 < call[-1] < mixed
    end, (curve,) = cook("end"), dashed(made["ax"])
    assert_on_the_curve(end, "density", np.linspace(end.bin_left.values, end.bin_right.values, 201, axis=1), curve)
    assert len(cook("spread")) == 5
    assert_mean(made["paths"].spread[:, -1], 31 / 32 * (0.125 + 0.875 * mittag_leffler(0.8, -2)), sharpness=0.07)
    fitted = cook("fitted")
    best, covariance = curve_fit(exact_square, made["t"], made["measured"], [0.8, 1], method="trf", diff_step=1e-4)
    errors = np.sqrt(np.diag(covariance))
    assert (abs(fitted - best) < errors).all() and (abs(best - [0.5, 1.25]) < 4 * errors).all()
    np.testing.assert_allclose(made["covariance"], covariance, rtol=0.1)
    assert not recipes
