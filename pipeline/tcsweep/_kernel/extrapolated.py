"""Run a subordinated job, and read its observables on each of its three grids, from which an estimate extrapolates.

The paths come in *points*. A point of the Sobol net is scrambled in `LANES` ways, and each of those gives one path.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .._machine.generator import Seed
from .._machine.lockstep import Lockstep
from .._machine.machine import keep_small_blocks
from .._machine.march import march
from .._machine.sobol import scrambled
from .._machine.stage import LANES
from .._machine.tables import Array
from .._trace.draws import draws_in
from .._trace.program import Program
from .._waiting import compiling
from .assembly import solver_name
from .monitors import first_reading, observe
from .running import start_of, starts_in
from .subordinated import Subordinated, course


class OnGrids(NamedTuple):
    """What some paths of a subordinated job gave.

    Attributes:
        values: the observables. The axes are the grids from fine to coarse, the observables and times, and the paths.
        truncated: the number of paths on which the scheme truncated or projected the state, on the finest grid.
        kernel_seconds: the processor time in the compiled loop.
        uniforms: the number that decided each path's values of E.
    """

    values: Array
    truncated: float
    kernel_seconds: float
    uniforms: Array


@lru_cache(maxsize=64)
@compiling()
def _assemble(job: Subordinated) -> Lockstep:
    return Lockstep(course(job), {table.name: table.values for table in job.tables}.__getitem__)


def warm_up(job: Subordinated) -> None:
    """Compile the job's stages, and the loop."""
    _assemble(job)
    if not march.overloads:
        observe_grids(job, range(LANES))
        keep_small_blocks()


def observe_grids(job: Subordinated, span: range, instead: Program | None = None) -> OnGrids:
    """Run a span of paths that makes up whole points, and read the job's observables off them at its times.

    `instead` is a formula to read in their place. It may use the job's monitors, and compiles no new kernel.
    """
    # Only the steps name the random numbers, so that with one seed a value moves smoothly with α and the times.
    machine, seed = _assemble(job), Seed(job.seed, (job.ladder.base, 0, 0, 0), 0)
    points = range(span.start // LANES, span.stop // LANES)
    # The net's first coordinate is E's. The draws of a random start take the next ones, and the bridges take the rest.
    draws = list(draws_in(job.random_start) if job.random_start else ())
    net, bridges = scrambled(seed, 1 + len(draws), machine.dimensions, points.stop)
    initial = first_reading(job, start_of(job, lambda name: net.uniforms(1 + draws.index(name), points)))
    starts = starts_in(machine, job, initial) | {"clock.uniform": net.uniforms(0, points)}

    grids = [solver_name(job.method, job, cells) for cells in job.grids]
    names = [name for name in initial if name != "E"]  # all grids share E, which is the clock's row `end`
    flags = list(filter(machine.has, [f"{grids[0]}.truncated"]))
    record = [*(f"{solver}.{name}" for name in names for solver in grids), "end", *flags]
    records, seconds = machine.run(seed, bridges, points, starts, record)

    parts = len(job.stretches) // len(job.times)  # each time is at the end of the last of so many stretches
    states, (E, *flagged) = np.split(records[:, parts - 1 :: parts], [len(names) * len(grids)])
    reading = dict(zip(names, states.reshape(len(names), len(grids), *E.shape), strict=True)) | {"E": E}
    values = observe(job, reading, np.array(job.times)[:, None], instead=instead)
    truncated = sum(flag[-1].sum() for flag in flagged)
    return OnGrids(
        values.swapaxes(0, 1).reshape(len(grids), -1, len(span)), truncated, seconds, starts["clock.uniform"]
    )
