"""A single-server queue that starts empty, from 100 observed gaps and 100 service times.

The outputs are the mean wait of the first 20 customers, and the mean number waiting over the first
5 units of time. The example is from Glynn and Lam (2018), "Constructing simulation output intervals
under input uncertainty via data sectioning". The data are synthetic: exponential, with rates 1 and
1.2, at which the outputs' true means are 1.531 and 0.542.

By posterior draws: ``bayes-io run models/single_server.py``.
By sectioning, which assumes no distribution: ``python models/single_server.py``.
"""

import numpy as np
import pymc as pm

import bayes_io as bio
from bayes_io.simulators import queue_waits

GAPS, SERVICES = np.random.default_rng(1).exponential([[1], [1 / 1.2]], size=(2, 100))
CONSTANTS = {"customers": 20, "horizon": 5.0}


def build_model(gaps=GAPS, services=SERVICES):
    """Exponential gaps and service times, each with a Gamma posterior for its rate."""
    with pm.Model() as model:
        bio.inputs.arrival_rate("arrival_rate", interarrivals=gaps)
        bio.inputs.arrival_rate("service_rate", interarrivals=services)
    return model


@bio.compiled
def measure(arrivals, services, customers, horizon):
    waits = queue_waits(arrivals, services)
    waited = 0.0
    for i in range(len(waits)):
        waited += max(min(waits[i], horizon - arrivals[i]), 0.0)
    return waits[:customers].mean(), waited / horizon


@bio.compiled
def simulator(rng, arrival_rate, service_rate, customers, horizon):
    arrivals = [rng.exponential(1 / arrival_rate)]
    while len(arrivals) < customers or arrivals[-1] < horizon:
        arrivals.append(arrivals[-1] + rng.exponential(1 / arrival_rate))
    times = np.array([rng.exponential(1 / service_rate) for _ in arrivals])
    wait, length = measure(np.array(arrivals), times, customers, horizon)
    return {"wait": wait, "queue_length": length}


@bio.compiled
def resampler(rng, gaps, services, customers, horizon):
    """The same queue, with gaps and service times picked from the observations."""
    arrivals = [gaps[int(rng.random() * len(gaps))]]
    while len(arrivals) < customers or arrivals[-1] < horizon:
        arrivals.append(arrivals[-1] + gaps[int(rng.random() * len(gaps))])
    times = np.array([services[int(rng.random() * len(services))] for _ in arrivals])
    wait, length = measure(np.array(arrivals), times, customers, horizon)
    return {"wait": wait, "queue_length": length}


def by_sectioning(gaps=GAPS, services=SERVICES, budget=100, **options):
    data = {"gaps": gaps, "services": services}
    return bio.section(resampler, data, budget=budget, constants=CONSTANTS, **options)


if __name__ == "__main__":
    print(by_sectioning(budget=10_000, random_seed=1).to_pandas().T.round(3))
