"""Cells on one clock and one ladder share their passes, and each still gets the numbers that it would get alone."""

import numpy as np
import pytest

import tcsweep
from tcsweep._cluster.progress import Progress
from tcsweep._kernel import assembly, memory
from tcsweep._kernel.assembly import assemble_together
from tcsweep._kernel.job import METRICS
from tcsweep._kernel.paths import simulate_paths
from tcsweep._questions.orders.sums import sum_paths, sum_together
from tcsweep._run.backlog import Backlog
from tcsweep._run.calibrator import calibrated_here
from tcsweep._run.run import CellsFailed
from tcsweep._run.teams import teams
from tcsweep._run.work import SweepWork

from support import are_kept, assert_same_numbers, chunks, compute, only_job, sweep

SCHEMES = ["euler", "milstein"]
LINEAR = {"state": {"x": 1.0}, "params": {"a": 1.0}, "drift": "-a*x", "diffusion": "0.5*x"}


@tcsweep.scheme()
def randomised(step):
    return step.x + 2 * step.uniform() * step.drift(step.x) * step.dE + step.diffusion(step.x) @ step.dB


@tcsweep.subordinator(laplace_exponent=lambda s, alpha: s**0.5, index=lambda alpha: 0.5)
def levy(random, delta, alpha):
    return (delta / random.normal()) ** 2 / 2


def two_values(model=None, **keys):
    """A model with the parameter `a`, at two values of it."""
    return sweep(model="m", models={"m": LINEAR | (model or {})}, grid={"a": [1.0, 2.0]}, **{"paths": 40} | keys)


def planned(keys):
    return tcsweep.Sweep(keys)._plan


GRIDS = {
    "models with other noises": sweep(model=["gbm", "coupled-linear"], scheme=["euler", "backward-euler"]),
    "a fixed reference": two_values(scheme=SCHEMES, reference=9, steps={"reference_scheme": "euler"}),
    "an exact solution": sweep(scheme=SCHEMES, reference="exact"),
    "a deep ladder": two_values(alpha=0.1, levels=(40, 50, 60)),
    "a dt drift": two_values({"time_drift": "a - x"}),
    "jumps": two_values({"noises": [{"kind": "poisson", "rate": "a", "size": "normal()"}]}),
    "rates that vary": two_values({"noises": [{"kind": "poisson", "rate": "a*abs(x)", "size": -0.5}]}),
    "a delay": two_values({"drift": "-a*past(x, 0.25)"}),
    "a random start": two_values({"state": {"x": "a*uniform()"}, "drift": "-x"}, scheme=SCHEMES),
    "observables at times": two_values({"drift": "-x"}, times=[0.5, 1], observables={"top": "highest(a*x)"}),
    "operational steps": two_values(clock="c", clocks={"c": {"steps": "operational"}}, times=[0.3, 1]),
    "a user's scheme and clock": two_values(alpha=0.5, scheme=[randomised, "euler"], clock=levy),
}


@pytest.mark.parametrize("name", GRIDS)
def test_a_job_has_the_same_bits_alone_and_in_a_pass(name):
    jobs = planned(GRIDS[name]).jobs
    (team,) = teams(jobs)
    assert len(team) > 1
    rows = sum_together([jobs[identity] for identity in team], range(7, 47))
    for identity, row in zip(team, rows, strict=True):
        np.testing.assert_array_equal(row[3:], sum_paths(jobs[identity], range(7, 47))[3:])
    assert len({row[3:].tobytes() for row in rows}) == len(team)


def test_a_delay_line_that_overflows_in_a_pass_is_enlarged():
    jobs = list(planned(GRIDS["a delay"]).jobs.values())
    alone = [sum_paths(job, range(40))[3:] for job in jobs]
    memory.capacities(jobs[1]).update(dict.fromkeys(memory.capacities(jobs[1]), 2))
    np.testing.assert_array_equal([row[3:] for row in sum_together(jobs, range(40))], alone)


def test_the_clock_the_noise_and_a_fixed_reference_are_computed_once():
    machine, _ = assemble_together(*planned(GRIDS["a fixed reference"]).jobs.values())
    scopes = [call.scope.partition("|")[2] for call in machine._calls]
    assert [scopes.count(scope) for scope in ("sampler0", "noise0", "counter/16", "scheme/16")] == [1, 1, 1, 4]
    assert sum(scope.endswith("/512") for scope in scopes) == 2  # one for each value of the parameter


def test_teams_keep_apart_what_cannot_share_and_are_bounded():
    def sizes(keys):
        return sorted(map(len, teams(planned(keys).jobs)))

    assert sizes(two_values(alpha=[0.5, 0.7])) == [2, 2]
    assert sizes(sweep(model=["ou", "m"], models={"m": LINEAR | {"time_drift": 1}})) == [1, 1]
    assert sizes(two_values({"absorb": {"x": {"low": 0.5}}})) == [1, 1]
    assert sizes(two_values() | {"grid": {"alpha": 0.7, "model": "m", "a": list(range(13))}}) == [6, 7]
    assert sizes(two_values(paths=20_000, chunk=20_000)) == [1, 1]
    assert sizes(two_values(levels=(35, 36))) == [1, 1]


@pytest.mark.parametrize(("threads", "tasks"), [(1, 2), (4, 4), (100, 8)])
def test_sharing_leaves_no_thread_idle(threads, tasks):
    plan = planned(two_values(scheme=SCHEMES, chunk=20))
    work = SweepWork(Backlog(plan, None), Progress(True), threads=lambda: threads)
    assert len(list(iter(work.next_task, None))) == tasks


