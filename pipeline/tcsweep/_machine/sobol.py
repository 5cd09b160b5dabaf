"""Scrambled Sobol points. Each lane has a scramble of its own, so path p is point p // 16 of scramble p % 16."""

import threading
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .generator import Seed
from .stage import LANES
from .tables import Array

Words = NDArray[np.uint64]
_ONE = np.uint64(1)
# Before 1.15, SciPy lets a second thread read its table of direction numbers while the first is still filling it.
_reading_directions = threading.Lock()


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


@lru_cache(maxsize=16)
def _directions(dimensions: int) -> Words:
    """Joe and Kuo's, by digit and dimension. SciPy has no public name for them, so a test compares its points."""
    from scipy.stats import qmc

    with _reading_directions:
        return np.asarray(qmc.Sobol(dimensions, scramble=False, bits=64)._sv, dtype=np.uint64).T


@lru_cache(maxsize=16)
def _scrambled(seed: Seed, first: int, others: tuple[int, ...], digits: int) -> tuple[Net, Net]:
    """Matoušek's: each digit is changed by a random sum of those before it, and all are shifted."""
    random, dimensions = np.random.Philox(key=seed.key("scrambles")), [*range(first), *(first + one for one in others)]
    shift = random.random_raw((len(dimensions), LANES))
    plain = _directions(1 << len(dimensions).bit_length())[:digits, dimensions, None]
    directions = np.zeros((digits, *shift.shape), np.uint64)
    for digit in range(digits):
        column = (random.random_raw(shift.shape) | _ONE << np.uint64(63)) >> np.uint64(digit)
        directions[digit:] ^= column * (plain[digit:] >> np.uint64(63 - digit) & _ONE)
    return Net(shift[:first], directions[:, :first]), Net(shift[first:], directions[:, first:].copy())


def scrambled(seed: Seed, first: int, others: tuple[int, ...], points: int) -> tuple[Net, Net]:
    """The first dimensions, and the others in the order given. How many points are wanted changes none of them."""
    return _scrambled(seed, first, others, points.bit_length() // 4 * 4 + 4)
