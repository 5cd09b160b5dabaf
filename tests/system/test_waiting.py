"""A run never waits in silence, stops when no worker can go on, and shows an adaptive cluster the work that is left."""

import socket
import threading

import dask
import pytest
from distributed import Client, LocalCluster, get_worker
from distributed.core import Status

import tcsweep
from tcsweep._cluster import execute, reminder, tasks, worker_watch
from tcsweep._cluster.board import Board
from tcsweep._cluster.link import ClusterLost
from tcsweep._cluster.progress import Progress
from tcsweep._cluster.worker_watch import WorkerWatch
from tcsweep._run.backlog import Backlog

from processes import PATIENCE, wait_until
from support import are_kept, assert_same_numbers, chunks, compute, sweep

KEYS = sweep(0.7, paths=400, chunk=10, steps={"windows": False})


def local_cluster(workers, **options):
    return LocalCluster(
        n_workers=workers, threads_per_worker=1, processes=False, protocol="tcp://", host="127.0.0.1",
        dashboard_address="127.0.0.1:0", worker_dashboard_address="127.0.0.1:0", **{"memory_limit": 0} | options,
    )  # fmt: skip


@pytest.fixture(autouse=True)
def a_hang_is_a_failure(monkeypatch):
    """The run's loop comes round at least twice a second while it waits."""
    overdue = threading.Event()
    timer = threading.Timer(PATIENCE, overdue.set)
    monkeypatch.setattr(Progress, "pulse", lambda _: not overdue.is_set() or pytest.fail("the run hangs"))
    timer.start()
    yield
    timer.cancel()


@pytest.fixture
def before_each_task(monkeypatch):
    """Functions in this list are called with the worker, in the task's thread."""
    actions, unpack = [], tasks._unpack

    def act_and_unpack(*arguments):
        for action in actions:
            action(get_worker())
        return unpack(*arguments)

    monkeypatch.setattr(tasks, "_unpack", act_and_unpack)
    return actions


@pytest.fixture
def said(monkeypatch):
    """What the run has said so far, with reminders five times a second."""
    messages = []
    monkeypatch.setattr(reminder, "SECONDS_BETWEEN_REMINDERS", 0.2)
    monkeypatch.setattr(Progress, "alert", lambda _, message: messages.append(message))
    return messages


def wait_to_hear(words, said):
    wait_until(lambda: any(words in message for message in said))


def test_a_run_whose_workers_are_all_paused_stops_and_can_be_resumed(run, tmp_path, before_each_task, monkeypatch):
    monkeypatch.setattr(worker_watch, "STALLED_SECONDS_TO_STOP", 1.5)

    def lower_the_limit(worker):
        if worker.state.executed_count == 5:
            worker.memory_manager.memory_limit = 1
            wait_until(lambda: worker.status == Status.paused)

    before_each_task.append(lower_the_limit)
    reason = r"paused every worker.* holds [\d,]+ MiB against its limit of [\d,]+ MiB\. Raise.*Finished chunks are kept"
    with local_cluster(1, memory_limit="4GiB") as cluster, pytest.raises(tcsweep.RunError, match=reason):
        run(KEYS, tmp_path / "out", client=cluster)
    before_each_task.clear()
    finished = chunks(tmp_path / "out")
    assert len(finished) == 5  # the first of the six tasks was the calibration
    assert_same_numbers(run(KEYS, tmp_path / "out"), compute(KEYS))
    assert are_kept(finished, tmp_path / "out")


def test_tasks_that_are_queued_on_a_paused_worker_go_to_another(run, before_each_task, said, monkeypatch):
    """Dask leaves a worker as many tasks as it has threads. One attempt is enough, since a move is no failure."""
    monkeypatch.setattr(execute, "_ATTEMPTS", 1)

    def pause_the_first(worker):
        if worker.name == 0 and "calibration" not in str(worker.get_current_task()):
            wait_until(lambda: worker.state.ready)
            worker.loop.add_callback(setattr, worker, "status", Status.paused)
            wait_until(lambda: worker.status == Status.paused)

    before_each_task.append(pause_the_first)
    with local_cluster(2) as cluster:
        assert_same_numbers(run(KEYS, client=cluster), compute(KEYS))
        assert cluster.workers[0].state.executed_count <= 2  # one chunk, and perhaps the calibration
    assert sum("the others take its chunks" in message for message in said) == 1


MAY_END = threading.Event()


def other_work():
    return MAY_END.wait(PATIENCE)


def test_a_quiet_run_says_that_it_waits_behind_other_work(run, said):
    with local_cluster(1) as cluster, Client(cluster, set_as_default=False) as other:
        blocker = other.submit(other_work)
        wait_until(lambda: cluster.workers[0].state.executing)
        threading.Thread(target=lambda: (wait_to_hear("1 task(s) that are not this", said), MAY_END.set())).start()
        assert run(KEYS, client=cluster).complete.all()
        assert blocker.result()


