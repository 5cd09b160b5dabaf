"""Other places to run and to store: a scheduler, TLS, Compose's commands and S3."""

import json
import os
import shutil
import subprocess
import sys
import threading
from pathlib import Path

import dask
import pytest
import yaml
from dask.utils import key_split
from distributed import KilledWorker, Security

import tcsweep
from tcsweep._cluster import execute
from tcsweep._store import lock
from tcsweep._store.folder import Folder

from processes import free_port, listening_hosts, wait_until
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


def test_a_scheduler_that_is_not_there(run):
    with (
        dask.config.set({"distributed.comm.timeouts.connect": "1s"}),
        pytest.raises(tcsweep.RunError, match="cannot connect"),
    ):
        run(SMALL, client=None, scheduler=f"tcp://127.0.0.1:{free_port()}")


def test_a_task_that_dask_gave_up_on_is_submitted_again(run, monkeypatch):
    settle = execute._Executor.settle

    def lose_first_attempts(executor, task, result):
        settle(executor, task, KilledWorker(task.label, None, 3) if task.attempt < 3 else result)

    monkeypatch.setattr(execute._Executor, "settle", lose_first_attempts)
    assert_same_numbers(run(SMALL), compute(SMALL))


def test_tasks_have_readable_names_and_a_users_client_stays_open(run, client):
    run(sweep(model="coupled-linear", scheme="tamed-euler"))
    names = client.run_on_scheduler(lambda dask_scheduler: list(dask_scheduler.task_prefixes))
    assert "coupled-linear-tamed-euler" in map(key_split, names)


COMPOSE = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]


def test_compose_publishes_only_the_dashboard_on_loopback_and_is_not_root():
    assert [port for service in COMPOSE.values() for port in service.get("ports", [])] == ["127.0.0.1:8787:8787"]
    assert all(service["user"].startswith("${HOST_UID:-1000}") for service in COMPOSE.values())


def test_compose_accepts_the_file():
    for command in (["docker", "compose"], ["docker-compose"]):
        if shutil.which(command[0]) and subprocess.run([*command, "version"], capture_output=True).returncode == 0:
            assert subprocess.run([*command, "config", "--quiet"], cwd=ROOT).returncode == 0
            return
    pytest.skip("Docker Compose is not installed")


def test_composes_commands_run_a_sweep_as_local_processes(processes, tmp_path):
    (tmp_path / "sweeps").mkdir()
    (tmp_path / "sweeps/small.toml").write_text('paths = 200\n[grid]\nalpha = 0.7\nmodel = "ou"')
    env = {
        "SCHEDULER_HOST": "127.0.0.1",
        "SCHEDULER_PORT": str(free_port()),
        "DASHBOARD": "127.0.0.1:0",
        "SWEEP": "small",
    }
    assert env.keys() == COMPOSE["sweep"]["environment"].keys()
    env["WORKER_HOST"] = "127.0.0.1"
    scheduler, worker, service = (
        processes.start(*(word.replace("$$", "$") for word in COMPOSE[name]["command"]), env=env)
        for name in ("scheduler", "worker", "sweep")
    )
    processes.finish(service)
    assert tcsweep.open_results(tmp_path / "results/small").paths == 200
    assert listening_hosts(scheduler) | listening_hosts(worker) == {"127.0.0.1"}


@pytest.fixture
def bucket(processes, monkeypatch):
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


def test_results_on_s3_resume_extend_and_exclude_a_second_run(run, bucket):
    out = "s3://bucket/out"
    run(SMALL, out)
    first, second, *_ = bucket.glob("bucket/out/results.zarr/chunks/*/sums/c.*")
    kept = bucket.cat_file(first)
    bucket.pipe_file(second, b"damaged")
    bucket.pipe_file("bucket/out/.tcsweep/lock", b"left by a killed run")
    extended = run(SMALL, out, paths=600)
    assert_same_numbers(extended, compute(SMALL | {"paths": 600}))
    assert_same_numbers(tcsweep.open_results(out), extended)
    assert bucket.cat_file(first) == kept  # it holds its timings, so it was not computed again
    assert bucket.cat_file("bucket/out/rates.csv").startswith(b"model,")
    assert json.loads(bucket.cat_file("bucket/out/results.zarr/zarr.json"))["attributes"]["format_version"] == 1

    with lock.exclusive(Folder(out)), pytest.raises(tcsweep.RunError, match="another run"):
        run(SMALL, out)
    with pytest.raises(tcsweep.RunError, match="cannot write to s3://absent"):
        run(SMALL, "s3://absent/out")
    assert tcsweep.simulate("ou", alpha=0.5, level=3, out="s3://bucket/paths.zarr").X.shape == (1, 9, 1)
