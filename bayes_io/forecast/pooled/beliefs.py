"""From an item's evidence to distributions for its chance and size of demand.

The horizon is cut into whole slots, each a period long or a little less. A slot has demand with
probability ``chance`` ~ Beta, and its amount is lognormal about ``size`` ~ LogNormal.

The chance has a Beta-Bernoulli update with discounted counts. The size is a dynamic model average
of several exponentially smoothed estimates, shrunk towards the catalogue's. The corrections to both
are our own heuristics, whose coefficients `fitting` estimates. docs/explanation/demand-model.md
gives the equations, with the coefficients named as here.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from bayes_io.arrays import Array
from bayes_io.forecast.pooled.evidence import HALF_LIVES, Evidence, stretch

#: Mean and standard deviation of each coefficient's normal prior, by the equation that it is in.
#: A catalogue that is too small to fit gets the means.
PRIORS = {
    "chance": {
        "memory": (-1.8, 1.0),
        "tilt": (-0.7, 1.0),
        "signal": (0.0, 0.3),
        "waiting": (-1.0, 1.5),
        "constant": (0.0, 0.3),
        "overdue": (-0.2, 0.3),
        "unbroken": (0.6, 0.3),
    },
    "blend": {
        "tilt": (0.0, 1.0),
        "signal": (0.3, 0.3),
        "lines": (-1.2, 1.0),
        "learning": (-1.5, 0.7),
    },
    "variation": {"strength": (1.8, 1.0), "centre": (0.0, 1.0)},
    "size": {
        "strength": (-2.0, 1.5),
        "constant": (0.0, 0.1),
        "youth": (0.0, 0.3),
        "variation": (0.0, 0.2),
        "pace": (0.0, 0.2),
    },
    "noise": {"constant": (0.0, 0.5), "bulk": (0.0, 0.2)},
    "uncertainty": {"drift": (-2.2, 1.0), "dissent": (0.0, 1.0)},
}
_ENDS = np.cumsum([len(equation) for equation in PRIORS.values()])[:-1]
#: How recent each half-life is, from 1 for the shortest to -1 for the longest.
_RECENCY = np.linspace(1, -1, len(HALF_LIVES))[:, None]


@dataclass(frozen=True)
class Catalogue:
    """The chance, size and variation of a typical item, on which the pooled priors are centred."""

    chance: float
    log_size: float
    log_size_variance: float
    variation: float

    @classmethod
    def of(cls, evidence: Evidence, log_unit: Array) -> "Catalogue":
        sold = evidence.demands > 0
        log_size = np.log(evidence.mean_size[sold]) + log_unit[sold] if sold.any() else log_unit
        # The first demand of an item only starts its clock, so it says nothing about frequency.
        repeats, periods = evidence.demands[sold] - 1, evidence.age[sold] - 1
        return cls(
            chance=(repeats.sum() + 0.25) / (periods.sum() + 1),
            log_size=log_size.mean(),
            log_size_variance=log_size.var(),
            variation=(evidence.surprises.sum() + 0.3) / (evidence.changes.sum() + 1),
        )


class Beliefs(NamedTuple):
    """The parameters of the predictive distribution, on unconstrained scales, for each case."""

    log_odds: Array  #: log odds of the mean chance of demand in a slot
    log_concentration: Array  #: log of the sum of the Beta's two parameters
    log_size: Array  #: log of the mean size, in base units
    log_noise: Array  #: log squared coefficient of variation of one slot's demand
    log_uncertainty: Array  #: log squared coefficient of variation of the uncertain mean size


def slots(evidence: Evidence) -> Array:
    """Return the number of slots in each horizon, which is its open periods rounded up."""
    return np.ceil(evidence.open_periods - 1e-9).clip(0)


class Updater:
    """Beliefs as a function of the coefficients. What does not depend on them is computed once.

    ``bulk`` is an item's log mean size relative to the catalogue's. An item far outside the
    catalogue's sizes is of another kind, about which the pooled priors say little. Their weight,
    ``kinship``, therefore falls from 1 to 0 at about four standard deviations.
    """

    def __init__(self, evidence: Evidence, catalogue: Catalogue, log_unit: Array) -> None:
        e = self.evidence = evidence
        self.catalogue = catalogue
        self.demands, self.age = np.maximum(e.demands, 1), np.maximum(e.age, 1)
        self.typical_size = catalogue.log_size - log_unit
        self.bulk = np.log(np.where(e.demands > 0, e.mean_size, 1)) - self.typical_size
        spread = catalogue.log_size_variance + catalogue.variation / self.demands
        self.kinship = 1 / (1 + (self.bulk**2 / spread / 16) ** 3)
        frequency = (self.demands - 0.5) / self.age
        variation = (e.surprises + 0.3) / (e.changes + 1)
        self.signal = np.log(frequency / (variation + 1 - frequency)).clip(-4, 4)
        self.pace = frequency - catalogue.chance
        # A sign of obsolescence: how unlikely the current run of zeros was at the earlier rate.
        earlier = np.minimum((self.demands - 0.5) / np.maximum(self.age - e.silence + 2, 1), 0.95)
        self.overdue = np.log1p(-e.silence * np.log1p(-earlier))
        self.unbroken = np.log(self.age) * (e.demands == e.age)
        self.busyness = np.maximum(e.exposure, 1e-9) / np.maximum(slots(e), 1)
        # Each size estimate's negative log likelihood, relative to that of the best one.
        errors = np.log(e.errors + 0.1 * e.errors.mean(axis=0) / np.maximum(e.changes, 1) + 1e-9)
        self.regret = e.changes / 2 * (errors - errors.min(axis=0))
        self.kept: dict[str, tuple[bytes, tuple[Array, ...]]] = {}

    def __call__(self, coefficients: Array) -> Beliefs:
        """Return the beliefs for ``coefficients``, which are in the order of `PRIORS`."""
        chance, blend, variation, size, noise, (drift, dissent) = np.split(coefficients, _ENDS)
        log_odds, log_concentration, log_factor = self._cached("_chance", chance)
        log_size, disagreement, support = self._cached("_blend", blend)
        (variation,) = self._cached("_variation", variation)
        log_size = self._size(log_size, variation, size)
        scatter = variation * np.exp(noise[0] + noise[1] * self.bulk.clip(-4, 4))
        uncertainty = np.exp(drift) * variation * np.cbrt(np.maximum(self.evidence.horizon, 1) / 3)
        uncertainty += scatter / (1 + support) + np.exp(dissent) * disagreement
        log_noise = (np.log(scatter) - log_factor).clip(-14, 3)
        log_uncertainty = np.log(uncertainty).clip(-14, 2)
        log_size = log_size + log_factor
        return Beliefs(log_odds, log_concentration, log_size, log_noise, log_uncertainty)

    def _cached(self, equation: str, coefficients: Array) -> tuple[Array, ...]:
        """Reuse the last result of an equation, since the fit moves one coefficient at a time."""
        if self.kept.get(equation, (b"",))[0] != coefficients.tobytes():
            self.kept[equation] = coefficients.tobytes(), getattr(self, equation)(coefficients)
        return self.kept[equation][1]

    def _chance(self, coefficients: Array) -> tuple[Array, ...]:
        """Return the Beta's log odds and log concentration, and the log factor on the size."""
        memory, tilt, signal, waiting, constant, overdue, unbroken = coefficients
        e, typical = self.evidence, self.catalogue.chance
        weights = np.exp(memory + _RECENCY * (tilt + signal * self.signal))
        strength = (1 + 3 * self.kinship) / 4
        hits = (weights * e.hits).sum(axis=0) + strength * typical
        misses = e.misses + self.kinship * expit(waiting) * e.waiting
        misses = (weights * misses).sum(axis=0) + strength * (1 - typical)
        odds = np.log(hits / misses) + constant + overdue * self.overdue + unbroken * self.unbroken
        chance, factor = stretch(expit(odds.clip(-14, 14)), self.busyness)
        log_odds = logit(chance.clip(1e-12, 1 - 1e-9))
        return log_odds, np.log(hits + misses).clip(-2, 9), np.log(factor)

    def _blend(self, coefficients: Array) -> tuple[Array, ...]:
        """Average the estimates of the size, weighting them by their past accuracy.

        Returns the log of their mean, their relative variance, and the discounted number of
        demands.
        """
        tilt, signal, lines, learning = coefficients
        e, weights = self.evidence, np.exp(_RECENCY * (tilt + signal * self.signal))
        support = (weights * e.support[: len(weights)]).mean(axis=0)
        weights = np.vstack([weights, np.exp(lines) * weights[1:3]]) * e.support
        weights *= np.exp(-np.exp(learning) * self.regret)
        weights /= weights.sum(axis=0)
        mean = (weights * e.guesses).sum(axis=0)
        return np.log(mean), (weights * (e.guesses / mean - 1) ** 2).sum(axis=0), support

    def _variation(self, coefficients: Array) -> tuple[Array]:
        """Return the squared relative variation in size, shrunk towards the catalogue's."""
        e, (strength, centre) = self.evidence, coefficients
        # Squaring makes the prior fade fast, so a long steady item escapes a lumpy catalogue.
        pooling = (1 + e.changes / np.exp(strength)) ** -2
        own = e.surprises / np.maximum(e.changes, 1e-9)
        return (pooling * self.catalogue.variation * np.exp(centre) + (1 - pooling) * own,)

    def _size(self, blend: Array, lumpiness: Array, coefficients: Array) -> Array:
        """Shrink the blended log size towards the catalogue's, and correct its bias."""
        strength, constant, youth, variation, pace = coefficients
        # The more the catalogue's sizes differ, the less they say about any one item's.
        pull = 1 / (1 + self.demands / np.exp(strength))
        pull /= 1 + self.catalogue.log_size_variance / 4
        pooled = pull * (self.typical_size - blend).clip(-3, 3)
        correction = constant + youth / np.sqrt(self.age) + variation * lumpiness + pace * self.pace
        return blend + self.kinship * (pooled + correction)
