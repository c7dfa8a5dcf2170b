import ciw
import numpy as np
import pytest
import simpy
from helpers import RNG

from bayes_io.simulators import queue_waits, queue_with_abandonment


def customers(seed, n=300):
    rng = RNG(seed)
    return np.sort(rng.uniform(0, 50, n)), rng.exponential(0.6, n), rng.exponential(1, n)


def in_simpy(arrivals, services, patience, staff, period):
    """Off-duty staff are requests that outrank the customers, and wait for a service to end."""
    env, found = simpy.Environment(), {}
    desk = simpy.PriorityResource(env, max(staff))

    def roster():
        away = []
        for on_duty in staff:
            while len(away) < max(staff) - on_duty:
                away.append(desk.request(priority=0))
            while len(away) > max(staff) - on_duty:
                away.pop().__exit__(None, None, None)
            yield env.timeout(period)

    def customer(i):
        yield env.timeout(arrivals[i])
        with desk.request(priority=1) as turn:
            served = turn in (yield turn | env.timeout(patience[i]))
            found[i] = env.now - arrivals[i], not served
            if served:
                yield env.timeout(services[i])

    env.process(roster())
    for i in range(len(arrivals)):
        env.process(customer(i))
    env.run()
    return np.transpose([found[i] for i in range(len(arrivals))])


@pytest.mark.parametrize("seed", range(12))
def test_each_customer_fares_as_in_simpy_under_any_roster(seed):
    staff = RNG(seed).integers(0, 7, 9)
    waits, abandoned = queue_with_abandonment(*customers(seed), staff, 5.0)
    expected = in_simpy(*customers(seed), staff.tolist(), 5.0)
    np.testing.assert_allclose(waits, expected[0], atol=1e-9)
    np.testing.assert_array_equal(abandoned, expected[1])
    assert 0 < abandoned.mean() < 1


@pytest.mark.slow
def test_each_customer_fares_as_in_ciw():
    arrivals, services, patience = customers(0)

    class Own(ciw.dists.Distribution):
        def __init__(self, values):
            self.values = values

        def sample(self, t=None, ind=None):
            return float(self.values[ind.id_number - 1])

    gaps = ciw.dists.Sequential([*np.diff(arrivals, prepend=0).tolist(), 1e9])
    network = ciw.create_network(
        [gaps],
        number_of_servers=[3],
        service_distributions=[Own(services)],
        reneging_time_distributions=[Own(patience)],
    )
    simulation = ciw.Simulation(network)
    simulation.simulate_until_max_time(1e3)
    records = sorted(simulation.get_all_records(), key=lambda record: record.id_number)
    waits, abandoned = queue_with_abandonment(arrivals, services, patience, 3)
    np.testing.assert_allclose(waits, [record.waiting_time for record in records], atol=1e-9)
    assert abandoned.tolist() == [record.record_type == "renege" for record in records]


def test_endless_patience_gives_the_plain_queue():
    arrivals, services, _ = customers(0)
    waits, abandoned = queue_with_abandonment(arrivals, services, np.full(300, np.inf), 4)
    np.testing.assert_allclose(waits, queue_waits(arrivals, services, 4))
    assert not abandoned.any()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arrivals", "staff", "message"),
    [([2.0, 1.0], 1, "in order"), ([1.0], 1, "same length"), ([1.0, 2.0], 1.5, "whole")],
)
def test_bad_input_is_named(arrivals, staff, message):
    with pytest.raises(ValueError, match=message):
        queue_with_abandonment(np.array(arrivals), np.ones(2), np.ones(2), staff)
