import arviz as az
import numpy as np
import pytest
import xarray as xr
from helpers import RNG, ar1

from bayes_io.stats.monte_carlo.ess_rhat import ess_and_rhat


@pytest.mark.parametrize("draws", [4, 5, 7, 12, 101, 600])
@pytest.mark.parametrize("chains", [1, 2, 4])
def test_both_figures_are_arvizs(chains, draws):
    rng = RNG(draws)
    columns = [ar1(rng, rho, (chains, draws)) for rho in (-0.8, -0.3, 0, 0, 0.5, 0.9, 0.999)]
    columns += [np.round(3 * columns[4]), np.exp(3 * columns[2]), columns[3] + np.c_[:chains]]
    x = np.stack(columns, axis=-1)
    data, ours = (
        xr.Dataset({"x": (("chain", "draw", "k"), x)}),
        ess_and_rhat(x.reshape(-1, 10), chains),
    )
    np.testing.assert_allclose(ours.ess, az.ess(data, method="mean")["x"])
    np.testing.assert_allclose(ours.r_hat, az.rhat(data)["x"] if chains > 1 else np.nan, rtol=2e-3)
    np.testing.assert_allclose(ess_and_rhat(1e-200 * x.reshape(-1, 10), chains).ess, ours.ess)
