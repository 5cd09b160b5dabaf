"""What a study is, what its trials record, and what the records must show."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

import numpy as np
from scipy.stats import binom

RIGHT, DECLINED, WRONG = "right", "declined", "wrong"
CHANCE = 4.5  # A miss by more standard errors than this is not put down to chance, even among thousands of answers.
NOMINAL_COVERAGE = 0.95
FALSE_ALARM = 0.001  # how often `Coverage.of_each_family` may fail a family whose intervals are as good as they claim


@dataclass
class Record:
    """What one method made of one problem.

    Attributes:
        family: The kind of problem.
        method: The call or the method that was asked.
        outcomes: RIGHT, DECLINED or WRONG, for each answer.
        held: For each kind of interval, whether each one held the truth.
        widths: For each kind of interval whose width has a target, each one's half-width.
        seconds: The processor time that was spent, compiling included.
        note: The reason for declining, or what is needed to look into a wrong answer.
    """

    family: str
    method: str
    outcomes: list[str]
    held: dict[str, list[bool]] = field(default_factory=dict)
    widths: dict[str, list[float]] = field(default_factory=dict)
    seconds: float = 0.0
    note: str = ""


@dataclass(frozen=True)
class Request:
    """Which problems a study is to draw.

    Attributes:
        first_seed: The first of the consecutive seeds.
        count: The number of seeds.
        only: The families and methods to keep. If it names no family, or no method, all of those are kept.
        is_tiny: Whether to do only enough to show that the study runs.
    """

    first_seed: int
    count: int
    only: tuple[str, ...] = ()
    is_tiny: bool = False

    @property
    def seeds(self) -> range:
        return range(self.first_seed, self.first_seed + self.count)

    def among(self, names: Iterable[str]) -> list[str]:
        """Return those of the names that were asked for, or all of them if none was."""
        names = list(names)
        return [name for name in names if name in self.only] or names


@dataclass(frozen=True)
class Study:
    """A set of trials, each of which can be run and stored by itself.

    Attributes:
        trials: Lists the arguments of each trial, as a tuple of plain data, for a request.
        run: Runs one trial on those arguments, and returns its records.
        count: The number of seeds that `make verify` takes.
        names: The families and methods that a request may single out.
        is_parallel: Whether one trial keeps two cores busy, and so should run alone.
    """

    trials: Callable[[Request], list[tuple]]
    run: Callable[..., list[Record]]
    count: int = 1
    names: tuple[str, ...] = ()
    is_parallel: bool = False


def intervals(records: Iterable[Record], kind: str | None = None) -> list[bool]:
    """Return whether each interval of that kind, or of any kind, held the truth."""
    return [flag for one in records for name, flags in one.held.items() if kind in (None, name) for flag in flags]


@dataclass(frozen=True)
class Target:
    """A figure that one method must reach, on the pooled records of some studies."""

    studies: tuple[str, ...]
    method: str

    def assess(self, records: list[Record]) -> tuple[bool, str] | None:
        """Return whether the method's records meet the target, and the figures in words; None if none bears on it."""
        raise NotImplementedError


@dataclass(frozen=True)
class Answered(Target):
    """At least the share `floor` of the answers are not declined."""

    floor: float

    def assess(self, records):
        share = np.mean([outcome != DECLINED for one in records for outcome in one.outcomes])
        return share >= self.floor, f"{share:.1%} answered, for a floor of {self.floor:.0%}"


@dataclass(frozen=True)
class Coverage(Target):
    """At least the share `floor` of the intervals of one kind hold the truth.

    With `of_each_family`, no family may have more misses than chance explains either. That makes sense only where its
    intervals are independent.
    """

    kind: str
    floor: float
    of_each_family: bool = False

    def assess(self, records):
        if not (flags := intervals(records, self.kind)):
            return None
        poor = []
        for family in sorted({one.family for one in records}) if self.of_each_family else ():
            own = intervals((one for one in records if one.family == family), self.kind)
            if binom.cdf(sum(own), len(own), NOMINAL_COVERAGE) < FALSE_ALARM:
                poor.append(f"; {family} has only {sum(own)} of {len(own)}")
        share = np.mean(flags)
        figures = f"{self.kind}: {sum(flags)} of {len(flags)} held, or {share:.1%}, for a floor of {self.floor:.0%}"
        return share >= self.floor and not poor, figures + "".join(poor)


@dataclass(frozen=True)
class WorstFamily(Target):
    """In each family, at least the share `floor` of the intervals of one kind hold the truth."""

    kind: str
    floor: float

    def assess(self, records):
        by_family = {one.family: [other for other in records if other.family == one.family] for one in records}
        share, family = min((np.mean(intervals(own, self.kind)), family) for family, own in by_family.items())
        return share >= self.floor, f"{self.kind}: {share:.1%} held in {family}, for a floor of {self.floor:.0%}"


@dataclass(frozen=True)
class Width(Target):
    """The median half-width of the intervals of one kind is at most `ceiling`."""

    kind: str
    ceiling: float

    def assess(self, records):
        if not (widths := [width for one in records for width in one.widths.get(self.kind, ())]):
            return None
        median = np.median(widths)
        return median <= self.ceiling, f"{self.kind}: a median half-width of {median:.3f}, for at most {self.ceiling}"
