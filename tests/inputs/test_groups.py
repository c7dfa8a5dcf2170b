"""``inputs.distribution`` with groups, times or joint columns, on synthetic data."""

import tracemalloc
import warnings

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from helpers import RNG, assert_coverage, assert_near, shifted
from scipy import stats

import bayes_io as bio
from validation import logs
from validation.inputs import warns


def fitted(observed, draws=200, sampling=(), **options):
    with pm.Model():
        bio.inputs.distribution("x", observed=observed, **options)
        sampling = {"check_fit": False, "random_seed": shifted(1), **dict(sampling)}
        return bio.sample(draws=draws, chains=2, **sampling)


def tables(draws):
    return np.concatenate(draws.posterior["x"].values)


def classes(rng, n=300):
    kind = rng.choice(["b", "a", "c"], n)
    return rng.gamma(3, np.select([kind == "a", kind == "b"], [1, 4], 2)), kind


def records(rng, n):
    """Columns with no correlation, one of which nearly fixes the other."""
    x = rng.uniform(0, 2, n)
    return pd.DataFrame({"x": x, "y": np.abs(x - 1) + rng.uniform(0, 0.1, n)})


def test_large_groups_keep_their_own_distributions():
    rng = RNG(0)
    laws = [stats.gamma(1), stats.uniform(50, 10), stats.lognorm(0.3, scale=0.01)]
    values = [law.rvs(3000, random_state=rng) for law in laws]
    by = pd.Categorical(np.repeat(["z", "y", "x"], 3000), categories=["z", "unseen", "y", "x"])
    draws = fitted(np.concatenate(values), by=by)
    assert draws.posterior["x_group"].values.tolist() == ["z", "unseen", "y", "x"]
    for group, own in zip([0, 2, 3], values, strict=True):
        variates = bio.rvs(rng, tables(draws), 50, by=group).ravel()
        assert stats.ks_2samp(variates, own).statistic < 0.025
        means = draws.posterior["x_mean"][..., group]
        assert float(means.mean()) == pytest.approx(own.mean(), abs=stats.sem(own))
    first, unseen = np.log(draws.posterior["x_mean"]).std(("chain", "draw"))[:2]
    assert float(first) == pytest.approx(3000**-0.5, rel=0.25)
    assert unseen > 1


@pytest.mark.slow
def test_a_group_of_five_borrows_from_the_others():
    rng = RNG(0)
    covered, width, _, alone = np.array([logs.small_group(rng) for _ in range(30)]).T
    assert_coverage(covered.sum(), 30, 0.92)
    assert np.median(width) < 0.7 * np.median(alone)


@pytest.mark.slow
def test_censored_groups_give_kaplan_and_meiers_curves():
    rng, by = RNG(0), np.repeat([0, 1], 2000)
    whole, limit = rng.weibull(1.5, 4000) * (1 + 2 * by), rng.exponential(3, 4000)
    seen, censored = np.minimum(whole, limit), whole > limit
    draws = fitted(seen, by=by, censored=censored)
    for group, points in enumerate([[0.3, 1, 1.5], [1, 3, 4.5]]):
        own = stats.CensoredData.right_censored(seen[by == group], censored[by == group])
        ours = np.mean([np.interp(points, *x[group]) for x in tables(draws)], axis=0)
        np.testing.assert_allclose(ours, stats.ecdf(own).cdf.evaluate(points), atol=0.012)


def test_empirical_groups_give_only_values_that_were_seen_and_labels_are_matched():
    x = pd.Series([1, 2, 2, 0, 5, 5, 7, 5], index=list("abcdefgh"))
    by = pd.Series([1, 1, 1, 1, 9, 9, 9, 9], index=x.index)[::-1]
    draws = fitted(x, by=by, families="empirical")
    variates = bio.rvs(RNG(0), tables(draws), 20, by=np.arange(20) % 2)
    assert set(variates.ravel()) == set(x)
    assert variates[:, ::2].mean() < x.mean() < variates[:, 1::2].mean()


@pytest.mark.parametrize("n", [60, 5000])
def test_joint_columns_keep_any_dependence(n):
    frame = records(RNG(0), n)
    draws = fitted(frame, families="empirical")
    x, y = bio.rvs(RNG(1), tables(draws), 20).reshape(-1, 2).T
    assert set(zip(x, y, strict=True)) <= set(frame.itertuples(index=False))
    means = draws.posterior["x_mean"]
    assert means["x_column"].values.tolist() == ["x", "y"]
    errors = (means.mean(("chain", "draw")) - frame.mean().to_numpy()) / stats.sem(frame)
    assert (np.abs(errors) < 4.5 / 20).all()
    np.testing.assert_allclose(means.std(("chain", "draw")), stats.sem(frame), rtol=0.25)


