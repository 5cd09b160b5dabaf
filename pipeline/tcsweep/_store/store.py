"""The Zarr store: each chunk's partial sums under chunks/, and the reduced dataset at the root.

Only the client writes, so workers need not see its disk. Chunks are never deleted.
"""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import numpy as np
import xarray as xr
import zarr
from zarr.codecs import Crc32cCodec
from zarr.storage import MemoryStore

from .._errors import SweepError
from .._statistics.dataset import FORMAT_VERSION, STAMP
from .._statistics.labels import with_forgiving_alpha
from .._statistics.layout import Layout
from .._statistics.sums import Array, Shape
from .._statistics.tally import Tally, new_tallies
from .._statistics.variables import CELL_VARIABLES, LAW_VARIABLES, PREFIX, RESERVED_NAMES
from .documents import FLAT_KEYS, METADATA, consolidated, contents, dataset_files, group_document, parsed
from .folder import Folder, Location

STORE = "results.zarr"
_ROOT, _CHUNKS = f"{STORE}/{METADATA}", f"{STORE}/chunks/{METADATA}"
_LEFT_BY_A_KILLED_START = re.compile(r"\.[0-9a-f]{32}\.partial|[0-9a-f]{24}-[0-9]+")
_ROWS_PER_READ = 256


@lru_cache(maxsize=8)
def _group_files(shape: Shape, rows: int) -> dict[str, bytes]:
    """An empty group of partial sums. Each row is a Zarr chunk of its own, with a checksum."""
    memory: dict[str, Any] = {}
    group, width = zarr.create_group(MemoryStore(memory)), len(shape.columns)
    options: dict[str, Any] = {"compressors": [Crc32cCodec()], "chunk_key_encoding": FLAT_KEYS}
    group.create_array(
        "sums", shape=(rows, width), chunks=(1, width), dtype=float, fill_value=np.nan,
        dimension_names=("chunk", "column"), **options,
    )  # fmt: skip
    labels = group.create_array(
        "column", shape=(width,), chunks=(width,), dtype=str, dimension_names=("column",), **options
    )
    labels[:] = np.array(shape.columns, dtype=object)
    return consolidated(contents(memory))


def _groups(layout: Layout, identity: str) -> dict[str, range]:
    """A short last chunk has a group of its own, so that it and the full chunk never replace each other."""
    full, rest = divmod(layout.paths, layout.chunk)
    spans = {layout.chunk: range(full), rest: range(full, layout.chunks)}
    return {f"chunks/{identity}-{paths}": chunks for paths, chunks in spans.items() if chunks}


