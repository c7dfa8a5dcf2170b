"""The seeds of a design's runs, which also say what design they belong to.

They come from Eichenauer-Herrmann's explicit inversive generator: a run's seed is the inverse of
a × n + b modulo the prime 2³¹ − 1, where n numbers the run. So seeds are positive 31-bit integers
with no linear pattern, which a simple generator would pass on. Any two rows give back a and b. The
random seed fixes a, and b holds the design's budget, a digest of its draws and a check on a.
"""

import zlib
from collections import Counter
from dataclasses import dataclass

import numpy as np
import xarray as xr

from bayes_io.arrays import Rows

_PRIME = 2**31 - 1
#: The steps in n of a chain and a draw. A million runs share a number with a chance of 0.2%.
_STEPS = 1_327_217_885, 889_516_853
MOST_BUDGET, _DIGESTS, _CHECKS = 2**13 - 1, 2**10, 2**7
#: Stands in place of the budget for weighted draws, whose table is of no use without them.
WEIGHTED = 1
_PAIRS = 400


@dataclass(frozen=True)
class Stamp:
    multiplier: int
    digest: int
    #: 0 if there is none.
    budget: int

    @classmethod
    def new(cls, seed: int, digest: int, budget: int) -> "Stamp":
        return cls(int(np.random.default_rng([seed, 5]).integers(1, _PRIME)), digest, budget)

    @classmethod
    def read(cls, seeds: Rows, runs: Rows) -> "Stamp | None":
        """Return the stamp that most pairs of rows agree on, if these are a design's seeds."""
        pairs = np.random.default_rng(0).integers(len(seeds), size=(_PAIRS, 2))
        lines: Counter[tuple[int, int]] = Counter()
        points = np.stack([_number(runs[pairs]), _inverse(seeds[pairs])], axis=-1).tolist()
        for (n, x), (m, y) in {(*sorted(map(tuple, pair)),) for pair in points}:
            if n != m and x != y:
                a = (x - y) * pow(n - m, -1, _PRIME) % _PRIME
                lines[a, (x - a * n) % _PRIME] += 1
        for (a, b), support in lines.most_common(1):
            rest, budget = divmod(b, MOST_BUDGET + 1)
            check, digest = divmod(rest, _DIGESTS)
            if support > 2 and check == a % _CHECKS:
                return cls(a, digest, budget)
        return None

    def seeds(self, runs: Rows) -> Rows:
        """``runs`` has a row for each run: its chain, draw and replication."""
        b = (self.multiplier % _CHECKS * _DIGESTS + self.digest) * (MOST_BUDGET + 1) + self.budget
        inverse = _inverse(self.multiplier * _number(runs) + b)
        return np.where(inverse == 0, _PRIME, inverse)


def digest(variable: xr.DataArray) -> int:
    """Digest the order of the first draws, which a change in their last digits leaves alone."""
    first = variable.values[0, :12].astype(float)
    order = np.argsort(first.reshape(len(first), -1).sum(axis=1), kind="stable")
    return zlib.crc32(bytes(order.tolist())) % _DIGESTS


def _number(runs: Rows) -> Rows:
    chain, draw, replication = np.moveaxis(runs.astype(np.int64) % _PRIME, -1, 0)
    return (chain * _STEPS[0] % _PRIME + draw * _STEPS[1] + replication + 1) % _PRIME


def _inverse(x: Rows) -> Rows:
    """Raise to the power p − 2, which inverts by Fermat's little theorem."""
    x = x.astype(np.int64) % _PRIME
    found = np.ones_like(x)
    for bit in bin(_PRIME - 2)[2:]:
        found = found * found % _PRIME
        found = found * x % _PRIME if bit == "1" else found
    return found
