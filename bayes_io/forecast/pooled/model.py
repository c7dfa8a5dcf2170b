"""The pooled model in PyMC, and its simulator."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from bayes_io.arrays import Array
from bayes_io.forecast.pooled.beliefs import Catalogue, Updater, slots
from bayes_io.forecast.pooled.doubts import apart_from, describe, main_doubt
from bayes_io.forecast.pooled.evidence import gather, stretch
from bayes_io.forecast.pooled.fitting import fit
from bayes_io.forecast.pooled.pattern import Pattern
from bayes_io.forecast.pooled.units import base_units
from bayes_io.simulation.forms import vectorized


@vectorized
def pooled_demand(
    rng: np.random.Generator,
    chance: Array,
    size: Array,
    common: Array,
    otherwise: Array,
    outcomes: Array,
    factor: Array,
    slots: NDArray[np.int64],
    noise: Array,
    pack: Array,
) -> dict[str, Array]:
    """Simulate total demand in whole packs. A sum of lognormal sizes is approximated as lognormal.

    ``common`` is a quantile level, from 0 to 1, among the ``outcomes`` of the catalogue's index.
    Where ``otherwise`` is 1, a break has another explanation, which scales demand by ``factor``.
    """
    busyness = outcomes[(common * len(outcomes)).astype(int).clip(max=len(outcomes) - 1)]
    busyness *= np.where(otherwise, np.maximum(factor, 1e-12), 1)
    chance, demand = chance.clip(1e-100, 1 - 1e-12), np.zeros(chance.shape)
    # Most runs of a slow mover have no demand, so the wait for the first one is drawn first.
    wait = rng.standard_exponential(chance.shape) / (busyness * -np.log1p(-chance))
    sold = np.flatnonzero(wait < slots)
    item = sold % chance.shape[-1]
    chance, larger = stretch(chance.take(sold), busyness.take(sold))
    hits = 1 + rng.binomial(slots[item] - 1 - wait.take(sold).astype(int), chance)
    variance, pack = np.log1p(noise[item] / hits), pack[item]
    scatter = larger * np.exp(np.sqrt(variance) * rng.standard_normal(len(sold)) - variance / 2)
    demand.put(sold, pack * np.maximum(np.rint(hits * size.take(sold) * scatter / pack), 1))
    return {"demand": demand}


class PooledModel:
    """The model fitted to a whole catalogue, from which PyMC models of a few items are built."""

    simulator = pooled_demand
    values_per_draw = 3

    def __init__(self, demand: Array, horizon: Array, period_days: float | None) -> None:
        items, periods = demand.shape
        unit = base_units(demand)
        counts, log_unit = np.rint(demand / unit[:, None]), np.log(unit)
        pattern, last = Pattern(counts, period_days, horizon.max()), np.full(items, periods - 1)
        evidence = gather(pattern.without_dips(counts), pattern, np.arange(items), last, horizon)
        catalogue = Catalogue.of(evidence, log_unit)
        coefficients = fit(pattern.without_closures(counts), pattern, catalogue, log_unit, horizon)
        beliefs = Updater(evidence, catalogue, log_unit)(coefficients)

        concentration = np.exp(beliefs.log_concentration)
        self.alpha = concentration * expit(beliefs.log_odds)
        self.beta = concentration * expit(-beliefs.log_odds)
        self.log_size = beliefs.log_size + log_unit
        self.variance = np.log1p(np.exp(beliefs.log_uncertainty))
        self.noise, self.pack = np.exp(beliefs.log_noise), evidence.pack * unit
        self.slots = slots(evidence).astype(np.int64)
        self.pattern, self.horizon = pattern, horizon

        # Items that never sold take no part in the fit, since a file tends to list only those that
        # sell in the end. They get a weak prior updated by their zeros, and a typical size.
        unsold = evidence.demands == 0
        share = evidence.exposure[unsold] / np.maximum(self.slots[unsold], 1)
        self.alpha[unsold] = min(catalogue.chance, 0.25) * np.maximum(share, 1e-9)
        self.beta[unsold] = 1 + evidence.observed[unsold]
        self.log_size[unsold] = catalogue.log_size
        self.variance[unsold] = np.clip(catalogue.log_size_variance, 0.1, 1)

        shared = list(pattern.common.breaks)
        #: The catalogue's main doubt, which ``common`` carries, and each item's.
        self.shared_doubt = main_doubt(shared, pattern, horizon.max())
        item_breaks = [apart_from(shared, breaks, periods) for breaks in pattern.breaks]
        pairs = zip(item_breaks, horizon, strict=True)
        self.doubts = [main_doubt(breaks, pattern, ahead) for breaks, ahead in pairs]
        self.doubt, self.factor = np.array([x.otherwise if x else (0, 1.0) for x in self.doubts]).T
        everyone = describe(shared, self.shared_doubt, periods, "the catalogue's ")
        self.notes = [
            "; ".join(describe(breaks, doubt, periods) + (everyone if sold else []))
            for breaks, doubt, sold in zip(item_breaks, self.doubts, ~unsold, strict=True)
        ]

    def build(self, rows: slice, items: Sequence[str]) -> tuple[Any, dict[str, Any]]:
        """Return the PyMC model of these items' inputs, and the simulator's constants."""
        import pymc as pm

        variance = self.variance[rows]
        with pm.Model(coords={"item": items}) as model:
            pm.Beta("chance", self.alpha[rows], self.beta[rows], dims="item")
            pm.LogNormal("size", self.log_size[rows] - variance / 2, variance**0.5, dims="item")
            pm.Uniform("common")
            pm.Bernoulli("otherwise", self.doubt[rows], dims="item")
        return model, {
            "outcomes": self.pattern.outcomes(self.horizon[rows]),
            "factor": self.factor[rows],
            "slots": self.slots[rows],
            "noise": self.noise[rows],
            "pack": self.pack[rows],
        }
