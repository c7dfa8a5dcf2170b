"""What is held and what is redrawn, against closed forms. Any warning not expected is an error."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
import xarray as xr
from helpers import RNG, assert_near, shifted

import bayes_io as bio
from bayes_io.results.container import build


def simulate(names, draws, model, **options):
    return bio.simulate(names, draws, model=model, random_seed=shifted(1), **options)


def assert_moments(result, name, mean, stochastic=None, errors=4.5):
    assert_near(result.estimates[name].sel(quantity="mean"), mean, errors)
    if stochastic is not None:
        assert_near(result.estimates[name].sel(quantity="stochastic_variance"), stochastic, errors)


@pytest.fixture
def shops():
    """Rates of about 10, 20 and 30, each with a prior mean of 20."""
    with pm.Model(coords={"shop": ["a", "b", "c"]}) as model:
        rate = pm.Gamma("rate", 2, 0.1, dims="shop")
        pm.Poisson("seen", 10 * rate, observed=[100, 200, 300], dims="shop")
        draws = bio.sample(random_seed=shifted(1))
        pm.Poisson("sales", rate * pm.Data("days", np.ones(3), dims="shop"), dims="shop")
    return model, draws, np.array([102, 202, 302]) / 10.1


def relabel(model, labels):
    pm.set_data({"days": np.ones(len(labels))}, coords={"shop": labels}, model=model)


@pytest.mark.slow
@pytest.mark.parametrize("labels", ["cba", "ca"])
def test_each_label_keeps_its_own_draws(shops, labels):
    model, draws, rates = shops
    relabel(model, list(labels))
    result = simulate("sales", draws, model)
    assert result.predictions["shop"].values.tolist() == list(labels)
    assert_moments(result, "sales", rates[["abc".index(x) for x in labels]])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayes_io.NotEstimableWarning", "ignore:.*replications")
def test_a_new_label_with_nothing_to_learn_from_takes_the_prior_and_says_so(shops, tmp_path):
    model, draws, rates = shops
    relabel(model, ["x", "c"])
    with pytest.warns(bio.ModelWarning, match="'shop' has the new labels 'x'.*'rate'"):
        result = simulate("sales", draws, model)
    assert_moments(result, "sales", [20, rates[2]], [220, rates[2]])
    bio.save(result, tmp_path / "result.nc")
    with pytest.warns(bio.ModelWarning, match="new labels"):
        bio.summary(bio.load(tmp_path / "result.nc"))


@pytest.mark.parametrize("centred", [True, False])
def test_a_new_group_learns_from_the_others_quietly(centred):
    with pm.Model(coords={"shop": ["a", "b"]}) as model:
        row = pm.Data("row", [0, 1], dims="shop")
        mean, sd = pm.Normal("mean"), pm.HalfNormal("sd")
        own = pm.Normal("own", *((mean, sd) if centred else (0, 1)), dims="shop")
        level = own if centred else mean + sd * own
        pm.Normal("y", level[row], 1, observed=[1.0, 9], shape=row.shape, dims="shop")
        pm.set_data({"row": [0, 1, 2]}, coords={"shop": ["b", "new", "a"]})
    noise = RNG(0).normal(0, 0.01, (4, 2, 500))
    levels = np.array([1, 9] if centred else [-2, 2]) + noise[2:].transpose(1, 2, 0)
    dims = ("chain", "draw")
    draws = xr.Dataset(
        {
            "mean": (dims, 5 + noise[0]),
            "sd": (dims, 2 + noise[1]),
            "own": ((*dims, "shop"), levels),
        },
        {"shop": ["a", "b"]},
    )
    assert_moments(simulate("y", draws, model), "y", [9, 5, 1], [1, 5, 1])


@pytest.mark.slow
def test_another_length_with_no_labels_names_the_variable_and_dimension():
    with pm.Model() as model:
        days = pm.Data("days", np.ones(3), dims="shop")
        rate = pm.Gamma("rate", 2, 0.1, dims="shop")
        pm.Poisson("sales", rate * days, observed=[1, 2, 3], shape=days.shape, dims="shop")
        draws = bio.sample(random_seed=shifted(1))
        pm.set_data({"days": np.ones(5)})
    with pytest.raises(ValueError, match=r"'rate' have length 3 along 'shop'.* 5"):
        simulate("sales", draws, model)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_permuting_the_draws_dimensions_and_labels_changes_nothing(seed):
    rng = RNG(seed)
    # Equal lengths, so that a transposed array would pass for the right one.
    coords = {
        "shop": ["a", "b", "c"],
        "size": [[0, 1, 2], [6, 1, 12]][seed % 2],
        "day": pd.date_range("2026-01-01", periods=3),
    }
    with pm.Model(coords=coords) as model:
        level = pm.Normal("level", dims=tuple(coords))
        pm.Normal("y", level.cumsum(axis=2) * pm.Normal("scale", dims="day"), dims=tuple(coords))
    draws = bio.sample(
        model, draws=60, chains=2, var_names=["level", "scale"], random_seed=shifted(1)
    )
    draws = xr.Dataset(draws.posterior.data_vars, attrs=draws.posterior.attrs)
    shuffled = draws.isel({dim: rng.permutation(3) for dim in coords})
    shuffled = shuffled.transpose(*rng.permutation(list(draws.dims)))
    expected, got = (simulate("y", x, model).predictions["y"] for x in (draws, shuffled))
    np.testing.assert_array_equal(got, expected)
    assert got["size"].values.tolist() == coords["size"]


ROWS = {
    "none": (None, None),
    "dates": (pd.date_range("2026-01-01", periods=3), pd.date_range("2026-02-01", periods=4)),
    "pairs": (
        pd.MultiIndex.from_product([["a"], [1, 2, 3]]),
        pd.MultiIndex.from_product([["a", "b"], [3, 4]]),
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "mcmc"])
@pytest.mark.parametrize("labels", ROWS)
def test_a_regression_forecasts_new_rows(labels, method, tmp_path):
    old, new = ROWS[labels]
    with pm.Model(coords={} if old is None else {"row": old}) as model:
        x = pm.Data("x", [1.0, 2.0, 3.0], dims="row")
        mu = pm.Deterministic("mu", pm.Normal("slope") * x, dims="row")
        pm.Normal("y", mu, 1, observed=[2.0, 4.0, 6.0], shape=x.shape, dims="row")
        draws = bio.sample(method=method, tune=200, chains=2, cores=1, random_seed=shifted(1))
        pm.set_data({"x": [4.0, 5, 6, 7]}, coords=None if new is None else {"row": new})
    result = simulate("y", draws, model)
    # Batch means have few degrees of freedom: 4.5 of their errors are exceeded once in 800.
    assert_moments(result, "y", 28 / 15 * np.arange(4, 8), 1, 6.5 if method == "mcmc" else 4.5)
    bio.save(result, tmp_path / "result.nc")
    assert len(bio.summary(bio.load(tmp_path / "result.nc"))) == 4


@pytest.mark.slow
@pytest.mark.parametrize("past", [[47.0, 48, 49, 50], [47.0, np.nan, 49, 50]])
@pytest.mark.filterwarnings("ignore::pymc.exceptions.ImputationWarning")
def test_a_forecast_starts_from_what_was_observed(past):
    with pm.Model() as model:
        drift = pm.Normal("drift")
        walk = pm.GaussianRandomWalk("past", drift, init_dist=pm.Normal.dist(0, 99), observed=past)
        draws = bio.sample(random_seed=shifted(1))
        pm.Normal("next", walk[-1] + drift, 1)
    assert_moments(simulate("next", draws, model), "next", 50.75, 1)


def test_a_series_of_steps_goes_on_into_new_dates_and_may_not_lose_the_old():
    days = pd.date_range("2026-01-01", periods=5)
    with pm.Model(coords={"day": days[:3]}) as model:
        noise = pm.Data("noise", np.ones(3), dims="day")
        level = pm.Normal("step", 0, pm.HalfNormal("sd"), dims="day").cumsum()
        pm.Normal("y", level, noise, observed=[5.0, 10, 15], shape=noise.shape, dims="day")
        pm.set_data({"noise": np.ones(5)}, coords={"day": days})
    jitter, dims = RNG(0).normal(0, 0.01, (2, 500, 4)), ("chain", "draw")
    draws = xr.Dataset(
        {"sd": (dims, 2 + jitter[..., 0]), "step": ((*dims, "day"), 5 + jitter[..., 1:])},
        {"day": days[:3]},
    )
    assert_moments(simulate("y", draws, model), "y", [5, 10, 15, 15, 15], [1, 1, 1, 5, 9])
    pm.set_data({"noise": np.ones(2)}, coords={"day": days[3:]}, model=model)
    with pytest.raises(ValueError, match="'step' is accumulated along 'day'"):
        simulate("y", draws, model)


@pytest.mark.slow
def test_elements_that_depend_on_each_other_cannot_gain_labels():
    with pm.Model(coords={"day": [1, 2, 3]}) as model:
        x = pm.Data("x", np.ones(3), dims="day")
        level = pm.ZeroSumNormal("level", dims="day")
        pm.Normal("y", level, x, observed=np.zeros(3), shape=x.shape, dims="day")
        draws = bio.sample(random_seed=shifted(1))
        pm.set_data({"x": np.ones(4)}, coords={"day": [1, 2, 3, 4]})
    with pytest.raises(ValueError, match=r"'day' has new labels.*'level'"):
        simulate("y", draws, model)


def test_a_stored_deterministic_follows_new_data_or_is_refused():
    with pm.Model() as model:
        mu = pm.Deterministic("mu", pm.Normal("slope") * pm.Data("x", 1.0))
        pm.Normal("y", mu, 1, observed=4.0)
    whole, part = (bio.sample(model, var_names=x, random_seed=shifted(1)) for x in (None, ["mu"]))
    assert_moments(simulate("y", whole, model, constants={"x": 10}), "y", 20)
    assert_moments(simulate("y", part, model), "y", 2)
    with pytest.raises(ValueError, match="'mu' must follow the change in 'x'"):
        simulate("y", part, model, constants={"x": 10})
    pm.set_data({"x": 10.0}, model=model)
    with pytest.raises(ValueError, match="'mu' must follow"):
        simulate("y", part, model)


def test_a_drawn_variable_below_changed_data_is_redrawn():
    with pm.Model() as model:
        rate = bio.inputs.arrival_rate("rate", counts=20, exposure=10)
        orders = pm.Poisson("orders", rate * pm.Data("horizon", 5.0))
        pm.Normal("cost", 2 * orders, 1)
    draws = bio.sample(model, random_seed=shifted(1))
    assert_moments(simulate("cost", draws, model), "cost", 20, 1)
    assert_moments(simulate("cost", draws, model, constants={"horizon": 50}), "cost", 200, 401)


@pytest.mark.slow
@pytest.mark.parametrize(("names", "kept"), [(["mu", "y"], ["mu", "sd"]), (["y"], ["mu"])])
def test_a_fitted_parameter_from_its_prior_is_warned_of(names, kept):
    with pm.Model() as model:
        pm.Normal("y", pm.Normal("mu", 0, 9), pm.HalfNormal("sd", 9), observed=[4.0, 5, 6] * 9)
    draws = bio.sample(model, var_names=kept, random_seed=shifted(1))
    lost = "mu" if "mu" in names else "sd"
    with pytest.warns(bio.ModelWarning, match=f"'{lost}' was fitted.*its prior"):
        result = simulate(names, draws, model)
    assert "its prior" in result.estimates.attrs["notes"]


@pytest.mark.filterwarnings("ignore:'y' was fitted")
def test_an_ignored_potential_and_a_minibatch_are_warned_of():
    draws = {"mu": RNG(0).normal(size=(2, 300))}
    with pm.Model() as bounded:
        pm.Potential("positive", pt.log(pm.Normal("y", pm.Normal("mu")) > 0))
    with pytest.warns(bio.ModelWarning, match="ignores the Potential 'positive'"):
        simulate("y", draws, bounded)
    x, y = pm.Minibatch(np.arange(9.0), np.arange(9.0), batch_size=2)
    with pm.Model() as batches:
        pm.Normal("y", pm.Normal("mu") * x, observed=y, total_size=9)
    with pytest.warns(bio.ModelWarning, match="Minibatch"):
        simulate("y", draws, batches)


def test_bambis_centred_intercept_is_refused():
    x, noise, dims = np.array([[49.0], [50], [51]]), RNG(0).normal(size=(2, 300)), ("chain", "draw")
    group = xr.Dataset({"Intercept": (dims, noise)}, attrs={"modeling_interface": "bambi"})

    def backend(design):
        with pm.Model() as model:
            pm.Normal(
                "y", pm.Normal("Intercept") + pt.dot(design, pm.Normal("b", 2, 0.01, shape=1))
            )
        return model

    draws = build({"posterior": group}, {})
    assert_moments(simulate("y", draws, backend(x)), "y", [98, 100, 102])
    with pytest.raises(ValueError, match="center_predictors=False"):
        simulate("y", draws, backend(x - 50))
