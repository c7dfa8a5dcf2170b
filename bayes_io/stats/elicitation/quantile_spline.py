"""A smooth distribution that passes exactly through some quantiles.

A value is mapped to the real line by its bounds: by a log if there is one, and a logit if there are
two. Its normal score is a monotone rational quadratic spline of that (Gregory and Delbourgo, 1982),
which is linear beyond the outer quantiles and has an inverse in closed form. So two quantiles give
a normal, lognormal or logit-normal distribution, and the density is always continuous.

Knots are on the last axis. ``math`` may be PyTensor in place of NumPy.
"""

from typing import Any

import numpy as np
from scipy import special

from bayes_io.arrays import Array


def unbounded(x: Any, low: Any, high: Any, math: Any = np) -> tuple[Any, Any]:
    """Return x on the real line, and that map's derivative. An infinite bound is no bound."""
    has_low, has_high = ~math.isinf(low), ~math.isinf(high)
    above, below = math.where(has_low, x - low, 1), math.where(has_high, high - x, 1)
    free = ~(has_low | has_high)
    return math.log(above) - math.log(below) + free * x, has_low / above + has_high / below + free


def bounded(y: Array, low: Array, high: Array) -> Array:
    """Invert ``unbounded``."""
    has_low, has_high = np.isfinite(low), np.isfinite(high)
    with np.errstate(over="ignore", invalid="ignore"):
        choices = low + (high - low) * special.expit(y), low + np.exp(y), high - np.exp(-y)
    return np.select([has_low & has_high, has_low, has_high], choices, y)


def slopes(knots: Array, scores: Array) -> Array:
    """Return the slope at each knot: the harmonic mean of the chords on its two sides."""
    chords = np.diff(knots) / np.diff(scores)
    padded = np.concatenate([chords[..., :1], chords, chords[..., -1:]], axis=-1)
    return 2 / (padded[..., 1:] + padded[..., :-1])


def normal_score(y: Any, knots: Any, scores: Any, slope: Any, math: Any = np) -> tuple[Any, Any]:
    """Return the spline at y, and its derivative."""
    width, height = knots[..., 1:] - knots[..., :-1], scores[..., 1:] - scores[..., :-1]
    chord, left, right = height / width, slope[..., :-1], slope[..., 1:]
    position = (y[..., None] - knots[..., :-1]) / width
    t = math.clip(position, 0, 1)
    denominator = chord + (left + right - 2 * chord) * t * (1 - t)
    rise = height * (chord * t**2 + left * t * (1 - t)) / denominator
    blend = right * t**2 + 2 * chord * t * (1 - t) + left * (1 - t) ** 2
    steep = blend * (chord / denominator) ** 2
    inside = (y[..., None] >= knots[..., :-1]) & (y[..., None] < knots[..., 1:])
    under, over = y - knots[..., 0], y - knots[..., -1]
    score = scores[..., 0] + rise.sum(axis=-1)
    score += slope[..., 0] * math.minimum(under, 0) + slope[..., -1] * math.maximum(over, 0)
    tails = slope[..., 0] * (under < 0) + slope[..., -1] * (over >= 0)
    return score, (steep * inside).sum(axis=-1) + tails


def quantile(u: Array, low: Any, high: Any, knots: Array, scores: Array, slope: Array) -> Array:
    """Return the values at the levels ``u``."""
    z, width, height = special.ndtri(u), np.diff(knots), np.diff(scores)
    chord, left, right = height / width, slope[..., :-1], slope[..., 1:]
    share = np.clip((z[..., None] - scores[..., :-1]) / height, 0, 1)
    b = left - share * (left + right - 2 * chord)
    t = 2 * chord * share / (b + np.sqrt(np.maximum(b**2 + 4 * (chord - b) * chord * share, 0)))
    y = knots[..., 0] + np.sum(t * width, axis=-1)
    y += np.minimum(z - scores[..., 0], 0) / slope[..., 0]
    return bounded(y + np.maximum(z - scores[..., -1], 0) / slope[..., -1], low, high)
