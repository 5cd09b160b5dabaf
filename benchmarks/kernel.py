"""The cost of a path on one core, through the function that `tcsweep run` gives to workers."""

import subprocess
import sys
import time
from collections import Counter
from functools import cache, partial
from pathlib import Path

import llvmlite.binding
import numba
import numpy as np

import tcsweep
from tcsweep._clocks.quantiles import table
from tcsweep._clocks.random import carried_random, carry_random
from tcsweep._kernel.assembly import assemble
from tcsweep._limits import STATES
from tcsweep._machine import driver
from tcsweep._machine.generator import Seed
from tcsweep._machine.machine import Machine
from tcsweep._machine.stage import LANES, Part, stage, state
from tcsweep._planning.request import make_request
from tcsweep._questions.chunk import sum_chunk
from tcsweep._questions.orders.sums import TOTALS, sum_paths
from tcsweep._simulate.step import settle_step

from . import baseline
from .size import cases, sized

SWEEPS = Path(__file__).parent.parent / "sweeps"
UNIFORMS, NORMALS = 5, 2  # that an event of Example 1 draws


def processor():
    return f"CPU {llvmlite.binding.get_host_cpu_name()}"


def jobs(source):
    return list(tcsweep.Sweep(source)._plan.jobs.values())


def timed(function):
    """Processor seconds, so that other work on the machine does not count."""
    began = time.process_time()
    function()
    return time.process_time() - began


def cost(job, chunks=4):
    """Milliseconds a path and nanoseconds an event, over whole chunks of the sweep's size."""
    sum_chunk(sum_paths, job, 0, 1)
    rows, (chunks, paths) = [], sized((chunks, job.chunk), (1, LANES))
    seconds = timed(lambda: rows.extend(sum_chunk(sum_paths, job, chunk * paths, paths) for chunk in range(chunks)))
    return seconds / (chunks * paths) * 1e3, seconds / sum(row[TOTALS.index("events")] for row in rows) * 1e9


def floor():
    """Nanoseconds to draw one event's random numbers and do nothing with them."""
    events, count = sized(100_000, 100), state("count") + 1
    parts = [Part("timeline", stage({"state:count": count, "state:ended": (count >= events) * 1.0}))]
    for name, draws in (("uniform", UNIFORMS), ("normal", NORMALS)):
        random = carried_random()
        drawn = stage({"row:drawn": getattr(random, name)(), **carry_random(random)})
        parts += [Part(f"{name}{i}", drawn) for i in range(draws)]
    machine = Machine(parts, ended="timeline.ended", table=lambda name: table(name, 0.5), spare=["drawn"])
    machine.run(Seed(0, (), 0), 1)
    ours = timed(lambda: machine.run(Seed(0, (), 0), 256)) / (256 * events)
    generator, buffer = np.random.default_rng(0), np.empty(sized(4096, 8))
    draws = [generator.random] * UNIFORMS + [generator.standard_normal] * NORMALS
    numpys = timed(lambda: [draw(out=buffer) for _ in range(2000) for draw in draws]) / (2000 * len(buffer))
    return ours * 1e9, numpys * 1e9


@cache
def diffrax_milliseconds():
    """diffrax's time for the reference of one path of Example 1."""
    command = [sys.executable, "-m", "benchmarks.peer_diffrax"]
    return float(subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout)


def peers():
    """Example 1 at the paper's settings, all four metrics, compilation left out"""
    diffrax = diffrax_milliseconds()
    print(f"diffrax, reference solve alone: {diffrax:.1f} ms a path")
    example, drifted = jobs(SWEEPS / "paper-example-1.toml"), jobs(SWEEPS / "paper-drift.toml")
    for job, lattice_job in zip(example, drifted, strict=True):
        alpha = job.clock.alpha
        paths, reference = sized((1000, 20), (4, 10))
        numpy = timed(partial(baseline.sup_step_errors, alpha, paths, reference)) / paths * 1e3
        (per_path, per_event), (lattice, _) = cost(job, 40 if alpha < 0.7 else 4), cost(lattice_job, 1)
        print(
            f"alpha = {alpha}: baseline {numpy:.0f} ms a path; tcsweep {per_path:.3f} ms, {per_event:.1f} ns an event"
        )
        print(f"  {numpy / per_path:.0f} times the baseline, {diffrax / per_path:.1f} times diffrax")
        print(f"  drift experiment: {lattice:.1f} ms a path, {numpy / lattice:.1f} times the baseline")
    steps = {"levels": [8, 9, 10, 11], "reference": 18}
    (short,) = jobs({"chunk": 250, "grid": {"alpha": 0.6, "model": "coupled-linear"}, "steps": steps})
    brief, long = np.median([(cost(short, 40)[1], cost(example[1], 1)[1]) for _ in range(3)], axis=0)
    print(f"paths of {short.clock.events:.0f} events: {brief:.1f} ns an event, {brief / long:.2f} times long ones")
    ours, numpys = floor()
    print(f"floor, {UNIFORMS} uniforms and {NORMALS} normals: {ours:.1f} ns (NumPy's generator: {numpys:.1f} ns)")
    print(f"  an event costs {long / ours:.1f} times the floor")


