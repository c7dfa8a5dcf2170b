"""Bambi models in ``simulate`` and ``check``. Most draws are built by hand, so they are known."""

import threading

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import RNG, shifted
from scipy import special, stats

import bayes_io as bio

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::FutureWarning:bambi")]

#: A formula holds its caller's variables, and workers cannot be sent this one.
UNPICKLABLE = threading.Lock()
NEW = pd.DataFrame(
    {"x": [9.0, 10, 12], "c": list("vuv"), "g": list("cab"), "n": [5, 50, 500], "cost": [1, 2, 3]},
    pd.Index(["mon", "tue", "wed"], name="day"),
)


def history():
    rng = RNG(0)
    frame = pd.DataFrame({"x": rng.normal(10, 1, 120), "c": list("uv") * 60, "g": list("abc") * 40})
    y = rng.normal(1 + 2 * frame["x"], 1.5)
    return frame.assign(y=y, k=rng.poisson(5, 120), b=rng.integers(2, size=120), n=40)


def bambi_model(formula, frame=None, **options):
    frame = history() if frame is None else frame
    return pytest.importorskip("bambi").Model(formula, frame, **options)


def posterior(means, sd=0.02):
    rng, coords = RNG(1), {"g__factor_dim": list("abc"), "c_dim": ["v"]}
    dims = {"1|g": ["g__factor_dim"], "c": ["c_dim"]}
    variables = {
        name: (["chain", "draw", *dims.get(name, ())], rng.normal(x, sd, (2, 500, *np.shape(x))))
        for name, x in means.items()
    }
    coords = {dim: x for dim, x in coords.items() if any(dim in y for y, _ in variables.values())}
    return xr.Dataset(variables, coords | {"chain": [0, 1], "draw": np.arange(500)})


def line():
    return bambi_model("y ~ x"), posterior({"Intercept": 1, "x": 2, "sigma": 1.5})


def simulate(simulator, draws, model, data=NEW, **options):
    return bio.simulate(simulator, draws, model=model, data=data, random_seed=shifted(2), **options)


def assert_standard(z):
    z = np.reshape(np.asarray(z), (2000, -1))
    np.testing.assert_allclose(z.mean(axis=0), 0, atol=5 / np.sqrt(2000))
    np.testing.assert_allclose(z.std(axis=0), 1, atol=0.1)


@pytest.mark.filterwarnings("ignore::bayes_io.ConvergenceWarning")
def test_a_fit_with_default_settings_is_simulated_and_checked():
    model = bambi_model("y ~ x + c + (1|g)")
    options = {"chains": 1, "cores": 1, "progressbar": False, "random_seed": shifted(1)}
    draws = model.fit(draws=200, tune=200, compute_convergence_checks=False, **options)
    before = draws.posterior["Intercept"].copy(), set(draws.posterior.variables)
    result = simulate(["y", "mu"], draws, model)
    xr.testing.assert_equal(draws.posterior["Intercept"], before[0])
    assert set(draws.posterior.variables) == before[1]
    expected = model.predict(draws, data=NEW, inplace=False).posterior["mu"]
    np.testing.assert_allclose(result.predictions["mu"].isel(replication=1), expected)
    for fitted in draws, result:
        table = bio.check(fitted, model=model, random_seed=shifted(3))
        assert not table.loc["y", "flag"][["mean", "sd", "dispersion"]].any()
    for call in bio.check, lambda *args, **kwargs: bio.simulate("y", *args, **kwargs):
        with pytest.raises(ValueError, match=r"Bambi model itself.*center_predictors=False"):
            call(draws, model=model.backend.model)
    with pytest.raises(ValueError, match="fitted to other values of 'y'"):
        bio.check(draws, model=bambi_model("y ~ x + c + (1|g)", history()[::-1]))


