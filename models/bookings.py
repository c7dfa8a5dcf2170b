"""The inputs of a clinic whose simulator is in JavaScript: ``bookings.js``. The data are synthetic.

bayes-io design models/bookings.py --output runs.csv
"""

import pymc as pm

import bayes_io as bio

SCENARIOS = {slots: {"slots": slots} for slots in (20, 24, 28)}
LABELS = {
    "turned_away": "the number turned away",
    "cost": "the daily cost",
    "attend": "the rate of attendance",
}
UNITS = {"cost": "£"}


def build_model():
    with pm.Model() as model:
        bio.inputs.arrival_rate("requests", counts=300, exposure=10)
        pm.Binomial("attended", 100, pm.Beta("attend", 1, 1), observed=80)
    return model
