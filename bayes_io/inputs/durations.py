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

from bayes_io.inputs import checks, data, priors
from bayes_io.inputs.arrivals import exponential_rate
from bayes_io.inputs.distributions import ImproperGamma
from bayes_io.inputs.evidence import BlockData, record
from bayes_io.inputs.omissions import of_values
from bayes_io.options import check_option, listing
from bayes_io.stats.checks import predictive
from bayes_io.stats.posteriors.families import FAMILIES, log_gamma_tail


def duration(
    name: str,
    *,
    observed: Any = None,
    censored: Any = None,
    family: str = "exponential",
    prior: Any = None,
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
    values, flags = data.durations([] if observed is None else observed, censored)
    if family != "exponential":
        rule = f"A {family} duration must be positive"
        checks.reject((values == 0) & ~flags, values, "observed", rule)
    values, flags = (x[(values > 0) | ~flags] for x in (values, flags))
    ended, running, given = values[~flags], values[flags], _by_parameter(prior, family)
    evidence = _evidence(family, values, flags)
    if family == "exponential":
        rate = exponential_rate(f"{name}_rate", ended, running.sum(), given.get("rate"))
        return record(pm.Deterministic(name, 1 / record(rate, "gaps")), family, evidence)

    parameters = FAMILIES[family].parameters
    first, second = (_parameter(name, family, x, given.get(x), ended) for x in parameters)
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


def _evidence(name: str, values: np.ndarray, flags: np.ndarray) -> BlockData:
    family = FAMILIES[name]

    def parameters(drawn: np.ndarray) -> Any:
        return (np.ones((len(drawn), 1)), drawn[:, None]) if drawn.ndim == 1 else drawn.T[..., None]

    def replicate(rng: np.random.Generator, drawn: np.ndarray) -> np.ndarray:
        whole = family.draw(rng, *parameters(drawn), (len(drawn), len(values)))
        return predictive.censor(rng, whole, values, flags)

    return BlockData(
        values,
        replicate,
        predictive.MARGINAL + predictive.ORDER * (not flags.any()),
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
