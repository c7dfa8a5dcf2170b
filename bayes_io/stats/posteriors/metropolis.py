"""Many Metropolis chains at once, for a density that takes many points in one call.

The proposal is preconditioned Crank-Nicolson (Cotter and others, 2013) about a Student t, which is
treated as a scale mixture of normals as in Nishihara, Murray and Adams (2014). The t and the step
are fitted to the chains during the warm-up, and are fixed after it.
"""

import numpy as np

from bayes_io.arrays import Array
from bayes_io.stats.posteriors.laplace import LogDensity, maximise, peak_at
from bayes_io.stats.posteriors.rejection import Unsuitable

_DF, _CHAINS, _ACCEPTANCE = 12, 100, 0.3
#: The warm-up has so many stages, of so many steps each.
_STAGES, _STEPS = 8, 20
#: With more steps than this for each draw kept, NUTS does better.
_MOST_THINNING = 40
#: The largest R-hat, on any axis, at which the chains count as mixed.
_MIXED = 1.25


def draw(f: LogDensity, start: Array, count: int, rng: np.random.Generator) -> Array:
    """Return ``count`` rows of correlated draws from exp(f), with the chains laid end to end."""
    mean, step, d = maximise(f, start), 0.5, len(start)
    root = peak.root if (peak := peak_at(f, mean)) else np.eye(d)
    x = mean + rng.standard_normal((_CHAINS, d)) @ root.T
    height = f(x)

    def advance(steps: int) -> tuple[Array, float]:
        """Move the chains in place. Return their path, and the share of proposals accepted."""
        path, accepted, inverse = np.empty((steps, _CHAINS, d)), 0, np.linalg.inv(root)
        for row in path:
            z = (x - mean) @ inverse.T
            before = _DF + np.sum(z**2, axis=1)
            scale = np.sqrt(before / rng.chisquare(_DF + d, _CHAINS))[:, None]
            z = np.sqrt(1 - step**2) * z + step * scale * rng.standard_normal(z.shape)
            proposed = mean + z @ root.T
            new = f(proposed)
            odds = (_DF + d) / 2 * np.log((_DF + np.sum(z**2, axis=1)) / before)
            moves = np.isfinite(new) & (new + odds > height - rng.standard_exponential(_CHAINS))
            x[moves], height[moves] = proposed[moves], new[moves]
            row[:], accepted = x, accepted + moves.sum()
        return path, accepted / (steps * _CHAINS)

    for _ in range(_STAGES):
        path, acceptance = advance(_STEPS)
        points = path[_STEPS // 2 :].reshape(-1, d)
        mean = points.mean(axis=0)
        root = np.linalg.cholesky(np.atleast_2d(np.cov(points, rowvar=False)) * (_DF - 2) / _DF)
        step = min(step * np.exp(2 * (acceptance - _ACCEPTANCE)), 1)
    thinning = int(np.ceil(2 / (step**2 * max(acceptance, 0.01))))
    if thinning > _MOST_THINNING:
        raise Unsuitable("is too far from bell-shaped")
    kept = np.array([advance(thinning)[0][-1] for _ in range(max(-(-count // _CHAINS), 20))])
    if not np.all(kept.var(axis=(0, 1)) < _MIXED**2 * kept.var(axis=0, ddof=1).mean(axis=0)):
        raise Unsuitable("may have several peaks")
    return kept[-count // _CHAINS :].swapaxes(0, 1).reshape(-1, d)[:count]
