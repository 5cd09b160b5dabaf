"""Changes to a scheme's step, for where only the law of its limit matters. A sweep of orders makes none of them.

Sample paths and estimates make these:

- A normal step can leave the domain of a root, where the true path cannot. near_edges.py keeps it within.
- A scheme moves by g(x) times the sum of a step's jumps. So two flips of a sign triple a speed, and two departures
  leave a queue of one at -1. Jumps whose order matters become transitions.
- Two grids reverse a velocity at different times, and in between its noise drives their paths apart. So a wall that
  reverses a velocity reverses its noise too, which is then still a Brownian motion.

Estimates also make these:

- An implicit step has no root where it would end on a jump of the drift, as of sign(x). That is read at its start.
- A wall misses how far a stable noise dips between grid points. It is moved inwards by the mean of that, on a chosen
  step of sample paths too.
- Euler's paths on two grids differ by far more than Milstein's, which costs paths. Subordination adds the missing term.
"""

from copy import copy
from dataclasses import replace
from functools import lru_cache

from .._analysis.cell import CellModel
from .._analysis.noise_kind import has_a_gradient
from .._analysis.terms import moved_by, order_dependent_jumps
from .._input.catalogue import NamedScheme
from .._methods.model import Model
from .._methods.scheme import Scheme
from .._methods.schemes import IMPLICIT, careful_milstein, euler
from .._trace.arrays import symbols
from .._trace.program import Program, numbered
from .near_edges import within_the_domain
from .problem import Problem


def for_laws(model: CellModel) -> CellModel:
    """Give the model as sample paths run it. Jumps whose order does not matter stay a sum, which is cheaper."""
    other = copy(model)
    if columns := order_dependent_jumps(model):
        other.model = model.model.with_transitions(columns)
        vars(other).pop("columns", None)
    other.reverses_noise = any(rule.reverses for rule in model.model.reflecting.rules.values())
    return within_the_domain(other if columns or other.reverses_noise else model)


def with_walls_shifted(model: CellModel) -> CellModel:
    """Give the model whose reflecting walls make up for the dips of a stable noise, if it has both."""
    if not (model.model.reflecting.rules and moved_by(model, "stable")):
        return model
    other = copy(model)
    other.shifts_walls = True
    return other


def for_limits(model: CellModel, scheme: Scheme) -> CellModel:
    """Give the model as an estimate runs it. That is the same object if no change applies."""
    other = copy(model := with_walls_shifted(for_laws(model)))
    other.holds_steps = scheme in IMPLICIT and model.model.holding_steps is not model.model
    return other if other.holds_steps else model


def with_milsteins_term(problem: Problem) -> Problem:
    """Add Milstein's term to Euler's scheme, if the noise is Brownian and commutes, so that the term needs no areas."""
    model = problem.model.model
    if (
        problem.scheme.scheme is not euler
        or model.jumping
        or problem.noise != "commutative"
        or not has_a_gradient(model)
    ):
        return problem
    return replace(problem, scheme=_as_milstein(problem.scheme))


@lru_cache(maxsize=64)
def _as_milstein(named: NamedScheme) -> NamedScheme:
    """Give one object for all the cells that have this scheme, since its traced steps are cached by that object."""
    return replace(named, scheme=careful_milstein)


@lru_cache(maxsize=256)
def with_held_steps(scheme: Scheme, model: Model, noise: str) -> Program:
    """Trace a step that reads the jumps of the drift, such as sign(x), at its start."""
    step = scheme.trace(model.holding_steps, noise)
    return Program.of(step.trace(numbered("held", symbols("x", model.dimension))))
