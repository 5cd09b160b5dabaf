"""Build the jobs that workers run, from named models, schemes and clocks."""

from __future__ import annotations

from collections.abc import Mapping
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
from .._methods.scheme import Grid
from .._trace.options import option_numbers
from .._trace.program import Program
from .catalogue import NamedModel, NamedScheme

_WHY_REFUSED = {
    "general": "its noise does not commute (the columns of its diffusion, differentiated along each other, "
    "depend on the order), so a step would need Lévy areas",
}


class CellModel:
    """A named model with the grid's values for its parameters."""

    def __init__(self, named: NamedModel, overrides: Mapping[str, float]) -> None:
        self.named, self.model = named, named.model
        self.parameters = tuple((named.model.params | dict(overrides)).values())
        with blame(f"models.{named.name}"):
            self.model.check_start(self.parameters)
        self.noise = self.model.noise_kind(self.parameters)
        self._checked_to = 0.0

    def solution(self, horizon: float, typical_clock: float) -> Program:
        if self.model.solution is None:
            raise SweepError(
                f'steps.reference: "exact" needs a solution, and the model {self.named.name!r} has none; '
                'give it one, or use "next"'
            )
        if typical_clock > self._checked_to:
            with blame(f"models.{self.named.name}"):
                self.model.check_solution(self.parameters, horizon, 2 * typical_clock)
            self._checked_to = typical_clock
        return self.model.solution


class CellClock(Process):
    """A process, with the sampler that will draw it."""

    def __init__(self, named: NamedClock, alpha: float, overrides: Mapping[str, float]) -> None:
        super().__init__(named, alpha, overrides)
        self.sampler = choose_sampler(self)

    def on(self, ladder: Ladder) -> Clock:
        return self.sampler.settle(self, ladder.horizon, ladder.base, ladder.finest_step)


@lru_cache(maxsize=256)
def _trace(scheme: NamedScheme, model: Model) -> Program:
    program = plugins.traced(scheme.method, lambda: scheme.scheme.trace(model))
    if program.size > _limits.OPERATIONS:
        raise SweepError(f"a step has {program.size:,} operations, beyond the limit of {_limits.OPERATIONS:,}")
    return program


def build_method(
    scheme: NamedScheme, overrides: Mapping[str, float], model: CellModel, clock: CellClock, ladder: Ladder
) -> Method:
    with blame(f"schemes.{scheme.name}"):
        if model.noise not in scheme.scheme.noise:
            reason = _WHY_REFUSED.get(model.noise, f"its noise is of the kind {model.noise!r}")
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
        return Method(_trace(scheme, model.model), tuple(options), scheme.scheme.version)


def build_observables(formulas: Mapping[str, Formula], model: NamedModel) -> Program | None:
    values = []
    for name, formula in formulas.items():
        with blame(f"observables.{name} (for the model {model.name!r})"):
            values.append(parse(formula, model.model.names))
    return Program.of(values) if values else None
