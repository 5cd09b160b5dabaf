"""An output folder, on disk or at a URL, in which a file is replaced whole or not at all."""

from __future__ import annotations

import hashlib
import json
import os
import uuid
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import fsspec
from fsspec.implementations.local import LocalFileSystem

from .._errors import RunError, SweepError, SweepWarning

Location = str | os.PathLike[str]
PRIVATE = ".tcsweep"
_LEDGER = f"{PRIVATE}/files.json"


class Folder:
    def __init__(self, location: Location) -> None:
        self.name = os.fspath(location)
        remote = "://" in self.name
        try:
            # Listings are never cached: another run may be writing.
            options = {"use_listings_cache": False} if remote else {}
            self._files, root = fsspec.url_to_fs(self.name, **options) if remote else (LocalFileSystem(), self.name)
        except ImportError as error:
            raise SweepError(f'{self.name}: {error}. For S3, install tcsweep\'s extra: pip install ".[s3]"') from None
        except ValueError as error:
            raise SweepError(f"{self.name}: {error}") from None
        self.is_local = isinstance(self._files, LocalFileSystem)
        self._root = str(Path(root).expanduser().resolve()) if self.is_local else self.name.rstrip("/")

    def locate(self, name: str) -> str:
        return f"{self._root}/{name}"

    @contextmanager
    def reporting(self, action: str) -> Iterator[None]:
        """Turn a failure of the storage into a plain message."""
        try:
            yield
        except Exception as error:
            if not isinstance(error, OSError) and "botocore" not in type(error).__module__:
                raise
            cause = getattr(error, "strerror", None) or error
            raise RunError(f"cannot {action} {self.name}: {cause}. What was stored before is intact") from None

    def read(self, name: str) -> bytes | None:
        with self.reporting("read"), suppress(FileNotFoundError, NotADirectoryError, IsADirectoryError):
            return bytes(self._files.cat_file(self.locate(name)))
        return None

    def exists(self, name: str) -> bool:
        with self.reporting("read"):
            return bool(self._files.exists(self.locate(name)))

    def entries(self, name: str) -> list[str]:
        with self.reporting("read"), suppress(FileNotFoundError, NotADirectoryError):
            return [path.rstrip("/").rpartition("/")[2] for path in self._files.ls(self.locate(name), detail=False)]
        return []

    def write(self, files: Sequence[tuple[str, bytes]]) -> None:
        """Replace files in order. On disk all are written aside first, so a full disk changes nothing."""
        with self.reporting("write to"):
            if not self.is_local:
                for name, content in files:
                    self._files.pipe_file(self.locate(name), content)
                return
            targets = [Path(self.locate(name)) for name, _ in files]
            staged = [target.with_name(f".{uuid.uuid4().hex}.partial") for target in targets]
            try:
                for aside, (_, content) in zip(staged, files, strict=True):
                    aside.parent.mkdir(parents=True, exist_ok=True)
                    aside.write_bytes(content)
                for aside, target in zip(staged, targets, strict=True):
                    aside.replace(target)
            finally:
                for aside in staged:
                    with suppress(OSError):
                        aside.unlink()

    def remove(self, name: str, *, recursive: bool = False) -> None:
        with self.reporting("write to"), suppress(FileNotFoundError):
            if recursive:
                self._files.rm(self.locate(name), recursive=True)
            else:
                self._files.rm_file(self.locate(name))

    def _ledger(self) -> dict[str, list[str]]:
        """The digests of the files that we wrote. One that a user has edited is no longer ours."""
        try:
            return dict(json.loads(self.read(_LEDGER) or b"{}"))
        except ValueError:
            return {}

    def foreign(self, names: Iterable[str]) -> list[str]:
        ledger = self._ledger()
        return [name for name in names if self.exists(name) and _digest(self.read(name)) not in ledger.get(name, ())]

    def deliver(self, files: Mapping[str, bytes], *, whole: bool = True) -> None:
        """Write our files, and remove those of an earlier sweep, but touch none that is not ours.

        Files that are not the `whole` set vouch for the rest: if none of them changes, the rest still hold, and stay.
        """
        if not whole and all(self.read(name) == content for name, content in files.items()):
            return
        before = self._ledger()
        foreign = self.foreign({*files, *before})
        if blocked := sorted(files.keys() & foreign):
            message = f"not updated, because tcsweep did not write what is there: {', '.join(blocked)} in {self.name}"
            warnings.warn(message, SweepWarning, stacklevel=2)
        ours = {name: content for name, content in files.items() if name not in foreign}
        after = {name: [_digest(content)] for name, content in ours.items()}
        # Old and new digests both count until the last file is in place, in case we are killed on the way.
        meanwhile = {name: before.get(name, []) + after.get(name, []) for name in {*before, *after}}
        self.write([(_LEDGER, json.dumps(meanwhile).encode()), *ours.items()])
        for name in before.keys() - files.keys() - set(foreign):
            if ".." not in Path(name).parts:
                self.remove(name)
        self.write([(_LEDGER, json.dumps(after).encode())])


def _digest(content: bytes | None) -> str:
    return "" if content is None else hashlib.sha256(content).hexdigest()[:16]
