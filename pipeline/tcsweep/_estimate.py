"""The public `estimate` and `density`: each a sweep of one cell, with no need for a cluster or a folder."""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from ._errors import SweepError, SweepWarning, blame
from ._input import sizes
from ._input.catalogue import Catalogue, NamedModel
from ._input.fields import distinct, validate
from ._input.model_table import ModelTable
from ._input.objects import revived
from ._input.parameters import checked_overrides
from ._input.spec import Definitions, SweepTable
from ._labels import as_table
from ._names import choose, find, name_for
from ._planning.request import gather_tables
from ._present.view import view_of
from ._run.here import compute_here
from ._run.run import Scratch, run
from ._store.folder import Location
from ._sweep import Sweep, sweep_of_table

if TYPE_CHECKING:
    from distributed import Client
    from numpy.typing import ArrayLike

    from ._clocks.subordinator import Subordinator
    from ._methods.scheme import Scheme


def _with_arrays(table: Any, named: NamedModel, given: dict[str, Any]) -> dict[str, Any]:
    """Put a call's array parameters into the model's table. Unlike its numbers, they cannot become axes."""
    arrays, table = checked_overrides(named.model, validate(ModelTable, {"params": given}).params), as_table(table)
    own = as_table(table[key := choose("key", "params", table)])
    return {**table, key: own | {choose("parameter", name, own): value for name, value in arrays.items()}}


def _axes_by_name(owners: Mapping[str, Any]) -> dict[str, str]:
    """Give the axis of a sweep's grid that each key of a call's `params` stands for. The model's own names win."""
    others = [(owner, name) for owner in ("scheme", "clock") for name in owners[owner].parameters]
    axes = {key: key for owner, name in others for key in (name, f"{owner}_{name}")}
    return axes | {name: f"model_{name}" for name in owners["model"].parameters}


def _by_name(observables: Any) -> Any:
    """Name the observables that were given alone or in a list. In a list, "value" is followed by the place."""
    if isinstance(observables, str) or callable(observables):
        return {name_for(observables): observables}
    if not isinstance(observables, list | tuple):
        return observables
    names = [f"value{i}" if name == "value" else name for i, name in enumerate(map(name_for, observables))]
    with blame("observables"):
        return dict(zip(distinct(names), observables, strict=True))


def _as_called(message: str) -> str:
    """Reword a message about the sweep that a call stands for, so that it names the call's own arguments."""
    message = re.sub(r"^(grid|density)\.| \(for the model 'custom'\)| 'custom'", "", message)
    return re.sub(r"\b(model|scheme|clock)s\.custom\b", r"\1", re.sub("^model_", "params.", message))


def _sweep_of(parts: dict[str, Any], tables: Any, alpha: Any, params: Any, given: dict[str, Any]) -> Sweep:
    """Make the sweep that a call stands for.

    Args:
        parts: The call's model, scheme and clock.
        given: Its other arguments, under the keys that they have in a sweep.
    """
    keys, names, folder = gather_tables(parts, tables)
    given, grid = sizes.within(sizes.SWEEP, given), sizes.within(sizes.AXES, {"alpha": alpha, "params": params})
    if not isinstance(params := as_table(grid.pop("params", {})), dict):
        raise SweepError("params: needs values by name, as in a dict")
    axes = {}
    if params:
        observed = as_table(given.get("observables") or {"": given.get("density", {}).get("observable")})
        formulas = observed.values() if isinstance(observed, dict) else ()  # anything else is refused below
        catalogue = Catalogue(validate(Definitions, keys), folder, formulas, params)
        named = catalogue.model(names[0])
        owners = {"model": named, "scheme": catalogue.scheme(names[1]), "clock": catalogue.clock(names[2])}
        known = _axes_by_name(owners)
        with blame("params"):
            meant = (find(name, named.parameters) or choose("parameter", name, known) for name in params)
            params = dict(zip(meant, params.values(), strict=True))
        axes = {known[name]: value for name, value in params.items() if name not in named.arrays}
        if arrays := {name: value for name, value in params.items() if name in named.arrays}:
            keys["models"][named.name] = _with_arrays(keys["models"][named.name], named, arrays)
    keys |= revived(given) | {"grid": dict(zip(parts, names, strict=True)) | grid | axes}
    return sweep_of_table("estimate", folder, validate(SweepTable, keys))


def _as_a_sweep(parts: dict[str, Any], tables: Any, alpha: Any, params: Any, given: dict[str, Any]) -> Sweep:
    """Make the sweep as `_sweep_of` does, but let a refusal name the call's argument without the sweep's table."""
    try:
        return _sweep_of(parts, tables, alpha, params, given)
    except SweepError as error:
        raise SweepError(_as_called(str(error))) from None


def _answer(
    sweep: Sweep, alpha: Any, out: Location | None, client: Client | None, workers: int | None, quiet: bool | None
) -> xr.Dataset:
    """Run the sweep in this thread or on Dask, and drop the axes that the caller gave a single value."""
    for caution in sweep._plan.cautions:
        warnings.warn(_as_called(caution), SweepWarning, stacklevel=3)
    if out is None and client is None and workers is None:
        results = compute_here(sweep._plan, quiet)
        for finding in view_of(results).findings(results):
            warnings.warn(str(finding), SweepWarning, stacklevel=3)
    else:
        with ExitStack() as stack:
            folder = Scratch(stack.enter_context(TemporaryDirectory())) if out is None else out
            results = run(sweep, folder, client=client, workers=workers, figures=False, quiet=quiet)
    kept = ["alpha"] if np.ndim(alpha) else []
    return results.squeeze([axis for axis in sweep._plan.layout.axes if axis not in kept and results.sizes[axis] == 1])


