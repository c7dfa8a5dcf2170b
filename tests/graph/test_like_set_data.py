"""Forecasts at new rows match ``pm.set_data`` followed by PyMC's own predictive sampling."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from helpers import shifted
from scipy import stats

import bayes_io as bio
from bayes_io.results.container import build, groups_of

X, NEW = np.linspace(0.1, 1, 6), np.array([0.3, 1.2, 1.6])
COUNTS = np.array([0, 1, 2, 1, 2, 0])


def hsgp(x):
    gp = pm.gp.HSGP(m=[8], c=4, cov_func=pm.gp.cov.ExpQuad(1, pm.LogNormal("length", 0, 0.2)))
    return gp.prior("f", x[:, None], dims="row")


def by_group(x):
    effect = pm.Normal("effect", pm.Normal("mu"), dims="group")
    return effect[pt.cast(x > 1, int)] + x


def normal(mean):
    return lambda x, **options: pm.Normal("y", mean(x), 0.3, **options)


MODELS = {
    "hsgp": normal(hsgp),
    "groups": normal(by_group),
    "changepoint": normal(lambda x: pm.math.switch(x > pm.Uniform("at", 0, 2), pm.Normal("b"), 0)),
    "adstock": normal(lambda x: pm.Normal("b") * pt.cumsum(x)),
    "binomial": lambda x, **k: pm.Binomial(
        "y", pt.cast(9 * x + 3, int), logit_p=pm.Normal("b") * x, **k
    ),
    "negative binomial": lambda x, **k: pm.NegativeBinomial(
        "y", pt.exp(pm.Normal("b") * x), 3, **k
    ),
    "zero-inflated": lambda x, **k: pm.ZeroInflatedPoisson("y", 0.7, pm.Gamma("b", 4, 1) * x, **k),
    "censored": lambda x, **k: pm.Censored("y", pm.Normal.dist(pm.Normal("b") * x), 0, 2, **k),
    "ordinal": lambda x, **k: pm.OrderedLogistic("y", pm.Normal("b") * x, np.array([-1.0, 1]), **k),
    "mixture": lambda x, **k: pm.NormalMixture(
        "y", [0.3, 0.7], pm.Normal("b", shape=2) * x[:, None], 0.2, **k
    ),
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*would start afresh")  # as the adstock does in PyMC too
@pytest.mark.parametrize("name", MODELS)
def test_each_element_and_the_total_have_pymcs_distribution(name):
    with pm.Model(coords={"row": range(6), "group": ["low", "high"]}) as model:
        x = pm.Data("x", X, dims="row")
        MODELS[name](x, observed=COUNTS, dims="row")
    prior = groups_of(bio.sample(model, method="prior", draws=400, random_seed=shifted(1)))
    draws = build({"posterior": prior.pop("prior").drop_attrs(), **prior}, {})
    options = {"model": model, "data": {"x": NEW}, "replications": 1, "random_seed": shifted(2)}
    ours = [
        bio.simulate(x, draws, **options).predictions["y"] for x in ("y", lambda rng, y: {"y": y})
    ]
    pm.set_data({"x": NEW}, model, coords={"row": [6, 7, 8]})
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        made = pm.sample_posterior_predictive(
            draws, model, predictions=True, random_seed=shifted(3), progressbar=False
        )

    def columns(y):
        y = np.reshape(y.values, (-1, 3))
        return np.c_[y, y.sum(axis=1), y[:, 2] - y[:, 0]]

    theirs = columns(made.predictions["y"])
    for y in ours:
        assert stats.ks_2samp(columns(y), theirs, method="asymp").pvalue.min() > 1e-5
