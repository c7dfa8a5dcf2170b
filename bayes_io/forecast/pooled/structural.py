"""A structural time series model of one series of logarithms, written as a Gaussian process.

The series is the sum of a level (a random walk with a damped slope), stationary swings with three
correlation lengths, and noise. A share of each swing recurs every year, and that is the season. The
variances of these components are averaged over their posterior, by Metropolis sampling.

The priors are our own calibration. So is the treatment of steps and peaks, which are too large for
a Gaussian model: each gets a variance of its own where it is seen (`excursions`).
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import minimize
from scipy.special import expit

from bayes_io.arrays import Array
from bayes_io.forecast.pooled.excursions import apart_in_year, find_excursions
from bayes_io.forecast.pooled.series import FLOOR
from bayes_io.stats.linalg import cholesky, solve

LEVEL, PASSING, SEASON = range(3)
#: The part that each covariance belongs to, in the order of `StructuralModel.covariances`.
_PART = np.repeat([LEVEL, PASSING, SEASON], [3, 5, 5])
#: Normal priors of the log standard deviations of the walk, the slope, the noise and the three
#: swings, relative to the series' own; of a peak's height from year to year, relative to that
#: height; and of the log odds of the share of a swing that recurs each year.
_PRIOR_MEAN = np.array([-1.0, -1.5, -1.5, -1.0, -1.0, -1.5, -2.3, 1.5])
_PRIOR_SD = np.array([1.2, 1.2, 1.5, 1.5, 1.5, 1.5, 0.4, 2.0])
_DRAWS, _SWEEPS = 32, 3


@dataclass
class StructuralModel:
    """The model of one series, with its posterior ``mode`` and the log density there, ``score``.

    Parameters
    ----------
    times, values : ndarray
        The series. The times are whole numbers that end at 0.
    year : float or None
        The number of periods in a year, or None for no season.
    shared : bool
        Whether many items share the series' swings.
    addition, growth : float
        A fixed trend: a linear slope relative to the value at time 0, or a slope of the logarithm.
    """

    times: Array
    values: Array
    year: float | None
    shared: bool
    addition: float = 0.0
    growth: float = 0.0

    def __post_init__(self) -> None:
        self.span = max(-self.times.min(), 12)
        rest = self.values - self.trend(self.times)
        self.excursions = find_excursions(self.times, rest, self.year, self.shared)
        self.centre, self.scale = rest.mean(), self.excursions.usual_spread
        self.centred = rest - self.centre
        self.components = self.covariances(self.times, self.times)
        bounds = np.c_[_PRIOR_MEAN - 5 * _PRIOR_SD, _PRIOR_MEAN + 4 * _PRIOR_SD]
        found = minimize(lambda x: -self.log_posterior(x), _PRIOR_MEAN, bounds=bounds, tol=1e-3)
        self.mode, self.score = found.x, -found.fun

    def trend(self, times: Array) -> Array:
        """Return the fixed log trend. It is extrapolated for half the length of the history."""
        times = np.minimum(times, self.span / 2)
        return np.log(np.maximum(1 + self.addition * times, FLOOR)) + self.growth * times

    def covariances(self, s: Array, t: Array) -> Array:
        """Return each component's covariance matrix, in an array of shape (13, len(s), len(t)).

        The level has a constant with the steps, a random walk and a damped slope. The passing part
        has noise, three swings and the one-offs. The season has three swings, the peaks and their
        change from year to year. Those with a free variance are scaled to vary by about 1 within
        the history.
        """
        span, excursions, year = self.span, self.excursions, self.year
        gap = np.abs(s[:, None] - t)

        def drift(length: Array) -> Array:  # half the variance of a damped slope's sum
            return np.abs(length) / span + np.expm1(-np.abs(length) / span)

        def swings(apart: Array, straight: Array) -> Array:
            """Correlations that last one period, a few, and a sixth of a year."""
            long = (6 * straight / (year or span)) ** 2
            return np.array([apart == 0, *np.exp(-np.minimum([apart / 2, long], 40))])

        def round_the_year(s: Array, t: Array, year: float) -> Array:
            apart, lap = apart_in_year(s, t, year), year // 1
            return swings(apart, lap / np.pi * np.sin(np.pi * apart / lap))

        passing = swings(gap, gap)
        steps = (s[:, None] >= self.times) * excursions.steps**2 @ (t >= self.times[:, None])
        parts = [
            1 + 100 * self.values.var() + steps,
            3 * (np.abs(s)[:, None] + np.abs(t) - gap) / span,
            12 * (drift(s)[:, None] + drift(t) - drift(gap)),
            passing[0],
            *passing,
            np.outer(excursions.one_off(s), excursions.one_off(t)) * passing[:2].mean(axis=0),
        ]
        if not year:
            return np.array([*parts, *[0 * gap] * 5])
        yearly, peaks = round_the_year(s, t, year), np.outer(excursions.peak(s), excursions.peak(t))
        # Constrain the season to sum to zero over a year, to separate it from the level.
        means = round_the_year(np.zeros(1), np.arange(year // 1), year).mean(axis=2, keepdims=True)
        heights = peaks * yearly[:2].mean(axis=0), peaks * passing[1]
        return np.array([*parts, *(yearly - means), *heights])

    def variances(self, theta: Array) -> Array:
        """Return the multiplier of each of the 13 covariances, given the parameters ``theta``."""
        sizes, height = self.scale**2 * np.exp(2 * theta[:6]), np.exp(2 * theta[6])
        back = expit(theta[7]) if self.year else 0
        passing, seasonal = (1 - back) * sizes[3:], back * sizes[3:]
        return np.concatenate([[1], sizes[:3], passing, [1], seasonal, [1, height]])

    def _factor(self, variances: Array) -> Array:
        total = (variances @ self.components.reshape(len(variances), -1)).reshape(
            len(self.times), -1
        )
        total.flat[:: len(total) + 1] += 1e-4 * self.scale**2 + 1e-9 * total.max()
        return cholesky(total.T)

    def log_posterior(self, theta: Array) -> float:
        root = self._factor(self.variances(theta))
        white = lapack.dtrtrs(root, self.centred, lower=True)[0]
        prior = (theta - _PRIOR_MEAN) / _PRIOR_SD
        return float(-(white @ white + prior @ prior) / 2 - np.log(np.abs(root.diagonal())).sum())

    def sample(self, rng: np.random.Generator) -> list[Array]:
        """Draw the variances from their posterior, by componentwise Metropolis steps."""
        theta, value, kept = self.mode, self.score, []
        for _ in range(_DRAWS):
            for direction in np.tile(np.diag(_PRIOR_SD), (_SWEEPS, 1)):
                trial = theta + direction * rng.normal() * (0.3 if rng.random() < 0.5 else 1.3)
                if (proposed := self.log_posterior(trial)) - value > -rng.exponential():
                    theta, value = trial, proposed
            kept.append(self.variances(theta))
        return kept

    def parts(self, variances: list[Array], times: Array) -> Array:
        """Return the posterior means of the level, the passing part and the season.

        The shape is (3, draws, len(times)).
        """
        weights = np.array([solve(self._factor(v), self.centred) for v in variances])
        pieces = np.array_split(times, len(times) // 500 + 1)
        each = np.dstack([weights @ self.covariances(self.times, piece) for piece in pieces])
        each *= np.transpose(variances)[..., None]
        each[0] += self.centre + self.trend(times)
        return np.array([each[part == _PART].sum(axis=0) for part in (LEVEL, PASSING, SEASON)])

    def errors(
        self, variances: list[Array], times: Array, shares: Array, rng: np.random.Generator, n: int
    ) -> Array:
        """Draw ``n`` antithetic forecast errors for each draw of the variances.

        The shape is (draws, n, len(times)). Only the fractions ``shares`` of the three parts'
        variances are counted.
        """
        cross, ahead = self.covariances(self.times, times), self.covariances(times, times)
        shares, errors = shares[_PART], []
        for v in variances:
            linked = np.tensordot(v * np.sqrt(shares), cross, 1)
            known = lapack.dtrtrs(self._factor(v), linked, lower=True)[0]
            sizes, axes = np.linalg.eigh(np.tensordot(v * shares, ahead, 1) - known.T @ known)
            root = (axes * np.sqrt(sizes.clip(0))) @ axes.T
            half = rng.standard_normal((n // 2, len(times))) @ root
            errors.append(np.r_[half, -half])
        return np.array(errors)
