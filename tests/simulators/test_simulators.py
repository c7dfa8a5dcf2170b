"""Each compiled simulator against a plain, event-by-event version or a closed form."""

import numpy as np
import pytest
import simpy
from helpers import RNG, gamma_draws, shifted
from scipy import stats

import bayes_io as bio
from bayes_io import simulators

SIZES = np.array([0.5, 0.2, 0.3])
#: The level of each significance test. No test here makes more than six.
ALPHA = 5e-5


def repeat(function, count, *args, seed=0):
    rng = RNG(seed)
    runs = [function(rng, *args) for _ in range(count)]
    return (
        {key: np.array([run[key] for run in runs]) for key in runs[0]}
        if isinstance(runs[0], dict)
        else np.array(runs)
    )


def assert_same_mean(a, b):
    a, b = np.asarray(a, float), np.asarray(b, float)
    assert (np.abs(a.mean(0) - b.mean(0)) <= 4.5 * np.hypot(stats.sem(a), stats.sem(b))).all()


@pytest.mark.slow
@pytest.mark.parametrize("mean", [0.05, 3.0, 29.9, 30.1, 1e6])
def test_orders_are_poisson(mean):
    counts = repeat(simulators.compound_poisson_demand, 7500, mean, np.ones(1), 1.0)
    law = stats.poisson(mean)
    uniform = law.cdf(counts - 1) + RNG(1).random(7500) * law.pmf(counts)
    assert stats.kstest(uniform, "uniform").pvalue > ALPHA


@pytest.mark.slow
def test_demand_matches_order_by_order_simulation():
    values = np.array([0.5, 10, 144])
    plain = repeat(lambda rng: rng.choice(values, rng.poisson(6), p=SIZES).sum(), 6000, seed=1)
    built_in = repeat(simulators.compound_poisson_demand, 6000, 2.0, SIZES, 3.0, values)
    assert stats.ks_2samp(plain, built_in).pvalue > ALPHA


@pytest.mark.slow
def test_a_tiny_rate_is_neither_lost_nor_inflated():
    assert repeat(simulators.compound_poisson_demand, 2000, 1e-8, SIZES, 1.0).sum() == 0
    totals = repeat(simulators.compound_poisson_demand, 3000, 1e-8, SIZES, 1e8)
    assert stats.ttest_1samp(totals, 1.8).pvalue > ALPHA


@pytest.mark.slow
@pytest.mark.parametrize(("scale", "p"), [(1, [0.1, 0.6, 0.0]), (10**6, [1e-6, 0.999, 1.0])])
def test_markov_demand_has_the_moments_of_independent_clients(scale, p):
    moves = np.array([[0.7, 0.3, 0.0], [0.1, 0.5, 0.4], [0.0, 0.0, 1.0]])
    clients, p = np.array([20, 5, 0]) * scale, np.array(p)
    runs = repeat(simulators.markov_demand, 4500, p, clients, moves, 3)
    assert (runs["clients"].sum(axis=2) == clients.sum()).all()
    for period in range(3):
        chance = np.linalg.matrix_power(moves, period) @ p
        z = (runs["demand"][:, period] - clients @ chance) / np.sqrt(
            clients @ (chance * (1 - chance))
        )
        assert stats.ttest_1samp(z, 0).pvalue > ALPHA
        assert stats.ttest_1samp(z**2, 1).pvalue > ALPHA


def plain_cycle(rng, rate, sizes, stock, quantity, period, lead_min, lead_max):
    start, end = rng.uniform(lead_min, lead_max, 2) + np.array([0, period])
    now, arrived, demand, lost = rng.exponential(1 / rate), False, 0, 0
    while now < end:
        if now >= start and not arrived:
            stock, arrived = stock + quantity, True
        wanted = 1 + np.searchsorted(np.cumsum(sizes), rng.random())
        if arrived:
            demand, lost = demand + wanted, lost + max(wanted - stock, 0)
        stock = max(stock - wanted, 0)
        now += rng.exponential(1 / rate)
    return {
        "type_1": lost == 0,
        "type_2": 1 - lost / demand if demand else 1,
        "demand": demand,
        "lost": lost,
    }


@pytest.mark.slow
@pytest.mark.parametrize(("rate", "time"), [(1.0, 1.0), (1e-6, 1e6), (1e6, 1e-6)])
def test_periodic_inventory_matches_event_by_event_simulation(rate, time):
    arguments = rate, SIZES, 5.0, 12.0, 7 * time, time, 4 * time
    plain = repeat(plain_cycle, 3000, *arguments, seed=1)
    for name, values in repeat(simulators.periodic_inventory, 3000, *arguments).items():
        assert_same_mean(values, plain[name])


