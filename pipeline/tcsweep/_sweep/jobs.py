"""Build the jobs that workers run, from named models, schemes and clocks."""

from __future__ import annotations

from collections.abc import Mapping
from fractions import Fraction
from functools import lru_cache

from .. import _limits
from .. import _plugins as plugins
from .._clocks.process import NamedClock, Process
from .._clocks.sampler import Clock
from .._clocks.samplers import choose_sampler
from .._errors import SweepError, blame
from .._kernel.job import Ladder, Method
from .._methods.formula import Formula, parse
from .._methods.model import Model
from .._methods.noise_kind import noise_kind
from .._methods.probes import Setting
from .._methods.scheme import Grid
from .._methods.solution import check_solution
from .._trace.options import option_numbers
from .._trace.program import Program
from .catalogue import NamedModel, NamedScheme

_HAVE_AN_EDGE = (
    "lt",
    "le",
    "eq",
    "floor",
    "sqrt",
    "pow",
    "log",
    "asin",
    "acos",
    "acosh",
    "loop",
)  # where a last digit tells
_WHY_REFUSED = {
    "general": "its noise does not commute (the columns of its diffusion, differentiated along each other, "
    "depend on the order), so a step needs the Lévy areas in step.area",
}


class CellModel:
    """A named model with the grid's values for its parameters."""

    def __init__(self, named: NamedModel, overrides: Mapping[str, float]) -> None:
        self.named, self.model = named, named.model
        self.parameters = tuple((named.model.params | dict(overrides)).values())
        with blame(f"models.{named.name}"):
            self.model.check_start(self.parameters)

    def setting(self, clock: Process, horizon: float) -> Setting:
        return Setting(self.model, self.parameters, horizon, clock.reach(horizon))

    def noise(self, clock: Process, horizon: float) -> str:
        return noise_kind(self.setting(clock, horizon))

    def solution(self, clock: Process, horizon: float) -> Program:
        if self.model.solution is None:
            raise SweepError(
                f'steps.reference: "exact" needs a solution, and the model {self.named.name!r} has none; '
                'give it one, or use "next"'
            )
        with blame(f"models.{self.named.name}"):
            check_solution(self.setting(clock, horizon))
        return self.model.solution


class CellClock(Process):
    """A process, with the sampler that will draw it."""

    def __init__(self, named: NamedClock, alpha: float, overrides: Mapping[str, float]) -> None:
        super().__init__(named, alpha, overrides)
        self.sampler = choose_sampler(self)

    def on(self, ladder: Ladder) -> Clock:
        return self.sampler.settle(self, ladder.horizon, ladder.base, ladder.finest_step)


@lru_cache(maxsize=256)
def _trace(scheme: NamedScheme, model: Model, noise: str) -> Program:
    program = plugins.traced(scheme.method, lambda: scheme.scheme.trace(model, noise))
    if program.size > _limits.OPERATIONS:
        raise SweepError(f"a step has {program.size:,} operations, beyond the limit of {_limits.OPERATIONS:,}")
    return program


def _needs_exact_times(step: Program, clock: CellClock, ladder: Ladder) -> bool:
    """Elsewhere k * dt is as good, and gives the numbers that are already stored."""
    if clock.sampler.operational:
        return "t_next" in step.inputs
    binary = all(
        Fraction(ladder.horizon / cells) == Fraction(repr(ladder.horizon)) / cells
        for cells in (*ladder.cells, ladder.base)
    )
    return not binary and step.feeds(("t", "t_next"), _HAVE_AN_EDGE)


def build_method(
    scheme: NamedScheme, overrides: Mapping[str, float], model: CellModel, clock: CellClock, ladder: Ladder
) -> Method:
    with blame(f"schemes.{scheme.name}"):
        if (noise := model.noise(clock, ladder.horizon)) not in scheme.scheme.noise:
            reason = _WHY_REFUSED.get(noise, f"its noise is of the kind {noise!r}")
            accepted = ", ".join(kind for kind in scheme.scheme.noise if kind != "none")
            raise SweepError(
                f"cannot run the model {model.named.name!r}: {reason}. It accepts noise that is {accepted}"
            )
        options = []
        for cells in (*ladder.cells, ladder.base):
            grid = Grid(model.model, model.parameters, ladder.horizon / cells, ladder.horizon, clock.alpha, clock.index)
            with plugins.users_code(scheme.method):
                values = scheme.scheme.values(grid, scheme.options | dict(overrides))
            options.append((cells, option_numbers(values)))
        step = _trace(scheme, model.model, noise)
        return Method(step, tuple(options), scheme.scheme.version, _needs_exact_times(step, clock, ladder))


def build_observables(formulas: Mapping[str, Formula], model: NamedModel) -> Program | None:
    values = []
    for name, formula in formulas.items():
        with blame(f"observables.{name} (for the model {model.name!r})"):
            values.append(parse(formula, model.model.names))
    return Program.of(values) if values else None