def estimate(
    model: str | Mapping[str, Any],
    observables: Mapping[str, Any] | Sequence[Any] | str | Callable[..., Any],
    *,
    alpha: float | Sequence[float],
    accuracy: float | str | Sequence[float | str],
    times: int | Sequence[float] | None = None,
    seed: int = 0,
    horizon: float | None = None,
    scheme: str | Mapping[str, Any] | Scheme = "euler",
    clock: str | Mapping[str, Any] | Subordinator = "stable",
    params: Mapping[str, ArrayLike] | None = None,
    max_seconds: float | None = None,
    method: str = "auto",
    tables: Location | None = None,
    out: Location | None = None,
    client: Client | None = None,
    workers: int | None = None,
    quiet: bool | None = None,
) -> xr.Dataset:
    """The means of some observables, as value(observable, time), with 95% intervals from value_low to value_high.

    The intervals count the bias as well as the noise. The method, the steps and the paths are chosen.
    A value whose accuracy is beyond the cap has a wider interval, and one that cannot be trusted is NaN. Then
    `value_note` says why, and there is a SweepWarning.

    Args:
        model, scheme, clock, tables: as in `simulate`.
        observables: formulas or functions by name, in a list, or just one. A formula that fits on a short line is then
            its own name, and anything else is called "value", or in a list "value0", "value1", ... by its place.
        params: values for the parameters of the model, the clock or the scheme, as in {"clock_drift": [0.5, 2]}.
            Several values make a dimension of the result.
        alpha: one, or several for a dimension of the result.
        seed: the same one gives the same numbers, wherever they are computed.
        accuracy: the half-width of each interval; "0.1%" makes it a share of the value. With ["2%", 0.001],
            meeting either is enough.
        times: a list, or how many to spread over the horizon. By default the horizon alone.
        horizon: by default the last of a list of times, or else 1.
        max_seconds: the cap on the work for each alpha, in seconds of one core; by default 1,000.
        method: "subordination" needs no path of the clock; "multilevel" serves any equation.
            "auto" takes the first where it applies.
        out: a folder to keep the chunks in, so that a finer accuracy goes on from them.
        client, workers: where to run on Dask. Without them or `out`, it all runs in this thread.
        quiet: False shows progress, and True never does. Left out, only a long call shows any.

    Returns:
        A dataset with `value`, its `_low`, `_high`, `_se`, `_bias` and `_note`, and the levels (docs/estimates.md).

    Example:
        >>> result = tcsweep.estimate("ou", {"clock": "E"}, alpha=0.5, accuracy=0.01)  # its mean is 1 / Γ(3/2)
        >>> print(result.value.values.round(1))
        [[1.1]]
    """
    if accuracy is None:
        raise SweepError("accuracy: is required")
    given = {"accuracy": accuracy, "times": times, "seed": seed, "horizon": horizon, "max_seconds": max_seconds}
    parts = {"model": model, "scheme": scheme, "clock": clock}
    sweep = _as_a_sweep(parts, tables, alpha, params, given | {"observables": _by_name(observables), "method": method})
    return _answer(sweep, alpha, out, client, workers, quiet)


def density(
    model: str | Mapping[str, Any],
    observable: str | Callable[..., Any] | Mapping[str, Any],
    *,
    alpha: float | Sequence[float],
    accuracy: float | str | Sequence[float | str],
    bins: int | ArrayLike | None = None,
    probabilities: ArrayLike | None = None,
    times: int | Sequence[float] | None = None,
    seed: int = 0,
    horizon: float | None = None,
    scheme: str | Mapping[str, Any] | Scheme = "euler",
    clock: str | Mapping[str, Any] | Subordinator = "stable",
    params: Mapping[str, ArrayLike] | None = None,
    max_seconds: float | None = None,
    method: str = "auto",
    tables: Location | None = None,
    out: Location | None = None,
    client: Client | None = None,
    workers: int | None = None,
    quiet: bool | None = None,
) -> xr.Dataset:
    """The law of an observable: its density, distribution function and quantiles, each with a 95% interval.

    The intervals count the bias as well as the noise. Atoms, and mass outside the bins or at infinity, are given apart.
    A number whose accuracy is beyond the cap has a wider interval, and one that cannot be trusted is NaN. Then
    `density_note` says why, and there is a SweepWarning.

    Args:
        observable: a formula or a function; or one of those under a name, in a dict.
        accuracy: the half-width of the density's intervals; "2%" makes it a share of the highest bin.
        bins: their edges, or how many to spread over where the paths are; by default 50.
        probabilities: of the quantiles.
        horizon: as in `estimate`; but for a passage time such as "first(x >= 1)", by default the last edge.
        model, alpha, times, seed, scheme, clock, params, max_seconds, method, tables: as in `estimate`.
        out, client, workers, quiet: as in `estimate`.

    Returns:
        A dataset with `density(bin, time)`, which is the mean over each bin, `cdf(edge, time)`,
        `quantiles(probability, time)`, `atoms(atom, time)` and `outside(side, time)`. Each has `_low` and `_high`
        (docs/densities.md).

    Example:
        >>> result = tcsweep.density("ou", "E", alpha=0.5, accuracy=0.005, bins=[0, 1, 2])  # E(1) is √2 |N|
        >>> print(result.density.values.round(1).ravel())
        [0.5 0.3]
    """
    named = {"observables": observable} if isinstance(observable, Mapping) else {}
    table = {"observable": None if named else observable, "bins": bins, "probabilities": probabilities}
    given = {"accuracy": accuracy, "times": times, "seed": seed, "horizon": horizon, "max_seconds": max_seconds}
    parts = {"model": model, "scheme": scheme, "clock": clock}
    sweep = _as_a_sweep(parts, tables, alpha, params, given | named | {"density": table, "method": method})
    return _answer(sweep, alpha, out, client, workers, quiet)
