"""Inputs from published figures and experts' judgements, against SciPy and closed forms."""

import json

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from helpers import RNG, assert_coverage, assert_near, load_model, shifted
from scipy import integrate, stats

import bayes_io as bio
from bayes_io.graph.densities import Densities
from bayes_io.graph.evaluator import evaluate
from validation import stated

BOUNDS = [(None, None), (0, None), (-3, None), (None, 2), (0, 1), (-5, 20)]


def drawn(define, draws=2000, **options):
    with pm.Model():
        define()
        return bio.sample(draws=draws, random_seed=shifted(1), **options)


def values(draws, name="x"):
    return np.concatenate(draws.posterior[name].values)


def points(rng, bounds, shape, spread=3):
    """Sorted values within the bounds, over orders of magnitude and close to the bounds too."""
    low, high = bounds
    y = rng.normal(0, spread, (shape[0], 1)) + np.cumsum(
        rng.uniform(0.1, 1, shape), axis=1
    ) * rng.uniform(0.05, 1.5, (shape[0], 1))
    if None not in bounds:
        return low + (high - low) / (1 + np.exp(-y))
    return low + np.exp(y) if low is not None else 100 * y if high is None else high - np.exp(-y)


def assert_levels(x, quantiles, levels):
    below = np.mean(x[..., None] <= quantiles, axis=0)
    levels = np.asarray(levels)
    assert np.abs((below - levels) / np.sqrt(levels * (1 - levels) / len(x))).max() < 5


@pytest.mark.parametrize("bounds", BOUNDS)
def test_a_mean_and_a_standard_error_are_met(bounds):
    rng = RNG(0)
    mean = points(rng, bounds, (25, 1))[:, 0]
    room = np.min([np.abs(mean - x) for x in bounds if x is not None] or [np.abs(mean)], axis=0)
    se = room * np.exp(rng.uniform(-7, -0.1, 25))
    x = values(drawn(lambda: bio.inputs.from_summary("x", mean=mean, se=se, bounds=bounds)))
    z = (x - mean) / se
    for series, truth in (z, 0), (z**2, 1):
        assert np.abs((series.mean(axis=0) - truth) / stats.sem(series)).max() < 5.5


@pytest.mark.parametrize("bounds", BOUNDS)
@pytest.mark.parametrize("prob", [0.5, 0.95])
def test_an_interval_is_met(bounds, prob):
    ends = points(RNG(0), bounds, (15, 2))
    options = {"interval": tuple(ends.T), "prob": prob, "bounds": bounds}
    x = values(drawn(lambda: bio.inputs.from_summary("x", **options)))
    assert_levels(x, ends, [(1 - prob) / 2, (1 + prob) / 2])


@pytest.mark.parametrize(
    ("law", "bounds", "family"),
    [
        (stats.gamma(0.7, scale=300), (0, None), "gamma"),
        (stats.lognorm(0.9, scale=1e-4), (0, None), "lognormal"),
        (stats.beta(0.8, 900), (0, 1), "beta"),
        (stats.beta(60, 1.5, -1, 2), (-1, 1), "beta"),
        (stats.norm(-4e6, 3), None, "normal"),
    ],
)
def test_any_set_of_a_familys_own_figures_gives_it_back(law, bounds, family):
    figures = {
        "mean": law.mean(),
        "median": law.median(),
        "se": law.std(),
        "interval": law.interval(0.95),
    }
    for keys in (
        ["mean", "interval"],
        ["median", "interval"],
        ["se", "interval"],
        ["median", "se"],
        figures,
    ):
        options = {key: figures[key] for key in keys} | {"bounds": bounds}
        options |= {"family": family} if keys == ["median", "se"] else {}
        draws = drawn(lambda own=options: bio.inputs.from_summary("x", **own), 500)
        assert draws.posterior["x"].attrs["distribution"].startswith(family)
        assert stats.kstest(values(draws), law.cdf).pvalue > 1e-5


@pytest.mark.parametrize("bounds", BOUNDS)
def test_any_quantiles_are_met(bounds):
    levels = [0.02, 0.25, 0.5, 0.6, 0.95]
    quantiles = pd.DataFrame(points(RNG(0), bounds, (15, 5)), columns=levels)
    x = values(
        drawn(lambda: bio.inputs.from_quantiles("x", quantiles.iloc[:, ::-1], bounds=bounds))
    )
    assert_levels(x, quantiles.to_numpy(), levels)


