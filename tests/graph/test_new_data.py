"""``data=`` and ``coords=``: new rows and groups, matched by label."""

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from helpers import RNG, assert_near, shifted

import bayes_io as bio
from bayes_io.results.container import groups_of

DAYS = pd.date_range("2026-01-01", periods=9)
SLOPE = xr.Dataset({"b": (("chain", "draw"), RNG(0).normal(2, 0.1, (2, 300)))})


def simulate(simulator, draws, model, **options):
    return bio.simulate(simulator, draws, model=model, random_seed=shifted(1), **options)


def means(result, name="y"):
    return result.estimates[name].sel(quantity="mean")


def regression(style):
    """The ways in which people tell PyMC the shape of their observations."""
    dims = {"dims": "day"} if "dims" in style else {}
    with pm.Model(coords={"day": DAYS[:4]} if "dims" in style else None) as model:
        x = pm.Data("x", np.arange(4.0), **({} if "only on y" in style else dims))
        observed = pm.Data("seen", np.ones(4), **dims) if "container" in style else np.ones(4)
        mu = pm.Deterministic("mu", pm.Normal("b") * x, **dims)
        shape = {"shape": x.shape} if "shape" in style else {}
        if "mixture" in style:
            pm.ZeroInflatedPoisson("y", psi=0.5, mu=2 * pm.math.abs(mu), observed=observed)
        else:
            pm.Normal("y", mu, 1, observed=observed, **dims, **shape)
    return model


def state(model):
    values = [x.get_value().tolist() for x in model.data_vars]
    return values, dict(model.coords), {dim: x.eval() for dim, x in model.dim_lengths.items()}


@pytest.mark.parametrize("rows", [1, 4, 5])
@pytest.mark.parametrize(
    "style",
    ["dims", "dims, container", "dims only on y", "shape", "container", "nothing", "mixture"],
)
def test_new_rows_take_the_frames_labels_and_are_stored(style, rows):
    model = regression(style)
    before = state(model)
    frame = pd.DataFrame(
        {"x": 10.0 + np.arange(rows), "note": "a", "seen": np.nan}, DAYS[4 : 4 + rows]
    )
    result = simulate("y", SLOPE, model, data=frame)
    assert_near(means(result), 2 * frame["x"].values)
    (dim,) = result.predictions["y"].dims[3:]
    assert result.predictions.indexes[dim].equals(frame.index)
    stored = groups_of(result)["predictions_constant_data"]
    assert list(stored) == ["x"]
    assert stored["x"].sel({dim: frame.index}).values.tolist() == frame["x"].tolist()
    assert state(model) == before


def test_the_model_is_put_back_after_an_error():
    model = regression("dims")
    before = state(model)
    with pytest.raises(ValueError, match="'x' has length 3 along 'day'"):
        simulate("y", SLOPE, model, data={"x": [1.0, 2]}, constants={"x": [1.0, 2, 3]})
    assert state(model) == before


def test_a_deterministic_alone_has_no_noise():
    result = simulate("mu", SLOPE, regression("dims"), data={"x": [5.0, 7]}, replications=1)
    np.testing.assert_allclose(
        result.predictions["mu"][:, :, 0], SLOPE["b"].values[..., None] * [5, 7]
    )
    assert (bio.summary(result)["parametric_share"] == 1).all()


@pytest.fixture
def channels():
    with pm.Model(coords={"channel": ["tv", "web", "post"], "week": [1, 2]}) as model:
        spend = pm.Data("spend", np.ones((2, 3)), dims=("week", "channel"))
        reach = pm.Data("reach", np.ones(3), dims="channel")
        pm.Normal("y", (pm.Normal("b", dims="channel") * spend * reach).sum(axis=1), dims="week")
    b = RNG(0).normal([100, 10, 1], 0.01, (2, 300, 3))
    return xr.Dataset(
        {"b": (("chain", "draw", "channel"), b)}, {"channel": ["tv", "web", "post"]}
    ), model