def large():
    """the time to check and compile 20 states with 20 noises, every entry filled; and the largest particle system"""
    states, particles = sized((20, STATES), (2, 2))
    names = [f"x{i}" for i in range(states)]
    model = {
        "state": dict.fromkeys(names, 1.0),
        "drift": [f"0.1*{names[i - 1]} - {name}^3" for i, name in enumerate(names)],
        "diffusion": [
            [f"{0.02 + 0.001 * i:.3f}*{name} + 0.01" for name in names[i:] + names[:i]] for i in range(states)
        ],
    }
    for scheme in ("euler", "backward-euler"):
        keys = {"grid": {"alpha": 0.7, "model": "large", "scheme": scheme}, "models": {"large": model}}
        print(f"{scheme}: {timed(lambda keys=keys: sum_chunk(sum_paths, *jobs(keys), 0, 1)):.1f} s")
    crowd = {"state": {"x": np.zeros(particles)}, "drift": "mean(x) - x^3", "diffusion": "sqrt(1 + x^2)"}
    for scheme in ("euler", "milstein"):
        keys = {"grid": {"alpha": 0.7, "model": "crowd", "scheme": scheme}, "models": {"crowd": crowd}}
        print(
            f"{particles} particles, {scheme}: {timed(lambda keys=keys: sum_chunk(sum_paths, *jobs(keys), 0, 1)):.1f} s"
        )


def pilot():
    """the step check's share of calls to simulate that take about a second or more"""
    calls = {
        "many short paths, step chosen": {"model": "ou", "alpha": 0.7, "paths": 150_000, "times": [1]},
        "default times, step chosen": {"model": "coupled-linear", "alpha": 0.4, "paths": 5000},
        "a few long paths, step given": {"model": "gbm", "alpha": 0.9, "level": 24, "paths": 16},
        "implicit, step given": {"model": "ginzburg-landau", "alpha": 0.6, "level": 16, "paths": 20_000, "times": 2},
    }
    calls["implicit, step given"]["scheme"] = "backward-euler"
    for name, options in cases(calls).items():
        options |= sized({}, {"paths": 2000})
        defaults = dict.fromkeys(("level", "dt", "params", "times", "tables")) | {"seed": 0, "horizon": 1.0}
        request = make_request(**defaults | {"scheme": "euler", "clock": "stable"} | options)
        settle_step(request)  # compiles
        whole, part = timed(lambda o=options: tcsweep.simulate(**o)), timed(lambda r=request: settle_step(r))
        print(f"{name}: {whole:.2f} s, to which the step check adds {part / (whole - part):.1%}")


@numba.njit
def repeat_stage(code, arguments, rows, times):
    for _ in range(times):
        driver.call(code, arguments, rows)


def profile():
    """each stage of Example 1's kernel on its own, in ns an event"""
    machine, blocks = assemble(jobs(SWEEPS / "paper-example-1.toml")[0]), sized(20_000, 10)
    work, totals = machine._workspace(), Counter()
    words = machine._word_slots.ravel()
    work.view(np.int64)[words] = np.random.default_rng(0).integers(1, 2**62, (len(words), LANES))
    addresses, _arguments = machine._bound(work)  # the addresses point into the second, which must stay alive
    repeat_stage(0, 0, 0, 0)
    for call, (code, arguments) in zip(machine._calls, addresses, strict=True):
        seconds = timed(partial(repeat_stage, code, arguments, machine.block, blocks))
        totals[call.scope.rstrip("/0123456789")] += seconds / (blocks * LANES * machine.block) * 1e9
    print(", ".join(f"{name} {nanoseconds:.1f}" for name, nanoseconds in totals.items()))
