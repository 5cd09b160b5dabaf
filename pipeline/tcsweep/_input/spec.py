"""The keys of a sweep file, with their types and defaults. `SweepTable` is the whole file.

docs/sweep-file.md describes the keys for users. The tables of models and densities have modules of their own.
"""

import math
from functools import partial
from typing import Annotated, Any, ClassVar, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    ConfigDict,
    Field,
    JsonValue,
    field_validator,
    model_validator,
)

from .. import _limits
from .._clocks.samplers import SELECTABLE
from .._clocks.subordinator import Subordinator
from .._durations import YEAR
from .._errors import SweepError
from .._kernel.job import METRICS, SUP_MEAN
from .._labels import as_table
from .._methods.scheme import Scheme
from .._names import check_usable, choose, find, folded, unknown
from .axes import NO_ARRAYS
from .density_table import DensityTable, with_density_keys_on_top
from .fields import (
    Axis,
    ByName,
    FormulaField,
    GivenField,
    InputTable,
    Names,
    Number,
    Whole,
    as_number,
    axis_length,
    distinct,
    listed,
    one_of,
    shown,
    validate,
)
from .model_table import ModelTable

_PATHS_FOR_ORDERS = 1_000_000  # the default of `paths` under an `order_tolerance`, where it is only a cap
CLUSTER_KINDS = ("slurm", "pbs", "lsf", "sge", "oar", "moab", "htcondor")  # dask-jobqueue has a class for each


def rounded(alpha: float) -> float:
    """Round α to the 12 digits that the numerics use, so that 0.1 + 0.2 and 0.3 are one cell."""
    return float(f"{alpha:.12g}")


def _alpha(given: float) -> float:
    """Check a value of α, and return its label in the results.

    The label is the number of at most 8 digits that `given` is a rounding error away from, or else `given` itself.
    """
    value = rounded(given)
    if 1 < value < 1 + 2e-7:  # a range in single precision can end just above 1
        value = 1.0
    if not 0 < value <= 1:
        raise SweepError(f"{value:.12g} is out of range; alpha must be above 0 and at most 1")
    if value != 1 and not _limits.SMALLEST_ALPHA <= value <= _limits.LARGEST_ALPHA_BELOW_ONE:
        raise SweepError(
            f"{value!r} is beyond the limits; use {_limits.SMALLEST_ALPHA} to {_limits.LARGEST_ALPHA_BELOW_ONE}, or 1"
        )
    return value if value == float(f"{value:.8g}") else given


def _distinct_cells(alphas: list[float]) -> list[float]:
    distinct([rounded(alpha) for alpha in alphas])
    return alphas


Alpha = Annotated[Number, AfterValidator(_alpha)]
Seed = Annotated[Whole, Field(ge=0, lt=2**128)]
Horizon = Annotated[Number, Field(ge=1e-30, le=1e30)]
_Time = Annotated[Number, Field(ge=0, le=1e30)]
Positive = Annotated[Number, Field(gt=0)]
Level = Annotated[Whole, Field(ge=0, le=_limits.FINEST_LEVEL)]
Depth = Annotated[Number, Field(gt=0, le=_limits.FINEST_LEVEL)]
Moment = Annotated[Number, Field(ge=_limits.SMALLEST_MOMENT, le=_limits.LARGEST_MOMENT)]
Metric = Annotated[str, one_of("metric", (*METRICS, SUP_MEAN))]