DEFINITIONS = {
    "pert": (lambda: bio.inputs.pert("x", low=2, mode=3, high=10), stats.beta(1.5, 4.5, 2, 8)),
    "shifted": (
        lambda: bio.inputs.from_summary("x", mean=5, se=1, bounds=(2, None)),
        stats.gamma(9, 2, 1 / 3),
    ),
    "two quantiles": (
        lambda: bio.inputs.from_quantiles("x", {0.5: 2, stats.norm.cdf(1): 4}, bounds=(0, None)),
        stats.lognorm(np.log(2), scale=2),
    ),
    "mirrored": (lambda: bio.inputs.from_summary("x", median=1, se=2, bounds=(None, 4)), None),
    "spline": (lambda: bio.inputs.from_quantiles("x", {0.1: 1, 0.3: 4, 0.5: 5, 0.9: 7}), None),
    "bounded spline": (
        lambda: bio.inputs.from_quantiles("x", {0.1: 1, 0.5: 2, 0.9: 7}, bounds=(0, 9)),
        None,
    ),
}


@pytest.mark.parametrize("case", DEFINITIONS)
def test_the_density_the_distribution_function_and_the_draws_agree(case):
    define, law = DEFINITIONS[case]
    with pm.Model() as model:
        rv = define()
        x = values(bio.sample(draws=1024, qmc=True, random_seed=shifted(1)))
    grid = np.linspace(*np.quantile(x, [0.005, 0.995]), 2000)
    density = np.exp(Densities(model).prior({rv: grid}))
    below = np.exp(evaluate([pm.logcdf(rv, grid)], {})[0].data)
    np.testing.assert_allclose(
        integrate.cumulative_trapezoid(density, grid), below[1:] - below[0], atol=2e-4
    )
    np.testing.assert_allclose(stats.ecdf(x).cdf.evaluate(grid), below, atol=1.5e-3)
    assert np.abs(np.diff(density)).max() < 0.02 * density.max()
    if law:
        np.testing.assert_allclose(density, law.pdf(grid), rtol=1e-6)


def test_a_spreadsheet_is_one_call_and_its_labels_are_matched():
    sheet = pd.DataFrame({"low": [1, 5, 7], "mode": [2, 5, 7], "high": [9, 6, 7]})
    sheet.index = pd.Index(["dig", "pour, level", "wait"], name="task")
    with pm.Model() as model:
        bio.inputs.pert(
            "x", low=sheet["low"], mode=sheet["mode"][::-1], high=sheet["high"].to_dict()
        )
        bio.inputs.from_summary("y", interval=sheet[["low", "high"]].add([0, 1])[::-1])
        draws = bio.sample(random_seed=shifted(1))
    means = draws.posterior.mean(("chain", "draw"))
    assert means["task"].values.tolist() == list(sheet.index)
    np.testing.assert_allclose(means["x"], sheet @ [1, 4, 1] / 6, rtol=0.04)
    np.testing.assert_allclose(values(draws)[:, 2], 7, rtol=1e-10)
    np.testing.assert_allclose(means["y"], [5.5, 6, 7.5], atol=0.17)
    stated_points = bio.plot_fit(draws, model=model, var_name="x[pour, level]").lines[0]
    assert stated_points.get_xdata().tolist() == [5, 5, 6]
    assert len(bio.plot_fit(draws, model=model).patches) == 3


def test_it_is_a_prior_that_data_update():
    with pm.Model():
        p = bio.inputs.from_summary("p", mean=0.25, se=np.sqrt(0.25 * 0.75 / 21), bounds=(0, 1))
        bio.inputs.transitions("move", successes=9, trials=10, prior=p)
        belief = bio.inputs.pert("belief", low=1, mode=2, high=6)
        bio.inputs.arrival_rate("rate", counts=[7, 5], prior=belief)
        draws = bio.sample(draws=500, check_fit=False, random_seed=shifted(1))
    assert draws.posterior["p"].attrs["sampling_method"] == "exact"
    assert stats.kstest(values(draws, "move"), stats.beta(14, 16).cdf).pvalue > 1e-4
    grid = np.linspace(1, 6, 2000)
    below = np.cumsum(stats.beta(1.8, 4.2, 1, 5).pdf(grid) * stats.poisson.pmf(12, 2 * grid))
    assert (
        stats.kstest(np.interp(values(draws, "rate"), grid, below / below[-1]), "uniform").pvalue
        > 1e-4
    )


