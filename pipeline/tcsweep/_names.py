"""Names as people write them."""

import difflib
import re
import unicodedata
from collections.abc import Iterable

from ._errors import SweepError

_LONGEST = 100  # characters in the name of a table or an observable
_GREEK = re.compile("[Α-ΡΣ-Ωα-ω]")


def _spell(letter: re.Match[str]) -> str:
    name = unicodedata.name(letter[0]).split()[-1].replace("LAMDA", "LAMBDA")
    return name.capitalize() if letter[0].isupper() else name.lower()


def spelled(name: str) -> str:
    """Greek letters spelled out, so that σ and sigma are one symbol."""
    return _GREEK.sub(_spell, unicodedata.normalize("NFKC", name))


def folded(name: str) -> str:
    """What is left when letter case, and `_` for `-`, make no difference."""
    return re.sub("[_‐‑–−]", "-", spelled(name.strip())).casefold()


def is_usable(name: str) -> bool:
    """Whether it can label a row of a table or a curve in a figure."""
    return bool(name.strip()) and name.isprintable() and len(name) <= _LONGEST


def check_usable(name: str) -> None:
    if not is_usable(name):
        raise SweepError(f"a name needs 1 to {_LONGEST} printable characters, unlike {name[:40]!r}")


def name_for(observable: object) -> str:
    """Name an observable that was given without a name: by its formula if that is usable, and otherwise "value"."""
    candidates = (observable, observable.strip()) if isinstance(observable, str) else ()
    return next(filter(is_usable, candidates), "value")


def find(name: str, known: Iterable[str]) -> str | None:
    """The known name that `name` means. An exact match wins, so N and n can be two parameters."""
    known = list(known)
    for form in (str, spelled, folded):
        matches = [candidate for candidate in known if form(candidate) == form(name)]
        if len(matches) == 1:
            return matches[0]
    return None


def _could_be_a_slip(name: str, meant: str, likeness: float) -> bool:
    """A name that adds to another, as asinh does to sinh, or that has other digits, means something else."""
    if re.findall(r"\d+", name) != re.findall(r"\d+", meant):
        return False
    if meant in name:
        return re.sub(r"(.)\1", r"\1", name) == re.sub(r"(.)\1", r"\1", meant) or name == f"{meant}s"
    return sorted(name) == sorted(meant) or difflib.SequenceMatcher(None, name, meant).ratio() >= likeness


def unknown(what: str, name: str, known: Iterable[str], likeness: float = 0.75) -> SweepError:
    choices, given = {folded(candidate): candidate for candidate in known}, folded(name[:80])
    nearest = [one for one in difflib.get_close_matches(given, choices) if _could_be_a_slip(given, one, likeness)]
    if nearest:
        hint = f"did you mean {choices[nearest[0]]!r}?"
    else:
        hint = f"choose from {', '.join(list(choices.values())[:40])}" if choices else "there are none here"
    return SweepError(f"unknown {what} {name[:80]!r}; {hint}")


def choose(what: str, name: str, known: Iterable[str]) -> str:
    known = list(known)
    match = find(name, known)
    if match is None:
        raise unknown(what, name, known)
    return match