def test_windows_share_their_passes_too():
    jobs = calibrated_here(planned(two_values())).jobs
    assert [len(team) for team in teams(jobs) if jobs[team[0]].lead] == [2]


def test_a_cell_is_the_same_alone_and_in_a_grid_that_grows_and_stops_apart(run, tmp_path):
    keys = two_values(paths=2000, chunk=50, tolerance=0.04, scheme=SCHEMES)
    first = run(keys | {"grid": keys["grid"] | {"a": [1.0]}}, tmp_path / "out")
    before = chunks(tmp_path / "out")
    grid = run(keys, tmp_path / "out")
    assert are_kept(before, tmp_path / "out") and len(np.unique(grid.paths)) > 1
    assert_same_numbers(grid.sel(a=[1.0]), first)
    assert_same_numbers(grid, compute(keys))
    alone = compute(keys | {"grid": keys["grid"] | {"a": [2.0], "scheme": "milstein"}})
    assert_same_numbers(grid.sel(a=[2.0], scheme=["milstein"]), alone)


def test_a_cell_that_fails_takes_no_other_with_it(run, monkeypatch):
    from tcsweep._questions.orders import sums

    def summed(job, paths, sound=sums._summed):
        if job.parameters == (2.0,) and len(paths.E) == 20:
            raise ValueError("broken")
        return sound(job, paths)

    keys = two_values(paths=200, chunk=20)
    expected = compute(keys).sel(a=1.0)
    monkeypatch.setattr(sums, "_summed", summed)
    with pytest.raises(CellsFailed, match=r"a = 2: ValueError: broken") as failure:
        run(keys)
    assert "a = 1" not in str(failure.value)
    assert_same_numbers(failure.value.results.sel(a=1.0), expected)


@pytest.mark.parametrize("metric", METRICS)
def test_a_metric_alone_is_as_among_all_and_no_other_is_measured(metric):
    alone, every = (simulate_paths(only_job(sweep(errors={"metrics": m})), 0, 40) for m in (metric, list(METRICS)))
    needed = [name in (metric, "terminal") or (name, metric) == ("sup-grid", "sup-step") for name in METRICS]
    np.testing.assert_array_equal(alone.distances[needed], every.distances[needed])
    assert np.isnan(alone.distances[np.logical_not(needed)]).all()


@pytest.mark.parametrize(
    ("model", "scheme"),
    [
        ({}, "backward-euler"),
        ({}, randomised),
        ({"time_drift": "1 - x", "reflect": {"x": {"low": 0.5}}}, "milstein"),
        ({"drift": "-sin(past(x, 0.25))"}, "euler"),
        ({"noises": [{"kind": "poisson", "rate": "5*abs(x)", "size": -0.5}]}, "euler"),
    ],
)
def test_a_coarse_level_that_skips_its_partial_steps_has_the_same_bits(model, scheme):
    models = {"m": LINEAR | {"drift": "-sin(x)"} | model}
    keys = sweep(model="m", models=models, scheme=scheme, levels=(2, 3), reference=11)
    lazy, eager = only_job(keys | {"errors": {"metrics": "sup-grid"}}), only_job(keys)
    assert [assembly._partial_steps(job, job.method, 8) for job in (lazy, eager)] == ["skipped", "shown"]
    ours, expected = simulate_paths(lazy, 0, 40), simulate_paths(eager, 0, 40)
    np.testing.assert_array_equal(ours.distances[2:], expected.distances[2:])
    np.testing.assert_array_equal(ours.steps_taken, expected.steps_taken)


DOUBLE_WELL = {"m": {"state": 1, "drift": "3*(x - x^3)", "diffusion": 1}}


@pytest.mark.parametrize(
    "keys",
    [
        {"model": "cir", "grid": {"sigma": 1.3}, "errors": {"of": ["sqrt(x)"]}, "levels": [6, 8, 10]},
        {"model": "m", "models": DOUBLE_WELL, "scheme": "backward-euler", "levels": [3, 4, 5], "reference": 15},
    ],
    ids=["a formula leaves its domain", "a partial step fails"],
)
def test_a_path_that_only_a_supremum_loses_still_counts_at_the_horizon(keys):
    keys |= {"paths": 1000, "steps": {"windows": False}}
    among_all = compute(sweep(**keys))
    alone = compute(sweep(**keys | {"errors": keys.get("errors", {}) | {"metrics": ["terminal"]}}))
    assert (among_all.diverged > alone.diverged).any() and (among_all.failed_solves <= among_all.diverged).all()
    assert np.isinf(among_all.error.sel(metric="sup-continuous").where(among_all.diverged > 0, np.inf)).all()
    np.testing.assert_array_equal(among_all.error.sel(metric=["terminal"]), alone.error)


@pytest.mark.parametrize("model", [{"drift": "3*(x - x^3)", "diffusion": 1}, {"drift": "-x", "diffusion": "sqrt(x)"}])
def test_the_same_paths_are_lost_at_the_horizon_whatever_else_is_measured(model):
    keys = {"models": {"m": {"state": 1} | model}, "scheme": "backward-euler", "levels": [3, 4], "reference": 15}
    alone, among_all = (
        simulate_paths(only_job(sweep(model="m", errors={"metrics": metrics}, **keys)), 0, 500).distances[-1]
        for metrics in (["terminal"], list(METRICS))
    )
    assert np.isnan(alone).any()
    assert np.array_equal(alone, among_all, equal_nan=True)