class GridTable(InputTable):
    """The [grid] table, whose axes multiply to give the sweep's cells.

    Attributes:
        alpha: the indices of the clock.
        model, scheme, clock: the names of built-ins, of the sweep's own tables, or of plug-ins.
        model_extra: the other keys, each of which is the axis of a parameter (see axes.py).
    """

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, Axis[Number]] = Field(init=False)

    alpha: Annotated[Axis[Alpha], AfterValidator(_distinct_cells)]
    model: Names
    scheme: Names = Field(default=["euler"])
    clock: Names = Field(default=["stable"])

    @model_validator(mode="before")
    @classmethod
    def _catch_misspelt_axes(cls, given: Any) -> Any:
        """Refuse a misspelt `model` and the like, and an array as an axis.

        Any unknown key is taken for a parameter, so these mistakes would otherwise get a puzzling message.
        """
        if not isinstance(given, dict):
            return given
        absent = [axis for axis in cls.model_fields if not find(axis, given)]
        for key, value in given.items():
            if find(key, cls.model_fields):
                continue
            refusal = unknown("key", key, absent)
            holds_names = any(isinstance(item, str) for item in listed(value))
            if "did you mean" in str(refusal) and (holds_names or "alpha" in absent):
                raise refusal
            if any(isinstance(item, list) for item in listed(value)):
                raise SweepError(f"{key}: {NO_ARRAYS}")
        return given

    @model_validator(mode="before")
    @classmethod
    def _has_few_enough_cells(cls, given: Any) -> Any:
        """Refuse a grid with too many cells, before any range is expanded."""
        axes = as_table(given)
        if isinstance(axes, dict) and math.prod(map(axis_length, axes.values())) > _limits.CELLS:
            raise SweepError(f"the product of the axes is beyond the limit of {_limits.CELLS:,} cells; split the grid")
        return given


class StepsTable(InputTable):
    """The [steps] table, which chooses the ladder of step sizes for a sweep of orders, and its reference.

    Attributes:
        levels: the ladder as levels, with dt = horizon · 2^-level; None for "auto".
        dt: the ladder as step sizes, in place of levels.
        depth: α times the finest of the automatic levels.
        count: the number of automatic levels.
        max_depth: the depth to which an `order_tolerance` may move the ladder.
        reference: what the errors are measured against: a level, a step size, "next" or "exact".
        reference_scheme: the scheme that computes the reference, if not the one under test.
        windows: whether short windows are run too. They are, unless this is false.
    """

    elsewhere: ClassVar = dict.fromkeys(
        ("seed", "paths", "chunk", "horizon", "tolerance", "order_tolerance", "accuracy", "times", "max_seconds"),
        "at the top of the file",
    )

    levels: Axis[Level] | None = None
    dt: Axis[Positive] | None = None
    depth: Depth = 11
    count: Annotated[Whole, Field(ge=2, le=_limits.LEVELS)] | None = None
    max_depth: Depth | None = None
    reference: Any = "next"
    reference_scheme: str | None = None
    windows: bool | None = None

    @field_validator("levels", mode="before")
    @classmethod
    def _auto(cls, value: Any) -> Any:
        if isinstance(as_number(value), str):
            choose("value", value, ["auto"])
            return None
        return value

    @field_validator("reference")
    @classmethod
    def _reference(cls, value: Any) -> Any:
        if isinstance(value := as_number(value), str):
            return choose("reference", value, ("next", "exact"))
        if isinstance(value, bool) or not isinstance(value, int | float) or not 0 < value < 1e308:
            raise SweepError('must be a level, a step size (with dt), "next" or "exact"')
        return value

    @model_validator(mode="after")
    def _has_one_kind_of_ladder(self) -> Self:
        if self.dt and "levels" in self.model_fields_set:
            raise SweepError("give levels or dt, not both")
        for key in ("depth", "count"):
            if key in self.model_fields_set and (self.dt or self.levels):
                raise SweepError(f'{key} goes with levels = "auto" only')
        return self


class ErrorsTable(InputTable):
    """The [errors] table, which says what strong errors are measured.

    Attributes:
        of: the states or the formulas on which distances are taken; None for all the states.
        metrics: the distances that are reported.
        moments: the powers p of their L^p norms.
    """

    elsewhere: ClassVar = StepsTable.elsewhere

    of: Annotated[list[GivenField], BeforeValidator(listed), Field(min_length=1)] | None = None
    metrics: Annotated[list[Metric], BeforeValidator(listed), AfterValidator(distinct)] = Field(default=list(METRICS))
    moments: Axis[Moment] = Field(default=[1.0, 2.0])


def _name_or(kind: type, value: Any) -> Any:
    """Accept a name, or a declaration of this class."""
    if not isinstance(value, str | kind):
        raise SweepError(f"needs a name, or a function under @tcsweep.{kind.__name__.lower()}(...), not {shown(value)}")
    return value


