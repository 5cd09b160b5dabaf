"""Roots of traced functions: Newton's method, and following a root along a parameter."""

from collections.abc import Callable, Iterator
from functools import reduce
from typing import Any

import numpy as np

from .. import _limits
from .._errors import SweepError
from .._waiting import compiling
from .arrays import Vector, symbols, vector
from .calculus import STEEP_AT_AN_EDGE, jacobian
from .linear import solve_linear
from .program import Program, Round, Shortcut, repeat
from .value import Value, depending_on, in_order, lift, maximum, minimum, placeholders, where

TOLERANCE = 1e-10  # on the last correction; convergence is quadratic, so the error left is far smaller
NEWTON_LIMIT = 100
_TOLERANCE_ON_THE_WAY = 1e-4
_MOST_ITERATIONS, _MOST_IN_A_STRETCH = 2000, 50
_LARGEST_CHANGE = 4  # of the determinant within a stretch; beyond it, Newton may have left for another root
_SHORTEST_STRETCH = 1e-9  # of the way so far
_KINK = 1e-3  # a move this small may change the determinant as it likes
_SLOW_ROUNDS, _ROUNDING = 8, 1e-7  # a formula that cancels, as 0/0 does, can leave this much noise in the corrections
_NEAR_A_ZERO = 1e-4  # of the way to a divisor's zero, where a pole would show
_MOST_WITH_A_SHORTCUT = 3  # states; with more it saves little, and doubles the time to compile


def _all(flags: Any) -> Value:
    return reduce(lambda a, b: a & b, flags, lift(True, "flag"))


def _newtons_matrix(residual: Callable[[Vector], Vector], x: Vector) -> Vector:
    """The Jacobian. An infinite slope, as of sqrt at 0, would give no correction, so there it takes a plain step."""
    matrix = jacobian(residual, x)
    if any(value.op in STEEP_AT_AN_EDGE for value in in_order(residual(symbols("#root", len(x))))):
        for place, entry in np.ndenumerate(matrix):
            matrix[place] = where(abs(entry) == np.inf, float(place[0] == place[1]), entry)
    return matrix


def _scales(matrix: Vector, x: Vector, start: Vector) -> Vector:
    """Each component's own size. One that should be zero can settle, at the rounding of the terms that feed it."""
    shares = [[1 if i == j else abs(matrix[i, j]) for j in range(len(x))] for i in range(len(x))]
    return vector(abs(x) + abs(start) + 1e-4 * (np.array(shares, dtype=object) @ abs(x)))


def _is_within(change: Vector, share: Any, scales: Vector) -> Value:
    return _all(abs(one) <= share * scale for one, scale in zip(change, scales, strict=True))


def newton(residual: Callable[[Vector], Vector], start: Vector) -> tuple[Vector, Value]:
    """Returns a root of `residual` from the vector `start`, by the exact Jacobian, and whether that converged.

    Example:
        >>> root = {"o": lambda x: ops.newton(lambda y: y**3 + y - x, [x])[0]}
        >>> paths = tcsweep.simulate("ou", alpha=1, observables=root)
    """
    start = vector(start)

    def improve(state: list[Value]) -> tuple[list[Value], Value]:
        guess = vector(state)
        matrix = _newtons_matrix(residual, guess)
        correction, _ = solve_linear(matrix, residual(guess))
        better = guess - correction
        lost = 1e-4 * sum(abs(better))
        return list(better), _is_within(correction, TOLERANCE, _scales(matrix, better, start)) | (lost != lost)

    state, stopped = repeat(improve, list(start), NEWTON_LIMIT)
    root = vector(state)
    return root, stopped & (sum(abs(root)) < np.inf)


def _factors(value: Value) -> Iterator[Value]:
    """Values that change sign where this one has a zero, which it may only touch."""
    if value.op in ("mul", "neg", "abs", "sqrt", "cbrt", "pow", "div"):
        for arg in value.args if value.op == "mul" else value.args[:1]:
            yield from _factors(arg)
    else:
        yield value