class Store:
    def __init__(self, folder: Folder) -> None:
        self.folder = folder
        self.damaged = 0  # chunks that could not be read
        self._arrays: dict[str, zarr.Array[Any]] = {}
        self._has_room: set[str] = set()

    def _attributes(self, document: str) -> dict[str, Any]:
        return dict(parsed(self.folder.read(document)).get("attributes", {}))

    def check(self) -> None:
        """Refuse a store that is another program's, or of a later format."""
        marked = [found for found in map(self._attributes, (_ROOT, _CHUNKS)) if found.get("creator") == "tcsweep"]
        for found in marked:
            if not isinstance(found.get("format_version"), int) or found["format_version"] > FORMAT_VERSION:
                raise SweepError(
                    f"{self.folder.name} is in store format {found.get('format_version')}, and this tcsweep reads "
                    f"formats up to {FORMAT_VERSION}; upgrade tcsweep"
                )
        if not marked and not all(map(_LEFT_BY_A_KILLED_START.fullmatch, self._top_entries())):
            raise SweepError(
                f"{self.folder.name}/{STORE} was not written by tcsweep; move it, or choose another folder"
            )

    def _top_entries(self) -> list[str]:
        return [
            name for name in self.folder.entries(STORE) + self.folder.entries(f"{STORE}/chunks") if name != "chunks"
        ]

    def check_started(self) -> str:
        """Refuse a folder in which no sweep was started. Returns its record."""
        self.check()
        stored = self._attributes(_CHUNKS).get("layout")
        if stored is None:
            raise SweepError(f"no tcsweep results in {self.folder.name}; give the output folder of a run")
        return str(stored)

    def layout(self) -> Layout:
        """The sweep that was last started here."""
        return Layout.model_validate_json(self.check_started())

    def has_moved_on(self, dataset: xr.Dataset) -> bool:
        """Whether another sweep has been started here since the dataset was written."""
        started = self._attributes(_CHUNKS).get("layout")
        return started is not None and json.loads(started)["sweep"] != json.loads(dataset.attrs["sweep"])

    def begin(self, layout: Layout) -> None:
        """Record the sweep, and make room for its chunks. An earlier dataset stays until this one is ready."""
        self._has_room.clear()
        record = STAMP | {"layout": layout.model_dump_json()}
        files = [(_CHUNKS, group_document(record))]
        if not self._attributes(_ROOT):
            files.append((_ROOT, group_document(STAMP)))
        for identity in dict.fromkeys(cell.identity for cell in layout.cells):
            files += self._room(layout, identity)
        self.folder.write(files)

    def _room(self, layout: Layout, identity: str) -> list[tuple[str, bytes]]:
        """The files that a job's groups still need."""
        files = []
        for group, chunks in _groups(layout, identity).items():
            wanted = _group_files(layout.shape, max(chunks.stop, self._rows(group)))
            named = ((f"{STORE}/{group}/{name}", content) for name, content in wanted.items())
            files += [(name, content) for name, content in named if self.folder.read(name) != content]
            self._arrays.pop(group, None)
        self._has_room.add(identity)
        return files

    def _rows(self, group: str) -> int:
        return int(parsed(self.folder.read(f"{STORE}/{group}/sums/{METADATA}")).get("shape", [0])[0])

    def _array(self, group: str) -> zarr.Array[Any]:
        if group not in self._arrays:
            self._arrays[group] = zarr.open_array(self.folder.locate(f"{STORE}/{group}/sums"), mode="r+", zarr_format=3)
        return self._arrays[group]

    def save(self, layout: Layout, identity: str, chunk: int, row: Array) -> None:
        if identity not in self._has_room:  # a deeper ladder gets its groups only if it is reached
            self.folder.write(self._room(layout, identity))
        group = next(group for group, chunks in _groups(layout, identity).items() if chunk in chunks)
        with self.folder.reporting("write to"):
            self._array(group)[chunk] = row

    def _read(self, group: str, first: int, stop: int) -> Iterator[tuple[int, Array]]:
        """A damaged chunk fails the whole read, so halve the range until it stands alone."""
        try:
            with self.folder.reporting("read"):
                rows = np.asarray(self._array(group)[first:stop])
        except ValueError:
            if stop - first == 1:
                self.damaged += 1
            else:
                yield from self._read(group, first, (first + stop) // 2)
                yield from self._read(group, (first + stop) // 2, stop)
        else:
            yield from enumerate(rows, first)

    def stored(self, layout: Layout, identity: str) -> Iterator[tuple[int, Array]]:
        """A cell's sound chunks, in order. A chunk counts by its number of paths: NaN and 0 are real sums."""
        for group, chunks in _groups(layout, identity).items():
            if not self._rows(group):
                continue
            names = (name.split(".") for name in self.folder.entries(f"{STORE}/{group}/sums"))
            last = max((int(parts[1]) for parts in names if len(parts) == 3 and parts[1].isdigit()), default=-1)
            stop = min(chunks.stop, last + 1)
            for first in range(chunks.start, stop, _ROWS_PER_READ):
                for chunk, row in self._read(group, first, min(first + _ROWS_PER_READ, stop)):
                    if row[0] == layout.paths_in(chunk):
                        yield chunk, row

    def tallies(self, layout: Layout) -> tuple[dict[str, Tally], dict[str, set[int]]]:
        """Each cell's stored chunks added up, and which they are."""
        tallies = new_tallies(layout)
        found: dict[str, set[int]] = {identity: set() for identity in tallies}
        for identity, tally in tallies.items():
            for chunk, row in self.stored(layout, identity):
                tally.offer(chunk, row)
                found[identity].add(chunk)
        return tallies, found

    def publish(self, layout: Layout, dataset: xr.Dataset) -> None:
        """Replace the dataset. The root shows no variables meanwhile, so old and new are never seen mixed."""
        files = dataset_files(dataset)
        groups = [group for identity in layout.identities for group in _groups(layout, identity)]
        documents = [f"{group}/{part}{METADATA}" for group in groups for part in ("", "sums/", "column/")]
        listed = {name: content for name in documents if parsed(content := self.folder.read(f"{STORE}/{name}") or b"")}
        root = consolidated(files | listed | {f"chunks/{METADATA}": group_document({})})[METADATA]
        earlier = parsed(self.folder.read(_ROOT)).get("attributes", {}).get("sweep")
        arrays = [(f"{STORE}/{name}", content) for name, content in files.items() if name != METADATA]
        self.folder.write([(_ROOT, group_document(STAMP)), *arrays, (_ROOT, root)])
        if earlier != dataset.attrs["sweep"]:
            self._remove_stale(files, earlier)

    def _remove_stale(self, files: dict[str, bytes], earlier: str | None) -> None:
        """Variables and axes that only the earlier sweep had."""
        variables = [prefix + name for name in (*CELL_VARIABLES, *LAW_VARIABLES) for prefix in ("", PREFIX)]
        ours = {*RESERVED_NAMES, *variables, *parsed((earlier or "").encode()).get("grid", ())} - {"chunks"}
        for name in ours.intersection(self.folder.entries(STORE)):
            if f"{name}/{METADATA}" not in files:
                self.folder.remove(f"{STORE}/{name}", recursive=True)

    def published(self) -> xr.Dataset | None:
        self.check()
        if "sweep" not in self._attributes(_ROOT):
            return None
        try:
            with self.folder.reporting("read"):
                return with_forgiving_alpha(xr.open_zarr(self.folder.locate(STORE), chunks=None).load())
        except ValueError:  # damaged; the chunks still have it all
            return None


def open_store(out: Location) -> Store:
    """`out` is the output folder; the store inside it is accepted too."""
    folder = Folder(out)
    parent, _, name = folder.locate("").rstrip("/").rpartition("/")
    return Store(Folder(parent or "/") if name == STORE and not folder.exists(STORE) else folder)
