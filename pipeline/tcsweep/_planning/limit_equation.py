"""The limit equation of Euler's error, as a job that the kernel runs.

The error at the horizon, divided by the root of the effective step, tends in law to V, which solves

    dV = ∇f₀ V dt + ∇f V dE + Σ_j ∇g_j V dB_j + (1/√2) Σ_ij (g_i · ∇) g_j dW_ij,    V(0) = 0.

The coefficients are taken along the solution X, f₀ is any dt drift, and the W_ij are further Brownian motions on the
same clock. The job's state is X followed by V, and its noises are the B_j followed by the W_ij. Its observables are
|V|^p, for each of the sweep's moments p. "The law with its constant" in docs/methods.md derives the equation.
"""

import math
from copy import copy
from dataclasses import replace
from functools import lru_cache

from .._kernel.identity import identity
from .._kernel.job import Job, Ladder
from .._methods.model import Model
from .._trace.arrays import Vector, symbols, vector
from .._trace.calculus import derivative, norm
from .._trace.program import Program, numbered
from .._trace.step_ports import UNIFORM
from .._trace.value import symbol
from .grids import Grids
from .jobs import scheme_options
from .problem import Problem

# The finer of the job's two grids has at least this depth, in halvings of E's increment up to the horizon. Each further
# one would halve the bias that is extrapolated away, and double the cost.
_DEPTH = 8
_HALVINGS_SPARED = 3  # It is so many halvings coarser than the ladder's finest level, if that leaves it deep enough.


def _pairs(model: Model) -> list[tuple[int, int]]:
    """List the (i, j) for which the noise i moves a state that the column j of g reads."""
    moved: list[set[str]] = [set() for _ in range(model.noises)]
    for row, column in zip(*model.entries, strict=True):
        moved[column].add(f"x{row}")
    reads = [column.inputs.keys() for column in model.column_programs]
    return [(i, j) for i in range(model.noises) for j in range(model.noises) if moved[i] & reads[j]]


def double_integrals(model: Model) -> int:
    """Count the terms (g_i · ∇) g_j that may not vanish. The limit equation has a further noise for each."""
    return len(_pairs(model))


@lru_cache(maxsize=64)
def _joint_step(model: Model, step: Program) -> Program:
    """Add V to a scheme's step for X. V takes Euler's step, and X keeps its own scheme and so that one's stability.

    The coefficients are read at a random t and E within the step. At its start, both grids could meet a periodic
    forcing at the same phase, and then agree on a wrong mean.
    """
    dimension, pairs = model.dimension, _pairs(model)
    state, noise = symbols("x", 2 * dimension), symbols("dB", model.noises + len(pairs))
    x, v, dB, dW = state[:dimension], state[dimension:], noise[: model.noises], noise[model.noises :]
    g = model.diffusion(x)

    def move(y: Vector) -> Vector:
        return model.drift(y) * symbol("dE") + model.time_drift(y) * symbol("dt") + model.diffusion(y) @ dB

    def source(i: int, j: int) -> Vector:
        return derivative(lambda y: model.column_programs[j].trace(numbered("x", y)), x, g[:, i])

    sources = sum(source(i, j) * increment for (i, j), increment in zip(pairs, dW, strict=True))
    next_v, outputs = v + derivative(move, x, v) + sources * math.sqrt(0.5), step.trace({})
    t, E = (symbol(name) + symbol(f"{UNIFORM}.{name}") * symbol(f"d{name}") for name in ("t", "E"))
    joint = Program.of([*outputs[:dimension], *next_v, *outputs[dimension:]])
    return Program.of(joint.trace({"t": t, "t_next": t + symbol("dt"), "E": E}))


@lru_cache(maxsize=64)
def _powers_of_the_error(dimension: int, compared: Program | None, moments: tuple[float, ...]) -> Program:
    """Trace |V|^p for each moment p. The error of a formula of the state is its derivative along V."""
    state = symbols("x", 2 * dimension)
    x, v = state[:dimension], state[dimension:]
    error = derivative(lambda y: compared.trace(numbered("x", y)), x, v) if compared else v
    return Program.of(norm(error) ** moment for moment in moments)


def _grids(problem: Problem, job: Job, fewest_cells: int) -> Ladder:
    """Choose two grids, of which the finer has about half the other's increments of E.

    With a dt drift the bias has a part in dt too. The grids are then split where E rises, so that both parts halve.
    """
    clock, horizon = problem.clock, problem.horizon
    of_the_ladder = math.log2(clock.typical_rise(horizon) / clock.typical_rise(job.ladder.finest_step))
    depth, fewest = max(_DEPTH, round(of_the_ladder) - _HALVINGS_SPARED), math.ceil(math.log2(fewest_cells))
    if job.method.timed:
        cells = 2 ** max(depth, fewest)
        return Grids(problem, may_split=True).ladder(cells, 2 * cells)
    fine = clock.level_at(horizon, depth)
    spacing = max(1, fine - clock.level_at(horizon, depth - 1))
    coarse = max(fine - spacing, fewest)
    return Ladder(horizon, (2**coarse,), 2 ** (coarse + spacing), "fixed")


def limit_equation_job(problem: Problem, job: Job, fewest_cells: int) -> Job:
    """Build the job that solves the limit equation of a ladder's job, on two grids. Its chunk is left to the caller.

    Args:
        fewest_cells: The coarser grid has at least so many cells.

    Raises:
        Untraceable: if a coefficient cannot be differentiated.
    """
    model, ladder, clock = problem.model.model, _grids(problem, job, fewest_cells), copy(problem.clock)
    clock.delta = None  # A lattice that the user chose for the ladder would be far finer than these grids need.
    step, zeros = _joint_step(model, job.method.step), (0.0,) * model.dimension
    method = replace(job.method, step=step, options=scheme_options(problem, ladder))
    return replace(
        job,
        ladder=ladder,
        clock=clock.on(ladder.of_the_clock),
        method=method,
        reference=method,
        start=job.start + zeros,
        random_start=job.random_start and Program.of(vector([*job.random_start.trace({}), *zeros])),
        noises=model.noises + double_integrals(model),
        observables=_powers_of_the_error(model.dimension, job.compared, job.moments),
        metrics=("terminal",),
        monitors=(),
        edges=(),
        compared=None,
        times=(),
        owner=identity(job),
    )
