"""The Zarr store: each chunk's partial sums under chunks/, and the reduced dataset at the root.

Only the client writes, so workers need not see its disk. No chunk is ever dropped.
"""

import json
import re
from collections.abc import Iterator, Mapping
from typing import Any

import xarray as xr

from .._errors import SweepError
from .._machine.tables import Array
from .._questions.kinds import QUESTIONS, question_of
from .._questions.question import Tally
from .._statistics.dataset import FORMAT_VERSION, STAMP
from .._statistics.labels import with_forgiving_alpha
from .._statistics.layout import BaseLayout
from .._statistics.variables import PREFIX, RESERVED_NAMES
from .chunks import ROWS_PER_BLOCK, ChunkGroup
from .documents import METADATA, consolidated, dataset_files, group_document, parsed
from .folder import Folder, Location

STORE = "results.zarr"
_ROOT, _CHUNKS = f"{STORE}/{METADATA}", f"{STORE}/chunks/{METADATA}"
_LEFT_BY_A_KILLED_START = re.compile(r"\.[0-9a-f]{32}\.partial|[0-9a-f]{24}-[0-9]+")


def _groups(layout: BaseLayout, identity: str) -> dict[str, range]:
    return {f"chunks/{name}": chunks for name, chunks in layout.groups(identity).items()}


