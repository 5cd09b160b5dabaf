"""The checks on each rate and each expectation: when they fire, what they mean and what to change.

A check only marks a number. The reasons to withhold an order are in objections.py. Most checks ask for an effect that
is both significant and large enough to matter, so that a sweep with very many paths does not fire them all.
"""

from collections.abc import Mapping

import numpy as np

from ..._analysis.cautions import lattice_is_coarse
from ..._statistics.evidence import CLEARLY, HALF_WIDTH
from .fit import Curve, slope_weights
from .layout import LadderRecord, Layout
from .objections import HIDDEN_TERM, HIDDEN_WEAK_TERM, SLOWEST_CONVERGENCE, is_truncated
from .strong import StrongError
from .sums import Sums
from .tails import Scatter, is_unsteady, paths_needed
from .weak import WeakError

# These are the smallest effects that matter. The first two are slopes, in units of the clock's index.
_MATERIAL_BEND = 0.08  # The slopes of a curve's two halves differ by this much.
_MATERIAL_BIAS = 0.025  # A fixed reference moves the slope by this much.
_MATERIAL_SURPRISE = 0.15  # A slope misses theory's by this share of it. Logarithms in the sup metrics cost less.
_MATERIAL_WEAK_BIAS = 0.5  # A bias of so many standard errors takes a 95% interval down to 92%.

# Errors have a part that is not random if their slope is above this many times the clock's index, which is midway
# between a random error's usual 1/2 and a systematic one's 1, or if the ends of the ladder have this correlation.
_SYSTEMATIC_ORDER = 0.75
_SYSTEMATIC_CORRELATION = 0.9

# This is the dataset's axis `check`. A new check goes last, so that the others keep their places.
CHECKS = (
    "diverged",
    "failed-solve",
    "rounding",
    "no-convergence",
    "not-asymptotic",
    "unexpected",
    "reference-close",
    "few-paths",
    "lattice-coarse",
    "truncation",
    "capped",
    "biased",
    "no-moment",
    "unresolved",
    "hidden",
)
# These tell the user what a check means, on a strong error and on an observable.
ADVICE: Mapping[str, str] = {
    "diverged": "Paths overflowed or were lost, so there is no rate. Use finer steps, backward-euler or "
    "truncated-euler; check too that no formula leaves its domain, as sqrt(x) does below 0. "
    "If no path was lost, a power of the error left the range of floats: lower the moment, or rescale the model.",
    "failed-solve": "An implicit step found no solution, so those paths are lost. Use finer steps.",
    "rounding": "The errors are zero or at rounding level, so there is no rate: the scheme is exact here, "
    "or the steps are finer than they need to be.",
    "no-convergence": "The error is not seen to fall with the step. If the interval is wide, add paths; if not, "
    "the scheme and its reference solve different equations, or the steps are far too coarse.",
    "not-asymptotic": "The local slopes drift, so the rate is not yet the limiting one. Go by the order, or use "
    "finer steps (raise steps.depth or the levels, or set order_tolerance).",
    "unexpected": "The order, or the rate where there is none, is clearly not what theory expects. If finer steps "
    "bring it closer, these are too coarse; if not, the scheme lacks that order on this equation.",
    "reference-close": "The reference is so close to the finest step that its own error bends the slope. "
    'Go by the order, which takes that out, or use a finer reference, or reference = "next".',
    "few-paths": "A few paths make up most of the error, so the interval is too narrow to trust. "
    "Add paths, or set moments = [0.5]. That measures (mean of √distance)², the error of a typical path: it has "
    "the same order where the higher moments exist, but says nothing of the rare paths that make them large.",
    "lattice-coarse": "The lattice is not much finer than E's rise over the finest step, so the rate is partly "
    "the lattice's. Lower delta, or leave it to the default.",
    "truncation": "More than 1% of paths are truncated even at the finest step, so the scheme solves another "
    "equation there, and a falling error does not show convergence to yours. Enlarge the radius, and check "
    'against reference_scheme = "euler".',
    "capped": "The cell reached a cap before the interval was as narrow as the tolerance. Raise paths, or "
    "steps.max_depth if it stopped short of them; the stored chunks are reused.",
    "no-moment": "A stable noise has no moments from its index up, and no variance for an interval from half of it "
    "up. Unless the equation bounds the error, these numbers will not settle; use moments below half the index.",
    "unresolved": "Even the finest step does not follow the equation, so steps may agree with each other and all be "
    "wrong. Use finer steps or a shorter horizon.",
    "hidden": "A jump, a delay, a surface or a noise adds a term that falls more slowly than these steps and their "
    "windows show, so their slope is not the order. The rate holds down to some finer step.",
}
WEAK_ADVICE: Mapping[str, str] = {
    "diverged": "The observable is not finite on some paths, so it has no expectation here. Either paths were lost, "
    "or its formula leaves its domain, as log(x) does below 0.",
    "not-asymptotic": "The weak error's local slopes drift, so the weak rate is not yet the limiting one. Use finer "
    "steps, and go by weak_order.",
    "reference-close": "The reference is so close to the finest step that its own bias bends the weak rate. Go by "
    "weak_order and expectation_bias, which take it out, or use a finer reference.",
    "few-paths": "A few paths make up most of the observable's variance, or none has seen the event, so the "
    "expectation may be far outside its interval. Add paths, or use a bounded observable.",
    "biased": "The step is so coarse that the expectation's bias matters beside its standard error, or is less "
    "certain than that; see expectation_bias and its _se. Use finer steps.",
    "lattice-coarse": "With so many paths, the lattice's bias matters beside the expectation's standard error. All "
    "steps share it, so expectation_bias leaves it out. Lower delta, or use an accuracy.",
    "unresolved": ADVICE["unresolved"],
    "hidden": "The equation has a slow term, which a faster one may hide in the weak error on these steps, so their "
    "slope is not taken for the weak order. The weak rate holds on these steps.",
}


