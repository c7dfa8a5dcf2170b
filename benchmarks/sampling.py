"""``sample`` against ``pm.sample``, on a model of four small blocks with synthetic data."""

import time

import numpy as np
import pymc as pm
from scipy import stats

import bayes_io as bio
from benchmarks.simulation import QUIET, best, show


def four_blocks():
    rng = np.random.default_rng(1)
    lives, limits = 9 * rng.weibull(1.5, 100), rng.uniform(0, 25, 100)
    with pm.Model() as model:
        bio.inputs.arrival_rate("calls", counts=rng.poisson(30, (10, 24)), dims="hour")
        bio.inputs.duration("service", observed=rng.gamma(2, 3, 200), family="gamma")
        seen = {"observed": np.minimum(lives, limits), "censored": lives > limits}
        bio.inputs.duration("life", **seen, family="weibull")
        pm.Poisson("faults", pm.LogNormal("fault_rate", 1, 1), observed=rng.poisson(3, 20))
    return model


def blocks():
    def theirs():
        return pm.sample(1000, chains=4, cores=2, model=four_blocks(), **QUIET)

    start = time.perf_counter()
    ours = bio.sample(four_blocks(), **QUIET).posterior
    first = time.perf_counter() - start
    a, b = best(lambda: bio.sample(four_blocks(), **QUIET), theirs, repeats=2)
    show(f"Four blocks, 4,000 draws (the first call {first:.2f} s)", a, "pm.sample", b)
    names = [rv.name for rv in four_blocks().free_RVs]
    x, y = (
        np.hstack([draws[name].values.reshape(4000, -1) for name in names])
        for draws in (ours, theirs().posterior)
    )
    print(
        f"Over {x.shape[1]} parameters, means differ by at most "
        f"{np.max(np.abs(x.mean(0) - y.mean(0)) / y.std(0)):.3f} sd, and the least p of a "
        f"Kolmogorov-Smirnov test is {stats.ks_2samp(x, y[::4]).pvalue.min():.3f}"
    )
