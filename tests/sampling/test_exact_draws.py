"""Exact draws against textbook posteriors, and models that must not pass for conjugate."""

import numpy as np
import pymc as pm
import pytensor
import pytest
from helpers import RNG, assert_coverage, load_model, shifted
from scipy import stats

import bayes_io as bio
from bayes_io.inputs import arrival_rate, demand_sizes, duration, transitions

G, B, Y = stats.gamma, stats.beta, np.array([1, 0, 3])
# How to define "x", and the posterior of its first element.
EXACT = {
    "gaps": (lambda: arrival_rate("x", interarrivals=[1, 2], quiet_time=1), G(2, scale=1 / 4)),
    "times": (lambda: arrival_rate("x", timestamps=[3, 1], start=0, end=5), G(2, scale=1 / 5)),
    "counts": (lambda: arrival_rate("x", counts=20, exposure=10), G(20, scale=0.1)),
    "sizes": (lambda: demand_sizes("x", observed=[1, 1, 3]), B(2.5, 2)),
    "beta": (lambda: transitions("x", successes=[3, 0], trials=[10, 0]), B(4, 8)),
    "matrix": (lambda: transitions("x", sequences=[[0, 0, 0, 1], [1, 0]]), B(3, 2)),
    "censored": (
        lambda: duration("x", observed=[3, 5, 8], censored=[False, False, True]),
        stats.invgamma(2, scale=16),
    ),
    "exposure": (
        lambda: pm.Poisson("y", pm.Gamma("x", 2, 1) * np.array([1, 2, 4]), observed=Y),
        G(6, scale=1 / 8),
    ),
    "indexed": (
        lambda: pm.Poisson("y", pm.Gamma("x", 2, 1, shape=2)[[0, 1, 0]], observed=Y),
        G(6, scale=1 / 3),
    ),
    "bernoulli": (lambda: pm.Bernoulli("y", pm.Beta("x", 2, 3), observed=[1, 1, 0]), B(4, 4)),
    "multinomial": (
        lambda: pm.Multinomial("y", 4, pm.Dirichlet("x", np.ones(3)), observed=Y),
        B(2, 5),
    ),
    "normal": (
        lambda: pm.Normal("y", pm.Normal("x", 1, 2), 2, observed=Y),
        stats.norm(5 / 4, 1),
    ),
    "lognormal": (
        lambda: pm.LogNormal("y", pm.Normal("x", 1, 2), 2, observed=np.exp(Y)),
        stats.norm(5 / 4, 1),
    ),
    "precision": (
        lambda: pm.Normal("y", 1, tau=pm.Gamma("x", 2, 1), observed=Y),
        G(3.5, scale=1 / 3.5),
    ),
    "variance": (
        lambda: pm.Normal("y", 1, pm.InverseGamma("x", 2, 1) ** 0.5, observed=Y),
        stats.invgamma(3.5, scale=3.5),
    ),
    "mean time": (
        lambda: pm.Exponential("y", scale=pm.InverseGamma("x", 2, 1), observed=Y + 1),
        stats.invgamma(5, scale=8),
    ),
    "geometric": (lambda: pm.Geometric("y", pm.Beta("x", 2, 3), observed=Y + 1), B(5, 7)),
    "negative binomial": (
        lambda: pm.NegativeBinomial("y", n=4, p=pm.Beta("x", 2, 3), observed=Y),
        B(14, 7),
    ),
    "no data": (lambda: pm.Normal("x", pm.Normal("m", 1, 3), 4), stats.norm(1, 5)),
}
NOT_EXACT = {
    "hyperprior": lambda x: pm.Poisson("y", pm.Gamma("z", x, 1), observed=Y),
    "potential": lambda x: (pm.Poisson("y", x, observed=Y), pm.Potential("p", -x)),
    "truncated": lambda x: pm.Truncated("y", pm.Poisson.dist(x), upper=5, observed=Y),
    "second use": lambda x: (pm.Poisson("y", x, observed=Y), pm.Normal("z", x, observed=1)),
    "square": lambda x: pm.Poisson("y", x * x, observed=Y),
    "offset": lambda x: pm.Poisson("y", x + 1, observed=Y),
    "scale": lambda x: pm.Exponential("y", scale=x, observed=[1, 2]),
    "product": lambda x: pm.Poisson("y", x * pm.Gamma("z", 1, 1), observed=Y),
}


@pytest.mark.parametrize("case", EXACT)
def test_exact_draws_follow_the_posterior(case):
    define, posterior = EXACT[case]
    with pm.Model():
        define()
        draws = bio.sample(draws=2000, random_seed=shifted(1)).posterior
    assert draws.attrs["sampling_method"] == "exact"
    assert stats.kstest(draws["x"].values.reshape(8000, -1)[:, 0], posterior.cdf).pvalue > 1e-4


@pytest.mark.parametrize("case", NOT_EXACT)
def test_other_models_are_not_taken_for_conjugate(case):
    with pm.Model():
        NOT_EXACT[case](pm.Gamma("x", 2, 1))
        with pytest.raises(ValueError, match="cannot be drawn exactly"):
            bio.sample(method="exact")


@pytest.mark.slow
@pytest.mark.parametrize("family", ["gamma", "lognormal", "weibull"])
def test_censored_durations_peak_at_scipys_fit(family):
    times = RNG(0).gamma(2, 3, 2000)
    seen, censored = np.minimum(times, 9), times > 9
    law = {"gamma": stats.gamma, "lognormal": stats.lognorm, "weibull": stats.weibull_min}[family]
    fitted = law(*law.fit(stats.CensoredData.right_censored(seen, censored), floc=0))
    with pm.Model(), pytensor.config.change_flags(mode="FAST_COMPILE"):
        duration("x", observed=seen, censored=censored, family=family)
        peak = pm.find_MAP(progressbar=False, method="Nelder-Mead")["x"]
    drawn = getattr(RNG(1), family)(peak[0], *peak[1:] if family != "weibull" else (), size=10**5)
    assert drawn.mean() * (peak[1] if family == "weibull" else 1) == pytest.approx(
        fitted.mean(), rel=0.02
    )


@pytest.mark.parametrize(
    ("data", "method", "message"),
    [
        ([1, -2], "auto", "-2"),
        ([1, np.nan], "auto", "(?i)nan"),
        ([], "auto", "improper"),
        ([1], "prior", "improper"),
    ],
)
def test_bad_data_is_named(data, method, message):
    with pm.Model(), pytest.raises(ValueError, match=message):
        (arrival_rate("x", interarrivals=data), bio.sample(method=method))


@pytest.mark.slow
def test_quasi_monte_carlo_halves_the_error_and_covers():
    study, means = load_model("sporadic_demand"), []
    for seed in range(60):
        draws = bio.sample(
            study.build_model(), draws=512, chains=8, qmc=True, random_seed=shifted(seed)
        )
        result = bio.simulate(
            study.simulator,
            draws,
            replications=32,
            constants=study.CONSTANTS,
            random_seed=shifted(seed),
        )
        means.append(result.estimates["demand"].sel(quantity="mean").values - 95.3333)
    error, _, lower, upper = np.transpose(means)
    assert_coverage(np.sum((lower <= 0) & (upper >= 0)), 60, 0.93)
    assert np.sqrt(np.mean(error**2)) < 0.5 * np.sqrt((558.598 + 380.667 / 32) / 4096)
