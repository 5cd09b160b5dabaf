"""What is worth a warning before anything runs."""

from collections.abc import Iterator, Mapping
from functools import lru_cache

from .. import _plugins as plugins
from .._errors import SweepError
from .._kernel.job import Ladder, Method
from .._methods.consistency import wrong_coefficient
from .._methods.probes import Setting
from .._methods.scheme import Grid
from .._names import spelled
from .._trace.options import Numbers, option_numbers
from .._trace.program import Program
from .catalogue import NamedScheme
from .jobs import CellClock, CellModel

_TINY = 1e-300


@lru_cache(maxsize=256)
def _wrong_coefficient(
    setting: Setting,
    scheme: NamedScheme,
    step: Program,
    given: Numbers,
    finest: Numbers,
    alpha: float,
    index: float,
    pace: float,
) -> str | None:
    def constants(dt: float) -> dict[str, float]:
        grid = Grid(setting.model, setting.parameters, dt, setting.horizon, alpha, index)
        try:
            with plugins.users_code(scheme.method):
                return {"dt": dt} | dict(option_numbers(scheme.scheme.values(grid, scheme.options | dict(given))))
        except SweepError:  # no grid of the sweep is that fine, so its options need not make sense there
            return {"dt": dt} | dict(finest)

    # A scheme may put dt for dE where they are the same, or tame by dt and so be right only as that vanishes.
    wrong = wrong_coefficient(setting, step, lambda rise: constants(max(_TINY, pace * rise ** (1 / index))))
    return wrong if wrong and wrong_coefficient(setting, step, lambda rise: constants(_TINY)) else None


def cautions(
    model: CellModel,
    scheme: NamedScheme,
    overrides: Mapping[str, float],
    clock: CellClock,
    ladder: Ladder,
    method: Method,
) -> Iterator[str]:
    """In words that do not name the cell, so that a grid repeats none of them."""
    name, setting = model.named.name, model.setting(clock, ladder.horizon)
    values = dict(zip(model.model.params, model.parameters, strict=True)) | model.model.state
    for symbol in (symbol for symbol, value in values.items() if spelled(symbol) == "alpha" and value != clock.alpha):
        yield (
            f"the model {name!r} has its own {symbol!r}, which is not the clock's alpha. Its formulas use its own; "
            "rename that to make this plain"
        )
    finest = dict(method.options)[max(ladder.cells, default=ladder.base)]
    if plugins.is_plugin(scheme.method):
        pace = 1 + clock.drift if clock.alpha == 1 and not clock.sampler.operational else 1.0  # dt over dE
        given = tuple(overrides.items())
        if wrong := _wrong_coefficient(setting, scheme, method.step, given, finest, clock.alpha, clock.index, pace):
            yield (
                f"the scheme {scheme.name!r} solves another equation than the model {name!r}: as its step shrinks, its "
                f"{wrong} does not tend to the model's. Its errors against itself would still fall. Check its formula, "
                "and read the model's parameters from step.params"
            )
    if scheme.scheme.caution is not None:
        rise = ladder.finest_step if clock.sampler.operational else clock.typical_rise(ladder.finest_step)
        if said := scheme.scheme.caution(setting, rise, *dict(finest).values()):
            yield f"the scheme {scheme.name!r} on the model {name!r}: {said}"
