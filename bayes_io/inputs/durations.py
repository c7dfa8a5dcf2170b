"""Service, repair and lead times."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.dist_math import normal_lccdf
from pytensor.graph.basic import Variable
from pytensor.tensor import TensorVariable

from bayes_io.exceptions import FitWarning
from bayes_io.inputs import checks, data, priors
from bayes_io.inputs.arrivals import exponential_rate
from bayes_io.inputs.distributions import ImproperGamma, LogOverStart
from bayes_io.inputs.evidence import BlockData, record
from bayes_io.inputs.omissions import of_values
from bayes_io.options import check_count, check_option, listing
from bayes_io.stats.checks import predictive
from bayes_io.stats.posteriors import synthetic_likelihood
from bayes_io.stats.posteriors.families import FAMILIES, log_gamma_tail
from bayes_io.warning_log import warn


def duration(
    name: str,
    *,
    observed: Any = None,
    censored: Any = None,
    family: str = "exponential",
    prior: Any = None,
    mean: float | None = None,
    sd: float | None = None,
    n: int | None = None,
) -> TensorVariable:
    """Add the distribution of a duration, as the arguments that NumPy's samplers take.

    ===========  ==================  ============================================
    family       the variable is     a simulator draws with
    ===========  ==================  ============================================
    exponential  the mean            ``rng.exponential(service)``
    gamma        ``(shape, scale)``  ``rng.gamma(*service)``
    lognormal    ``(mu, sigma)``     ``rng.lognormal(*service)``
    weibull      ``(shape, scale)``  ``service[1] * rng.weibull(service[0])``
    ===========  ==================  ============================================

    Each parameter is also a variable of its own, such as ``service_rate`` or ``service_shape``.

    Parameters
    ----------
    name : str
        The variable's name, by which a simulator asks for it.
    observed : array_like, optional
        The durations.
    censored : array_like of bool, optional
        True where a duration had not ended, so that it is only known to be longer than observed.
    family : {"exponential", "gamma", "lognormal", "weibull"}
        If you are not sure of it, use ``distribution``.
    prior : dict, optional
        From parameter name to a distribution made with ``.dist()``, a variable of the model, or
        a known value. The exponential's rate also takes a Gamma ``(shape, rate)``, with or
        without the dict. No default depends on the unit of time: 1/x for a rate or scale and
        flat for ``mu``, which are improper. ``sigma``, and 1 / ``shape`` of a Weibull, are
        exponential with mean 1.5, and a gamma's coefficient of variation is half-normal with scale
        1.4. These suit very steady times too. If all times are equal, each is LogNormal(0, 1).
    mean, sd, n : optional
        In place of ``observed``, a sample's published mean, standard deviation and size. ``sd`` is
        that of single durations, and not the mean's standard error. An exponential needs none.

    Returns
    -------
    TensorVariable

    See Also
    --------
    distribution : A duration whose family is not known.
    bayes_io.check : Compare the data with what the fitted family predicts.

    Examples
    --------
    >>> import bayes_io as bio, pymc as pm
    >>> with pm.Model() as model:
    ...     _ = bio.inputs.duration("repair", observed=[3, 5, 8], censored=[False, False, True])
    >>> list(bio.sample(model).posterior)
    ['repair_rate', 'repair']
    """
    priors.current_model()
    check_option("family", family, FAMILIES)
    checks.only_with("observed", observed, censored=censored)
    checks.at_most_one(observed=observed, mean=mean)
    summary = _summary(family, mean, sd, n)
    values, flags = data.durations([] if observed is None else observed, censored)
    if family != "exponential":
        rule = f"A {family} duration must be positive"
        checks.reject((values == 0) & ~flags, values, "observed", rule)
    values, flags = (x[(values > 0) | ~flags] for x in (values, flags))
    ended, running, given = values[~flags], values[flags], _by_parameter(prior, family)
    evidence = None if summary else _evidence(family, values, flags)
    if family == "exponential":
        if summary:
            rate = _rate_from_summary(name, *summary, given.get("rate"))
        else:
            rate = exponential_rate(f"{name}_rate", ended, running.sum(), given.get("rate"))
        return record(pm.Deterministic(name, 1 / record(rate, "gaps")), family, evidence)

    parameters = FAMILIES[family].parameters
    seen = np.array(summary[:1]) if summary else ended
    first = _parameter(name, family, parameters[0], given.get(parameters[0]), seen)
    if family == "gamma" and not given and seen.size:
        # Steady times fix shape × scale, a ridge that MCMC crawls along. So it moves the mean.
        start = seen.mean() / first
        second = ImproperGamma(f"{name}_scale", 0, 0, start, default_transform=LogOverStart())
    else:
        second = _parameter(name, family, parameters[1], given.get(parameters[1]), seen)
    if summary:
        _observe_summary(name, family, first, second, *summary)
    likelihood = {"gamma": pm.Gamma, "lognormal": pm.LogNormal, "weibull": pm.Weibull}[family]

    def arguments(a: Any, b: Any) -> tuple[Any, Any]:
        return a, 1 / b if family == "gamma" else b

    def capped(a: Any, b: Any, size: Any) -> Any:
        return pt.minimum(likelihood.dist(*arguments(a, b), size=size), running)

    if ended.size:
        likelihood(f"{name}_observed", *arguments(first, second), observed=ended)
    if running.size:
        # PyMC's Censored takes 1 - cdf, which is 0 far in the tail and cuts off the posterior.
        logp = _LOG_SURVIVAL[family]
        pm.CustomDist(f"{name}_censored", first, second, dist=capped, logp=logp, observed=running)
    priors.add_dim(f"{name}_parameter", parameters)
    both = pt.stack([record(first, "part"), record(second, "part")])
    return record(pm.Deterministic(name, both, dims=f"{name}_parameter"), family, evidence)


#: Each is flat near a coefficient of variation of 0, so it does not widen steady times.
_SPREAD_PRIORS = {
    "gamma": lambda label: pm.InverseGamma(label, 0.5, 0.25),
    "lognormal": lambda label: pm.Exponential(label, 1 / 1.5),
    "weibull": lambda label: pm.InverseGamma(label, 1, 1 / 1.5),
}
_LOG_SURVIVAL = {
    "gamma": lambda x, shape, scale: log_gamma_tail(shape, x / scale, pt, pt),
    "lognormal": lambda x, mu, sigma: normal_lccdf(mu, sigma, pt.log(x)),
    "weibull": lambda x, shape, scale: -((x / scale) ** shape),
}


def _summary(family: str, mean: Any, sd: Any, n: Any) -> tuple[float, float, int] | None:
    """Check a sample's summary. The sd is NaN if an exponential is given none."""
    if mean is None and sd is None and n is None:
        return None
    if mean is None or n is None or (sd is None and family != "exponential"):
        raise ValueError("A sample's summary needs mean, sd and n. An exponential needs no sd.")
    size, figures = check_count("n", n, 1 if sd is None else 2), [np.nan, np.nan]
    for i, (label, value) in enumerate({"mean": mean, "sd": sd}.items()):
        if np.ndim(value):
            raise ValueError(f"{label} must be one number. Give each duration its own call.")
        if value is not None:
            figures[i] = float(data.amounts(label, value, positive=True))
    if figures[1] >= figures[0] * np.sqrt(size):
        raise ValueError(
            f"No {size} positive durations have mean {mean:g} and sd {sd:g}: their sd is below "
            "the mean times √n."
        )
    return figures[0], figures[1], size


