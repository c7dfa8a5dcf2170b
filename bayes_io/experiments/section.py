"""Data sectioning (Glynn and Lam, 2018): an interval for the true system, with no prior.

Sections share no data and no random numbers, so the spread of their mean outputs holds both the
input error and the simulation noise.
"""

import inspect
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from scipy import stats

from bayes_io.exceptions import (
    DegenerateDataWarning,
    NonFiniteWarning,
    SimulationError,
    SmallSampleWarning,
    warn,
    warn_all,
)
from bayes_io.options import (
    Seed,
    check_count,
    check_probability,
    listing,
    resolve_seed,
    seed_attribute,
)
from bayes_io.results.draws import Draws
from bayes_io.results.layout import MOMENTS, SAMPLE_DIMS, STATS
from bayes_io.results.notes import stored_notes
from bayes_io.simulation.driver import run
from bayes_io.simulation.prepare import prepare

Fit = Callable[..., Mapping[str, Any]] | Mapping[str, Callable[[Any], Any]]

#: On the paper's queue, coverage holds with ten observations in a section and slips soon below.
MIN_OBSERVATIONS = 10


def section(
    simulator: Callable[..., Any],
    data: Mapping[str, Any],
    *,
    sections: int = 5,
    budget: int,
    fit: Fit | None = None,
    constants: Mapping[str, Any] | None = None,
    workers: int | None = None,
    executor: Any = None,
    dims: Mapping[str, str | Sequence[str]] | None = None,
    coords: Mapping[str, Any] | None = None,
    ci_prob: float = 0.95,
    self_check: bool = True,
    random_seed: Seed = None,
    progressbar: bool = True,
) -> xr.Dataset:
    """A confidence interval for the true system's mean output, straight from data.

    Each input is cut into consecutive sections, the simulator is run on each section alone, and
    the interval is Student's t over the sections' mean outputs.

    Parameters
    ----------
    simulator : callable
        As in ``simulate``: plain, ``@vectorized`` or ``@compiled``.
    data : dict
        From the simulator's argument names to observations, in the order they were made, along
        the first axis. Inputs may differ in length, and no observation is dropped.
    sections : int, default 5
        Three to six suit most problems.
    budget : int
        Runs in all. Each section gets ``budget // sections``.
    fit : callable or dict of callables, optional
        Turns a section's observations into parameters. A function takes the inputs by name and
        returns a dict of the simulator's arguments. A dict gives a function for some inputs, whose
        result takes the place of that input's observations.
    constants, workers, executor, dims, coords, self_check, random_seed, progressbar
        As in ``simulate``.
    ci_prob : float, default 0.95

    Returns
    -------
    Dataset
        A variable per output with dims (stat, ...). ``mcse`` here includes the input error. Each
        variable's attribute ``section_means`` holds the means, flattened for an array output.

    Examples
    --------
    >>> import numpy as np, bayes_io as bio
    >>> gaps = np.random.default_rng(1).exponential(0.5, size=1000)
    >>> def orders(rng, rate, horizon):
    ...     return rng.poisson(rate * horizon)
    >>> def fit(gaps):
    ...     return {"rate": 1 / gaps.mean()}
    >>> table = bio.section(
    ...     orders, {"gaps": gaps}, fit=fit, budget=500, constants={"horizon": 10}, random_seed=1
    ... )
    >>> round(float(table["orders"].sel(stat="estimate")))
    20
    """
    if not callable(simulator):
        raise TypeError(f"section needs a function simulator(rng, ...), not {simulator!r}.")
    sections = check_count("sections", sections, 2)
    replications = check_count("budget", budget, sections) // sections
    ci_prob, seed = check_probability("ci_prob", ci_prob), resolve_seed(random_seed)
    arguments = _cut(data, sections)
    if fit is not None:
        arguments = [_fitted(fit, part, number) for number, part in enumerate(arguments)]
    shared: dict[str, Any] = {
        "constants": constants,
        "dims": dims,
        "coords": coords,
        "keep": "moments",
    }
    jobs = [
        prepare(
            simulator, Draws(draws, "posterior"), seed=seed, replications=replications, **shared
        )
        for draws in _as_draws(arguments)
    ]
    if unused := [name for name in arguments[0] if name not in jobs[0].rows.values]:
        raise ValueError(
            f"The simulator has no argument for {listing(unused)}, whose uncertainty would be "
            "left out. Rename it, remove it, or turn it into parameters with fit=."
        )
    try:
        where = {"workers": workers, "executor": executor, "progressbar": progressbar}
        parts = [run(job, self_check=self_check and job is jobs[0], **where) for job in jobs]
    except SimulationError as error:
        message = str(error).replace("Where: chain 0, draw", "Where: section")
        message = message.partition("  To replay")[0] + f"  To repeat it, pass random_seed={seed}."
        raise SimulationError(message) from error.__cause__
    warn_all(stored_notes(parts[0][0]))
    table = _intervals([outputs for outputs, _ in parts], ci_prob)
    return table.assign_attrs(
        method="sectioning",
        interval="confidence",
        ci_prob=ci_prob,
        sections=sections,
        replications=replications,
        random_seed=seed_attribute(seed),
    )


