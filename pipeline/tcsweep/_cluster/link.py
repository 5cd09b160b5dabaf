"""The way to a scheduler, which may break, or lead to one that has forgotten the run."""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from .._durations import duration
from .._errors import RunError
from .connect import connection_timeout, join
from .versions import check_versions

_TIMEOUTS_OF_SILENCE, _TIMEOUTS_OF_PATIENCE = 2, 4  # Dask's for a connection, which is 30 s by default


class Setback(Exception):
    """The run's tasks and tables are gone from the scheduler, or will be."""


class ClusterLost(RunError):
    """The cluster can do no more of the work. The caller adds what has become of the finished chunks."""


class Link:
    def __init__(self, client: Any, alert: Callable[[str], None]) -> None:
        self._timeout = connection_timeout()
        self._address, self._security, self._cluster = client.scheduler.address, client.security, client.cluster
        self._alert, self._own_client = alert, ExitStack()
        self._take(client)

    def _take(self, client: Any) -> None:
        self.client, self._stream, self._generation = client, client.scheduler_comm, client.generation

    def close(self) -> None:
        self._own_client.close()

    @property
    def is_up(self) -> bool:
        """Not if Dask has reconnected by itself: the scheduler drops a client's tasks with its old stream."""
        stream = self.client.scheduler_comm
        return self.client.status == "running" and stream is not None and stream is self._stream and not stream.closed()

    def check(self) -> None:
        if not self.is_up or self.client.generation != self._generation:
            raise Setback

    @contextmanager
    def in_use(self) -> Iterator[None]:
        """Any call can be the first to notice, and a client that has closed fails in many ways."""
        self.check()
        try:
            yield
        except OSError as error:
            self._stream = None
            raise Setback(str(error)) from None
        except Exception:
            self.check()
            raise

    def ask(self, question: str) -> Any:
        """Call the scheduler's handler of that name.

        Dask would wait for ever on a link that has fallen silent, as a stuck tunnel does. This gives the link up.
        """
        client = self.client
        try:
            return client.sync(
                getattr(client.scheduler, question), callback_timeout=_TIMEOUTS_OF_SILENCE * self._timeout
            )
        except TimeoutError:
            if client is self.client:
                self._stream = None
                client.loop.add_callback(client.rpc.remove, self._address)  # ends the calls that are waiting
            raise

    def mend(self) -> None:
        if self.is_up:
            self._alert("The cluster was restarted. Sending the unfinished tasks again.")
            self._take(self.client)
        else:
            self._reconnect()

    def _reconnect(self) -> None:
        """Under a new name, since the scheduler may have yet to notice the loss and to drop the old one's tasks."""
        lost = f"the connection to the scheduler at {self._address}"
        for part in (self._cluster, getattr(self._cluster, "scheduler", None)):
            if getattr(getattr(part, "status", None), "name", None) in ("closing", "closed"):
                raise ClusterLost(f"lost {lost}, which has closed")
        patience = _TIMEOUTS_OF_PATIENCE * self._timeout
        self._alert(f"Lost {lost}. Trying again for {duration(patience)} ...")
        deadline = time.monotonic() + patience
        while time.monotonic() < deadline:
            self._own_client.close()
            with suppress(OSError):
                self._take(self._own_client.enter_context(join(self._address, self._security)))
                check_versions(self.client)
                self._alert("Connected again. Sending the unfinished tasks again.")
                return
            time.sleep(1)
        raise ClusterLost(f"lost {lost}, and could not reach it again in {duration(patience)}")
