"""The version, and a fingerprint that tells apart two checkouts with the same version number."""

import hashlib
from functools import cache
from pathlib import Path

__version__ = "0.1.0"


@cache
def build() -> str:
    """The version, with a digest of the code that decides a chunk's numbers."""
    package, digest = Path(__file__).parent, hashlib.sha256()
    for file in sorted([*package.glob("_trace/*.py"), *package.glob("_kernel/*.py"), package / "_results" / "sums.py"]):
        digest.update(file.read_text(encoding="utf-8").encode())
    return f"{__version__}+{digest.hexdigest()[:8]}"