def _cut(data: Mapping[str, Any], sections: int) -> list[dict[str, Any]]:
    """Each section's own copy of its observations."""
    if isinstance(data, pd.DataFrame):
        data = dict(data.items())
    if not isinstance(data, Mapping) or not data:
        raise TypeError("data must be a dict from argument name to observations.")
    parts: list[dict[str, Any]] = [{} for _ in range(sections)]
    small = []
    for name, given in data.items():
        values = given if isinstance(given, pd.DataFrame) else np.asarray(given)
        if values.ndim == 0:
            raise ValueError(f"{name!r} is one value, not observations. Put it in constants=.")
        if len(values) < sections:
            raise ValueError(
                f"There are more sections ({sections}) than observations of {name!r} "
                f"({len(values)}). Use fewer sections, or more data."
            )
        if np.ma.is_masked(given) or np.asarray(pd.isna(values)).any():
            raise ValueError(f"The observations of {name!r} hold NaN or missing values.")
        if len(values) // sections < MIN_OBSERVATIONS:
            small.append(name)
        for part, rows in zip(parts, np.array_split(np.arange(len(values)), sections), strict=True):
            part[name] = values.take(rows, axis=0)
    if small:
        warn(
            f"Sections hold fewer than {MIN_OBSERVATIONS} observations of {listing(small)}, so the "
            "estimate may be biased and the interval cover too seldom. Use fewer sections, or a "
            "model with bayes_io.sample.",
            SmallSampleWarning,
        )
    return parts


def _fitted(fit: Fit, part: dict[str, Any], number: int) -> dict[str, Any]:
    if isinstance(fit, Mapping):
        if unknown := [name for name in fit if name not in part]:
            raise ValueError(f"fit names {listing(unknown)}, but data has {listing(part)}.")
    else:
        try:
            inspect.signature(fit).bind(**part)
        except TypeError as error:
            raise TypeError(
                f"fit must be a function that takes {listing(part)} by name, or a dict with a "
                f"function for each input: {error}."
            ) from None
    try:
        if isinstance(fit, Mapping):
            fitted: Any = part | {name: function(part[name]) for name, function in fit.items()}
        else:
            fitted = fit(**part)
    except Exception as error:
        error.add_note(f"Raised by fit, on section {number}.")
        raise
    if not isinstance(fitted, Mapping) or not fitted:
        raise TypeError(f"fit must return a dict of the simulator's arguments, not {fitted!r:.60}.")
    if bad := [name for name, v in fitted.items() if _is_numeric(v) and np.isnan(v).any()]:
        raise ValueError(f"fit gave NaN for {listing(bad)} in section {number}.")
    return dict(fitted)


def _is_numeric(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return all(np.isscalar(item) and _is_numeric(item) for item in value)
    is_array = isinstance(value, int | float | np.generic | np.ndarray)
    return is_array and np.asarray(value).dtype.kind in "biuf"


def _stack(values: list[Any]) -> NDArray[Any]:
    if all(map(_is_numeric, values)):
        return np.array(values)
    return np.fromiter(values, dtype=object, count=len(values))


def _as_draws(arguments: list[dict[str, Any]]) -> list[xr.Dataset]:
    """Sections as draws, grouped by shape: vectorized and compiled simulators need rectangles."""
    groups = defaultdict(list)
    for number, part in enumerate(arguments):
        if part.keys() != arguments[0].keys():
            raise ValueError("fit must return the same names for every section.")
        values = [part[name] for name in arguments[0]]
        groups[tuple(np.shape(v) if _is_numeric(v) else None for v in values)].append(number)
    datasets = []
    for numbers in groups.values():
        arrays = {name: _stack([arguments[i][name] for i in numbers]) for name in arguments[0]}
        variables = {
            name: ([*SAMPLE_DIMS, *(f"{name}_axis_{i}" for i in range(1, a.ndim))], a[None])
            for name, a in arrays.items()
        }
        datasets.append(xr.Dataset(variables, {"chain": [0], "draw": numbers}))
    return datasets


def _intervals(parts: list[xr.Dataset], ci_prob: float) -> xr.Dataset:
    """``parts`` hold the moments of each group of sections."""
    own = (*SAMPLE_DIMS, "moment")
    layouts = [
        (
            {name: array.shape[3:] for name, array in part.data_vars.items()},
            {dim: list(index) for dim, index in part.indexes.items() if dim not in own},
        )
        for part in parts
    ]
    if any(layout != layouts[0] for layout in layouts):
        raise SimulationError(
            "The simulator's outputs differ in name, shape or labels between sections. Every run "
            "must return the same ones, however many observations its section holds."
        )
    order = np.argsort(np.concatenate([part.indexes["draw"] for part in parts]))
    critical = stats.t.ppf((1 + ci_prob) / 2, len(order) - 1)
    variables, flat, non_finite = {}, [], []
    for name, array in parts[0].data_vars.items():
        means = np.concatenate(
            [p.variables[name].values[0, :, MOMENTS.index("mean")] for p in parts]
        )
        means = means[order]
        finite = np.isfinite(means).all(axis=0)
        usable = np.where(finite, means, np.nan)
        same = (usable == usable[0]).all(axis=0)
        centre = usable.mean(axis=0)
        error = np.where(same, np.nan, usable.std(axis=0, ddof=1) / np.sqrt(len(order)))
        table = np.stack([centre, error, centre - critical * error, centre + critical * error])
        variables[name] = (("stat", *array.dims[3:]), table, {"section_means": means.ravel()})
        flat += [name] if same.any() else []
        non_finite += [] if finite.all() else [name]
    if non_finite:
        warn(
            f"Some runs gave NaN or infinite values of {listing(non_finite)}. Dropping them would "
            "bias the estimate, so it is NaN. Make the simulator return a number in every run.",
            NonFiniteWarning,
        )
    if flat:
        warn(
            f"Every section gave the same mean of {listing(flat)}, which leaves no spread to "
            "measure, so the interval is NaN. For a rare event, use a larger budget.",
            DegenerateDataWarning,
        )
    return xr.Dataset(variables, {"stat": list(STATS), **layouts[0][1]})
