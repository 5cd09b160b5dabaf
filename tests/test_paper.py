"""The tables and figures that go into a paper, and the time that each scheme takes."""

import re

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import tcsweep
from tcsweep import SweepError
from tcsweep._present.live import Standing, live_page
from tcsweep._present.orders.by_step import errors_latex, step_tables
from tcsweep._present.orders.captions import meaning_of
from tcsweep._present.orders.tables import legend
from tcsweep._present.orders.verdict import verdict
from tcsweep._present.view import view_of
from tcsweep._questions.orders.diagnostics import CHECKS
from tcsweep._questions.orders.timing import _busy_share

from support import compute

SCHEMES = ["milstein", "euler"]
SWEEP = {
    "seed": 1,
    "paths": 3000,
    "times": [1, 2],
    "grid": {"alpha": [0.7, 0.9], "model": "calm", "scheme": SCHEMES},
    "steps": {"levels": [8, 9, 10, 11], "reference": "exact"},
    "errors": {"metrics": ["sup-grid", "terminal"]},
    "models": {"calm": {"base": "gbm", "params": {"mu": -0.1, "sigma": 0.3}}},
    "observables": {"square": "x^2"},
}


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    tcsweep.run(SWEEP, folder := tmp_path_factory.mktemp("paper"), quiet=True)
    return folder


@pytest.fixture(scope="module")
def results(out):
    return tcsweep.open_results(out)


@pytest.fixture
def ax():
    yield plt.subplots()[1]
    plt.close("all")


def labels(ax):
    return [text.get_text() for text in ax.get_legend().texts]


def test_the_csv_file_has_a_row_for_each_cell_metric_moment_and_step(out, results):
    frame = pd.read_csv(out / "errors.csv")
    assert len(frame) == results.error.size
    for row in frame.dropna().sample(10, random_state=0).itertuples():
        cell = results.sel(scheme=row.scheme, alpha=row.alpha, metric=row.metric, moment=row.moment).squeeze()
        cell = cell.isel(step=cell.dt.values.tolist().index(row.dt))
        for name in ("error", "error_se", "local_rate", "path_seconds"):
            np.testing.assert_allclose(getattr(row, name), cell[name])


def test_the_frame_has_the_schemes_side_by_side_from_coarse_to_fine(results):
    table = tcsweep.error_table(results, metric="sup-grid", moment=2)
    assert list(table.columns) == [(scheme, name) for scheme in SCHEMES for name in ("error", "error_se", "rate")]
    assert list(table.index) == [(alpha, 2.0**-k) for alpha in (0.7, 0.9) for k in (7, 8, 9, 10)]
    own = table.loc[0.9, "euler"]
    np.testing.assert_array_equal(
        own.error, results.error.sel(scheme="euler", alpha=0.9, metric="sup-grid", moment=2).squeeze()
    )
    np.testing.assert_allclose(own.rate[1:], -np.diff(np.log2(own.error)))
    alone = tcsweep.error_table(results.sel(alpha=0.9, scheme="euler", metric="sup-grid", moment=2).squeeze())
    pd.testing.assert_frame_equal(alone["euler"], own)


def test_a_selection_of_steps_or_of_a_time_gets_its_own_errors_and_slopes(results, ax):
    early = results.sel(scheme="euler", alpha=0.9, time=1).isel(step=[0, 2])
    errors = early.error_at_time.sel(moment=1).values.ravel()
    slope, table = np.log2(errors[0] / errors[1]) / 2, tcsweep.error_table(early)["euler"]
    np.testing.assert_allclose([*table.error, table.rate.iloc[1]], [*errors, slope])
    assert labels(tcsweep.plot_convergence(early, ax))[0].endswith(f"slope {slope:.2f}")
    assert tcsweep.plot_over_time(results.sel(observable="square")).get_ylabel() == "mean of square"


