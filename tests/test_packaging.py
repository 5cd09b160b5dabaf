"""An installed copy works away from the checkout: from a wheel or git, on old libraries, and on another Python."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import tcsweep

from processes import wait_until
from support import ROOT, sweep

pytestmark = pytest.mark.slow


def call(*command, cwd):
    return subprocess.run(list(map(str, command)), cwd=cwd, check=True, stdout=subprocess.PIPE, text=True).stdout


def install(folder, *what, python=sys.executable):
    """Into a new environment, whose programs are in the folder that is returned."""
    call(python, "-m", "venv", "env", cwd=folder)
    call(folder / "env/bin/pip", "install", "--quiet", "--no-compile", *what, cwd=folder)
    return folder / "env/bin"


def assert_runs_a_shipped_sweep(programs, folder):
    assert "--workers" in call(programs / "tcsweep", "run", "--help", cwd=folder)
    assert subprocess.run([programs / "tcsweep", "run"], capture_output=True).returncode == 2
    call(programs / "tcsweep", "init", "paper-example-1", cwd=folder)
    for paths in (100, 300):
        call(programs / "tcsweep", "run", "paper-example-1.toml", "--paths", paths, "--dashboard", 0, cwd=folder)
    call(programs / "tcsweep", "paths", "ou", "--alpha", 0.7, cwd=folder)
    assert "coupled-linear" in (folder / "results/paper-example-1/report.html").read_text(encoding="utf-8")
    assert (tcsweep.open_results(folder / "results/paper-example-1").paths == 300).all()


def test_from_git(tmp_path):
    assert_runs_a_shipped_sweep(install(tmp_path, f"git+{ROOT.as_uri()}"), tmp_path)


def test_from_a_wheel_at_the_lowest_declared_versions(tmp_path):
    call(sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps", ROOT, cwd=tmp_path)
    declared = (ROOT / "pyproject.toml").read_text().partition("dependencies = [")[2].partition("\n]")[0]
    lowest = [f"{name}=={version}" for name, version in re.findall(r'"(.+)>=(.+)"', declared)]
    assert_runs_a_shipped_sweep(install(tmp_path, *tmp_path.glob("*.whl"), *lowest), tmp_path)


@pytest.fixture(scope="module")
def newest(tmp_path_factory):
    """tcsweep on the newest Python at hand, if that is not this one."""
    pyenv = Path(os.environ.get("PYENV_ROOT", "~/.pyenv")).expanduser()
    for minor in range(20, 10, -1):
        for python in (*pyenv.glob(f"versions/3.{minor}.*/bin/python"), shutil.which(f"python3.{minor}")):
            works = python and subprocess.run([python, "-V"], capture_output=True).returncode == 0
            if works and minor != sys.version_info.minor:
                return install(tmp_path_factory.mktemp("newest"), ROOT, python=python)
    pytest.skip("there is no other Python")


def test_on_the_newest_python(newest, tmp_path):
    assert_runs_a_shipped_sweep(newest, tmp_path)


def test_a_cluster_on_another_python_is_refused_and_unharmed(newest, processes, run):
    env = {"PATH": f"{newest}{os.pathsep}{os.environ['PATH']}"}
    address = processes.scheduler(env=env)
    worker = processes.worker(address, "--name", "newer", env=env)
    wait_until(lambda: "Registered to" in worker.err.read_text())
    with pytest.raises(tcsweep.RunError, match=r"the scheduler has Python 3\.\d+; worker newer at .* has Python 3"):
        run(sweep(), client=None, scheduler=address)
    script = f"import tcsweep; print(tcsweep.run({sweep()!r}, scheduler={address!r}, figures=False).paths.item())"
    assert call(newest / "python", "-c", script, cwd=processes.folder) == "400\n"
