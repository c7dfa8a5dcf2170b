"""However a model is written, its forecast is of the right rows, or it is refused before any fit.

The data are synthetic. The sampler returns known values, so each forecast has a known mean.
"""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
from helpers import RNG, shifted

import bayes_io as bio
from bayes_io.graph.labels import labelled

N, H, TINY = 20, 3, 1e-6
DAYS = pd.date_range("2026-01-01", periods=N)
DATA = pd.DataFrame({"x": RNG(0).uniform(1, 9, N), "y": RNG(1).uniform(1, 9, N)}, DAYS)
X, Y = DATA["x"].to_numpy(), DATA["y"].to_numpy()


def fixed(model):
    """Every unknown is 2, or along a dim 2, 4, 6 and so on."""
    shapes = {rv: rv.shape.eval(mode="FAST_COMPILE") for rv in model.free_RVs}
    values = {rv: 2.0 * np.arange(1, x.prod() + 1).reshape(1, *x) for rv, x in shapes.items()}
    return labelled(model, values, (1, 1)).assign_attrs(draw_dependence="independent")


def never(model):
    pytest.fail("It was fitted.")


def run(build, data=DATA, **options):
    options = {"horizon": H, "origins": 1, "sampling": fixed, "runs": 20} | options
    return bio.backtest(build, data, var_name="y", random_seed=shifted(1), **options)


def forecast(build, data=DATA, **options):
    return run(build, data, **options)["mean"].values[0, -1]


def regression(predictor, labels=lambda train: train.index, inside=lambda x: x, target=None):
    def build(train):
        dims = "time" if labels else None
        with pm.Model(coords={"time": labels(train)} if labels else None) as model:
            x = inside(pm.Data("x", predictor(train), dims=dims))
            observed = target(train) if target else train["y"]
            pm.Normal("y", pm.Normal("b") * x, TINY, observed=observed, dims=dims)
        return model

    return build


def column(train):
    return train["x"]


INDEXES = {
    "periods": pd.period_range("2020-01", periods=N, freq="M"),
    "numbers": pd.RangeIndex(100, 100 + N),
    "zoned": DAYS.tz_localize("Europe/Paris"),
}


@pytest.mark.slow
@pytest.mark.parametrize("index", INDEXES)
def test_any_index_serves_and_can_be_saved(index, tmp_path):
    result = run(regression(column), DATA.set_axis(INDEXES[index]))
    np.testing.assert_allclose(result["mean"][0, 0], 2 * X[-H:], atol=1e-4)
    result.to_netcdf(tmp_path / "plain.nc", engine="h5netcdf")
    assert bio.load(tmp_path / "plain.nc").equals(result)


OLD = slice(N - H)
FORMS = {
    "no dims": (regression(column, None), X),
    "other labels": (regression(column, lambda train: train.index.strftime("%d %b")), X),
    "logged": (regression(lambda train: np.log(train["x"])), np.log(X)),
    "calendar": (regression(lambda train: np.sin(train.index.day)), np.sin(DAYS.day)),
    "count": (regression(lambda train: np.arange(len(train))), np.arange(N)),
    "unit time": (regression(lambda x: np.linspace(0, 1, len(x))), np.arange(N) / (N - H - 1)),
    "standardised": (
        regression(lambda train: (train["x"] - train["x"].mean()) / train["x"].std(ddof=0)),
        (X - X[OLD].mean()) / X[OLD].std(),
    ),
    "scaled by the target": (regression(lambda x: x["x"] * x["y"].mean()), X * Y[OLD].mean()),
    "long lag": (regression(lambda train: train["y"].shift(H).fillna(0)), Y[:-H]),
    "accumulated": (regression(column, inside=pt.cumsum), X.cumsum()),
    "counted inside": (regression(column, inside=lambda x: pt.arange(x.size)), np.arange(N)),
    "observed data": (regression(column, target=lambda x: pm.Data("seen", x["y"], dims="time")), X),
}


@pytest.mark.parametrize("form", FORMS)
def test_predictors_have_their_true_future_values(form):
    build, predictor = FORMS[form]
    np.testing.assert_allclose(forecast(build), 2 * np.asarray(predictor)[-H:], atol=1e-4)


def test_a_matrix_is_standardised_column_by_column():
    def build(train):
        design = np.c_[train["x"], train["x"] ** 2]
        with pm.Model() as model:
            z = pm.Data("z", (design - design.mean(0)) / design.std(0))
            pm.Normal("y", z @ pm.Normal("b", shape=2), TINY, observed=train["y"])
        return model

    design = np.c_[X, X**2]
    expected = (design[-H:] - design[OLD].mean(0)) / design[OLD].std(0) @ [2, 4]
    np.testing.assert_allclose(forecast(build), expected, atol=1e-4)


