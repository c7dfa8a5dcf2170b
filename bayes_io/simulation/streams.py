"""An independent random stream for every run.

A run's stream is a function of the seed, chain, draw and replication alone. So the results cannot
depend on workers, blocks or interruptions, any run can be replayed, and scenarios use common random
numbers.

The four values are hashed into the 192-bit seed (three 64-bit words) of an SFC64 generator. Hashing
with SplitMix64's mixing function costs nanoseconds where a ``SeedSequence`` costs microseconds, and
also works inside Numba.
"""

from typing import Any

import numpy as np
from numpy.random.bit_generator import ISpawnableSeedSequence
from numpy.typing import NDArray

Words = NDArray[np.uint64]

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_FIRST, _SECOND = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)
#: Keeps these streams apart from those that ``sample`` derives from the same seed.
_INNER_LEVEL = 0x1BE7


def absorb(word: Any, number: Any) -> Any:
    """Hash an unsigned 64-bit number into a word. Works on arrays, and on scalars in Numba."""
    z = word + (number + np.uint64(1)) * _GOLDEN
    z = (z ^ (z >> np.uint64(30))) * _FIRST
    z = (z ^ (z >> np.uint64(27))) * _SECOND
    return z ^ (z >> np.uint64(31))


def seed_words(seed: int) -> NDArray[Any]:
    """Return the three words from which all of a simulation's streams are derived."""
    return np.random.SeedSequence(seed, spawn_key=(_INNER_LEVEL,)).generate_state(3, np.uint64)


def draw_words(seed: int, chain: NDArray[Any], draw: NDArray[Any]) -> Words:
    """Return three words for each draw: shape (draws, 3)."""
    by_chain = absorb(seed_words(seed), chain[:, None].astype(np.uint64))
    return absorb(by_chain, draw[:, None].astype(np.uint64))


def run_words(words: Words, replications: range) -> Words:
    """Return three words for each run, ordered by draw: shape (draws × replications, 3)."""
    numbers = np.arange(replications.start, replications.stop, dtype=np.uint64)
    return absorb(words[:, None, :], numbers[:, None]).reshape(-1, 3)


class _RunSeed(ISpawnableSeedSequence):
    """Hands SFC64 its three words, and lets a simulator call ``rng.spawn``."""

    def __init__(self, words: Words) -> None:
        self.words = words
        self.sequence: np.random.SeedSequence | None = None

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> Any:
        if n_words == 3 and dtype is np.uint64:
            return self.words
        return np.random.SeedSequence(self.words).generate_state(n_words, dtype)

    def spawn(self, n_children: int) -> Any:
        self.sequence = self.sequence or np.random.SeedSequence(self.words)
        return self.sequence.spawn(n_children)


def generator(words: Words) -> np.random.Generator:
    """Return the generator that one run's three words seed."""
    return np.random.Generator(np.random.SFC64(_RunSeed(words)))  # type: ignore[arg-type]
