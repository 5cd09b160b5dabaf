"""Checks on each rate: when they fire, what they mean and what to change."""

from collections.abc import Mapping

import numpy as np

from .fit import StrongError, slope_weights
from .layout import Cell, Layout
from .sums import Sums

FEWEST_EFFECTIVE_PATHS = 50
_SIGNIFICANCE = 3.5  # standard errors; a sweep makes hundreds of these checks
_MATERIAL_BEND = 0.08  # the remaining thresholds on slopes are in units of the clock's index, usually alpha
_MATERIAL_BIAS = 0.025
_SLOWEST_CONVERGENCE = 0.05
_MATERIAL_SURPRISE = 0.15  # of the expected rate; logarithms in the sup metrics cost less than this
_COARSEST_LATTICE = 1 / 16  # of a typical rise of E
MATERIAL_TRUNCATION = 0.01

ADVICE: Mapping[str, str] = {
    "diverged": "Paths overflowed or were lost, so there is no rate. Use finer steps, or truncated-euler, "
    "tamed-euler or backward-euler; check too that no formula leaves its domain, as sqrt(x) does below 0. "
    "If no path was lost, a power of the error left the range of floats: lower the moment, or rescale the model.",
    "failed-solve": "An implicit step found no solution, so those paths are lost. Use finer steps.",
    "rounding": "The errors are zero or at rounding level, so there is no rate: the scheme is exact here, "
    "or the steps are finer than they need to be.",
    "no-convergence": "The error is not seen to fall with the step. If the interval is wide, add paths; if not, "
    "the scheme and its reference solve different equations, or the steps are far too coarse.",
    "not-asymptotic": "The local slopes drift, so the rate is not yet the limiting one. Use finer steps "
    "(raise steps.depth or the levels), and look at local_rate.",
    "unexpected": "The rate is clearly not the one that theory expects. If finer steps bring it closer, these are "
    "too coarse; if not, the scheme lacks that order on this equation.",
    "reference-close": "The reference is so close to the finest step that its own error bends the slope. "
    'Use a finer reference, or reference = "next".',
    "few-paths": "A few paths make up most of the error, so the interval is too narrow to trust. "
    "Add paths, or use a lower moment or finer steps.",
    "lattice-coarse": "The lattice is not much finer than E's rise over the finest step, so the rate is partly "
    "the lattice's. Lower delta, or leave it to the default.",
    "truncation": "More than 1% of paths are truncated even at the finest step, so the scheme solves another "
    "equation there, and a falling error does not show convergence to yours. Enlarge the radius, and check "
    'against reference_scheme = "euler".',
    "capped": "The cell used all its paths before the interval was as narrow as the tolerance. Raise paths; "
    "the stored chunks are reused.",
}
CHECKS = tuple(ADVICE)


def lattice_is_coarse(delta: float | None, typical_rise: float) -> bool:
    return delta is not None and delta > _COARSEST_LATTICE * typical_rise


def reference_bias(cell: Cell, metric: int) -> float:
    """How far a fixed reference moves the slope, if mean-square errors are powers of the step.

    Against its own fine run a scheme's error loses the reference's share; against another scheme it gains it.
    """
    if cell.reference_step is None:
        return 0.0
    order, reference_order = (rates[metric] or cell.index / 2 for rates in (cell.scheme_rates, cell.reference_rates))
    log_steps = np.log(cell.steps)
    share = np.exp(2 * (reference_order * np.log(cell.reference_step) - order * log_steps))
    alike = cell.own_reference or order == reference_order
    return float((slope_weights(log_steps) * np.log1p(-share if alike else share)).sum() / 2)


def diagnose(layout: Layout, cell: Cell, sums: Sums, error: StrongError, metric: int, capped: bool) -> list[bool]:
    """Whether each of CHECKS fires for one rate."""
    rate, bend = error.rate, error.curve.bend()
    has_rate = bool(np.isfinite(rate.value))
    theory = layout.expected_rate(cell, metric)
    # sup-step is known to fall well short, so only an excess is news there.
    surprise = rate.value - theory if layout.metrics[metric] == "sup-step" else abs(rate.value - theory)
    fired = {
        "diverged": error.overflowed,
        "failed-solve": sums.count("failed").any(),
        "rounding": error.at_rounding,
        "no-convergence": rate.low < _SLOWEST_CONVERGENCE * cell.index,
        "not-asymptotic": has_rate and abs(bend.value) > max(_MATERIAL_BEND * cell.index, _SIGNIFICANCE * bend.se),
        "unexpected": surprise > np.maximum(_MATERIAL_SURPRISE * theory, _SIGNIFICANCE * rate.se),
        "reference-close": has_rate and abs(reference_bias(cell, metric)) > _MATERIAL_BIAS * cell.index,
        "few-paths": has_rate and error.curve.effective_paths.min() < FEWEST_EFFECTIVE_PATHS,
        "lattice-coarse": lattice_is_coarse(cell.delta, cell.typical_rise),
        "truncation": sums.count("truncated")[-1] > MATERIAL_TRUNCATION * sums.paths,
        "capped": has_rate and capped,
    }
    return [bool(fired[check]) for check in CHECKS]
