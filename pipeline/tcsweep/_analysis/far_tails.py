"""Find where an observable grows, beyond a sample's farthest paths, faster than the chance of getting there falls.

Its mean then rests on paths that no sample of an ordinary size has, whatever functions it is written with. Each
variable's quantiles are continued as a function of the normal score, and the variables are joined by a Gaussian
copula. The observable is read along rays, which lead to the likeliest points at which one of its terms is extreme.

A sample has the values of the variables by output time and path. The normal score of a quantile is the standard normal
number with the same chance below it.
"""

from collections.abc import Callable, Iterator
from statistics import NormalDist

import numpy as np

from .._machine.tables import Array
from .._methods.probes import Setting
from .._trace.program import Program
from .region import Region, Sample

_SCORES = np.geomspace(2.5, 40, 28)  # The points of a ray. A normal density underflows beyond the last.
_KNOTS = np.arange(-2, 3)  # A few hundred paths show the quantiles at these scores.
_MOST_TERMS = 64  # Each gives two rays. More would serve formulas of many states, at a cost on every call.
_MOST_VALUES = 2**22  # This bounds the operations multiplied by the points in a batch, and so the memory.
# A tail may be so many times longer than its quantiles suggest, as on a clock with a small alpha. A larger factor would
# spend paths on more payoffs that are out of reach.
_LONGER = 1.6
_WIDE = 1.5  # A variable is lognormal if its logarithm has this spread. An exponential or chi-squared one's has less.
_RISE = 2  # An ordinary tail's share of the mean falls along a ray. One that rises again by this factor is hidden.
_ABRUPT = 4  # Growth is abrupt at so many times its final rate. A power of a skewed state can reach half of that.
_MOST_BEND = 4.5  # This is the ratio of successive slopes of a lognormal that is nearly `_WIDE`.
_FALL = 10  # A size is read where the share has fallen again by this factor. A larger one would call for more paths.
_COLLAPSED = 1e-9  # A state has collapsed if its range is below this share of its distance from the start.
_BESIDE = 1e-4  # The equation is linearised at this share of that distance, which is clear of the range.
_LARGEST_EXPONENT = 50  # A larger one would rule out no more, and could make an observable overflow.


def _at_the_knots(values: Array) -> Array:
    """Give the quantiles over the last axis at each knot's score. A new first axis counts the knots."""
    places = [int(NormalDist().cdf(knot) * values.shape[-1]) for knot in _KNOTS.tolist()]
    return np.moveaxis(np.sort(values, axis=-1)[..., places, None], -2, 0)


def _quantiles(values: Array, E: Array, scores: Array, is_bent: bool) -> Array:
    """Give the variables' values at these normal scores. `values` and `scores` are by variable, time and point.

    Beyond the knots a tail is straight, like a normal one, or it goes on bending as it does between them, like a
    lognormal one. Most tails lie between the two.
    """
    knots, far = _at_the_knots(values), abs(scores)
    middle = knots[2]
    inner, outer = (np.where(scores < 0, knots[2 - i], knots[2 + i]) for i in (1, 2))  # on the side of each score
    within = middle + (inner - middle) * far.clip(0, 1) + (outer - inner) * (far - 1).clip(0, 1)
    beyond = (far - 2).clip(0)
    # A gap between two modes is not a slope, so the outer slope counts for at most twice the inner.
    slope = np.sign(scores) * np.minimum(abs(outer - inner), 2 * abs(inner - middle))
    if is_bent:
        bend = np.nan_to_num((outer - inner) / (inner - middle)).clip(1.001, _MOST_BEND)
        slope = slope * bend * (bend**beyond - 1) / (bend - 1) / beyond.clip(1e-9)
    # A variable that has one sign on every path keeps it, or a ray would meet the pole of 1/x.
    is_positive, is_negative = ((sign * values > 0).all(axis=-1, keepdims=True) for sign in (1, -1))
    nears_zero = np.where(scores < 0, is_positive, is_negative)
    continued = np.where(nears_zero, within * (outer / inner) ** beyond, within + slope * beyond)

    # A variable that spans decades is taken to be lognormal. The spread that its logarithm owes to E is left out, since
    # E is bounded below and has a light tail above.
    logs, clock = np.log(abs(values)), E - E.mean(axis=-1, keepdims=True)
    trend = np.nan_to_num((logs * clock).sum(axis=-1) / np.square(clock).sum(axis=-1)) * (np.ptp(E, axis=-1) > 0)
    *_, centre, first, second = _at_the_knots(logs - trend[..., None] * clock)
    is_wide = (np.minimum(first - centre, second - first) > _WIDE) & (2 * (second - first) > first - centre)
    is_wide &= np.diff(_at_the_knots(logs)[-2:], axis=0)[0] > _WIDE  # or the trend's removal has made that spread
    sign = np.sign(middle)
    continued = np.where(is_wide, sign * np.exp(centre + sign * scores * (second - centre) / 2), continued)
    return np.where(np.isnan(continued), middle, continued)


