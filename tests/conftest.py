import functools
import itertools
import os
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from hypothesis import settings

import tcsweep
from tcsweep._cluster.connect import Where, connect
from tcsweep._machine import code_cache
from tcsweep._store import lock

from processes import Processes, free_port, listening_hosts, wait_until
from support import ROOT

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=200)
settings.load_profile("seeded")

TEST_FOLDERS = [ROOT / folder for folder in ("tests", "tests/system", "verification/checks")]
# Tests of NaN itself.
COMPARE_NAN = (
    "test_elementary.py::test_functions_keep_their_stated_errors",
    "test_elementary.py::test_special_values",
    "test_elementary.py::test_powers_of_zero",
    "test_elementary.py::test_extremes_do_not_hide_nan",
)


def pytest_configure(config):
    """Give the run a cache of compiled code that starts empty. Every process that it starts inherits the variable."""
    if not hasattr(config, "workerinput"):
        folder = tempfile.TemporaryDirectory(prefix="tcsweep-cache-", ignore_cleanup_errors=True)
        os.environ[code_cache.VARIABLE] = folder.name
        config.add_cleanup(folder.cleanup)


@pytest.fixture
def without_kept_code(monkeypatch):
    """Turn the cache of compiled code off, for a test that changes the compiler or watches it at work."""
    monkeypatch.setenv(code_cache.VARIABLE, "")


def _called_by_a_test():
    return Path(sys._getframe(2).f_code.co_filename).parent in TEST_FOLDERS


def _lacks_numbers(values):
    """A dataset has NaN where a variable does not apply, so there only the main ones are looked at."""
    if isinstance(values, xr.Dataset):
        return any(values[name].isnull().all() for name in ("X", "E", "error", "value") if name in values.data_vars)
    values = np.asarray(values)
    return bool(np.any(values != values))


def _refusing_nan(compare):
    @functools.wraps(compare)
    def strict(actual, *others, **options):
        __tracebackhide__ = True
        compare(actual, *others, **options)
        if _called_by_a_test() and not options.get("equal_nan"):
            assert not _lacks_numbers(actual), f"both sides have NaN: {actual}"

    return strict


def _keeping_nan(reduce):
    @functools.wraps(reduce)
    def strict(*arguments, **options):
        return reduce(*arguments, **({"skipna": False} if _called_by_a_test() else {}) | options)

    return strict


@pytest.fixture(autouse=True)
def nan_is_a_failure(request, monkeypatch):
    """NumPy's and xarray's assertions take NaN to equal NaN, and xarray's reductions skip it. In a test they do not.

    A test that means it says `equal_nan=True` or `skipna=True`. Calls from tcsweep and from libraries are as ever.
    """
    if f"{request.path.name}::{request.node.name}".startswith(COMPARE_NAN):
        return
    for owner, names, strict in (
        (np.testing, "assert_allclose assert_array_equal assert_array_less assert_equal", _refusing_nan),
        (xr.testing, "assert_allclose assert_equal assert_identical", _refusing_nan),
        (xr.DataArray, "max min mean median std sum var", _keeping_nan),
        (xr.Dataset, "max min mean median std sum var", _keeping_nan),
    ):
        for name in names.split():
            monkeypatch.setattr(owner, name, strict(getattr(owner, name)))


@pytest.fixture(scope="session")
def client():
    with connect(Where(workers=2, dashboard="0")) as connected:
        yield connected


def _run_quietly(sweep, out, **options):
    with warnings.catch_warnings(action="ignore", category=tcsweep.SweepWarning):
        return tcsweep.run(sweep, out, **{"figures": False, "quiet": True} | options)


@pytest.fixture
def run(client, tmp_path):
    """Run a sweep on the shared cluster, into a fresh folder unless one is given."""
    folders = (tmp_path / f"out-{i}" for i in itertools.count())

    def run_sweep(sweep, out=None, **options):
        return _run_quietly(sweep, out or next(folders), **{"client": client} | options)

    return run_sweep


@pytest.fixture(scope="session")
def run_once(client, tmp_path_factory):
    """The same for a long sweep that several tests ask about, so that each claim can pass or fail alone."""
    results = {}

    def run_sweep(sweep):
        if repr(sweep) not in results:
            results[repr(sweep)] = _run_quietly(sweep, tmp_path_factory.mktemp("once"), client=client)
        return results[repr(sweep)]

    return run_sweep


@pytest.fixture
def processes(tmp_path):
    started = Processes(tmp_path)
    yield started
    started.end_all()


@pytest.fixture
def bucket(processes, monkeypatch):
    """S3, on a moto server."""
    import s3fs

    port = free_port()
    server = processes.start(sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", port)
    wait_until(lambda: listening_hosts(server))
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    for name, value in {
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{port}", "AWS_ACCESS_KEY_ID": "dummy", "AWS_SECRET_ACCESS_KEY": "dummy",
        "AWS_DEFAULT_REGION": "us-east-1", "AWS_EC2_METADATA_DISABLED": "true", "NO_PROXY": "127.0.0.1",
        "AWS_CONFIG_FILE": os.devnull, "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
    }.items():  # fmt: skip
        monkeypatch.setenv(name, value)
    monkeypatch.setattr(lock, "HEARTBEAT_SECONDS", 0.3)
    s3fs.S3FileSystem.clear_instance_cache()
    files = s3fs.S3FileSystem(use_listings_cache=False)
    files.mkdir("bucket")
    return files


@pytest.fixture
def estimate():
    """`tcsweep.estimate`, for a test that either method should pass. `make verify` sets the variable to multilevel."""
    return functools.partial(tcsweep.estimate, method=os.environ.get("ESTIMATE_METHOD", "auto"))


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Mark the tests that take the fixture `estimate`, so that they can be chosen."""
    for item in items:
        if "estimate" in item.fixturenames:
            item.add_marker("either_method")
