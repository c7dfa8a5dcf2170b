"""The joint distribution of several columns, as a Dirichlet process over whole records.

The observed records get the weights of the Bayesian bootstrap. With families, each draw adds a few
new records, from each column's family and a Gaussian copula, so that the tails go beyond the data.
Many records are grouped into cells by a k-d tree, and each draw takes one real record from each
cell. The cells and the weight of the new records are our own heuristics.
"""

import heapq
from collections.abc import Sequence

import numpy as np
from scipy import special, stats

from bayes_io.arrays import Array, Rows
from bayes_io.stats.posteriors import cdf_table
from bayes_io.stats.posteriors.dirichlet_process import DirichletProcessPosterior

_MOST_CELLS = 256
#: The number of new records in a draw, and the number of observations that they are worth in all.
_NEW, _CONCENTRATION = 32, 5.0


class JointPosterior:
    """The posterior for values of shape (records, columns)."""

    def __init__(self, values: Array, families: Sequence[str]) -> None:
        cells = _cells(values)
        self.values = values[np.concatenate(cells)]
        self.sizes = np.array([len(cell) for cell in cells])
        self.margins = []
        if families:
            self.margins = [DirichletProcessPosterior(x, x < 0, families) for x in values.T]
            scores = special.ndtri(stats.rankdata(values, axis=0) / (len(values) + 1))
            squares, axes = np.linalg.eigh(np.atleast_2d(np.corrcoef(scores, rowvar=False)))
            self.root = axes * np.sqrt(squares.clip(0))

    def draw(self, rngs: Sequence[np.random.Generator]) -> list[Array]:
        """Return tables of shape (draws, columns, 2, knots), which share their probabilities."""
        starts, mass, n = np.cumsum(self.sizes) - self.sizes, self.sizes * 1.0, len(self.values)
        records = self.values[[starts + rng.integers(self.sizes) for rng in rngs]]
        if self.margins:
            normal = np.array([rng.standard_normal((_NEW, len(self.root))) for rng in rngs])
            levels = special.ndtr(normal @ self.root.T)
            new = [x.family_quantiles(rngs, levels[..., j]) for j, x in enumerate(self.margins)]
            records = np.hstack([records, np.stack(new, axis=-1)])
            # As for one column, the total mass is scaled so that the families add no information.
            mass = np.r_[mass, np.full(_NEW, _CONCENTRATION / _NEW)]
            mass *= max(n - 3, 1) / mass.sum()
        cumulative = np.cumsum([rng.dirichlet(mass) for rng in rngs], axis=1)
        tables = np.zeros((len(rngs), records.shape[2], 2, 2 * len(mass) + 1))
        tables[:, :, 0, 1:] = np.repeat(records.swapaxes(1, 2), 2, axis=2)
        tables[:, :, 1, 2:] = np.repeat(cumulative / cumulative[:, -1:], 2, axis=1)[:, None, :-1]
        return [cdf_table.numbered(tables)]


def _cells(values: Array) -> list[Rows]:
    """Split the cell with the largest sum of squares at its mean, along its widest column."""
    spread = values.std(axis=0)
    scaled = values / np.where(spread > 0, spread, 1)

    def entry(rows: Rows) -> tuple[float, int, int, Rows]:
        squares = scaled[rows].var(axis=0) * len(rows) * (np.ptp(scaled[rows], axis=0) > 1e-9)
        return -squares.sum(), rows[0], int(squares.argmax()), rows

    heap = [entry(np.arange(len(values)))]
    while len(heap) < _MOST_CELLS and heap[0][0] < 0:
        *_, column, rows = heapq.heappop(heap)
        low = scaled[rows, column] < scaled[rows, column].mean()
        heapq.heappush(heap, entry(rows[low]))
        heapq.heappush(heap, entry(rows[~low]))
    return [rows for *_, rows in heap]
