"""Critical values for batch intervals and regions.

With large batches the variance estimate is not consistent, so the studentised error T is neither
normal nor Student's t. As in fixed-b asymptotics, its limit is that for the mean of Gaussian white
noise under the same layout. For independent standard normal vectors z_j of the statistic's
dimension, that is

    T² = cᵀ S⁻¹ c,   c = Σ γ_j z_j,   S = Σ λ_j z_j z_jᵀ,

where the λ_j are the eigenvalues of the variance estimate's quadratic form. Its quantile is an
integral in one dimension, and is simulated from a fixed seed in more. With many degrees of
freedom, Satterthwaite's approximation is used instead; the point at which to switch is our own.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy import optimize, special

from bayes_io.stats.batch_means.batches import Batches

#: Normal variates spent on one simulated critical value; its standard error is about 0.1%.
_VARIATES = 40_000_000
_CHUNK = 1_000_000


@lru_cache(maxsize=1024)
def critical_value(batches: Batches, method: str, ci_prob: float, dim: int = 1) -> float:
    """The t* with P(T² ≤ t*²) = ``ci_prob``. There must be more batches than ``dim``."""
    freedom = _degrees_of_freedom(batches, method)
    covered = batches.number * batches.size == batches.length
    exact = batches.offset >= batches.size and (method == "ob2" or covered)
    # With many degrees of freedom, matching two moments of S is good to about 0.1%.
    if exact or freedom >= 75 + 10 * dim:
        spread = batches.centre_variance(method) * batches.length / batches.size
        return float(np.sqrt(spread * _hotelling(freedom, dim, ci_prob)))
    lam, gamma = _spectrum(batches, method, dim)
    if dim == 1:
        return _integrated(lam, gamma, 1 - ci_prob)
    return _simulated(lam, gamma, 1 - ci_prob, dim)


def _degrees_of_freedom(batches: Batches, method: str) -> float:
    """Satterthwaite's (Σλ)² / Σλ², which is b - 1 for batches that do not overlap."""
    first, second = batches.overlap_sums()
    b, shared = batches.number, batches.centre_variance(method)
    return (b * (1 - shared)) ** 2 / (second - 2 * shared * first + (b * shared) ** 2)


def _hotelling(freedom: float, dim: int, ci_prob: float) -> float:
    rest = freedom - dim + 1
    return float(freedom * dim / rest * special.fdtri(dim, rest, ci_prob))


def _spectrum(batches: Batches, method: str, dim: int) -> tuple[np.ndarray, np.ndarray]:
    """Return λ and γ. The last entry, with λ = 0, is the part of c that is independent of S."""
    n, m, b = batches.length, batches.size, batches.number
    # With very many batches, neighbours are nearly equal, so an evenly spaced subset is enough.
    kept = min(b, max(300, 20 * dim, 5 * n // m))
    starts = ((np.arange(kept) + 0.5) * b / kept - 0.5) * batches.offset
    overlap = np.maximum(0, 1 - np.abs(starts[:, None] - starts) / m)
    with_centre = np.full(kept, m / n) if method == "ob1" else overlap.mean(axis=0)
    centre = with_centre.mean()
    values, vectors = np.linalg.eigh(overlap - with_centre - with_centre[:, None] + centre)
    positive = values > 1e-12 * values[-1]
    values, vectors = values[positive], vectors[:, positive]
    gamma = (with_centre - centre) @ vectors / np.sqrt(values)
    gamma = np.append(gamma, np.sqrt(max(centre - gamma @ gamma, 0)))
    return np.append(values / values.sum(), 0), gamma * np.sqrt(n / m)


def _solve(tail: Callable[[float], float], alpha: float) -> float:
    """The positive argument at which a falling tail probability equals ``alpha``."""
    low, high = 0.0, 2.0
    while tail(np.exp(low)) < alpha and low > -60:
        low, high = low - 2, low
    while tail(np.exp(high)) > alpha:
        low, high = high, high + 2
    if low <= -60:
        return 0.0
    return float(np.exp(optimize.brentq(lambda u: tail(np.exp(u)) - alpha, low, high, xtol=1e-10)))


def _integrated(lam: np.ndarray, gamma: np.ndarray, alpha: float) -> float:
    """t* in one dimension, where T² > t² says that a quadratic form in normals is positive.

    That form, γγᵀ - t² diag(λ), has one positive eigenvalue μ. So Imhof's oscillating integral
    reduces to Craig's, (2/π) ∫ Π (1 + ν_j / (μ sin²φ))^(-1/2) dφ over the others, -ν_j, which stays
    accurate far into the tail. The matrix determinant lemma gives μ and the product from
    r = t²/μ with no further eigenvalues. With cot φ = exp(u) the trapezoid rule converges fast.
    """
    step = 0.2
    u = np.arange(-25, 25, step)
    measure = step / (np.pi * np.cosh(u))
    cosecant_squared = 1 + np.exp(2 * u)

    def tail(r: float) -> float:
        parts = gamma**2 / (1 + r * lam)
        terms = 1 + r * np.outer(cosecant_squared, lam)
        log_product = np.log(terms).sum(axis=1) + np.log((1 / terms) @ parts / parts.sum())
        return float(measure @ np.exp(-log_product / 2))

    r = _solve(tail, alpha)
    return float(np.sqrt(r * np.sum(gamma**2 / (1 + r * lam))))


def _simulated(lam: np.ndarray, gamma: np.ndarray, alpha: float, dim: int) -> float:
    """t* in several dimensions, with the length of c integrated out.

    Rotate the axes so that c = |γ| R e_k, with R² chi-squared. Then |γ|²/T² is a quadratic in 1/R,
    whose roots give P(T² > t²) given the rest. Each axis k in turn gives one such term.
    """
    constant, linear, square = _quadratics(lam, gamma / np.linalg.norm(gamma), dim)

    def tail(t_squared: float) -> float:
        gap = np.sqrt(np.maximum(linear**2 - square * (constant - gamma @ gamma / t_squared), 0))
        roots = np.maximum(np.stack([-linear - gap, -linear + gap]) / square, 1e-100)
        beyond = special.chdtrc(dim, roots**-2)
        return float(np.mean(beyond[1] - beyond[0]))

    return float(np.sqrt(_solve(tail, alpha)))


def _quadratics(lam: np.ndarray, unit: np.ndarray, dim: int) -> np.ndarray:
    """Draws of (A, B, C) in |γ|²/T² = A + 2B/R + C/R², by regressing each axis on the others."""
    rng = np.random.default_rng(0)
    rows = max(1, min(_CHUNK // (lam.size * dim), 20_000 // dim))
    parts = []
    for _ in range(_VARIATES // _CHUNK):
        z = rng.standard_normal((rows, dim, lam.size))
        z -= (z @ unit)[..., None] * unit
        weighted = z * lam
        inverse = np.linalg.inv(weighted @ z.swapaxes(1, 2))
        cross = weighted @ unit
        slopes = np.einsum("rij,rj->ri", inverse, cross)
        square = 1 / np.einsum("rii->ri", inverse)
        unexplained = lam @ unit**2 - np.sum(slopes * cross, axis=1, keepdims=True)
        parts.append(np.stack([unexplained + slopes**2 * square, slopes * square, square]))
    return np.concatenate(parts, axis=1).reshape(3, -1)
