"""Refuse a cluster that has another Python or another tcsweep, without sending it any code.

A function that travels as bytecode can crash a process of another Python, and the cluster may be shared.
"""

from contextlib import suppress
from typing import Any

from .._errors import RunError
from .._version import build
from .tasks import software


def _python(report: Any) -> str:
    return ".".join(str(report["packages"]["python"]).split(".")[:2])


def _other_pythons(client: Any) -> dict[str, str]:
    """By address, with "" for the scheduler."""
    found = {}
    with suppress(ValueError):  # a blocked handler; every task checks again
        reports = client.get_versions()
        found = {place: _python(report) for place, report in {"": reports["scheduler"], **reports["workers"]}.items()}
        found = {place: f"Python {one}" for place, one in found.items() if one != _python(reports["client"])}
    return found


def _other_builds(client: Any) -> dict[str, str]:
    """`build` travels by its name, so each process answers with its own."""
    answers: dict[str, Any] = {}
    with suppress(ValueError):
        answers |= client.run(build, on_error="return")
    try:
        answers[""] = client.run_on_scheduler(build)
    except (ValueError, ImportError) as error:
        answers[""] = error
    return {
        place: f"tcsweep {answer}" if isinstance(answer, str) else "no tcsweep"
        for place, answer in answers.items()
        if isinstance(answer, str | ImportError) and answer != build()
    }


def check_versions(client: Any) -> None:
    """Dask's own check only warns, and knows nothing of tcsweep. Tasks check again, for workers that join later."""
    if wrong := _other_pythons(client) or _other_builds(client):
        with suppress(Exception):
            workers = client.sync(client.scheduler.identity)["workers"]
            wrong = {f"{workers[at]['name']} at {at}" if at in workers else at: has for at, has in wrong.items()}
        named = [f"{f'worker {place}' if place else 'the scheduler'} has {has}" for place, has in wrong.items()]
        more = f"; and {len(named) - 5} more" if len(named) > 5 else ""
        raise RunError(f"this is {software()}, but {'; '.join(named[:5])}{more}. Install the same versions everywhere")
