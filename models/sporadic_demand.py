"""Sporadic demand for a spare part over the next 15 days, from only 20 past orders.

Orders arrive as a Poisson process, and each is for 1 to 5 units. The example is from Muñoz (2023),
"Estimation of expectations and variance components in two-level nested simulation experiments".
The gaps below are synthetic: the paper gives only their number and their sum, which is all that
the posterior depends on.

Run it with ``bayes-io run models/sporadic_demand.py``.
"""

import numpy as np
import pymc as pm

import bayes_io as bio
from bayes_io.simulators import compound_poisson_demand

GAPS = np.array([3, 9, 1, 4, 12, 2, 6, 1, 5, 7, 2, 15, 3, 4, 1, 8, 2, 6, 4, 5]) / 10
UNITS = np.repeat([1, 2, 3, 4, 5], [5, 3, 2, 3, 7])
CONSTANTS = {"horizon": 15}


def build_model(gaps=GAPS, units=UNITS):
    with pm.Model() as model:
        bio.inputs.arrival_rate("rate", interarrivals=gaps)
        bio.inputs.demand_sizes("sizes", observed=units)
    return model


@bio.compiled
def simulator(rng, rate, sizes, horizon):
    return {"demand": compound_poisson_demand(rng, rate, sizes, horizon)}


def exact(horizon=CONSTANTS["horizon"], gaps=GAPS, units=UNITS):
    """The closed forms, from the moments of the Gamma and Dirichlet posteriors."""
    orders = horizon * len(gaps) / np.sum(gaps)
    orders_variance = orders**2 / len(gaps)

    concentration = np.bincount(units)[1:] + 0.5
    p, size = concentration / concentration.sum(), np.arange(1, len(concentration) + 1)
    mean_size, mean_square = p @ size, p @ size**2
    mean_size_variance = (mean_square - mean_size**2) / (concentration.sum() + 1)

    mean = orders * mean_size
    parametric = (orders**2 + orders_variance) * (mean_size**2 + mean_size_variance) - mean**2
    stochastic = orders * mean_square
    return {
        "demand": {
            "mean": float(mean),
            "parametric_variance": float(parametric),
            "stochastic_variance": float(stochastic),
            "total_variance": float(parametric + stochastic),
            "parametric_share": float(parametric / (parametric + stochastic)),
        }
    }