def test_a_caption_describes_the_clock_and_the_times():
    keys = {"paths": 20, "grid": {"alpha": 0.5, "model": "ou", "clock": "c", "sigma": 2}, "steps": {"levels": [2, 3]}}
    keys |= {"times": [0.5, 1], "errors": {"metrics": "sup-mean", "of": "x^2"}}
    table = next(
        step_tables(compute(keys | {"clocks": {"c": {"kind": "tempered", "tempering": 3, "steps": "operational"}}}))
    )
    assert table.step == "ΔE" and table.caption.startswith(
        "Largest mean error over t = 0.5 and 1 in x^2 for the equation ou on the tempered clock (tempering = 3) by "
        "equal steps of operational time up to T = 1, with sigma = 2 and α = 0.5, against the same scheme"
    )


def test_the_latex_table_has_those_numbers(out, results):
    first = (out / "errors.tex").read_text().split(r"\end{table}")[0]
    printed = [
        float(f"{digits}e{power}") for digits, power in re.findall(r"\$([\d.]+) \\times 10\^\{(-?\d+)\}\$", first)
    ]
    np.testing.assert_allclose(
        printed, tcsweep.error_table(results).xs("error", axis=1, level=1).values.ravel(), rtol=5e-3
    )
    assert r"\multicolumn{2}{c}{milstein} & \multicolumn{2}{c}{euler}" in first and "$2^{-10}$" in first


def test_captions_state_the_setting_and_only_the_checks_of_their_own_table(results):
    quiet = results.assign(diagnostic=results.diagnostic & False, weak_diagnostic=results.weak_diagnostic & False)
    quiet.diagnostic.loc[{"scheme": "euler", "alpha": 0.9, "metric": "sup-grid", "moment": 2, "check": "few-paths"}] = (
        True
    )
    captions = [table.caption for table in step_tables(quiet)]
    assert captions[0].startswith(
        "Mean error at the final time for the equation calm up to T = 2, against the exact solution, from 3,000 paths."
    )
    (marked,) = (caption for caption in captions if "few paths" in caption)
    assert marked.startswith("Root-mean-square of the largest error") and "For euler (α = 0.9), few" in marked
    rates = re.findall(r"\\caption(?:\[\])?\{(.*)\}", view_of(quiet).latex(quiet))
    assert all("equation calm up to T = 2, against the exact solution, from 3,000 paths" in one for one in rates)
    assert all(("few paths" in one) == ("euler" in one and one.startswith(("Orders", "Slopes"))) for one in rates)
    assert all(map(meaning_of, CHECKS))


def test_ladders_that_differ_between_schemes_each_fill_their_own_rows(results):
    deeper = results.assign_coords(dt=results.dt * results.scheme.copy(data=[1, 0.5]))
    rows = next(step_tables(deeper)).blocks[0].rows
    assert len(rows) == 5 and rows[0][3:] == ["", ""] and rows[-1][1:3] == ["", ""]
    assert len(tcsweep.error_table(deeper.sel(alpha=0.7))) == 5


def test_a_users_names_stay_text():
    name, keys = r"a&b_%\x", {"paths": 20, "steps": {"levels": [2, 3], "reference": 6, "reference_scheme": "milstein"}}
    results = compute(
        keys | {"grid": {"alpha": 1, "model": "ou", "scheme": name}, "schemes": {name: {"method": "euler"}}}
    )
    latex = errors_latex(results)
    assert r"a\&b\_\%\textbackslash{}x" in latex and name not in latex and "against milstein at the step 2" in latex


def test_with_few_alphas_each_order_is_compared_and_no_law_is_shown(results):
    said = verdict(results.sel(model="calm", clock="stable", scheme="euler"))
    assert re.search(r"at α = 0.7 and .* at α = 0.9, which .* theory's 0.35 and 0.45", said) and "·α" not in said
    assert not any("law" in line for line in legend(results))


def test_zuos_theorems_are_named_and_only_beside_that_papers_examples(results):
    example = compute({"paths": 20, "grid": {"alpha": 0.8, "model": "coupled-linear"}, "steps": {"levels": [2, 3]}})
    assert results.theorem_covers.any() and not any("theorem" in line for line in legend(results))
    assert any("Zuo" in line for line in legend(example))


