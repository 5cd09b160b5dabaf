"""What an estimate costs, beside the best single level and as the accuracy tightens."""

import tempfile

import numpy as np

import tcsweep
from tcsweep._kernel.paths import record_paths

from .cliffs import request
from .commands import measure
from .kernel import SWEEPS, timed

CALL, ALPHA = {"call": "max(x - 1, 0)"}, 0.7
ACCURACIES = (0.8, 0.4, 0.2, 0.1)  # per cent


def single_level(result, accuracy):
    """The seconds that the cheapest level would take to the same half-width, from its measured cost for a path.

    Its bias is by the order alpha from the finest change that is well clear of the noise, with no margin.
    """
    clear = result.isel(step=(abs(result.level_mean) > 5 * np.sqrt(result.level_variance / result.level_paths)).values)
    last, before = clear.isel(step=-1), clear.isel(step=-2)
    bias = abs(last.level_mean.item()) / (2 ** (ALPHA * (last.level - before.level).item()) - 1)
    options, costs = {"model": "gbm", "alpha": ALPHA, "times": [1], "observables": CALL}, {}
    variance = tcsweep.simulate(**options, level=12, paths=10**6).call.var().item()
    for level in range(8, 25):
        if (room := accuracy - bias * 2 ** (ALPHA * (last.level.item() - level))) > 0:
            asked = request(**options, level=level, paths=1024)
            record_paths(job := asked.job(2**level), 0, 1, asked.times)
            per_path = timed(lambda job=job, times=asked.times: record_paths(job, 0, 1024, times)) / 1024
            costs[level] = per_path * variance * (1.96 / room) ** 2
    return min(costs.items(), key=lambda pair: pair[1])


def estimates():
    """a call on gbm at alpha = 0.7, with Euler; then sweeps/option-value.toml from command to exit"""
    tcsweep.estimate("gbm", CALL, alpha=ALPHA, accuracy="5%")  # compiles
    seconds = []
    for percent in ACCURACIES:
        found = []
        seconds.append(
            timed(lambda p=percent, f=found: f.append(tcsweep.estimate("gbm", CALL, alpha=ALPHA, accuracy=f"{p}%")))
        )
        result = found[0].squeeze()
        print(f"{percent}%: {result.value:.5f} ± {result.value_high - result.value:.5f} in {seconds[-1]:.1f} s")
    print(f"the cost grows as accuracy^{np.polyfit(np.log(ACCURACIES), np.log(seconds), 1)[0]:.2f}")
    level, alone = single_level(result, ACCURACIES[-1] / 100 * result.value.item())
    print(f"the best single level, {level}, would take {alone:.0f} s: {alone / seconds[-1]:.1f} times as long")
    with tempfile.TemporaryDirectory() as out:
        usage = measure(["run", SWEEPS / "option-value.toml", "--out", out])
        prices = tcsweep.open_results(out).squeeze()
    widths = (prices.value_high - prices.value).values
    print(f"{prices.value.values.round(4)} ± {widths.round(4)} in {usage.seconds:.1f} s")
