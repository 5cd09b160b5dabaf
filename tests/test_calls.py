"""What a call of `estimate` accepts, what it does at its cap, and what it tells its caller."""

import io
import re

import numpy as np
import pytest
from rich.console import Console

import tcsweep
from tcsweep import SweepError, SweepWarning, estimate
from tcsweep._cluster import progress
from tcsweep._questions.values.search import LevelSums
from tcsweep._run.results import reduce_stored
from tcsweep._store.store import open_store
from verification.closed_forms import moment
from verification.value_problems import FREE, ou_mean

from support import assert_estimated, assert_same_numbers

either_method = pytest.mark.parametrize("method", ["multilevel", "subordination"])


def work(result):
    return float((result.level_cost * result.level_paths).sum())


@either_method
@pytest.mark.filterwarnings("error")
def test_either_accuracy_is_enough(method):
    """The first mean is 0, which no share would reach. The second would be dear to the absolute accuracy."""
    result = estimate(FREE, ["x", "100*x^2"], alpha=0.7, accuracy=[0.02, "2%"], method=method)
    assert_estimated(result, [[0], [100 * moment(0.7, 1)]], np.maximum(0.02, 0.02 * result.value))
    assert (result.value_high - result.value)[1] > 0.1


@pytest.mark.filterwarnings("error")
def test_a_density_takes_both_accuracies():
    """No path falls in these bins, so none is the highest."""
    result = tcsweep.density(FREE, "x", alpha=0.7, accuracy=["5%", 0.01], bins=[50, 51, 52])
    assert (result.density == 0).all() and (result.density_high <= 0.01).all()


@pytest.mark.parametrize("accuracy", [["1%", "2%"], [0.1, 0.2], ["1%"], ["1%", 0.1, 0.2]], ids=str)
def test_a_list_of_accuracies_needs_one_of_each_kind(accuracy):
    with pytest.raises(SweepError, match="one relative and one absolute"):
        estimate("ou", "x", alpha=0.7, accuracy=accuracy)


def test_params_may_vary_the_clock():
    result = estimate("ou", "x", alpha=0.6, accuracy=0.005, params={"clock_drift": [0.5, 2], "theta": 3})
    truth = [ou_mean(0.6, rate=3, drift=drift) for drift in result.clock_drift.values]
    assert_estimated(result.squeeze(), truth, 0.005)
    with pytest.raises(SweepError, match=r"params: .*clock_drift"):
        estimate("ou", "x", alpha=0.6, accuracy=0.005, params={"clock_drif": 1})


def test_a_list_of_observables_and_a_model_with_no_drift():
    result = estimate({"state": 0, "diffusion": 1}, ["x^2", lambda E: E], alpha=0.7, accuracy=0.02)
    assert result.observable.values.tolist() == ["x^2", "value1"]
    assert_estimated(result, moment(0.7, 1), 0.02)
    with pytest.raises(SweepError, match="observables: 'x' is given twice"):
        estimate("ou", ["x", "x"], alpha=0.7, accuracy=0.02)


@either_method
@pytest.mark.parametrize(
    ("model", "accuracy", "truth", "note"),
    [("ou", 1e-5 / 3, ou_mean(0.7), "would take over .* beyond the cap"), (FREE, "1%", 0, "cannot be told from 0")],
)
def test_beyond_the_cap_a_value_has_a_wider_interval(model, accuracy, truth, note, method):
    with pytest.warns(SweepWarning, match=f"wider interval: .*{note}"):
        result = estimate(model, "x", alpha=0.7, accuracy=accuracy, max_seconds=1, method=method)
    assert_estimated(result, truth, 0.02)
    assert re.search(note, result.value_note.item()) and work(result) <= 1.2


def test_a_wider_interval_is_stored(run, tmp_path):
    keys = {"accuracy": 1e-7, "max_seconds": 0.1, "grid": {"alpha": 0.7, "model": "ou"}, "observables": {"x": "x"}}
    ran = run(keys, tmp_path)
    assert ran.value_high.notnull().all() and "beyond the cap" in ran.value_note.item()
    assert_same_numbers(reduce_stored(store := open_store(tmp_path), store.layout()), ran)


def test_a_slow_machine_keeps_to_the_cap(monkeypatch):
    """Each path is made to report a hundred times the seconds that the cost model gives it."""
    options = {"alpha": 0.7, "accuracy": 5e-5, "max_seconds": 3}
    usual = estimate("ou", "x^2", **options)
    assert usual.value_note == "" and 100 * work(usual) > 3 * 1.5

    def slowly(sums, row, include=LevelSums.include):
        row[1] = 100 * row[0] * sums.level.seconds
        include(sums, row)

    monkeypatch.setattr(LevelSums, "include", slowly)
    with pytest.warns(SweepWarning, match="wider interval"):
        assert estimate("ou", "x^2", **options).cpu_seconds <= 3 * 1.5


def test_messages_name_things_as_the_caller_did():
    model = {"state": 1, "params": {"k": 1}, "drift": "-k*x", "diffusion": 1}
    with pytest.warns(SweepWarning) as said:
        estimate(model, "log(x)", alpha=0.7, accuracy=0.1, params={"k": range(1, 8)}, max_seconds=0.2)
    text = "\n".join(str(one.message) for one in said)
    assert "\n    k = 1, α = 0.7; log(x) at time 1" in text and not re.search("custom|CSV|model_", text)
    for options, start in [({"model": model | {"drift": "y"}}, "model: drift"), ({"clock": {"drift": -1}}, "clock: ")]:
        with pytest.raises(SweepError, match=f"^{start}"):
            estimate(**{"model": model} | options, observables="x", alpha=0.7, accuracy=0.1)


@pytest.mark.parametrize(("seconds", "quiet", "is_shown"), [(0, None, True), (1e9, None, False), (0, True, False)])
def test_a_long_call_shows_progress_in_a_terminal(monkeypatch, seconds, quiet, is_shown):
    screen = io.StringIO()
    monkeypatch.setattr(progress, "Console", lambda **keys: Console(file=screen, force_terminal=True, _environ={}))
    monkeypatch.setattr(progress, "LONG_SECONDS", seconds)
    estimate("ou", "x", alpha=0.7, accuracy=0.01, quiet=quiet)
    assert ("chunks" in screen.getvalue()) == is_shown


@pytest.mark.parametrize("times", [[1], [0.3, 1]], ids=len)
def test_with_one_seed_a_value_is_smooth_in_alpha(times):
    """The step is the one with which SciPy's least squares take a derivative."""
    low, high = (estimate(FREE, "x^2", alpha=0.8 + step, times=times, accuracy=0.002) for step in (0, 1.5e-8))
    exact = (moment(0.8001, 1, np.array(times)) - moment(0.7999, 1, np.array(times))) / 2e-4
    np.testing.assert_allclose((high.value - low.value)[0] / 1.5e-8, exact, atol=0.05)


def test_a_share_beside_an_absolute_accuracy_never_does_worse_than_that_alone():
    stock, times = {"state": 100, "drift": "0.05*x", "diffusion": "0.2*x"}, np.linspace(0.2, 2, 10)
    result = tcsweep.estimate(stock, "max(x - 200, 0)", alpha=0.5, times=times, accuracy=["1%", 0.003], max_seconds=10)
    assert (result.value_note == "").all()
    ends = result.isel(time=[0, -1]).squeeze()
    assert (abs(ends.value - [0.0047737, 0.573205]) <= 2 * (ends.value_high - ends.value)).all()
