import functools
import io
import itertools
import time

import arviz as az
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import RNG, gamma_draws, shifted
from scipy import stats

import bayes_io as bio
from bayes_io.results.container import build, groups_of


def orders(rng, rate):
    return rng.poisson(rate)


def values(result, name="orders"):
    return result.predictions[name].values


def test_result_has_the_documented_layout():
    result = bio.simulate(orders, gamma_draws(), replications=3, random_seed=shifted(5))
    expected = xr.DataTree if az.__version__.startswith("1") else az.InferenceData
    assert type(result) is expected
    assert set(groups_of(result)) == {"posterior", "predictions", "estimates"}
    assert dict(result.predictions["orders"].sizes) == {"chain": 2, "draw": 50, "replication": 3}
    recorded = {"random_seed": shifted(5), "method": "iid", "format_version": 1, "ci_prob": 0.95}
    assert recorded.items() <= result.attrs.items()
    xr.testing.assert_equal(groups_of(result)["estimates"], bio.estimate(result))


@pytest.mark.slow
def test_recorded_seed_repeats_an_unseeded_call():
    first = bio.simulate(orders, gamma_draws())
    again = bio.simulate(orders, gamma_draws(), random_seed=first.attrs["random_seed"])
    np.testing.assert_array_equal(values(first), values(again))
    assert (values(first) != values(bio.simulate(orders, gamma_draws()))).any()


def test_runs_keep_their_numbers_in_other_blocks_subsets_and_longer_simulations():
    draws = gamma_draws().assign_coords(chain=[0, 1], draw=np.arange(50))
    whole = values(bio.simulate(orders, draws, replications=3, random_seed=shifted(1)))
    part = bio.simulate(
        orders, draws.isel(draw=slice(10, 40)), block_size=7, random_seed=shifted(1)
    )
    np.testing.assert_array_equal(values(part), whole[:, 10:40, :2])


@pytest.mark.slow
def test_streams_are_uniform_and_uncorrelated_in_every_direction():
    result = bio.simulate(
        lambda rng, rate: rng.random(2), gamma_draws(500, 4), replications=8, random_seed=shifted(0)
    )
    u = values(result, "output")
    assert len(np.unique(u)) == u.size
    assert stats.kstest(u.ravel(), "uniform").pvalue > 1e-3
    for axis in range(4):
        x = np.moveaxis(u, axis, 0)
        assert stats.pearsonr(x[1:].ravel(), x[:-1].ravel()).pvalue > 1e-3


def test_spawned_streams_differ_between_runs_and_are_shared_by_scenarios():
    def spawning(rng, rate, shift):
        return [child.random() + shift for child in rng.spawn(2)]

    scenarios = {"a": {"shift": 0}, "b": {"shift": 1}}
    u = values(
        bio.simulate(spawning, gamma_draws(), scenarios=scenarios, random_seed=shifted(1)),
        "spawning",
    )
    assert len(np.unique(u[..., 0, :])) == u[..., 0, :].size
    np.testing.assert_allclose(u[..., 1, :], u[..., 0, :] + 1)


def cost(rng, rate, stock):
    demand = rng.poisson(rate)
    return {"demand": demand, "short": demand > stock, "left": (stock - demand) / 2}


@pytest.mark.slow
@pytest.mark.parametrize("form", [lambda f: f, bio.vectorized, bio.compiled])
def test_scenarios_share_random_numbers_and_outputs_keep_their_types(form):
    scenarios = {"lean": {"stock": 8}, "safe": {}}
    result = bio.simulate(
        form(cost),
        gamma_draws(),
        constants={"stock": 12},
        scenarios=scenarios,
        random_seed=shifted(1),
    )
    out = result.predictions
    assert out["scenario"].values.tolist() == ["lean", "safe"]
    assert [out[name].dtype.kind for name in ("demand", "short", "left")] == ["i", "b", "f"]
    np.testing.assert_array_equal(out["demand"][..., 0], out["demand"][..., 1])
    np.testing.assert_array_equal(out["short"], out["demand"].values > [8, 12])


def test_an_output_that_is_sometimes_whole_loses_nothing():
    draws = gamma_draws().assign(rate=(("chain", "draw"), np.arange(100.0).reshape(2, 50)))
    result = bio.simulate(
        lambda rng, rate: 0 if rate < 70 else rate + rng.random(), draws, random_seed=shifted(1)
    )
    assert (values(result, "output")[1, 20:] % 1 > 0).all()


def test_labels_come_from_the_draws_the_call_or_the_output():
    draws = gamma_draws().assign(mix=(("chain", "draw", "shop"), np.ones((2, 50, 2))))
    draws = draws.assign_coords(shop=["north", "south"])

    def labelled(rng, mix):
        week = pd.Series(rng.random(3), pd.date_range("2024-01-01", periods=3, name="day"))
        return {
            "sales": rng.random(2) * mix,
            "week": week,
            "path": rng.random(4),
            "bare": rng.random(1),
        }

    dims = {"sales": "shop", "path": ["hour"]}
    result = bio.simulate(
        labelled, draws, dims=dims, coords={"hour": [9, 10, 11, 12]}, random_seed=shifted(1)
    )
    assert result.estimates["sales"]["shop"].values.tolist() == ["north", "south"]
    assert result.predictions["path"]["hour"].values.tolist() == [9, 10, 11, 12]
    assert result.predictions["week"]["day"].values[1] == np.datetime64("2024-01-02")
    assert result.predictions["bare"].dims[-1] == "bare_dim_0"