def test_a_family_that_misses_gives_the_gap_and_a_rounded_ratio_does_not():
    gap = r"normal.*'x'.*end (-3.99|-4|6)[\d.]* for the stated 1?0, a gap of 40%"
    with pm.Model():
        with pytest.warns(bio.FitWarning, match=gap):
            bio.inputs.from_summary("x", mean=1, interval=(0, 10))
        bio.inputs.from_summary("ratio", mean=0.51, interval=(0.37, 0.71), bounds=(0, None))
        bio.inputs.from_summary("rare", mean=0.01, interval=(0, 0.04), bounds=(0, 1))
        with pytest.warns(bio.FitWarning, match=gap):
            draws = bio.sample(random_seed=shifted(1))
    assert len(json.loads(draws.posterior.attrs["warnings"])) == 1


@pytest.mark.parametrize(
    ("block", "options", "message"),
    [
        ("from_summary", {"mean": 1}, "interval, or a standard error"),
        ("from_summary", {"mean": 1, "se": 0}, "se must be positive"),
        (
            "from_summary",
            {"mean": [1, np.nan], "se": 1},
            r"finite number, but 'x\[1\]' has mean nan",
        ),
        ("from_summary", {"mean": 1.2, "se": 0.1, "bounds": (0, 1)}, "within the bounds"),
        ("from_summary", {"mean": 0.9, "se": 0.31, "bounds": (0, 1)}, "variance cannot reach"),
        ("from_summary", {"mean": 5, "interval": (1, 3)}, "inside the interval"),
        ("from_summary", {"interval": (3, 1)}, "lower end must come first"),
        ("from_summary", {"interval": (-1, 1), "family": "gamma"}, "within the bounds"),
        ("from_summary", {"interval": (0, 1), "bounds": (0, None)}, "touches a bound"),
        ("from_summary", {"interval": (0, 100), "se": 1}, "so small a standard error"),
        ("from_summary", {"mean": 1, "median": 3, "se": 1}, "standard error apart"),
        ("from_summary", {"interval": (1, 2), "bounds": (0, 5), "family": "gamma"}, "one bound"),
        ("from_summary", {"mean": [1, 1], "se": 0.1, "bounds": (0, [2, None])}, "same sides"),
        ("from_summary", {"interval": (1, 2, 3)}, "must be a pair"),
        ("from_quantiles", {"quantiles": {0.5: 1}}, "two or more"),
        ("from_quantiles", {"quantiles": {10: 1, 90: 2}}, "such as 0.9"),
        ("from_quantiles", {"quantiles": {0.1: 2, 0.9: 1}}, "must rise"),
        ("from_quantiles", {"quantiles": {0.1: 0, 0.9: 1}, "bounds": (0, None)}, "strictly within"),
        ("pert", {"low": {"a": 1, "b": 4}, "mode": 3, "high": 5}, r"'x\[b\]' has low 4, mode 3"),
        ("pert", {"low": {"a": 1}, "mode": {"b": 2}, "high": 5}, "labels"),
        ("pert", {"low": "two", "mode": 3, "high": 5}, "low of 'x' cannot be read"),
        ("duration", {"mean": 2, "n": 9, "family": "gamma"}, "needs mean, sd and n"),
        ("duration", {"mean": 2, "sd": 7, "n": 9, "family": "gamma"}, "No 9 positive"),
        ("duration", {"mean": 2, "n": 9, "observed": [1]}, "one form only"),
    ],
)
def test_figures_that_cannot_hold_are_refused(block, options, message):
    with pm.Model(), pytest.raises(ValueError, match=message):
        getattr(bio.inputs, block)("x", **options)


@pytest.mark.slow
@pytest.mark.parametrize("population", stated.POPULATIONS)
def test_a_samples_summary_covers_its_mean(population):
    rng, (law, family) = RNG(0), stated.POPULATIONS[population]
    hits, widths = np.array([stated.interval(law, family, n, rng) for n in [10, 200] * 15]).T
    assert_coverage(hits.sum(), 30, 0.92)
    # For the lognormal the median is about 1.5, and a quarter of the samples give over 1.6.
    assert 0.85 < np.median(widths[1::2]) < (2 if family == "lognormal" else 1.6)


@pytest.mark.slow
@pytest.mark.parametrize("family", ["gamma", "lognormal", "weibull"])
def test_a_large_samples_summary_fixes_the_moments(family):
    options = {"mean": 4000, "sd": 3000, "n": 10**5, "family": family}
    a, b = values(drawn(lambda: bio.inputs.duration("x", **options), 250)).T
    named = {"gamma": stats.gamma, "weibull": stats.weibull_min}.get(family)
    law = named(a, scale=b) if named else stats.lognorm(b, scale=np.exp(a))
    assert law.mean().mean() == pytest.approx(4000, abs=3)
    assert law.mean().std() == pytest.approx(3000 / 10**2.5, rel=0.2)
    assert law.std().mean() == pytest.approx(3000, rel=0.002)