SPEND = pd.DataFrame({"post": [3.0, 6], "tv": [1.0, 4], "web": [2.0, 5]}, [1, 2])
FORMS = {
    "frame": SPEND,
    "rows reversed": SPEND[::-1],
    "transposed": SPEND.rename_axis(index="week", columns="channel").T,
    "stacked": SPEND.stack(),
    "xarray": xr.DataArray(SPEND, dims=("week", "channel")).T,
    "array": [[1, 2, 3], [4, 5, 6]],
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("option", ["data", "constants"])
def test_labels_are_matched_in_data_and_in_constants(channels, option, form):
    result = simulate("y", *channels, **{option: {"spend": FORMS[form]}})
    assert_near(means(result).sel(week=[1, 2]), [123, 456])


def test_a_frames_columns_fill_a_matrix_and_other_data_follow_a_choice_of_labels(channels):
    assert_near(means(simulate("y", *channels, data=SPEND.set_axis([7, 8]))), [123, 456])
    assert_near(means(simulate("y", *channels, coords={"channel": ["post", "tv"]})), 101)


def test_a_functions_own_labelled_constant_comes_in_the_models_order(channels):
    cost = pd.Series({"post": 3, "tv": 1, "web": 2})
    result = simulate(
        lambda rng, b, cost: {"y": b @ cost.values + rng.normal()},
        *channels,
        constants={"cost": cost},
    )
    assert_near(means(result), 123)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"data": {"spent": 1}}, "'spent', which is no pm.Data"),
        ({"data": pd.DataFrame({"a": [1]})}, "No column"),
        ({"data": {"reach": [1, np.nan, 1]}}, "NaN"),
        ({"data": {"reach": ["a", "b", "c"]}}, "holds text"),
        ({"data": {"reach": np.ones((3, 3))}}, "as many axes"),
        ({"coords": {"week": [3, 4]}}, "Add 'spend' to data"),
        ({"coords": {"week": [3]}, "data": {"spend": np.ones((2, 3))}}, "length 2 along 'week'"),
        ({"constants": {"reach": pd.Series({"tv": 1, "web": 1, "radio": 1})}}, "for 'post'"),
    ],
)
def test_mistakes_are_named(channels, options, message):
    with pytest.raises(ValueError, match=message):
        simulate("y", *channels, **options)


@pytest.fixture
def shops():
    with pm.Model(coords={"shop": ["a", "b"], "sale": range(3)}) as model:
        effect = pm.Deterministic(
            "effect",
            pm.Normal("mu") + pm.HalfNormal("sd") * pm.Normal("z", dims="shop"),
            dims="shop",
        )
        pm.Normal(
            "y", effect[pm.Data("at", [0, 1, 1], dims="sale")], observed=[0, 1, 2], dims="sale"
        )
    noise, dims = RNG(0).normal(0, 1e-3, (2, 400, 4)), ("chain", "draw")
    values = {
        "mu": (dims, 5 + noise[..., 0]),
        "sd": (dims, 2 + noise[..., 1]),
        "z": ((*dims, "shop"), [-1, 1] + noise[..., 2:]),
    }
    return xr.Dataset(values, {"shop": ["a", "b"]}), model


@pytest.mark.parametrize("at", [[2, 1, 0, 2], ["new", "b", "a", "new"]])
def test_rows_of_a_new_group_share_one_fresh_effect(shops, at):
    result = simulate("y", *shops, data={"at": at}, coords={"shop": ["a", "b", "new"]})
    assert_near(means(result), [5, 7, 3, 5])
    assert_near(result.estimates["y"].sel(quantity="stochastic_variance"), [5, 1, 1, 5])
    runs = result.predictions["y"].values.reshape(-1, 4)
    assert np.corrcoef(runs[:, 0], runs[:, 3])[0, 1] == pytest.approx(0.8, abs=0.06)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"data": {"at": [2]}}, "coords=.*set_dim"),
        ({"data": {"at": ["new"]}}, "List a new group in coords="),
        ({"coords": {"shop": ["new", "a", "b"]}}, "'at' holds positions along 'shop'"),
    ],
)
def test_an_index_that_no_longer_fits_its_groups_is_refused(shops, options, message):
    with pytest.raises(ValueError, match=message):
        simulate("y", *shops, **options)


def test_a_predictor_outside_pm_data_is_never_used_in_silence():
    with pm.Model(coords={"day": DAYS[:4]}) as model:
        pm.Normal("y", pm.Normal("b") * np.arange(4), observed=np.ones(4), dims="day")
    with pytest.raises(ValueError, match="predictor must be in a pm"):
        simulate("y", SLOPE, model, coords={"day": DAYS[4:7]})
    with pytest.warns(bio.ModelWarning, match="not in a pm.Data"):
        simulate("y", SLOPE, model, coords={"day": DAYS[4:8]})


@pytest.mark.slow
@pytest.mark.skipif(az.__version__.startswith("0."), reason="Its plot_lm takes no group.")
def test_arviz_plots_the_forecast_against_the_stored_data():
    model = regression("dims")
    draws = bio.sample(model, draws=100, random_seed=shifted(1))
    result = bio.pool(simulate("y", draws, model, data={"x": [5.0, 6, 8]}))
    plots = az.plot_lm(
        result, x="x", y="y", group="predictions", smooth=False, backend="matplotlib"
    )
    (ax,) = plots.viz["figure"].item().axes
    x, y = ax.lines[0].get_data()
    np.testing.assert_allclose(x, [5, 6, 8])
    np.testing.assert_allclose(y, result.predictions["y"].mean(["chain", "draw"]))


@pytest.mark.parametrize("rows", [slice(4, 8), slice(2, 9)])
def test_a_column_named_after_a_dim_holds_its_labels(rows):
    frame = pd.DataFrame({"day": DAYS, "x": np.arange(9.0)})[rows].reset_index(drop=True)
    result = simulate("mu", SLOPE, regression("dims"), data=frame)
    assert result.predictions["mu"].get_index("day").equals(DAYS[rows])


