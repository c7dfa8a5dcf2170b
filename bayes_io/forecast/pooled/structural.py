"""A structural time series model of one series of logarithms.

The series is a level that wanders and slopes, plus swings of three lengths, plus noise. A share of
each swing comes back a year later: that is the season. All the parts are Gaussian, so they are
written as covariances, and their variances are averaged over the posterior. Steps and peaks, which
no Gaussian allows, get variances of their own where they are seen (`excursions`).
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_solve, lapack
from scipy.optimize import minimize
from scipy.special import expit

from bayes_io.arrays import Array
from bayes_io.forecast.pooled.excursions import apart_in_year, find_excursions
from bayes_io.stats.linalg import cholesky

LEVEL, PASSING, SEASON = range(3)
#: The part that each covariance belongs to, in the order of `Structure.covariances`.
_PART = np.repeat([LEVEL, PASSING, SEASON], [3, 5, 5])
#: Normal priors of the log standard deviations of the walk, the slope, the noise and the three
#: swings, relative to the series' own; of a peak's height from year to year, relative to that
#: height; and of the log odds of the share of a swing that comes back.
_PRIOR_MEAN = np.array([-1.0, -1.5, -1.5, -1.0, -1.0, -1.5, -2.3, 1.5])
_PRIOR_SD = np.array([1.2, 1.2, 1.5, 1.5, 1.5, 1.5, 0.4, 2.0])
_DRAWS, _SWEEPS = 32, 3


@dataclass
class Structure:
    """``times`` are whole numbers that end at 0, and ``year`` is None for no season.

    ``shared`` says that the series' swings are those of many items.
    """

    times: Array
    values: Array
    year: float | None
    shared: bool
    #: A steady trend: what it adds in a period, relative to its value at 0, or else to the log.
    addition: float = 0.0
    growth: float = 0.0

    def __post_init__(self) -> None:
        self.span = max(-self.times.min(), 12)
        rest = self.values - self.trend(self.times)
        self.marks = find_excursions(self.times, rest, self.year, self.shared)
        self.centre, self.scale = rest.mean(), self.marks.usual_spread
        self.centred = rest - self.centre
        self.known = self.covariances(self.times, self.times)
        bounds = np.c_[_PRIOR_MEAN - 5 * _PRIOR_SD, _PRIOR_MEAN + 4 * _PRIOR_SD]
        found = minimize(lambda x: -self.log_posterior(x), _PRIOR_MEAN, bounds=bounds, tol=1e-3)
        self.mode, self.fit = found.x, -found.fun

    def trend(self, times: Array) -> Array:
        """It is followed for half the history's length, and not down to nothing."""
        times = np.minimum(times, self.span / 2)
        return np.log(np.maximum(1 + self.addition * times, 0.05)) + self.growth * times

    def covariances(self, s: Array, t: Array) -> Array:
        """Shape (13, len(s), len(t)). Those to be scaled vary by about 1 within the history."""
        span, marks, year = self.span, self.marks, self.year
        gap = np.abs(s[:, None] - t)

        def drift(length: Array) -> Array:  # half the variance of a damped slope's sum
            return np.abs(length) / span + np.expm1(-np.abs(length) / span)

        def swings(apart: Array, straight: Array) -> Array:
            """Of a period, of a few, and of a sixth of a year. The cap averts underflow."""
            long = (6 * straight / (year or span)) ** 2
            return np.array([apart == 0, *np.exp(-np.minimum([apart / 2, long], 40))])

        def round_the_year(s: Array, t: Array, year: float) -> Array:
            apart, lap = apart_in_year(s, t, year), year // 1
            return swings(apart, lap / np.pi * np.sin(np.pi * apart / lap))

        passing = swings(gap, gap)
        steps = (s[:, None] >= self.times) * marks.steps**2 @ (t >= self.times[:, None])
        parts = [
            1 + 100 * self.values.var() + steps,
            3 * (np.abs(s)[:, None] + np.abs(t) - gap) / span,
            12 * (drift(s)[:, None] + drift(t) - drift(gap)),
            passing[0],
            *passing,
            np.outer(marks.one_off(s), marks.one_off(t)) * passing[:2].mean(axis=0),
        ]
        if not year:
            return np.array([*parts, *[0 * gap] * 5])
        yearly, peaks = round_the_year(s, t, year), np.outer(marks.peak(s), marks.peak(t))
        # Over a year a season sums to nothing, or it could not be told from the level.
        means = round_the_year(np.zeros(1), np.arange(year // 1), year).mean(axis=2, keepdims=True)
        heights = peaks * yearly[:2].mean(axis=0), peaks * passing[1]
        return np.array([*parts, *(yearly - means), *heights])

    def variances(self, theta: Array) -> Array:
        sizes, height = self.scale**2 * np.exp(2 * theta[:6]), np.exp(2 * theta[6])
        back = expit(theta[7]) if self.year else 0
        swings = sizes[3:]
        return np.concatenate(
            [[1], sizes[:3], (1 - back) * swings, [1], back * swings, [1, height]]
        )

    def _factor(self, variances: Array) -> Array:
        total = (variances @ self.known.reshape(len(variances), -1)).reshape(self.known.shape[1:])
        total.flat[:: len(total) + 1] += 1e-4 * self.scale**2 + 1e-9 * total.max()
        return cholesky(total.T)

    def log_posterior(self, theta: Array) -> float:
        root = self._factor(self.variances(theta))
        white = lapack.dtrtrs(root, self.centred, lower=True)[0]
        prior = (theta - _PRIOR_MEAN) / _PRIOR_SD
        return float(-(white @ white + prior @ prior) / 2 - np.log(np.abs(root.diagonal())).sum())

    def sample(self, rng: np.random.Generator) -> list[Array]:
        """Draws of the variances, by Metropolis steps in one coordinate at a time."""
        theta, value, kept = self.mode, self.fit, []
        for _ in range(_DRAWS):
            for direction in np.tile(np.diag(_PRIOR_SD), (_SWEEPS, 1)):
                trial = theta + direction * rng.normal() * (0.3 if rng.random() < 0.5 else 1.3)
                if (proposed := self.log_posterior(trial)) - value > -rng.exponential():
                    theta, value = trial, proposed
            kept.append(self.variances(theta))
        return kept

    def parts(self, variances: list[Array], times: Array) -> Array:
        """The posterior means of the three parts, shape (3, draws, len(times))."""
        weights = np.array([cho_solve((self._factor(v), True), self.centred) for v in variances])
        pieces = np.array_split(times, len(times) // 500 + 1)
        each = np.concatenate(
            [weights @ self.covariances(self.times, piece) for piece in pieces], axis=-1
        )
        each *= np.transpose(variances)[..., None]
        each[0] += self.centre + self.trend(times)
        return np.array([each[part == _PART].sum(axis=0) for part in (LEVEL, PASSING, SEASON)])

    def errors(
        self, variances: list[Array], times: Array, shares: Array, rng: np.random.Generator, n: int
    ) -> Array:
        """Shape (draws, n, len(times)): how the future may differ from the posterior mean, if
        only ``shares`` of the three parts' variances count.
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
