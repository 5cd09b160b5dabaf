"""One job's partial sums: a Zarr array with a row for each chunk.

A row lands in a file of its own, "c.<row>.0". Those are packed into blocks, "<block>.0", and removed once the block is
safely in place. So a row is in one of the two at every moment, and reading takes both, whatever the metadata says.
The metadata describes the blocks once there are any, and until then the single rows.
"""

from __future__ import annotations

import re
import threading
from collections import defaultdict
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import numpy as np
import zarr
from zarr.codecs import Crc32cCodec, ZstdCodec
from zarr.core.buffer.cpu import Buffer

from .._machine.tables import Array
from .._statistics.layout import Columns
from .documents import FLAT_KEYS, METADATA, consolidated, contents, new_group, parsed
from .folder import Folder

ROWS_PER_BLOCK = 256
_FILE = re.compile(r"(c\.)?([0-9]+)\.0")


def _create_sums(group: zarr.Group, rows: int, width: int, packed: bool) -> zarr.Array[Any]:
    return group.create_array(
        "sums",
        shape=(rows, width),
        chunks=(ROWS_PER_BLOCK if packed else 1, width),
        dtype=float,
        fill_value=np.nan,
        dimension_names=("chunk", "column"),
        compressors=[ZstdCodec(level=1), Crc32cCodec()] if packed else [Crc32cCodec()],  # a block's spare rows vanish
        chunk_key_encoding={"name": "v2", "separator": "."} if packed else FLAT_KEYS,
    )


@lru_cache(maxsize=16)
def _group_files(shape: Columns, rows: int, packed: bool) -> dict[str, bytes]:
    memory: dict[str, Any] = {}
    group, width = new_group(memory), len(shape.columns)
    _create_sums(group, rows, width, packed)
    labels = group.create_array(
        "column", shape=(width,), chunks=(width,), dtype=str, dimension_names=("column",),
        compressors=[Crc32cCodec()], chunk_key_encoding=FLAT_KEYS,
    )  # fmt: skip
    labels[:] = np.array(shape.columns, dtype=object)
    return consolidated(contents(memory))


class _Codec:
    """Turns a row or a block into its file and back, through a Zarr array in memory that holds just that."""

    def __init__(self, width: int, packed: bool) -> None:
        self._memory: dict[str, Any] = {}
        group, self._key = new_group(self._memory), "sums/0.0" if packed else "sums/c.0.0"
        self._array, self._lock = _create_sums(group, ROWS_PER_BLOCK if packed else 1, width, packed), threading.Lock()

    def encode(self, rows: Array) -> bytes:
        with self._lock:
            self._array[:] = rows
            return bytes(self._memory.pop(self._key).to_bytes())

    def decode(self, content: bytes) -> Array | None:
        """None if it is damaged."""
        with self._lock:
            self._memory[self._key] = Buffer.from_bytes(content)
            try:
                return np.asarray(self._array[:])
            except (ValueError, RuntimeError):
                return None


_codec = lru_cache(maxsize=16)(_Codec)


class ChunkGroup:
    def __init__(self, folder: Folder, name: str, width: int) -> None:
        self._folder, self._name, self._width = folder, name, width
        self.damaged: set[str] = set()  # files that could not be read
        self.unpacked = 0  # rows saved since the last packing

    def _files(self) -> tuple[dict[int, list[int]], set[int]]:
        """The single rows that belong in each block, and the blocks that there are."""
        singles, blocks = defaultdict(list), set()
        for match in filter(None, map(_FILE.fullmatch, self._folder.entries(f"{self._name}/sums"))):
            if match[1]:
                singles[int(match[2]) // ROWS_PER_BLOCK].append(int(match[2]))
            else:
                blocks.add(int(match[2]))
        return singles, blocks

    def _single(self, row: int) -> str:
        return f"{self._name}/sums/c.{row}.0"

    def _block(self, block: int) -> str:
        return f"{self._name}/sums/{block}.0"

    def _decoded(self, name: str, content: bytes | None, *, packed: bool) -> Array | None:
        rows = None if content is None else _codec(self._width, packed).decode(content)
        if content is not None and rows is None:
            self.damaged.add(name)
        return rows

    def _read(self, block: int, singles: list[int]) -> Array:
        """The single rows first: a run that is packing them removes them only after it has written the block."""
        found = self._folder.read_many([self._single(row) for row in singles])
        rows = self._decoded(self._block(block), self._folder.read(self._block(block)), packed=True)
        rows = np.full((ROWS_PER_BLOCK, self._width), np.nan) if rows is None else rows.copy()
        for row, content in zip(singles, found, strict=True):
            if (single := self._decoded(self._single(row), content, packed=False)) is not None:
                rows[row % ROWS_PER_BLOCK] = single[0]
        return rows

    def rows(self) -> Iterator[tuple[int, Array]]:
        """In order. A row counts by its number of paths, which comes first: NaN and 0 are real sums."""
        singles, blocks = self._files()
        for block in sorted({*singles, *blocks}):
            rows = self._read(block, singles[block])
            for i in np.flatnonzero(np.isfinite(rows[:, 0])):
                yield block * ROWS_PER_BLOCK + int(i), rows[i].copy()

    def missing_files(self, shape: Columns, rows: int, *, packed: bool | None = None) -> list[tuple[str, bytes]]:
        """The metadata that is not yet as it should be, for at least so many rows."""
        had = parsed(self._folder.read(f"{self._name}/sums/{METADATA}")).get("shape", [0])[0]
        wanted = _group_files(shape, max(rows, had), bool(self._files()[1]) if packed is None else packed)
        named = ((f"{self._name}/{name}", content) for name, content in wanted.items())
        return [(name, content) for name, content in named if self._folder.read(name) != content]

    def save(self, row: int, sums: Array) -> None:
        self._folder.write([(self._single(row), _codec(self._width, False).encode(sums[None]))])
        self.unpacked += 1

    def pack(self, shape: Columns) -> None:
        singles, _ = self._files()
        self.unpacked = 0
        for block, members in singles.items():
            rows = self._read(block, members)
            if np.isfinite(rows[:, 0]).any():
                self._folder.write([(self._block(block), _codec(self._width, True).encode(rows))], durably=True)
        if singles:
            self._folder.write(self.missing_files(shape, 1 + max(singles[max(singles)]), packed=True))
            self._folder.remove(*(self._single(row) for members in singles.values() for row in members))
