"""Notice batch jobs that end before their worker connects. Dask knows only of workers, and would wait for ever."""

import getpass
import re
import subprocess
import time
from pathlib import Path
from typing import Any

from .._errors import RunError

# Each lists the user's jobs that are waiting or running.
_LISTINGS = {
    "slurm": "squeue --all --noheader --format=%i --user={user}",
    "pbs": "qstat -u {user}",
    "sge": "qstat -u {user}",
    "lsf": "bjobs -w",
    "oar": "oarstat -u {user}",
    "moab": "showq -u {user}",
    "htcondor": "condor_q -autoformat:j Owner",
}
_TRIES = 3
FIRST_WAIT_SECONDS, _LONGEST_WAIT_SECONDS = 3.0, 60.0  # a busy queue must not be asked often


class JobWatch:
    def __init__(self, cluster: Any, kind: str, jobs: int) -> None:
        self._cluster, self._kind, self._jobs = cluster, kind, jobs
        self._connected: set[str] = set()
        self._unlisted: set[str] = set()  # at the last look; a queue can be slow to list a new job
        self._dead: list[str] = []  # since a worker last connected
        self._wait, self._next_look = FIRST_WAIT_SECONDS, time.monotonic() + FIRST_WAIT_SECONDS
        self._is_elsewhere = bool(re.search(r"(?m)^#SBATCH\s+(-M|--cluster)", cluster.job_script()))

    def _listing(self) -> str | None:
        """None if the queue does not say."""
        command = [word.format(user=getpass.getuser()) for word in _LISTINGS[self._kind].split()]
        try:
            answer = subprocess.run(command, capture_output=True, text=True, timeout=30, stdin=subprocess.DEVNULL)
        except (OSError, subprocess.TimeoutExpired):
            return None
        return answer.stdout if answer.returncode == 0 or "No unfinished job" in answer.stderr else None

    def _unconnected(self) -> dict[str, Any]:
        """Each such job's id, and its name in the cluster."""
        workers = {str(worker.name) for worker in list(self._cluster.scheduler.workers.values())}
        workers |= {re.sub(r"-\d+$", "", name) for name in workers}  # a job of several processes numbers them
        jobs = {job.job_id: name for name, job in list(self._cluster.workers.items()) if job.job_id}
        arrived = {job for job, name in jobs.items() if str(name) in workers}
        if arrived - self._connected:
            self._dead.clear()
        self._connected |= arrived
        return {job: name for job, name in jobs.items() if job not in self._connected and job not in self._dead}

    def _submit_again(self, name: Any) -> None:
        async def replace() -> None:
            await self._cluster.workers.pop(name).close()
            await self._cluster._correct_state()

        self._cluster.sync(replace)

    def _logs(self) -> str:
        folder = self._cluster._dummy_job.log_directory
        usual = f"where the queue puts them, usually {Path.cwd()} (log_directory in [cluster] chooses the place)"
        return f"in {Path(folder).resolve()}" if folder else usual

    @property
    def _has_tries(self) -> bool:
        return len(self._dead) <= (_TRIES - 1) * self._jobs

    def look(self) -> None:
        """Call it often. It raises RunError once the jobs have had their tries, and no worker is left."""
        waiting = self._unconnected()
        if not self._has_tries and not waiting and not self._cluster.scheduler.workers:
            raise RunError(
                f"{len(self._dead)} batch jobs ended before their workers connected; the last was {self._dead[-1]}. "
                f"Their logs are {self._logs()}. Check that compute nodes have this Python and can reach "
                f"{self._cluster.scheduler_address}"
            )
        if not waiting or self._is_elsewhere or time.monotonic() < self._next_look:
            return
        listing = self._listing()
        unlisted = (
            set() if listing is None else {job for job in waiting if not re.search(rf"\b{re.escape(job)}\b", listing)}
        )
        for job in sorted(unlisted & self._unlisted):
            self._dead.append(job)
            if self._has_tries:
                self._submit_again(waiting[job])
        self._unlisted = unlisted
        self._wait = FIRST_WAIT_SECONDS if unlisted else min(1.5 * self._wait, _LONGEST_WAIT_SECONDS)
        self._next_look = time.monotonic() + self._wait
