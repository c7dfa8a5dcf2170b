"""``sample`` and ``simulate`` against PyMC's own sampling, on every model of the catalogue."""

import logging
import warnings
from unittest import mock

import numpy as np
import pymc as pm
import pytensor
import xarray as xr
from scipy import stats

import bayes_io as bio
from bayes_io.graph.structure import is_random
from bayes_io.results.container import build, groups_of
from validation.catalogue import MODELS
from validation.common import folded, table

#: A disagreement is a Kolmogorov-Smirnov test that rejects at this level. The whole page makes
#: about 3,000 such tests.
LEVEL = 1e-6
QUIET = {"progressbar": False}
AGREES, REFUSED, UNDEFINED = "agrees", "refused", "–"
#: Other models are left uncompiled, for speed. These would then overflow, or add booleans by "or".
COMPILED = {"boolean sums", "logsumexp", "log of a sigmoid"}


class Disagreement(AssertionError):
    pass


class HandedOver(BaseException):
    """``sample`` called ``pm.sample``, whose answer is PyMC's by definition."""


def model_of(name, scaled=False, **data):
    with pm.Model() as model:
        t = pm.LogNormal("t", 0, 0.4)
        MODELS[name](t * pm.Data("factor", 1.0) if scaled else t, **data)
    return model


def require_alike(ours, theirs):
    """Each element of y, and statistics that show how they move with each other and with t."""

    def columns(t, y):
        y, t = np.asarray(y, float).reshape(t.size, -1), np.ravel(t)
        total = y.sum(axis=1)
        ranks = stats.rankdata(total.round(9)) / len(t) - 0.5
        linked = ranks * (stats.rankdata(t) / len(t) - 0.5)
        return np.column_stack([y, total, np.ptp(y, axis=1)]).round(9), linked

    (a, link_a), (b, link_b) = columns(*ours), columns(*theirs)
    if a.shape[1] != b.shape[1]:
        raise Disagreement(f"shapes {a.shape} and {b.shape}")
    p = stats.ks_2samp(a, b, method="asymp").pvalue.min()
    if link_a.any() or link_b.any():
        p = min(p, stats.ttest_ind(link_a, link_b).pvalue)
    if not p > LEVEL:
        raise Disagreement(f"p = {p:.1g}")


def against(theirs, ours):
    """Where PyMC has no answer, we must refuse clearly too."""
    try:
        expected = theirs()
    except NotImplementedError:
        try:
            ours()
        except (ValueError, bio.SimulationError):
            return REFUSED
        raise Disagreement("PyMC cannot draw it, and we did") from None
    require_alike(ours(), expected)
    return AGREES


def prior(name, count, seed):
    model = model_of(name)

    def pair(result):
        return [groups_of(result)["prior"][x].values for x in ("t", "y")]

    return against(
        lambda: pair(pm.sample_prior_predictive(count, model=model, random_seed=seed + 1)),
        lambda: pair(
            bio.sample(model, method="prior", draws=count, chains=1, random_seed=seed + 2)
        ),
    )


