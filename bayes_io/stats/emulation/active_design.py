"""Active learning: choosing the draws to run by greedy reduction of the posterior variance.

The *targets* are weighted sums of the response over the draws: its mean, its two tails, and its
value at reference points. The next draw is the one whose run most reduces their variances, as in
Cohn's criterion and Bayesian quadrature. Under a Gaussian process that does not depend on what the
run returns, so a whole batch is chosen at once.

The targets and the split of the budget between rounds are our own heuristics.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayes_io.arrays import Array, Mask, Rows
from bayes_io.stats.emulation.emulator import Emulator, can_fit
from bayes_io.stats.emulation.gaussian_process import GaussianProcess, Kernel
from bayes_io.stats.emulation.links import TrainingRuns
from bayes_io.stats.linalg import one_thread

#: Beyond this many in a round, draws are taken at random: by then they fill the posterior anyway.
_MOST_SELECTED = 200
#: The number of candidate draws, and the most to run. Any further budget goes on replications.
_CANDIDATES, _MOST_DRAWS = 1200, 2000
#: The outputs that steer the last round, and the reference points for a whole surface.
_MOST_CRITERIA, _REFERENCE_POINTS = 8, 30
FEWEST_DRAWS = 20


class Schedule(NamedTuple):
    """The split of a budget between rounds.

    Of the ``draws`` to run, ``first`` are chosen to cover the posterior, and ``repeated`` of those
    are run twice.
    """

    draws: int
    first: int
    repeated: int
    replications: int

    @classmethod
    def of(cls, runs: int, replications: int, available: int) -> "Schedule":
        most = min(available, _MOST_DRAWS)
        replications = max(replications, runs * 7 // 8 // (most + 1) + 1)
        units = runs // replications
        draws = min(units - max(units // 8, 5), most)
        if draws < FEWEST_DRAWS:
            raise ValueError(
                f"An emulator needs runs on {FEWEST_DRAWS} draws or more, and this would run "
                f"{max(draws, 0)} of the {available:,}. Give more draws, a larger budget or fewer "
                "replications; or use simulate."
            )
        return cls(draws, draws * 5 // 9, units - draws, replications)


class Criterion(NamedTuple):
    """One column's Gaussian process, the candidate draws ``x``, and the targets to learn."""

    process: GaussianProcess
    x: Array
    #: The variance of a run's noise at each.
    noise: Array
    #: Each target's weights, with shape (targets, candidates); and its importance.
    targets: Array
    importance: Array


class _PosteriorVariance:
    """The posterior covariance of a criterion's targets, updated as runs are added."""

    def __init__(self, criterion: Criterion, room: int) -> None:
        self.criterion, process, x = criterion, criterion.process, criterion.x
        known = process.whitened(x) if len(process.x) else np.empty((0, len(x)))
        self.rows, self.used = np.vstack([known, np.empty((room, len(x)))]), len(known)
        self.variance = process.kernel.variances(x) - np.sum(known**2, axis=0)
        used = criterion.targets.any(axis=0)
        self.shared = criterion.targets[:, used] @ process.kernel(x[used], x)
        self.shared -= criterion.targets @ known.T @ known

    def reduction(self) -> Array:
        """Return the weighted share of the targets' variances that each candidate would remove."""
        left = np.maximum(np.sum(self.shared * self.criterion.targets, axis=1), 1e-12)
        return (self.criterion.importance / left) @ self.shared**2 / self._spread()

    def _spread(self) -> Array:
        return np.maximum(self.variance, 0) + self.criterion.noise + 1e-7

    def add(self, draw: int) -> None:
        x, rows = self.criterion.x, self.rows[: self.used]
        row = self.criterion.process.kernel(x[[draw]], x)[0] - rows[:, draw] @ rows
        row /= np.sqrt(self._spread()[draw])
        self.rows[self.used], self.used = row, self.used + 1
        self.variance -= row**2
        self.shared -= np.outer(self.criterion.targets @ row, row)


