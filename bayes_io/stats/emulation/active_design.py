"""Which draws to run: one at a time, the one whose run would teach the most.

What is to be learnt is a few *targets*, each a weighted sum of a surface over the draws. A draw is
worth the share of each target's variance that a run there would remove, which under a Gaussian
process does not depend on what the run gives. So a whole batch can be chosen before any is made.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bayes_io.stats.emulation.emulator import Emulator, can_fit
from bayes_io.stats.emulation.gaussian_process import GaussianProcess, Kernel
from bayes_io.stats.emulation.links import TrainingRuns
from bayes_io.stats.regression.gam import one_thread

Array = NDArray[np.float64]
Rows = NDArray[np.intp]

#: Beyond this many in a round, draws are taken at random: by then they fill the posterior anyway.
_MOST_PLACED = 200
#: Draws to choose among; and the most to run, beyond which a budget goes on replications.
_CANDIDATES, _MOST_DRAWS = 1200, 2000
#: The outputs that steer the last round, and the single draws that stand for a whole surface.
_MOST_AIMS, _SPOTS = 8, 30
_FEWEST_DRAWS = 20


class Schedule(NamedTuple):
    """Of the ``draws``, ``first`` cover the posterior, and ``repeated`` of those run twice."""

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
        if draws < _FEWEST_DRAWS:
            raise ValueError(
                f"An emulator needs runs on {_FEWEST_DRAWS} draws or more, and this would run "
                f"{max(draws, 0)} of the {available:,}. Give more draws, a larger budget or fewer "
                "replications; or use simulate."
            )
        return cls(draws, draws * 5 // 9, units - draws, replications)


class Aim(NamedTuple):
    """What is wanted of one surface, over the candidate draws."""

    process: GaussianProcess
    x: Array
    #: The variance of a run's noise at each.
    noise: Array
    #: Shape (targets, candidates); and how much each target counts.
    targets: Array
    importance: Array


class _Doubt:
    """An aim's posterior covariance, as runs are added."""

    def __init__(self, aim: Aim, room: int) -> None:
        self.aim, kernel = aim, aim.process.kernel
        known = aim.process.whitened(aim.x) if len(aim.process.x) else np.empty((0, len(aim.x)))
        self.rows, self.used = np.vstack([known, np.empty((room, len(aim.x)))]), len(known)
        self.variance = kernel.variances(aim.x) - np.sum(known**2, axis=0)
        used = aim.targets.any(axis=0)
        self.shared = aim.targets[:, used] @ kernel(aim.x[used], aim.x)
        self.shared -= aim.targets @ known.T @ known

    def worth(self) -> Array:
        left = np.maximum(np.sum(self.shared * self.aim.targets, axis=1), 1e-12)
        return (self.aim.importance / left) @ self.shared**2 / self._spread()

    def _spread(self) -> Array:
        return np.maximum(self.variance, 0) + self.aim.noise + 1e-7

    def add(self, draw: int) -> None:
        x, rows = self.aim.x, self.rows[: self.used]
        row = self.aim.process.kernel(x[[draw]], x)[0] - rows[:, draw] @ rows
        row /= np.sqrt(self._spread()[draw])
        self.rows[self.used], self.used = row, self.used + 1
        self.variance -= row**2
        self.shared -= np.outer(self.aim.targets @ row, row)


def place(aims: Sequence[Aim], free: NDArray[np.bool_], count: int) -> Rows:
    """Up to ``count`` of the ``free`` candidates, the most useful first."""
    count, free = min(count, _MOST_PLACED, int(free.sum())) * bool(aims), free.copy()
    doubts, chosen = [_Doubt(aim, count) for aim in aims], np.empty(count, np.intp)
    for i in range(count):
        chosen[i] = np.argmax(np.where(free, sum(doubt.worth() for doubt in doubts), -1))
        free[chosen[i]] = False
        for doubt in doubts:
            doubt.add(chosen[i])
    return chosen


class ActiveDesign:
    """``x`` holds the features of all the draws, of which ``count`` will be run."""

    def __init__(self, x: Array, weights: Array | None, count: int, ci_prob: float) -> None:
        self.x, self.tail = x, (1 - ci_prob) / 2
        weights = np.ones(len(x)) if weights is None else weights
        # Priority sampling: heavy draws are sure to be candidates, and light ones stand for others.
        priority = weights / (1 - np.random.default_rng(0).random(len(x)))
        self.order = np.argsort(-priority)
        self.candidates, rest = np.split(self.order, [max(_CANDIDATES, count)])
        self.weights = np.maximum(weights[self.candidates], priority[rest].max(initial=0))
        self.weights /= self.weights.sum()

    def first(self, count: int) -> Rows:
        """Draws that stand for the posterior: they best give the mean of any rough surface."""
        kernel = Kernel.rough(self.x.shape[1])
        x = np.column_stack([self.x[self.candidates], np.zeros(len(self.candidates))])
        unseen = GaussianProcess(kernel, x[:0], np.empty(0), np.empty(0))
        return self._placed(
            [Aim(unseen, x, np.ones(len(x)), self.weights[None], np.ones(1))], [], count
        )

    def more(self, samples: Sequence[TrainingRuns], count: int) -> Rows:
        """Where fits to the runs so far leave the means and the credible ends most in doubt."""
        usable = [sample for sample in samples if can_fit(sample.values)]
        with one_thread():
            aims = [self._aim(sample) for sample in usable[:: 1 + len(usable) // (_MOST_AIMS + 1)]]
        return self._placed(aims, samples[0].draws, count)

    def _aim(self, sample: TrainingRuns) -> Aim:
        link, weights = Emulator.fit(self.x, sample, rough=True).link, self.weights
        x = link.located(self.x[self.candidates])
        eta = link.eta(link.process.mean(x))
        slope, order = np.abs(link.scale.slope(link.scale.mean(eta))), np.argsort(eta)
        below = np.empty(len(x))
        below[order] = np.cumsum(weights[order]) - weights[order] / 2
        ends = [
            weights * (np.abs(share - self.tail * 1.2) < self.tail * 0.8)
            for share in (below, 1 - below)
        ]
        spots = np.searchsorted(np.cumsum(weights), (np.arange(_SPOTS) + 0.5) / _SPOTS)
        targets = np.vstack([weights * slope, *ends, spots[:, None] == np.arange(len(x))])
        targets /= targets.sum(axis=1, keepdims=True) + 1e-300
        importance = np.r_[1, 1, 1, np.full(_SPOTS, 1 / _SPOTS)]
        return Aim(link.process, x, link.run_noise(eta), targets, importance)

    def _placed(self, aims: Sequence[Aim], taken: Sequence[int] | Rows, count: int) -> Rows:
        with one_thread():
            chosen = self.candidates[place(aims, ~np.isin(self.candidates, taken), count)]
        others = self.order[~np.isin(self.order, np.r_[taken, chosen])]
        return np.r_[chosen, others[: count - len(chosen)]]
