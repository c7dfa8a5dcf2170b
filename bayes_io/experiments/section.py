"""Data sectioning (Glynn and Lam, 2018): an interval for the true system, with no prior.

Sections share no data and no random numbers, so the spread of their mean outputs holds both the
input error and the simulation noise.
"""

import inspect
import itertools
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from bayes_io.analysis.sections import intervals, require_alike
from bayes_io.exceptions import NotEstimableWarning, SmallSampleWarning
from bayes_io.files import PathLike
from bayes_io.options import (
    Seed,
    check_count,
    check_option,
    check_probability,
    listing,
    seed_attribute,
)
from bayes_io.results.draws import Draws
from bayes_io.results.layout import SAMPLE_DIMS
from bayes_io.simulation.prepare import prepare
from bayes_io.simulation.runner import Runner
from bayes_io.warning_log import warn, warn_stored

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
    centre: str = "sections",
    check_bias: bool = True,
    constants: Mapping[str, Any] | None = None,
    workers: int | None = None,
    executor: Any = None,
    checkpoint: PathLike | None = None,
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
    centre : {"sections", "whole"}, default "sections"
        Centre the interval on the sections' mean, as the paper does, or on runs with all the data,
        which are less biased.
    check_bias : bool, default True
        Warn if those two centres differ by more than the standard error. This, or
        ``centre="whole"``, costs one more section's runs beyond the ``budget``.
    constants, workers, executor, checkpoint, dims, coords, self_check, random_seed, progressbar
        As in ``simulate``.
    ci_prob : float, default 0.95

    Returns
    -------
    Dataset
        A variable per output with dims (stat, ...). ``mcse`` here includes the input error. Each
        variable's attribute ``section_means`` holds the means, flattened for an array output, and
        ``whole_mean`` the mean with all the data.

    See Also
    --------
    simulate : Run a simulator on every draw.
    batching.interval : An interval from one long run.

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
    ci_prob = check_probability("ci_prob", ci_prob)
    check_option("centre", centre, ("sections", "whole"))
    options: dict[str, Any] = {"constants": constants, "dims": dims, "coords": coords}
    options |= {"replications": replications, "keep": "moments"}
    rounds = itertools.count(1)

    def moments(parts: dict[int, dict[str, Any]]) -> list[xr.Dataset]:
        if fit is not None:
            parts = {number: _fitted(fit, part, number) for number, part in parts.items()}
        prepared = (prepare(simulator, Draws(x, "posterior"), **options) for x in _as_draws(parts))
        batches = [x.with_replay(options=None, place="section {draw}") for x in prepared]
        if unused := [x for x in next(iter(parts.values())) if x not in batches[0].rows.values]:
            raise ValueError(
                f"The simulator has no argument for {listing(unused)}, whose uncertainty would be "
                "left out. Rename it, remove it, or turn it into parameters with fit=."
            )
        return [runner.run(x, f"round-{next(rounds)}").outputs for x in batches]

    runs_whole = check_bias or centre == "whole"
    running = random_seed, workers, executor, checkpoint, self_check, progressbar
    with Runner(*running, budget=(sections + runs_whole) * replications) as runner:
        parts, whole = moments(dict(enumerate(_cut(data, sections)))), None
        require_alike(parts)
        warn_stored(parts[-1])
        try:
            if runs_whole:
                (whole,) = moments({sections: _cut(data, 1)[0]})
                require_alike([*parts, whole])
        except Exception as error:  # a simulator may have been written for a section's length
            if centre == "whole":
                raise
            whole = None
            warn(
                "The sections' bias is unchecked, since a run on all the data gave "
                f"{error!r:.200}. Fix that, or pass check_bias=False.",
                NotEstimableWarning,
            )
    return intervals(parts, whole, centre, ci_prob).assign_attrs(
        method="sectioning",
        interval="confidence",
        centre=centre,
        ci_prob=ci_prob,
        sections=sections,
        replications=replications,
        random_seed=seed_attribute(runner.seed),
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
    if small and sections > 1:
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


def _as_draws(arguments: dict[int, dict[str, Any]]) -> list[xr.Dataset]:
    """Sections as draws, grouped by shape: vectorized and compiled simulators need rectangles."""
    groups, names = defaultdict(list), next(iter(arguments.values())).keys()
    for number, part in arguments.items():
        if part.keys() != names:
            raise ValueError("fit must return the same names for every section.")
        values = [part[name] for name in names]
        groups[tuple(np.shape(v) if _is_numeric(v) else None for v in values)].append(number)
    datasets = []
    for numbers in groups.values():
        arrays = {name: _stack([arguments[i][name] for i in numbers]) for name in names}
        variables = {
            name: ([*SAMPLE_DIMS, *(f"{name}_axis_{i}" for i in range(1, a.ndim))], a[None])
            for name, a in arrays.items()
        }
        datasets.append(xr.Dataset(variables, {"chain": [0], "draw": numbers}))
    return datasets
