"""Service levels of a periodic-review inventory with lost sales, for a product's new market.

Past sales give the order sizes. The arrival rate has no data, and comes from a prior alone. The
model is Example 1 of Muñoz and Muñoz (2008), "A Bayesian framework for the incorporations of priors
and sample data in simulation experiments". The paper gives no numbers: these are synthetic.

Run it with ``bayes-io run models/periodic_inventory.py``.
"""

import pymc as pm

import bayes_io as bio
from bayes_io.simulators import periodic_inventory

#: Customers who ordered 1, 2, 3 and 4 units.
SIZE_COUNTS = (24, 14, 8, 4)
#: A Gamma's shape and rate: 4 customers a day, give or take 1.
RATE_PRIOR = (16, 4)
CONSTANTS = {"initial_stock": 30, "order_quantity": 60, "period": 7, "lead_min": 2, "lead_max": 4}


def build_model(size_counts=SIZE_COUNTS, rate_prior=RATE_PRIOR):
    with pm.Model() as model:
        bio.inputs.arrival_rate("rate", prior=rate_prior)
        bio.inputs.demand_sizes("sizes", counts=size_counts, prior=1)
    return model


@bio.compiled
def simulator(rng, rate, sizes, initial_stock, order_quantity, period, lead_min, lead_max):
    """Type I: whether all of a cycle's demand is met. Type II: the share of it that is."""
    cycle = periodic_inventory(
        rng, rate, sizes, initial_stock, order_quantity, period, lead_min, lead_max
    )
    return {"type_1": cycle["type_1"], "type_2": cycle["type_2"]}
