"""Other places to run: a scheduler, TLS and Compose's commands."""

import asyncio
import platform
import shutil
import subprocess
import sys
import threading
from pathlib import Path

import dask
import numpy as np
import pytest
import yaml
from dask.utils import key_split
from distributed import Client, KilledWorker, Security

import tcsweep
from tcsweep._cluster import execute
from tcsweep._machine.llvm import has_instruction
from tcsweep._run.backlog import Backlog

from processes import free_port, listening_hosts
from support import ROOT, assert_same_numbers, compute, sweep

SMALL = sweep([0.5, 0.8], chunk=100)


def test_a_plug_in_runs_over_tls_on_a_worker_that_has_none_of_our_files(processes, tmp_path, run, monkeypatch):
    security = Security.temporary()
    (tmp_path / "cert.pem").write_text(security.tls_ca_file)
    (tmp_path / "key.pem").write_text(security.tls_client_key)
    settings = {"require-encryption": True, "tls.ca-file": str(tmp_path / "cert.pem")}
    settings |= {
        f"tls.{role}.{part}": str(tmp_path / f"{part}.pem")
        for role in ("client", "scheduler", "worker")
        for part in ("cert", "key")
    }
    settings = {f"distributed.comm.{key}": value for key, value in settings.items()}
    env = {"DASK_" + key.upper().replace(".", "__").replace("-", "_"): str(value) for key, value in settings.items()}
    address = processes.scheduler("tls", env=env)
    (tmp_path / "elsewhere").mkdir()
    processes.worker(address, env=env, cwd=tmp_path / "elsewhere")

    shutil.copy(ROOT / "docs/examples/my_methods.py", tmp_path)
    monkeypatch.chdir(tmp_path)
    checked = tcsweep.Sweep(sweep(scheme="my_methods.py:heun", chunk=100))
    (tmp_path / "my_methods.py").unlink()
    with dask.config.set(settings):
        assert_same_numbers(run(checked, "relative", client=None, scheduler=address), compute(checked.to_dict()))
    assert not list((tmp_path / "elsewhere").iterdir())


def test_a_worker_with_another_version_is_refused_by_name(processes, tmp_path, run):
    other = shutil.copytree(Path(tcsweep.__file__).parent, tmp_path / "other/tcsweep")
    (other / "_version.py").write_text((other / "_version.py").read_text().replace(tcsweep.__version__, "0.0.1"))
    address = processes.scheduler()
    late = threading.Timer(
        2, processes.worker, (address, "--name", "odd-one"), {"env": {"PYTHONPATH": str(other.parent)}}
    )
    late.start()
    for _ in ("when it joins during the run", "when it is there from the start"):
        with pytest.raises(tcsweep.RunError, match=r"worker odd-one at tcp://127.* has tcsweep 0\.0\.1"):
            run(SMALL, client=None, scheduler=address)


def test_a_scheduler_that_runs_no_code_for_clients_still_runs_the_sweep(processes, run, capsys):
    blocked = "['run_function', 'register_scheduler_plugin']"
    address = processes.scheduler(env={"DASK_DISTRIBUTED__SCHEDULER__BLOCKED_HANDLERS": blocked})
    processes.worker(address)
    assert_same_numbers(run(SMALL, client=None, scheduler=address, quiet=False), compute(SMALL))
    assert "use tcsweep status --watch" in capsys.readouterr().err
    with Client(address, set_as_default=False) as other:
        assert list(other.get_metadata("tcsweep").values()) == [{"ended": True}] * 2  # the calibration and the chunks


def test_another_python_is_refused_from_plain_data(run, client, monkeypatch):
    reports = client.get_versions()
    reports["scheduler"]["packages"]["python"] = "3.99.0.final.0"
    monkeypatch.setattr(client, "get_versions", lambda: reports)
    for sends_code in ("run", "run_on_scheduler", "compute", "register_plugin"):
        monkeypatch.setattr(client, sends_code, None)
    with pytest.raises(tcsweep.RunError, match=r"the scheduler has Python 3\.99"):
        run(SMALL)


