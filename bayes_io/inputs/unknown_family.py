"""A duration or amount whose family is not known."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
from pytensor.tensor import TensorVariable

from bayes_io.exceptions import ModelWarning
from bayes_io.inputs import data, priors
from bayes_io.inputs.evidence import BlockData, record
from bayes_io.inputs.seeded import generators, seeded
from bayes_io.options import check_option
from bayes_io.results.layout import TABLE_ROWS
from bayes_io.stats.checks import predictive
from bayes_io.stats.posteriors import cdf_table
from bayes_io.stats.posteriors.dirichlet_process import DirichletProcessPosterior
from bayes_io.stats.posteriors.families import FAMILIES
from bayes_io.warning_log import warn


def distribution(
    name: str,
    *,
    observed: Any,
    censored: Any = None,
    families: str | Sequence[str] = "auto",
    unit: Any = None,
) -> TensorVariable:
    """Add the distribution of a quantity that is not negative, without naming its family.

    The posterior is a mixture of Dirichlet processes, centred on parametric families. With little
    data the families supply its tails, and with much it approaches the Bayesian bootstrap. Because
    of those tails, the posterior mean of skewed data is a little above the sample mean.
    A simulator takes variates from it with ``bayes_io.rvs(rng, value, size)``.

    Parameters
    ----------
    name : str
        The variable's name, by which a simulator asks for it.
    observed : array_like
        Numbers or timedeltas, in the order seen. Ties and zeros are allowed.
    censored : array_like of bool, optional
        True where a value is only known to be larger than observed.
    families : "auto", "empirical" or list of str
        Any of "exponential", "gamma", "lognormal" and "weibull"; "auto" is all of them.
        "empirical" uses none, and so never goes beyond the data: the Bayesian bootstrap.
    unit : str or timedelta, optional
        For timedeltas, the unit of the variates, such as ``"1min"``. By default seconds.

    Returns
    -------
    TensorVariable
        A table of values and their cumulative probabilities. The model also gains
        ``{name}_mean``, and ``{name}_family``, whose posterior mean is each family's weight.

    See Also
    --------
    duration : A duration from a known family.
    bayes_io.rvs : Draw variates from the table in a simulator.

    Examples
    --------
    >>> import numpy as np, pymc as pm, bayes_io as bio
    >>> seconds = np.random.default_rng(1).lognormal(5, 1, 200)
    >>> with pm.Model() as model:
    ...     _ = bio.inputs.distribution("service", observed=seconds)
    >>> posterior = bio.sample(model, random_seed=1).posterior
    >>> posterior["service_family"].mean(("chain", "draw")).to_series().idxmax()
    'lognormal'
    """
    priors.current_model()
    chosen = _check_families(families)
    values, flags = data.durations(observed, censored, unit, default_unit="1s")
    if len(np.unique(values[~flags & (values > 0)])) < (2 if chosen else 1):
        raise ValueError(
            f"{name!r} needs two different positive values that are not censored, or one with "
            'families="empirical". With fewer, use inputs.duration with a prior.'
        )
    if not chosen and flags[values == values.max()].any():
        warn(
            f"The largest value of {name!r} is censored, and an empirical distribution cannot go "
            'beyond it, so its mean is too low. Use families="auto".',
            ModelWarning,
        )
    posterior = DirichletProcessPosterior(values, flags, chosen)

    def draw(rngs: Sequence[np.random.Generator]) -> list[np.ndarray]:
        table, *family = posterior.draw(rngs)
        return [table, cdf_table.moment(table, 1), *family]

    table, mean, *family = seeded(name, draw)
    dims = (f"{name}_row", f"{name}_knot")
    priors.add_dim(dims[0], TABLE_ROWS)
    priors.add_dim(dims[1], range(table.type.shape[1]))
    variable = pm.Deterministic(name, table, dims=dims)
    record(pm.Deterministic(f"{name}_mean", mean), "part")
    if chosen:
        priors.add_dim(f"{name}_families", chosen)
        record(pm.Deterministic(f"{name}_family", family[0], dims=f"{name}_families"), "part")

    def replicate(rng: np.random.Generator, drawn: np.ndarray) -> np.ndarray:
        whole = cdf_table.invert_each(drawn, rng.random((len(drawn), len(values))))
        return predictive.censor(rng, whole, values, flags)

    def log_likelihood(_: np.ndarray, seeds: np.ndarray) -> np.ndarray:
        if not chosen:
            raise ValueError(f"{name!r} is empirical, and so has no log likelihood.")
        return posterior.log_likelihood(posterior.pick(generators(seeds)), values, flags)

    # Censoring times may be serially correlated, as waits are, even if the quantity itself is not.
    statistics = () if flags.any() else predictive.ORDER
    evidence = BlockData(values, replicate, statistics, log_likelihood=log_likelihood)
    return record(variable, "values", evidence)


def _check_families(families: str | Sequence[str]) -> list[str]:
    if isinstance(families, str):
        check_option("families", families, ("auto", "empirical", *FAMILIES))
        return {"auto": list(FAMILIES), "empirical": []}.get(families, [families])
    for family in families:
        check_option("Each of families", family, FAMILIES)
    if not len(families):
        raise ValueError('families is empty. For none, pass families="empirical".')
    return list(dict.fromkeys(families))
