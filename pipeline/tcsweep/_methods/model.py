"""A model: its formulas, traced."""

import math
from collections.abc import Mapping, Sequence
from copy import copy
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import _limits
from .._errors import SweepError, blame
from .._names import choose, spelled
from .._trace.arrays import Traced, Vector, symbols
from .._trace.calculus import derivative
from .._trace.draws import draw_functions, draws_in, sample
from .._trace.operations import WITH_STEPS
from .._trace.program import Program, numbered
from .._trace.smoothness import can_jump, with_steps_held
from .._trace.value import ZERO, Value, lift, symbol
from . import shapes
from .columns import Column
from .defaults import Default
from .formula import Names
from .given import Given, evaluate, one_value
from .syntax import NAME
from .walls import Rule, walls

Array = NDArray[np.float64]
NOISE_KINDS = ("none", "additive", "commutative", "general")
_INFINITIES = {"inf": math.inf, "-inf": -math.inf}


class Coefficients(NamedTuple):
    """At some points, which the last axis counts."""

    f: Array
    g: Array  # the entries that are not zero; `Model.entries` says where they stand
    h: Array


class Model:
    """dX = h dt + f dE + g dZ(E), in Itô's sense whatever it was given in.

    Its programs read the state's components as x0, x1, ... and the parameters as p0, p1, ... It takes the keys of
    a model's table.
    """

    def __init__(
        self,
        state: Mapping[str, Given],
        params: Mapping[str, float],
        drift: Given,
        diffusion: Given,
        solution: Given = None,
        time_drift: Given = None,
        noises: Sequence[Mapping[str, Any]] | Mapping[str, Any] | None = None,
        calculus: str = "ito",
        reflect: Mapping[str, Any] | None = None,
    ) -> None:
        _check_names([*state, *params])
        self.state, self.params = dict(state), dict(params)
        self.defaults: list[Default] = []  # of its functions' arguments, in whose place they get the model's own
        self.arranged: dict[str, Given] = {}  # the coefficients as given, in the order of their labels
        own = dict(zip(params, symbols("p", len(params)), strict=True))
        constants = own if "alpha" in map(spelled, [*state, *params]) else own | {"alpha": symbol("alpha")}
        with blame("state"):
            start = self._lay_out_states(constants)
        x = np.split(symbols("x", self.dimension), np.cumsum([size or 1 for size in self._sizes])[:-1])
        self.names: dict[str, Any] = {
            name: part if size else part[0] for name, part, size in zip(state, x, self._sizes, strict=True)
        }
        self.names |= constants | {"t": symbol("t"), "E": symbol("E")}

        self._drift = self._components("drift", drift, self.names)
        self._time_drift = self._components("time_drift", time_drift, self.names)
        with blame("diffusion"):
            self._set_diffusion(shapes.matrix(self._evaluate("diffusion", diffusion, self.names), self._sizes))
        with blame("noises"):
            self.columns = _columns(noises or {"kind": "brownian"}, self.noises, constants, self.defaults)
        self.brownian = [j for j, column in enumerate(self.columns) if column.kind == "brownian"]
        self.jumping = [j for j in range(self.noises) if j not in self.brownian]
        self.is_stratonovich = calculus == "stratonovich"
        if self.is_stratonovich:
            self._drift = self._itos_drift()
        self.wall_rules: dict[int, Rule] = {}  # for each component that has a wall
        with blame("reflect"):
            self._bounds = self._read_walls(reflect, constants) if reflect else None
        self.walls = None if self._bounds is None else walls(*self.bounds)
        self._start = Program.of(start)
        self.random_start = self.mirrored(start) if draws_in(self._start) else None
        if solution is not None and self.walls is not None:
            raise SweepError("solution: a path between walls is no function of t, E and B; remove it")
        self.solution = None if solution is None else self._components("solution", solution, self._solution_names())

    def _lay_out_states(self, constants: Names) -> list[Value]:
        """Sets the sizes, the labels and the dimension, and gives the start."""
        names, start, by_name = draw_functions() | dict(constants), [], {}
        self._sizes: list[int | None] = []
        self.labels: list[str] = []
        for name, given in self.state.items():
            with blame(name):
                found = by_name[name] = evaluate(given, names, self.defaults)
                size = None if isinstance(found, Value) else len(found)
                if size == 0 or not all(isinstance(one, Value) for one in ([] if size is None else found)):
                    raise SweepError("must be a number, or an array with one axis")
            start += [found] if size is None else list(found)
            self._sizes.append(size)
            self.labels += shapes.component_labels(name, size)
        self.dimension, self._state_labels = len(start), shapes.StateLabels(by_name, self._sizes)
        if not 1 <= self.dimension <= _limits.STATES:
            raise SweepError(f"needs 1 to {_limits.STATES} starting values with their names, such as {{ x = 1.0 }}")
        return start

    def _components(self, key: str, given: Given, names: Names) -> Program:
        with blame(key):
            zeros = [ZERO] * self.dimension
            return Program.of(
                zeros if given is None else shapes.components(self._evaluate(key, given, names), self._sizes)
            )

    def _evaluate(self, key: str, given: Given, names: Names) -> Any:
        by_labels = partial(self._state_labels.arranged, has_rows=key == "diffusion")
        self.arranged[key] = by_labels(given)
        return by_labels(evaluate(self.arranged[key], names, self.defaults))

    def _set_diffusion(self, g: Vector) -> None:
        self.noises = g.shape[1]
        self.entries = np.nonzero([[not entry.is_constant(0) for entry in row] for row in g])  # rows and columns
        if len(self.entries[0]) > _limits.ENTRIES:
            raise SweepError(f"{len(self.entries[0]):,} entries are not zero; the limit is {_limits.ENTRIES:,}")
        self.diffusion_entries = Program.of(g[self.entries])

    def _itos_drift(self) -> Program:
        """f + ½ Σ (g_j · ∇) g_j, over the Brownian columns."""
        x = symbols("x", self.dimension)
        return Program.of(self.drift(x) + sum(self.along_itself(x, j) for j in self.brownian) / 2)

    def _places(self, name: str) -> list[int]:
        return [i for i, label in enumerate(self.labels) if label.partition("[")[0] == name]

    def _read_walls(self, reflect: Mapping[str, Any], constants: Names) -> Program:
        """Each component's lower wall, then each one's upper."""
        bounds = [[lift(side)] * self.dimension for side in (-math.inf, math.inf)]
        for key, given in reflect.items():
            name = choose("state", key, self.state)
            table = given if isinstance(given, Mapping) else dict(zip(("low", "high"), given, strict=True))
            with blame(name):
                places = self._places(name)
                for side, wall in zip(bounds, (table["low"], table["high"]), strict=True):
                    is_infinite = isinstance(wall, str) and wall in _INFINITIES
                    bound = lift(_INFINITIES[wall]) if is_infinite else one_value(wall, constants, self.defaults)
                    side[places[0] : places[-1] + 1] = [bound] * len(places)
                velocity = table.get("reverses") and self._places(choose("state", table["reverses"], self.state))
                if velocity and (len(velocity) != len(places) or velocity == places):
                    raise SweepError("reverses: needs another state of the same size")
            for k, i in enumerate(places):
                reverses = (velocity[k],) if velocity else None if velocity is None else ()
                self.wall_rules[i] = Rule(reverses, table.get("direction") == "conormal")
        return Program.of([*bounds[0], *bounds[1]])

    @property
    def bounds(self) -> list[Vector]:
        """The lower walls, and the upper."""
        assert self._bounds is not None
        return np.split(self._bounds.trace({}), 2)

    def mirrored(self, x: Any) -> Program:
        return Program.of(x if self.walls is None else self.walls.trace(numbered("x", x))[: self.dimension])

    def _solution_names(self) -> dict[str, Any]:
        noise = symbols("B", self.noises)
        each = {f"B{j + 1}": value for j, value in enumerate(noise)}
        if clash := each.keys() & self.names.keys():
            raise SweepError(f"solution: {clash.pop()} means the noise here; rename the state or parameter")
        return {"B": noise[0] if self.noises == 1 else noise} | each | self.names

    def drift(self, x: Vector, **when: Any) -> Vector:
        return self._drift.trace(numbered("x", x) | when)

    def time_drift(self, x: Vector, **when: Any) -> Vector:
        return self._time_drift.trace(numbered("x", x) | when)

    def diffusion(self, x: Vector, **when: Any) -> Vector:
        g = np.full((self.dimension, self.noises), ZERO, dtype=object)
        g[self.entries] = self.diffusion_entries.trace(numbered("x", x) | when)
        return g.view(Traced)

    @cached_property
    def holding_steps(self) -> "Model":
        """With the pure steps of its drifts read at held0, held1, ...; itself, if it has none."""
        other, drifts = copy(self), [self._drift, self._time_drift]
        other._drift, other._time_drift = held = [with_steps_held(one, self.dimension) for one in drifts]
        return other if any("held" in name for one in held for name in one.inputs) else self

    def along_itself(self, x: Vector, column: int) -> Vector:
        """(g_j · ∇) g_j. It traces that column alone, so that many noises stay cheap."""

        def g(y: Vector) -> Vector:
            return self.column_programs[column].trace(numbered("x", y))

        return derivative(g, x, g(x))

    @cached_property
    def column_programs(self) -> list[Program]:
        return [Program.of(column) for column in self.diffusion(symbols("x", self.dimension)).T]

    @cached_property
    def has_time_drift(self) -> bool:
        return not all(entry.is_constant(0) for entry in self._time_drift.trace({}))

    @cached_property
    def is_boxed_in(self) -> bool:
        """Whether every state has two walls."""
        steps = () if self._bounds is None else self._bounds.instructions
        return bool(steps) and not any(step.op == "constant" and math.isinf(step.data) for step in steps)

    @property
    def uses_time(self) -> bool:
        return any("t" in one.inputs for one in (self._drift, self.diffusion_entries, self._time_drift))

    @cached_property
    def is_switched(self) -> bool:
        """Whether a drift has a step, or a kink in t or E."""
        drifts, edges = (self._drift, self._time_drift), ("lt", "le", *WITH_STEPS)
        return any(one.feeds(("t", "E"), edges) or can_jump(one, self.dimension) for one in drifts)

    @cached_property
    def uses_alpha(self) -> bool:
        return "alpha" in self._inputs

    @property
    def parameters_in_use(self) -> list[str]:
        return [name for name in self.params if self.names[name].data in self._inputs]

    @cached_property
    def _inputs(self) -> set[str]:
        programs = [self._drift, self.diffusion_entries, self._time_drift, self._start, self._bounds, self.solution]
        programs += [one for column in self.columns for one in (column.number, column.size)]
        return {name for one in programs if one is not None for name in one.inputs}

    @property
    def start(self) -> tuple[float, ...]:
        """With the table's own parameters. A plug-in's `settle` can read it."""
        return tuple(self.starts(numbered("p", self.params.values()) | {"alpha": math.nan}, 1)[:, 0].tolist())

    def starts(self, constants: dict[str, float], count: int) -> Array:
        """By component and path; always the same ones, also where they are random."""
        return sample(self.random_start or self._start, constants, count)

    @property
    def programs(self) -> tuple[Program, Program, Program]:
        """Of f, g and h."""
        return self._drift, self.diffusion_entries, self._time_drift

    def coefficients(self, inputs: Mapping[str, Any]) -> Coefficients:
        return Coefficients(*(one.evaluate(inputs) for one in self.programs))

    def dense(self, entries: Array) -> Array:
        """g by state, noise and point."""
        g = np.zeros((self.dimension, self.noises, *entries.shape[1:]))
        g[self.entries] = entries
        return g

    def check(self, constants: dict[str, float]) -> None:
        """All that depends on the parameters' values."""
        for j, column in enumerate(self.columns):
            with blame(f"noises (column {j + 1})"):
                column.check(constants)
        if self._bounds is not None:
            self._check_walls(self._bounds.evaluate(constants).reshape(2, -1), constants)
        starts = self.starts(constants, 256 if self.random_start else 1)
        for label, values in zip(self.labels, starts, strict=True):
            if not np.isfinite(values).all():
                raise SweepError(f"state: the start of {label} is not finite")
        found = self.coefficients(constants | numbered("x", starts) | {"t": 0.0, "E": 0.0})
        for key, values in (("diffusion", found.g), ("drift", found.f), ("time_drift", found.h)):
            for path in np.flatnonzero(~np.isfinite(values).all(axis=0)):
                start = ", ".join(f"{name} = {x:g}" for name, x in zip(self.labels[:8], starts[:, path], strict=False))
                displaced = "".join(f". {default}, but gets the model's; rename it" for default in self.defaults[:1])
                raise SweepError(f"{key}: not finite at the start ({start}, t = 0, E = 0){displaced}")

    def _check_walls(self, bounds: Array, constants: dict[str, float]) -> None:
        for label, low, high, starts in zip(self.labels, *bounds, sample(self._start, constants, 64), strict=True):
            if not low < high:
                raise SweepError(f"reflect: {label} needs its lower wall below its upper, not [{low:g}, {high:g}]")
            if ((starts < low) | (starts > high)).all():  # a random start is mirrored if it lands there by chance
                raise SweepError(f"reflect: {label} starts at {starts[0]:g}, outside its walls [{low:g}, {high:g}]")


def _columns(
    given: Sequence[Mapping[str, Any]] | Mapping[str, Any], count: int, constants: Names, met: list[Default]
) -> list[Column]:
    if isinstance(given, Mapping):
        return [Column.of(given, constants, met)] * count
    if len(given) != count:
        raise SweepError(f"needs one entry for each column of the diffusion, so {count}, not {len(given)}")
    return [Column.of(table, constants, met) for table in given]


def _check_names(names: Sequence[str]) -> None:
    seen = set()
    for name in names:
        if not NAME.fullmatch(name):
            raise SweepError(f"{name!r} cannot stand in a formula; use letters, digits and _, a letter first")
        if name in ("t", "E"):
            raise SweepError(f"{name} means {'time' if name == 't' else 'the clock'} in formulas; pick another name")
        if spelled(name) in seen:
            raise SweepError(f"the name {name!r} is given twice among the states and parameters")
        seen.add(spelled(name))