@pytest.mark.slow
def test_a_few_records_leave_room_beyond_them():
    rng = RNG(0)
    assert_coverage(sum(logs.joint_product(rng, 20) for _ in range(34)), 34, 0.88)
    frame = pd.DataFrame(rng.lognormal(0, 1, (20, 1)) * rng.lognormal(0, 0.1, (20, 2)))
    x, y = bio.rvs(rng, tables(fitted(frame)), 50).reshape(-1, 2).T
    new = ~np.isin(x, frame[0])
    assert new.mean() == pytest.approx(5 / 25, abs=0.03)
    assert stats.spearmanr(x[new], y[new]).statistic > 0.8


def grouped(rng, x, jobs):
    kinds = np.arange(jobs) % 3
    more = bio.rvs(rng, x, by=2) + bio.rvs(rng, x, 2, by=1).sum()
    return bio.rvs(rng, x, by=kinds).sum() + more


def joint(rng, x, jobs):
    one, many = bio.rvs(rng, x), bio.rvs(rng, x, jobs)
    return one[0] * one[1] + (many[:, 0] * many[:, 1]).sum()


@pytest.mark.slow
@pytest.mark.parametrize("plain", [grouped, joint])
def test_each_form_of_simulator_agrees_and_pairs_scenarios(plain, tmp_path):
    if plain is grouped:
        values, kind = classes(RNG(0))
        draws = fitted(values, 1000, by=kind)
        truth = draws.posterior["x_mean"].values.reshape(-1, 3) @ [10, 12, 11]

        def many(rng, x, jobs):
            kinds = np.tile(np.r_[1, 1, 2, np.arange(31) % 3], (len(x), 1))
            return {"grouped": bio.rvs(rng, x, by=kinds)[:, : jobs + 3].sum(axis=1)}
    else:
        draws = fitted(records(RNG(0), 50), 1000)
        own = tables(draws)
        truth = 31 * np.sum(own[:, :, 0, 1:].prod(axis=1) * np.diff(own[:, 0, 1]), axis=1)

        def many(rng, x, jobs):
            return {"joint": bio.rvs(rng, x, 32)[:, : jobs + 1].prod(axis=2).sum(axis=1)}

    options = {"scenarios": {n: {"jobs": n} for n in (30, 31)}, "random_seed": shifted(1)}
    forms = plain, bio.compiled(plain), bio.vectorized(many)
    results, name = (
        [bio.simulate(f, draws, replications=4, **options) for f in forms],
        plain.__name__,
    )
    np.testing.assert_allclose(results[0].predictions[name], results[1].predictions[name])
    for result in results:
        estimates = result.estimates[name].sel(scenario=30)
        assert_near(estimates.sel(quantity="mean"), truth.mean())
        assert_near(estimates.sel(quantity="parametric_variance"), truth.var())
        assert (result.predictions[name].diff("scenario") >= 0).all()
    bio.save(results[0], tmp_path / "result.nc")
    result = bio.load(tmp_path / "result.nc")
    ends = bio.summary(result)[["credible_lower", "credible_upper"]].to_numpy()[0]
    exact = np.quantile(truth, [0.025, 0.975])
    np.testing.assert_allclose(ends, exact, atol=0.08 * np.ptp(exact))
    assert bio.attribute(result)["input"].values.tolist() == ["x", "interactions"]
    # As many observations again remove about half of the variance.
    gain = bio.value_of_data(result, "x", 100 if plain is grouped else 50)[name]
    assert gain.sel(stat="estimate", scenario=30).item() == pytest.approx(truth.var() / 2, rel=0.45)
    if plain is grouped:
        share = bio.attribute(result, inputs=["x[b]"])[name].sel(input="x[b]", scenario=30)
        own = draws.posterior["x_mean"].sel(x_group="b").values.ravel()
        assert share[0] == pytest.approx(np.corrcoef(own, truth)[0, 1] ** 2, abs=0.15)


