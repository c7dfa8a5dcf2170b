"""A duration or amount whose family is not known."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
from pytensor.tensor import TensorVariable

from bayes_io.arrays import Array, Rows
from bayes_io.exceptions import ModelWarning
from bayes_io.inputs import checks, data, labels, priors
from bayes_io.inputs.evidence import BlockData, record
from bayes_io.inputs.omissions import Omissions, of_tail, of_values
from bayes_io.inputs.seeded import generators, seeded
from bayes_io.inputs.times import local
from bayes_io.options import check_option
from bayes_io.results.layout import TABLE_ROWS
from bayes_io.stats.checks import predictive
from bayes_io.stats.posteriors import cdf_table
from bayes_io.stats.posteriors.dirichlet_process import DirichletProcessPosterior
from bayes_io.stats.posteriors.families import FAMILIES
from bayes_io.stats.posteriors.grouped import GroupedPosterior
from bayes_io.stats.posteriors.joint import JointPosterior
from bayes_io.warning_log import warn

#: Each group and each column has a table in every draw, so these limits bound the memory.
_MOST_GROUPS, _MOST_COLUMNS = 200, 20


def distribution(
    name: str,
    *,
    observed: Any,
    censored: Any = None,
    families: str | Sequence[str] = "auto",
    unit: Any = None,
    by: Any = None,
    times: Any = None,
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
    observed : array_like or DataFrame
        Numbers or timedeltas, in the order seen. Ties and zeros are allowed. The columns of a
        DataFrame, up to 20, are drawn together as records, which keeps their dependence.
    censored : array_like of bool, optional
        True where a value is only known to be larger than observed.
    families : "auto", "empirical" or list of str
        Any of "exponential", "gamma", "lognormal" and "weibull"; "auto" is all of them.
        "empirical" uses none, and so never goes beyond the data: the Bayesian bootstrap.
    unit : str or timedelta, optional
        For timedeltas, the unit of the variates, such as ``"1min"``. By default seconds.
    by : array_like, optional
        Each observation's group, such as its class or hour. Up to 200 groups are partially pooled,
        along a first dim ``{name}_group``. They are sorted, or are a Categorical's categories.
    times : array_like, optional
        When each observation was made. ``sample`` then warns if the values differ by hour, weekday
        or day, in a way that ``by`` does not cover.

    Returns
    -------
    TensorVariable
        A table of values and their cumulative probabilities, or one for each group or column. The
        model also gains ``{name}_mean`` and, except for a DataFrame, ``{name}_family``, whose
        posterior mean is each family's weight.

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

    With ``by``, a simulator says which group each variate is from:

    >>> kind = np.where(seconds > 300, "long", "short")
    >>> with pm.Model() as model:
    ...     _ = bio.inputs.distribution("service", observed=seconds, by=kind)
    >>> tables = bio.sample(model, draws=10, random_seed=1).posterior["service"]
    >>> tables["service_group"].values.tolist()
    ['long', 'short']
    >>> bio.rvs(np.random.default_rng(1), tables.values[0, 0], by=[0, 1, 1]).shape
    (3,)
    """
    priors.current_model()
    chosen = _check_families(families)
    if isinstance(observed, pd.DataFrame):
        if censored is not None or by is not None:
            raise ValueError(
                "The columns of a DataFrame cannot be censored or grouped. Give each group its "
                "own input, or pass one column."
            )
        return _joint(name, observed, chosen, unit, _clock(times, observed.iloc[:, 0]))
    observed = list(observed) if isinstance(observed, Iterator) else observed
    values, flags = data.durations(observed, censored, unit, default_unit="1s")
    _check_enough(name, values[~flags], chosen)
    if not chosen and flags[values == values.max()].any():
        warn(
            f"The largest value of {name!r} is censored, and an empirical distribution cannot go "
            'beyond it, so its mean is too low. Use families="auto".',
            ModelWarning,
        )
    clock = _clock(times, observed)
    posterior: DirichletProcessPosterior | GroupedPosterior
    if by is None:
        groups = np.zeros(len(values), dtype=int)
        posterior = DirichletProcessPosterior(values, flags, chosen)
        variable = _add(name, posterior, chosen)
    else:
        groups, index = _groups(by, observed)
        posterior = GroupedPosterior(values, flags, groups, len(index), chosen)
        variable = _add(name, posterior, chosen, group=index)

    def replicate(rng: np.random.Generator, drawn: Array) -> Array:
        whole = rng.random((len(drawn), len(values)))
        for group in np.unique(groups):
            rows = groups == group
            tables = drawn if by is None else drawn[:, group]
            variates = cdf_table.invert_each(tables, whole[:, rows])
            whole[:, rows] = predictive.censor(rng, variates, values[rows], flags[rows])
        return whole

    def log_likelihood(_: Array, seeds: Array) -> Array:
        if not chosen:
            raise ValueError(f"{name!r} is empirical, and so has no log likelihood.")
        return posterior.log_likelihood(generators(seeds), values, flags)

    def omissions() -> Omissions:
        tail = of_tail(values, flags, groups) if chosen else {}
        return of_values(values, flags, groups, clock) | tail

    # Censoring times may be serially correlated, as waits are, even if the quantity itself is not.
    statistics = () if flags.any() else predictive.ORDER
    evidence = BlockData(values, replicate, statistics, "", log_likelihood, omissions)
    return record(variable, "values", evidence)


