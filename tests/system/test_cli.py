"""The tests on the subject of tests/test_cli.py that CI runs after the quick suite."""

import csv
import re
import socket
import sys
import tomllib
import urllib.request

import xarray as xr

from processes import listening_hosts, wait_until
from support import snapshot
from test_cli import TINY
from test_cli import command as command


def test_plan_run_status_and_report(command, tmp_path):
    planned = command("plan tiny.toml").out
    assert re.search(r"(?s)cells: +2 .*tasks: +8,.*stored: +0 .*time: +about", planned)
    assert not (tmp_path / "results").exists()

    table, progress = command("run tiny.toml --no-figures --dashboard 0")
    assert "Dashboard: http://127.0.0.1:" in progress and "12/12 chunks" in progress and "chunks" not in table
    out = tmp_path / "results/tiny"
    rate = xr.open_zarr(out / "results.zarr").rate.sel(alpha=0.8, metric="terminal", moment=1).load().item()
    assert f"{rate:.3f}±" in table
    rows = list(csv.DictReader((out / "rates.csv").read_text().splitlines()))
    assert [float(r["rate"]) for r in rows if (r["alpha"], r["metric"], r["moment"]) == ("0.8", "terminal", "1")] == [
        rate
    ]

    assert re.search(r"stored: +12 ", command("plan tiny.toml --paths 800").out)
    files = snapshot(out.rglob("*"))
    assert "2 of 2 cells finished; 800 of 800 paths" in command("status results/tiny").out
    assert snapshot(out.rglob("*")) == files
    command("report results/tiny")
    assert {"law.png", "law.pdf", "convergence-gbm-euler-stable.pdf"} <= {file.name for file in out.glob("figures/*")}
    assert f"{rate:.3f}±" in (out / "report.html").read_text()

    command("run tiny.toml --no-figures")
    assert (out / "report.html").exists()
    command("run tiny.toml --no-figures --paths 200")
    assert not (out / "report.html").exists() and not list(out.glob("figures/*"))  # they showed other numbers


def test_a_bare_script_runs_and_so_does_code_inside_an_event_loop(processes, tmp_path):
    (tmp_path / "tiny.toml").write_text(TINY)
    (tmp_path / "bare.py").write_text(
        "import asyncio, tcsweep\n"
        "print(tcsweep.run('tiny.toml', figures=False).paths.sum().item())\n"
        "async def notebook_cell():\n"
        "    print(tcsweep.run('tiny.toml', paths=500, figures=False).paths.sum().item())\n"
        "asyncio.run(notebook_cell())\n"
    )
    assert processes.finish(processes.start(sys.executable, "bare.py"))[0].split() == ["800", "1000"]


def test_the_dashboard_works_on_loopback_only_even_if_its_port_is_busy(processes, tmp_path):
    (tmp_path / "long.toml").write_text(TINY.replace("400", "40000000"))
    with socket.create_server(("127.0.0.1", 0)) as squatter:
        process = processes.tcsweep("run", "long.toml", "--dashboard", f":{squatter.getsockname()[1]}")
        wait_until(lambda: "/status" in process.err.read_text())
    (link,) = re.findall(r"^Dashboard: (http://127\.0\.0\.1:\d+/status)$", process.err.read_text(), re.MULTILINE)
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(link) as page:
        assert b"Bokeh" in page.read()
    assert listening_hosts(process) == {"127.0.0.1"}
    assert "warning" not in process.err.read_text()


def test_redirected_output_is_utf_8_where_the_code_page_has_no_alpha(processes, run, tmp_path):
    """Windows gives a file or a pipe such a code page."""
    run(tomllib.loads(TINY), tmp_path / "out")
    printed = []
    for encoding in ("cp1252", "utf-8"):
        process = processes.tcsweep("status", "out", env={"PYTHONIOENCODING": encoding})
        processes.finish(process)
        printed.append(process.out.read_text(encoding="utf-8"))
    assert "α" in printed[0] and printed[0] == printed[1]