def predictive(name, count, seed, new_data=None):
    """From draws of t that are unlike its prior. With ``new_data``, y goes through a function."""
    model, t = (
        model_of(name, scaled=bool(new_data)),
        np.random.default_rng(seed + 3).uniform(1, 3, (2, count // 2)),
    )
    coords = {"chain": [0, 1], "draw": np.arange(count // 2)}
    draws = build({"posterior": xr.Dataset({"t": (("chain", "draw"), t)}, coords)}, {})

    def theirs():
        changed = model_of(name, scaled=bool(new_data))
        pm.set_data(new_data or {}, changed)
        made = pm.sample_posterior_predictive(
            draws, changed, var_names=["y"], random_seed=seed + 4, **QUIET
        )
        return t, groups_of(made)["posterior_predictive"]["y"].values

    def ours():
        simulator = (lambda rng, y: {"y": y}) if new_data else "y"
        options = {"data": new_data, "replications": 1, "random_seed": seed + 5}
        made = bio.simulate(simulator, draws, model=model, **options, **QUIET)
        return t, groups_of(made)["predictions"]["y"].values

    return against(theirs, ours)


def posterior(name, count, method, seed):
    """With y observed, against the integral of PyMC's own density. That needs t alone unknown."""
    try:
        model = model_of(name, observed=pm.draw(model_of(name)["y"], random_seed=seed + 6))
        density = model.logp()
    except (RuntimeError, TypeError, ValueError):  # it has no density, or cannot be observed
        return UNDEFINED
    if len(model.free_RVs) > 1 or is_random(density):
        return UNDEFINED
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            with mock.patch.object(pm, "sample", side_effect=HandedOver):
                draws = bio.sample(
                    model, method=method, draws=count, chains=1, random_seed=seed + 7
                )
        except HandedOver:
            return "pm.sample"
        except ValueError as error:
            if "no peak" not in str(error):
                raise
            return REFUSED
    if any(issubclass(w.category, bio.WeightsWarning) for w in caught):
        return "warned"
    if method == "importance":  # thinned, so that few of the draws are copies
        draws = groups_of(bio.resample(draws, random_seed=seed + 8))["posterior"].thin(draw=5)
    else:
        draws = groups_of(draws)["posterior"]
    logs, logp = np.linspace(-2.5, 2.5, 501), model.compile_fn(density)
    heights = np.array([logp({"t_log__": x}) for x in logs])
    cumulative = np.cumsum(np.exp(heights - heights.max()))
    u = np.interp(np.log(draws["t"].values.ravel()), logs + 0.005, cumulative / cumulative[-1])
    if not (p := stats.kstest(u, "uniform").pvalue) > LEVEL:
        raise Disagreement(f"p = {p:.1g}")
    return AGREES


def outcomes(name, count, seed=0):
    logging.getLogger("pymc").setLevel(logging.ERROR)
    mode = pytensor.config.mode if name in COMPILED else "FAST_COMPILE"
    with pytensor.config.change_flags(mode=mode), warnings.catch_warnings(action="ignore"):
        forward = [prior(name, count, seed), predictive(name, count, seed)]
        forward.append(predictive(name, count, seed, {"factor": 0.6}))
        return forward + [posterior(name, count, method, seed) for method in ("auto", "importance")]


def run(repetitions, images):
    count, rows = max(2 * repetitions, 40), []
    names = list(MODELS) if repetitions >= 100 else ["Normal", "Flat"]
    for name in names:
        try:
            rows.append([name, *outcomes(name, count)])
        except Exception as error:
            rows.append([name, f"**{type(error).__name__}: {error}**", "", "", "", ""])
    failed = sum(row[1].startswith("**") for row in rows)
    headings = ["Model", "Prior", "By name", "At new data", "Posterior", "Importance"]
    return "\n\n".join(
        [
            f"{len(rows)} [models](../../validation/catalogue.py) use every distribution in PyMC "
            "and many constructs. Each has a positive parameter above a variable y. "
            f"With {count:,} draws, "
            "prior draws are compared with `pm.sample_prior_predictive`, and `simulate` by "
            "name, and through a function at new data, with `pm.sample_posterior_predictive`: "
            "every element, their sum and range, and "
            "their link to the parameter. With y observed, posterior and importance draws are "
            "compared with the integral of PyMC's density, if the parameter is the only unknown. "
            f'A disagreement is a test that rejects at {LEVEL:g}. "Refused" is a clear error '
            'where PyMC cannot draw either, or no proposal fits. "pm.sample" marks a posterior '
            f"that is handed to it. This run used PyMC {pm.__version__}.",
            table(
                ["Models", "Share with no disagreement or raw error"],
                [[len(rows), f"{1 - failed / len(rows):.3f}"]],
            ),
            folded("Each model", table(headings, rows)),
        ]
    )