def _rate_from_summary(name: str, mean: float, sd: float, n: int, prior: Any) -> TensorVariable:
    """The mean of n exponential durations is Gamma, and sufficient. The sd only checks the fit."""
    rate = priors.rate_prior(f"{name}_rate", prior, (), n, n * mean)
    pm.Gamma(f"{name}_observed", n, n * rate, observed=mean)
    # The log of the sample's coefficient of variation has about mean -1.5 / n and sd 1 / √(n + 2).
    if abs(np.log(sd / mean) + 1.5 / n) > max(3.3 / np.sqrt(n + 2) + 2 / n, 0.1):
        warn(
            f"{name!r} is exponential, so its sd equals its mean, but the sample's is "
            f'{sd / mean:.2g} times its mean. Pass family="gamma" or "lognormal".',
            FitWarning,
        )
    return rate


def _observe_summary(
    name: str, family: str, a: Any, b: Any, mean: float, sd: float, n: int
) -> None:
    logs = np.log([sd / mean, mean])
    moments = synthetic_likelihood.log_moments(family, a, b, pt, pt)
    centres, spreads = synthetic_likelihood.conditional_normals(family, n, logs[0], moments, pt)
    for label, *normal, value in zip(("log_cv", "log_mean"), centres, spreads, logs, strict=True):
        pm.Normal(f"{name}_{label}", *normal, observed=value)


