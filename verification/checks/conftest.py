"""The checks have the fixtures of the tests."""

from conftest import client, estimate, nan_is_a_failure, pytest_collection_modifyitems, pytest_configure, run, run_once

__all__ = [
    "client",
    "estimate",
    "nan_is_a_failure",
    "pytest_collection_modifyitems",
    "pytest_configure",
    "run",
    "run_once",
]
