"""The Dirichlet process posterior, against closed forms, Kaplan-Meier and SciPy."""

import numpy as np
import pytest
from helpers import RNG
from scipy import integrate, stats

from bayes_io.stats.posteriors import cdf_table
from bayes_io.stats.posteriors.dirichlet_process import Cells, DirichletProcessPosterior
from bayes_io.stats.posteriors.families import FAMILIES


def posterior_of(values, families=(), censored=None):
    censored = np.zeros(len(values), dtype=bool) if censored is None else censored
    return DirichletProcessPosterior(np.asarray(values, dtype=float), censored, families)


def assert_mean(samples, truth):
    assert np.all(np.abs(samples.mean(axis=0) - truth) <= 5 * stats.sem(samples) + 1e-12)


def regular_sample(law, n):
    return law.ppf((np.arange(n) + 0.5) / n)


def test_the_bayesian_bootstrap_has_its_closed_form_mean_and_variance():
    x = np.array([0, 0, 1, 1, 4, 9, 9, 9, 30.0])
    (tables,) = posterior_of(x).draw([RNG(0)] * 5000)
    means = cdf_table.moment(tables, 1)
    assert_mean(means, x.mean())
    assert_mean((means - x.mean()) ** 2, x.var() / (len(x) + 1))


def test_under_censoring_the_mean_curve_is_kaplan_meier():
    x = np.array([1, 2, 2, 3, 4, 4, 6, 7, 9.0])
    censored = np.array([0, 0, 1, 0, 0, 1, 0, 0, 0], dtype=bool)
    (tables,) = posterior_of(x, censored=censored).draw([RNG(0)] * 3000)
    points = [1.5, 2.5, 3.5, 5, 6.5, 8]
    curve = stats.ecdf(stats.CensoredData.right_censored(x, censored)).cdf.evaluate(points)
    assert_mean(np.array([np.interp(points, *table) for table in tables]), curve)


def test_cells_keep_the_mean_and_variance_of_many_values():
    x = regular_sample(stats.gamma(2), 5000)
    cells = Cells(x, 128)
    low, high = cells.knots.reshape(-1, 2).T
    assert len(low) <= 128
    assert cells.counts.sum() == len(x)
    assert cells.counts @ (low + high) / 2 == pytest.approx(x.sum())
    assert cells.counts @ (low**2 + low * high + high**2) / 3 == pytest.approx(x @ x, rel=1e-3)


def test_family_weights_are_marginal_likelihoods():
    x = regular_sample(stats.gamma(2), 15)
    level, log_shape = np.meshgrid(np.linspace(-2, 4, 121), np.linspace(-3, 3, 121))
    scale, shape = np.exp(level)[..., None], np.exp(log_shape)[..., None]
    laws = {
        "exponential": stats.expon(scale=scale),
        "gamma": stats.gamma(shape, scale=scale / shape),
        "lognormal": stats.lognorm(shape, scale=scale),
        "weibull": stats.weibull_min(shape, scale=scale),
    }
    prior = stats.norm.pdf(log_shape)
    evidence = np.array([np.sum(np.exp(law.logpdf(x).sum(-1)) * prior) for law in laws.values()])
    posterior = posterior_of(x, list(laws))
    weights = np.bincount(posterior.family, np.diff(posterior.cumulative, prepend=0))
    np.testing.assert_allclose(weights, evidence / evidence.sum(), atol=1e-3)


def test_the_mean_is_near_the_datas_but_is_raised_by_the_upper_tail():
    x = regular_sample(stats.gamma(2, scale=3), 200)
    tables, _ = posterior_of(x, list(FAMILIES)).draw([RNG(0)] * 3000)
    means = cdf_table.moment(tables, 1)
    assert 0 < means.mean() - x.mean() < 0.3 * stats.sem(x)
    assert 0.95 < means.std() / stats.sem(x) < 1.15
    assert (np.diff(tables, axis=2) >= 0).all()


@pytest.mark.parametrize(
    ("name", "law"),
    [
        ("gamma", stats.gamma(2, scale=1.5)),
        ("lognormal", stats.lognorm(1.5, scale=np.exp(2))),
        ("weibull", stats.weibull_min(2, scale=1.5)),
    ],
)
def test_the_families_are_scipys(name, law):
    family, x = FAMILIES[name], np.array([0.1, 1, 7])
    np.testing.assert_allclose(family.logpdf(x, 2, 1.5), law.logpdf(x))
    np.testing.assert_allclose(family.logsf(x, 2, 1.5), law.logsf(x))
    np.testing.assert_allclose(family.isf(law.sf(x), 2, 1.5), x)
    assert stats.kstest(family.draw(RNG(0), 2, 1.5, 5000), law.cdf).pvalue > 1e-4


def test_a_table_has_the_quantiles_and_moments_of_its_histogram():
    edges, counts = np.array([0, 1, 4, 10.0]), np.array([2, 5, 3])
    table = np.array([edges, np.r_[0, counts.cumsum() / 10]])
    law, u = stats.rv_histogram((counts, edges), density=False), np.linspace(0, 0.99, 12)
    np.testing.assert_allclose(cdf_table.invert(table, u), law.ppf(u))
    for order in 1, 2, 3:
        expected = integrate.quad(lambda x, k=order: x**k * law.pdf(x), 0, 10, points=edges)[0]
        assert cdf_table.moment(table, order) == pytest.approx(expected)
    with_atom = np.array([[0, 2, 2, 4], [0, 0.25, 0.75, 1]])
    np.testing.assert_allclose(cdf_table.invert(with_atom, np.array([0.25, 0.5, 0.74])), 2)
