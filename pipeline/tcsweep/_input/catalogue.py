"""Find the model, scheme or clock that a name stands for: the sweep's own tables first, then the built-ins."""

import tomllib
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Any

from .. import _plugins as plugins
from .._clocks.process import NamedClock
from .._clocks.subordinator import SUBORDINATORS, Subordinator
from .._errors import SweepError, blame
from .._labels import Labelled, as_table
from .._methods import shapes
from .._methods.formula import Formula, as_function
from .._methods.given import needed_names
from .._methods.model import Model
from .._methods.scheme import Scheme
from .._methods.schemes import SCHEMES
from .._names import choose, find
from .fields import distinct, validate
from .model_table import UNNAMED, ModelTable
from .objects import name_of, recorded
from .parameters import arranged
from .spec import ClockTable, SchemeTable, SweepTable


@dataclass(frozen=True, eq=False)
class NamedModel:
    name: str
    model: Model
    table: dict[str, Any]  # spelled out in full, for the provenance
    own_parameters: tuple[str, ...]  # that its table sets, and does not inherit

    @property
    def parameters(self) -> list[str]:
        return list(self.model.params)

    @property
    def arrays(self) -> list[str]:
        return [name for name, value in self.model.params.items() if isinstance(value, list)]


@dataclass(frozen=True, eq=False)
class NamedScheme:
    name: str
    method: str
    scheme: Scheme
    options: dict[str, Formula]
    reference: str | None
    table: dict[str, Any]

    @property
    def parameters(self) -> list[str]:
        return [name for name in self.scheme.options if name not in self.scheme.formulas]


@cache
def builtin_models() -> dict[str, ModelTable]:
    tables = tomllib.loads((files("tcsweep._methods") / "models.toml").read_text(encoding="utf-8"))
    return {name: validate(ModelTable, table) for name, table in tables.items()}


def _matched(what: str, given: Mapping[str, Any], known: Any) -> dict[str, Any]:
    names = [choose(what, name, known) for name in given]
    return dict(zip(distinct(names) if names else [], given.values(), strict=True))


def _complete(name: str, table: ModelTable, observed: Collection[str]) -> dict[str, Any]:
    """A table that names a built-in, and has no equation of its own, changes that one's numbers."""
    given = {key: value for key, value in table if value is not None and key != "base"}
    has_drift = table.drift is not None or table.time_drift is not None
    base = table.base or (None if has_drift and table.diffusion is not None else find(name, builtin_models()))
    if base is not None:
        with blame("base"):
            inherited = builtin_models()[choose("built-in model", base, builtin_models())].model_dump(exclude_none=True)
        new_equation = bool(given.keys() - {"state", "params", "solution", "history"})
        if new_equation or any(isinstance(start, list) for start in given["state"].values()):
            inherited.pop("solution", None)
        adds_formulas = new_equation or "history" in given
        adds_formulas |= any(not isinstance(start, float) for start in given["state"].values())
        for key in ("state", "params"):
            with blame(key):
                free = [one for one in given[key] if key == "params" and (adds_formulas or one in observed)]
                known = [*inherited[key], *(one for one in free if not find(one, inherited[key]))]
                given[key] = inherited[key] | _matched("name", given[key], known)
        given = inherited | given
    if "time_drift" in given:
        given.setdefault("drift", [0.0] * len(given["state"]))
    for key in ("drift", "diffusion"):
        if key not in given:
            raise SweepError(f"{key}: is required; write 0 if there is none")
    return given


def _with_rows(table: dict[str, Any], model: Model) -> dict[str, Any]:
    """A record has rows also for a scalar equation, unless an array could make a formula a row."""
    diffusion = table["diffusion"]
    if any(isinstance(value, list) for value in model.params.values()):
        return table
    if callable(diffusion) or model.labels != list(model.state) or isinstance(diffusion[0], list):
        return table
    if model.dimension == 1:
        return table | {"diffusion": [diffusion]}
    rows = [[entry if i == j else 0.0 for j in range(len(diffusion))] for i, entry in enumerate(diffusion)]
    return table | {"diffusion": rows}


def _with_its_labels(start: Any) -> Any:
    """A function's results may go by them in a replay too."""
    return as_table(start) if isinstance(start, Labelled) and start.order(start.labels) else start


