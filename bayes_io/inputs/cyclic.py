"""Arrivals whose rate follows the day or the week, and varies from one to the next."""

import logging
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
from pytensor.tensor import TensorVariable

from bayes_io.arrays import Array
from bayes_io.inputs import checks, cycle_table, labels, priors
from bayes_io.inputs.evidence import BlockData, record
from bayes_io.inputs.omissions import of_cycles
from bayes_io.inputs.seeded import generators, seeded
from bayes_io.results.layout import VARIATIONS, WEEKDAYS
from bayes_io.stats.checks import predictive
from bayes_io.stats.posteriors import cyclic_counts
from bayes_io.stats.posteriors.cyclic_posterior import CyclicCountsPosterior

_log = logging.getLogger("bayes_io")


def arrival_process(
    name: str,
    *,
    counts: Any = None,
    timestamps: Any = None,
    cycle: Any = None,
    bin: Any = None,
    cycle_start: Any = None,
) -> TensorVariable:
    """Add arrivals with a rate for each bin of a cycle, such as each hour of the day.

    Whole cycles may be busier or quieter than Poisson arrivals would be, and so may the bins within
    one. The level may differ by weekday, follow a trend, or drift. Each effect is learnt from the
    data, and vanishes if they do not show it. A run stands for one of the coming cycles: a day of
    the next week, or without dates one of the next six. A simulator gets its arrival times from
    ``bayes_io.simulators.arrivals(rng, value)``.

    A day with no arrivals, or a few strays, may have been closed. The model weighs that against a
    quiet day. The time before the first timestamp and after the last may be unobserved.

    Parameters
    ----------
    name : str
        The variable's name, by which a simulator asks for it.
    counts : array_like or DataFrame, optional
        A row for each cycle, in order, and a column for each bin. NaN is unobserved. Index the
        rows by date to learn the weekdays.
    timestamps : array_like, optional
        The times of the arrivals, as dates or numbers, in any order. Dates are in local time.
    cycle, bin : str, timedelta or float, optional
        With ``timestamps``, two lengths of time; for dates, ``"1D"`` and ``"1h"`` by default.
    cycle_start : str, timedelta or float, optional
        With ``timestamps``, when a cycle starts, such as ``"18h"`` for a night shift. By default a
        day starts at midnight, a week on Monday, and a cycle of numbers at 0.

    Returns
    -------
    TensorVariable
        The expected arrivals in each bin come first. Last are ``cycle_cv`` and ``bin_cv``: the
        coefficients of variation of a cycle's level and of a bin's share. The model also gains
        these parts as ``{name}_rate`` and ``{name}_variation``. With a week or more of dated days,
        entries for the weekdays lie between the two. The model then gains ``{name}_weekday``, the
        expected arrivals on the next such day if it is open, and ``{name}_open``, that chance.

    See Also
    --------
    arrival_rate : A Poisson process with a constant rate.
    bayes_io.simulators.arrivals : Draw one cycle's arrival times.

    Examples
    --------
    >>> import numpy as np, pymc as pm, bayes_io as bio
    >>> rng = np.random.default_rng(1)
    >>> counts = rng.poisson(rng.gamma(25, 0.04, (60, 1)) * [40, 80, 60])
    >>> with pm.Model() as model:
    ...     _ = bio.inputs.arrival_process("calls", counts=counts)
    >>> posterior = bio.sample(model, random_seed=1).posterior
    >>> posterior["calls_variation"].mean(("chain", "draw")).round(1).values
    array([0.2, 0. ])
    """
    priors.current_model()
    checks.at_most_one(counts=counts, timestamps=timestamps)
    checks.only_with("timestamps", timestamps, cycle=cycle, bin=bin, cycle_start=cycle_start)
    if counts is None and timestamps is None:
        raise ValueError("Give the arrivals as counts or as timestamps.")
    if timestamps is None:
        table = cycle_table.from_counts(name, counts)
    else:
        table = cycle_table.from_timestamps(name, timestamps, cycle, bin, cycle_start)
    if np.isfinite(table.counts).any(axis=1).sum() < 2 or not np.nansum(table.counts):
        raise ValueError(
            f"{name!r} needs arrivals, and two or more cycles to learn how they vary. Use a "
            "shorter cycle, or inputs.arrival_rate."
        )
    posterior, size = CyclicCountsPosterior(*table), table.counts.shape[1]
    if posterior.closed:
        _log.info("%r: %d days or cycles were probably closed.", name, posterior.closed)

    value, *by_weekday = seeded(name, posterior.draw)
    bins = counts.columns if isinstance(counts, pd.DataFrame) else range(size)
    weekly = [f"{day}_{x}" for x in ("level", "open") for day in WEEKDAYS]
    weekly += ["weekdays_differ", "minus_their_sum"]
    priors.add_dim(f"{name}_bin", labels.distinct("The bins", bins))
    priors.add_dim(f"{name}_cv", VARIATIONS)
    priors.add_dim(f"{name}_part", [*map(str, bins), *(weekly if by_weekday else ()), *VARIATIONS])
    variable = pm.Deterministic(name, value, dims=f"{name}_part")
    record(pm.Deterministic(f"{name}_rate", value[:size], dims=f"{name}_bin"), "part")
    record(pm.Deterministic(f"{name}_variation", value[-2:], dims=f"{name}_cv"), "part")
    for part, values in zip(("weekday", "open"), by_weekday, strict=False):
        priors.add_dim(f"{name}_day", WEEKDAYS)
        record(pm.Deterministic(f"{name}_{part}", values, dims=f"{name}_day"), "part")
    return record(variable, "cycles", _evidence(posterior))


def _evidence(posterior: CyclicCountsPosterior) -> BlockData:
    """The draws are of the coming cycles, so the checks draw the past ones afresh."""
    seen = np.isfinite(posterior.counts).any(axis=1)
    table = posterior.counts[seen]

    def replicate(rng: np.random.Generator, drawn: Array) -> Array:
        draws, levels = posterior.past([rng] * len(drawn))
        return cyclic_counts.replicate(rng, draws, levels[:, seen]) + 0 * table

    def log_likelihood(_: Array, seeds: Array) -> Array:
        draws, levels = posterior.past(generators(seeds))
        return cyclic_counts.log_likelihood(draws, levels[:, seen], table)

    fix = 'Use a longer cycle, such as cycle="7D", or only the cycles that are like those to come.'
    omissions = partial(of_cycles, posterior.counts, posterior.days, posterior.weekday)
    return BlockData(table, replicate, predictive.ORDER, fix, log_likelihood, omissions)
