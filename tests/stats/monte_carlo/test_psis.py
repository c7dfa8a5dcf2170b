import arviz as az
import numpy as np
import pytest
from helpers import shifted
from scipy import stats

from bayes_io.stats.monte_carlo.psis import check_weights, normalize, pareto_smooth
from bayes_io.warning_log import WarningLog


def arviz_psis(log_weight):
    if az.__version__.startswith("0"):
        return az.psislw(log_weight.copy())
    from arviz_stats.base import array_stats

    return array_stats.psislw(-log_weight)


@pytest.mark.parametrize("k", [0.2, 0.6, 1.2])
def test_smoothing_agrees_with_arviz(k):
    log_weight = np.log(stats.genpareto(k).rvs(4000, random_state=shifted(1))) - 1e5
    smoothed, fitted = pareto_smooth(log_weight)
    expected, expected_k = arviz_psis(log_weight)
    assert fitted == pytest.approx(expected_k, abs=0.02)
    np.testing.assert_allclose(normalize(smoothed), normalize(expected), rtol=0.05)
    with WarningLog(show=()) as log:
        check_weights(log_weight)
    assert bool(list(log)) == (k > 0.7)


def test_equal_and_zero_weights_have_no_tail():
    log_weight = np.r_[np.zeros(500), np.full(100, -np.inf)]
    with WarningLog(show=()) as log:
        attrs = check_weights(log_weight)
    notes = list(log)
    assert attrs["weights_ess"] == pytest.approx(500)
    assert np.isnan(attrs["pareto_k"])
    assert not notes