@pytest.mark.parametrize("scale", [1e-8, 1.0, 1e4])
def test_ss_inventory_equals_a_plain_version_on_the_same_random_numbers(scale):
    rng = RNG(0)
    stock, open_orders, expected = 2000 * scale, [], []
    for day, demand in enumerate(rng.exponential(100 * scale, 2000)):
        stock += sum(amount for due, amount in open_orders if due == day)
        open_orders = [order for order in open_orders if order[0] > day]
        cost = 4 * (max(demand - stock, 0) - max(-stock, 0))
        stock -= demand
        position = stock + sum(amount for _, amount in open_orders)
        if position < 1000 * scale:
            open_orders.append(
                (day + 1 + stats.poisson.ppf(rng.random(), 6), 2000 * scale - position)
            )
            cost += 36 + 2 * open_orders[-1][1]
        expected.append(cost + max(stock, 0))
    costs = simulators.ss_inventory(RNG(0), 100 * scale, 6.0, 1000 * scale, 2000 * scale, 2000)
    np.testing.assert_allclose(costs, expected, rtol=1e-7)


def simpy_waits(arrivals, services, servers):
    env, waits = simpy.Environment(), np.zeros(len(arrivals))
    desk = simpy.Resource(env, servers)

    def customer(i):
        yield env.timeout(arrivals[i])
        with desk.request() as turn:
            yield turn
            waits[i] = env.now - arrivals[i]
            yield env.timeout(services[i])

    for i in range(len(arrivals)):
        env.process(customer(i))
    env.run()
    return waits


@pytest.mark.parametrize("rate", [1e-6, 1.0, 1e6])
@pytest.mark.parametrize("servers", [1, 2, 3, 12])
def test_queues_equal_simpy_on_the_same_random_numbers(servers, rate):
    gaps, services = RNG(0).exponential([1 / rate, servers / rate], (400, 2)).T
    expected = simpy_waits(gaps.cumsum(), services, servers)
    waits = simulators.queue_waits(gaps.cumsum(), services.copy(), servers)
    np.testing.assert_allclose(waits, expected, atol=1e-9 / rate)
    run = simulators.multi_server_queue(RNG(0), rate, rate / servers, 400, servers)
    np.testing.assert_allclose(
        list(run.values()), [expected.mean(), expected.max(), (expected > 0).mean()]
    )


@pytest.mark.slow
def test_lognormal_service_matches_pollaczek_khinchine():
    waits = repeat(simulators.multi_server_queue, 70, 1.0, 2.0, 20000, 1, 1.5)["mean_wait"]
    assert stats.ttest_1samp(waits, 0.25 * (1 + 1.5**2) / (2 * 0.5)).pvalue > ALPHA


@pytest.mark.slow
def test_arrivals_follow_their_rates():
    times = simulators.poisson_arrivals(RNG(0), np.array([1000.0, 0.0, 3000.0]), 2.0)
    assert (np.diff(times) >= 0).all()
    assert abs(len(times) - 8000) < 4.5 * np.sqrt(8000)
    assert (
        stats.kstest(times, lambda t: np.interp(t, [0, 2, 4, 6], [0, 0.25, 0.25, 1])).pvalue > ALPHA
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("compound_poisson_demand", (-1.0, SIZES, 1.0)),
        ("compound_poisson_demand", (np.nan, SIZES, 1.0)),
        ("compound_poisson_demand", (1.0, SIZES * 2, 1.0)),
        ("markov_demand", (SIZES * 3, np.ones(3, int), np.eye(3), 1)),
        ("periodic_inventory", (1.0, SIZES, 5.0, 12.0, 1.0, 0.0, 4.0)),
        ("ss_inventory", (1.0, 6.0, 20.0, 10.0, 5)),
        ("multi_server_queue", (1.0, 1.0, 10, 0)),
    ],
)
def test_impossible_parameters_are_errors(name, arguments):
    with pytest.raises(ValueError, match=r"negative|must|need"):
        getattr(simulators, name)(RNG(0), *arguments)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("simulator", "constants"),
    [
        (bio.simulators.compound_poisson_demand, {"sizes": np.array([0.1, 0.9]), "horizon": 4}),
        (bio.simulators.multi_server_queue, {"service_rate": 4, "customers": 99, "servers": 3}),
        (
            bio.simulators.multi_server_queue,
            {"service_rate": 0.5, "customers": 99, "servers": 20, "service_cv": 2},
        ),
    ],
)
def test_stepping_the_generator_in_line_gives_the_generators_own_numbers(simulator, constants):
    draws = gamma_draws(200)
    draws = draws.assign(arrival_rate=draws["rate"])

    def called(rng, **values):
        return simulator(rng, **values)

    taken = draws[["rate" if "sizes" in constants else "arrival_rate"]]
    a, b = (
        bio.simulate(f, taken, constants=constants, random_seed=shifted(1))
        for f in (simulator, called)
    )
    for ours, theirs in zip(a.predictions.values(), b.predictions.values(), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-12)
