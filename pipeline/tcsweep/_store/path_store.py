"""Datasets of sample paths, in memory or in Zarr."""

import operator
import pickle
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from toolz import compose_left, do, excepts

from .._errors import RunError, SweepError
from .._version import build
from .documents import METADATA, group_document, open_dataset, parsed, row_files, template_files
from .folder import Folder

_VARIABLES = {
    "E": (("path", "time"), float),
    "B": (("path", "time", "noise"), float),
    "X": (("path", "time", "state"), float),
    "diverged": (("path",), bool),
    "truncated": (("path",), bool),
}
_UNFINISHED = {"tcsweep_paths": "unfinished"}
_OVERWRITTEN = "has been overwritten since these paths were opened; load() them first to keep them"


def _observables(attributes: Mapping[str, Any]) -> list[str]:
    return list(parsed(str(attributes.get("request", "")).encode()).get("observables", ()))


def _variables(attributes: Mapping[str, Any]) -> dict[str, Any]:
    return _VARIABLES | dict.fromkeys(_observables(attributes), _VARIABLES["E"])


def check_observable_names(names: Iterable[str], stored: bool) -> None:
    """Each is a variable of the dataset. In a store it is a folder too, on a disk that may ignore letter case."""
    taken = [*_VARIABLES, "path", "time", "noise", "state"]
    for name in names:
        if clash := [one for one in taken if one == name or (stored and one.casefold() == name.casefold())]:
            raise SweepError(f"observables: {name!r} cannot name a variable beside {clash[0]!r}; rename it")
        if stored and not re.fullmatch(r"[^\W_][\w -]{0,99}", name):
            raise SweepError(f"observables: {name!r} cannot name a variable in a store; use letters, digits and _")
        taken.append(name)


def empty_paths(
    paths: int, labels: Mapping[str, Any], attributes: Mapping[str, Any], allocate: Callable[..., Any] = np.zeros
) -> xr.Dataset:
    sizes = {"path": paths} | {name: len(values) for name, values in labels.items()}
    variables = {
        name: (dims, allocate([sizes[d] for d in dims], dtype=kind))
        for name, (dims, kind) in _variables(attributes).items()
    }
    return xr.Dataset(variables, labels, attributes)


def _same_labels(stored: xr.Dataset, labels: Mapping[str, Any]) -> bool:
    times = stored["time"].values
    same_times = times.shape == labels["time"].shape and np.allclose(times, labels["time"], rtol=1e-13, atol=0)
    return same_times and stored["state"].values.tolist() == labels["state"].tolist()


def _if_unchanged(block: np.ndarray, location: str, root: bytes | None) -> np.ndarray:
    """Checked after the block was read, and the root changes before any block does."""
    if Folder(location).read(METADATA) != root:
        raise RunError(f"{location} {_OVERWRITTEN}")
    return block


class _PortableCheck(partial[np.ndarray]):
    """`_if_unchanged`. Where it is unpickled without tcsweep, functions of other libraries make the same check.

    A function of ours would have to travel as bytecode, which can crash another Python.
    """

    def __reduce__(self) -> tuple[Any, ...]:
        from dask.graph_manipulation import chunks

        def always(value: Any) -> Any:
            return partial(chunks.bind, value)  # which returns its first argument

        location, root = self.keywords["location"], self.keywords["root"]
        read_root = compose_left(always(Folder(location).reader(METADATA)), operator.call)
        insist = partial(np.testing.assert_, msg=f"{location} {_OVERWRITTEN}")
        theirs = partial(do, compose_left(read_root, partial(operator.eq, root), insist))
        ours = pickle.dumps(partial(self.func, **self.keywords))
        return excepts(ImportError, pickle.loads, always(theirs)), (ours,)


class PathStore:
    def __init__(self, folder: Folder) -> None:
        self._folder, self._location = folder, folder.inside("").rstrip("/")

    def holds(self, job: str, labels: Mapping[str, Any], observables: list[str], overwrite: bool) -> bool:
        """Whether these very paths are there already. Refuses a place with anything to lose."""
        found = parsed(self._folder.read(METADATA)).get("attributes", {})
        if {"request", "versions"} <= found.keys():
            versions = parsed(str(found["versions"]).encode())
            if versions.get("job") == job and _observables(found) == observables and _same_labels(self.open(), labels):
                return True
            if not overwrite:
                is_ours = versions.get("tcsweep") == build()
                origin = "" if is_ours else f", from tcsweep {versions.get('tcsweep')}, which xarray.open_zarr opens"
                raise SweepError(
                    f"{self._folder.name} holds other paths{origin}; choose another place, or ask to overwrite them"
                )
        elif not found.items() >= _UNFINISHED.items() and self._folder.entries(""):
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
        found = parsed(self._folder.read(METADATA)).get("attributes", {})
        earlier = {*found.get("variables", ()), *_variables(found)} & set(self._folder.entries(""))
        ours = sorted(earlier | _variables(attributes).keys())
        self._folder.write([(METADATA, group_document(_UNFINISHED | {"variables": ours}))])
        for name in (*ours, *labels):
            self._folder.remove_array(name)
        self._folder.write(list(files.items()))

        def sink(rows: slice, values: Mapping[str, Any]) -> None:
            for name in _variables(attributes):
                self._folder.write(list(row_files(files, name, rows, values[name]).items()))

        yield sink
        self._folder.write([(METADATA, root)])

    def open(self) -> xr.Dataset:
        """Lazily, but never with these labels on the numbers of paths that replace them."""
        check = _PortableCheck(_if_unchanged, location=self._location, root=self._folder.read(METADATA))
        dataset = open_dataset(self._folder.zarr_store())
        for name in dataset.data_vars:
            variable = dataset.variables[name]  # dataset[name] would look through all the others
            variable.data = variable.data.map_blocks(check, meta=variable.data._meta)
        return dataset