def test_a_worker_with_other_vector_units_changes_no_bit(processes, run):
    """Below alpha = 1/2 a last digit in a table would give other paths."""
    keys = sweep([0.2, 0.45], levels=[10, 15, 20], errors={"moments": [0.25, 3]}, paths=100)
    keys["observables"] = {"a": "exp(-E)*abs(x)^1.5 + log(1 + x^2)"}
    has_fma = platform.machine() == "x86_64" and has_instruction("fma", 3)  # without it, the last bits do differ
    narrow = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": "+fma" if has_fma else ""}
    narrow["NPY_DISABLE_CPU_FEATURES"] = " ".join(np.show_config("dicts")["SIMD Extensions"].get("found", []))
    address = processes.scheduler()
    processes.worker(address, env=narrow)
    assert_same_numbers(run(keys, client=None, scheduler=address), compute(keys))
    values = {"accuracy": 0.003, "times": [0.5, 1], "observables": keys["observables"]}
    values["grid"] = {"alpha": 0.45, "model": "ou", "clock": "tempered"}
    assert_same_numbers(run(values, client=None, scheduler=address), compute(values))


def test_a_cluster_serves_as_a_client_and_other_things_are_refused(run, client):
    assert run(SMALL, client=client.cluster).complete.all() and client.cluster.status.name == "running"

    async def with_an_asynchronous_client():
        async with Client(client.scheduler.address, asynchronous=True, set_as_default=False) as other:
            run(SMALL, client=other)

    with pytest.raises(tcsweep.SweepError, match="asynchronous"):
        asyncio.run(with_an_asynchronous_client())
    with pytest.raises(tcsweep.SweepError, match="give an address as scheduler="):
        run(SMALL, client=client.scheduler.address)


MANY_RUNS = """
import resource, sys, tempfile, warnings
import tcsweep
from tcsweep._machine.llvm import has_instruction

resource.setrlimit(resource.RLIMIT_NOFILE, (1024, 1024))
warnings.simplefilter("ignore", tcsweep.SweepWarning)
keys = {"paths": 600, "chunk": 2, "grid": {"alpha": 0.7, "model": "gbm"}, "steps": {"levels": [2, 3]}}
for workers in [256, *[2] * int(sys.argv[1])]:
    with tempfile.TemporaryDirectory() as out:
        print(tcsweep.run(keys, out, workers=workers, dashboard="0", figures=False, quiet=True).paths.item())
    keys["paths"] = 8
"""


@pytest.mark.parametrize("runs", [3, 80])
def test_256_cores_fit_the_usual_limit_on_files_and_runs_end_in_silence(processes, runs):
    out, err = processes.finish(processes.start(sys.executable, "-c", MANY_RUNS, runs))
    assert (out.split(), err) == (["600", *["8"] * runs], "")


def test_a_spoilt_cache_of_compiled_code_is_only_a_miss(processes, tmp_path):
    script, env = "import tcsweep; tcsweep.simulate('ou', alpha=1)", {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    processes.finish(processes.start(sys.executable, "-c", script, env=env))
    (index,) = (tmp_path / "cache").rglob("*.nbi")
    index.write_bytes(b"")
    processes.finish(processes.start(sys.executable, "-c", script, env=env))
    assert index.stat().st_size


def test_a_scheduler_that_is_not_there(run):
    with (
        dask.config.set({"distributed.comm.timeouts.connect": "1s"}),
        pytest.raises(tcsweep.RunError, match="cannot connect"),
    ):
        run(SMALL, client=None, scheduler=f"tcp://127.0.0.1:{free_port()}")


def test_a_task_that_dask_gave_up_on_is_submitted_again(run, monkeypatch):
    settle = execute._Feeder.settle

    def lose_first_attempts(executor, task, result):
        settle(executor, task, KilledWorker(task.label, None, 3) if task.attempt < 3 else result)

    monkeypatch.setattr(execute._Feeder, "settle", lose_first_attempts)
    assert_same_numbers(run(SMALL), compute(SMALL))


def test_advice_that_would_leave_stored_chunks_unused_says_so(run, client, tmp_path, monkeypatch):
    with pytest.warns(tcsweep.SweepWarning) as caught:
        tcsweep.run(sweep(paths=20), tmp_path / "few", client=client, quiet=True)
    for text in (str(caught[-1].message), (tmp_path / "few" / "report.html").read_text()):
        assert "starts a cell afresh: its stored chunks are kept, but not used" in text
    with pytest.raises(tcsweep.SweepError, match=r"raise chunk.*Stored chunks of another size would not be used"):
        tcsweep.Sweep(sweep(paths=10**12))
    settle = execute._Feeder.settle

    def kill_the_chunks(executor, task, result):
        settle(executor, task, result if task.label == "calibration" else KilledWorker("", None, 3))

    monkeypatch.setattr(execute._Feeder, "settle", kill_the_chunks)
    with pytest.raises(tcsweep.RunError, match=r"raise that limit.*lower chunk.*stored chunks would not be used"):
        run(SMALL)


def test_stored_paths_need_no_worker_to_see_the_store(processes):
    """A store in this process's memory is a disk that the default client's worker lacks."""
    address = processes.scheduler()
    processes.worker(address)
    call = {"model": "ou", "alpha": 1, "level": 6, "paths": 5}
    with Client(address):
        stored = tcsweep.simulate(**call, out="memory://paths-that-workers-cannot-see")
    np.testing.assert_array_equal(stored.X, tcsweep.simulate(**call).X)


OVERLAPPING = """
import copy, logging
import dask, distributed
from tcsweep._cluster.connect import Where, connect

def settings():
    loggers = [logging.getLogger(name) for name in ("distributed", "tornado", "bokeh")]
    logs = [(one.level, list(one.filters)) for logger in loggers for one in (logger, *logger.handlers)]
    return logs, copy.deepcopy(dask.config.get("distributed"))

before = settings()
first, second = (connect(Where(workers=1, dashboard="0")) for _ in range(2))
first.__enter__(), second.__enter__(), first.__exit__(None, None, None)
logging.getLogger("distributed").error("muted")
second.__exit__(None, None, None)
logging.getLogger("distributed").error("heard")
assert settings() == before
"""


def test_runs_that_overlap_leave_dasks_log_and_settings_as_they_were(processes):
    _, err = processes.finish(processes.start(sys.executable, "-c", OVERLAPPING))
    assert "heard" in err and "muted" not in err


def test_every_cell_gets_its_turn_early(run, monkeypatch):
    arrivals, add = [], Backlog.add
    monkeypatch.setattr(Backlog, "add", lambda *arguments: (arrivals.append(arguments[1]), add(*arguments)))
    run(sweep([0.5, 0.8], scheme=["euler", "milstein"], paths=1000, chunk=10))
    assert len(set(arrivals[:80])) == 10  # with their windows, and the limit equations of Euler's two


def test_tasks_have_readable_names_and_a_users_client_stays_open(run, client):
    run(sweep(model="coupled-linear", scheme="tamed-euler"))
    names = client.run_on_scheduler(lambda dask_scheduler: list(dask_scheduler.task_prefixes))
    assert "coupled-linear-tamed-euler" in map(key_split, names)


COMPOSE = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]


