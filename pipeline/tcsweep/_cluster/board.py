"""What a run keeps on the scheduler: large arrays for the workers, a live page, and its demand for threads.

All are plain data in the scheduler's metadata. A plug-in serves the page, passes the demand on to an adaptive cluster
and clears up after a client that is killed. It travels by name, so no code of the client's runs there.
"""

from __future__ import annotations

import hashlib
import io
import pickle
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from .link import Link
from .tasks import BOARDS

_SMALLEST_SHARED_BYTES = 32_000
_SECONDS_BETWEEN_LOOKS = 1.0
_SHARE_FOR_THE_PAGE = 0.015  # of one core's time


class Board:
    def __init__(self, link: Link, token: str, draw_page: Callable[[], str] | None) -> None:
        self.token, self._link, self._client, self._draw_page = token, link, link.client, draw_page
        self._shared: set[str] = set()
        self._views, self._next_look = 0, 0.0
        self._next_post = 0.0
        self.page_address: str | None = None

    def __enter__(self) -> Board:
        from .scheduler_plugin import BoardKeeper

        self._keeper = BoardKeeper(self.token, self._client.id)
        with suppress(Exception):  # a scheduler may refuse plug-ins, and the run needs none
            self._client.register_plugin(self._keeper)
            if self._draw_page is not None:
                self.page_address = f"{self._client.dashboard_link.rpartition('/')[0]}/tcsweep/{self.token}"
        return self

    def __exit__(self, *_: object) -> None:
        if self._link.is_up:
            with suppress(Exception):
                self._client.set_metadata([BOARDS, self.token], {"ended": True})  # metadata cannot be deleted
                self._client.unregister_scheduler_plugin(self._keeper.name)

    def pack(self, thing: Any) -> bytes:
        """Pickled, with each large array left on the board, where a worker fetches it once."""
        stream = io.BytesIO()
        board = self

        class Pickler(pickle.Pickler):
            def persistent_id(self, part: Any) -> Any:
                is_large = isinstance(part, np.ndarray) and part.nbytes >= _SMALLEST_SHARED_BYTES
                return board._share(part) if is_large else None

        Pickler(stream).dump(thing)
        return stream.getvalue()

    def _share(self, array: np.ndarray) -> tuple[str, str, tuple[int, ...]]:
        content = array.tobytes()
        digest = hashlib.sha256(content).hexdigest()[:32]
        if digest not in self._shared:
            self._client.set_metadata([BOARDS, self.token, digest], content)
            self._shared.add(digest)
        return digest, array.dtype.str, array.shape

    def post_demand(self, seconds: float, most_threads: int) -> None:
        """Record the seconds of work that are left for one thread, and how many threads could share them now."""
        if time.monotonic() >= self._next_post:
            self._client.set_metadata([BOARDS, self.token, "demand"], (float(seconds), most_threads))
            self._next_post = time.monotonic() + _SECONDS_BETWEEN_LOOKS

    def refresh_page(self) -> None:
        """Only while somebody looks at it, and so seldom that it takes a small share of the time."""
        if self.page_address is None or self._draw_page is None or time.monotonic() < self._next_look:
            return
        began, is_first = time.thread_time(), not self._views  # the first drawing is slow just once, to load templates
        views = self._client.get_metadata([BOARDS, self.token, "views"], 0)
        if views != self._views:
            self._views = views
            self._client.set_metadata([BOARDS, self.token, "page"], self._draw_page())
        wait = max(_SECONDS_BETWEEN_LOOKS, 0 if is_first else (time.thread_time() - began) / _SHARE_FOR_THE_PAGE)
        self._next_look = time.monotonic() + wait