@pytest.mark.filterwarnings("ignore:.*'steps' is taken from its prior")
@pytest.mark.parametrize("dims", ["time", None])
@pytest.mark.parametrize("kind", ["latent", "observed", "steps"])
def test_a_walk_goes_on_from_its_last_value(kind, dims):
    def build(train):
        size = {"dims": dims} if dims else {"shape": len(train)}
        walk = {"mu": 1, "sigma": TINY, "init_dist": pm.Normal.dist(), **size}
        with pm.Model(coords={"time": train.index}) as model:
            if kind == "observed":
                pm.GaussianRandomWalk("y", **walk | {"mu": pm.Normal("b") / 2}, observed=train["y"])
            elif kind == "latent":
                level = pm.GaussianRandomWalk("level", **walk)
                pm.Normal("y", level, TINY, observed=train["y"], dims=dims)
            else:
                level = pm.Normal("steps", 1, TINY, **size).cumsum()
                pm.Normal("y", level, TINY, observed=train["y"], dims=dims)
        return model

    if kind == "steps" and not dims:
        with pytest.raises(ValueError, match="give dims"):
            run(build, sampling=never)
        return
    last = {"observed": Y[-H - 1], "latent": 2 * (N - H), "steps": (N - H) * (N - H + 1)}[kind]
    np.testing.assert_allclose(forecast(build), last + np.arange(1, H + 1), atol=1e-4)


PANEL = pd.DataFrame(
    {"x": RNG(2).uniform(1, 9, 3 * N), "y": RNG(3).uniform(1, 9, 3 * N)},
    pd.MultiIndex.from_product([DAYS, ["b", "c", "a"]], names=["day", "shop"]),
)


def long_form(train):
    codes, shops = pd.factorize(train.index.get_level_values("shop"), sort=True)
    with pm.Model(coords={"shop": shops, "row": train.index}) as model:
        effect = pm.Normal("effect", dims="shop")[pm.Data("shop_code", codes, dims="row")]
        mean = effect * pm.Data("x", train["x"], dims="row")
        pm.Normal("y", mean, TINY, observed=train["y"], dims="row")
    return model


def wide_form(train, transposed=False):
    x, y = (train[name].unstack().sort_index(axis=1) for name in "xy")
    with pm.Model(coords={"day": y.index, "shop": y.columns}) as model:
        mean = pm.Normal("effect", dims="shop") * pm.Data("x", x, dims=("day", "shop"))
        if transposed:
            pm.Normal("y", mean.T, TINY, observed=y.T, dims=("shop", "day"))
        else:
            pm.Normal("y", mean, TINY, observed=y, dims=("day", "shop"))
    return model


@pytest.mark.parametrize("build", [long_form, wide_form, lambda train: wide_form(train, True)])
def test_each_group_of_a_panel_gets_its_own_forecast(build):
    result = run(build, PANEL).isel(model=0, origin=0).sel(group=["a", "b", "c"])
    x, y = (PANEL[name].unstack()[["a", "b", "c"]].to_numpy()[-H:] for name in "xy")
    np.testing.assert_allclose(result["mean"], x * [2, 4, 6], atol=1e-4)
    np.testing.assert_allclose(result["total_bias"], (x * [2, 4, 6] - y).sum(0), atol=1e-4)


def test_missing_rows_and_values_are_not_scored():
    data = PANEL.drop([(DAYS[4], "a"), (DAYS[-1], "c")])
    data.loc[[(DAYS[2], "b"), (DAYS[-2], "b")], "y"] = np.nan
    result = run(lambda train: long_form(train.dropna()), data)
    assert result["crps"].isnull().sum(["origin", "step", "group"]).values.tolist() == [2, 2]
    errors = result["bias"].isel(model=0)
    np.testing.assert_allclose(result["total_bias"][0], errors.sum("step"), atol=1e-4)
    assert bio.summary(result).loc["model", "crps"] == pytest.approx(
        abs(errors).mean().item(), abs=1e-4
    )


def outside_data(train):
    with pm.Model(coords={"time": train.index}) as model:
        mean = pm.Normal("b") * train["x"].to_numpy()
        pm.Normal("y", mean, observed=train["y"], dims="time")
    return model