def _evidence(name: str, values: np.ndarray, flags: np.ndarray) -> BlockData:
    family = FAMILIES[name]

    def parameters(drawn: np.ndarray) -> Any:
        return (np.ones((len(drawn), 1)), drawn[:, None]) if drawn.ndim == 1 else drawn.T[..., None]

    def replicate(rng: np.random.Generator, drawn: np.ndarray) -> np.ndarray:
        whole = family.draw(rng, *parameters(drawn), (len(drawn), len(values)))
        return predictive.censor(rng, whole, values, flags)

    if_uncensored = () if flags.any() else predictive.SHAPE + predictive.ORDER
    return BlockData(
        values,
        replicate,
        predictive.MARGINAL + if_uncensored,
        "Use inputs.distribution, which assumes no family.",
        lambda drawn: family.log_likelihood(values, flags, *parameters(drawn)),
        partial(of_values, values, flags),
        covers=("_observed", "_censored", "_rate_observed", "_rate_quiet"),
    )


def _by_parameter(prior: Any, family: str) -> Mapping[str, Any]:
    if prior is None:
        return {}
    if family == "exponential" and not isinstance(prior, Mapping):
        return {"rate": prior}
    if not isinstance(prior, Mapping) or prior.keys() - FAMILIES[family].parameters:
        raise ValueError(
            f"The prior of a {family} duration is a dict with keys among "
            f"{listing(FAMILIES[family].parameters)}, not {prior!r}."
        )
    return prior


def _parameter(
    name: str, family: str, parameter: str, prior: Any, ended: np.ndarray
) -> TensorVariable:
    label = f"{name}_{parameter}"
    if isinstance(prior, Variable):
        return priors.own_prior(label, prior, ())
    if prior is not None:
        lowest = -np.inf if parameter == "mu" else 0
        if not isinstance(prior, int | float | np.number) or not lowest < prior < np.inf:
            raise ValueError(
                f"The prior of {parameter} must be a PyMC distribution made with .dist(), or a "
                f"number above {lowest}, not {prior!r}."
            )
        return pm.Deterministic(label, pt.as_tensor(np.float64(prior)))
    if parameter in ("shape", "sigma"):
        if ended.size > 1 and not np.ptp(ended):  # ties would make the posterior improper
            return pm.LogNormal(label, 0, 1)
        return _SPREAD_PRIORS[family](label)
    if not ended.size:
        raise ValueError(
            f"The posterior of {label!r} is improper: its default prior is improper, and no "
            f"duration was seen to end. Give a proper one, as in prior={{{parameter!r}: ...}}."
        )
    return pm.Flat(label) if parameter == "mu" else ImproperGamma(label, 0, 0, ended.mean())