@pytest.mark.parametrize("quiet", [False, True])
def test_a_long_chunk_is_mentioned_unless_the_run_is_quiet(run, before_each_task, said, monkeypatch, quiet):
    offered, say = [], Progress.say
    monkeypatch.setattr(Progress, "say", lambda progress, message: (offered.append(message), say(progress, message)))
    before_each_task.append(lambda _: wait_to_hear("the workers are still computing", offered))
    assert run(KEYS, quiet=quiet).complete.all()
    assert any("still computing" in message for message in said) != quiet


def test_a_port_that_accepts_and_never_answers_is_given_up(run, said):
    with (
        socket.create_server(("127.0.0.1", 0)) as mute,
        dask.config.set({"distributed.comm.timeouts.connect": "1s"}),
        pytest.raises(tcsweep.RunError, match="no Dask scheduler answered there in 1 s"),
    ):
        run(KEYS, client=None, scheduler=f"tcp://127.0.0.1:{mute.getsockname()[1]}")
    assert "has yet to answer" in said[0]


def report(time, status="running", **task_counts):
    metrics = {"memory": 350 * 2**20, "task_counts": task_counts}
    fixed = {"name": "w", "nthreads": 1, "memory_limit": 400 * 2**20}
    return fixed | {"status": status, "last_seen": time, "metrics": metrics}


@pytest.fixture
def watch():
    return WorkerWatch("tcp://127.0.0.1:1", lambda key: key == "ours", lambda message: None)


def test_a_paused_worker_is_waited_for_while_it_runs_a_task_or_keeps_resuming(watch):
    for time in range(100):
        watch.look({"a": report(time, "paused", executing=1)}, {"a": ["ours"]})
        assert not watch.stranded and "every worker is paused" in watch.wait.reason
    for time in range(100, 200):
        watch.look({"a": report(time, "paused" if time % 8 else "running")}, {"a": ["ours"]})
    with pytest.raises(ClusterLost, match="holds 350 MiB against its limit of 400 MiB"):
        watch.look({"a": report(220, "paused")}, {"a": ["ours"]})


def test_workers_that_keep_dying_stop_a_run_that_has_no_result(watch):
    with pytest.raises(ClusterLost, match=r"24 workers died before any chunk finished.*limit of 400 MiB"):
        for time in range(100):
            watch.look({f"{time}-{i}": report(time) for i in range(3)}, {})


def test_workers_that_keep_dying_under_one_cell_are_named_and_the_run_goes_on(watch):
    watch.note_result()
    for time in range(100):
        watch.look({str(time): report(time)}, {})
    assert watch.wait.reason.startswith("99 workers have died") and not watch.wait.is_progress


def test_a_worker_that_has_stopped_answering_is_named(watch, monkeypatch):
    now = [0.0]
    monkeypatch.setattr(worker_watch, "monotonic", lambda: now[0])
    for now[0], reported, is_named in ((0, 0, False), (100, 100, False), (200, 100, True)):
        watch.look({"a": report(reported)}, {"a": ["ours"]})
        assert ("worker w has stopped answering" in watch.wait.reason) == is_named


class Enough(Exception):
    pass


def target_after_some_results(call, monkeypatch):
    """The workers that a cluster of one is told to have, to finish in 20 s, during the call and after it."""
    post, targets = Board.post_demand, []

    def post_and_ask(board, *demand):
        board._next_post = 0
        post(board, *demand)
        targets.append(cluster.sync(cluster.scheduler_comm.adaptive_target, target_duration=20))
        if cluster.workers[0].state.executed_count >= 3:
            raise Enough

    monkeypatch.setattr(Board, "post_demand", post_and_ask)
    with local_cluster(1) as cluster:
        with pytest.raises(Enough):
            call(cluster)
        assert cluster.scheduler.adaptive_target(20) <= 1
    return targets[-1]


@pytest.mark.parametrize(
    ("chunks_left", "seconds_each", "workers"),
    [(100, 0.1, 1), (1000, 0.1, 5), (2000, 0.1, 10), (100_000, 0.016, 3)],
    ids=["little work", "more", "twice that", "chunks too short to feed more"],
)
def test_an_adaptive_cluster_grows_with_the_work_that_is_left(run, monkeypatch, chunks_left, seconds_each, workers):
    monkeypatch.setattr(Backlog, "_seconds", lambda _, __, first, stop: max(0, stop - first) * seconds_each * 0.999)
    keys = KEYS | {"paths": 10 * chunks_left, "errors": {"metrics": "sup-grid"}}  # with no limit equation
    assert target_after_some_results(lambda cluster: run(keys, client=cluster), monkeypatch) == workers


def test_an_adaptive_cluster_grows_for_sample_paths_too(monkeypatch):
    monkeypatch.setattr("tcsweep._planning.cost.seconds_per_path", lambda *_: 1.0)

    def call(cluster):
        tcsweep.simulate("ou", alpha=1, level=8, paths=1000, times=[1], client=cluster)

    assert target_after_some_results(call, monkeypatch) == 2


@pytest.mark.parametrize("quiet", [False, True])
def test_the_trials_before_the_first_chunk_are_announced_unless_quiet(quiet, run, capsys):
    run(sweep(paths=10), quiet=quiet)
    assert ("Trying the steps on a few paths" in capsys.readouterr().err.partition("Dashboard")[0]) != quiet
