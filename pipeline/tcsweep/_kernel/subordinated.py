"""A job that walks no clock: it draws E at the output times, and solves the ordinary equation up to there.

Where t does not enter the equation, X(t) = Y(E(t)), and Y solves an ordinary SDE. The output times divide a path of Y
into *stretches*, and each stretch has equal steps. So all paths take the same number of steps, and a row is one step of
the finest grid. See "Subordination" in docs/estimates.md.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, lru_cache
from itertools import pairwise

import numpy as np

from .._clocks.random import as_uniform, carried_random, carry_random
from .._clocks.tracing import outputs_of
from .._functionals.functional import SolverInfo
from .._machine.course import Course
from .._machine.stage import ROWS, Part, Stage, row, stage, state
from .._machine.tables import quantile
from .._trace.program import Program, numbered
from .._trace.value import symbol, where
from .assembly import counters, solver_parts
from .job import Job
from .monitors import wiring

# The Brownian bridges take at most so many coordinates of a Sobol point, unless the stretches alone need more. Finer
# moves take plain random numbers: they add little to the variance, and each coordinate has its cost.
_DIMENSIONS = 256


@dataclass(frozen=True)
class Subordinated(Job):
    """A job for subordination. Its ladder has three grids in steps of E, each twice as fine as the last.

    Attributes:
        stretches: the proportions in which the stretches share a grid's steps. There is one stretch for each output
            time, or two if they are split; see _clocks/drawn.py.
        shares: each stretch's share of a typical path's E. Its last digits depend on the client's processor.
        pivot: the number of stretches that the best Sobol coordinate spans, or 0 for all of them.
    """

    stretches: tuple[int, ...] = ()
    shares: tuple[float, ...] = field(default=(), metadata={"identity": False})
    pivot: int = 0

    @property
    def solver(self) -> SolverInfo:
        return replace(super().solver, is_subordinated=True)

    @property
    def values_in_a_path(self) -> int:
        """How many numbers are recorded or worked out for one path on one grid."""
        observed = len(self.times) * len(self.observables.outputs if self.observables else ())
        return observed + len(self.stretches) * (len(self.start) + self.monitored_states)

    @property
    def refinement(self) -> int:
        """The finest grid's steps for each unit of `stretches`."""
        return self.ladder.base // sum(self.stretches)

    @property
    def shift(self) -> int:
        """Each 2^shift steps of the finest grid share one Sobol coordinate, which gives the sum of their noise."""
        surplus = (self.ladder.base * len(self.brownian) - 1) // _DIMENSIONS
        return min(max(0, surplus).bit_length(), self.refinement.bit_length() - 1)

    @property
    def sees_fine_rows(self) -> bool:
        """Whether a coarse grid needs each row of the finest one, and not only sums, to couple bridges and areas."""
        return bool(self.monitors or self.areas.noises)


@dataclass(frozen=True)
class Mixture:
    """How outputs are made of what paths read in the strata of _clocks/strata.py.

    Attributes:
        digest: stands for the arrays, whose last digits depend on the client's processor.
        terms: the coefficients of some rows of weights, by row, stratum and degree.
        pairs: for each output, its row of weights, and the number of the job's observable that it averages.
    """

    digest: str
    terms: np.ndarray = field(compare=False, metadata={"identity": False})
    pairs: np.ndarray = field(compare=False, metadata={"identity": False})

    @cached_property
    def sizes(self) -> np.ndarray:
        """The root mean square of each weight, by row and stratum."""
        return np.asarray(np.sqrt(np.square(self.terms).sum(axis=-1)))


@dataclass(frozen=True, kw_only=True)
class Mixed(Subordinated):
    """A job whose `times` are the ends of strata of operational time, and whose outputs are averages over those."""

    mixture: Mixture


@cache
def _normals() -> Stage:
    """Return the stage that turns the bits of each Sobol coordinate into a standard normal number."""
    return stage({"row:normal": quantile("normal", as_uniform(symbol("row:word", "bits")))})


@cache
def _timeline(keeps_E: bool) -> Stage:
    """Return the stage that divides the `span` of E in a block evenly among its rows, and adds it up if asked to."""
    rise = symbol("span") * symbol("per_row")
    totals = dict.fromkeys(("row:E", "state:E") if keeps_E else (), state("E") + rise)
    return stage({"row:rise": rise, "row:spread": rise.sqrt(), **totals})


