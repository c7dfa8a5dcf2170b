"""A Gaussian process on a plain, log or logit scale, fitted to one column's runs.

The scale is a link, fitted by quasi-likelihood. So the runs are never transformed, zeros and events
are no special case, and skewed noise does not bias the mean.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import special, stats

from bayes_io.stats.emulation.gaussian_process import GaussianProcess, Kernel, Noise
from bayes_io.stats.regression.penalized_fit import Link
from bayes_io.stats.regression.variance_function import jumps

Array = NDArray[np.float64]
Rows = NDArray[np.intp]

#: The most that a link may move in one step, which keeps it from leaping to a bound.
_LONGEST_STEP = 1.5


@dataclass(frozen=True)
class TrainingRuns:
    """One column's runs, and the draws that they were made on."""

    values: Array
    rows: Rows

    @cached_property
    def _grouped(self) -> tuple[Rows, Rows, Rows]:
        return np.unique(self.rows, return_inverse=True, return_counts=True)

    @property
    def draws(self) -> Rows:
        return self._grouped[0]

    @property
    def position(self) -> Rows:
        """Of each run's draw, among ``draws``."""
        return self._grouped[1]

    @property
    def counts(self) -> Rows:
        return self._grouped[2]

    @cached_property
    def means(self) -> Array:
        first = np.empty(len(self.draws))
        first[self.position] = self.values  # so that equal runs give their own value exactly
        return first + np.bincount(self.position, self.values - first[self.position]) / self.counts

    def pure_noise(self, sd: Array) -> float:
        """The variance between repeats, in units of each run's ``sd``."""
        squares = ((self.values - self.means[self.position]) / sd) ** 2
        return float(squares.sum()) / max(len(self.rows) - len(self.draws), 1)

    @property
    def is_deterministic(self) -> bool:
        """Repeats that agree prove nothing if they have few values, as those of an event do."""
        agree = (self.values == self.means[self.position]).all()
        return bool(agree) and len(np.unique(self.means[self.counts > 1])) >= 5


@dataclass(frozen=True)
class LatentProcess:
    """A process for η, in units of ``spread`` about ``centre``, and the scale that η is on."""

    scale: Link
    centre: float
    spread: float
    process: GaussianProcess
    noise: Noise
    #: The inputs' weights in the index.
    direction: Array

    @classmethod
    def fit(
        cls, x: Array, sample: TrainingRuns, kernel: Kernel, scale: Link, start: float, steps: int
    ) -> "LatentProcess":
        """By iteratively reweighted least squares from η = ``start``, tuning the kernel on the way.

        ``x`` has a row for each of the sample's draws.
        """
        eta = unseen = np.full(len(x), start)
        plain = scale.kind == "plain"
        for tuning in (0, steps) if plain else (0, 0, 0, steps, 0, steps // 2):
            link = cls._step(x, sample, kernel, scale, eta, unseen, tuning)
            kernel, step = link.process.kernel, link.fitted - eta
            eta, unseen = (
                eta + (step if plain else step.clip(-_LONGEST_STEP, _LONGEST_STEP)),
                link.unseen,
            )
        return link

    @classmethod
    def _step(
        cls,
        x: Array,
        sample: TrainingRuns,
        kernel: Kernel,
        scale: Link,
        eta: Array,
        unseen: Array,
        tuning: int,
    ) -> "LatentProcess":
        """Noise goes by the rank of ``unseen``, so that a high run does not weigh itself down."""
        mean, order = scale.mean(eta), np.argsort(unseen[sample.position], kind="stable")
        slope = scale.slope(mean) + np.copysign(np.full(len(eta), 1e-9), scale.span)
        working, least = eta + (sample.means - mean) / slope, np.zeros(len(eta))
        if np.ptp(eta):
            least[sample.position[order]] = jumps(sample.values[order], scale, np.ones(len(order)))
        least /= np.abs(slope)
        weights = 1 / (1 + least)
        centre = float(np.average(working, weights=weights))
        spread = float(np.sqrt(np.average((working - centre) ** 2, weights=weights))) + 1e-9
        rank = special.ndtri(stats.rankdata(unseen) / (len(eta) + 1)).clip(-2, 2)
        y, noise = (working - centre) / spread, Noise(rank, least / spread**2, sample.counts)
        return cls(scale, centre, spread, *_tuned(x, y, noise, kernel, tuning))

    def on(self, points: NDArray[np.bool_], steps: int) -> "LatentProcess":
        """Fitted again to some of the points, with its own index and settings."""
        x, y, kernel = self.process.x[points, :-1], self.process.y[points], self.process.kernel
        refitted = _tuned(x, y, self.noise.part(points), kernel, steps)
        return LatentProcess(self.scale, self.centre, self.spread, *refitted)

    def located(self, x: Array) -> Array:
        return np.column_stack([x, x @ self.direction])

    def eta(self, standard: Array) -> Array:
        return self.centre + self.spread * standard

    @cached_property
    def fitted(self) -> Array:
        """η at each point."""
        return self.eta(self.process.mean(self.process.x))

    @cached_property
    def unseen(self) -> Array:
        """η at each point, from all the others."""
        return self.eta(self.process.held_out)

    def run_noise(self, eta: Array) -> Array:
        """The variance of a run at each η, in the process's units."""
        order, each = np.argsort(self.unseen), self.process.noise * self.noise.counts
        return np.interp(eta, self.unseen[order], each[order])

    def run_sd(self, eta: Array) -> Array:
        slope = np.abs(self.scale.slope(self.scale.mean(eta)))
        return slope * self.spread * np.sqrt(self.run_noise(eta)) + 1e-12


def _tuned(
    x: Array, y: Array, noise: Noise, kernel: Kernel, steps: int
) -> tuple[GaussianProcess, Noise, Array]:
    direction = kernel.slopes(x, y, noise.of(kernel))
    direction /= np.sqrt(direction @ direction) + 1e-300
    direction /= max(float(np.std(x @ direction)), 1)  # correlated inputs add up to more
    located = np.column_stack([x, x @ direction])
    if steps:
        kernel = kernel.tuned(located, y, noise, steps)
    return GaussianProcess(kernel, located, y, noise.of(kernel)), noise, direction
