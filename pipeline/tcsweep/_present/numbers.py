"""Estimates as text."""

import numpy as np

NOTHING = "–"


def with_interval(value: float, high: float) -> str:
    """To as many decimals as it takes to show the half-width."""
    if not np.isfinite(value):
        return NOTHING
    decimals = 3 if not 0 < high - value < 0.001 else 4
    return f"{value:z.{decimals}f}±{high - value:.{decimals}f}"


def with_half_width(value: float, high: float) -> str:
    """With two digits of the half-width, at any scale."""
    if not np.isfinite(high):
        return f"about {value:.4g}" if np.isfinite(value) else NOTHING
    if high - value <= 1e-10 * abs(value):  # rounding alone
        return f"{value:.9g}"
    if not 1e-9 < high - value < 1e6:
        return f"{value:.10g}±{high - value:.2g}"
    decimals = max(0, 1 - int(np.floor(np.log10(high - value))))
    return f"{value:z.{decimals}f}±{high - value:.{decimals}f}"


def with_error(value: float, se: float) -> str:
    if not np.isfinite([value, se]).all():
        return NOTHING
    if not 1e-9 < se < 1e6:
        return f"{value:.6g} ({se:.2g})"
    decimals = max(0, 1 - int(np.floor(np.log10(se))))
    return f"{value:.{decimals}f} ({se:.{decimals}f})"
