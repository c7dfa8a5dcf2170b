"""Overdispersed counts by cycle and bin, against SciPy's distributions and conjugate posteriors."""

import numpy as np
from helpers import RNG
from scipy import stats

from bayes_io.stats.posteriors import cyclic_counts
from bayes_io.stats.posteriors.cyclic_posterior import CyclicCountsPosterior

RATES, CYCLE_CV, BIN_CV = np.array([10, 30, 60.0]), 0.25, 0.3
DRAW, SHARES = np.r_[RATES, CYCLE_CV, BIN_CV], RATES / RATES.sum()
ALPHA = SHARES / (BIN_CV**2 * SHARES @ SHARES)


def total_law(mean):
    return stats.nbinom(CYCLE_CV**-2, 1 / (1 + mean * CYCLE_CV**2))


def test_the_likelihood_is_negative_binomial_times_dirichlet_multinomial():
    counts = np.array([[8, 41, 50], [0, 12, 90], [0, 0, 0]])
    totals = counts.sum(axis=1)
    expected = total_law(100).logpmf(totals)
    expected[:2] += stats.dirichlet_multinomial.logpmf(counts[:2], ALPHA, totals[:2])
    np.testing.assert_allclose(
        cyclic_counts.log_likelihood(DRAW[None], np.ones((1, 3)), counts)[0], expected
    )


def test_with_no_extra_variation_the_likelihood_is_poisson_over_the_observed_bins():
    counts = np.array([[8, 41, 50], [np.nan, 25, 66]])
    ours = cyclic_counts.log_likelihood(np.r_[RATES, 0, 0][None], np.ones((1, 2)), counts)[0]
    expected = np.nansum(stats.poisson.logpmf(counts, RATES), axis=1)
    np.testing.assert_allclose(ours, expected, atol=1e-3)


def test_a_cycles_rates_are_a_gamma_level_times_dirichlet_shares():
    rng = RNG(0)
    rates = np.array([cyclic_counts.vary(rng, DRAW) for _ in range(3000)])
    level = rates.sum(axis=1)
    assert stats.kstest(level, stats.gamma(16, scale=100 / 16).cdf).pvalue > 1e-4
    assert (
        stats.kstest(rates[:, 0] / level, stats.beta(ALPHA[0], ALPHA[1:].sum()).cdf).pvalue > 1e-4
    )


def test_replicates_have_the_distribution_of_the_likelihood():
    rng = RNG(0)
    counts = cyclic_counts.replicate(rng, DRAW[None], np.ones((1, 10_000)))[0]
    totals = counts.sum(axis=1)
    first = stats.betabinom(totals, ALPHA[0], ALPHA[1:].sum()).rvs(random_state=rng)
    assert stats.ks_2samp(totals, total_law(100).rvs(10_000, random_state=rng)).pvalue > 1e-4
    assert stats.ks_2samp(counts[:, 0], first).pvalue > 1e-4


def test_counts_with_no_overdispersion_give_nearly_the_conjugate_gamma_posterior():
    counts = np.tile(RATES, (200, 1))
    (draws,) = CyclicCountsPosterior(counts).draw([RNG(0)] * 2000)
    for rates, total in zip(draws.T, counts.sum(axis=0), strict=False):
        # A trend or a drift keeps a little probability, which lengthens the tails.
        assert stats.kstest(rates, stats.gamma(total, scale=1 / 200).cdf).statistic < 0.06


def test_the_posterior_recovers_the_rates_and_both_coefficients():
    rng, cycles = RNG(0), 400
    level = rng.gamma(16, 100 / 16, (cycles, 1))
    counts = rng.poisson(level * rng.dirichlet(ALPHA, cycles)).astype(float)
    (draws,) = CyclicCountsPosterior(counts).draw([rng] * 1000)
    spread = draws.std(axis=0)
    assert (np.abs(draws.mean(axis=0) - DRAW) < 4.5 * spread).all()
    np.testing.assert_allclose(spread[:3], stats.sem(counts), rtol=0.25)
    assert (spread[3:] < 0.02).all()