def _joint(
    name: str, table: pd.DataFrame, chosen: list[str], unit: Any, clock: Any
) -> TensorVariable:
    if table.shape[1] > _MOST_COLUMNS:
        raise ValueError(f"{name!r} has {table.shape[1]} columns, and the most is {_MOST_COLUMNS}.")
    index = labels.distinct("The columns", table.columns)
    timed = [x.kind == "m" for x in table.dtypes]
    columns = []
    for (label, column), is_timed in zip(table.items(), timed, strict=True):
        own = unit if is_timed or not any(timed) else None
        columns.append(data.durations(column, None, own, "1s", f"observed[{label!r}]")[0])
        _check_enough(f"{name}[{label}]", columns[-1], chosen)
    values = np.column_stack(columns)
    variable = _add(name, JointPosterior(values, chosen), [], column=index)

    def replicate(rng: np.random.Generator, drawn: Array) -> Array:
        u = rng.random((len(drawn), len(values)))
        return np.stack([cdf_table.invert_each(x, u) for x in drawn.swapaxes(0, 1)], axis=-1)

    def log_likelihood(*_: Array) -> Array:
        raise ValueError(f"{name!r} is a distribution of records, and so has no log likelihood.")

    def omissions() -> Omissions:
        return {
            f"{test}[{label}]": found
            for label, x in zip(index, columns, strict=True)
            for test, found in of_values(x, x < 0, None, clock, len(columns)).items()
        }

    evidence = BlockData(values, replicate, predictive.ORDER, "", log_likelihood, omissions)
    return record(variable, "values", evidence)


def _add(name: str, posterior: Any, families: list[str], **leading: pd.Index) -> TensorVariable:
    """Add the tables and their parts to the model. ``leading`` labels any groups or columns."""

    def draw(rngs: Sequence[np.random.Generator]) -> list[Array]:
        table, *family = posterior.draw(rngs)
        return [table, cdf_table.moment(table, 1), *family]

    table, mean, *family = seeded(name, draw)
    axes = {**leading, "row": TABLE_ROWS, "knot": range(table.type.shape[-1])}
    dims = tuple(f"{name}_{axis}" for axis in axes)
    for dim, index in zip(dims, axes.values(), strict=True):
        priors.add_dim(dim, index)
    variable = pm.Deterministic(name, table, dims=dims)
    record(pm.Deterministic(f"{name}_mean", mean, dims=dims[:-2] or None), "part")
    if families:
        priors.add_dim(f"{name}_families", families)
        record(pm.Deterministic(f"{name}_family", family[0], dims=f"{name}_families"), "part")
    return variable


def _check_enough(name: str, ended: Array, families: list[str]) -> None:
    if len(np.unique(ended[ended > 0])) < (2 if families else 1):
        raise ValueError(
            f"{name!r} needs two different positive values that are not censored, or one with "
            'families="empirical". With fewer, use inputs.duration with a prior.'
        )


def _for_each(label: str, values: Any, observed: Any) -> Any:
    """Return an argument that has an entry for each observation, in the observations' order."""
    values = labels.aligned(label, values, observed)
    if not pd.api.types.is_list_like(values) or isinstance(values, pd.DataFrame):
        raise TypeError(f"{label} must have one entry for each observation, as one column does.")
    if len(values := values if hasattr(values, "dtype") else list(values)) != len(observed):
        raise ValueError(f"There are {len(observed)} observations, but {len(values)} in {label}.")
    return values


def _clock(times: Any, observed: Any) -> pd.Index | None:
    return None if times is None else local("times", _for_each("times", times, observed)).clock


def _groups(by: Any, observed: Any) -> tuple[Rows, pd.Index]:
    """Return each observation's position among the groups, and the groups' labels."""
    by = _for_each("by", by, observed)
    groups = pd.Categorical(labels.flat(by) if isinstance(by, list | pd.MultiIndex) else by)
    codes, index = groups.codes.astype(int), groups.categories
    checks.reject(codes < 0, np.where(codes < 0, np.nan, 0), "by", "No group may be missing")
    if len(index) > _MOST_GROUPS:
        raise ValueError(
            f"by has {len(index):,} groups, and the most is {_MOST_GROUPS}. Use broader groups, "
            "such as the hour of the day."
        )
    # NetCDF holds neither dates without a time nor intervals.
    plain = index.dtype.kind in "biuf" or pd.api.types.is_string_dtype(index)
    return codes, index if plain else pd.Index([str(x) for x in index])


def _check_families(families: str | Sequence[str]) -> list[str]:
    if isinstance(families, str):
        check_option("families", families, ("auto", "empirical", *FAMILIES))
        return {"auto": list(FAMILIES), "empirical": []}.get(families, [families])
    for family in families:
        check_option("Each of families", family, FAMILIES)
    if not len(families):
        raise ValueError('families is empty. For none, pass families="empirical".')
    return list(dict.fromkeys(families))
