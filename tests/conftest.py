import itertools
import warnings

import pytest
from hypothesis import settings

import tcsweep
from tcsweep._cluster.connect import Where, connect

from processes import Processes

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=200)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def client():
    with connect(Where(workers=2, dashboard="0")) as connected:
        yield connected


@pytest.fixture
def run(client, tmp_path):
    """Run a sweep on the shared cluster, into a fresh folder unless one is given."""
    folders = (tmp_path / f"out-{i}" for i in itertools.count())

    def run_sweep(sweep, out=None, **options):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", tcsweep.SweepWarning)
            options = {"client": client, "figures": False, "quiet": True} | options
            return tcsweep.run(sweep, out or next(folders), **options)

    return run_sweep


@pytest.fixture
def processes(tmp_path):
    started = Processes(tmp_path)
    yield started
    started.end_all()