@pytest.mark.slow
def test_the_credible_interval_covers_a_queues_wait_with_service_by_hour():
    rng = RNG(0)
    truth = logs.true_wait(rng, 10_000)
    with warnings.catch_warnings(action="ignore", category=bio.RegressionWarning):
        hits = sum(np.searchsorted(logs.wait_interval(rng), truth) == 1 for _ in range(30))
    assert_coverage(hits, 30, 0.9)


@pytest.mark.slow
def test_an_omitted_effect_is_warned_of_and_a_sound_log_is_not():
    found = [warns(f, RNG(seed)) for f in logs.OMITTED.values() for seed in range(10)]
    assert_coverage(sum(found), len(found), 0.97)
    found = [warns(f, RNG(seed)) for f in logs.SOUND.values() for seed in range(3)]
    assert_coverage(len(found) - sum(found), len(found), 0.97)


@pytest.mark.parametrize(
    ("factor", "option"),
    [("hour", "dt.hour"), ("day_of_week", "dt.day_of_week"), ("day", "dt.date")],
)
def test_the_warning_names_the_option_for_the_effect(factor, option):
    rng = RNG(0)
    times = pd.Timestamp("2026-01-01") + pd.to_timedelta(rng.uniform(0, 28, 2000), "D")
    scales = rng.permuted(np.tile([1, 2], 16)) if factor == "day" else 1 + np.arange(24) % 2
    x = rng.gamma(2, scales[getattr(times, factor)])
    with pytest.warns(bio.FitWarning, match=f"by=times.{option}"):
        fitted(x, 20, {"check_fit": True}, times=times)


def test_a_test_that_was_stopped_early_is_warned_of():
    life = RNG(0).exponential(15, 300)
    with pytest.warns(bio.FitWarning, match=f"about {np.mean(life > 5):.0%} .* beyond the last"):
        fitted(np.minimum(life, 5), 20, {"check_fit": True}, censored=life > 5)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning:arviz", "ignore::FutureWarning")
def test_loo_takes_zeros_and_prefers_real_groups():
    x, kind = classes(RNG(0))
    x = np.where(RNG(1).random(300) < 0.2, 0, x)
    fits = [fitted(x, 500, {"log_likelihood": True}, by=by) for by in (None, kind)]
    loos = [az.loo(fit, pointwise=True) for fit in fits]
    alike, apart = (x.elpd if hasattr(x, "elpd") else x.elpd_loo for x in loos)
    assert apart > alike + 20
    zeros = fits[1].log_likelihood["x_observed"].values[..., x.argmin()].ravel()
    law = stats.beta(np.sum(x == 0), np.sum(x > 0))
    assert stats.kstest(np.exp(zeros), law.cdf).pvalue > 1e-4
    assert all(np.max(loo.pareto_k.values[x == 0]) < 0.7 for loo in loos)


@pytest.mark.slow
def test_a_million_observations_are_checked_in_little_memory():
    x = RNG(0).lognormal(0, 1, 10**6)
    tracemalloc.start()
    try:
        fitted(x, 100, {"check_fit": True})
        assert tracemalloc.get_traced_memory()[1] < 500e6
    finally:
        tracemalloc.stop()


def test_misuse_is_named():
    x, kind = classes(RNG(0), 30)
    own, rng = tables(fitted(x, 3, by=kind)), RNG(1)
    for value in own, own[0]:
        with pytest.raises(ValueError, match="with by="):
            bio.rvs(rng, value, 4)
        for by in 3, -1, 0.5, "a":
            with pytest.raises(ValueError, match="positions"):
                bio.rvs(rng, value, by=by)
    with pytest.raises(ValueError, match="no groups"):
        bio.rvs(rng, tables(fitted(x, 3)), by=0)
    assert bio.rvs(rng, own[:, 0], 4).shape == (6, 4)
    assert bio.rvs(rng, own[0], by=[]).shape == (0,)
    for options, message in [
        ({"by": kind[1:]}, "29 in by"),
        ({"by": [None, *kind[1:]]}, r"by\[0\] is NaN"),
        ({"by": pd.Categorical(np.zeros(30), range(201))}, "the most is 200"),
        ({"times": np.arange(3)}, "3 in times"),
        ({"observed": records(rng, 30), "by": kind}, "cannot be censored or grouped"),
        ({"observed": -records(rng, 30)}, r"observed\['x'\]"),
    ]:
        with pytest.raises(ValueError, match=message):
            fitted(**{"observed": x} | options)
