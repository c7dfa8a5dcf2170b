"""A latent Gaussian process with an identity, log or logit link, fitted to one column's runs.

The fit is by penalised quasi-likelihood. So the runs are never transformed, zeros and events need
no special case, and skewed noise does not bias the mean. The schedule of iterations is our own.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special, stats

from bayes_io.arrays import Array, Mask, Rows
from bayes_io.stats.emulation.gaussian_process import GaussianProcess, Kernel, Noise
from bayes_io.stats.regression.penalized_fit import Link
from bayes_io.stats.regression.variance_function import variance_floor

#: The most that η may move in one iteration, which keeps it from jumping to a bound.
_LONGEST_STEP = 1.5


@dataclass(frozen=True)
class TrainingRuns:
    """One column's real runs, and the row of the draw that each was made on."""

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
        """The position of each run's draw in ``draws``."""
        return self._grouped[1]

    @property
    def counts(self) -> Rows:
        return self._grouped[2]

    @cached_property
    def means(self) -> Array:
        first = np.empty(len(self.draws))
        first[self.position] = self.values  # so that equal runs give their own value exactly
        return first + np.bincount(self.position, self.values - first[self.position]) / self.counts

    def pure_error(self, sd: Array) -> float:
        """Return the variance between runs on the same draw, in units of each run's ``sd``."""
        squares = ((self.values - self.means[self.position]) / sd) ** 2
        return float(squares.sum()) / max(len(self.rows) - len(self.draws), 1)

    @property
    def is_deterministic(self) -> bool:
        """Whether repeated runs agree, on five or more distinct values so that it is not chance."""
        agree = (self.values == self.means[self.position]).all()
        return bool(agree) and len(np.unique(self.means[self.counts > 1])) >= 5


@dataclass(frozen=True)
class LatentProcess:
    """A Gaussian process for (η - ``centre``) / ``spread``, and the link from η to the mean."""

    link: Link
    centre: float
    spread: float
    process: GaussianProcess
    noise: Noise
    #: The coefficients of the inputs in the Gaussian process's index.
    direction: Array

    @classmethod
    def fit(
        cls, x: Array, sample: TrainingRuns, kernel: Kernel, link: Link, start: float, steps: int
    ) -> "LatentProcess":
        """Fit by iteratively reweighted least squares from η = ``start``, and tune the kernel.

        ``x`` has a row for each draw that was run.
        """
        eta = held_out = np.full(len(x), start)
        identity = link.kind == "identity"
        for tuning in (0, steps) if identity else (0, 0, 0, steps, 0, steps // 2):
            latent = cls._step(x, sample, kernel, link, eta, held_out, tuning)
            kernel, step = latent.process.kernel, latent.fitted - eta
            eta = eta + (step if identity else step.clip(-_LONGEST_STEP, _LONGEST_STEP))
            held_out = latent.held_out
        return latent

    @classmethod
    def _step(
        cls,
        x: Array,
        sample: TrainingRuns,
        kernel: Kernel,
        link: Link,
        eta: Array,
        held_out: Array,
        tuning: int,
    ) -> "LatentProcess":
        """Make one iteration.

        The noise follows the rank of the leave-one-out fit, so a high run cannot lower its own
        weight.
        """
        mean, order = link.mean(eta), np.argsort(held_out[sample.position], kind="stable")
        slope = link.slope(mean) + np.copysign(np.full(len(eta), 1e-9), link.span)
        working, floor = eta + (sample.means - mean) / slope, np.zeros(len(eta))
        if np.ptp(eta):
            by_run = variance_floor(sample.values[order], link, np.ones(len(order)))
            floor[sample.position[order]] = by_run
        floor /= np.abs(slope)
        weights = 1 / (1 + floor)
        centre = float(np.average(working, weights=weights))
        spread = float(np.sqrt(np.average((working - centre) ** 2, weights=weights))) + 1e-9
        rank = special.ndtri(stats.rankdata(held_out) / (len(eta) + 1)).clip(-2, 2)
        y, noise = (working - centre) / spread, Noise(rank, floor / spread**2, sample.counts)
        return cls(link, centre, spread, *_fit_process(x, y, noise, kernel, tuning))

    def refit(self, points: Mask, steps: int) -> "LatentProcess":
        """Fit again to some of the points, with a new index and new hyperparameters."""
        x, y, kernel = self.process.x[points, :-1], self.process.y[points], self.process.kernel
        refitted = _fit_process(x, y, self.noise.part(points), kernel, steps)
        return LatentProcess(self.link, self.centre, self.spread, *refitted)

    def with_index(self, x: Array) -> Array:
        return np.column_stack([x, x @ self.direction])

    def eta(self, standard: Array) -> Array:
        return self.centre + self.spread * standard

    @cached_property
    def fitted(self) -> Array:
        """The posterior mean of η at each point."""
        return self.eta(self.process.mean(self.process.x))

    @cached_property
    def held_out(self) -> Array:
        """The leave-one-out prediction of η at each point."""
        return self.eta(self.process.held_out)

    def run_noise(self, eta: Array) -> Array:
        """The variance of a run at each η, in the process's units."""
        order, each = np.argsort(self.held_out), self.process.noise * self.noise.counts
        return np.interp(eta, self.held_out[order], each[order])

    def run_sd(self, eta: Array) -> Array:
        slope = np.abs(self.link.slope(self.link.mean(eta)))
        return slope * self.spread * np.sqrt(self.run_noise(eta)) + 1e-12


def _fit_process(
    x: Array, y: Array, noise: Noise, kernel: Kernel, steps: int
) -> tuple[GaussianProcess, Noise, Array]:
    direction = kernel.slopes(x, y, noise.of(kernel))
    direction /= np.sqrt(direction @ direction) + 1e-300
    direction /= max(float(np.std(x @ direction)), 1)  # correlated inputs add up to more
    with_index = np.column_stack([x, x @ direction])
    if steps:
        kernel = kernel.optimized(with_index, y, noise, steps)
    return GaussianProcess(kernel, with_index, y, noise.of(kernel)), noise, direction
