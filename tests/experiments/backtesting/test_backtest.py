"""Scores against closed forms and a hand-written loop, and how the fits are run. Synthetic data."""

import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from helpers import RNG, shifted
from scipy import stats

import bayes_io as bio

ORDERS = pd.DataFrame({"y": RNG(0).poisson(6, 30)}, pd.date_range("2026-01-01", periods=30))
QUICK = {"origins": 3, "runs": 200, "sampling": {"draws": 50}}


def steady(train):
    with pm.Model(coords={"day": train.index}) as model:
        pm.Poisson("y", pm.Gamma("rate", 2, 0.5), observed=train["y"], dims="day")
    return model


def stubborn(train):
    with pm.Model() as model:
        pm.Poisson("y", pm.Gamma("rate", 4e4, 1e3), observed=train["y"])
    return model


def run(build=steady, data=ORDERS, **options):
    options = {"horizon": 3, "random_seed": shifted(1), "progressbar": False} | options
    return bio.backtest(build, data, var_name="y", **options)


def test_scores_match_the_negative_binomial_of_a_conjugate_model():
    runs, y, values = 40_000, ORDERS["y"].to_numpy(), np.arange(200)
    result = run(origins=2, step=2, runs=runs, sampling={"draws": runs // 4}, ci_prob=0.8)
    assert result.indexes["origin"].equals(ORDERS.index[[24, 26]])
    for origin, stop in enumerate([25, 27]):
        scores, real = result.sel(model="steady").isel(origin=origin), y[stop : stop + 3]
        for prefix, days, seen in ("", 1, real), ("total_", 3, real.sum()):
            exact = stats.nbinom(2 + y[:stop].sum(), (0.5 + stop) / (0.5 + stop + days))
            crps = np.sum((exact.cdf(values) - (values >= np.c_[seen])) ** 2, axis=1)
            margin = 6 * exact.std() / np.sqrt(runs)
            np.testing.assert_allclose(scores[prefix + "crps"], crps.squeeze(), atol=margin)
            np.testing.assert_allclose(scores[prefix + "bias"], exact.mean() - seen, atol=margin)
            pit = scores[prefix + "pit"]
            assert ((exact.cdf(seen - 1) - 0.015 < pit) & (pit < exact.cdf(seen) + 0.015)).all()
            lower, upper = scores[prefix + "prediction_lower"], scores[prefix + "prediction_upper"]
            for end, level in (lower, 0.1), (upper, 0.9):
                assert ((exact.ppf(level - 0.01) <= end) & (end <= exact.ppf(level + 0.01))).all()
            assert (scores[prefix + "coverage"] == ((lower <= seen) & (seen <= upper))).all()
            assert (scores[prefix + "width"] == upper - lower).all()


def trend_with_seasons(train):
    with pm.Model(coords={"time": train.index, "quarter": range(4)}) as model:
        t = pm.Data("t", np.arange(len(train)) / 10, dims="time")
        quarter = pm.Data("quarter_of", train.index.quarter - 1, dims="time")
        mean = pm.Normal("slope") * t + pm.Normal("level", 0, 3, dims="quarter")[quarter]
        pm.Normal("y", mean, pm.HalfNormal("sd"), observed=train["y"], dims="time")
    return model


def latent_walk(train):
    with pm.Model(coords={"time": train.index}) as model:
        start = pm.Normal.dist(0, 3)
        level = pm.GaussianRandomWalk("level", pm.Normal("drift"), 1, init_dist=start, dims="time")
        pm.Normal("y", level, 0.7, observed=train["y"], dims="time")
    return model


def by_hand(posterior, stop, rng):
    draws = {name: x.values.reshape(4000, *x.shape[2:]) for name, x in posterior.data_vars.items()}
    noise, t = rng.normal(size=(2, 4000, 4)), np.arange(stop, stop + 4)
    if "drift" in draws:
        level = draws["level"][:, -1:] + np.cumsum(draws["drift"][:, None] + noise[0], axis=1)
        return level + 0.7 * noise[1]
    mean = np.outer(draws["slope"], t / 10) + draws["level"][:, t % 4]
    return mean + draws["sd"][:, None] * noise[0]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayes_io.ConvergenceWarning")
@pytest.mark.parametrize("build", [trend_with_seasons, latent_walk])
def test_scores_match_a_loop_written_by_hand(build):
    rng, t = RNG(2), np.arange(40)
    y = t / 10 + np.tile([2, -1, 0, 1], 10) + rng.normal(0, 0.5, 40)
    y = y if build is trend_with_seasons else rng.normal(0.3, 1, 40).cumsum()
    data = pd.DataFrame({"y": y}, pd.period_range("2010Q1", periods=40, freq="Q"))
    sampling = {"chains": 2, "draws": 2000, "tune": 500, "cores": 1}
    result = run(build, data, horizon=4, origins=2, sampling=sampling).isel(model=0)
    for origin, stop in enumerate([32, 36]):
        fit = pm.sample(model=build(data[:stop]), random_seed=rng, progressbar=False, **sampling)
        paths, real = by_hand(fit.posterior, stop, rng), y[stop : stop + 4]
        for prefix, x, seen in ("", paths, real), ("total_", paths.sum(1), real.sum()):
            crps = np.abs(x - seen).mean(0) - np.abs(x - rng.permutation(x)).mean(0) / 2
            width = np.subtract(*np.quantile(x, [0.975, 0.025], axis=0))
            for name, value, margin in (
                ("crps", crps, 0.15),
                ("bias", x.mean(0) - seen, 0.15),
                ("width", width, 0.45),
            ):
                error = abs(result[prefix + name][origin] - value) / x.std(0)
                assert (error < margin).all(), name


def test_rows_after_an_origin_do_not_change_its_forecast():
    def centred(train):
        with pm.Model() as model:
            exposure = pm.Data("exposure", train.index.day / train["y"].mean())
            pm.Poisson("y", pm.Gamma("rate", 2, 1) * exposure, observed=train["y"])
        return model

    changed = ORDERS.assign(y=np.where(np.arange(30) < 24, ORDERS["y"], 100))
    options = QUICK | {"season": 7, "origins": 2}
    builds = {"steady": steady, "centred": centred}
    results = (
        run(builds, ORDERS, **options),
        run(builds, changed, **options),
        run(builds, ORDERS[:27], **options | {"origins": 1}),
    )
    first, *others = (x[["mean", "width", "total_width"]].isel(origin=0) for x in results)
    for other in others:
        xr.testing.assert_allclose(first, other, rtol=1e-9)
    assert (results[1]["mean"][:3, 1] > results[0]["mean"][:3, 1]).all()


def test_build_sees_only_training_rows_if_it_derives_nothing():
    lengths = set()
    run(lambda train: lengths.add(len(train)) or steady(train), **QUICK)
    assert lengths == {21, 24, 27}


class Sampler:
    """Notes the rows of each fit, and raises ``faults[rows]``."""

    def __init__(self, faults=None):
        self.fitted, self.faults = [], faults or {}

    def __reduce__(self):  # so that a checkpoint takes any two as the same
        return Sampler, ()

    def __call__(self, model, random_seed):
        self.fitted.append(rows := len(model.coords["day"]))
        if rows in self.faults:
            raise self.faults[rows]
        return bio.sample(model, draws=50, random_seed=random_seed)


def test_a_failed_fit_is_named_and_it_alone_is_retried(tmp_path):
    options = QUICK | {"checkpoint": tmp_path}
    with pytest.warns(bio.LostRunsWarning, match="'steady'.*2026-01-24.*ValueError: <b>stuck"):
        partial = run(**options | {"sampling": Sampler({24: ValueError("<b>stuck")})})
    assert partial["failed"].values.tolist() == [[False, True, False], [False] * 3]
    with pytest.warns(bio.LostRunsWarning):
        table = bio.summary(partial)
    np.testing.assert_allclose(table["crps"], partial["crps"][:, ::2].mean(["origin", "step"]))
    page = bio.report(partial, tmp_path / "page.html").read_text(encoding="utf-8")
    assert "Some fits failed" in page
    assert "&lt;b&gt;stuck" in page

    resumed = run(**options | {"sampling": (sampler := Sampler())})
    assert sampler.fitted == [24]
    assert resumed.equals(run(**QUICK))
    with pytest.raises(bio.CheckpointError, match="differ: data"):
        run(data=ORDERS + 1, **options | {"sampling": Sampler()})


def test_an_interruption_loses_no_finished_fit(tmp_path):
    options = QUICK | {"checkpoint": tmp_path, "random_seed": None}
    with pytest.raises(KeyboardInterrupt):
        run(**options | {"sampling": Sampler({27: KeyboardInterrupt()})})
    run(**options | {"sampling": (sampler := Sampler())})
    assert sampler.fitted == [27]


@pytest.mark.slow
def test_a_chain_that_was_interrupted_is_not_taken_for_a_fit():
    def interrupt(trace, draw):
        if draw.draw_idx == 150:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run(sampling={"method": "mcmc", "tune": 50, "cores": 1, "callback": interrupt})


def test_a_model_that_always_fails_leaves_the_others():
    with pytest.warns(bio.LostRunsWarning, match="'broken'.*ZeroDivisionError"):
        table = bio.summary(run({"broken": lambda train: 1 / 0, "steady": steady}, **QUICK))
    assert table["crps"].isna().tolist() == [True, False, False]
    assert table["weight"].tolist() == [0, 1, 0]
    with pytest.raises(bio.SimulationError, match=r"Every fit failed.*ZeroDivisionError"):
        run(lambda train: 1 / 0)


def test_a_fit_that_did_not_converge_is_named_and_kept():
    def stuck(model):
        offset = 5 * (len(model.coords["day"]) == 24)
        return {"rate": RNG(3).gamma(100, 0.06, (2, 500)) + np.c_[[0, offset]]}

    with pytest.warns(bio.ConvergenceWarning, match="origin '2026-01-24': The fit did not"):
        result = run(**QUICK | {"sampling": stuck})
    assert (result["r_hat"][0] > 1.05).values.tolist() == [False, True, False]
    assert result["crps"].notnull().all()


def test_weighted_draws_count_by_their_weights():
    rate = RNG(4).uniform(0, 20, (1, 4000))
    draws = {"rate": rate, "log_weight": np.where(rate > 16, 0, -np.inf)}
    result = run(origins=1, sampling=lambda model: draws)
    np.testing.assert_allclose(result["mean"][0], 18, atol=0.5)


@pytest.mark.slow
def test_workers_change_no_number_and_start_no_processes():
    parent = os.getpid()

    def sampler(model, random_seed, cores=None):
        assert cores == 1 or os.getpid() == parent
        return bio.sample(model, draws=50, random_seed=random_seed)

    options = QUICK | {"sampling": sampler}
    alone = run(**options)
    assert alone.equals(run(**options, workers=2))
    with ThreadPoolExecutor(2) as threads:
        assert alone.equals(run(**options, executor=threads))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayes_io.ConvergenceWarning")
def test_workers_change_no_number_of_nuts():
    options = {"origins": 2, "sampling": {"method": "mcmc", "chains": 2, "draws": 100, "tune": 100}}
    assert run(**options).equals(run(**options, workers=2))


@pytest.fixture(scope="module")
def compared():
    return run({"<i>steady": steady, "stubborn": stubborn}, season=7, **QUICK | {"origins": 5})


def test_the_summary_names_a_clearly_better_model(compared):
    table = bio.summary(compared)
    assert table.index.tolist() == ["<i>steady", "stubborn", "naive", "seasonal naive"]
    np.testing.assert_allclose(table["crps"], compared["crps"].mean(["origin", "step"]))
    assert table["best"].tolist() == [True, False, False, False]
    assert table["weight"].sum() == pytest.approx(1)
    assert table["weight"].iloc[0] > 0.9
    assert "“<i>steady” is best" in repr(table)
    assert "<i>" not in table._repr_html_()


def test_a_part_of_a_backtest_has_a_summary(compared):
    table = bio.summary(compared, coords={"step": 2, "model": ["stubborn", "naive"]})
    assert table.loc["naive", "crps"] == pytest.approx(compared["crps"][2, :, 1].mean())
    assert table.attrs["best"] == "naive"
    assert "1 origin cannot tell" in repr(bio.summary(compared.isel(origin=0)))


def test_a_saved_backtest_can_be_plotted_and_reported(compared, tmp_path):
    loaded = bio.load(bio.save(compared, tmp_path / "scores.nc"))
    assert repr(bio.summary(loaded)) == repr(bio.summary(compared))
    fan = bio.plot_fan(loaded, coords={"model": "naive"})
    assert fan.lines[1].get_ydata() == pytest.approx([ORDERS["y"].iloc[14]] * 3)
    assert pd.DatetimeIndex(fan.lines[1].get_xdata()).equals(ORDERS.index[15:18])
    dots = bio.plot_validation(loaded).lines[0].get_ydata()
    np.testing.assert_array_equal(dots, compared["pit"][0].T.values.ravel())
    page = bio.report(loaded, tmp_path / "page.html").read_text(encoding="utf-8")
    assert "“&lt;i&gt;steady” is best" in page
    assert "<i>" not in page
    with pytest.raises(ValueError, match="takes only"):
        bio.report(loaded, tmp_path / "page.html", goal="min")


def test_no_model_is_best_if_its_lead_changes_sides(compared):
    scores = compared.copy(deep=True)
    scores["crps"][1] = scores["crps"][0] + np.c_[[0.3, 0.2, -0.2, 0.3, -0.1]]
    table = bio.summary(scores)
    assert table.attrs["best"] is None
    assert "5 origins cannot tell it from “stubborn”" in " ".join(repr(table).split())


def test_the_plots_show_the_leading_model(compared):
    ax = bio.plot_validation(compared.isel(model=[1, 0, 2]))
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), compared["pit"][0].values.T.ravel())
