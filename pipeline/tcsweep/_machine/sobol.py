"""Scrambled Sobol points. Each lane has a scramble of its own, so path p is point p // 16 of scramble p % 16."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .generator import Seed
from .stage import LANES
from .tables import Array

Words = NDArray[np.uint64]
_MOST_DIGITS = 40  # of a point's number
_ONE = np.uint64(1)


class Net(NamedTuple):
    """Point i is the shift, with the directions of the digits of i's Gray code added bit by bit."""

    shift: Words  # dimension, lane
    directions: Words  # digit, dimension, lane

    def point(self, number: int) -> Words:
        gray = number ^ (number >> 1)
        digits = [digit for digit in range(gray.bit_length()) if gray >> digit & 1]
        return self.shift ^ np.bitwise_xor.reduce(self.directions[digits], axis=0)

    def uniforms(self, dimension: int, points: range) -> Array:
        """By path."""
        later = np.arange(points.start + 1, points.stop)
        changes = self.directions[np.frexp(later & -later)[1] - 1, dimension]
        words = np.bitwise_xor.accumulate(np.vstack([self.point(points.start)[dimension], changes]))
        return ((words.ravel() >> 12).view(np.int64) + 0.5) * 2.0**-52

    def only(self, dimensions: NDArray[np.int64]) -> "Net":
        return Net(self.shift[dimensions], np.ascontiguousarray(self.directions[:, dimensions]))


@lru_cache(maxsize=16)
def _directions(dimensions: int) -> Words:
    """Joe and Kuo's, by digit and dimension. SciPy has no public name for them, so a test compares its points."""
    from scipy.stats import qmc

    return np.asarray(qmc.Sobol(dimensions, scramble=False, bits=64)._sv, dtype=np.uint64).T


@lru_cache(maxsize=16)
def _scrambled(seed: Seed, dimensions: int, digits: int) -> Net:
    """Matoušek's: each digit is changed by a random sum of those before it, and all are shifted."""
    random = np.random.Philox(key=seed.key("scrambles"))
    shift, plain = (
        random.random_raw((dimensions, LANES)),
        _directions(1 << dimensions.bit_length())[:digits, :dimensions],
    )
    directions = np.zeros((digits, dimensions, LANES), np.uint64)
    for digit in range(digits):
        column = (random.random_raw(shift.shape) | _ONE << np.uint64(63)) >> np.uint64(digit)
        directions[digit:] ^= column * (plain[digit:, :, None] >> np.uint64(63 - digit) & _ONE)
    return Net(shift, directions)


def scrambled(seed: Seed, dimensions: int, points: int) -> Net:
    """Enough of it for so many points, and one more. They do not depend on that number."""
    return _scrambled(
        Seed(seed.entropy, seed.noise, 0), dimensions, min(_MOST_DIGITS, points.bit_length() // 4 * 4 + 4)
    )
