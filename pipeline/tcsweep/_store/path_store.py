"""Datasets of sample paths, in memory or in Zarr."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import xarray as xr
import zarr

from .._errors import RunError, SweepError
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


def _same_labels(stored: xr.Dataset, labels: Mapping[str, Any]) -> bool:
    times = stored["time"].values
    same_times = times.shape == labels["time"].shape and np.allclose(times, labels["time"], rtol=1e-13, atol=0)
    return same_times and stored["state"].values.tolist() == labels["state"].tolist()


def _if_unchanged(block: np.ndarray, location: str, root: bytes | None) -> np.ndarray:
    """Checked after the block was read, and the root changes before any block does."""
    if Folder(location).read(METADATA) != root:
        raise RunError(f"{location} has been overwritten since these paths were opened; load() them first to keep them")
    return block


class PathStore:
    def __init__(self, folder: Folder) -> None:
        self._folder, self._location = folder, folder.inside("").rstrip("/")

    def job(self) -> str | None:
        """The identity of the paths that are here."""
        versions = parsed(self._folder.read(METADATA)).get("attributes", {}).get("versions", "")
        return parsed(str(versions).encode()).get("job")

    def holds(self, job: str, labels: Mapping[str, Any], overwrite: bool) -> bool:
        """Whether these very paths are there already, from whichever release. Refuses a place with anything to lose."""
        found = parsed(self._folder.read(METADATA)).get("attributes", {})
        if {"request", "versions"} <= found.keys():
            if self.job() == job and _same_labels(self.open(), labels):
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
            self._folder.remove_array(name)
        self._folder.write(list(files.items()))
        arrays = {name: zarr.open_array(self._folder.zarr_store(name), mode="r+") for name in _VARIABLES}

        def sink(rows: slice, values: Mapping[str, Any]) -> None:
            with self._folder.writing():
                for name, array in arrays.items():
                    array[rows] = values[name]

        yield sink
        self._folder.write([(METADATA, root)])

    def open(self) -> xr.Dataset:
        """Lazily, but never with these labels on the numbers of paths that replace them."""
        root = self._folder.read(METADATA)
        dataset: xr.Dataset = xr.open_zarr(self._folder.zarr_store())
        for variable in dataset.data_vars.values():
            variable.data = variable.data.map_blocks(_if_unchanged, self._location, root, meta=variable.data._meta)
        return dataset