def _barriers(function: Callable[[Vector], Vector], x: Vector) -> Vector:
    """At x, the values whose zeros may be poles of the function."""
    with placeholders(x) as point:
        values = in_order(function(vector(point)))
    poles = [value.args[-1] for value in values if value.op in ("div", "log", "log2")]
    poles += [v.args[0] for v in values if v.op == "pow" and not (v.args[1].op == "constant" and v.args[1].data > 0)]
    poles += [value.args[0].cos() for value in values if value.op == "tan"]
    moving = depending_on(point, in_order(poles))
    found = {one.key: one for pole in poles for one in _factors(pole) if one.key in moving}
    return Program.of(found.values()).trace({at.data: value for at, value in zip(point, x, strict=True)})


def _crosses_a_pole(function: Callable[[Vector], Vector], start: Vector, end: Vector) -> Value:
    """Whether a divisor changes sign on the way, unless the function is seen to stay moderate just before its zero."""
    before, after = _barriers(function, start), _barriers(function, end)
    if not len(before):
        return lift(False, "flag")
    crossed = [((a > 0) & (b <= 0)) | ((a < 0) & (b >= 0)) for a, b in zip(before, after, strict=True)]
    way = reduce(minimum, (where(c, a / (a - b), 1.0) for c, a, b in zip(crossed, before, after, strict=True)))
    near = start + (end - start) * (way * (1 - _NEAR_A_ZERO))
    pairs = zip(crossed, _barriers(function, near), before, strict=True)
    is_near = _all(~c | (abs(value) <= 10 * _NEAR_A_ZERO * abs(a)) for c, value, a in pairs)
    at_start = function(start)
    moderate = _is_within(function(near) - at_start, 10, abs(function(end) - at_start) + 1e-12 * abs(at_start))
    return ~(_all(~c for c in crossed) | (is_near & moderate))


def _swings(correction: Value, last_move: Value) -> Value:
    return (correction * last_move > 0) & (abs(correction) > abs(last_move) / 2)


def _damped(correction: Value, last_move: Value) -> Value:
    """At a cusp Newton's method swings from side to side for ever, so there go to a point in between."""
    return where(_swings(correction, last_move), correction * (last_move / (correction + last_move)), correction)


