"""What pip is told to install."""

import tomllib

import pytest
from packaging.requirements import Requirement

from support import ROOT


@pytest.mark.parametrize(
    ("system", "machine", "allowed"),
    [
        ("darwin", "x86_64", ["0.62.1"]),
        ("darwin", "arm64", ["0.62.1", "0.63.0"]),
        ("linux", "x86_64", ["0.62.1", "0.63.0"]),
    ],
)
def test_an_intel_mac_is_held_to_the_last_numba_with_wheels_for_it(system, machine, allowed):
    declared = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]["dependencies"]
    versions = ["0.62.1", "0.63.0"]
    for one in (one for one in map(Requirement, declared) if one.name == "numba"):
        if one.marker is None or one.marker.evaluate({"sys_platform": system, "platform_machine": machine}):
            versions = list(one.specifier.filter(versions))
    assert versions == allowed