class SchemeTable(InputTable):
    """A table of [schemes], which gives a name to a scheme with its options.

    Attributes:
        method: a built-in's name, a plug-in's, or a declared `Scheme`. By default it is the table's own name.
        reference_scheme: the scheme that computes this one's reference.
        source: the text of a plug-in's file. Only the record of a run has it.
        model_extra: the other keys, which are the scheme's options.
    """

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, FormulaField] = Field(init=False)

    method: Annotated[Any, AfterValidator(partial(_name_or, Scheme))] = None
    reference_scheme: str | None = None
    source: str | None = None


class ClockTable(InputTable):
    """A table of [clocks], which gives a name to a subordinator with its options.

    Attributes:
        kind: a built-in's name, a plug-in's, or a declared `Subordinator`.
        source: the text of a plug-in's file. Only the record of a run has it.
        drift: the drift of the subordinator D.
        sampler: the method that draws the clock, if it is not to be chosen automatically.
        delta: the spacing in operational time of the lattice sampler.
        steps: whether the scheme's steps are uniform in t ("physical") or in E ("operational").
        model_extra: the other keys, which are the subordinator's options.
    """

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, FormulaField] = Field(init=False)

    kind: Annotated[Any, AfterValidator(partial(_name_or, Subordinator))] = None
    source: str | None = None
    drift: Number = 0.0
    sampler: Annotated[str, one_of("sampler", SELECTABLE)] | None = None
    delta: Number | None = None
    steps: Annotated[str, one_of("kind of steps", ("physical", "operational"))] = "physical"


class ClusterTable(InputTable):
    """The [cluster] table: the `kind` of batch queue, how many `jobs` to keep in it, and options for dask-jobqueue."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, JsonValue] = Field(init=False)

    kind: Annotated[str, one_of("kind of cluster", CLUSTER_KINDS)] = "slurm"
    jobs: Annotated[Whole, Field(ge=1)] = 1


def _accuracy(given: Any) -> float | str | list[Any]:
    """Accept a positive number, a share of the value such as "0.1%", which stays text, or a list with one of each."""
    if isinstance(given, list):
        both = sorted(map(_accuracy, given), key=lambda one: not isinstance(one, str))
        if list(map(type, both)) != [str, float]:
            raise SweepError('a list needs one relative and one absolute accuracy, as in ["2%", 0.001]')
        return both
    if isinstance(given, str) and given.strip().endswith("%"):
        return f"{validate(Positive, given.strip()[:-1].strip())!r}%"
    return validate(Positive, given)


def _times(given: Any) -> int | list[float]:
    """Accept the output times as an axis, or as an integer, which says how many to spread over the horizon."""
    times = as_number(given)
    if type(times) is int:
        is_valid = 2 <= times <= _limits.TIMES
    else:
        times = validate(Axis[_Time], times)
        is_valid = len(times) <= _limits.TIMES and times[-1] > 0
    if not is_valid:
        raise SweepError(f"needs a list of up to {_limits.TIMES:,} times with one above 0, or a count from 2")
    return times


def _usable_names(tables: dict[str, Any]) -> dict[str, Any]:
    if tables:
        distinct([folded(name) for name in tables])
    for name in tables:
        check_usable(name)
    return tables


class Definitions(InputTable):
    """The user's own `models`, `schemes` and `clocks`, each a table by its name. A sweep or a call has them."""

    models: Annotated[dict[str, ModelTable], AfterValidator(_usable_names)] = Field(default={})
    schemes: Annotated[dict[str, SchemeTable], AfterValidator(_usable_names)] = Field(default={})
    clocks: Annotated[dict[str, ClockTable], AfterValidator(_usable_names)] = Field(default={})


