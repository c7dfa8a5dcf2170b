"""``sample`` and ``simulate`` against PyMC's own sampling, on every model of the catalogue."""

import logging
import warnings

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


class Disagreement(AssertionError):
    pass


def model_of(name, **data):
    with pm.Model() as model:
        MODELS[name](pm.LogNormal("t", 0, 0.4), **data)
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


def prior(name, count):
    model = model_of(name)

    def pair(result):
        return [groups_of(result)["prior"][x].values for x in ("t", "y")]

    return against(
        lambda: pair(pm.sample_prior_predictive(count, model=model, random_seed=1)),
        lambda: pair(bio.sample(model, method="prior", draws=count, chains=1, random_seed=2)),
    )


def predictive(name, count):
    """From draws of t that are unlike its prior, and nothing else."""
    model, t = model_of(name), np.random.default_rng(3).uniform(1, 3, (2, count // 2))
    coords = {"chain": [0, 1], "draw": np.arange(count // 2)}
    draws = build({"posterior": xr.Dataset({"t": (("chain", "draw"), t)}, coords)}, {})

    def theirs():
        made = pm.sample_posterior_predictive(draws, model, var_names=["y"], random_seed=4, **QUIET)
        return t, groups_of(made)["posterior_predictive"]["y"].values

    def ours():
        made = bio.simulate("y", draws, model=model, replications=1, random_seed=5, **QUIET)
        return t, groups_of(made)["predictions"]["y"].values

    return against(theirs, ours)


def posterior(name, count, method="auto"):
    """With y observed, against the integral of PyMC's own density. That needs t alone unknown."""
    try:
        model = model_of(name, observed=pm.draw(model_of(name)["y"], random_seed=6))
        density = model.logp()
    except (NotImplementedError, TypeError, ValueError):
        return UNDEFINED
    if len(model.free_RVs) > 1 or is_random(density):
        return UNDEFINED
    logs, logp = np.linspace(-2.5, 2.5, 501), model.compile_fn(density)
    heights = np.array([logp({"t_log__": x}) for x in logs])
    cumulative = np.cumsum(np.exp(heights - heights.max()))
    options = {"cores": 1, "chains": 2, "tune": 300, **QUIET} if method == "auto" else {"chains": 2}
    draws = bio.sample(model, method=method, draws=count // 2, random_seed=7, **options)
    used = groups_of(draws)["proposal" if method == "importance" else "posterior"].attrs["sampling_method"]
    if method == "importance":
        draws = bio.resample(draws, random_seed=8)
    # Correlated draws are thinned, so that the test's level holds.
    t = groups_of(draws)["posterior"]["t"].values.ravel()[:: 5 if used in ("mcmc", "importance") else 1]
    p = stats.kstest(np.interp(np.log(t), logs + 0.005, cumulative / cumulative[-1]), "uniform").pvalue
    if not p > LEVEL:
        raise Disagreement(f"p = {p:.1g}")
    return AGREES if method == "importance" else f"{AGREES} ({used})"


def outcomes(name, count):
    """PyMC runs uncompiled, which changes its speed and nothing else."""
    logging.getLogger("pymc").setLevel(logging.ERROR)
    with pytensor.config.change_flags(mode="FAST_COMPILE"), warnings.catch_warnings(action="ignore"):
        found = [prior(name, count), predictive(name, count)]
        return [*found, posterior(name, count), posterior(name, count, "importance")]


def run(repetitions, images):
    count, rows = max(2 * repetitions, 40), []
    names = list(MODELS) if repetitions >= 100 else ["Normal", "Flat"]
    for name in names:
        try:
            rows.append([name, *outcomes(name, count)])
        except Exception as error:
            rows.append([name, f"**{type(error).__name__}: {error}**", "", "", ""])
    failed = sum(row[1].startswith("**") for row in rows)
    headings = ["Model", "Prior", "By name", "Posterior", "Importance"]
    return "\n\n".join(
        [
            f"{len(rows)} [models](../validation/catalogue.py) use every distribution in PyMC and "
            f"many constructs. Each has a positive parameter above a variable y. With {count:,} "
            "draws, prior draws are compared with `pm.sample_prior_predictive`, and `simulate` by "
            "name with `pm.sample_posterior_predictive`: every element, their sum and range, and "
            "their link to the parameter. With y observed, posterior and importance draws are "
            "compared with the integral of PyMC's density, where the parameter is the only unknown. "
            f"A disagreement is a test that rejects at {LEVEL:g}. \"Refused\" is a clear error "
            f"where PyMC cannot draw either. This run used PyMC {pm.__version__}.",
            table(["Models", "Share with no disagreement or raw error"], [[len(rows), f"{1 - failed / len(rows):.3f}"]]),
            folded("Each model", table(headings, rows)),
        ]
    )