def test_the_report_has_the_table_and_the_figures_and_a_pdf_has_no_title(out):
    page, names = (out / "report.html").read_text(), {file.stem for file in (out / "figures").iterdir()}
    assert "Mean error at the final time for the equation calm" in page
    assert {
        "errors-calm-stable-alpha-0-7",
        "time-square-calm-stable-alpha-0-9",
        "time-error-calm-stable-alpha-0-7",
    } <= names
    png = plt.imread(out / "figures/errors-calm-stable-alpha-0-7.png")
    pdf = (out / "figures/errors-calm-stable-alpha-0-7.pdf").read_bytes()
    width, height = map(float, re.search(rb"/MediaBox \[ 0 0 ([\d.]+) ([\d.]+)", pdf).groups())
    assert width / 72 == pytest.approx(3.4) and height / width < png.shape[0] / png.shape[1] - 0.05


def test_one_axis_compares_schemes_and_alphas_with_reference_slopes_that_differ_in_grey(results, ax):
    tcsweep.plot_convergence(results, ax)
    rate = results.rate.sel(scheme="euler", alpha=0.9, metric="terminal", moment=1).item()
    assert len(ax.containers) == 4 and labels(ax)[3] == f"euler, α = 0.9: slope {rate:.2f}"
    assert labels(ax)[4] == "predicted: C √h"
    assert labels(ax)[5:] == [f"theory: slope {slope}" for slope in (0.7, 0.9, 0.35, 0.45)]
    guides = [line for line in ax.lines if line.get_label().startswith("theory")]
    assert len({str(line._unscaled_dash_pattern) for line in guides}) == 4
    assert len({container[0].get_marker() for container in ax.containers}) == 4


def test_the_plot_against_time_has_each_step_and_the_exact_solution(results, ax):
    cell = results.sel(scheme="euler", alpha=0.7).squeeze()
    tcsweep.plot_over_time(cell, ax, observable="square")
    assert labels(ax) == ["Δt = 2⁻⁷", "Δt = 2⁻⁸", "Δt = 2⁻⁹", "Δt = 2⁻¹⁰", "exact solution"]
    np.testing.assert_allclose(ax.containers[1][0].get_ydata().astype(float), cell.expectation[1])
    np.testing.assert_allclose(np.ravel(ax.lines[-1].get_ydata()), cell.reference_expectation[0])
    errors = tcsweep.plot_over_time(cell.isel(step=2), moment=2).containers[0][0].get_ydata()
    np.testing.assert_allclose(errors.astype(float), cell.error_at_time.sel(moment=2)[2])
    with pytest.raises(SweepError, match="that has times"):
        tcsweep.plot_over_time(compute({"paths": 20, "grid": {"alpha": 1, "model": "ou"}, "steps": {"levels": [2, 3]}}))


def test_work_can_be_drawn_in_seconds(results, ax):
    assert (results.path_seconds > 0).all()
    cell = results.sel(scheme="euler", alpha=0.7).squeeze()
    tcsweep.plot_work_precision(cell, ax, cost="seconds")
    np.testing.assert_allclose(ax.containers[0][0].get_xdata().astype(float), cell.path_seconds)
    with pytest.raises(SweepError, match="no path_seconds"):
        tcsweep.plot_work_precision(cell.assign(path_seconds=cell.path_seconds * np.nan), cost="seconds")


def test_lanes_that_wait_for_a_long_path_are_not_counted_as_its_cost():
    assert _busy_share(np.full(32, 5.0)) == 1
    assert _busy_share(np.array([17.0] + [1.0] * 15)) == 32 / (16 * 17)


def test_the_live_page_for_one_alpha_shows_errors_against_the_step(results):
    one = results.isel(alpha=[0])
    page = live_page("paper", Standing(one, one.paths, None))
    assert page.count("<svg") == 1 and "against step Δt" in page and page.count("<circle") == 8
    assert live_page("paper", Standing(results, results.paths, None)).count("<svg") == 2
