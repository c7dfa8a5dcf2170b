"""Next period's demand from 60 clients, each of whom orders with a chance set by their state.

States 1 to 5 were each observed ten times. State 0 is that of new clients, and has no data. The
example is from Muñoz and Muñoz (2008), "A Bayesian framework for the incorporations of priors and
sample data in simulation experiments".

Run it with ``bayes-io run models/markov_demand.py``.
"""

import numpy as np
import pymc as pm

import bayes_io as bio
from bayes_io.simulators import markov_demand

ORDERS = np.array([0, 1, 2, 3, 4, 5])
OBSERVATIONS = np.array([0, 10, 10, 10, 10, 10])
CONSTANTS = {"clients": np.full(6, 10)}


def build_model(orders=ORDERS, observations=OBSERVATIONS):
    with pm.Model() as model:
        bio.inputs.transitions("p", successes=orders, trials=observations, dims="state")
    return model


@bio.compiled
def simulator(rng, p, clients):
    return {"demand": markov_demand(rng, p, clients)["demand"][0]}


def exact(clients=CONSTANTS["clients"], orders=ORDERS, observations=OBSERVATIONS):
    """The closed forms, from the moments of the Beta posteriors."""
    clients, concentration = np.asarray(clients), np.asarray(observations) + 2
    p = (np.asarray(orders) + 1) / concentration
    p_variance = p * (1 - p) / (concentration + 1)

    parametric = np.sum(clients**2 * p_variance)
    stochastic = np.sum(clients * (p * (1 - p) - p_variance))
    return {
        "demand": {
            "mean": float(np.sum(clients * p)),
            "parametric_variance": float(parametric),
            "stochastic_variance": float(stochastic),
            "total_variance": float(parametric + stochastic),
            "parametric_share": float(parametric / (parametric + stochastic)),
        }
    }
