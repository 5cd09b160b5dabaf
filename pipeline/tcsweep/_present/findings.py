"""What is wrong with some cells of a sweep, in the form that warnings and pages show."""

from collections.abc import Iterable
from dataclasses import dataclass

_MOST_PLACES = 6  # that a warning lists; the report lists them all
AFRESH = (
    "A change of model, scheme, step sizes, reference, delta, metrics, moments, observables or times starts a cell "
    "afresh: its stored chunks are kept, but not used."
)


@dataclass(frozen=True)
class Finding:
    """One thing that is wrong with the results.

    Attributes:
        check: a short name for it, such as that of the diagnostic that fired.
        advice: sentences that say what it means and what to change.
        places: the cells in which it was found, in words.
        source: where to find those that a warning leaves out.
    """

    check: str
    advice: str
    places: list[str]
    source: str = "the CSV file"

    def __str__(self) -> str:
        lines = [f"{self.check}: {self.advice}", *self.places[:_MOST_PLACES]]
        if len(self.places) > _MOST_PLACES:
            lines.append(f"and {len(self.places) - _MOST_PLACES} more; see {self.source}")
        return "\n    ".join(lines)


def diagnostics(findings: Iterable[Finding], *, stored: bool) -> list[str]:
    """Return the text of a warning for each finding. If chunks are stored, the last says what the advice costs."""
    texts = list(map(str, findings))
    if texts and stored:
        texts[-1] += f"\n{AFRESH}"
    return texts
