"""Keep compiled stages on disk, so that a new process need not compile them again.

An entry is a file that is named after its key. It starts with a checksum of that key and of its content, so a file that
is damaged, cut short or renamed is a miss. So is one that another user could have written, since it would be run as
machine code. A cache that cannot be written is no error. "Compiled code" in docs/clusters.md describes it for users.
"""

import hashlib
import os
import tempfile
from contextlib import suppress
from pathlib import Path

from platformdirs import user_cache_path

VARIABLE = "TCSWEEP_CACHE"  # This environment variable names the folder. If it is empty, nothing is kept.

# The entries are spread over 16 subfolders by the first digit of their keys, so that a write has to list only one.
# Each holds this many bytes. The stages of 256 particles take a quarter of it, and a usual stage a thousandth.
_BYTES_IN_A_SUBFOLDER = 8 * 2**20
_LEAST_BYTES = 64 * 2**10  # A smaller file counts as this large, which limits the number of files to be listed.
_WRITABLE_BY_OTHERS = 0o022


def _path(key: bytes) -> Path | None:
    with suppress(RuntimeError):  # This is raised for a user who has no home folder, as in some containers.
        if folder := os.environ[VARIABLE] if VARIABLE in os.environ else user_cache_path("tcsweep"):
            return Path(folder, f"code-{key.hex()[0]}", key.hex())
    return None


def _is_private(status: os.stat_result) -> bool:
    """Tell whether only this user can write to a file or folder. Windows reports all as writable by others."""
    return not status.st_mode & _WRITABLE_BY_OTHERS and status.st_uid == os.getuid()


def _checksum(key: bytes, content: bytes) -> bytes:
    return hashlib.sha256(key + content).digest()


def load(key: bytes) -> bytes | None:
    """Give the content that was saved under this key, or None if there is none that can be trusted."""
    with suppress(OSError):
        if (path := _path(key)) and _is_private(path.parent.lstat()):
            with path.open("rb") as file:
                checksum, content = file.read(hashlib.sha256().digest_size), file.read()
                if _is_private(os.fstat(file.fileno())) and checksum == _checksum(key, content):
                    with suppress(OSError):  # A cache that is read-only still serves.
                        os.utime(path)
                    return content
    return None


def save(key: bytes, content: bytes) -> None:
    """Keep the content under this key, if that is possible. Other processes see the whole entry or none."""
    with suppress(OSError):
        if path := _path(key):
            path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            if _is_private(path.parent.lstat()):
                _make_room(path.parent, len(content))
                with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as file:
                    file.write(_checksum(key, content) + content)
                Path(file.name).replace(path)


def _make_room(subfolder: Path, size: int) -> None:
    """Remove the files that have been unused for longest, until an entry of this size fits beside the others."""
    room = _BYTES_IN_A_SUBFOLDER - max(size, _LEAST_BYTES)
    if room < 0:
        raise OSError("the entry is too large to keep")
    files = {path: path.stat() for path in subfolder.iterdir()}
    for path in sorted(files, key=lambda path: -files[path].st_mtime):
        room -= max(files[path].st_size, _LEAST_BYTES)
        if room < 0:
            path.unlink(missing_ok=True)
