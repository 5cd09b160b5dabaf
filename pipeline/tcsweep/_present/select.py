"""Walk a dataset of results."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import xarray as xr

from .._errors import SweepError
from .._statistics.layout import describe
from .._statistics.variables import PREFIX

_WITHIN_A_CELL = ("metric", "moment", "step")


def variable(results: xr.Dataset, name: str) -> xr.DataArray:
    """A variable or a coordinate of the results, also where it has given way to a user's axis of its name."""
    stored = PREFIX + name if PREFIX + name in results.data_vars else name
    if stored not in results.variables:
        raise SweepError(f"these results have no {name!r}; open them with tcsweep.open_results, and keep that variable")
    return results[stored]


def has_variable(results: xr.Dataset, name: str) -> bool:
    """A user's axis of that name does not count."""
    return name in results.data_vars or PREFIX + name in results.data_vars


def cell_axes(results: xr.Dataset, *, without: Sequence[str] = ()) -> list[str]:
    dims = results["error" if "error" in results.data_vars else "paths"].dims  # a user's selection may lack either
    return [str(dim) for dim in dims if dim not in (*_WITHIN_A_CELL, *without)]


def points(results: xr.Dataset, axes: Sequence[str]) -> Iterator[tuple[dict[str, Any], xr.Dataset]]:
    for values in itertools.product(*(results[axis].values.tolist() for axis in axes)):
        point = dict(zip(axes, values, strict=True))
        yield point, results.sel(point)


def series(results: xr.Dataset, most: int | None = None) -> list[tuple[dict[str, Any], xr.Dataset]]:
    """The results along alpha, for each choice on the other axes."""
    return list(itertools.islice(points(results, cell_axes(results, without=["alpha"])), most))


def words(point: dict[str, Any]) -> str:
    return describe({"α" if axis == "alpha" else axis: value for axis, value in point.items()})


def distinguishing(results: xr.Dataset, point: dict[str, Any]) -> str:
    """A point by the axes that have more than one value."""
    return words({axis: value for axis, value in point.items() if results.sizes[axis] > 1})


def common(results: xr.Dataset) -> str:
    """What all the cells share."""
    return words({axis: results[axis].item() for axis in ("model", "scheme", "clock") if results[axis].size == 1})


def plottable(data: xr.Dataset, *, coordinates: Sequence[str] = (), dimensions: Sequence[str] = ()) -> xr.Dataset:
    """A user's selection, in memory, if it still has what a plot needs."""
    if missing := [name for name in coordinates if name not in data.coords]:
        raise SweepError(
            f"this plot needs the coordinate {missing[0]!r}; if the sweep has it, select without drop=True"
        )
    if missing := [name for name in dimensions if name not in data.dims]:
        raise SweepError(f"this plot needs the whole of the dimension {missing[0]!r}")
    return data.compute()


def narrowed(results: xr.Dataset, choice: dict[str, Any]) -> xr.Dataset:
    """Like `sel`, but also where the user has selected on that dimension already."""
    return results.expand_dims([dim for dim in choice if dim not in results.dims]).sel(choice)