def test_an_exponentials_summary_is_sufficient_and_its_sd_is_checked():
    draws = drawn(lambda: bio.inputs.duration("x", mean=4, sd=3.5, n=12), 500)
    assert stats.kstest(values(draws, "x_rate"), stats.gamma(12, scale=1 / 48).cdf).pvalue > 1e-4
    with pm.Model(), pytest.warns(bio.FitWarning, match='family="gamma"'):
        bio.inputs.duration("x", mean=4, sd=2, n=200)


@pytest.mark.parametrize(
    ("define", "k", "sentence"),
    [
        (lambda: bio.inputs.from_summary("x", mean=3, se=2), 1, "independent estimate"),
        (lambda: bio.inputs.from_summary("x", mean=3, se=0.2, bounds=(0, 9), n=70), 70, "member"),
        (lambda: bio.inputs.from_summary("x", mean=3, se=0.3, bounds=(0, None)), 101, "one event"),
        (lambda: bio.inputs.pert("x", low=[0, 5], mode=[1, 6], high=[2, 15]), 6, "one trial"),
        (
            lambda: bio.inputs.from_quantiles("x", {0.1: 9, 0.9: 11}, bounds=(0, None)),
            1,
            "estimate",
        ),
    ],
)
def test_as_much_evidence_again_halves_the_variance(define, k, sentence, tmp_path):
    draws = drawn(define, 1000)
    result = bio.simulate(lambda rng, x: np.ravel(x)[-1], draws, replications=1)
    bio.save(result, tmp_path / "result.nc")
    x, label = (values(draws), "x") if values(draws).ndim == 1 else (values(draws)[:, 1], "x[1]")
    table = bio.value_of_data(bio.load(tmp_path / "result.nc"), label, k, random_seed=shifted(2))
    assert_near(table["output"], x.var() / 2)
    assert sentence in " ".join(str(bio.summary(table)).split())


def test_the_bridge_project_has_its_published_percentiles():
    """Govan's example in the R package PRA. Its figures have a Monte Carlo error of about 0.06."""
    with pm.Model():
        pm.Triangular("a", lower=[2, 10], c=[3, 14], upper=[5, 20])
        bio.inputs.from_summary("b", mean=[8, 4], se=[1.5, 0.8])
        pm.Uniform("c", 1, 3)
        draws = bio.sample(draws=2048, chains=8, qmc=True, random_seed=shifted(1))
    total = bio.vectorized(lambda rng, a, b, c: {"weeks": a.sum(axis=1) + b.sum(axis=1) + c})
    result = bio.simulate(total, draws, replications=1)
    found = bio.quantile(result, ["P5", "P50", 0.95])["weeks"].sel(stat="estimate")
    np.testing.assert_allclose(found, [27.47, 31.99, 36.74], atol=0.2)
    row = bio.summary(result).iloc[0]
    np.testing.assert_allclose(
        [row["mean"], row["total_variance"] ** 0.5], [32.02, 2.83], atol=0.06
    )
    ax = bio.plot_predictive(result, cumulative=True, percentiles=[50, "P95"])
    np.testing.assert_allclose([x.xy for x in ax.texts], np.c_[found[1:], [0.5, 0.95]])
    heights, edges, _ = ax.patches[0].get_data()
    np.testing.assert_allclose(
        heights,
        stats.ecdf(result.predictions["weeks"].values.ravel()).cdf.evaluate(edges[1:]),
        atol=1e-3,
    )
    with pytest.raises(ValueError, match="out of 100"):
        bio.plot_predictive(result, percentiles=[0.8])


@pytest.mark.slow
@pytest.mark.parametrize("name", ["project_risk", "cost_effectiveness"])
def test_the_studies_give_a_report_and_no_warning(name, tmp_path):
    study = load_model(name)
    draws = bio.sample(study.build_model(), draws=250, random_seed=shifted(1))
    scenarios = getattr(study, "SCENARIOS", None)
    result = bio.simulate(study.simulator, draws, scenarios=scenarios, replications=1)
    table = bio.summary(result)
    assert np.isfinite(table["credible_lower"]).all()
    cost = xr.DataArray(result.predictions["cost"]).mean(("chain", "draw", "replication"))
    np.testing.assert_allclose(table["mean"].filter(regex="^cost"), cost)
    bio.report(result, tmp_path / "report.html", var_names=["cost"])
    assert (
        "replications"
        not in (tmp_path / "report.html").read_text(encoding="utf-8").partition("<img")[0]
    )
