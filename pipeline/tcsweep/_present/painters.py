"""Share a large sweep's figures among processes. Matplotlib holds the interpreter, so threads would gain nothing.

They are plain subprocesses: multiprocessing would run a script with no main guard again.
"""

import os
import pickle
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from tempfile import TemporaryFile

import xarray as xr

from .gallery import Exhibit, exhibits
from .style import render

_PANELS_FOR_A_PROCESS = 25  # fewer are drawn in the time that it takes to start
_PANELS_FOR_A_FILE = 6  # what its fonts and its pixels cost
_MOST_PROCESSES = 8
_START = f"import gc, sys; gc.disable(); sys.path[:] = {{path!r}}; from {__name__} import serve; serve()"


def _paint(some: Sequence[Exhibit]) -> dict[str, bytes]:
    return {name: content for exhibit in some for name, content in render(exhibit.name, exhibit.draw).items()}


def serve() -> None:
    """In the other process."""
    results, names = pickle.load(sys.stdin.buffer)
    pickle.dump(_paint([exhibit for exhibit in exhibits(results)[0] if exhibit.name in names]), sys.stdout.buffer)
    sys.stdout.flush()
    os._exit(0)  # taking the figures apart would take longer than drawing one


@contextmanager
def _elsewhere(results: xr.Dataset, some: Sequence[Exhibit]) -> Iterator[Callable[[], dict[str, bytes]]]:
    """Gives a function that waits for the files. If the process has failed, it draws them here."""
    with TemporaryFile() as asked, TemporaryFile() as answer:
        pickle.dump((results, [exhibit.name for exhibit in some]), asked)
        asked.seek(0)
        code = _START.format(path=[str(entry) for entry in sys.path])
        with subprocess.Popen(
            [sys.executable, "-c", code], stdin=asked, stdout=answer, stderr=subprocess.DEVNULL
        ) as process:

            def files() -> dict[str, bytes]:
                if process.wait() == 0:
                    answer.seek(0)
                    with suppress(pickle.UnpicklingError, EOFError):
                        return dict(pickle.load(answer))
                return _paint(some)

            try:
                yield files
            finally:
                process.kill()


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def paint(results: xr.Dataset, shown: Sequence[Exhibit]) -> dict[str, bytes]:
    count = min(_cores(), _MOST_PROCESSES, len(shown), 1 + sum(one.panels for one in shown) // _PANELS_FOR_A_PROCESS)
    shares: list[list[Exhibit]] = [[] for _ in range(count)]
    loads = [0, *[_PANELS_FOR_A_PROCESS] * (count - 1)]
    for exhibit in sorted(shown, key=lambda exhibit: -exhibit.panels):
        least = loads.index(min(loads))
        shares[least].append(exhibit)
        loads[least] += exhibit.panels + _PANELS_FOR_A_FILE
    mine, others = shares[0], []
    with ExitStack() as stack:
        for some in filter(None, shares[1:]):
            try:
                others.append(stack.enter_context(_elsewhere(results, some)))
            except OSError:
                mine += some
        return _paint(mine) | {name: content for files in others for name, content in files().items()}
