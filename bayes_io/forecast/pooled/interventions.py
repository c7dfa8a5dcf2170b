"""Runs of periods that stand apart from the rest of a series, found by intervention analysis.

A series is a straight line plus a random walk, a first-order autoregression and noise. A run adds a
constant to some periods, and is a level shift if it reaches the end. Every run's Bayes factor comes
from one pass of the smoother (de Jong and Penzer, 1998), which the cosine transform makes diagonal.
The likeliest run is removed and the search repeated. Each is then judged again with the others
removed, so that they do not mask each other (Chen and Liu, 1993). The priors are our own.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.fft import dct, idct, irfft

from bayes_io.arrays import Array, Rows

#: Equally likely variances of the walk's and the autoregression's steps, relative to the noise's.
_WALKS, _SWINGS = np.array([(1e-4, 0), (0.03, 0), (0.3, 0), (0.03, 3), (3, 0)]).T[..., None]
#: The autoregression's (1 - φ)² / φ, for a coefficient φ of 0.7.
_REVERSION = 0.13
#: A run with lower log odds is not even tried, though others may have masked it.
_FAINT = -3.5
#: Fewer values do not show what is usual. Half as many must come before a level shift.
_FEWEST, _MOST_RUNS = 8, 12


class Run(NamedTuple):
    """The periods from ``start`` up to ``stop``, which are higher than the rest by ``size``."""

    start: int
    stop: int
    size: float


class Prior(NamedTuple):
    """The log odds that a run begins in a given period.

    Its size has a normal moment prior (Johnson and Rossell, 2010), so trifles do not count as runs.
    """

    over: float
    ongoing: float


def find_runs(values: Array, least_variance: Array, prior: Prior) -> list[list[Run]]:
    """Return each row's runs that are more likely than not. NaN is skipped.

    A run that is still going on at a row's last value stops at the end of the row.
    """
    seen, periods = np.isfinite(values), values.shape[1]
    counts, places = seen.sum(axis=1), np.argsort(seen, axis=1, kind="stable")
    # Rows of about the same length go together, with their first few values mirrored to fill it.
    rounded = np.ceil(1.1 ** np.ceil(np.log(np.maximum(counts, 1)) / np.log(1.1)))
    lengths = np.minimum(rounded.astype(int), counts.max(initial=0)) * (counts >= _FEWEST)
    found: list[list[Run]] = [[] for _ in values]
    for n in np.unique(lengths[lengths > 0]).tolist():
        rows = np.flatnonzero(lengths == n)
        added = n - counts[rows, None]
        mirrored = np.abs(np.arange(n) - added + 0.5).astype(int)
        times = np.take_along_axis(places[rows], periods - n + added + mirrored, axis=1)
        packed = np.take_along_axis(values[rows], times, axis=1)
        for i, start, stop, size in _search(packed, least_variance[rows], added, prior):
            first, last = times[i, [start, stop - 1]].tolist()
            found[rows[i]].append(Run(first, periods if stop == n else last + 1, size))
    return found


def _search(
    values: Array, floor: Array, first: Rows, prior: Prior
) -> Iterator[tuple[int, int, int, float]]:
    """Yield each run's row, start, stop and size. None begins before its row's ``first``."""
    n = values.shape[1]
    time, lag = np.arange(n), max(n // 8, 1)
    rest = values - np.median(values[:, lag:] - values[:, :-lag], axis=1)[:, None] / lag * time
    rows: Rows = np.arange(len(values))
    tried: list[tuple[Rows, Rows, Rows, Array]] = []

    def remove(rows: Rows, start: Rows, stop: Rows, size: Array) -> None:
        rest[rows] -= size * ((time >= start) & (time < stop))

    while len(rows) and len(tried) < min(_MOST_RUNS, n // 4):
        smoother = Smoother(rest[rows], floor[rows], first[rows], len(tried), prior)
        start, stop = smoother.likeliest()
        odds, size = smoother.log_odds(start, stop), smoother.size(start, stop)
        kept = odds[:, 0] > _FAINT
        tried.append((rows[kept], start[kept], stop[kept], size[kept]))
        remove(*tried[-1])
        rows = tried[-1][0]
    for others, (rows, start, stop, size) in reversed(list(enumerate(tried))):
        remove(rows, start, stop, -size)
        smoother = Smoother(rest[rows], floor[rows], first[rows], others, prior)
        size = smoother.size(start, stop) * (smoother.log_odds(start, stop) > 0)
        remove(rows, start, stop, size)
        for i in np.flatnonzero(size):
            yield int(rows[i]), start[i].item(), stop[i].item(), size[i].item()


class Smoother:
    """Generalised least squares for any run, under each pair of ``_WALKS`` and ``_SWINGS``.

    Starts and stops have a row for each series, or one row for all, and a column for each run.
    """

    def __init__(
        self, values: Array, floor: Array, first: Rows, removed: int, prior: Prior
    ) -> None:
        n = self.n = values.shape[1]
        self.first, self.freedom = first, n - 1 - removed
        self.floor, self.prior = floor[:, None], prior
        roughness = 2 - 2 * np.cos(np.pi * np.arange(n + 1) / n)
        # The spectrum of the first differences, scaled to that of differenced noise.
        steps = roughness + _WALKS + _SWINGS * roughness / (roughness + _REVERSION)
        steps /= steps.mean(axis=1, keepdims=True) / 2
        precision = roughness / steps
        self.constant = np.log(precision[:, 1:n]).sum(axis=1)[:, None, None] / 2
        weighted = idct(dct(values, norm="ortho") * precision[:, None, :n], norm="ortho")
        self.squares = (weighted * values).sum(axis=2, keepdims=True)
        self.sums = np.pad(weighted.cumsum(axis=2), ((0, 0), (0, 0), (1, 0)))
        # The information in a run of each length, within the series repeated with its mirror image.
        kernel = irfft(1 / steps)
        self.information = np.pad(2 * (kernel[:, :1] - kernel), ((0, 0), (0, 1)))
        self.null = np.logaddexp.reduce(self._log_likelihood(self.squares))

    def _variance(self, squares: Array) -> Array:
        return np.maximum(squares / self.freedom, self.floor)

    def _log_likelihood(self, squares: Array) -> Array:
        variance = self._variance(squares)
        return self.constant - (self.freedom * np.log(variance) + squares / variance) / 2

    def fit(self, start: Rows, stop: Rows) -> tuple[Array, Array]:
        """Return the log marginal likelihood and the size, with the models along the first axis."""
        each, own = np.arange(self.sums.shape[1])[:, None], self.information
        score = self.sums[:, each, stop] - self.sums[:, each, start]
        mirror = (own[:, 2 * start] + own[:, 2 * stop]) / 2 - own[:, start + stop]
        information = np.maximum(own[:, np.abs(stop - start)] + mirror, 1e-9)
        size = score / information
        squares = self.squares - size * score
        precision = 1 + information / self._variance(squares)
        occam = (np.log(precision) + size**2) / 2 - np.log(size**2 + 1 / precision)
        return self._log_likelihood(squares) - occam, size

    def size(self, start: Rows, stop: Rows) -> Array:
        likelihood, size = self.fit(start, stop)
        return (np.exp(likelihood - np.logaddexp.reduce(likelihood)) * size).sum(axis=0)

    def log_odds(self, start: Rows, stop: Rows) -> Array:
        length, ongoing = np.maximum(stop - start, 1), stop == self.n
        over = self.prior.over - np.log(length * (length + 1))
        prior = np.where(ongoing, self.prior.ongoing + np.log(0.3 + 0.7 / length), over)
        allowed = np.where(ongoing, start >= self.first + _FEWEST / 2, length <= self.n / 3)
        allowed = allowed & (start < stop) & (start >= self.first)
        likelihood = self.fit(start, stop)[0]
        top = likelihood.max(axis=0)
        evidence = top + np.log(np.exp(likelihood - top).sum(axis=0)) - self.null
        return np.where(allowed, prior + evidence, -np.inf)

    def likeliest(self) -> tuple[Rows, Rows]:
        """Try a few lengths everywhere, and then move each end of the best run in turn.

        Its start may rather be the end of a longer run the other way, so that is tried too.
        """
        n, time = self.n, np.arange(self.n)[None]
        stops = [np.minimum(time + length, n) for length in (1, 2, 4, 8, n)]
        edge = np.hstack([self.log_odds(time, x) for x in stops]).argmax(axis=1, keepdims=True) % n
        stop = 1 + self.log_odds(edge, time + 1).argmax(axis=1, keepdims=True)
        odds = np.hstack([self.log_odds(time, stop), self.log_odds(time, edge)])
        best = odds.argmax(axis=1, keepdims=True)
        return best % n, np.where(best < n, stop, edge)
