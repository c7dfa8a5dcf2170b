"""The statistics, p-values and censoring of posterior predictive checks."""

import numpy as np
import pytest
from helpers import RNG
from scipy import stats

from bayes_io.stats.checks import predictive


def test_the_marginal_statistics_leave_out_what_is_unobserved():
    rng = RNG(0)
    data, replicated = rng.poisson(2, 51).astype(float), rng.poisson(2, (20, 51))
    data[7] = np.nan
    sets = np.delete(np.vstack([data, replicated]), 7, axis=1)
    found = predictive.statistics(data, replicated)
    np.testing.assert_allclose(found["mean"], sets.mean(axis=1))
    np.testing.assert_allclose(found["sd"], sets.std(axis=1))
    np.testing.assert_allclose(found["zeros"], np.mean(sets == 0, axis=1))
    for name, level in ("lower_tail", 0.05), ("upper_tail", 0.99):
        np.testing.assert_array_equal(
            found[name], np.quantile(sets, level, 1, method="inverted_cdf")
        )


def test_p_values_are_uniform_under_the_true_model():
    sets = RNG(0).normal(size=(300, 40, 30))
    findings = [predictive.compare(own[0], own[1:]) for own in sets]
    for name in "mean", "sd", "upper_tail", "dispersion", "serial_correlation", "drift":
        small = sum(found[name].p_value <= 0.2 for found in findings)
        assert stats.binomtest(small, 300, 0.2).pvalue > 5e-5, name


@pytest.mark.parametrize(("shift", "flag"), [(0.05, False), (0.2, True)])
def test_only_a_material_difference_is_flagged(shift, flag):
    sets = stats.zscore(RNG(0).normal(size=(100, 50)), axis=1)
    found = predictive.compare(sets[0] + shift, sets[1:])["mean"]
    assert found.p_value == pytest.approx(2 / 100)
    assert found.flag is flag


def test_censored_replicates_look_like_the_censored_data():
    rng = RNG(0)
    whole, limits = rng.exponential(1, 20_000), rng.exponential(2, 20_000)
    fresh = rng.exponential(1, (1, 20_000))
    (seen,) = predictive.censor(rng, fresh, np.minimum(whole, limits), whole > limits)
    # The lesser of two exponentials is exponential, with the sum of their rates.
    assert stats.kstest(seen, stats.expon(scale=1 / 1.5).cdf).statistic < 0.02
