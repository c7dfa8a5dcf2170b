"""Independent draws from a density in a few dimensions, by rejection from a fitted Student t.

The bound on density / proposal is the largest ratio seen, as in the empirical supremum rejection
sampling of Caffo, Booth and Davison (2002). The mass above that bound is about one draw's worth.
The search for other modes, the check of the tails and their thresholds are our own heuristics.
"""

import numpy as np
from scipy import special, stats

from bayes_io.arrays import Array
from bayes_io.stats.posteriors.laplace import LogDensity, Peak, maximise, peak_at

#: Degrees of freedom. The t's tails are heavier than any that fall off exponentially.
_DF = 5
#: Below this share of accepted proposals the t is a poor match, and so is the bound.
_LEAST_ACCEPTED = 0.02
#: The bound needs this many draws behind it, however few are wanted.
_FEWEST_DRAWS = 2000
#: Searches for other peaks start this far from the first on each axis, twice PyMC's own jitter.
_JITTER, _SEARCHES = 2.0, 2
#: The density is read at so many places between the first peak and each far point.
_ALONG = 8
#: A second peak this much lower in log density can hold no mass that matters.
_NEGLIGIBLE = 12.0
#: The bound is tested on the t widened by these factors, and may cut off this share of the mass.
_WIDER, _MOST_MISSED = (3, 10, 30), 0.002


class Unsuitable(Exception):
    """The density needs MCMC. The message is a phrase that follows "its posterior"."""


def draw(
    f: LogDensity, start: Array, count: int, rng: np.random.Generator, far: Array | None = None
) -> Array:
    """``count`` rows of independent draws from exp(f). Other peaks are sought from ``far`` too."""
    peak = _adapted(f, _only_peak(f, start, rng, far), rng)
    wanted, size = max(count, _FEWEST_DRAWS), _FEWEST_DRAWS
    points, ratios, thresholds = np.empty((0, len(start))), np.empty(0), np.empty(0)
    while True:
        more, more_ratios = _propose(f, peak, size, rng)
        points, ratios = np.vstack([points, more]), np.r_[ratios, more_ratios]
        thresholds = np.r_[thresholds, -rng.standard_exponential(size)]
        accepted = thresholds < ratios - ratios.max()
        if accepted.sum() >= wanted:
            _check_bound(f, peak, ratios, rng)
            return points[accepted][:count]
        if accepted.mean() < _LEAST_ACCEPTED:
            raise Unsuitable("is too far from bell-shaped")
        size = int(1.05 * (wanted - accepted.sum()) / accepted.mean()) + 50


def _only_peak(f: LogDensity, start: Array, rng: np.random.Generator, far: Array | None) -> Peak:
    """Return the Laplace approximation, or raise if there may be a second mode.

    The searches start in mirrored pairs, so that both modes of a symmetric density are found.
    """
    jitter = rng.uniform(-_JITTER, _JITTER, (_SEARCHES, len(start)))
    peak = peak_at(f, maximise(f, start))
    if peak is None:
        raise Unsuitable("has no clear peak")
    starts = *(start + jitter), *(start - jitter), *_beyond_valleys(f, peak.mode, far)
    others = [maximise(f, x, peak) for x in starts]
    top, *heights = f(np.array([peak.mode, *others]))
    elsewhere = [y for x, y in zip(others, heights, strict=True) if peak.distance(x) > 1]
    if any(y > top - _NEGLIGIBLE for y in elsewhere):
        raise Unsuitable("may have several peaks")
    return peak


def _beyond_valleys(f: LogDensity, mode: Array, far: Array | None) -> Array:
    """Return the highest few points that a valley parts from the mode, on the lines to ``far``."""
    if far is None or not len(far):
        return np.empty((0, len(mode)))
    lines = mode + np.linspace(0, 1, _ALONG)[:, None, None] * (far - mode)
    with np.errstate(all="ignore"):
        heights = f(lines.reshape(-1, len(mode))).reshape(lines.shape[:2])
        beyond = np.where(heights > np.minimum.accumulate(heights) + 1e-3, heights, -np.inf)
    best = np.argsort(-beyond.max(axis=0))[:_SEARCHES]
    best = best[np.isfinite(beyond.max(axis=0)[best])]
    return lines[beyond.argmax(axis=0)[best], best]


def _adapted(f: LogDensity, peak: Peak, rng: np.random.Generator) -> Peak:
    """Move the t to the posterior's own mean and covariance, which suits a skewed one better."""
    points, ratios = _propose(f, peak, 500 * len(peak.mode), rng)
    weights = special.softmax(ratios)
    if 1 / np.sum(weights**2) < _LEAST_ACCEPTED * len(weights):
        raise Unsuitable("is too far from bell-shaped")
    covariance = np.atleast_2d(np.cov(points, rowvar=False, aweights=weights))
    return Peak(weights @ points, np.linalg.cholesky(covariance))


def _check_bound(f: LogDensity, peak: Peak, ratios: Array, rng: np.random.Generator) -> None:
    """Estimate, by importance sampling, the share of the density that lies above the bound.

    This finds a long tail, a plateau or a second mode that the t itself never reaches.
    """
    d, size = len(peak.mode), 300
    t = stats.multivariate_t(np.zeros(d), df=_DF)
    z = np.vstack([k * t.rvs(size, random_state=rng).reshape(size, d) for k in _WIDER])
    wide = special.logsumexp([t.logpdf(z / k) - d * np.log(k) for k in _WIDER], axis=0)
    with np.errstate(all="ignore"):
        heights = f(peak.mode + z @ peak.root.T) - ratios.max()
        excess = np.exp(heights - wide) - np.exp(t.logpdf(z) - wide)
    missed = excess[np.isfinite(heights) & (excess > 0)].sum() / size
    if missed > _MOST_MISSED * np.exp(ratios - ratios.max()).mean():
        raise Unsuitable("has mass far from its peak")


def _propose(f: LogDensity, peak: Peak, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
    t = stats.multivariate_t(np.zeros(len(peak.mode)), df=_DF)
    z = t.rvs(size, random_state=rng).reshape(size, -1)
    points = peak.mode + z @ peak.root.T
    ratios = f(points) - t.logpdf(z)
    # A point that rounded onto the edge of the support, where a density may blow up, is refused.
    return points, np.where(np.isfinite(ratios), ratios, -np.inf)
