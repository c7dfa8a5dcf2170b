"""Ranking and selection among listed scenarios, by successive halving with re-entry.

Each round runs fewer scenarios, for longer: those likeliest to be the best, given all the runs so
far. Scenarios share a round's random numbers, so their objectives are compared by two-way weighted
least squares, with an effect for each round. A point is the position of a scenario.
"""

import numpy as np

from bayes_io.arrays import Array, Mask, Rows
from bayes_io.stats.monte_carlo.moments import safe_unit
from bayes_io.stats.search.rounds import SAFE_MARGIN, Round, estimates, meets_bounds

_ROUNDS, _LAST_SIZE = 10, 4
#: Errors are inflated by this while racing, so that an unlucky start does not end a scenario's run.
_DOUBT = 1.5
#: A scenario's variance is shrunk towards the median one by this many imagined runs.
_PRIOR_RUNS = 4
_SAMPLES = 2000


class Race:
    def __init__(self, scenarios: int, quantile: float | None, seed: int) -> None:
        self.scenarios, self.quantile, self.seed = scenarios, quantile, seed
        self.rounds: list[tuple[Rows, Array]] = []
        self.failed = np.zeros(scenarios, bool)

    def schedule(self, budget: int, fewest_runs: int) -> list[Round]:
        fewest_runs, rounds = max(fewest_runs, 2), []
        sizes = np.geomspace(self.scenarios, min(_LAST_SIZE, self.scenarios), _ROUNDS)
        for done, size in enumerate(np.rint(sizes).astype(int).tolist()):
            runs = max(budget // ((_ROUNDS - done) * size), fewest_runs)
            if size * runs <= budget:
                rounds.append(Round(size, runs))
                budget -= size * runs
            elif not rounds:
                break
        return rounds

    def propose(self, count: int) -> Array:
        if not self.rounds:
            return np.arange(self.scenarios, dtype=float)[:, None]
        means, errors = self._estimates()
        return np.sort(self._likeliest(means, _DOUBT * errors)[:count])[:, None].astype(float)

    def update(self, points: Array, values: Array) -> None:
        which, sound = points[:, 0].astype(np.intp), np.isfinite(values).all(axis=(0, 2))
        if sound.any():  # otherwise the draws or seeds may be at fault, and not the scenarios
            self.failed[which[~sound]] = True
            if not self.rounds:
                self.units = safe_unit(values[:, sound].reshape(-1, values.shape[2]))
            self.rounds.append((which[sound], values[:, sound] / self.units))

    def finalists(self, count: int) -> Array:
        means, errors = self._estimates()
        safe = means.copy()
        safe[1:] += SAFE_MARGIN * errors[1:]
        sure = np.vstack([errors[:1], 0 * errors[1:]])
        return self._likeliest(safe, sure)[:count, None].astype(float)

    def is_safe(self, points: Array) -> Mask:
        means, errors = self._estimates()
        return meets_bounds(means, errors)[points[:, 0].astype(np.intp)]

    def _estimates(self) -> tuple[Array, Array]:
        """Return means and standard errors of shape (outputs, scenarios).

        The objective is known only up to a constant. The bounded outputs need their levels, and so
        take plain means.
        """
        count, outputs = self.scenarios, self.rounds[0][1].shape[2]
        runs, sums, squares = np.zeros(count), *np.zeros((2, count, outputs))
        for which, values in self.rounds:
            values = values.copy()
            shared = values[..., 0] - values[..., 0].mean(axis=0)
            values[..., 0] -= np.median(shared, axis=1, keepdims=True)
            runs[which] += len(values)
            sums[which] += values.sum(axis=0)
            squares[which] += len(values) * values.var(axis=0, ddof=min(len(values) - 1, 1))
        runs = np.maximum(runs, 1)[:, None]
        typical = np.median((squares / runs)[~self.failed], axis=0)
        variances = (squares + _PRIOR_RUNS * typical) / (runs + _PRIOR_RUNS)
        variances += 1e-6 * variances.max(axis=0) + 1e-200
        means = sums / runs
        means[:, 0] = self._two_way(variances[:, 0].min() / variances[:, 0])
        return means.T, np.sqrt(variances / runs).T

    def _two_way(self, precision: Array) -> Array:
        """Solve for the rounds' effects first, since they are few, and then for the scenarios'."""
        weights, found = np.zeros((2, len(self.rounds), self.scenarios))
        for i, (which, values) in enumerate(self.rounds):
            weights[i, which] = len(values) * precision[which]
            found[i, which] = estimates(values, self.quantile)[:, 0]
        shares = weights / np.maximum(weights.sum(axis=0), 1e-300)
        within = weights * (found - np.sum(shares * found, axis=0))
        information = np.diag(weights.sum(axis=1)) - weights @ shares.T
        effects = np.linalg.lstsq(information, within.sum(axis=1), 1e-10)[0]
        return np.sum(shares * (found - effects[:, None]), axis=0)

    def _likeliest(self, means: Array, errors: Array) -> Rows:
        """Order the scenarios that never failed by their chance of being best, by sampling."""
        rng = np.random.default_rng([self.seed, len(self.rounds)])
        sound = np.flatnonzero(~self.failed)
        means, errors = means[:, sound], errors[:, sound]
        units = means.std(axis=1, keepdims=True)[1:] + 1e-200
        samples = rng.normal(means, errors, (_SAMPLES // len(means) + 100, *means.shape))
        excess = np.maximum(samples[:, 1:] / units, 0).sum(axis=1)
        least = excess == excess.min(axis=1, keepdims=True)
        winners = np.where(least, samples[:, 0], np.inf).argmin(axis=1)
        wins = np.bincount(winners, minlength=len(sound))
        hopeless = np.maximum((means - 2 * errors)[1:] / units, 0).sum(axis=0)
        return sound[np.lexsort((means[0] - 2 * errors[0], hopeless, -wins))]
