"""The version, and a fingerprint that tells apart two checkouts with the same version number."""

import hashlib
from functools import cache
from pathlib import Path

__version__ = "0.2.0"
_NUMERICS = ("_trace/*.py", "_machine/*.py", "_clocks/*.py", "_kernel/*.py", "_statistics/sums.py", "_run/chunk.py")


@cache
def build() -> str:
    """The version, with a digest of the code that decides a chunk's numbers."""
    package, digest = Path(__file__).parent, hashlib.sha256()
    for file in (file for pattern in _NUMERICS for file in sorted(package.glob(pattern))):
        digest.update(file.read_text(encoding="utf-8").encode())
    return f"{__version__}+{digest.hexdigest()[:8]}"
