import numpy as np
import pytest
import xarray as xr
from helpers import RNG, ar1, assert_coverage, load_model, shifted

import bayes_io as bio
from bayes_io import batching
from bayes_io.results.container import build


def result_of(theta, rng, log_weight=None):
    """Two outputs whose expectations, given the draw, are θ and (θ², 1 - θ)."""
    dims, shape = ("chain", "draw", "replication"), (*theta.shape, 2)
    pair = np.stack([theta**2, 1 - theta], axis=-1)[:, :, None] + rng.normal(size=(*shape, 2))
    outputs = xr.Dataset(
        {"a": (dims, theta[..., None] + rng.normal(size=shape)), "b": ((*dims, "site"), pair)},
        coords={"site": ["x", "y"]},
    )
    draws = xr.Dataset({"theta": (dims[:2], theta)})
    if log_weight is None:
        return build({"posterior": draws, "predictions": outputs}, {})
    draws["log_weight"] = dims[:2], log_weight
    return build({"proposal": draws, "proposal_predictions": outputs}, {})


def correlated(rng):
    return result_of(ar1(rng, 0.7, (4, 500)), rng)


def weighted(rng):
    """Draws from N(0.5, 1.5²), weighted to N(0, 1). The first has no weight."""
    z = rng.normal(size=(4, 500))
    theta = 0.5 + 1.5 * z
    log_weight = (z**2 - theta**2) / 2
    log_weight[0, 0] = -np.inf
    return result_of(theta, rng, log_weight)


@pytest.mark.slow
@pytest.mark.parametrize("make", [correlated, weighted])
def test_a_region_covers_the_means_of_a_results_outputs(make):
    rng = RNG(1)
    hits = sum({"a": 0, "b[x]": 1, "b[y]": 1} in batching.region(make(rng)) for _ in range(200))
    assert_coverage(hits, 200, 0.94, 0.96)


@pytest.mark.slow
@pytest.mark.parametrize("make", [correlated, weighted])
def test_it_agrees_with_estimate(make):
    result = make(RNG(2))
    table = bio.estimate(result, method="ob1")["b"].sel(quantity="mean", stat=["estimate", "mcse"])
    found = batching.region(result, var_names="b").bounds.sel(stat=["estimate", "mcse"])
    np.testing.assert_allclose(found, table, rtol=1e-3)


@pytest.mark.slow
def test_uneven_weights_are_warned_of():
    rng = RNG(3)
    theta = rng.normal(size=(4, 500))
    with pytest.warns(bio.WeightsWarning):
        batching.region(result_of(theta, rng, 6 * theta))


@pytest.mark.parametrize(
    ("options", "message"),
    [({"statistic": np.median}, "means"), ({"warmup": 9}, "means"), ({"var_names": "c"}, "'c'")],
)
def test_what_a_result_cannot_give(options, message):
    with pytest.raises(ValueError, match=message):
        batching.region(correlated(RNG(4)), **options)


@pytest.mark.slow
def test_the_inventorys_steady_state():
    # The reference values come from 40 million days of a separate implementation.
    found = load_model("ss_inventory").steady_state(random_seed=shifted(1))
    # A standard error from batches is itself noisy, so the normal quantile would be too small.
    margin = batching.critical_value(0.9999) * found["mcse"] + 0.5
    assert (abs(found["estimate"] - [1077.3, 1782]) < margin).all()
    assert (found["mcse"] < 5).all()


@pytest.mark.slow
def test_the_inventory_with_uncertain_inputs():
    study = load_model("ss_inventory")
    draws = bio.sample(study.build_model(), draws=500, random_seed=shifted(1))
    # The means of the inverse gamma and gamma posteriors.
    expected = {"demand_mean": study.DAILY_DEMAND.sum() / 59, "lead_mean": 6}
    for name, mean in expected.items():
        assert float(draws["posterior"][name].mean()) == pytest.approx(mean, rel=0.015)
    result = bio.simulate(study.simulator, draws, constants=study.CONSTANTS, random_seed=shifted(1))
    table = bio.estimate(result)["daily_cost"]
    assert table.sel(quantity="parametric_share", stat="lower") > 0.5