def _slope_from_the_reference(
    ladder: LadderRecord, order: float, reference_order: float, *, is_linear: bool, subtracts: bool
) -> float:
    """Give the amount by which a fixed reference's own error moves the slope.

    The true errors are taken to be dt^order, and the reference's to be its step to the power `reference_order`.

    Args:
        is_linear: Whether the two errors combine linearly, and not in quadrature.
        subtracts: Whether the reference's error comes off the scheme's, as that of its own fine run does. Another
            scheme's adds to it.
    """
    if ladder.reference_step is None:
        return 0.0
    power, log_steps = 1 if is_linear else 2, np.log(ladder.steps)
    share = np.exp(power * (reference_order * np.log(ladder.reference_step) - order * log_steps))
    return float((slope_weights(log_steps) * np.log1p(-share if subtracts else share)).sum() / power)


def _is_systematic(error: StrongError, index: float) -> bool:
    """Tell whether the errors may have one sign at every step, so that the reference's own comes off linearly.

    Random errors at steps far apart are nearly independent, and the reference's comes off those in quadrature.
    """
    (coarse, both), (_, fine) = error.curve.covariance_of_the_ends
    move_together = both >= _SYSTEMATIC_CORRELATION * np.sqrt(coarse * fine)
    return bool(error.rate.value > _SYSTEMATIC_ORDER * index or move_together)


def _reference_is_close(layout: Layout, ladder: LadderRecord, error: StrongError) -> bool:
    """Tell whether a fixed reference's own error moves a strong rate materially.

    The errors are taken to have the orders that theory expects, or half the clock's index where it expects none.
    """
    rates = layout.rates(ladder, error.metric, error.curve.moment)
    order, reference_order = (rate or ladder.index / 2 for rate in rates)
    are_alike = ladder.own_reference or order == reference_order
    # In sup-step, what counts is the path's own move within a step, which the reference has no share in.
    is_linear = are_alike and error.metric != "sup-step" and _is_systematic(error, ladder.index)
    if is_linear:  # Such errors may well fall faster than theory's, as the drift's does.
        order = reference_order = max(order, error.rate.value)
    shift = _slope_from_the_reference(ladder, order, reference_order, is_linear=is_linear, subtracts=are_alike)
    return abs(shift) > _MATERIAL_BIAS * ladder.index


def _slopes_drift(curve: Curve, index: float) -> bool:
    """Tell whether the slopes of a curve's two halves differ significantly and materially."""
    bend = curve.bend()
    return abs(bend.value) > max(_MATERIAL_BEND * index, CLEARLY * bend.se)


def _is_unexpected(ladder: LadderRecord, error: StrongError, theory: float) -> bool:
    """Tell whether the order, or the rate if there is no order, is clearly not what theory expects."""
    has_order = error.order.estimate.exists
    slope = error.order.estimate if has_order else error.rate
    if slope.value > theory and ladder.walls:  # Theory assumes that paths reach the walls, which they need not.
        return False
    if slope.value < theory and not has_order and error.scale.has_logarithm(error.metric):
        return False  # A rate with a logarithm in it is known to fall well short.
    allowed = np.maximum(_MATERIAL_SURPRISE * theory, CLEARLY * slope.half_width / HALF_WIDTH)
    return bool(abs(slope.value - theory) > allowed)