@cache
def _bridged(is_shared: bool) -> Stage:
    """Return the stage that scales a Brownian noise's standardised increments to the step.

    If they are shared, each one is the sum for `sharing` steps. Each of those steps then draws its part of the `rest`
    of that sum by the law of a Brownian bridge, with so many steps `left`.
    """
    if not is_shared:
        return stage({"row:dB": row("spread") * row("standard")})
    is_new, random = state("left") == 0, carried_random()
    left = where(is_new, symbol("sharing"), state("left"))
    rest, share = where(is_new, row("standard") * symbol("sharing").sqrt(), state("rest")), 1 / left
    drawn = rest * share + (1 - share).sqrt() * random.normal()
    carried = {"state:left": left - 1, "state:rest": rest - drawn, **carry_random(random)}
    return stage({"row:dB": row("spread") * drawn, **carried})


@lru_cache(maxsize=64)
def _whole_steps(solver: Stage, noises: int) -> Stage:
    """Specialise a solver's stage to rows that are whole steps, each with `ratio` times the increment of E in a row.

    Nothing has to be gathered between steps then. Only x, the flag `truncated` and the states that they read are kept.
    """
    rise = row("rise") * symbol("ratio")
    known = {"row:skip": 1.0, "row:rise": rise, "row:E": state("E") + rise, "state:dE": 0.0, "row:pauses": 0.0}
    outputs = outputs_of(solver, known | numbered("state:dB", [0.0] * noises))
    kept = {port: value for port, value in outputs.items() if port.startswith(("state:x", "state:truncated"))}
    while needed := (Program.of(kept.values()).inputs.keys() & outputs.keys()) - kept.keys():
        kept |= {port: outputs[port] for port in needed}
    return stage({port: value for port, value in outputs.items() if port in kept})


def _noises(job: Subordinated) -> Iterator[Part]:
    """Yield the parts that draw the noises, their areas and the monitors' bridges."""
    for j, noise in enumerate(job.every_noise):
        if j in job.brownian:
            rows = {"standard": f"standard{j}", "dB": f"dB{j}"}
            yield Part(f"noise{j}", _bridged(job.shift > 0), {"sharing": 1 << job.shift}, rows=rows)
        else:
            yield noise.part(j, job.constants)
    yield from (*job.areas.parts(), *wiring(job).random_parts)


def _stepping(job: Subordinated, block: int) -> Iterator[tuple[Part, int]]:
    """Yield each grid's solver, with any counter and monitors, and the number of rows that each takes in a block."""
    for finer, cells in zip([None, *job.grids], job.grids, strict=False):
        parts, ratio = solver_parts(job, job.method, cells), job.ladder.base // cells
        if job.sees_fine_rows:
            yield from ((part, block) for part in [*counters(job.ladder, cells, finer or cells), *parts])
            continue
        (part,) = parts
        whole = _whole_steps(part.stage, job.noises)
        rows = {name: f"{name}/{cells}" for name in whole.reads("row") if name.startswith("dB") and finer}
        yield Part(part.scope, whole, {**part.constants, "ratio": ratio}, part.starts, rows), block // ratio


def course(job: Subordinated) -> Course:
    """Wire a subordinated job for the loop of _machine/march.py."""
    block, stretches = min(ROWS, job.refinement), len(job.stretches)
    steps = tuple(count * job.refinement for count in job.stretches)
    (clock,) = job.clock.sampler.parts(job.clock, job.ladder.horizon, job.ladder.base)
    if stretches > len(job.times):
        clock = replace(clock, constants={**clock.constants, "split": 1.0})
    timeline = Part("timeline", _timeline(job.sees_fine_rows), {"span": 0, "per_row": 1 / block})
    halved = []  # each coarser grid's noise is the sum of pairs of the next finer one's
    for j in range(job.noises):
        rows = [f"dB{j}", *(f"dB{j}/{cells}" for cells in job.grids[1:])]
        halved += [(coarser, finer, block >> k) for k, (finer, coarser) in enumerate(pairwise(rows), 1)]
    return Course(
        steps=steps,
        shares=job.shares,
        pivot=job.pivot,
        block=block,
        shift=job.shift,
        once=[(Part("normals", _normals()), (job.ladder.base >> job.shift) * len(job.brownian)), (clock, stretches)],
        drawing=[(part, block) for part in (timeline, *_noises(job))],
        stepping=list(_stepping(job, block)),
        span="timeline.span",
        bridged=[f"standard{j}" for j in job.brownian],
        halved=[] if job.sees_fine_rows else halved,
        fixed={"one": 1.0, "skip": 1.0, "time": 0.0, "zero": 0.0},
    )