def select_greedily(criteria: Sequence[Criterion], free: Mask, count: int) -> Rows:
    """Choose up to ``count`` of the ``free`` candidates, the most useful first."""
    count = min(count, _MOST_SELECTED, int(free.sum())) if criteria else 0
    free = free.copy()
    variances = [_PosteriorVariance(criterion, count) for criterion in criteria]
    chosen = np.empty(count, np.intp)
    for i in range(count):
        chosen[i] = np.argmax(np.where(free, sum(x.reduction() for x in variances), -1))
        free[chosen[i]] = False
        for x in variances:
            x.add(chosen[i])
    return chosen


class ActiveDesign:
    """Chooses ``count`` draws to run, in two stages. ``x`` holds the features of all the draws."""

    def __init__(self, x: Array, weights: Array | None, count: int, ci_prob: float) -> None:
        self.x, self.tail = x, (1 - ci_prob) / 2
        weights = np.ones(len(x)) if weights is None else weights
        # Priority sampling: heavy draws are sure to be candidates, and light ones are reweighted.
        priority = weights / (1 - np.random.default_rng(0).random(len(x)))
        self.order = np.argsort(-priority)
        self.candidates, rest = np.split(self.order, [max(_CANDIDATES, count)])
        self.weights = np.maximum(weights[self.candidates], priority[rest].max(initial=0))
        self.weights /= self.weights.sum()

    def first(self, count: int) -> Rows:
        """Choose representative draws: those that best estimate the mean of any rough surface."""
        kernel = Kernel.rough(self.x.shape[1])
        x = np.column_stack([self.x[self.candidates], np.zeros(len(self.candidates))])
        prior = GaussianProcess(kernel, x[:0], np.empty(0), np.empty(0))
        mean = Criterion(prior, x, np.ones(len(x)), self.weights[None], np.ones(1))
        return self._select([mean], [], count)

    def more(self, columns: Sequence[TrainingRuns], count: int) -> Rows:
        """Choose the draws that most reduce the error in the means and the credible intervals."""
        usable = [sample for sample in columns if can_fit(sample.values)]
        step = 1 + len(usable) // (_MOST_CRITERIA + 1)
        with one_thread():
            criteria = [self._criterion(sample) for sample in usable[::step]]
        return self._select(criteria, columns[0].draws, count)

    def _criterion(self, sample: TrainingRuns) -> Criterion:
        latent, weights = Emulator.fit(self.x, sample, rough=True).latent, self.weights
        x = latent.with_index(self.x[self.candidates])
        eta = latent.eta(latent.process.mean(x))
        slope, order = np.abs(latent.link.slope(latent.link.mean(eta))), np.argsort(eta)
        below = np.empty(len(x))
        below[order] = np.cumsum(weights[order]) - weights[order] / 2
        in_tails = np.abs(np.array([below, 1 - below]) - self.tail * 1.2) < self.tail * 0.8
        ends = weights * in_tails
        levels = (np.arange(_REFERENCE_POINTS) + 0.5) / _REFERENCE_POINTS
        reference = np.searchsorted(np.cumsum(weights), levels)
        targets = np.vstack([weights * slope, *ends, reference[:, None] == np.arange(len(x))])
        targets /= targets.sum(axis=1, keepdims=True) + 1e-300
        importance = np.r_[1, 1, 1, np.full(_REFERENCE_POINTS, 1 / _REFERENCE_POINTS)]
        return Criterion(latent.process, x, latent.run_noise(eta), targets, importance)

    def _select(
        self, criteria: Sequence[Criterion], taken: Sequence[int] | Rows, count: int
    ) -> Rows:
        free = ~np.isin(self.candidates, taken)
        with one_thread():
            chosen = self.candidates[select_greedily(criteria, free, count)]
        others = self.order[~np.isin(self.order, np.r_[taken, chosen])]
        return np.r_[chosen, others[: count - len(chosen)]]
