"""`past` within an equation: what a step reads of its own track, and what it leaves for later steps."""

from collections.abc import Mapping

from .._clocks.timeline import cell_times
from .._functionals.functional import formula_of
from .._functionals.line import Line
from .._machine.stage import row, state
from .._trace.arrays import Vector
from .._trace.program import Program, numbered
from .._trace.value import Value, lift, symbol, where

_SLACK = 1e-4  # of a step, so that rounding never takes a lag off the grid


class Delays:
    """Each program gives a formula and its lag. `x` is the state at the cell's start."""

    def __init__(self, programs: tuple[Program, ...], x: Vector) -> None:
        self._programs, self._times = numbered("delay", programs), cell_times(exact=True)
        self._lines: dict[str, Line] = {}
        for name, program in self._programs.items():
            line, first = Line.carried(f"{name}."), formula_of(program).trace(numbered("x", x) | {"E": state("E")})[0]
            line = line._replace(value=where(line.begun > 0, line.value, first))
            self._lines[name] = line.at(lift(True, "flag"), self._times["t"])

    @property
    def values(self) -> dict[str, Value]:
        """One lag before the cell's start. Off the grid they are interpolated, so the bias falls steadily."""
        found = {}
        for name, line in self._lines.items():
            share = 1 - _SLACK - (line.due - self._times["t"]) * (1 / symbol("span"))
            between = line.value + share * (line.upcoming - line.value)
            found[name] = where(line.holds_back & (share > _SLACK), between, line.value)
        return found

    def outputs(self, closes: Value, after: Mapping[str, Value]) -> dict[str, Value]:
        """`after` is the state at the cell's end."""
        outputs = {f"row:{name}": value for name, value in self.values.items()}
        for name, line in self._lines.items():
            now, lag = self._programs[name].trace({**after, "E": row("E")})
            outputs |= line.fed(closes, self._times["t_next"] + lag - _SLACK * symbol("span"), now).outputs
        return outputs
