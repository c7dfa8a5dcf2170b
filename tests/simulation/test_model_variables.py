import logging

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from helpers import assert_near, gamma_draws, shifted

import bayes_io as bio

# gamma_draws' rate has mean 10 and variance 5, so E[rate²] = 105.
P = np.array([0.2, 0.3, 0.5])


def compound(rate, size):
    return pm.Exponential.dist(1.0, size=pm.Poisson.dist(rate)).sum()


CASES = {
    "poisson": (lambda r: pm.Poisson("y", r), 10, 10, "vectorized"),
    "sized": (lambda r: pm.Normal("y", r, [1, 2], shape=(3, 2)), 10, [1, 4], "vectorized"),
    "observed": (lambda r: pm.Normal("y", r, 2, observed=np.zeros(3)), 10, 4, "vectorized"),
    "parent lacking": (lambda r: pm.Normal("y", r + pm.Normal("z", 0, 3), 4), 10, 25, "vectorized"),
    "sum": (
        lambda r: pm.Deterministic("y", pm.Poisson("n", r * P) @ np.arange(1, 4)),
        23,
        59,
        "vectorized",
    ),
    "shape of another": (
        lambda r: pm.Deterministic("y", pm.Normal("z", shape=(r * P).shape).sum() + r),
        10,
        3,
        "vectorized",
    ),
    "mixture": (lambda r: pm.ZeroInflatedPoisson("y", psi=0.5, mu=r), 5, 5 + 105 / 4, "vectorized"),
    "censored": (
        lambda r: pm.Censored("y", pm.Normal.dist(r), r, None),
        10.39894,
        0.34085,
        "vectorized",
    ),
    "categorical": (
        lambda r: pm.Deterministic("y", r + pm.Categorical("c", P)),
        11.3,
        0.61,
        "vectorized",
    ),
    "multinomial": (
        lambda r: pm.Multinomial("y", pm.Poisson("n", r), P),
        10 * P,
        10 * P,
        "vectorized",
    ),
    "dirichlet": (
        lambda r: pm.Deterministic("y", r + pm.Dirichlet("d", [1, 1])),
        10.5,
        1 / 12,
        "vectorized",
    ),
    "multivariate": (
        lambda r: pm.MvNormal("y", r * np.ones(2), np.diag([1.0, 4])),
        10,
        [1, 4],
        "vectorized",
    ),
    "walk": (
        lambda r: pm.GaussianRandomWalk("y", init_dist=pm.Normal.dist(r), steps=2),
        10,
        [1, 2, 3],
        "vectorized",
    ),
    "random length": (
        lambda r: pm.CustomDist("y", r, dist=compound, signature="()->()"),
        10,
        20,
        "plain",
    ),
    "random slice": (
        lambda r: pm.Deterministic("y", pt.ones(99)[: pm.Poisson("n", r)].sum()),
        10,
        10,
        "plain",
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_variables_match_their_closed_forms(case):
    define, mean, stochastic, form = CASES[case]
    with pm.Model() as model:
        define(pm.Gamma("rate", 20, 2))
    result = bio.simulate(
        "y", gamma_draws(400), model=model, replications=3, random_seed=shifted(1)
    )
    assert result.attrs["simulator_form"] == form
    assert_near(result.estimates["y"].sel(quantity="mean"), mean)
    assert_near(result.estimates["y"].sel(quantity="stochastic_variance"), stochastic)


@pytest.fixture
def shop():
    with pm.Model(coords={"shop": ["north", "south"]}) as model:
        rate = pm.Gamma("rate", 20, 2)
        load = pm.Deterministic("load", rate * pm.Data("horizon", 1.0))
        demand = pm.Poisson("demand", load * np.array([1, 2]), dims="shop")
        pm.Deterministic("short", demand > pm.Data("stock", np.array(12)), dims="shop")
    return model


def test_named_variables_are_redrawn_and_deterministics_follow_constants(shop, caplog):
    draws = gamma_draws(500).assign(
        load=lambda d: d["rate"], demand=(("chain", "draw", "shop"), np.zeros((2, 500, 2)))
    )
    scenarios = {"a": {"stock": 30}, "b": {"stock": 40}}
    with caplog.at_level(logging.INFO, "bayes_io"), shop:
        result = bio.simulate(
            ["demand", "short"],
            draws,
            constants={"horizon": 3},
            scenarios=scenarios,
            random_seed=shifted(1),
        )
    assert "afresh in each run: 'demand'. Held at the draws: 'rate'" in caplog.text
    demand = result.predictions["demand"]
    assert demand["shop"].values.tolist() == ["north", "south"]
    assert_near(result.estimates["demand"].sel(quantity="mean"), [30, 60])
    np.testing.assert_array_equal(demand.sel(scenario="a"), demand.sel(scenario="b"))
    np.testing.assert_array_equal(
        result.predictions["short"].sel(scenario="b"), demand.sel(scenario="b") > 40
    )
    assert shop["horizon"].get_value() == 1


def test_a_deterministic_is_held_when_the_draws_lack_its_parents(shop):
    result = bio.simulate(
        "demand", (gamma_draws(500) * 5).rename(rate="load"), model=shop, random_seed=shifted(1)
    )
    assert_near(result.estimates["demand"].sel(quantity="mean"), [50, 100])


@pytest.mark.parametrize(
    ("name", "constants", "message"),
    [
        ("demnd", {}, "no variable 'demnd'.*'demand'"),
        ("demand", {"stock": 1}, "must name a pm.Data.*'horizon'"),
        ("short", {"horizon": [1, 2]}, r"shape \(2,\)"),
        ("short", {"stock": 2.5}, "would round"),
    ],
)
def test_mistakes_are_named(shop, name, constants, message):
    with pytest.raises(ValueError, match=message):
        bio.simulate(name, gamma_draws(), model=shop, constants=constants)


@pytest.mark.filterwarnings("ignore:.*fork")
def test_workers_and_checkpoints_change_nothing_and_new_data_is_noticed(shop, tmp_path):
    options = {"model": shop, "block_size": 20, "random_seed": shifted(1)}
    expected = bio.simulate("demand", gamma_draws(), **options).predictions["demand"]
    for workers in 2, None:
        result = bio.simulate(
            "demand", gamma_draws(), workers=workers, checkpoint=tmp_path, **options
        )
        np.testing.assert_array_equal(result.predictions["demand"], expected)
    pm.set_data({"horizon": 2.0}, model=shop)
    with pytest.raises(bio.CheckpointError):
        bio.simulate("demand", gamma_draws(), checkpoint=tmp_path, **options)
