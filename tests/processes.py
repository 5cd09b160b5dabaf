"""Real processes for the tests, on loopback, each ended by its own id."""

import os
import socket
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import psutil

PATIENCE = 180  # seconds until a test counts as hung; no test asserts a speed
TCSWEEP = [sys.executable, "-m", "tcsweep"]


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_until(condition, patience=PATIENCE):
    deadline = time.monotonic() + patience
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.02)


def listening_hosts(process):
    family = [process, *process.children(recursive=True)]
    return {c.laddr.ip for member in family for c in member.net_connections() if c.status == psutil.CONN_LISTEN}


class Processes:
    def __init__(self, folder):
        self.folder, self.started = folder, []

    def start(self, *command, env=None, cwd=None):
        """Its standard output and error go to the files `process.out` and `process.err`."""
        out, err = (self.folder / f"process-{len(self.started)}.{stream}" for stream in ("out", "err"))
        environment = (
            os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"} | (env or {})
        )
        with out.open("w") as stdout, err.open("w") as stderr:
            process = psutil.Popen(
                list(map(str, command)), stdin=subprocess.DEVNULL, stdout=stdout, stderr=stderr,
                env=environment, cwd=cwd or self.folder,
            )  # fmt: skip
        process.out, process.err = out, err
        self.started.append(process)
        return process

    def tcsweep(self, *arguments, **options):
        return self.start(*TCSWEEP, *arguments, **options)

    def finish(self, process, status=0):
        assert process.wait(PATIENCE) == status, process.err.read_text()
        return process.out.read_text(), process.err.read_text()

    def scheduler(self, protocol="tcp", **options):
        port = free_port()
        process = self.start(
            "dask", "scheduler", "--protocol", protocol, "--host", "127.0.0.1", "--port", port,
            "--no-dashboard", "--dashboard-address", "127.0.0.1:0", **options,
        )  # fmt: skip
        wait_until(lambda: "Scheduler at" in process.err.read_text())
        return f"{protocol}://127.0.0.1:{port}"

    def worker(self, address, *extra, **options):
        return self.start(
            "dask", "worker", address, "--host", "127.0.0.1", "--nthreads", 1, "--no-nanny",
            "--no-dashboard", "--dashboard-address", "127.0.0.1:0", *extra, **options,
        )  # fmt: skip

    def end_all(self):
        for process in self.started:
            with suppress(psutil.NoSuchProcess):
                for member in [*process.children(recursive=True), process]:
                    with suppress(psutil.NoSuchProcess):
                        member.kill()
            process.wait()
