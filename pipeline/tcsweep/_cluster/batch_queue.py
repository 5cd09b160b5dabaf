"""Slurm and its kin, through dask-jobqueue."""

import inspect
from collections.abc import Mapping
from typing import Any
from unittest import mock

from .._errors import RunError, SweepError, blame
from .._names import choose


def _arguments(*classes: type) -> set[str]:
    parents = (parent for cls in classes for parent in cls.__mro__ if parent.__module__.startswith("dask_jobqueue"))
    return {name for parent in parents for name in inspect.signature(parent).parameters}


def _class_and_options(table: Mapping[str, Any]) -> tuple[Any, dict[str, Any]]:
    try:
        with mock.patch("signal.signal"):  # importing it would take over Ctrl-C, and fail outside the main thread
            import dask_jobqueue
    except ImportError:
        raise SweepError('needs dask-jobqueue (pip install ".[jobqueue]"); or pass --workers to run here') from None
    cluster = getattr(dask_jobqueue, choose("kind", f"{table['kind']}Cluster", dir(dask_jobqueue)))
    known = sorted(_arguments(cluster, cluster.job_cls))
    return cluster, {choose("key", key, known): value for key, value in table.items() if key not in ("kind", "jobs")}


def check(table: Mapping[str, Any]) -> None:
    """Write a job script and throw it away: that finds bad options without starting anything."""
    with blame("cluster"):
        cluster, options = _class_and_options(table)
        for_jobs = {key: value for key, value in options.items() if key in _arguments(cluster.job_cls)}
        try:
            cluster.job_cls("tcp://127.0.0.1:0", name="check", **(for_jobs | {"log_directory": None})).job_script()
        except (AttributeError, TypeError, ValueError) as error:
            raise SweepError(" ".join(str(error).split())) from None


def start(table: Mapping[str, Any], dashboard: str) -> Any:
    import dask

    cluster, options = _class_and_options(table)
    site = dask.config.get(f"jobqueue.{options.get('config_name', cluster.job_cls.config_name)}.scheduler-options", {})
    options["scheduler_options"] = (
        (site or {}) | {"dashboard_address": dashboard} | options.get("scheduler_options", {})
    )
    # Threads share one compiled kernel, and Dask replaces a lost job only if it was a single process.
    return cluster(**{"processes": 1} | options)


def submit_jobs(cluster: Any, jobs: int) -> None:
    from distributed import Status

    async def submit() -> None:
        """In one turn of the loop: else the queue's refusal is only logged, and the run waits for ever."""
        cluster.scale(jobs=jobs)
        await cluster._correct_state()

    try:
        cluster.sync(submit)
    except (OSError, RuntimeError, ValueError) as error:
        for job in cluster.workers.values():
            if job.job_id is None:
                job.status = Status.failed  # Dask will not close a cluster with a job that never started
        raise RunError(f"the queue did not take the job: {error}") from None
    cluster.adapt(minimum_jobs=jobs, maximum_jobs=jobs)  # replaces the jobs that reach their time limit
