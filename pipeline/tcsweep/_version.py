"""The version, and a fingerprint that tells apart two checkouts with the same version number."""

import hashlib
from pathlib import Path

__version__ = "0.3.0"


def _digest(package: Path) -> str:
    """Of every module, so that none that decides a number can be left out. An editor's copies are not modules."""
    digest = hashlib.sha256()
    for parts in sorted(file.relative_to(package).with_suffix("").parts for file in package.rglob("*.py")):
        if all(map(str.isidentifier, parts)):
            lines = package.joinpath(*parts).with_suffix(".py").read_bytes().splitlines()  # whatever ends them
            digest.update(b"\n".join([".".join(parts).encode(), *lines, b"\0"]))
    return digest.hexdigest()[:8]


_BUILD = f"{__version__}+{_digest(Path(__file__).parent)}"  # now: files that change later are not the code that runs


def build() -> str:
    """The version, with a digest of the code."""
    return _BUILD