@pytest.mark.parametrize(
    ("response", "family", "name", "parameter", "inverse_link", "law"),
    [
        ("y", "gaussian", "y", "mu", np.positive, lambda mu: stats.norm(mu, 1.5)),
        ("k", "poisson", "k", "mu", np.exp, stats.poisson),
        ("b", "bernoulli", "b", "p", special.expit, stats.bernoulli),
        ("p(k, n)", "binomial", "k", "p", special.expit, lambda p: stats.binom(NEW["n"].values, p)),
    ],
)
def test_families_match_their_closed_forms(response, family, name, parameter, inverse_link, law):
    model = bambi_model(f"{response} ~ scale(x) + c + (1|g)", family=family)
    means = {"Intercept": 0.2, "scale(x)": 0.2, "c": [0.3], "1|g": [0.4, -0.4, 0], "sigma": 1.5}
    draws, x = posterior(means), history()["x"]
    scaled = ((NEW["x"] - x.mean()) / x.std(ddof=0)).values
    linear = draws["Intercept"].values[..., None] + draws["scale(x)"].values[..., None] * scaled
    linear += draws["c"].values * [1, 0, 1] + draws["1|g"].values[..., [2, 0, 1]]
    expected = np.repeat(inverse_link(linear)[:, :, None], 2, axis=2)
    result = simulate([name, parameter], draws.isel(g__factor_dim=[2, 0, 1]), model)
    np.testing.assert_allclose(result.predictions[parameter], expected)
    assert_standard((result.predictions[name] - law(expected).mean()) / law(expected).std())
    assert list(result.predictions[name]["day"].values) == list(NEW.index)
    assert "c" not in result.predictions_constant_data
    np.testing.assert_array_equal(result.predictions_constant_data["x"], NEW["x"])
    table = bio.check(draws, model=model).loc[response]
    assert table.loc["mean", "observed"] == pytest.approx(history()[name].mean())


def test_an_offset_is_taken_from_the_new_data():
    model = bambi_model("k ~ x + offset(np.log(n))", family="poisson")
    draws = posterior({"Intercept": -1, "x": 0})
    linear = draws["Intercept"].values[..., None] + draws["x"].values[..., None] * NEW["x"].values
    mu = simulate("mu", draws, model).predictions["mu"].isel(replication=0)
    np.testing.assert_allclose(mu, np.exp(linear) * NEW["n"].values)


def test_each_new_group_is_drawn_afresh_from_its_prior():
    model = bambi_model("y ~ 1 + (1|g)")
    draws = posterior({"Intercept": 1, "1|g": [0.4, -0.4, 0], "1|g_sigma": 3, "sigma": 1})
    data = pd.DataFrame({"g": ["new", "a", "other", "new"]})
    result = simulate(["mu", "y"], draws, model, data).predictions
    effects = (result["mu"] - draws["Intercept"]).values
    np.testing.assert_allclose(effects[:, :, 0, 1], draws["1|g"][..., 0])
    np.testing.assert_array_equal(effects[..., 0], effects[..., 3])
    assert_standard(effects[..., [0, 2]] / 3)
    assert_standard((effects[..., 0] - effects[..., 2]) / np.sqrt(18))
    noise = (result["y"] - result["mu"]).values
    assert_standard((noise[..., [1, 2, 3]] - noise[..., :1]) / np.sqrt(2))
    assert (effects[:, :, 0, 0] != effects[:, :, 1, 0]).all()
    xr.testing.assert_equal(simulate(["mu", "y"], draws, model, data).predictions["y"], result["y"])


def profit(rng, y, x, cost, sigma, fee=0):
    return {"profit": ((x - cost) * y).sum() - fee, "sd": sigma, "own": rng.random(), "y": y}


@bio.vectorized
def profits(rng, y, x, cost, fee=0):
    return {"profit": ((x - cost) * y).sum(axis=1) - fee, "y": y}


def test_scenarios_set_columns_and_settings_and_share_random_numbers():
    model, draws = line()
    scenarios = {
        "base": {},
        "fee": {"fee": 5},
        "flat": {"x": 11},
        "array": {"x": [1, 2, 3], "cost": 0},
        "series": {"x": (NEW["x"] + 1)[::-1]},
    }
    result = simulate(profit, draws, model, scenarios=scenarios)
    runs, x = result.predictions, result.predictions_constant_data["x"].values
    np.testing.assert_array_equal(x, [NEW["x"], NEW["x"], [11] * 3, [1, 2, 3], NEW["x"] + 1])
    intercept, slope = (draws[k].values[..., None, None, None] for k in ("Intercept", "x"))
    noise = runs["y"].values - intercept - slope * x
    np.testing.assert_allclose(noise - noise[..., :1, :], 0, atol=1e-9)
    assert_standard(noise / 1.5)
    margin = x - result.predictions_constant_data["cost"].values
    expected = (margin * runs["y"].values).sum(axis=-1) - [0, 5, 0, 0, 0]
    np.testing.assert_allclose(runs["profit"], expected)
    np.testing.assert_array_equal(runs["sd"][:, :, 0, 0], draws["sigma"])
    assert (runs["own"] == runs["own"].isel(scenario=0)).all()
    assert len(np.unique(runs["own"])) == 2000
    vectorized = simulate(profits, draws, model, scenarios=scenarios).predictions
    np.testing.assert_allclose(vectorized["profit"], runs["profit"])
    options = {"scenarios": scenarios, "scenario": "flat", "random_seed": shifted(2)}
    again = bio.replay(
        profit, draws, chain=1, draw=7, replication=1, model=model, data=NEW, **options
    )
    assert again["profit"] == runs["profit"].sel(scenario="flat")[1, 7, 1]