def _standard_ranks(values: Array) -> Array:
    """Give the values' ranks, centred and scaled to length 1, so that products of them are correlations."""
    ranks = np.argsort(np.argsort(values, axis=-1), axis=-1) - (values.shape[-1] - 1) / 2
    return ranks / np.linalg.norm(ranks, axis=-1, keepdims=True)


def _terms(program: Program) -> Program:
    """Give a program of the terms that rays make extreme: the sums that are arguments, the inputs and the outputs."""
    steps = program.instructions
    linear = ("add", "sub", "neg")
    arguments = {i for step in steps if step.op not in linear for i in step.args if steps[i].op in linear}
    places = [*sorted(arguments, reverse=True), *(i for i, step in enumerate(steps) if step.op == "input")]
    chosen = [*places[:_MOST_TERMS], *program.outputs[:_MOST_TERMS]]
    return Program(steps, tuple(dict.fromkeys(chosen)), f"{program.digest} terms")


def _rays(program: Program, sample: Sample, names: list[str], is_bent: bool) -> Iterator[Sample]:
    """Yield batches of rays. A variable's values are by time and point, with the points of each ray together.

    Given that a term has the score z, a variable's likeliest score is z times their correlation.
    """
    variables = np.array([sample[name] for name in names])
    correlations = np.einsum(
        "vtp,ktp->kvt", _standard_ranks(variables), _standard_ranks(_terms(program).evaluate(sample))
    )
    # Rays whose correlations agree to one decimal are the same for this purpose. Adding 0 turns -0 into 0.
    distinct = {(ray.round(1) + 0.0).tobytes(): ray for ray in (*correlations, *-correlations)}
    directions = np.array([*distinct.values()])
    batch = max(2, _MOST_VALUES // (program.size * len(sample["t"]) * len(_SCORES)))
    for first in range(0, len(directions), batch):
        scores = np.moveaxis(directions[first : first + batch], 0, -1)[..., None] * _SCORES
        points = _quantiles(variables, sample["E"], scores.reshape(*variables.shape[:2], -1), is_bent)
        yield dict(zip(names, points, strict=True))


def _hidden_along(deviations: Array, negligible: Array, is_bent: bool) -> Array:
    """Give the largest deviation that matters for each output and time, from those by output, time, ray and score.

    A bent ray would exaggerate any steady growth, so there only an abrupt rise counts, which then levels off.
    """
    shares = np.log(deviations) - _SCORES**2 / 2  # These are the logarithms of each point's share of the mean.
    has_risen = shares > np.minimum.accumulate(shares, axis=-1) + np.log(_RISE)
    if is_bent:
        rates = np.diff(np.log(deviations), axis=-1) / np.diff(_SCORES)
        has_risen[..., 1:] &= np.logical_or.accumulate(rates > _ABRUPT * rates[..., -1:], axis=-1)
    chances = np.exp(-np.square(2 + (_SCORES - 2) / _LONGER) / 2) / _SCORES  # of getting that far, on a longer tail
    matters = has_risen & np.isfinite(deviations) & (deviations * chances > negligible[..., None, None])
    peak = np.where(matters, shares, -np.inf).max(axis=-1, keepdims=True)
    return np.where(matters & (shares > peak - np.log(_FALL)), deviations, 0.0).max(axis=(-2, -1))


def hidden_sizes(program: Program, sample: Sample, negligible: Array, region: Callable[[], Region]) -> Array:
    """Give how far each output lies from its median, at each time, where its far tail matters. Elsewhere give 0.

    `negligible` is a part of the mean that does not matter, by output and time. The region takes time to find, so it
    is asked for only if something matters without its bounds.
    """
    sizes, values = np.zeros(negligible.shape), program.evaluate(sample)
    fixed = {name: sample[name] for name in program.inputs if np.shape(sample[name]) != sample["E"].shape}
    if not (names := [name for name in program.inputs if name not in fixed]):
        return sizes
    usual = _at_the_knots(values)[2]
    # What only one path has shown is not counted as seen, since the search's own first paths may well miss it.
    seen = np.sort(np.nan_to_num(abs(values - usual), posinf=np.inf), axis=-1)[..., -2:-1]

    def along(points: Sample, is_bent: bool) -> Array:
        deviations = np.maximum(abs(program.evaluate(fixed | points) - usual), seen)
        # A NaN, as from the difference of two terms that overflow, must not look like growth that has levelled off.
        deviations[np.isnan(deviations)] = np.inf
        return _hidden_along(deviations.reshape(*sizes.shape, -1, len(_SCORES)), negligible, is_bent)

    for is_bent in (False,) if program.is_affine(names) else (False, True):
        for points in _rays(program, sample, names, is_bent):
            if along(points, is_bent).any():
                within_bounds = {name: ray.clip(*region().extent(name)) for name, ray in points.items()}
                sizes = np.maximum(sizes, along(within_bounds, is_bent))
    return sizes


def collapses(setting: Setting, sample: Sample) -> Iterator[tuple[str, Array, Array]]:
    """Yield each state that has collapsed on to a level where its noise vanishes linearly, as a price does on to 0.

    Rounding has then erased its tail, so the linearised equation stands in for the sample. With the state's name come
    its mean distance from the level, and the distance of the paths on which that mean rests, both by time.
    """
    model, (rows, columns) = setting.model, setting.model.entries
    for i, start in enumerate(setting.starts(1)[:, 0]):
        name = f"x{i}"
        way = start - sample[name][:, :1]
        has_collapsed = np.ptp(sample[name], axis=-1, keepdims=True) < _COLLAPSED * abs(way)
        if not has_collapsed.any():
            continue
        step, is_its_noise = _BESIDE * way, (rows == i) & ~np.isin(columns, list(model.poisson_columns))
        near, far = (model.coefficients(sample | {name: sample[name] + k * step}) for k in (1, 2))
        exponents = ((far.f[i] - near.f[i]) * sample["E"] + (far.h[i] - near.h[i]) * sample["t"]) / step
        variances, doubled = (np.square(at.g[is_its_noise] / step).sum(axis=0) * sample["E"] for at in (near, far))
        growth, variance, ratio = np.median([exponents, variances, doubled / variances], axis=-1, keepdims=True)
        counts = has_collapsed & (abs(ratio - 4) < 0.5)  # Twice the distance gives twice the noise, if it is linear.
        if counts.any():
            mean, beyond = (np.exp(np.minimum(growth + extra, _LARGEST_EXPONENT)) for extra in (0, variance / 2))
            yield name, np.where(counts, way * mean, 0.0), np.where(counts, way * beyond, 0.0)