@pytest.mark.slow
@pytest.mark.parametrize("form", [lambda f: f, bio.vectorized, bio.compiled])
def test_writing_to_arguments_harms_neither_the_draws_nor_later_runs(form):
    def vandal(rng, mix, stock):
        mix += 1
        stock[0] += 1
        return mix * 0 + np.floor(mix) + stock[0] + rng.random(mix.shape)

    mix, stock = np.zeros((2, 200, 3)), np.zeros(2)
    result = bio.simulate(
        form(vandal),
        {"mix": mix},
        constants={"stock": stock},
        block_size=20,
        random_seed=shifted(1),
    )
    assert not mix.any()
    assert not stock.any()
    assert (np.floor(values(result, "vandal")) == 2).all()


def test_list_constants_and_reused_output_buffers_are_private_to_a_run():
    buffer = np.zeros(1)

    def reusing(rng, rate, queue):
        buffer[0] = queue["waiting"].pop() + rng.random()
        return buffer

    result = bio.simulate(
        reusing, gamma_draws(), constants={"queue": {"waiting": [1, 5]}}, random_seed=shifted(1)
    )
    assert (np.floor(values(result, "reusing")) == 5).all()
    assert len(np.unique(values(result, "reusing"))) == 200


def test_partials_callable_objects_and_keyword_catch_alls_work():
    class Shop:
        def __call__(self, rng, **inputs):
            return rng.poisson(inputs["rate"])

    def scaled(rng, rate, by):
        return rng.poisson(rate * by)

    expected = values(bio.simulate(orders, gamma_draws(), random_seed=shifted(1)))
    for simulator, name in (Shop(), "Shop"), (functools.partial(scaled, by=1), "scaled"):
        np.testing.assert_array_equal(
            values(bio.simulate(simulator, gamma_draws(), random_seed=shifted(1)), name), expected
        )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayes_io.ConvergenceWarning")
def test_every_form_of_draws_gives_the_same_runs():
    dataset = gamma_draws().assign_coords(chain=[0, 1], draw=np.arange(50))
    container = build({"posterior": dataset, "prior": dataset * 2}, {})
    stacked = az.extract(container, keep_dataset=True)
    shuffled = stacked.isel(sample=RNG(0).permutation(100))
    expected = values(bio.simulate(orders, dataset, random_seed=shifted(1)))
    tree = xr.DataTree.from_dict({"posterior": dataset})
    arrays = {"rate": dataset["rate"].values}
    for draws in (
        container,
        container.posterior,
        tree,
        stacked,
        shuffled,
        dataset.transpose(),
        arrays,
        dataset["rate"],
    ):
        np.testing.assert_array_equal(
            values(bio.simulate(orders, draws, random_seed=shifted(1))), expected
        )
    prior = bio.simulate(orders, container, group="prior", random_seed=shifted(1))
    assert set(groups_of(prior)) == {"prior", "prior_predictive", "estimates"}
    subset = bio.simulate(orders, shuffled.isel(sample=slice(60)), random_seed=shifted(1))
    assert subset.predictions["orders"].shape == (1, 60, 2)
    assert subset.attrs["method"] == "ob1"


def test_draws_of_weight_zero_are_not_simulated():
    draws = gamma_draws(200)
    draws["rate"][0, :10] = -1
    draws["log_weight"] = xr.where(draws["rate"] < 0, -np.inf, 0.0)
    result = bio.simulate(orders, draws, random_seed=shifted(1))
    assert set(groups_of(result)) == {"proposal", "proposal_predictions", "estimates"}
    runs = result.proposal_predictions["orders"]
    assert runs.isnull().sum() == 20
    for source in bio.estimate(result)["orders"], bio.estimate(runs, method="iid"):
        assert source.sel(quantity="mean", stat="estimate") == pytest.approx(np.nanmean(runs))


@pytest.mark.slow
@pytest.mark.parametrize("form", [lambda f: f, bio.vectorized, bio.compiled])
@pytest.mark.parametrize("replications", [2, 40])
def test_moments_give_the_same_estimates(form, replications):
    options = {
        "replications": replications,
        "scenarios": {8: {"stock": 8}, 12: {"stock": 12}},
        "random_seed": shifted(1),
    }
    simulator = form(cost)
    full, moments = (
        bio.simulate(simulator, gamma_draws(300), keep=keep, **options)
        for keep in ("all", "moments")
    )
    assert "replication" not in moments.predictions.dims
    xr.testing.assert_allclose(bio.estimate(full), bio.estimate(moments), rtol=1e-12)
    with pytest.raises(ValueError, match="keep='all'"):
        bio.quantile(moments, 0.5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("pause", "progressbar", "shown"), [(0, True, False), (1, True, True), (1, False, False)]
)
def test_progress_shows_on_long_work_only(monkeypatch, pause, progressbar, shown):
    terminal = io.StringIO()
    terminal.isatty = lambda: True
    clock = itertools.count(time.time(), pause)
    monkeypatch.setattr("sys.stderr", terminal)
    monkeypatch.setattr("tqdm.std.time", lambda: next(clock))
    bio.simulate(orders, gamma_draws(), progressbar=progressbar)
    assert ("Simulating" in terminal.getvalue()) == shown