def test_labelled_outputs_keep_their_labels():
    model, draws = line()
    result = simulate(lambda rng, mu: pd.Series(mu, NEW.index), draws.isel(draw=range(300)), model)
    assert list(result.predictions["output"]["day"].values) == list(NEW.index)


def test_workers_and_checkpoints_change_no_number(tmp_path):
    _, draws = line()
    model = bambi_model("y ~ np.sqrt(x)")
    draws = draws.rename(x="np.sqrt(x)")

    def total(rng, y):
        return y.sum() + rng.normal()

    expected = simulate(total, draws, model).predictions["total"]
    for options in {"workers": 2}, {}:
        result = simulate(total, draws, model, checkpoint=tmp_path, **options)
        xr.testing.assert_equal(result.predictions["total"], expected)
    by_name = [simulate("y", draws, model, workers=x).predictions["y"] for x in (None, 2)]
    xr.testing.assert_equal(*by_name)
    with pytest.raises(bio.CheckpointError, match="the model or its data"):
        simulate(total, draws, model, NEW.assign(x=1.0), checkpoint=tmp_path)


def test_optimize_and_emulate_take_the_model():
    model, draws = bambi_model("y ~ x"), posterior({"Intercept": 20, "x": -2, "sigma": 0.2})
    options = {"model": model, "data": NEW[:1], "random_seed": shifted(1)}

    def revenue(rng, y, x):
        return (x * y).sum()

    result = bio.optimize(revenue, draws, over={"x": [2, 5, 8]}, goal="max", budget=600, **options)
    assert bio.best(result, goal="max") == {"x": 5}
    result = bio.emulate(revenue, draws, budget=200, **options)
    expected = float((9 * (draws["Intercept"] + 9 * draws["x"])).mean())
    assert result.estimates["revenue"].values.ravel()[0] == pytest.approx(expected, abs=1)


def test_a_misfit_is_flagged():
    model = bambi_model("y ~ x")
    draws = posterior({"Intercept": 1, "x": 2, "sigma": 0.5})
    assert bio.check(draws, model=model, random_seed=shifted(1)).loc[("y", "dispersion"), "flag"]


@pytest.mark.parametrize(
    ("simulator", "options", "message"),
    [
        ("z", {}, "Name some of 'y'"),
        ("y", {"data": NEW.drop(columns="x")}, "needs 'x' in data"),
        ("y", {"data": NEW.assign(x=[1, np.nan, 2])}, "no missing values"),
        ("y", {"constants": {"cost": 1}}, "would change nothing"),
        ("y", {"constants": {"x": [1, 2]}}, "each of the 3 rows"),
        ("y", {"constants": {"x": pd.Series([1, 2, 3])}}, "each label in the index"),
        (profit, {"constants": {"y": 1}}, "Both the draws and the constants"),
        (lambda rng, y, z: y, {}, "Nothing supplies"),
    ],
)
def test_bad_input_is_refused(simulator, options, message):
    model, draws = line()
    with pytest.raises(ValueError, match=message):
        simulate(simulator, draws, model, **options)


def test_a_group_that_was_fitted_as_text_may_be_given_as_a_number():
    frame = history().replace({"g": {"a": "101", "b": "102", "c": "103"}})
    draws = posterior({"Intercept": 0, "1|g": [10, 20, 30], "1|g_sigma": 5, "sigma": 1})
    draws = draws.assign_coords(g__factor_dim=["101", "102", "103"])
    model, rows = bambi_model("y ~ (1|g)", frame), pd.DataFrame({"g": [103, 101]})
    runs = bio.simulate("mu", draws, model=model, data=rows).predictions["mu"]
    np.testing.assert_allclose(runs.mean(["chain", "draw", "replication"]), [30, 10], atol=0.05)