def test_a_misspelt_dim_or_column_is_warned_of():
    with pm.Model(coords={"day": DAYS[:4]}) as model:
        x, price = (pm.Data(name, np.arange(4.0), dims="day") for name in ("x", "price"))
        pm.Normal("y", pm.Normal("b") * x - price, 1, observed=np.ones(4), dims="day")
    with pytest.warns(bio.ModelWarning, match="coords names 'days'"):
        simulate("y", SLOPE, model, coords={"days": DAYS[4:8]})
    frame = pd.DataFrame({"x": 1.0, "Price": 2.0, "y": 3.0}, DAYS[:4])
    with pytest.warns(bio.ModelWarning, match="no column 'price'.*'Price' is meant"):
        simulate("y", SLOPE, model, data=frame)
    simulate("y", SLOPE, model, data=frame.rename(columns={"Price": "weather"}))


def test_data_reach_a_function_in_one_shape_in_all_scenarios():
    def spend(rng, y, x):
        return np.sum(x) + 0 * y.sum()

    plans = {"as is": {}, "flat": {"x": 2.0}, "less": {"x": 1.0}, "more": {"x": 3.0}}
    options = {"model": regression("dims"), "scenarios": plans, "random_seed": 1}
    result = bio.simulate(spend, SLOPE, **options)
    np.testing.assert_array_equal(result.predictions["spend"][0, 0, 0], [6, 8, 4, 12])
    search = bio.optimize(spend, SLOPE, goal="max", budget=400, **options)
    np.testing.assert_array_equal(search.predictions["spend"][0, 0, 0], [12, 8])


def test_columns_are_matched_to_a_dim_that_the_matrix_does_not_name():
    with pm.Model(coords={"feature": ["u", "v"]}) as model:
        terms = pm.Data("X", np.ones((3, 2))) @ pm.Normal("b", dims="feature")
        pm.Normal("y", pm.Deterministic("mu", terms), observed=np.ones(3))
    slopes = ("chain", "draw", "feature"), RNG(0).normal([1, 10], 1e-9, (2, 300, 2))
    draws = xr.Dataset({"b": slopes}, {"feature": ["u", "v"]})
    result = simulate("mu", draws, model, data={"X": pd.DataFrame({"v": [1.0], "u": [2.0]})})
    np.testing.assert_allclose(result.predictions["mu"], 12)


def three_shops():
    with pm.Model(coords={"shop": ["north", "south", "west"], "row": range(3)}) as model:
        at = pm.Data("at", [0, 1, 2], dims="row")
        pm.Normal("y", pm.Normal("level", dims="shop")[at], 0.01, observed=np.ones(3), dims="row")
    levels = ("chain", "draw", "shop"), RNG(0).normal([1, 5, 3], 0.01, (2, 300, 3))
    return model, xr.Dataset({"level": levels}, {"shop": list(model.coords["shop"])})


def test_one_label_of_a_group_may_be_a_scenario_or_a_searched_setting():
    (model, draws), names = three_shops(), ["north", "south", "west"]
    result = simulate("y", draws, model, scenarios={x: {"at": x} for x in names})
    assert_near(means(result).isel(row=0), [1, 5, 3])
    options = {"over": {"at": names}, "goal": "max", "budget": 300, "random_seed": shifted(1)}
    search = bio.optimize(lambda rng, y: y.sum(), draws, model=model, **options)
    assert bio.best(search) == {"at": "south"}


def test_the_code_of_an_unknown_category_is_refused():
    model, draws = three_shops()
    with pytest.raises(ValueError, match="position -1"):
        simulate("y", draws, model, data={"at": [0, -1]})


def test_data_may_follow_set_data_to_another_length():
    model = regression("dims")
    pm.set_data({"x": np.ones(2)}, model, coords={"day": DAYS[4:6]})
    result = simulate("y", SLOPE, model, data=pd.DataFrame({"x": [1.0, 2, 3]}, DAYS[6:]))
    assert_near(means(result), float(SLOPE["b"].mean()) * np.arange(1, 4))


def test_new_labels_may_be_a_list_of_tuples():
    labels = [("a", 1), ("a", 2), ("b", 1)]
    result = simulate(
        "mu", SLOPE, regression("dims"), data={"x": [1, 2, 3]}, coords={"day": labels}
    )
    assert result.predictions["day"].values.tolist() == list(map(str, labels))


def test_a_raw_column_for_a_standardised_predictor_is_warned_of():
    raw = np.array([9.0, 10, 11, 12])
    with pm.Model(coords={"day": DAYS[:4]}) as model:
        x = pm.Data("x", (raw - raw.mean()) / raw.std(), dims="day")
        pm.Normal("y", pm.Normal("b") * x, 1, observed=np.ones(4), dims="day")
    simulate("y", SLOPE, model, data=pd.DataFrame({"x": [2.2, 3.1]}, DAYS[4:6]))
    with pytest.warns(bio.ModelWarning, match="'x' was centred"):
        simulate("y", SLOPE, model, data=pd.DataFrame({"x": [10.0, 11]}, DAYS[4:6]))
