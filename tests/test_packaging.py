"""An installed copy works away from the checkout."""

import subprocess
import sys

import pytest

from support import ROOT


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_install_runs_a_shipped_sweep(source, tmp_path):
    def call(*command):
        subprocess.run(list(map(str, command)), cwd=tmp_path, check=True)

    call(sys.executable, "-m", "venv", "env")
    pip, tcsweep = tmp_path / "env/bin/pip", tmp_path / "env/bin/tcsweep"
    if source == "wheel":
        call(pip, "wheel", "--quiet", "--no-deps", ROOT)
    call(pip, "install", "--quiet", *(tmp_path.glob("*.whl") if source == "wheel" else [f"git+{ROOT.as_uri()}"]))
    call(tcsweep, "init", "paper-example-1")
    call(tcsweep, "run", "paper-example-1.toml", "--paths", 100, "--dashboard", 0)
    assert "coupled-linear" in (tmp_path / "results/paper-example-1/report.html").read_text(encoding="utf-8")
