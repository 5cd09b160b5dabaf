"""Batch queues: a stand-in sbatch in the quick suite, and a real one-node Slurm in the slow one."""

import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

import dask
import pytest

import tcsweep
from tcsweep._cluster import batch_queue, job_watch

from processes import free_port, listening_hosts, wait_until
from support import assert_same_numbers, chunks, compute, sweep

CLUSTER = {
    "kind": "slurm",
    "jobs": 1,
    "cores": 1,
    "memory": "1GB",
    "queue": "short",
    "walltime": "00:01:00",
    "nanny": False,
    "scheduler_options": {"host": "127.0.0.1"},
    "worker_extra_args": ["--host 127.0.0.1", "--dashboard-address 127.0.0.1:0"],
}


@pytest.fixture
def stand_ins(tmp_path, monkeypatch):
    def install(**scripts):
        for name, body in scripts.items():
            (tmp_path / name).write_text(f"#!/bin/sh\n{body}\n")
            (tmp_path / name).chmod(0o755)

    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    return install


def test_the_job_script_has_the_options_and_runs_the_sweep(run, stand_ins, tmp_path):
    script = tmp_path / "job.sh"
    stand_ins(
        sbatch=f'sed "s|^/|exec /|" "$1" > {script}; bash {script} >/dev/null 2>&1 & echo "Submitted batch job $!"',
        scancel='kill "$1"',
    )
    assert_same_numbers(run(sweep(cluster=CLUSTER), client=None, dashboard="0"), compute(sweep()))
    assert {"#SBATCH -p short", "#SBATCH -t 00:01:00"} <= set(script.read_text().splitlines())


def test_jobs_that_die_before_they_connect_are_tried_again_and_then_reported(run, stand_ins, tmp_path, monkeypatch):
    monkeypatch.setattr(job_watch, "FIRST_WAIT_SECONDS", 0.1)
    count = tmp_path / "submitted"
    stand_ins(sbatch=f'echo >> {count}; echo "Submitted batch job 7$(wc -l < {count})"', squeue="echo 5", scancel=":")
    with pytest.raises(tcsweep.RunError, match=rf"3 batch jobs ended before.*last was 73.*logs are in {tmp_path}/logs"):
        run(sweep(cluster=CLUSTER | {"log_directory": str(tmp_path / "logs")}), client=None, dashboard="0")


def test_a_job_that_waits_is_left_alone_and_a_second_try_can_succeed(run, stand_ins, tmp_path, monkeypatch):
    monkeypatch.setattr(job_watch, "FIRST_WAIT_SECONDS", 0.1)
    script, jobs = tmp_path / "job.sh", tmp_path / "jobs"
    start = f'sed "s|^/|sleep 3; exec /|" "$1" > {script}; bash {script} >/dev/null 2>&1 & echo $! >> {jobs}; echo $!'
    stand_ins(
        sbatch=f"if [ -e {jobs} ]; then {start}; else touch {jobs}; echo 0; fi",
        squeue=f"cat {jobs}",
        scancel='[ "$1" = 0 ] || kill "$1"',
    )
    assert run(sweep(cluster=CLUSTER), client=None, dashboard="0").complete.all()
    assert len(jobs.read_text().split()) == 1


def test_ctrl_c_on_a_queue_is_an_interruption_and_cancels_the_jobs(processes, stand_ins, tmp_path):
    stand_ins(sbatch="echo 12", squeue="echo 12", scancel=f'echo "$1" > {tmp_path}/cancelled')
    table = 'cores = 1\nmemory = "1GB"\nscheduler_options = { host = "127.0.0.1" }'
    (tmp_path / "sweep.toml").write_text(f'[grid]\nalpha = 0.7\nmodel = "ou"\n[cluster]\n{table}')
    process = processes.tcsweep("run", "sweep.toml", "--dashboard", 0)
    wait_until(lambda: "Waiting for workers" in process.err.read_text())
    process.send_signal(signal.SIGINT)
    assert "Interrupted" in processes.finish(process, status=130)[1]
    assert (tmp_path / "cancelled").read_text() == "12\n"


def test_the_queues_library_can_first_be_loaded_in_a_thread(processes):
    script = (
        "from concurrent.futures import ThreadPoolExecutor\nfrom tcsweep._cluster.batch_queue import check\n"
        "ThreadPoolExecutor().submit(check, {'kind': 'slurm', 'cores': 1, 'memory': '1GB'}).result()"
    )
    processes.finish(processes.start(sys.executable, "-c", script))


