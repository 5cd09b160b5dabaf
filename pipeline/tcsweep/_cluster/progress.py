"""Messages and the progress bar, on standard error."""

import math
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from rich import progress as widgets
from rich.console import Console

from .._durations import duration
from .._waiting import is_compiling, while_wanted

_SECONDS_BETWEEN_LOG_LINES = 10
_SECONDS_BETWEEN_DRAWINGS = 0.5
LONG_SECONDS = 2.0
_SECONDS_OF_SILENT_COMPILING = 5.0  # an ordinary model takes less, even where nothing is cached on disk


class _NotebookBar:
    """An output that is updated in place. Rich's own bar needs ipywidgets."""

    def __init__(self, is_passing: bool) -> None:
        self._is_passing = is_passing  # it comes only if the work is long, and goes at the end
        self._due = time.monotonic() + (LONG_SECONDS if is_passing else 0)
        self._output: Any = None
        self.state = 0, 1, "starting"

    def draw(self, at_once: bool = False) -> None:
        from IPython.display import display

        if at_once or time.monotonic() >= self._due:
            done, total, text = self.state
            shown = {"text/plain": text, "text/html": f"<progress value={done} max={total}></progress> {text}"}
            if self._output is None:
                self._output = display(shown, raw=True, display_id=True)
            else:
                self._output.update(shown, raw=True)
            self._due = time.monotonic() + _SECONDS_BETWEEN_DRAWINGS

    def close(self) -> None:
        if not self._is_passing:
            self.draw(at_once=True)
        elif self._output is not None:
            self._output.update({"text/plain": ""}, raw=True)


class Progress:
    """Shows messages and a bar. The time left comes from the predicted cost done so far, since chunks differ.

    If `quiet` is None, only long work shows: a terminal or a notebook gets a bar that goes at the end, and a long
    compilation is announced.
    """

    def __init__(self, quiet: bool | None) -> None:
        """Find out whether this is a terminal, a notebook or a log, and prepare the bar that suits it."""
        self._console = Console(stderr=True, highlight=False, markup=False, emoji=False)
        self._quiet = quiet is None or bool(quiet)
        in_notebook = self._console.is_jupyter
        self._live = self._console.is_terminal or in_notebook
        self._notebook = _NotebookBar(is_passing=quiet is None) if in_notebook and not quiet else None
        columns = (widgets.BarColumn(), widgets.TextColumn("{task.description}"))
        self._bar = widgets.Progress(
            *columns, console=self._console, disable=bool(quiet) or in_notebook or not self._live,
            transient=quiet is None,
            refresh_per_second=1 / _SECONDS_BETWEEN_DRAWINGS,
        )  # fmt: skip
        self._bar_is_due = time.monotonic() + (LONG_SECONDS if quiet is None else 0)
        self._is_working = False
        self._line = self._bar.add_task("starting")
        self._first: tuple[float, float] | None = None
        self._logged = time.monotonic()
        self._has_ended = False
        self._compiled_seconds, self._next_announcement = 0.0, math.inf if quiet else _SECONDS_OF_SILENT_COMPILING
        self.seconds_left: float | None = None

    def say(self, message: str) -> None:
        """Print a message unless the run is quiet."""
        if not self._quiet:
            self.alert(message)

    def alert(self, message: str) -> None:
        """Print a message even if the run is quiet."""
        self._console.print(message, soft_wrap=True)

    @contextmanager
    def announcing_compilation(self) -> Iterator[None]:
        """Within this block, say now and then that this thread is compiling, once that has taken long."""
        last = time.monotonic()

        def at_a_checkpoint() -> bool:
            nonlocal last
            before, last = last, time.monotonic()
            self._compiled_seconds += last - before if is_compiling() else 0
            if self._compiled_seconds >= self._next_announcement:
                self._next_announcement = self._compiled_seconds + _SECONDS_BETWEEN_LOG_LINES
                self.alert(f"Compiling the model, for {duration(self._compiled_seconds)} so far ...")
            return True

        with while_wanted(at_a_checkpoint):
            yield

    @contextmanager
    def bar(self) -> Iterator[None]:
        """Show the bar for one piece of work, from its start."""
        self._first, self._has_ended, self.seconds_left = None, False, None
        self._bar.reset(self._line, description="starting")
        with ExitStack() as stack:
            if self._notebook:
                stack.callback(self._notebook.close)
            self._is_working = True
            stack.callback(self._end_bar)
            stack.enter_context(self.announcing_compilation())
            self.pulse()
            yield

    def _end_bar(self) -> None:
        self._is_working = False
        if self._bar.live.is_started:
            self._bar.stop()

    def pulse(self) -> bool:
        """Let a bar appear, even within a long chunk. It serves as a task's `wanted`, and so returns True."""
        if self._notebook:
            self._notebook.draw()
        elif self._is_working and time.monotonic() >= self._bar_is_due:
            self._bar.start()  # this does nothing if the bar is shown already, or is disabled
        return True

    def update(self, done: int, total: int, cost_done: float, cost_left: float, what: str = "chunks") -> None:
        """Show that so many of the `total` are done. The costs are predicted ones, in any unit."""
        now, text = time.monotonic(), f"{done:,}/{total:,} {what}"
        if self._first is None and cost_done:  # the first chunk includes compiling, so time from its end
            self._first = now, cost_done
        if self._first and cost_done > self._first[1] and done < total:
            self.seconds_left = (now - self._first[0]) * cost_left / (cost_done - self._first[1])
            text += f", about {duration(self.seconds_left)} left"
        self._bar.update(self._line, completed=done, total=total, description=text)
        if self._notebook:
            self._notebook.state = done, total, text
            self._notebook.draw()
        has_just_ended, self._has_ended = done == total and not self._has_ended, done == total  # spare chunks follow
        if not self._live and (has_just_ended or now - self._logged > _SECONDS_BETWEEN_LOG_LINES):
            self._logged = now
            self.say(text)
