"""The dataset's variables: their dimensions beyond the cell's, and what each means."""

from collections.abc import Iterable

from .._names import folded

_RATE = ("metric", "moment")
_OBSERVED = ("observable", "step")
ESTIMATE_SUFFIXES = ("", "_se", "_low", "_high")


def _estimate(name: str, dims: tuple[str, ...], meaning: str) -> dict[str, tuple[tuple[str, ...], str]]:
    meanings = (
        meaning,
        f"standard error of {name}",
        *(f"{end} end of {name}'s 95% interval" for end in ("lower", "upper")),
    )
    return {name + suffix: (dims, text) for suffix, text in zip(ESTIMATE_SUFFIXES, meanings, strict=True)}


CELL_VARIABLES: dict[str, tuple[tuple[str, ...], str]] = {
    "error": ((*_RATE, "step"), "(mean of distance^moment)^(1/moment); inf where a path diverged"),
    "error_se": ((*_RATE, "step"), "standard error of error"),
    **_estimate("rate", _RATE, "slope of log error against log dt"),
    "rate_theory": (_RATE, "the rate that theory expects; NaN where nothing is known"),
    "local_rate": ((*_RATE, "step"), "slope from the step before"),
    "local_rate_se": ((*_RATE, "step"), "standard error of local_rate"),
    "effective_paths": (_RATE, "Kish's effective number of paths, at the step where it is least"),
    "diagnostic": ((*_RATE, "check"), "whether the check fires"),
    "theorem_covers": (("moment",), "whether the paper's theorems cover this alpha and moment"),
    "paths": ((), "paths that the numbers rest on"),
    "complete": ((), "whether the cell has all its paths, or has met the tolerance"),
    "capped": ((), "whether the paths ran out before the tolerance was met"),
    "cpu_seconds": ((), "processor time of the chunks, without compilation"),
    "kernel_seconds": ((), "the part of cpu_seconds spent in compiled code"),
    "events": ((), "mean number of events in a path"),
    "lattice_delta": ((), "spacing of the lattice sampler; NaN for other samplers"),
    "noise_kind": ((), "kind of noise: none, additive, commutative or general"),
    "identity": ((), "names the cell's groups of partial sums, under chunks/"),
    "diverged": (("step",), "paths lost, at this step size or in its reference"),
    "failed_solves": (("step",), "of those, paths on which an implicit step found no solution"),
    "truncated": (("step",), "share of paths that were truncated or projected"),
    "steps_taken": (("step",), "mean number of cells in which E rises, so in which the scheme does work"),
    "largest_rise": (("step",), "mean of the largest rise of E over a cell"),
    "largest_rise_se": (("step",), "standard error of largest_rise"),
    **_estimate("largest_rise_rate", (), "slope of log largest_rise against log dt"),
    "clock_moment": (("power",), "mean of E(horizon)^power"),
    "clock_moment_se": (("power",), "standard error of clock_moment"),
    "clock_moment_theory": (("power",), "the exact moment; NaN for a plug-in's clock"),
    "expectation": (_OBSERVED, "mean of the observable at the horizon"),
    "expectation_se": (_OBSERVED, "standard error of expectation"),
    "weak_error": (_OBSERVED, "mean of the observable less its reference's, on the same paths"),
    "weak_error_se": (_OBSERVED, "standard error of weak_error"),
    **_estimate("weak_rate", ("observable",), "slope of log |weak_error| against log dt; NaN where noise hides it"),
}
LAW_VARIABLES = {
    **_estimate("law_intercept", _RATE, "a in rate = a + b alpha"),
    **_estimate("law_slope", _RATE, "b in rate = a + b alpha"),
    "law_chi2": (_RATE, "chi-squared of the law's fit, per degree of freedom"),
}
# No axis can have one of these names. The list is closed: a released sweep may have an axis of any other.
RESERVED_NAMES = (
    *CELL_VARIABLES, *LAW_VARIABLES, "model", "scheme", "clock", "alpha", "metric", "moment", "step", "check",
    "power", "observable", "dt", "level", "chunks", "diagnostics",
)  # fmt: skip

CELL_VARIABLES |= {
    **_estimate("order", _RATE, "limit of the slope as dt falls; its interval counts extrapolation as well as noise"),
    "order_note": (_RATE, "why there is no order, and what to change; empty where there is one"),
    **_estimate("weak_order", ("observable",), "limit of the slope of log |weak_error| as dt falls"),
    "weak_order_note": (("observable",), "why there is no weak order; empty where there is one"),
    "expectation_bias": (("observable",), "the finest step's expectation less the true one, as estimated"),
    "expectation_bias_se": (("observable",), "standard error of expectation_bias, from the noise alone"),
    "weak_diagnostic": (("observable", "check"), "whether the check fires on the observable"),
    "sampler": ((), "the sampler that drew the clock"),
}
LAW_VARIABLES |= {
    **_estimate("order_law_intercept", _RATE, "a in order = a + b alpha"),
    **_estimate("order_law_slope", _RATE, "b in order = a + b alpha"),
}
_OUTPUT = ("observable", "time")
ESTIMATE_VARIABLES: dict[str, tuple[tuple[str, ...], str]] = {  # of a sweep with an accuracy, in place of the others
    **_estimate("value", _OUTPUT, "the observable's mean; its interval counts the bias as well as the noise"),
    "value_bias": (_OUTPUT, "the bound on the bias that the interval includes"),
    "value_note": (_OUTPUT, "why there is no value, or what to know of it; else empty"),
    "level_mean": ((*_OUTPUT, "step"), "the mean on the first level that is used, then each level's change to it"),
    "level_variance": ((*_OUTPUT, "step"), "the variance of that, for one path"),
    "level_paths": (("step",), "paths on the level"),
    "level_cost": (("step",), "seconds for a path, by the cost model"),
    "level_events": (("step",), "mean number of events in a path"),
    "complete": ((), "whether every value has its accuracy, or has been given up"),
    **{name: CELL_VARIABLES[name] for name in ("paths", "cpu_seconds", "kernel_seconds", "sampler")},
}
PREFIX = "tcsweep_"


def stored_name(name: str, axes: Iterable[str]) -> str:
    """A variable gives way to a user's axis of the same name."""
    return PREFIX + name if folded(name) in map(folded, axes) else name
