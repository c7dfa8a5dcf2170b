import numpy as np
import pytest
from helpers import RNG, assert_near, load_model, shifted
from scipy import stats

import bayes_io as bio

QUEUE = {"wait": 1.531, "queue_length": 0.542}


@pytest.mark.slow
def test_queue_by_sectioning_and_by_posterior_draws_finds_the_true_means():
    queue = load_model("single_server")
    gaps, services = RNG(1).exponential([[1], [1 / 1.2]], size=(2, 60_000))
    table = queue.by_sectioning(gaps, services, sections=20, budget=40_000, random_seed=shifted(1))
    draws = bio.sample(queue.build_model(gaps, services), random_seed=shifted(1))
    result = bio.simulate(queue.simulator, draws, constants=queue.CONSTANTS, random_seed=shifted(1))
    for name, truth in QUEUE.items():
        assert_near(table[name], truth)
        assert_near(result.estimates[name].sel(quantity="mean"), truth)


def cycle_event_by_event(rng, model):
    c = model.CONSTANTS
    rate = rng.gamma(model.RATE_PRIOR[0]) / model.RATE_PRIOR[1]
    cumulative = rng.dirichlet(np.add(model.SIZE_COUNTS, 1)).cumsum()
    start, end = rng.uniform(c["lead_min"], c["lead_max"], 2) + np.array([0, c["period"]])
    now, stock, delivered, wanted, sold = 0, c["initial_stock"], False, 0, 0
    while (now := now + rng.exponential(1 / rate)) < end:
        if now > start and not delivered:
            stock, delivered = stock + c["order_quantity"], True
        size = 1 + cumulative.searchsorted(rng.random())
        taken = min(size, stock)
        stock -= taken
        wanted, sold = wanted + size * delivered, sold + taken * delivered
    return sold == wanted, sold / wanted if wanted else 1


@pytest.mark.slow
def test_service_levels_match_an_event_by_event_version():
    model, rng = load_model("periodic_inventory"), RNG(1)
    naive = np.array([cycle_event_by_event(rng, model) for _ in range(5000)])
    draws = bio.sample(model.build_model(), draws=20_000, random_seed=shifted(1))
    result = bio.simulate(model.simulator, draws, constants=model.CONSTANTS, random_seed=shifted(1))
    for name, runs in zip(["type_1", "type_2"], naive.T, strict=True):
        mean = float(result.estimates[name].sel(quantity="mean", stat="estimate"))
        assert mean == pytest.approx(runs.mean(), abs=4 * stats.sem(runs))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayes_io.NotEstimableWarning", "ignore:.*replications")
def test_the_call_centre_predicts_the_process_that_made_its_log():
    centre = load_model("call_centre")
    past, later = centre.synthetic_log(60), centre.synthetic_log(300, random_seed=shifted(2))
    _, validation, choice = centre.study(
        past, later, centre.AGENTS, draws=100, random_seed=shifted(1)
    )
    assert (validation["bias"].abs() < 3 * validation["bias_sd"]).all()
    assert (validation["coverage"] > 0.85).all()
    assert float(choice["probability_best"].sel(stat="estimate").sum()) == pytest.approx(1)
