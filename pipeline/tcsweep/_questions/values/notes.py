"""The reasons why an output has no value or a wider interval, as the user reads them.

A search's stored state holds these texts, and a reader recognises some of them. So to reword `LOST`, `NO_ROOT`,
`TRUNCATED`, `NO_VARIANCE` or `RARE` changes what an older store shows.
"""

from ..._durations import duration

LOST = (
    "paths are lost or unstable at every level that was tried, or the observable leaves its domain or passes 1e70, or "
    "a rate is negative or explodes. Check the formulas, try an implicit or truncated scheme, or raise max_seconds to "
    "reach finer levels"
)
NO_ROOT = (
    "on some paths the implicit step has no root, at every level that was tried, as where the drift jumps or leaves "
    "its domain. Use an explicit scheme"
)
UNSTABLE = "rare paths blow up on the first level, and finer ones are beyond the cap. Raise max_seconds"
TRUNCATED = "over 1% of paths are truncated at every level that was tried; enlarge the radius"
HEAVY = (
    "its largest values stay too far apart for its variance to be trusted: it has heavy tails, or rests on a very "
    "rare event. Use a bounded observable"
)
HEAVY_SO_FAR = (
    "on the paths within the cap, its largest values are too far apart for its variance to be trusted. It has heavy "
    "tails, or rests on a very rare event. Raise max_seconds, or use a bounded observable"
)
NO_VARIANCE = "under the heavy tails of a stable noise it has no variance. Use a bounded observable"
RARE = "on the finest level it is the same on every path: it is a constant, or rests on an event too rare to be seen"
TINY = "it is too small for its variance to be summed; change its units"
ADVICE = "Loosen the accuracy, or raise the cap"
UNRESOLVED = (
    "no level within the cap follows the model's fastest motion, or it is chaotic. Raise max_seconds, or shorten the "
    "horizon"
)
TOO_THIN = "{}, and no level within the cap resolves that. Raise max_seconds"
ASK_APART = ". All observables share their levels, so ask apart for any that do not depend on it"
FIXED_RADIUS = (
    "paths are truncated at a radius that does not grow as dt falls, so the levels tend to another equation. Enlarge "
    "the radius, or let it grow"
)
TO_COME = (
    "paths that have not arrived by this time could still change it by more than half the accuracy. Ask at a later "
    "time or horizon; or if they are to count as never arriving, say so with first(...) <= t"
)
TOO_COARSE = "its bias is too large at the finest level within the cap"
STRATA = "the accuracy is finer than the average over E resolves. Add an absolute accuracy, or ask for it alone"
CAPPED = "the next round of paths would have passed the cap"
# One of these follows a forecast that is beyond the cap, if its cause is known.
SINCE_RARE = "; a far tail, or a branch or a jump that few paths take, could change it by about {:.2g}"
SINCE_NEAR_ZERO = "; it cannot be told from 0, so give an absolute accuracy"
SINCE_HEAVY = "; its tails are heavy, or it rests on a rare event"

_NOT_COME = "a first(...) is inf until it has come, so ask for min(first(...), t) or its density; or else "
_LOST_BY = (
    "paths are lost where a formula overflows or leaves its domain ({}). Define it there, as with "
    "max(..., 0) under a root, or add a wall; against an overflow, try an implicit or truncated scheme"
)


def lost(cause: str, has_passages: bool) -> str:
    """Give the note that is shown for `LOST`. `cause` names the formula and the values that lose paths, if known."""
    note = _LOST_BY.format(cause) if cause else LOST
    return _NOT_COME + note if has_passages else note


def first_round_too_dear(seconds: float, cause: str) -> str:
    since = f", since {cause}" if cause else ""
    return f"even a first round would take {duration(seconds)}{since}. Raise the cap"
