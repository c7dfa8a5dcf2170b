"""Splitting a posterior into blocks, and the draws by rejection."""

import contextlib

import numpy as np
import pymc as pm
import pytest
from helpers import RNG, shifted
from scipy import stats

import bayes_io as bio
from bayes_io.stats.posteriors import rejection


def grid_cdf(x, log_density):
    cumulative = np.cumsum(np.exp(log_density - log_density.max()))
    return lambda values: np.interp(values, x, cumulative / cumulative[-1])


@pytest.mark.slow
def test_each_block_gets_its_own_method_and_its_own_posterior():
    y, x = np.array([3, 5, 9]), np.linspace(0.001, 30, 30_000)
    with pm.Model(coords={"shop": range(15)}) as model:
        bio.inputs.arrival_rate("rate", counts=20, exposure=10)
        skewed = pm.LogNormal("skewed", 1, 1)
        pm.Poisson("orders", skewed, observed=y)
        pm.Poisson("next", skewed)
    small = bio.sample(model, random_seed=shifted(1)).posterior
    with model:
        levels = pm.Normal("levels", pm.Normal("common"), dims="shop")
        pm.Normal("seen", levels, pm.Data("noise", 1.0), observed=np.full(15, 2.0), dims="shop")
        pm.Deterministic("both", levels[0] + skewed)
    mixed = bio.sample(
        model, draws=500, tune=300, chains=2, cores=1, random_seed=shifted(1)
    ).posterior
    density = stats.lognorm.logpdf(x, 1, scale=np.e) + stats.poisson.logpmf(y[:, None], x).sum(0)
    for draws in small, mixed:
        methods = [draws[name].attrs["sampling_method"] for name in ("rate", "skewed", "next")]
        assert methods == ["exact", "rejection", "exact"]
        assert stats.kstest(draws["skewed"].values.ravel(), grid_cdf(x, density)).pvalue > 1e-4
        assert (
            stats.kstest(draws["rate"].values.ravel(), stats.gamma(20, scale=0.1).cdf).pvalue > 1e-4
        )
    assert small.attrs["draw_dependence"] == "independent"
    assert "draw_dependence" not in mixed.attrs
    assert mixed.attrs["sampling_method"] == mixed["levels"].attrs["sampling_method"] == "mcmc"
    assert float(mixed["common"].mean()) == pytest.approx(15 / 8.5, abs=0.07)
    np.testing.assert_allclose(mixed["both"], mixed["levels"][..., 0] + mixed["skewed"])
    assert mixed["levels"].dims[-1] == "shop"


def test_a_potential_joins_two_blocks():
    with pm.Model():
        a, b = pm.Normal("a"), pm.Normal("b")
        pm.Normal("y", a, observed=3.0)
        pm.Potential("close", -((a - b) ** 2) / 2)
        draws = bio.sample(draws=2000, random_seed=shifted(1)).posterior
    covariance = np.linalg.inv([[3, -1], [-1, 2]])
    both = np.array([draws[name].values.ravel() for name in "ab"])
    np.testing.assert_allclose(both.mean(axis=1), covariance @ [3, 0], atol=0.05)
    np.testing.assert_allclose(np.cov(both), covariance, atol=0.05)


@pytest.mark.parametrize(
    "law",
    [stats.loggamma(0.5), stats.laplace(3, 20), stats.t(6, 1e3, 1e-2), stats.skewnorm(8)],
    ids=["skewed", "kinked", "narrow", "cliff"],
)
def test_rejection_draws_have_the_density_and_are_independent(law):
    rng, x = RNG(0), None
    for _ in range(3):  # one time in 25 the kinked density is left to MCMC, which is safe
        with contextlib.suppress(rejection.Unsuitable):
            x = rejection.draw(lambda x: law.logpdf(x[:, 0]), np.zeros(1), 20_000, rng)[:, 0]
            break
    assert x is not None
    assert stats.kstest(x, law.cdf).pvalue > 1e-4
    assert stats.spearmanr(x[1:], x[:-1]).pvalue > 1e-4


@pytest.mark.parametrize(
    "log_density",
    [
        lambda x: np.logaddexp(stats.norm.logpdf(x, -1, 0.1), stats.norm.logpdf(x, 1, 0.1)),
        lambda x: np.logaddexp(stats.norm.logpdf(x), np.log(0.2) + stats.norm.logpdf(x, 40, 3)),
        lambda x: stats.cauchy.logpdf(x),
        lambda x: 0 * x,
    ],
    ids=["twins", "far peak", "long tails", "flat"],
)
@pytest.mark.parametrize("seed", range(3))
def test_a_density_that_a_t_cannot_cover_is_left_to_mcmc(log_density, seed):
    with pytest.raises(rejection.Unsuitable):
        rejection.draw(lambda x: log_density(x[:, 0]), np.zeros(1), 1000, RNG(seed))
