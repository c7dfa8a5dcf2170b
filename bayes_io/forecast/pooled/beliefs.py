"""From an item's evidence to distributions for its chance and size of demand.

The horizon is cut into whole slots, a period each or a little less. A slot has demand with
probability ``chance`` ~ Beta, and its amount is lognormal about ``size`` ~ LogNormal. Both start
as conjugate updates of a catalogue-wide prior by discounted data. Each then takes a linear
correction for what such updates miss, such as a long silence or a drifting level.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, logit

from bayes_io.forecast.pooled.evidence import HALF_LIVES, Evidence, stretch

Array = NDArray[np.float64]
Coefficients = Mapping[str, float]

#: Mean and standard deviation of each coefficient's normal prior. The means are what a catalogue
#: too small to fit gets. Weights and strengths are logarithms.
PRIORS = {
    "chance.memory0": (-3.0, 1.0),
    "chance.memory1": (-2.0, 1.0),
    "chance.memory2": (-1.3, 1.0),
    "chance.memory3": (-1.3, 1.0),
    "chance.memory4": (-1.5, 1.0),
    "chance.memory_by_signal": (0.0, 0.3),
    "chance.memory_by_horizon": (0.0, 0.3),
    "chance.waiting": (-1.0, 1.5),
    "chance.prior_strength": (0.0, 1.0),
    "chance.prior_mean": (0.0, 1.0),
    "chance.constant": (0.0, 0.3),
    "chance.frequency": (0.0, 0.2),
    "chance.overdue": (-0.1, 0.3),
    "chance.streak": (0.0, 0.3),
    "chance.unbroken": (0.6, 0.3),
    "chance.bulk": (0.0, 0.2),
    "chance.graininess": (0.0, 0.3),
    "chance.growth": (0.0, 0.3),
    "chance.youth": (0.0, 0.3),
    "chance.horizon": (0.0, 0.1),
    "certainty.constant": (0.0, 1.0),
    "certainty.periods": (1.0, 0.3),
    "certainty.overdue": (0.0, 0.5),
    "certainty.horizon": (0.0, 0.3),
    "size.memory0": (-2.0, 1.0),
    "size.memory1": (-1.5, 1.0),
    "size.memory2": (-1.0, 1.0),
    "size.memory3": (-1.5, 1.0),
    "size.memory4": (-2.0, 1.0),
    "size.memory_by_signal": (0.3, 0.3),
    "size.memory_by_horizon": (0.0, 0.3),
    "size.prior_strength": (-2.0, 1.5),
    "size.prior_mean": (0.0, 1.0),
    "size.constant": (0.0, 0.1),
    "size.outliers": (0.0, 0.3),
    "size.trend": (0.5, 0.3),
    "size.frequency": (0.0, 0.1),
    "size.quickening": (0.0, 0.1),
    "size.variation": (0.0, 0.2),
    "size.graininess": (0.0, 0.2),
    "size.novelty": (0.0, 0.3),
    "size.horizon": (0.0, 0.05),
    "noise.prior_strength": (1.5, 1.0),
    "noise.prior_mean": (0.0, 1.0),
    "noise.constant": (0.0, 0.5),
    "noise.variation": (1.0, 0.2),
    "noise.graininess": (0.0, 0.5),
    "noise.bulk": (0.0, 0.2),
    "noise.lumpiness": (0.0, 0.5),
    "noise.frequency": (0.0, 0.5),
    "drift.constant": (-2.0, 1.0),
    "drift.variation": (1.0, 0.3),
    "drift.horizon": (0.3, 0.3),
    "drift.sampling": (0.0, 1.0),
}


@dataclass(frozen=True)
class Catalogue:
    """What a typical item is like: the centre of the pooled priors."""

    chance: float
    log_size: float
    log_size_variance: float
    variation: float

    @classmethod
    def of(cls, evidence: Evidence, log_unit: Array) -> "Catalogue":
        sold = evidence.demands > 0
        log_size = np.log(evidence.mean_size[sold]) + log_unit[sold] if sold.any() else log_unit
        # The first demand of an item is what starts its clock, so it is no sign of frequency.
        repeats, periods = evidence.demands[sold] - 1, evidence.age[sold] - 1
        return cls(
            chance=(repeats.sum() + 0.25) / (periods.sum() + 1),
            log_size=log_size.mean(),
            log_size_variance=log_size.var(),
            variation=(evidence.surprises.sum() + 0.3) / (evidence.changes.sum() + 1),
        )


class Beliefs(NamedTuple):
    """On unconstrained scales, each with a value per case."""

    log_odds: Array  #: of the mean chance of demand in a slot
    log_certainty: Array  #: of the Beta's concentration
    log_size: Array  #: of the mean size, in base units
    log_noise: Array  #: of the squared coefficient of variation of one slot's demand
    log_doubt: Array  #: of the squared coefficient of variation of the mean size


def slots(evidence: Evidence) -> Array:
    return np.ceil(evidence.open_periods - 1e-9).clip(0)


class Updater:
    """Beliefs as a function of the coefficients, with all that does not depend on them kept."""

    def __init__(self, evidence: Evidence, catalogue: Catalogue, log_unit: Array) -> None:
        e = self.evidence = evidence
        self.catalogue = catalogue
        self.demands, age = np.maximum(e.demands, 1), np.maximum(e.age, 1)
        self.log_mean_size = np.log(np.where(e.demands > 0, e.mean_size, 1))
        self.typical_size = catalogue.log_size - log_unit
        # An item whose sizes lie far outside the catalogue's is another kind of item, about which
        # the pooled priors say little. Kinship falls from 1 to 0 at about four standard deviations.
        spread = catalogue.log_size_variance + catalogue.variation / self.demands
        self.kinship = 1 / (1 + ((self.log_mean_size - self.typical_size) ** 2 / spread / 16) ** 3)
        self.frequency = (self.demands - 0.5) / age
        variation = (e.surprises + 0.3) / (e.changes + 1)
        self.signal = np.log(self.frequency / (variation + 1 - self.frequency)).clip(-4, 4)
        self.horizon = np.log(np.maximum(e.horizon, 1) / 3)
        self.busyness = np.maximum(e.exposure, 1e-9) / np.maximum(slots(e), 1)
        earlier = np.minimum((self.demands - 0.5) / np.maximum(age - e.silence + 2, 1), 0.95)
        self.terms = {
            "constant": np.ones(len(age)),
            # How unlikely the present silence was at the item's earlier pace: obsolescence.
            "overdue": np.log1p(-e.silence * np.log1p(-earlier)),
            "streak": np.log1p(e.streak),
            "unbroken": np.log(age) * (e.demands == e.age),
            "bulk": (self.log_mean_size - self.typical_size).clip(-4, 4),
            "graininess": np.minimum(e.pack / np.exp(self.log_mean_size), 1),
            "lumpiness": np.log1p(e.lumpiness),
            "youth": age**-0.5,
            "novelty": 1 / self.demands,
            "horizon": self.horizon,
        }

    def __call__(self, c: Coefficients) -> Beliefs:
        e, typical = self.evidence, self.catalogue
        log_odds, periods = self._chance(c)
        log_size, log_geometric, demands = self._size(c)
        variation = self._variation(c)
        frequency = expit(log_odds)

        def correction(part: str, **varying: Array) -> Array:
            terms = self.terms | varying
            return sum(c[key] * x for name, x in terms.items() if (key := f"{part}.{name}") in c)

        log_odds = log_odds + correction(
            "chance",
            frequency=log_odds - logit(typical.chance),
            growth=log_size - self.log_mean_size,
        )
        pooling = self.kinship / (1 + self.demands / np.exp(c["size.prior_strength"]))
        gap = (self.typical_size + c["size.prior_mean"] - log_size).clip(-3, 3)
        log_size = log_size + correction(
            "size",
            outliers=log_geometric - log_size,
            trend=e.line_trust * (e.line - log_geometric).clip(-1, 1),
            frequency=frequency - typical.chance,
            quickening=frequency - self.frequency,
            variation=variation,
        )
        # The more the catalogue's sizes differ, the less they say about any one item's.
        log_size += gap * pooling / (1 + typical.log_size_variance / 4)
        relative = np.log(variation / typical.variation)
        log_noise = np.log(typical.variation) + correction(
            "noise", variation=relative, frequency=frequency - typical.chance
        )
        log_doubt = np.logaddexp(
            np.log(typical.variation) + correction("drift", variation=relative),
            c["drift.sampling"] + log_noise - np.log1p(demands),
        )
        chance, factor = stretch(expit(log_odds.clip(-14, 14)), self.busyness)
        return Beliefs(
            logit(chance.clip(1e-12, 1 - 1e-9)),
            correction("certainty", periods=np.log(periods)).clip(-2, 9),
            log_size + np.log(factor),
            (log_noise - np.log(factor)).clip(-14, 3),
            log_doubt.clip(-14, 2),
        )

    def _memory(self, c: Coefficients, part: str) -> Array:
        """The weight of each half-life. Clear signals and short horizons favour the short ones."""
        base = np.array([c[f"{part}.memory{k}"] for k in range(len(HALF_LIVES))])
        tilt = c[f"{part}.memory_by_signal"] * self.signal
        tilt = tilt - c[f"{part}.memory_by_horizon"] * self.horizon
        return np.exp(base[:, None] + np.linspace(1, -1, len(base))[:, None] * tilt)

    def _chance(self, c: Coefficients) -> tuple[Array, Array]:
        e, memory = self.evidence, self._memory(c, "chance")
        strength = self.kinship * np.exp(c["chance.prior_strength"]) + (1 - self.kinship) / 4
        mean = expit(logit(self.catalogue.chance) + c["chance.prior_mean"])
        hits = (memory * e.hits).sum(axis=0) + strength * mean
        waiting = self.kinship * expit(c["chance.waiting"]) * e.waiting
        misses = (memory * (e.misses + waiting)).sum(axis=0)
        misses += strength * (1 - mean)
        return np.log(hits / misses), hits + misses

    def _size(self, c: Coefficients) -> tuple[Array, Array, Array]:
        """Logs of the discounted arithmetic and geometric means, and the weight behind them."""
        e, memory = self.evidence, self._memory(c, "size")
        # A trace of the undiscounted mean stands in where all else has been forgotten.
        trace = 1e-9
        weight = (memory * e.hits).sum(axis=0) + trace
        total = (memory * e.sizes).sum(axis=0) + trace * np.exp(self.log_mean_size)
        logs = (memory * e.log_sizes).sum(axis=0) + trace * self.log_mean_size
        return np.log(total / weight), logs / weight, weight

    def _variation(self, c: Coefficients) -> Array:
        e = self.evidence
        # The power lets an item that has long been steady escape a lumpy catalogue's prior.
        pooling = (1 + e.changes / np.exp(c["noise.prior_strength"])) ** -2
        prior = self.catalogue.variation * np.exp(c["noise.prior_mean"])
        return pooling * prior + (1 - pooling) * e.surprises / np.maximum(e.changes, 1e-9)
