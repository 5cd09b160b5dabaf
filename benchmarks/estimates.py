"""What an estimate costs: against an expert's NumPy, QMCPy and the multilevel method, and as it is asked for more."""

import warnings
from functools import partial

import numpy as np

import tcsweep

from .implicit import implicit_over_euler
from .kernel import timed
from .size import cases, sized
from .sobol_baseline import integrand, sobol_mean
from .value_cases import ALPHA, CASES

WORK = sized(23, 10)  # the baseline's points in a scramble, times its steps and its states, as a power of two
SEEDS = cases(range(5))
MULTILEVEL_SECONDS = sized(60, 0.1)  # by the cost model
ROUGH_PERCENT = sized(0.5, 10)  # the accuracy of the call from which that cost is extrapolated
COARSER = sized(1, 100)  # multiplies the fixed accuracies
TIMED = {"state": 1, "time_drift": "-0.7*x", "drift": "-2*x", "diffusion": 0.5}


def seconds(model, observable, seeds=SEEDS, **options):
    """The mean over some seeds, of whole calls that reach their accuracy."""
    call = partial(tcsweep.estimate, model, observable, **{"alpha": ALPHA} | options)
    with warnings.catch_warnings(action="ignore"):
        call(accuracy=1e9)  # compiles
    with warnings.catch_warnings(action="error", category=tcsweep.SweepWarning):
        return np.mean([timed(partial(call, seed=seed)) for seed in seeds])


def best_baseline(case, truth):
    """At equal work, the steps with the least total error. Only the miss beyond one standard error counts as bias."""
    found = []
    for level in cases(range(4, 9)):
        run = partial(sobol_mean, *case.baseline, ALPHA, 2**level, WORK - level - len(case.baseline[3]))
        results = []
        with np.errstate(all="ignore"):
            spent = timed(lambda run=run, results=results: results.append(run()))
        ((mean, half_width),) = results
        total = np.nan_to_num(half_width + max(0, abs(mean - truth) - half_width / 2), nan=np.inf)
        found.append((total, spent, 2**level, half_width))
    return min(found)


def with_qmcpy(case, steps, half_width):
    """The baseline's integrand on its best steps, to its noise, with QMCPy's points and stopping rule."""
    import qmcpy

    points = qmcpy.DigitalNetB2(steps * len(case.baseline[3]) + 2, replications=16, seed=1)

    def on_points(u):
        return np.array([integrand(np.ascontiguousarray(one.T), *case.baseline, ALPHA) for one in u])

    rule = qmcpy.CubQMCRepStudentT(
        qmcpy.CustomFun(qmcpy.Uniform(points), on_points), abs_tol=half_width, alpha=0.05, n_limit=2**24
    )
    return timed(rule.integrate)


def report(what, measured):
    print(f"{what:<58}{measured:>10}", flush=True)


def against_the_baseline():
    ratios = []
    for name, case in cases(CASES).items():
        total, theirs, steps, half_width = best_baseline(case, case.truth())
        ours, peer = seconds(case.model, case.observable, accuracy=total), with_qmcpy(case, steps, half_width)
        ratios.append(theirs / ours)
        print(f"{name} to {total:.1e}: {ours:.2f} s; NumPy {theirs:.1f} s on {steps} steps; QMCPy {peer:.1f} s")
        report(f"{name}, times as fast as NumPy", f"{ratios[-1]:.1f}")
    report("their geometric mean", f"{np.exp(np.log(ratios).mean()):.1f}")


def against_multilevel():
    for name, case in cases(CASES).items():
        call = partial(tcsweep.estimate, case.model, case.observable, alpha=ALPHA, method="multilevel")
        rough = call(accuracy=f"{ROUGH_PERCENT}%")
        work = float((rough.level_cost * rough.level_paths).sum())
        accuracy = f"{max(0.01, ROUGH_PERCENT * (2 * work / MULTILEVEL_SECONDS) ** 0.5):.2g}%"
        ratio = timed(partial(call, accuracy=accuracy)) / seconds(case.model, case.observable, accuracy=accuracy)
        report(f"{name} to {accuracy}, times as fast as multilevel", f"{ratio:.0f}")


def growth():
    """Of the chunks' time, since a call's fixed cost would flatter it."""
    ladders = {"call": (3e-3, 1e-3, 3e-4, 1e-4), "two states": (3e-4, 1e-4, 3e-5, 1e-5)}
    for name, accuracies in cases(ladders).items():
        call = partial(tcsweep.estimate, *CASES[name][:2], alpha=ALPHA)
        spent = [
            np.mean([call(accuracy=COARSER * one, seed=seed).cpu_seconds for seed in SEEDS[:3]]) for one in accuracies
        ]
        power = np.polyfit(np.log(accuracies), np.log(spent), 1)[0]
        report(f"{name}, the power of the accuracy in the cost", f"{power:.2f}")


def many_values():
    call, alphas = partial(seconds, *CASES["call"][:2], accuracy=COARSER * 0.002), np.linspace(0.25, 0.95, sized(20, 2))
    times = np.arange(1, len(alphas) + 1) / len(alphas)
    dearest = max(call(alpha=alpha) for alpha in alphas[[0, -1]])
    report("20 times, over one", f"{call(alpha=alphas[0], times=times) / dearest:.1f}")
    ratio = call(seeds=[0], alpha=alphas, times=times) / dearest
    report("20 values of alpha at 20 times, over the dearest one", f"{ratio:.0f}")


def estimates():
    """at alpha = 0.7 unless a line says otherwise; whole calls on one core, without compilation"""
    against_the_baseline()
    against_multilevel()
    growth()
    many_values()
    low, high = (seconds(TIMED, "x", alpha=alpha, accuracy=COARSER * 0.001, seeds=SEEDS[:3]) for alpha in (0.2, 0.8))
    report("a dt drift at alpha = 0.2, over 0.8", f"{low / high:.1f}")
    for case, ratio in implicit_over_euler().items():
        report(f"backward-euler over Euler: {case}", f"{ratio:.2f}")
    small = partial(tcsweep.estimate, "ou", "x^2", accuracy=0.01)
    small(alpha=0.5)
    for what, calls in {
        "other parameters": [partial(small, alpha=0.5, params={"theta": 1 + i / 9}) for i in cases(range(1, 10))],
        "another alpha": [partial(small, alpha=0.5 + i / 99) for i in cases(range(1, 10))],
    }.items():
        report(f"a second small call with {what}, in seconds", f"{np.median([*map(timed, calls)]):.3f}")