def test_compose_publishes_only_the_dashboard_on_loopback_and_is_not_root():
    assert [port for service in COMPOSE.values() for port in service.get("ports", [])] == ["127.0.0.1:8787:8787"]
    assert all(service["user"].startswith("${HOST_UID:-1000}") for service in COMPOSE.values())


def test_compose_creates_no_missing_folder():
    assert [volume["bind"] for volume in COMPOSE["sweep"]["volumes"]] == [{"create_host_path": False}] * 2


def test_compose_accepts_the_file():
    for command in (["docker", "compose"], ["docker-compose"]):
        if shutil.which(command[0]) and subprocess.run([*command, "version"], capture_output=True).returncode == 0:
            assert subprocess.run([*command, "config", "--quiet"], cwd=ROOT).returncode == 0
            return
    pytest.skip("Docker Compose is not installed")


def test_composes_commands_run_a_sweep_and_print_the_address_that_is_published(processes, tmp_path):
    """The scheduler's name and ports are replaced by loopback's. The other settings are the file's own."""
    (tmp_path / "sweeps").mkdir()
    (tmp_path / "sweeps/small.toml").write_text(
        'paths = 200\n[grid]\nalpha = 1\nmodel = "ou"\n[steps]\nlevels = [4, 5]'
    )
    local = {"SCHEDULER_HOST": "127.0.0.1", "SCHEDULER_PORT": str(free_port()), "DASHBOARD": "127.0.0.1:0"}
    local |= {"SWEEP": "small"}
    assert local.keys() < COMPOSE["sweep"]["environment"].keys()
    scheduler, worker, service = (
        processes.start(
            *(word.replace("$$", "$") for word in COMPOSE[name]["command"]),
            env=COMPOSE[name]["environment"] | local | {"WORKER_HOST": "127.0.0.1"},
        )
        for name in ("scheduler", "worker", "sweep")
    )
    _, printed = processes.finish(service)
    assert tcsweep.open_results(tmp_path / "results/small").paths == 200
    assert listening_hosts(scheduler) | listening_hosts(worker) == {"127.0.0.1"}
    on_the_host, _, inside = COMPOSE["scheduler"]["ports"][0].rpartition(":")
    assert COMPOSE["scheduler"]["environment"]["DASHBOARD"].endswith(f":{inside}")
    assert f"Dashboard: http://{on_the_host}/status" in printed
    assert f"Live results: http://{on_the_host}/tcsweep/" in printed
