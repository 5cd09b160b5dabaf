"""Reduce the paths of a mixed job to the sums of its outputs, without working out each output on each path.

The paths are summed by column and stratum (mixing.py), and only those sums are weighted. That gives each scramble's
mean exactly. What the search needs of single paths, their powers and their largest deviations, is bounded by
Minkowski's inequality: a norm of a weighted sum is at most the weighted sum of the norms.
"""

from collections.abc import Callable

import numpy as np

from ..._clocks.strata import DEGREES, polynomials
from ..._kernel.job import Job
from ..._kernel.subordinated import Mixed, Mixture
from ..._machine.stage import LANES
from ..._machine.tables import Array
from .moments import GRIDS, TOTALS, Moments, RowShape, batch_size, extrapolated, sum_paths

_VALUES_IN_A_BATCH = 2**20  # With fewer, each stratum's sums would be over too few paths to spread their overhead.


def _by_stratum(job: Mixed, span: range) -> tuple[Moments, Array]:
    """Give the moments by column and stratum, and the terms in U, by grid, column and stratum, degree and scramble.

    A term is the mean of a value times a polynomial. Above degree 0 the value is first centred, since its level would
    only add noise. Each scramble takes its centre from the others, which keeps the term unbiased.
    """
    from ..._kernel.extrapolated import observe_grids  # a client that only hands out tasks needs no Numba
    from ..._machine.products import products_by_lane

    size, total, products, of_factors = batch_size(job, _VALUES_IN_A_BATCH), None, np.zeros(1), np.zeros(1)
    for first in span[::size]:
        paths = range(first, min(first + size, span.stop))
        found = observe_grids(job, paths)
        batch, factors = Moments.of_grids(found.values), polynomials(found.uniforms)[1:]
        batch.totals[TOTALS.index("kernel_seconds") :] = (
            found.kernel_seconds,
            len(paths) * job.ladder.base,
            found.truncated,
        )
        total = total or Moments(batch.shape)
        total.add(batch)
        products = products + products_by_lane(found.values.reshape(-1, len(paths)), factors)
        of_factors = of_factors + factors.reshape(len(factors), -1, LANES).sum(axis=1)
    assert total is not None
    means = total.scrambles[:, :, None]
    centres = (means.sum(axis=-1, keepdims=True) - means) / (LANES - 1)
    higher = (products.reshape(GRIDS, -1, DEGREES - 1, LANES) - centres * of_factors) / (len(span) // LANES)
    return total, np.concatenate([means, higher], axis=2)


def _mixed(mixture: Mixture, by_stratum: Moments, terms: Array, shape: RowShape) -> Moments:
    """Weight the sums by column and stratum, to give those of the outputs."""
    from ..._machine.products import weighted_sums

    result, (rows, strata, _) = Moments(shape), mixture.terms.shape
    blocks = np.moveaxis(terms, 0, 2).reshape(-1, strata * DEGREES, GRIDS * LANES)
    scrambles = weighted_sums(mixture.terms.reshape(rows, -1), blocks, mixture.pairs)
    result.totals[:], result.scrambles[:] = by_stratum.totals, scrambles.reshape(-1, GRIDS, LANES).swapaxes(0, 1)
    fine, coarse = extrapolated(result.scrambles.mean(axis=-1))
    result.mean[:] = fine, coarse, fine - coarse

    def bound(norms: Array) -> Array:
        """Bound some norms, which like the result are by series and then by output."""
        blocks = np.moveaxis(norms, 1, 0)
        summed = weighted_sums(mixture.sizes, blocks.reshape(len(blocks) // strata, strata, -1), mixture.pairs)
        return np.moveaxis(summed.reshape(-1, *blocks.shape[1:]), 0, 1)

    result.squares[:] = np.square(bound(np.sqrt(by_stratum.squares)))
    result.fourths[:] = np.square(np.square(bound(np.sqrt(np.sqrt(by_stratum.fourths)))))
    result.mean_squares[:] = np.square(bound(np.sqrt(by_stratum.mean_squares)))
    result.largest[:] = bound(by_stratum.largest[..., -shape.kept :])
    return result


def sum_any_paths(
    job: Job, span: range, otherwise: Callable[[Job, range], Array] = sum_paths, *, are_counts: bool = False
) -> Array:
    """Give the row of sums of the paths with these numbers. A job that is not mixed is summed by `otherwise`."""
    if not isinstance(job, Mixed):
        return otherwise(job, span)
    with np.errstate(all="ignore"):
        shape = RowShape(len(job.mixture.pairs), is_net=True, are_counts=are_counts)
        return _mixed(job.mixture, *_by_stratum(job, span), shape).row
