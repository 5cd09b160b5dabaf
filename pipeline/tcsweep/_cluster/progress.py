"""Messages and the progress bar, on standard error."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

from rich import progress as widgets
from rich.console import Console

from .._durations import duration

_SECONDS_BETWEEN_LOG_LINES = 10


class Progress:
    """Time left comes from the estimated cost done so far, since chunks of different cells differ."""

    def __init__(self, quiet: bool) -> None:
        self._console, self._quiet = Console(stderr=True, highlight=False, markup=False, emoji=False), quiet
        self._live = self._console.is_terminal or self._console.is_jupyter
        columns = (widgets.BarColumn(), widgets.TextColumn("{task.description}"))
        self._bar = widgets.Progress(
            *columns, console=self._console, disable=quiet or not self._live, refresh_per_second=2
        )
        self._line = self._bar.add_task("starting")
        self._first: tuple[float, float] | None = None
        self._logged = time.monotonic()
        self._has_ended = False
        self.seconds_left: float | None = None

    def say(self, message: str) -> None:
        if not self._quiet:
            self.alert(message)

    def alert(self, message: str) -> None:
        self._console.print(message, soft_wrap=True)

    @contextmanager
    def bar(self) -> Iterator[None]:
        if self._bar.disable:
            yield
            return
        with self._bar:
            yield

    def update(self, done: int, total: int, cost_done: float, cost_left: float) -> None:
        now, text = time.monotonic(), f"{done:,}/{total:,} chunks"
        if self._first is None and cost_done:  # the first chunk includes compiling, so time from its end
            self._first = now, cost_done
        if self._first and cost_done > self._first[1] and done < total:
            self.seconds_left = (now - self._first[0]) * cost_left / (cost_done - self._first[1])
            text += f", about {duration(self.seconds_left)} left"
        self._bar.update(self._line, completed=done, total=total, description=text)
        has_just_ended, self._has_ended = done == total and not self._has_ended, done == total  # spare chunks follow
        if not self._live and (has_just_ended or now - self._logged > _SECONDS_BETWEEN_LOG_LINES):
            self._logged = now
            self.say(text)
