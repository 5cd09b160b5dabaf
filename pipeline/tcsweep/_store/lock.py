"""One writer for each output folder, by means that a killed run cannot leave in the way."""

import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path

import filelock

from .._errors import RunError
from .folder import PRIVATE, Folder

_LOCK = f"{PRIVATE}/lock"
HEARTBEAT_SECONDS = 2.0
_MISSED_BEATS = 5


class InUse(RunError):
    def __init__(self, folder: Folder) -> None:
        super().__init__(f"another run is writing to {folder.name}; wait for it, or choose another output folder")


def exclusive(folder: Folder) -> AbstractContextManager[None]:
    return _file_lock(folder) if folder.is_local else _lease(folder)


@contextmanager
def _file_lock(folder: Folder) -> Iterator[None]:
    """The operating system releases it when the process ends, however that happens."""
    path = Path(folder.locate(_LOCK))
    lock = filelock.FileLock(path)
    with folder.reporting("write to"):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            lock.acquire(timeout=1)  # a report holds it for a moment
        except filelock.Timeout:
            raise InUse(folder) from None
    try:
        yield
    finally:
        lock.release()


@contextmanager
def _lease(folder: Folder) -> Iterator[None]:
    """Object stores have no locks. A live run keeps changing this file; a dead one's stands still."""

    def beat() -> bytes:
        token = uuid.uuid4().hex.encode()
        folder.write([(_LOCK, token)])
        return token

    def watch(token: bytes | None, beats: int) -> None:
        for _ in range(beats):
            time.sleep(HEARTBEAT_SECONDS)
            if folder.read(_LOCK) not in (token, None):
                raise InUse(folder)

    def keep_beating() -> None:
        while not released.wait(HEARTBEAT_SECONDS):
            with suppress(RunError):  # the run's own writes report a broken store
                beat()

    if found := folder.read(_LOCK):
        watch(found, _MISSED_BEATS)
    watch(beat(), 1)  # of two runs that start together, the later writer wins
    released = threading.Event()
    heart = threading.Thread(target=keep_beating, daemon=True)
    heart.start()
    try:
        yield
    finally:
        released.set()
        heart.join()
        with suppress(RunError):
            folder.remove(_LOCK)
