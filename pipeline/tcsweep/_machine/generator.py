"""Random bits inside traced code, from Blackman and Vigna's xoshiro256++. Each stage of each path has its own."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from .._trace.value import Value

STATE_WORDS = 4
WORD_NAMES = tuple(f"random{i}" for i in range(STATE_WORDS))  # a stage with these states is seeded


@lru_cache(maxsize=4096)
def _key(entropy: int, spawn_key: tuple[int, ...]) -> np.ndarray:
    return np.random.SeedSequence(entropy, spawn_key=spawn_key).generate_state(2, np.uint64)


@dataclass(frozen=True)
class Seed:
    """Names the random numbers of a run of paths."""

    entropy: int
    noise: tuple[int, ...]  # a digest of the clock and the steps, of fixed length
    first_path: int

    def key(self, stream: str) -> np.ndarray:
        return _key(self.entropy, (*self.noise, zlib.crc32(stream.encode())))

    def words(self, stream: str, paths: int) -> np.ndarray:
        """Path i's generator starts from Philox's block i, whichever paths run beside it. The driver does the same."""
        philox = np.random.Philox(key=self.key(stream), counter=self.first_path)
        return philox.random_raw((paths, STATE_WORDS)).view(np.int64)

    def uniform(self, stream: str, paths: int) -> np.ndarray:
        """One number in (0, 1) for each path."""
        return ((self.words(stream, paths)[:, 0].view(np.uint64) >> 12) + 0.5) * 2.0**-52


def _rotate(word: Value, by: int) -> Value:
    return (word << by) | (word >> (64 - by))


def next_bits(words: Sequence[Value]) -> tuple[Value, list[Value]]:
    """64 random bits, and the generator's state afterwards."""
    a, b, c, d = words
    result = _rotate(a + d, 23) + a
    c, d = c ^ a, d ^ b
    return result, [a ^ d, b ^ c, c ^ (b << 17), _rotate(d, 45)]
