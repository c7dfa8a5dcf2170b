"""A walk-in clinic in SimPy, with fifteen uncertain inputs. The records here are synthetic.

Everyone is triaged. Trauma patients are then stabilised and operated on. The others register, are
examined, and may need treatment. A run is one day, until the last patient leaves.

A model like this is slow, so emulate it: ``bayes-io run models/clinic.py --budget 200``.
"""

import numpy as np
import pymc as pm
import simpy

import bayes_io as bio

#: Each stage's median minutes and log standard deviation, from which the records are made up.
STAGES = {
    "triage": (4, 0.5),
    "stabilise": (70, 0.4),
    "operate": (35, 0.4),
    "register": (5, 0.4),
    "examine": (15, 0.4),
    "treat": (13, 0.5),
}
STAFF = {"triage": 1, "stabilise": 2, "operate": 1, "register": 1, "examine": 3, "treat": 2}
SCENARIOS = {
    "today": {"staff": STAFF},
    "extra examiner": {"staff": STAFF | {"examine": 4}},
    "extra triage": {"staff": STAFF | {"triage": 2}},
}
OPEN_MINUTES = 720


def build_model(records=40):
    rng = np.random.default_rng(1)
    with pm.Model() as model:
        bio.inputs.arrival_rate("rate", counts=125, exposure=OPEN_MINUTES)
        bio.inputs.transitions("trauma", successes=15, trials=125)
        bio.inputs.transitions("needs_treatment", successes=66, trials=110)
        for stage, (median, sigma) in STAGES.items():
            minutes = rng.lognormal(np.log(median), sigma, records)
            bio.inputs.duration(stage, observed=minutes, family="lognormal")
    return model


def patients(rng, rate, trauma, needs_treatment, durations):
    """Arrival times; and by stage, who passes through it and how long each would take.

    All is drawn beforehand, so that every scenario meets the same patients.
    """
    count = rng.poisson(rate * OPEN_MINUTES)
    times = np.sort(rng.uniform(0, OPEN_MINUTES, count))
    hurt, treated = rng.random((2, count)) < [[trauma], [needs_treatment]]
    routes = [np.ones(count, bool), hurt, hurt, ~hurt, ~hurt, ~hurt & treated]
    return times, {
        stage: (route, rng.lognormal(*durations[stage], count))
        for stage, route in zip(STAGES, routes, strict=True)
    }


def simulator(
    rng, rate, trauma, needs_treatment, triage, stabilise, operate, register, examine, treat, staff
):
    durations = dict(
        zip(STAGES, (triage, stabilise, operate, register, examine, treat), strict=True)
    )
    times, stages = patients(rng, rate, trauma, needs_treatment, durations)
    env = simpy.Environment()
    desks = {stage: simpy.Resource(env, staff[stage]) for stage in STAGES}
    waits, stays = {stage: [] for stage in STAGES}, []

    def visit(i):
        yield env.timeout(times[i])
        for stage, (route, minutes) in stages.items():
            if route[i]:
                with desks[stage].request() as turn:
                    joined = env.now
                    yield turn
                    waits[stage].append(env.now - joined)
                    yield env.timeout(minutes[i])
        stays.append(env.now - times[i])

    for i in range(len(times)):
        env.process(visit(i))
    env.run()
    return {
        "minutes_in_clinic": np.mean(stays),
        "overtime": max(env.now - OPEN_MINUTES, 0),
        "patients": len(times),
        **{f"wait_to_{stage}": np.mean(waits[stage] or [0]) for stage in STAGES},
    }
