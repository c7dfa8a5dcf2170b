"""Service, repair and lead times."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.basic import Variable
from pytensor.tensor import TensorVariable

from bayes_io.inputs import data, priors
from bayes_io.inputs.arrivals import exponential_rate
from bayes_io.inputs.distributions import ImproperGamma
from bayes_io.options import check_option, listing

#: Each family's parameters, in the order that NumPy takes them.
_PARAMETERS = {
    "exponential": ("rate",),
    "gamma": ("shape", "scale"),
    "lognormal": ("mu", "sigma"),
    "weibull": ("shape", "scale"),
}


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
        The exponential is drawn exactly, with censoring too. The others need MCMC.
    prior : dict, optional
        From parameter name to a distribution made with ``.dist()``, a variable of the model, or
        a known value. The exponential's rate also takes a Gamma ``(shape, rate)``, with or
        without the dict. No default depends on the unit of time: 1/x for a rate or scale and
        flat for ``mu``, which are improper, and LogNormal(0, 1) for ``shape`` and ``sigma``.

    Returns
    -------
    TensorVariable

    Examples
    --------
    >>> import bayes_io as bio, pymc as pm
    >>> with pm.Model() as model:
    ...     _ = bio.inputs.duration("repair", observed=[3, 5, 8], censored=[False, False, True])
    >>> list(bio.sample(model).posterior)
    ['repair_rate', 'repair']
    """
    priors.current_model()
    check_option("family", family, _PARAMETERS)
    data.only_with("observed", observed, censored=censored)
    ended, running = _split(observed, censored, family)
    given = _by_parameter(prior, family)
    if family == "exponential":
        rate = exponential_rate(f"{name}_rate", ended, running.sum(), given.get("rate"))
        return pm.Deterministic(name, 1 / rate)

    first, second = (_parameter(name, x, given.get(x), ended) for x in _PARAMETERS[family])
    likelihood = {"gamma": pm.Gamma, "lognormal": pm.LogNormal, "weibull": pm.Weibull}[family]
    arguments = (first, 1 / second if family == "gamma" else second)
    if ended.size:
        likelihood(f"{name}_observed", *arguments, observed=ended)
    if running.size:
        unlimited = likelihood.dist(*arguments)
        pm.Censored(f"{name}_censored", unlimited, lower=None, upper=running, observed=running)
    priors.add_dim(f"{name}_parameter", _PARAMETERS[family])
    return pm.Deterministic(name, pt.stack([first, second]), dims=f"{name}_parameter")


def _split(observed: Any, censored: Any, family: str) -> tuple[np.ndarray, np.ndarray]:
    """The durations that ended, and those that had not."""
    times = data.series("observed", [] if observed is None else observed)
    flags = np.zeros(times.shape)
    if censored is not None:
        flags = data.series("censored", data.aligned("censored", censored, observed))
    if flags.shape != times.shape:
        raise ValueError(f"There are {times.size} durations, but {flags.size} flags in censored.")
    data.reject((flags != 0) & (flags != 1), flags, "censored", "censored must be True or False")
    if family != "exponential":
        rule = f"A {family} duration must be positive"
        data.reject((times == 0) & (flags == 0), times, "observed", rule)
    return times[flags == 0], times[(flags == 1) & (times > 0)]


def _by_parameter(prior: Any, family: str) -> Mapping[str, Any]:
    if prior is None:
        return {}
    if family == "exponential" and not isinstance(prior, Mapping):
        return {"rate": prior}
    if not isinstance(prior, Mapping) or prior.keys() - _PARAMETERS[family]:
        raise ValueError(
            f"The prior of a {family} duration is a dict with keys among "
            f"{listing(_PARAMETERS[family])}, not {prior!r}."
        )
    return prior


def _parameter(name: str, parameter: str, prior: Any, ended: np.ndarray) -> TensorVariable:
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
        return pm.LogNormal(label, 0, 1)
    if not ended.size:
        raise ValueError(
            f"The posterior of {label!r} is improper: its default prior is improper, and no "
            f"duration was seen to end. Give a proper one, as in prior={{{parameter!r}: ...}}."
        )
    return pm.Flat(label) if parameter == "mu" else ImproperGamma(label, 0, 0, ended.mean())
