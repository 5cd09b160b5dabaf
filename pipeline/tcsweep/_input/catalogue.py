"""Find the model, scheme or clock that a name stands for: the sweep's own tables first, then the built-ins."""

import tomllib
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Any, NamedTuple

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
from .spec import ClockTable, Definitions, SchemeTable


@dataclass(frozen=True, eq=False)
class NamedModel:
    """A model under the name that a sweep knows it by.

    Attributes:
        name: its label in the results.
        model: the traced equation.
        table: its table spelled out in full, as plain data for the record of the run.
        own_parameters: the parameters that the user's table sets, and does not inherit from a built-in.
    """

    name: str
    model: Model
    table: dict[str, Any]
    own_parameters: tuple[str, ...]

    @property
    def parameters(self) -> list[str]:
        return list(self.model.params)

    @property
    def arrays(self) -> list[str]:
        """The names of the parameters that are arrays."""
        return [name for name, value in self.model.params.items() if isinstance(value, list)]


@dataclass(frozen=True, eq=False)
class NamedScheme:
    """A scheme with its options, under the name that a sweep knows it by.

    Attributes:
        name: its label in the results.
        method: where it comes from: the name of a built-in or a plug-in, or `plugins.OBJECT` and a function's name.
        scheme: its declaration.
        options: the options that its table sets.
        reference: the name of the scheme that computes its reference, if its table gives one.
        table: its table as plain data, for the record of the run.
    """

    name: str
    method: str
    scheme: Scheme
    options: dict[str, Formula]
    reference: str | None
    table: dict[str, Any]

    @property
    def parameters(self) -> list[str]:
        """The names of the options that are numbers, and so can be axes."""
        return [name for name in self.scheme.options if name not in self.scheme.formulas]


class _Declaration(NamedTuple):
    """A declared scheme or subordinator, and where it came from.

    Attributes:
        name: the name of a built-in or a plug-in, or `plugins.OBJECT` and a function's name.
        declared: the `Scheme` or the `Subordinator`.
        source: the text of a plug-in's file, if it has one.
    """

    name: str
    declared: Any
    source: str | None = None

    def record(self, key: str, /, **settings: Any) -> dict[str, Any]:
        """Make its table for the record of a run: itself under `key`, and those settings that are not None."""
        itself = recorded(self.declared) if self.name.startswith(plugins.OBJECT) else self.name
        table = {key: itself, "source": self.source} | settings
        return {name: value for name, value in table.items() if value is not None}


@cache
def builtin_models() -> dict[str, ModelTable]:
    tables = tomllib.loads((files("tcsweep._methods") / "models.toml").read_text(encoding="utf-8"))
    return {name: validate(ModelTable, table) for name, table in tables.items()}


def _matched(what: str, given: Mapping[str, Any], known: Collection[str]) -> dict[str, Any]:
    """Respell each key as the known name that it means. Refuse one that means none, or the same as another."""
    names = [choose(what, name, known) for name in given]
    return dict(zip(distinct(names) if names else [], given.values(), strict=True))


def _with_inherited(given: dict[str, Any], base: str, observed: Collection[str]) -> dict[str, Any]:
    """Fill in the keys that a model's table leaves out, from the built-in model `base`.

    A new parameter is accepted only if something could read it: a formula of the table's own, or an observable (whose
    symbols are `observed`). Otherwise it is more likely a misspelling, and is refused.
    """
    with blame("base"):
        inherited = builtin_models()[choose("built-in model", base, builtin_models())].model_dump(exclude_none=True)
    starts = given["state"].values()
    changes_equation = bool(given.keys() - {"state", "params", "solution", "history"})
    if changes_equation or any(isinstance(start, list) for start in starts):
        inherited.pop("solution", None)
    adds_formulas = changes_equation or "history" in given or any(not isinstance(start, float) for start in starts)
    readable = [name for name in given["params"] if adds_formulas or name in observed]
    new_parameters = [name for name in readable if not find(name, inherited["params"])]
    table = inherited | given
    for key, new_names in (("state", []), ("params", new_parameters)):
        with blame(key):
            table[key] = inherited[key] | _matched("name", given[key], [*inherited[key], *new_names])
    return table


def _complete(name: str, table: ModelTable, observed: Collection[str]) -> dict[str, Any]:
    """Return the arguments of `Model` that a table stands for.

    A table that has the name of a built-in, and no whole equation of its own, takes that built-in as its base.
    """
    given = {key: value for key, value in table if value is not None and key != "base"}
    has_equation = "diffusion" in given and ("drift" in given or "time_drift" in given)
    base = table.base or (None if has_equation else find(name, builtin_models()))
    if base is not None:
        given = _with_inherited(given, base, observed)
    if "diffusion" not in given:
        raise SweepError("diffusion: is required; write 0 if there is none")
    return given if "drift" in given else given | {"drift": [0.0] * len(given["state"])}


def _with_rows(table: dict[str, Any], model: Model) -> dict[str, Any]:
    """Spell out a diffusion that was given as a flat list, as the rows of a matrix, for the record.

    The list is the one row of a scalar equation, or else a diagonal. It is left as it is if a state or a parameter is
    an array, since one formula could then stand for several entries.
    """
    diffusion = table["diffusion"]
    has_arrays = model.labels != list(model.state) or any(isinstance(value, list) for value in model.params.values())
    if has_arrays or callable(diffusion) or isinstance(diffusion[0], list):
        return table
    if model.dimension == 1:
        return table | {"diffusion": [diffusion]}
    rows = [[entry if i == j else 0.0 for j in range(len(diffusion))] for i, entry in enumerate(diffusion)]
    return table | {"diffusion": rows}


