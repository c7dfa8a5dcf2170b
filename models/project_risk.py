"""The cost and schedule risk of refitting a clinic, from experts' estimates. They are synthetic.

The simulator has no noise of its own, so one replication will do:
``bayes-io run models/project_risk.py --replications 1``.
"""

import pandas as pd
import pymc as pm

import bayes_io as bio

#: Each task's weeks, its cost for a week in thousands, and the tasks that must end before it.
TASKS = pd.DataFrame(
    [
        ("design", 3, 4, 8, 6, []),
        ("permits", 2, 5, 12, 1, ["design"]),
        ("strip-out", 2, 3, 6, 9, ["design"]),
        ("structure", 5, 7, 13, 22, ["permits", "strip-out"]),
        ("wiring", 3, 5, 9, 12, ["structure"]),
        ("plumbing", 3, 4, 10, 11, ["structure"]),
        ("finishes", 4, 5, 8, 14, ["wiring", "plumbing"]),
    ],
    columns=["task", "low", "mode", "high", "weekly_cost", "after"],
).set_index("task")
LABELS = {
    "finish": "the duration",
    "cost": "the total cost",
    "weeks": "task length",
    "equipment": "the cost of equipment",
}
UNITS = {"finish": "weeks", "cost": "£k"}
#: What the site costs for each week of the whole project, in thousands.
OVERHEAD = 4
#: Surprises behind the walls hold up these tasks together.
CORRELATIONS = {
    ("weeks[structure]", "weeks[wiring]"): 0.5,
    ("weeks[structure]", "weeks[plumbing]"): 0.5,
    ("weeks[wiring]", "weeks[plumbing]"): 0.6,
}


def build_model(correlations=CORRELATIONS):
    with pm.Model() as model:
        bio.inputs.pert("weeks", low=TASKS["low"], mode=TASKS["mode"], high=TASKS["high"])
        bio.inputs.from_quantiles("equipment", {0.1: 180, 0.5: 210, 0.9: 270}, bounds=(0, None))
        if correlations:
            bio.inputs.correlate(correlations)
    return model


def simulator(rng, weeks, equipment):
    ends = {}
    for task, after, length in zip(TASKS.index, TASKS["after"], weeks, strict=True):
        ends[task] = max((ends[earlier] for earlier in after), default=0) + length
    finish = max(ends.values())
    cost = weeks @ TASKS["weekly_cost"].to_numpy() + OVERHEAD * finish + equipment
    return {"finish": finish, "cost": cost}