class Catalogue:
    """Every table is checked, used or not: a mistake in an unused one is still a mistake.

    An axis that only the observables read, such as a lag, becomes a parameter of each model. A call has its own
    `observables`, and `params` in place of axes.
    """

    def __init__(
        self, sweep: SweepTable, folder: Path, observables: Any = None, params: Mapping[str, Any] | None = None
    ) -> None:
        given = observables if isinstance(observables, Mapping) else sweep.observables
        self._folder, self._observed = folder, {name for one in given.values() for name in needed_names(one)}
        axes = {str(key).removeprefix("model_") for key in params or sweep.grid.model_extra or ()}
        self._for_observables = sorted(axes & self._observed - {"t", "E", "alpha", "pi"})
        self._models = {name: self._make_model(name, table) for name, table in sweep.models.items()}
        self._schemes = {name: self._make_scheme(name, table) for name, table in sweep.schemes.items()}
        self._clocks = {name: self._make_clock(name, table) for name, table in sweep.clocks.items()}

    def model(self, name: str) -> NamedModel:
        name = find(name, self._models) or choose("model", name, [*self._models, *builtin_models()])
        return self._models.get(name) or self._make_model(name, ModelTable())

    def scheme(self, name: str) -> NamedScheme:
        if not plugins.is_plugin(name):
            name = find(name, self._schemes) or choose("scheme", name, [*self._schemes, *SCHEMES])
        if name not in self._schemes:
            self._schemes[name] = self._make_scheme(name, SchemeTable())
        return self._schemes[name]

    def clock(self, name: str) -> NamedClock:
        if not plugins.is_plugin(name):
            name = find(name, self._clocks) or choose("clock", name, [*self._clocks, *SUBORDINATORS])
        return self._clocks.get(name) or self._make_clock(name, ClockTable(kind=name))

    def _make_model(self, name: str, table: ModelTable) -> NamedModel:
        if UNNAMED in table.state:
            return self._with_labelled_start(name, table)
        with blame(f"models.{name}"):
            complete = _complete(name, table, self._observed)
            taken = [*complete["state"], *complete["params"]]
            added = {one: 0.0 for one in self._for_observables if not find(one, taken)}  # each cell sets them
            complete["params"] = arranged(complete["params"], complete["state"]) | added
            model = Model(**complete)
        starts = {"state": {key: _with_its_labels(start) for key, start in complete["state"].items()}}
        own = tuple(filter(None, (find(parameter, model.params) for parameter in table.params)))
        return NamedModel(name, model, recorded(_with_rows(complete | model.arranged | starts, model)), own)

    def _with_labelled_start(self, name: str, table: ModelTable) -> NamedModel:
        """The labels name the states, unless the equation is written for one array, x."""
        start = table.state[UNNAMED]
        try:
            with blame(f"models.{name}: state"):
                states = shapes.named_starts(start)
            return self._make_model(name, table.model_copy(update={"state": states}))
        except SweepError:
            # Beside an array parameter, the mistake is more likely that of an equation for one array.
            has_arrays = any(isinstance(value, list) for value in table.params.values())
            with suppress(*[SweepError] * (not has_arrays)):
                if table.base is None and not any(isinstance(one, Labelled) and "x" in one.labels for _, one in table):
                    return self._make_model(name, table.model_copy(update={"state": {"x": start}}))
            raise

    def _declared(self, what: str, name: Any, builtins: Mapping[str, Any], kind: Any, source: str | None) -> Any:
        if isinstance(name, kind):
            return plugins.OBJECT + name_of(name), name, None
        if plugins.is_plugin(name):
            return name, *plugins.load(name, kind, self._folder, source)
        name = choose(what, name, builtins)
        return name, builtins[name], None

    def _make_scheme(self, name: str, table: SchemeTable) -> NamedScheme:
        with blame(f"schemes.{name}"):
            if table.method is None and not plugins.is_plugin(name) and not find(name, SCHEMES):
                raise SweepError(f'method: is required; choose from {", ".join(SCHEMES)}, or "file.py:function"')
            with blame("method"):
                method, scheme, source = self._declared("method", table.method or name, SCHEMES, Scheme, table.source)
            options = _matched("key", table.model_extra or {}, scheme.options)
        resolved = _without_none(method=_as_recorded(method, scheme), source=source, **options)
        return NamedScheme(name, method, scheme, options, table.reference_scheme, resolved)

    def _make_clock(self, name: str, table: ClockTable) -> NamedClock:
        with blame(f"clocks.{name}"):
            kind = table.kind or (name if plugins.is_plugin(name) else find(name, SUBORDINATORS) or "stable")
            with blame("kind"):
                kind, declared, source = self._declared("kind", kind, SUBORDINATORS, Subordinator, table.source)
            given = _matched("key", table.model_extra or {}, [*declared.options, *ClockTable.model_fields])
            numbers = declared.options | {"drift": table.drift, "delta": table.delta}
            for key, formula in given.items():
                with blame(key):
                    numbers[key] = float(as_function(formula)())
        resolved = _without_none(
            kind=_as_recorded(kind, declared), source=source, sampler=table.sampler, steps=table.steps, **numbers
        )
        return NamedClock(name, kind, declared, numbers, table.sampler, table.steps == "operational", resolved)


def _as_recorded(name: str, declared: Any) -> Any:
    return recorded(declared) if name.startswith(plugins.OBJECT) else name


def _without_none(**entries: Any) -> dict[str, Any]:
    return {key: value for key, value in entries.items() if value is not None}
