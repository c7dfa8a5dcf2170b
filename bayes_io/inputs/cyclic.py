"""Arrivals whose rate follows the day or the week, and varies from one to the next."""

import logging
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
from pytensor.tensor import TensorVariable

from bayes_io.inputs import checks, data, labels, priors, times
from bayes_io.inputs.evidence import BlockData, record
from bayes_io.inputs.seeded import seeded
from bayes_io.results.layout import VARIATIONS
from bayes_io.stats.checks import predictive
from bayes_io.stats.posteriors import cyclic_counts

_log = logging.getLogger("bayes_io")
_DAY = pd.Timedelta("1D")
#: Cycles of a day start at midnight, and those of a week on Monday.
_A_MONDAY = pd.Timestamp("2001-01-01")
_MOST_CELLS = 10_000_000


def arrival_process(
    name: str, *, counts: Any = None, timestamps: Any = None, cycle: Any = None, bin: Any = None
) -> TensorVariable:
    """Add arrivals with a rate for each bin of a cycle, such as each hour of the day.

    Whole cycles may be busier or quieter than Poisson arrivals would be, and so may the bins within
    one. Both effects are learnt from the data. A simulator gets one cycle's arrival times from
    ``bayes_io.simulators.arrivals(rng, value)``.

    A day with no arrivals counts as closed or missing, not as a zero, if the other days make a zero
    implausible. So does the time before the first timestamp and after the last.

    Parameters
    ----------
    name : str
        The variable's name, by which a simulator asks for it.
    counts : array_like or DataFrame, optional
        A row for each cycle and a column for each bin. NaN is unobserved.
    timestamps : array_like, optional
        The times of the arrivals, as dates or numbers, in any order. Dates are in local time.
    cycle, bin : str, timedelta or float, optional
        With ``timestamps``, two lengths of time; for dates, ``"1D"`` and ``"1h"`` by default. A
        day starts at midnight, a week on Monday, and a cycle of numbers at 0.

    Returns
    -------
    TensorVariable
        The expected arrivals in each bin, then ``cycle_cv`` and ``bin_cv``: the coefficients of
        variation of a cycle's level and of a bin's share. The model also gains these parts as
        ``{name}_rate`` and ``{name}_variation``.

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
    checks.only_with("timestamps", timestamps, cycle=cycle, bin=bin)
    if counts is None and timestamps is None:
        raise ValueError("Give the arrivals as counts or as timestamps.")
    table = _from_counts(counts) if timestamps is None else _from_timestamps(timestamps, cycle, bin)
    seen = np.isfinite(table).any(axis=1)
    if seen.sum() < 2 or not np.nansum(table):
        raise ValueError(
            f"{name!r} needs arrivals, and two or more cycles to learn how they vary. Use a "
            "shorter cycle, or inputs.arrival_rate."
        )
    if not seen.all():
        _log.info("%r: %d empty cycles are taken as closed or missing.", name, np.sum(~seen))
    table, size = table[seen], table.shape[1]

    (value,) = seeded(name, cyclic_counts.CyclicCountsPosterior(table).draw)
    bins = counts.columns if isinstance(counts, pd.DataFrame) else range(size)
    priors.add_dim(f"{name}_bin", labels.distinct("The bins", bins))
    priors.add_dim(f"{name}_cv", VARIATIONS)
    priors.add_dim(f"{name}_part", [*map(str, bins), *VARIATIONS])
    variable = pm.Deterministic(name, value, dims=f"{name}_part")
    record(pm.Deterministic(f"{name}_rate", value[:size], dims=f"{name}_bin"), "part")
    record(pm.Deterministic(f"{name}_variation", value[size:], dims=f"{name}_cv"), "part")
    evidence = BlockData(
        table,
        lambda rng, drawn: cyclic_counts.replicate(rng, drawn, len(table)) + 0 * table,
        predictive.ORDER,
        "It takes the cycles as independent and alike. Use a longer cycle, such as "
        'cycle="7D", or only the cycles that are like those to come.',
        lambda drawn, _: cyclic_counts.log_likelihood(drawn, table),
    )
    return record(variable, "cycles", evidence)


def _from_counts(counts: Any) -> np.ndarray:
    table = data.amounts("counts", counts, missing=True)
    table = table[:, None] if table.ndim == 1 else table
    if table.ndim != 2 or not table.size:
        raise ValueError(f"counts must be a table of cycles by bins, but has shape {table.shape}.")
    checks.reject(table % 1 > 0, table, "counts", "counts must be whole numbers")
    return cyclic_counts.without_closures(table)


def _from_timestamps(timestamps: Any, cycle: Any, bin: Any) -> np.ndarray:
    instants, days = times.instants("timestamps", timestamps), 1.0
    if isinstance(instants, pd.DatetimeIndex):
        cycle = times.length("cycle", _DAY if cycle is None else cycle)
        bin = times.length("bin", "1h" if bin is None else bin)
        instants, days = instants.tz_localize(None) - _A_MONDAY, cycle / _DAY
    elif not all(isinstance(x, int | float | np.number) and 0 < x < np.inf for x in (cycle, bin)):
        raise ValueError(
            "Timestamps that are numbers need cycle and bin as positive numbers in the same unit."
        )
    size = round(cycle / bin)
    if size < 1 or abs(cycle / bin - size) > 1e-9 * size:
        raise ValueError(f"A cycle ({cycle}) must be a whole number of bins ({bin}).")
    if not len(instants):
        raise ValueError("There are no timestamps.")
    position = np.asarray(instants / bin, dtype=float)
    position = position - position.min() // size * size
    cells = (position.max() // size + 1) * size
    if not cells <= _MOST_CELLS:
        raise ValueError(f"The timestamps span {cells:,.0f} bins. Check them, or use longer bins.")
    table = np.bincount(position.astype(int), minlength=int(cells)).reshape(-1, size).astype(float)
    if len(table) > 1:
        _blank_before(table, position.min())
        _blank_before(table[::-1, ::-1], cells - position.max())
    return cyclic_counts.without_closures(
        table, int(days) if days % 1 == 0 and size % days == 0 else 1
    )


def _blank_before(table: np.ndarray, first: float) -> None:
    """Mark the bins before the log's first arrival as unobserved, if their zeros are implausible.

    ``first`` is that arrival's position in bins. The table is changed in place.
    """
    usual = np.nansum(table[1:], axis=0) / np.maximum(np.isfinite(table[1:]).sum(axis=0), 1)
    missed = usual @ np.clip(first - np.arange(len(usual)), 0, 1)
    if missed > -np.log(cyclic_counts.IMPLAUSIBLE):
        table[0, : int(np.ceil(first))] = np.nan
