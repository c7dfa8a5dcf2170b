import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pytest
from helpers import gamma_draws, shifted

import bayes_io as bio


def orders(rng, rate, days=1):
    return rng.poisson(rate * days)


def test_arviz_sees_one_distribution_for_each_output_and_scenario():
    scenarios = {"day": {"days": 1}, "week": {"days": 7}}
    result = bio.simulate(
        orders, gamma_draws(200), replications=3, scenarios=scenarios, random_seed=shifted(1)
    )
    assert len(az.summary(result, group="predictions")) == 6
    pooled, runs = bio.pool(result), result.predictions["orders"].values.reshape(-1, 2)
    table = az.summary(pooled, group="predictions", round_to="none")
    assert list(table.index) == ["orders[day]", "orders[week]"]
    np.testing.assert_allclose(
        table[["mean", "sd"]].T, [runs.mean(axis=0), runs.std(axis=0, ddof=1)]
    )
    np.testing.assert_array_equal(pooled.posterior["rate"][:, 2::3], result.posterior["rate"])
    plot = az.plot_posterior if az.__version__.startswith("0") else az.plot_dist
    plot(pooled, group="predictions")
    assert sum(ax.has_data() for ax in plt.gcf().axes) == 2
    plt.close("all")


@pytest.mark.slow
def test_pooled_runs_still_count_as_correlated():
    result = bio.simulate(
        orders, gamma_draws(1000), constants={"days": 50}, replications=16, random_seed=shifted(1)
    )
    with pytest.warns(bio.NotEstimableWarning, match="One replication"):
        pooled = bio.summary(bio.pool(result))
    assert pooled["mcse_mean"].item() > 0.5 * bio.summary(result)["mcse_mean"].item()


def test_what_cannot_be_pooled_is_refused():
    draws = gamma_draws(200)
    weighted = bio.simulate(
        orders, draws.assign(log_weight=-draws["rate"] / 10), random_seed=shifted(1)
    )
    for result, message in (
        (weighted, "resample"),
        (bio.simulate(orders, draws, keep="moments"), "keep="),
    ):
        with pytest.raises(ValueError, match=message):
            bio.pool(result)
