"""A structural time series model of one series of logarithms, written as a Gaussian process.

The series is the sum of a level (a random walk with a damped slope), stationary swings with three
correlation lengths, and noise. A share of each swing recurs every year, and that is the season. The
variances of these components are averaged over their posterior, by Metropolis sampling.

The priors are our own calibration. So is the treatment of `breaks`, which are too large for a
Gaussian model: each gets a variance of its own, in the part that its explanation belongs to.
"""

from copy import copy
from dataclasses import dataclass
from itertools import groupby

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import minimize
from scipy.special import expit

from bayes_io.arrays import Array
from bayes_io.forecast.pooled.breaks import find_breaks
from bayes_io.forecast.pooled.interventions import Prior
from bayes_io.forecast.pooled.series import FLOOR, apart_in_year, feasts_move
from bayes_io.stats.linalg import cholesky, solve

LEVEL, PASSING, SEASON = range(3)
#: The part that each covariance belongs to, in the order of `StructuralModel.covariances`.
_PART = np.repeat([LEVEL, PASSING, SEASON], [3, 5, 5])
#: Normal priors of the log standard deviations of the walk, the slope, the noise and the three
#: swings, relative to the series' own; of a peak's height from year to year, relative to that
#: height; and of the log odds of the share of a swing that recurs each year.
_PRIOR_MEAN = np.array([-1.0, -1.5, -1.5, -1.0, -1.0, -1.5, -2.6, 1.5])
_PRIOR_SD = np.array([1.2, 1.2, 1.5, 1.5, 1.5, 1.5, 0.4, 2.0])
#: A shift moves every item's forecast, so it must stand out more than a run that is over.
_BREAKS = Prior(over=-4, ongoing=-6)
_DRAWS, _SWEEPS = 32, 3
_LEAST_SPREAD = 0.01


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
        self.centre, self.centred = rest.mean(), rest - rest.mean()
        self.places = (self.times - self.times[0]).astype(int)
        series = np.full((1, 1 - int(self.times[0])), np.nan)
        series[0, self.places] = self.centred
        least = np.array([_LEAST_SPREAD**2])
        (self.breaks,) = find_breaks(series, np.exp(series), least, _BREAKS, self.year, self.shared)
        self._explain(0.5)
        self.scale = max(self.centred[(self.once == 0) & (self.peaks == 0)].std(), _LEAST_SPREAD)
        bounds = np.c_[_PRIOR_MEAN - 5 * _PRIOR_SD, _PRIOR_MEAN + 4 * _PRIOR_SD]
        found = minimize(lambda x: -self.log_posterior(x), _PRIOR_MEAN, bounds=bounds, tol=1e-3)
        self.mode, self.score = found.x, -found.fun

    def _explain(self, rank: float) -> None:
        """Set the sizes of the one-offs, seasonal peaks and steps at each time."""
        self.once, self.peaks, self.steps = np.zeros((3, len(self.times)))
        for x in self.breaks:
            inside = (self.places >= x.start) & (self.places < x.stop)
            if (kind := x.explanation(rank)) == "shift":
                self.steps[inside.argmax()] += x.size
            elif kind == "season":  # What the other years lacked need not come back.
                self.peaks[inside] += x.size
                if x.other_years is not None:
                    self.once[inside] += x.size * max(1 - x.other_years / x.size, 0)
            else:
                self.once[inside] += x.size
        self.components = self.covariances(self.times, self.times)

    def explanations(self, variances: list[Array]) -> list[tuple["StructuralModel", list[Array]]]:
        """Share the draws among the explanations of the breaks, in proportion to their chances."""
        ranks, found = (np.arange(len(variances)) + 0.5) / len(variances), []
        pairs = zip(ranks, variances, strict=True)
        for _, alike in groupby(pairs, lambda x: [y.explanation(x[0]) for y in self.breaks]):
            (rank, *_), own = zip(*alike, strict=True)
            found.append((copy(self), list(own)))
            found[-1][0]._explain(rank)
        return found

    def _peak(self, times: Array, year: float) -> Array:
        """Return the size of any peak or dip at the same time of year as each of ``times``."""
        apart = apart_in_year(times, self.times, year)
        near = (apart == 0) + feasts_move(year) * (apart == 1) / 2
        return (np.abs(self.peaks) * near).max(axis=1)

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
        span, year = self.span, self.year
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
        steps = (s[:, None] >= self.times) * self.steps**2 @ (t >= self.times[:, None])
        once = (np.interp(x, self.times, self.once, left=0, right=0) for x in (s, t))
        parts = [
            1 + 100 * self.values.var() + steps,
            3 * (np.abs(s)[:, None] + np.abs(t) - gap) / span,
            12 * (drift(s)[:, None] + drift(t) - drift(gap)),
            passing[0],
            *passing,
            np.outer(*once) * passing[:2].mean(axis=0) / 4,  # so each is two standard deviations
        ]
        if not year:
            return np.array([*parts, *[0 * gap] * 5])
        yearly = round_the_year(s, t, year)
        peaks = np.outer(self._peak(s, year), self._peak(t, year))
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
        flat = variances @ self.components.reshape(len(variances), -1)
        total = flat.reshape(len(self.times), -1)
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