def diagnose(layout: Layout, ladder: LadderRecord, sums: Sums, error: StrongError, capped: bool) -> list[bool]:
    """Tell whether each of `CHECKS` fires for one strong error. It is `capped` if it has missed its tolerance."""
    rate, slowest = error.rate, SLOWEST_CONVERGENCE * ladder.index
    theory = layout.expected_rate(ladder, error.metric, error.curve.moment)
    can_converge = not (ladder.jumps and error.metric == "sup-step")
    fired = {
        "diverged": error.overflowed,
        "failed-solve": error.overflowed and sums.count("failed").any(),
        "rounding": error.at_rounding,
        "no-convergence": can_converge and rate.low < slowest,
        "not-asymptotic": can_converge and rate.exists and _slopes_drift(error.curve, ladder.index),
        "unexpected": can_converge and _is_unexpected(ladder, error, theory),
        "reference-close": can_converge and rate.value > slowest and _reference_is_close(layout, ladder, error),
        "few-paths": rate.exists and error.tail_shortfall > 1,
        "lattice-coarse": lattice_is_coarse(ladder.delta, ladder.typical_rise),
        "truncation": is_truncated(sums),
        "capped": rate.exists and capped,
        "no-moment": sums.paths and 2 * error.curve.moment >= error.scale.tail_index,
        "unresolved": ladder.is_unresolved,
        "hidden": error.objection == HIDDEN_TERM,
    }
    return [bool(check in ADVICE and fired[check]) for check in CHECKS]


def _rests_on_few_paths(ladder: LadderRecord, weak: WeakError, scatter: Scatter) -> bool:
    """Tell whether an observable's tails make its variance unsteady.

    The best evidence is the scatter of the chunks, and the next best is the kurtosis in the calibration's trial. With
    neither, a spread far beyond the mean is the only sign of the tails.
    """
    unsteady, paths = scatter.is_unsteady(weak.series), weak.expectation.paths
    if unsteady is not None:
        return unsteady
    if ladder.kurtosis:
        return is_unsteady(ladder.kurtosis[weak.observable], min(paths, ladder.kurtosis_paths))
    return paths_needed(paths, weak.expectation.effective_paths[-1]) > paths


def _lattice_matters(ladder: LadderRecord, sums: Sums) -> bool:
    """Tell whether the lattice's bias in E is material beside the standard error of E's mean.

    A lattice lowers E by half its spacing, at every step size alike, so no weak error shows that bias.
    """
    variance = sums.average("E^2") - sums.average("E^1") ** 2
    return bool((ladder.delta or 0) / 2 > _MATERIAL_WEAK_BIAS * np.sqrt(variance / sums.paths))


def diagnose_weak(
    ladder: LadderRecord, sums: Sums, weak: WeakError, objection: str, scatter: Scatter, is_random: bool
) -> list[bool]:
    """Tell whether each of `CHECKS` fires for one observable.

    Args:
        objection: Why its weak order is withheld, if it is.
        is_random: Whether the paths can differ at all. If so, an observable that is 0 on all of them, or 1 on all, may
            be an event that no path has seen.
    """
    expectation = weak.expectation
    is_unseen = is_random and expectation.se[-1] == 0 and expectation.mean[-1] in (0, 1)
    shift = _slope_from_the_reference(ladder, weak.rate.value, weak.rate.value, is_linear=True, subtracts=True)
    is_biased = weak.bias_is_seen and not abs(weak.bias.value) <= _MATERIAL_WEAK_BIAS * expectation.se[-1]
    fired = {
        "diverged": expectation.paths and not weak.is_finite,
        "not-asymptotic": weak.rate.exists and _slopes_drift(weak.difference, ladder.index),
        "reference-close": abs(shift) > _MATERIAL_BIAS * ladder.index,
        "few-paths": weak.is_finite and (is_unseen or _rests_on_few_paths(ladder, weak, scatter)),
        "biased": is_biased or weak.bias_is_unsure,
        "lattice-coarse": _lattice_matters(ladder, sums),
        "unresolved": ladder.is_unresolved,
        "hidden": objection == HIDDEN_WEAK_TERM,
    }
    return [bool(check in WEAK_ADVICE and fired[check]) for check in CHECKS]