REFUSED = {
    "predictor outside pm.Data": (outside_data, "in a pm.Data"),
    "missing column": (regression(lambda train: train["price"]), "price.*data has only"),
    "logged target": (regression(column, target=lambda x: np.log(x["y"])), "not that column"),
    "centred target": (regression(column, target=lambda x: x.y - x.y.mean()), "not that column"),
    "all the data": (lambda train: regression(column)(DATA), "not that column"),
    "short lag": (regression(lambda train: train["y"].shift(H - 1).fillna(0)), "not known at"),
    "lag in a column": (regression(lambda train: train["lag"]), "'lag' that are not known"),
    "logged lag": (regression(lambda train: np.log(train["lag"])), "'lag' that are not known"),
    "looks ahead": (regression(lambda x: x["x"].shift(-1).fillna(0)), "changes on the training"),
    "centred inside": (regression(column, inside=lambda x: x - x.mean()), "all the rows"),
    "no model": (lambda train: None, "must return its pm.Model"),
}


@pytest.mark.parametrize("fault", REFUSED)
def test_what_cannot_be_forecast_is_refused_before_any_fit(fault):
    build, message = REFUSED[fault]
    builds = {"sound": regression(column), "faulty": build}
    with pytest.raises(ValueError, match=f"'faulty'.*{message}"):
        run(builds, DATA.assign(lag=DATA["y"].shift(1).bfill()), sampling=never)


def test_a_column_that_matches_by_chance_is_not_taken_for_a_predictor():
    data = DATA.assign(t=np.arange(N)).set_axis(pd.date_range("2026-01-01", periods=N, freq="h"))
    build = regression(lambda train: train.index.hour % (N - H))
    np.testing.assert_allclose(forecast(build, data), [0, 2, 4], atol=1e-4)


def test_an_enclosing_model_is_refused():
    with pm.Model(), pytest.raises(ValueError, match="outside any"):
        run(regression(column))


def test_a_lag_is_known_one_step_ahead():
    data = DATA.assign(x=DATA["y"].shift(1).bfill())
    assert forecast(regression(column), data, horizon=1) == pytest.approx(2 * Y[-2], abs=1e-4)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (DATA[:5], "too few rows"),
        (DATA[::-1], "not sorted"),
        (pd.concat([DATA, DATA[-1:]]), "repeats"),
        (DATA[["x"]], "no column 'y'"),
        (DATA[::-1].reset_index(names="day"), "dates in 'day' repeat or do not rise"),
        (DATA.reset_index(drop=True).assign(day=DAYS.repeat(2)[:N].astype(str)), "dates in 'day'"),
        (DATA.set_axis(DAYS.strftime("%d/%m/%Y")).sort_index(), "dates as text"),
        (DATA.assign(y="text"), "finite numbers"),
        (PANEL.swaplevel().sort_index(), "Time must come first"),
        (DATA.assign(x=DATA["x"].mask(DAYS[-1] == DAYS)), "Fill in 'x'"),
    ],
)
def test_bad_data_are_refused_before_any_fit(data, message):
    with pytest.raises(ValueError, match=message):
        run(regression(column), data, sampling=never)


def lagged(values, lag):
    frame = pd.DataFrame({"y": values}, pd.date_range("2024-01-01", periods=len(values)))
    return frame.assign(x=frame["y"].shift(lag)).dropna()


@pytest.mark.parametrize("kind", ["walk", "counts"])
@pytest.mark.parametrize(
    "spoil",
    [lambda x: x.drop(x.index[20]), lambda x: x[x.index.day_of_week < 6], lambda x: x.astype("f4")],
)
def test_a_short_lag_is_refused_though_rows_were_dropped_or_rounded(kind, spoil):
    rng = np.random.default_rng(shifted(1))
    values = 50 + rng.normal(size=200).cumsum() if kind == "walk" else rng.poisson(3, 200)
    data = lagged(values, 1)
    data = spoil(data).assign(y=data["y"])
    with pytest.raises(ValueError, match="not known at the origin"):
        run(regression(column), data.dropna(), sampling=never)


def test_a_long_lag_of_a_target_that_seldom_changes_is_accepted():
    data = lagged(np.repeat(np.arange(1.0, 11), 20), H).drop(pd.Timestamp("2024-02-01"))
    np.testing.assert_allclose(forecast(regression(column), data), 2 * data["x"][-H:], atol=1e-3)


def test_absent_dates_that_put_the_seasons_out_of_step_are_warned_of():
    data = lagged(np.sqrt(np.arange(100.0)), 9)
    run(regression(column), data[data.index.day_of_week < 6], season=6)
    with pytest.warns(bio.ReadingWarning, match="out of step"):
        run(regression(column), data.drop(data.index[-9]), season=7)


def test_fractions_are_not_cut_to_counts():
    def counts(train):
        with pm.Model() as model:
            pm.Poisson("y", pm.Gamma("rate", 2, 1), observed=train["y"])
        return model

    with pytest.raises(ValueError, match="has fractions"):
        run(counts, lagged(np.linspace(1, 2, 30), 9), sampling=never)
