"""What tests in several folders share."""

import importlib.util
import os
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from scipy import signal, stats

from bayes_io.forecast.history import History

ROOT = Path(__file__).parent.parent
#: The level of `assert_coverage`, which is low because a run makes about a hundred such tests; and
#: the power that it must have against a rate that is worse than claimed by the shortfall.
LEVEL, POWER, SHORTFALL = 1e-3, 0.8, 0.3


def shifted(seed):
    """The seed under ``--seed-offset``. Every test's seed goes through this."""
    return seed + 1_000_003 * int(os.environ.get("BAYES_IO_SEED_OFFSET", 0))


def RNG(seed):
    return np.random.default_rng(shifted(seed))


def power(trials, claimed):
    """The chance that a claim of at least this rate is rejected if it is ``SHORTFALL`` too high."""
    counts = np.arange(trials + 1)
    rejected = counts[stats.binom.cdf(counts, trials, claimed) <= LEVEL]
    return stats.binom.pmf(rejected, trials, max(claimed - SHORTFALL, 0)).sum()


def assert_coverage(hits, trials, at_least, at_most=1):
    """Fail if a binomial test rejects, at ``LEVEL``, that the coverage lies in the range.

    Too few trials are refused, whatever the hits. A true rate that is ``SHORTFALL`` beyond either
    end of the range must fail with a chance of ``POWER``. That takes 22 trials for a rate of at
    least 0.95 (or at most 0.05), 30 for 0.9 and 36 for 0.85. The trials are taken as independent.
    """
    for end, claimed in (at_least, at_least), (at_most, 1 - at_most):
        if claimed > 0 and (chance := power(trials, claimed)) < POWER:
            raise ValueError(
                f"{trials} trials are too few: they would detect a rate {SHORTFALL} beyond {end} "
                f"with a chance of {chance:.2f}, and {POWER} is needed."
            )
    hits = int(hits)
    seen = f"covered {hits} of {trials} = {hits / trials:.3f}"
    assert stats.binomtest(hits, trials, at_least, alternative="less").pvalue > LEVEL, seen
    assert stats.binomtest(hits, trials, at_most, alternative="greater").pvalue > LEVEL, seen


def assert_near(table, truth, errors=4.5):
    """``table``, labelled by ``stat``, lies within so many of its standard errors of the truth.

    A batch-means or jackknife error has few degrees of freedom, which shows in a critical value of
    up to 2.35. The margin then grows to as much as 6.5 errors, which is missed once in 3,000.
    """
    estimate, mcse, lower, upper = table.transpose("stat", ...).values
    with np.errstate(invalid="ignore", divide="ignore"):
        critical = np.fmin(np.fmax((upper - lower) / (2 * mcse), 1.96), 2.35)
    errors = np.maximum(errors, np.minimum(errors * (critical / 1.96) ** 2, 6.5))
    assert np.all(np.abs(estimate - truth) <= errors * mcse), (estimate, mcse, truth)


def ar1(rng, rho, shape):
    """Stationary standard normal AR(1) series along the last axis."""
    noise = rng.normal(size=shape)
    noise[..., 1:] *= np.sqrt(1 - rho**2)
    return signal.lfilter([1], [1, -rho], noise, axis=-1)


@cache
def load_model(name):
    spec = importlib.util.spec_from_file_location(f"model_{name}", ROOT / "models" / f"{name}.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def gamma_draws(draws=50, chains=2, seed=0):
    """A synthetic rate with mean 10 and variance 5, marked as independent."""
    rate = RNG(seed).gamma(20, 0.5, size=(chains, draws))
    return xr.Dataset({"rate": (("chain", "draw"), rate)}, attrs={"draw_dependence": "independent"})


def history(demand, period_days=None, **more):
    """A catalogue with numbered periods."""
    demand = np.atleast_2d(demand).astype(float)
    items, orders = tuple(f"p{i}" for i in range(len(demand))), (demand > 0).sum(axis=1)
    periods = pd.RangeIndex(demand.shape[1])
    return History(items, periods, demand, orders, period_days=period_days, **more)