def _follow(residual: Callable[[Vector, Any], Vector], start: Vector, with_shortcut: bool) -> tuple[Vector, Value]:
    """Each round is one Newton step towards the root at `reached + stretch`, from the last root `anchor`.

    The first stretch is the whole way, which is all that a short step needs. A stretch is given up for a shorter one
    if an iterate crosses a pole, or if the determinant is not positive or is on its way to 0, where roots end.
    """
    size, is_lost = len(start), ~(sum(abs(start)) < np.inf)
    at_first = (0.0, 1.0, 0.0, 1.0)  # reached, stretch, count, first

    def improve(state: list[Value]) -> Round:
        guess, anchor, last_move = (vector(state[i * size : (i + 1) * size]) for i in range(3))
        reached, stretch, count, first = state[3 * size :]
        is_last = reached + stretch >= 1
        goal = where(is_last, 1.0, reached + stretch)
        matrix = _newtons_matrix(lambda x: residual(x, goal), guess)
        miss = residual(guess, goal)
        correction, determinant = solve_linear(matrix, miss)
        capped = minimum(determinant, 1.0)
        first = where(count == 0, capped, first)
        tolerance = maximum(where(is_last, TOLERANCE, _TOLERANCE_ON_THE_WAY), where(count > _SLOW_ROUNDS, _ROUNDING, 0))

        def tests(better: Vector) -> tuple[Any, ...]:
            """That no pole is crossed, that the iterate is finite, that it has settled, and that it is a root."""
            # Beside a pole a root can be far smaller than the start, and a correction is small however far the root is.
            is_root = _is_within(correction, 1e-3, _scales(matrix, better, 0 * start))
            return (
                ~_crosses_a_pole(lambda x: residual(x, 1.0) - residual(x, 0.0), anchor, better),
                sum(abs(better)) < np.inf,
                _is_within(correction, tolerance, _scales(matrix, better, 1e-4 * start)),
                is_root | _is_within(miss, 1e-3, _scales(matrix, better, start)),
            )

        move = -vector(map(_damped, correction, last_move))
        better = guess + move
        is_clear, is_finite, settled, is_root = tests(better)
        steady = (capped < _LARGEST_CHANGE * first) & (first < _LARGEST_CHANGE * capped)
        sound = (capped > 0) & (steady | _is_within(guess - anchor, _KINK, _scales(matrix, better, start)))
        sound = sound & is_clear & (is_finite & (count < _MOST_IN_A_STRETCH))
        arrived = sound & settled & is_root
        reached, goes_on = where(arrived, goal, reached), sound & ~arrived
        stretch = where(arrived, 2 * stretch, where(sound, stretch, (goal - reached) / 4))
        following = [
            *np.where(sound, better, anchor),
            *np.where(arrived, better, anchor),
            *np.where(goes_on, move, 0.0),
            *(reached, stretch, where(goes_on, count + 1, 0.0), first),
        ]
        done = (reached >= 1) | (stretch <= _SHORTEST_STRETCH * reached + 1e-100) | is_lost
        if not with_shortcut:
            return following, done

        # While its rounds are sound and undamped, the first stretch is plain Newton, and only the guess moves.
        plain = guess - correction
        is_clear, is_finite, settled, is_root = tests(plain)
        is_steady = determinant > 1 / _LARGEST_CHANGE  # no two of those differ by that factor, once capped at 1
        shortcut = Shortcut(
            rounds=_SLOW_ROUNDS,  # up to there, the count changes nothing
            holds=is_steady & is_clear & is_finite & _all(~flag for flag in map(_swings, correction, last_move)),
            ends=settled,
            is_right=is_root,
            following=[*np.where(settled, guess, plain), *anchor, *np.where(settled, 0.0, -correction), *at_first],
            last=[*[np.nan] * size, *plain, *[np.nan] * size, 1.0, *[np.nan] * 3],
        )
        return following, done, shortcut

    state, _ = repeat(improve, [*start, *start, *[0.0] * size, *at_first], _MOST_ITERATIONS)
    return vector(state[size : 2 * size]), state[3 * size] >= 1


@compiling()
def follow_root(residual: Callable[[Vector, Any], Vector], start: Vector) -> tuple[Vector, Value]:
    """The root of `residual(x, 1)` that continues from `start`, a root of `residual(x, 0)`, and whether there is one.

    Groups of components that do not touch each other are solved apart, so that none has a say in another's root.
    """
    from scipy.sparse.csgraph import connected_components

    root, found = vector(start), lift(True, "flag")
    with placeholders(start) as point:
        parts = [in_order([one]) for one in residual(vector(point), 1.0)]
    touches = [[at.key in keys for at in point] for keys in ({value.key for value in part} for part in parts)]
    count, group_of = connected_components(np.array(touches), directed=False)
    if (largest := np.bincount(group_of).max()) > _limits.SOLVED_TOGETHER:
        raise SweepError(
            f"an implicit step would solve for {largest} states together, and the limit is {_limits.SOLVED_TOGETHER}; "
            "tamed-euler is stable too"
        )
    for members in (np.flatnonzero(group_of == group) for group in range(count)):

        def of_group(x: Vector, share: Any, members: Any = members) -> Vector:
            whole = vector(start)
            whole[members] = x
            return vector(residual(whole, share)[members])

        root[members], converged = _follow(of_group, vector(start[members]), len(start) <= _MOST_WITH_A_SHORTCUT)
        found &= converged
    return root, found