class Store:
    def __init__(self, folder: Folder) -> None:
        self.folder = folder
        self._groups: dict[str, ChunkGroup] = {}
        self._has_room: set[str] = set()

    @property
    def damaged(self) -> int:
        """Files of chunks that could not be read."""
        return sum(group.damaged for group in self._groups.values())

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

    def identities(self) -> set[str]:
        """Of the jobs that have room here."""
        return {name.partition("-")[0] for name in self.folder.entries(f"{STORE}/chunks")}

    def layout(self) -> BaseLayout:
        """The sweep that was last started here."""
        record = self.check_started()
        return question_of(json.loads(record)["sweep"]).layout.model_validate_json(record)

    def has_moved_on(self, dataset: xr.Dataset) -> bool:
        """Whether another sweep has been started here since the dataset was written."""
        started = self._attributes(_CHUNKS).get("layout")
        return started is not None and json.loads(started)["sweep"] != json.loads(dataset.attrs["sweep"])

    def begin(self, layout: BaseLayout) -> None:
        """Record the sweep, and make room for its chunks. An earlier dataset stays until this one is ready."""
        self._has_room.clear()
        record = STAMP | {"layout": layout.model_dump_json()}
        files = [(_CHUNKS, group_document(record))]
        if not self._attributes(_ROOT):
            files.append((_ROOT, group_document(STAMP)))
        for identity in dict.fromkeys(cell.identity for cell in layout.cells):
            files += self._room(layout, identity)
        self.folder.write(files)

    def _groups_of(self, layout: BaseLayout, identity: str) -> Iterator[tuple[ChunkGroup, range]]:
        for name, chunks in _groups(layout, identity).items():
            if name not in self._groups:
                self._groups[name] = ChunkGroup(self.folder, f"{STORE}/{name}", len(layout.shape_of(identity).columns))
            yield self._groups[name], chunks

    def _room(self, layout: BaseLayout, identity: str) -> list[tuple[str, bytes]]:
        """The files that a job's groups still need."""
        self._has_room.add(identity)
        groups, shape = self._groups_of(layout, identity), layout.shape_of(identity)
        return [file for group, chunks in groups for file in group.missing_files(shape, chunks.stop)]

    def save(self, layout: BaseLayout, identity: str, chunk: int, row: Array) -> None:
        if identity not in self._has_room:  # a deeper ladder gets its groups only if it is reached
            self.folder.write(self._room(layout, identity))
        group = next(group for group, chunks in self._groups_of(layout, identity) if chunk in chunks)
        group.save(chunk, row)
        if group.unpacked >= ROWS_PER_BLOCK:
            group.pack(layout.shape_of(identity))

    def pack(self, layout: BaseLayout, identity: str) -> None:
        for group, _ in self._groups_of(layout, identity):
            group.pack(layout.shape_of(identity))

    def stored(self, layout: BaseLayout, identity: str) -> Iterator[tuple[int, Array]]:
        """A job's sound chunks, in order."""
        for group, chunks in self._groups_of(layout, identity):
            rows = ((chunk, row) for chunk, row in group.rows() if chunk in chunks)
            yield from ((chunk, row) for chunk, row in rows if row[0] == len(layout.span(identity, chunk)))

    def tallies(self, layout: BaseLayout) -> tuple[Mapping[str, Tally], dict[str, set[int]]]:
        """Each cell's stored chunks added up, and which they are."""
        tallies = question_of(layout.sweep).tallies(layout)
        found: dict[str, set[int]] = {identity: set() for identity in tallies}
        for identity, tally in tallies.items():
            for chunk, row in self.stored(layout, identity):
                tally.offer(chunk, row)
                found[identity].add(chunk)
        return tallies, found

    def publish(self, layout: BaseLayout, dataset: xr.Dataset) -> None:
        """Replace the dataset. The root shows no variables meanwhile, so old and new are never seen mixed."""
        files = dataset_files(dataset)
        groups = [group for identity in layout.identities for group in _groups(layout, identity)]
        documents = [f"{group}/{part}{METADATA}" for group in groups for part in ("", "sums/", "column/")]
        listed = {name: content for name in documents if parsed(content := self.folder.read(f"{STORE}/{name}") or b"")}
        root = consolidated(files | listed | {f"chunks/{METADATA}": group_document({})})[METADATA]
        earlier = parsed(self.folder.read(_ROOT)).get("attributes", {}).get("sweep")
        self._refuse_to_replace_foreign(dataset, earlier)
        arrays = [(f"{STORE}/{name}", content) for name, content in files.items() if name != METADATA]
        self.folder.write([(_ROOT, group_document(STAMP)), *arrays, (_ROOT, root)])
        if earlier != dataset.attrs["sweep"]:
            self._remove_stale(files, earlier)

    def _is_foreign(self, name: str, earlier: str | None) -> bool:
        """An array that a user has added to the store. Ours have a description, or are coordinates."""
        document = parsed(self.folder.read(f"{STORE}/{name}/{METADATA}"))
        if not document or name in (*RESERVED_NAMES, *parsed((earlier or "").encode()).get("grid", ())):
            return False
        return "description" not in document.get("attributes", {}) and document.get("dimension_names") != [name]

    def _refuse_to_replace_foreign(self, dataset: xr.Dataset, earlier: str | None) -> None:
        for name in map(str, dataset.variables.keys() & self.folder.entries(STORE)):
            if self._is_foreign(name, earlier):
                raise SweepError(
                    f"{self.folder.name}/{STORE}/{name} was not written by tcsweep, and would be replaced; rename it, "
                    "and run this again. The chunks are stored"
                )

    def _remove_stale(self, files: dict[str, bytes], earlier: str | None) -> None:
        """Variables and axes that only the earlier sweep had."""
        sweep = parsed((earlier or "").encode())
        variables = [prefix + name for one in QUESTIONS for name in one.variables for prefix in ("", PREFIX)]
        ours = {*RESERVED_NAMES, *variables, *question_of(sweep).dimensions, *sweep.get("grid", ())} - {"chunks"}
        for name in ours.intersection(self.folder.entries(STORE)):
            if f"{name}/{METADATA}" not in files and not self._is_foreign(name, earlier):
                self.folder.remove_array(f"{STORE}/{name}")

    def published(self) -> xr.Dataset | None:
        self.check()
        if "sweep" not in self._attributes(_ROOT):
            return None
        try:
            with self.folder.reporting("read"):
                loaded = self.folder.patiently(lambda: self.folder.open_dataset(STORE, chunks=None).load())
                return with_forgiving_alpha(loaded)
        except ValueError:  # damaged; the chunks still have it all
            return None


def open_store(out: Location) -> Store:
    """`out` is the output folder; the store inside it is accepted too."""
    folder = Folder(out)
    parent, name = folder.split()
    return Store(parent if name == STORE and not folder.exists(STORE) else folder)
