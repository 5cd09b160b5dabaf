"""One step away from the paper's case: other clocks, other functions, short paths. Each is a ratio in one run."""

import statistics

from tcsweep._kernel.paths import record_paths
from tcsweep._planning.request import make_request
from tcsweep._questions.chunk import sum_chunk
from tcsweep._questions.orders.sums import TOTALS, sum_paths

from .kernel import cost, jobs, timed
from .size import cases, sized

ROUNDS = sized(5, 1)


def ratio(one, other):
    """The median over rounds that alternate, so that a busy moment counts against both."""
    return statistics.median(one() / other() for _ in range(ROUNDS))


def in_a_sweep(alpha, model=None, clock=None, chunks=4, **keys):
    tables = {"models": {"m": model or {"base": "gbm"}}, "clocks": {"c": clock or {}}}
    (job,) = jobs({"grid": {"alpha": alpha, "model": "m", "clock": "c"}} | tables | keys)
    return job, lambda: cost(job, chunks)[0]


def request(**options):
    absent = dict.fromkeys(("level", "dt", "params", "times", "tables"))
    return make_request(**absent | {"seed": 0, "horizon": 1.0, "scheme": "euler", "clock": "stable"} | options)


def in_simulate(alpha, clock, level, paths):
    asked = request(model="gbm", alpha=alpha, clock=clock, level=level, paths=paths, times=[1])
    job = asked.job(2**level)
    record_paths(job, 0, 1, asked.times)
    return lambda: timed(lambda: record_paths(job, 0, paths, asked.times))


def against_the_lattice(measure, clock):
    return ratio(measure(clock), measure(clock | {"sampler": "lattice"}))


def cliffs():
    """the cost of a path, against gbm on the stable clock or against the lattice"""
    for alpha in cases((0.6, 0.7)):
        job, plain = in_a_sweep(alpha)
        print(f"alpha = {alpha}")
        print(f"  tempered clock: {ratio(in_a_sweep(alpha, clock={'kind': 'tempered'})[1], plain):.2f} times")
        swept = against_the_lattice(lambda clock, a=alpha: in_a_sweep(a, clock=clock, chunks=1)[1], {"drift": 1})
        sampled = against_the_lattice(lambda clock, a=alpha: in_simulate(a, clock, 10, sized(500, 16)), {"drift": 1})
        print(f"  drift 1: {swept:.2f} of the lattice's in a sweep, and {sampled:.2f} in simulate")
        for f, g in cases((("sin", "cos"), ("tanh", "atan"))):
            model = {"state": 1.0, "drift": f"{f}(x)", "diffusion": f"{g}(x)"}
            print(f"  {f} and {g}: {ratio(in_a_sweep(alpha, model)[1], plain):.2f} times")
        for chunk in (500, 5000):
            short, per_path = in_a_sweep(alpha, chunks=100_000 // chunk, chunk=chunk, steps={"levels": [1, 2]})
            events = sum_chunk(sum_paths, short, 0, chunk)[TOTALS.index("events")] / chunk
            as_events = ratio(per_path, lambda job=job: cost(job)[1] / 1e6)
            print(f"  a path of {events:.1f} events, in chunks of {chunk}: as {as_events:.0f} events")


def tempering():
    """the exact sampler over the lattice at its worst, for tempering up to 1,000 at levels 0 to 8, in simulate"""
    for drift in cases((0, 1e-3, 1)):
        worst = {}
        for alpha in sized((0.05, 0.15, 0.3, 0.6, 0.9), [0.6]):
            worst[alpha] = max(
                against_the_lattice(
                    lambda clock, a=alpha, level=level: in_simulate(a, clock, level, 256),
                    {"kind": "tempered", "tempering": strength, "drift": drift},
                )
                for strength, level in cases(((10, 0), (10, 3), (100, 0), (100, 3), (100, 6), (1000, 8)))
            )
        print(f"drift {drift}: " + ", ".join(f"{times:.2f} at alpha = {alpha}" for alpha, times in worst.items()))
