"""Three treatments for a chronic illness, in a Markov cohort model. All figures are synthetic.

Patients are stable, then worse, then dead, over twenty yearly cycles. The inputs are given as
papers report them. The simulator has no noise of its own, so one replication will do:
``bayes-io run models/cost_effectiveness.py --replications 1``.
"""

import numpy as np
import pymc as pm
import xarray as xr

import bayes_io as bio

#: Which drug is taken while stable, if any, and its yearly price.
SCENARIOS = {
    "usual care": {"drug": None, "price": 0},
    "old drug": {"drug": 0, "price": 1400},
    "new drug": {"drug": 1, "price": 3200},
}
#: What a quality-adjusted life year (QALY) is worth.
WILLINGNESS = xr.DataArray(np.arange(0, 80_001, 2000), dims="willingness_to_pay")
WILLINGNESS = WILLINGNESS.assign_coords(willingness_to_pay=WILLINGNESS)
LABELS = {
    "net_benefit": "net benefit",
    "qalys": "QALYs",
    "cost": "lifetime cost",
    "willingness_to_pay": "willingness to pay",
    "worsening": "the risk of worsening",
    "dying": "the risk of dying",
    "hazard_ratio": "the hazard ratio",
    "utility": "quality of life",
    "care_cost": "the cost of care",
}
UNITS = {"net_benefit": "£", "cost": "£", "willingness_to_pay": "£"}
DISCOUNT, OTHER_DEATHS = 1.035 ** -np.arange(20), 0.02


def build_model():
    with pm.Model() as model:
        bio.inputs.from_summary("worsening", mean=0.15, interval=(0.11, 0.195), bounds=(0, 1))
        bio.inputs.from_summary("dying", mean=0.2, se=0.03, bounds=(0, 1))
        bio.inputs.from_summary(
            "hazard_ratio",
            median={"old": 0.72, "new": 0.55},
            interval=({"old": 0.60, "new": 0.40}, {"old": 0.86, "new": 0.76}),
            bounds=(0, None),
        )
        bio.inputs.from_summary(
            "utility", mean={"stable": 0.82, "worse": 0.55}, se=[0.02, 0.05], bounds=(0, 1)
        )
        bio.inputs.from_summary("care_cost", mean=6000, se=900, bounds=(0, None), n=120)
    return model


def simulator(rng, worsening, dying, hazard_ratio, utility, care_cost, drug, price):
    if drug is not None:
        worsening = 1 - (1 - worsening) ** hazard_ratio[drug]
    stable, worse, years = 1.0, 0.0, np.zeros(2)
    for discount in DISCOUNT:
        years += discount * stable, discount * worse
        stable, worse = (
            stable * (1 - OTHER_DEATHS) * (1 - worsening),
            stable * (1 - OTHER_DEATHS) * worsening + worse * (1 - dying),
        )
    qalys, cost = years @ utility, years @ [price, care_cost]
    return {
        "qalys": qalys,
        "cost": cost,
        "net_benefit": WILLINGNESS.copy(data=WILLINGNESS.values * qalys - cost),
    }
