"""Datasets of sample paths, in memory or in Zarr."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import xarray as xr
import zarr

from .._errors import SweepError
from .documents import METADATA, group_document, parsed, template_files
from .folder import Folder

_VARIABLES = {
    "E": (("path", "time"), float),
    "B": (("path", "time", "noise"), float),
    "X": (("path", "time", "state"), float),
    "diverged": (("path",), bool),
    "truncated": (("path",), bool),
}
_UNFINISHED = {"tcsweep_paths": "unfinished"}


def empty_paths(
    paths: int, labels: Mapping[str, Any], attributes: Mapping[str, Any], allocate: Callable[..., Any] = np.zeros
) -> xr.Dataset:
    sizes = {"path": paths} | {name: len(values) for name, values in labels.items()}
    variables = {
        name: (dims, allocate([sizes[d] for d in dims], dtype=kind)) for name, (dims, kind) in _VARIABLES.items()
    }
    return xr.Dataset(variables, labels, attributes)


class PathStore:
    def __init__(self, folder: Folder) -> None:
        self._folder, self._location = folder, folder.locate("").rstrip("/")

    def holds(self, job: str, labels: Mapping[str, Any], overwrite: bool) -> bool:
        """Whether these very paths are there already, from whichever release. Refuses a place with anything to lose."""
        found = parsed(self._folder.read(METADATA)).get("attributes", {})
        if {"request", "versions"} <= found.keys():
            if parsed(str(found["versions"]).encode()).get("job") == job:
                stored = self.open()
                if all(np.array_equal(stored[name], values) for name, values in labels.items()):
                    return True
            if not overwrite:
                raise SweepError(
                    f"{self._folder.name} holds other paths; choose another place, or ask to overwrite them"
                )
        elif found != _UNFINISHED and self._folder.entries(""):
            raise SweepError(f"{self._folder.name} exists and was not written by tcsweep; choose another place")
        return False

    @contextmanager
    def writing(
        self, paths: int, batch: int, labels: Mapping[str, Any], attributes: Mapping[str, Any]
    ) -> Iterator[Callable[[slice, Mapping[str, Any]], None]]:
        """Until the last path is in, the store shows no variables, so it cannot be taken for finished."""
        import dask.array

        def lazy(shape: list[int], dtype: Any) -> Any:
            return dask.array.zeros(shape, dtype=dtype, chunks=(batch, *shape[1:]))

        files = template_files(empty_paths(paths, labels, attributes, lazy))
        root = files.pop(METADATA)
        self._folder.write([(METADATA, group_document(_UNFINISHED))])
        for name in (*_VARIABLES, *labels):
            self._folder.remove(name, recursive=True)
        self._folder.write(list(files.items()))
        arrays = {name: zarr.open_array(self._folder.locate(name), mode="r+") for name in _VARIABLES}

        def sink(rows: slice, values: Mapping[str, Any]) -> None:
            with self._folder.reporting("write to"):
                for name, array in arrays.items():
                    array[rows] = values[name]

        yield sink
        self._folder.write([(METADATA, root)])

    def open(self) -> xr.Dataset:
        dataset: xr.Dataset = xr.open_zarr(self._location)
        return dataset