def _with_its_labels(start: Any) -> Any:
    """Record a start with distinct labels as a table, since a function's results go by those labels in a replay too."""
    return as_table(start) if isinstance(start, Labelled) and start.order(start.labels) else start


class Catalogue:
    """The models, schemes and clocks that a sweep can name.

    All the sweep's tables are built at once, used or not, since a mistake in an unused one is still a mistake. An axis
    that only the observables read, such as a lag, becomes a parameter of each model.

    Args:
        own: the user's tables.
        folder: where the paths of plug-in files start from.
        observables: the formulas or functions that will be observed.
        axes: the names of the parameters that the sweep's grid or the call sets.
    """

    def __init__(
        self, own: Definitions, folder: Path, observables: Iterable[Any] = (), axes: Iterable[Any] = ()
    ) -> None:
        self._folder = folder
        self._observed = {name for observable in observables for name in needed_names(observable)}
        parameters = {str(axis).removeprefix("model_") for axis in axes}
        self._observed_axes = sorted((parameters & self._observed) - {"t", "E", "alpha", "pi"})
        self._models = {name: self._make_model(name, table) for name, table in own.models.items()}
        self._schemes = {name: self._make_scheme(name, table) for name, table in own.schemes.items()}
        self._clocks = {name: self._make_clock(name, table) for name, table in own.clocks.items()}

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
        """Trace the model of a table, and make its record."""
        if UNNAMED in table.state:
            return self._with_labelled_start(name, table)
        with blame(f"models.{name}"):
            complete = _complete(name, table, self._observed)
            taken = [*complete["state"], *complete["params"]]
            placeholders = {axis: 0.0 for axis in self._observed_axes if not find(axis, taken)}  # each cell sets them
            complete["params"] = arranged(complete["params"], complete["state"]) | placeholders
            model = Model(**complete)
        starts = {key: _with_its_labels(start) for key, start in complete["state"].items()}
        record = recorded(_with_rows(complete | model.arranged | {"state": starts}, model))
        own_parameters = filter(None, (find(parameter, model.params) for parameter in table.params))
        return NamedModel(name, model, record, tuple(own_parameters))

    def _with_labelled_start(self, name: str, table: ModelTable) -> NamedModel:
        """Make a model whose start has labels but no name, as a pandas Series has.

        The labels are first taken for the names of the states. If that fails, the equation may be written for one
        array, x. If that fails too, the mistake is reported for the likelier reading: the second if a parameter is an
        array, and otherwise the first.
        """
        start = table.state[UNNAMED]
        try:
            with blame(f"models.{name}: state"):
                states = shapes.named_starts(start)
            return self._make_model(name, table.model_copy(update={"state": states}))
        except SweepError as by_labels:
            if table.base is not None or any(isinstance(value, Labelled) and "x" in value.labels for _, value in table):
                raise
            try:
                return self._make_model(name, table.model_copy(update={"state": {"x": start}}))
            except SweepError:
                if any(isinstance(value, list) for value in table.params.values()):
                    raise
                raise by_labels from None

    def _declaration(
        self, what: str, given: Any, builtins: Mapping[str, Any], kind: type, source: str | None
    ) -> _Declaration:
        """Resolve a scheme's `method` or a clock's `kind`, given as an object, or as a plug-in or a built-in."""
        if isinstance(given, kind):
            return _Declaration(plugins.OBJECT + name_of(given), given)
        if plugins.is_plugin(given):
            return _Declaration(given, *plugins.load(given, kind, self._folder, source))
        name = choose(what, given, builtins)
        return _Declaration(name, builtins[name])

    def _make_scheme(self, name: str, table: SchemeTable) -> NamedScheme:
        with blame(f"schemes.{name}"):
            if table.method is None and not plugins.is_plugin(name) and not find(name, SCHEMES):
                raise SweepError(f'method: is required; choose from {", ".join(SCHEMES)}, or "file.py:function"')
            with blame("method"):
                method = self._declaration("method", table.method or name, SCHEMES, Scheme, table.source)
            options = _matched("key", table.model_extra or {}, method.declared.options)
        record = method.record("method", **options)
        return NamedScheme(name, method.name, method.declared, options, table.reference_scheme, record)

    def _make_clock(self, name: str, table: ClockTable) -> NamedClock:
        """Make the clock of a table. Without a `kind`, that is the table's name if it names one, or else stable."""
        with blame(f"clocks.{name}"):
            given = table.kind or (name if plugins.is_plugin(name) else find(name, SUBORDINATORS) or "stable")
            with blame("kind"):
                kind = self._declaration("kind", given, SUBORDINATORS, Subordinator, table.source)
            options = _matched("key", table.model_extra or {}, [*kind.declared.options, *ClockTable.model_fields])
            numbers = kind.declared.options | {"drift": table.drift, "delta": table.delta}
            for key, formula in options.items():
                with blame(key):
                    numbers[key] = float(as_function(formula)())
        record = kind.record("kind", sampler=table.sampler, steps=table.steps, **numbers)
        return NamedClock(name, kind.name, kind.declared, numbers, table.sampler, table.steps == "operational", record)
