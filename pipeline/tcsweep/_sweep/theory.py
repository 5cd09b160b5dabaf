"""What theory expects of a cell."""

from .catalogue import NamedScheme
from .jobs import CellClock, CellModel


def expected_rate(scheme: NamedScheme, model: CellModel, noise: str, clock: CellClock, metric: str) -> float | None:
    """The scheme's classical order, times the exponent of the clock's rises; None where nothing is known."""
    order, index = scheme.scheme.orders.get(noise), clock.known_index
    if order is None or not index:
        return None
    operational = clock.sampler.operational
    # A path held constant over a step misses what happens in it. The duality method holds it at the horizon too.
    if metric == "sup-step" or (metric == "terminal" and operational):
        order = min(order, 1.0 if noise == "none" else 0.5)
    if operational and model.model.uses_time and order > 0.5:
        return None  # t jumps within a step, and how much that costs depends on where t enters
    return min(order * index, 1.0) if model.model.uses_time else order * index  # t is held over a step


def theorem_covers(scheme: NamedScheme, clock: CellClock, moment: float) -> bool:
    """Whether the paper's theorems reach this alpha and moment. Their conditions on the model are not checked."""
    if not clock.is_stable or clock.operational or clock.alpha == 1:
        return False
    if scheme.method == "euler":  # moments below 2 follow from the second
        return max(moment, 2) * (1 - clock.alpha) < 1 - 1e-12
    return scheme.method == "truncated-euler"
