"""The sampler of subordination, which draws E at the output times from the tables of marginal.py.

See "Subordination" in docs/estimates.md.
"""

from dataclasses import dataclass
from functools import cache

from .._machine.elementary import polynomial, saturating_exp
from .._machine.stage import Part, Stage, stage, state
from .._machine.tables import quantile, table_row
from .._trace.value import maximum, symbol, where
from .marginal import PIECES_IN_A_SCORE, SCORES
from .process import Process
from .sampler import Clock, Pace, Sampler

# A stretch is split within this range of shares around its middle. A wider range spreads the steps over more phases of
# a wave, but makes the longer part's steps longer.
_UNEVEN = 0.2
TABLE = "marginals"  # the name under which the stage looks up `Marginals.table`


@dataclass(frozen=True)
class Quantile(Sampler):
    """A sampler that draws no path of the clock, only E at each output time, all at the quantile `uniform`.

    Each E alone has its true law. The stage takes a row for each *stretch* of E between two output times, and writes
    the stretch's `end` and `length`. If the constant `split` is 1, each is split in two at a random place. Then no grid
    of equal steps can keep in step with a wave, or miss a pulse, even if E is not random.
    """

    name, version, nanoseconds = "quantile", 2, 0.0

    def objection(self, process: Process) -> str | None:
        return None if process.is_builtin else "the clock is a plug-in, whose exponent need not hold for complex s"

    def pace(self, process: Process, horizon: float, cells: float, finest_step: float) -> Pace:
        return Pace(float(cells))

    def parts(self, clock: Clock, horizon: float, cells: int) -> list[Part]:
        return [Part("clock", _stretches(), {"uniform": 0.5, "split": 0.0})]


@cache
def _stretches() -> Stage:
    """Return the sampler's stage. The state `time` counts the output times, and `part` is 1 halfway through a split."""
    unit, first_piece, *_ = table_row(TABLE, state("time"))
    place = (quantile("normal", symbol("uniform")) + SCORES) * PIECES_IN_A_SCORE
    cubic = table_row(TABLE, first_piece + place.floor())
    E = unit * saturating_exp(polynomial(place - place.floor() - 0.5, cubic))
    length, is_first_part = maximum(E - state("end"), 0.0), state("part") < symbol("split")
    part = length * (0.5 + _UNEVEN * (symbol("uniform") - 0.5))
    end = where(is_first_part, state("end") + part, E)
    return stage({
        "row:length": where(is_first_part, part, length),
        "row:end": end,
        "state:end": end,
        "state:part": where(is_first_part, 1.0, 0.0),
        "state:time": where(is_first_part, state("time"), state("time") + 1),
    })  # fmt: skip
