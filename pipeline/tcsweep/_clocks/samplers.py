"""The samplers, and which of them draws a process."""

from collections.abc import Iterable

from .._errors import SweepError
from .exact import Exact
from .lattice import Lattice, Operational
from .process import Process
from .sampler import Sampler
from .steady import Steady

SAMPLERS: dict[str, Sampler] = {one.name: one for one in (Steady(), Operational(), Exact(), Lattice())}  # best first
SELECTABLE = tuple(name for name, one in SAMPLERS.items() if one.selectable)


def choose_sampler(process: Process) -> Sampler:
    """The first that applies, passing over those that the user could have asked for and did not."""
    asked = process.named.sampler
    if asked is not None and (objection := SAMPLERS[asked].objection(process)):
        raise SweepError(objection)
    allowed = (one for name, one in SAMPLERS.items() if asked in (None, name) or not one.selectable)
    return next(one for one in allowed if one.objection(process) is None)


def sampler_key(used: Iterable[Sampler]) -> dict[str, str]:
    """The key for a clock's record, so that a replay takes the same sampler whatever the default is by then."""
    names = {one.name for one in used if one.selectable}
    return {"sampler": names.pop()} if len(names) == 1 else {}