def test_the_sites_scheduler_options_stay():
    with (
        dask.config.set({"jobqueue.slurm.scheduler-options": {"host": "127.0.0.1", "idle_timeout": "1h"}}),
        batch_queue.start(CLUSTER, "127.0.0.1:0") as cluster,
    ):
        assert cluster.scheduler.idle_timeout == 3600


def test_a_queue_that_refuses_the_job_ends_the_run_with_its_reason(run, stand_ins):
    stand_ins(sbatch="echo 'invalid partition specified' >&2; exit 1")
    with pytest.raises(tcsweep.RunError, match=r"(?s)did not take the job.*invalid partition"):
        run(sweep(cluster=CLUSTER), client=None, dashboard="0")


@pytest.mark.parametrize(
    ("table", "message"),
    [(CLUSTER | {"waltime": "1:00"}, "did you mean 'walltime'"), ({"memory": "1GB"}, "cores")],
)
def test_bad_options_are_refused_before_anything_is_written(run, tmp_path, table, message):
    with pytest.raises(tcsweep.SweepError, match=message):
        run(sweep(cluster=table), tmp_path / "out", client=None)
    assert not (tmp_path / "out").exists()


def test_workers_override_the_table_so_the_file_runs_on_a_laptop(run, stand_ins):
    stand_ins(sbatch="exit 1")
    assert run(sweep(cluster=CLUSTER), client=None, workers=1, dashboard="0").complete.all()


@pytest.fixture
def slurm(processes, monkeypatch):
    if not all(map(shutil.which, ("munged", "slurmctld", "slurmd", "sbatch"))) or os.geteuid() != 0:
        pytest.skip("needs root, and Slurm and MUNGE installed")
    with tempfile.TemporaryDirectory() as name:
        home, host = Path(name), socket.gethostname().partition(".")[0]
        home.chmod(0o755)
        (home / "key").write_bytes(os.urandom(64))
        (home / "key").chmod(0o600)
        (home / "slurm.conf").write_text(f"""
            ClusterName=test
            SlurmctldHost={host}(127.0.0.1)
            SlurmctldPort={free_port()}
            SlurmdPort={free_port()}
            CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
            AuthInfo=socket={home}/munge
            StateSaveLocation={home}
            SlurmdSpoolDir={home}
            SlurmctldPidFile={home}/controller.pid
            SlurmdPidFile={home}/node.pid
            ProctrackType=proctrack/pgid
            TaskPlugin=task/none
            MpiDefault=none
            KillWait=2
            NodeName={host} NodeAddr=127.0.0.1 CPUs=1 RealMemory=1500
            PartitionName=short Nodes=ALL Default=YES State=UP
        """)
        monkeypatch.setenv("SLURM_CONF", str(home / "slurm.conf"))
        files = [f"--{kind}-file={home}/{kind}" for kind in ("key", "pid", "seed", "log")]
        processes.start("munged", "--foreground", "--force", f"--socket={home}/munge", *files)
        wait_until((home / "munge").exists)
        daemons = [processes.start(daemon, "-D") for daemon in ("slurmctld", "slurmd")]
        wait_until(lambda: "idle" in subprocess.run(["sinfo", "-h"], capture_output=True, text=True).stdout, 60)
        assert set().union(*map(listening_hosts, daemons)) == {"127.0.0.1"}
        yield
        processes.end_all()


@pytest.mark.slow
def test_a_real_slurm_job_that_reaches_its_time_limit_is_replaced(run, slurm, tmp_path, monkeypatch):
    """The client is held up until the queue has ended a job, however fast this machine is."""
    from tcsweep._run.work import SweepWork

    def jobs():
        return subprocess.run(["squeue", "-h", "-t", "all", "-o", "%T"], capture_output=True, text=True).stdout.split()

    finished = SweepWork.finished

    def hold_back_until_the_limit(work, task, result):
        if work._backlog.chunks_done == 5:
            wait_until(lambda: "TIMEOUT" in jobs(), 300)
        finished(work, task, result)

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(SweepWork, "finished", hold_back_until_the_limit)
    keys = sweep(paths=6000, chunk=100)
    assert_same_numbers(run(keys | {"cluster": CLUSTER}, tmp_path / "out", client=None, dashboard="0"), compute(keys))
    assert len(chunks(tmp_path / "out")) == 60
    wait_until(lambda: not {"RUNNING", "PENDING", "COMPLETING"} & set(jobs()))
    assert len(jobs()) >= 2