class SweepTable(Definitions):
    """A whole sweep, with its keys checked and its defaults filled in. Its names are resolved later, by `Catalogue`.

    It asks for a density if it has that table, else for an estimate if it has an `accuracy`, and otherwise for orders.

    Attributes:
        seed: the root of all random streams.
        paths: the number of paths for each cell; under a tolerance, the most that it may take.
        chunk: the number of paths in one task.
        horizon: the final time.
        tolerance, order_tolerance: the 95% half-width of a rate, or of an order, at which a cell stops.
        tolerance_metric, tolerance_moment: the error that either tolerance applies to.
        accuracy: the half-width that an estimate or a density has to reach.
        times: the output times, or their number.
        max_seconds: the cap on the work of an estimate or a density, in seconds of one core by the cost model.
        method: how an estimate or a density is computed.
        density, grid, steps, errors, cluster: the tables of those names.
        observables: formulas or functions of a path, by name.
        fingerprint: the digests by which a replay of a record is checked (see replay.py).
    """

    elsewhere: ClassVar = {
        **dict.fromkeys(GridTable.model_fields, "under [grid]"),
        **dict.fromkeys(StepsTable.model_fields, "under [steps]"),
        **dict.fromkeys(ErrorsTable.model_fields, "under [errors]"),
        **dict.fromkeys(DensityTable.model_fields, "under [density]"),
    }

    seed: Seed = 0
    paths: Annotated[Whole, Field(ge=2)] = 4000
    chunk: Annotated[Whole, Field(ge=1, le=_limits.CHUNK)] = 500
    horizon: Horizon = 1.0
    tolerance: Positive | None = None
    order_tolerance: Positive | None = None
    accuracy: Annotated[Any, AfterValidator(_accuracy)] = None
    times: Annotated[Any, AfterValidator(_times)] = None
    max_seconds: Annotated[Number, Field(gt=0, le=_limits.CORE_YEARS * YEAR)] | None = None
    method: Annotated[str, one_of("method", ("auto", "multilevel", "subordination"))] | None = None
    tolerance_metric: Metric | None = None
    tolerance_moment: Moment | None = None
    density: DensityTable | None = None
    grid: GridTable
    steps: StepsTable = StepsTable()
    errors: ErrorsTable = ErrorsTable()
    observables: Annotated[ByName[GivenField], AfterValidator(_usable_names)] = Field(default={})
    cluster: ClusterTable | None = None
    fingerprint: str | None = None

    @model_validator(mode="before")
    @classmethod
    def _cap_for_orders(cls, given: Any) -> Any:
        """Raise the default of `paths` under an `order_tolerance`, since an order needs far more paths than a rate."""
        if isinstance(given, dict) and find("order_tolerance", given) and not find("paths", given):
            return given | {"paths": _PATHS_FOR_ORDERS}
        return given

    @model_validator(mode="before")
    @classmethod
    def _density_in_one_table(cls, given: Any) -> Any:
        return with_density_keys_on_top(given)

    @model_validator(mode="after")
    def _is_not_too_large(self) -> Self:
        """Refuse a sweep with too many results. This comes before anything is traced, so that the refusal is quick."""
        count, cells = len(self.observables), math.prod(len(values) for _, values in self.grid)
        times = self.times if isinstance(self.times, int) else len(self.times or [self.horizon])
        _limits.refuse_beyond(_limits.VALUES_IN_A_CELL, "split them", observables=count, times=times)
        _limits.refuse_beyond(_limits.VALUES, "split the grid", observables=count, times=times, cells=cells)
        if self.density is not None:
            bins = self.density.size
            _limits.refuse_beyond(_limits.BINS_IN_A_CELL, "use fewer times", bins=bins, times=times)
            _limits.refuse_beyond(_limits.BINS_IN_A_SWEEP, "split the grid", bins=bins, times=times, cells=cells)
        return self

    @model_validator(mode="after")
    def _tolerance_is_measured(self) -> Self:
        """Refuse keys that go with a tolerance that is missing, and a tolerance on an error that is not measured."""
        if self.tolerance is not None and self.order_tolerance is not None:
            raise SweepError("give tolerance or order_tolerance, not both")
        if self.steps.max_depth is not None and self.order_tolerance is None:
            raise SweepError("steps.max_depth: needs an order_tolerance")
        for key, chosen, measured in (
            ("metric", self.tolerance_metric, self.errors.metrics),
            ("moment", self.tolerance_moment, self.errors.moments),
        ):
            if chosen is not None and self.tolerance is None and self.order_tolerance is None:
                raise SweepError(f"tolerance_{key}: needs a tolerance")
            if chosen is not None and chosen not in measured:
                raise SweepError(f"tolerance_{key}: {chosen!r} is not among errors.{key}s")
        return self


def refuse_inline_code(table: Definitions) -> None:
    """Refuse a sweep file that holds a plug-in's text, so that a file cannot bring code of its own. A record may."""
    for key in ("schemes", "clocks"):
        for name, entry in getattr(table, key).items():
            if entry.source is not None:
                raise SweepError(f"{key}.{name}: source: a sweep file cannot hold code; put it in a Python file")
