"""The rate of a Poisson stream of arrivals."""

from typing import Any

import numpy as np
import pymc as pm
from pytensor.tensor import TensorVariable

from bayes_io.inputs import checks, counting, data, priors, times
from bayes_io.inputs.evidence import BlockData, record
from bayes_io.stats.checks import predictive
from bayes_io.stats.checks.rounding import resolution


def arrival_rate(
    name: str,
    *,
    interarrivals: Any = None,
    quiet_time: float | None = None,
    timestamps: Any = None,
    start: Any = None,
    end: Any = None,
    unit: Any = None,
    counts: Any = None,
    exposure: Any = None,
    prior: Any = None,
    dims: priors.Dims = None,
) -> TensorVariable:
    """Add the rate of a Poisson process, in events per unit of time.

    Give ``interarrivals``, ``timestamps`` or ``counts``, or only a ``prior``. With n events in
    time T, and a Gamma(a, b) prior, the posterior is Gamma(a + n, rate b + T).

    Parameters
    ----------
    name : str
        The variable's name, by which a simulator asks for it.
    interarrivals : array_like, optional
        The gaps between events.
    quiet_time : float, optional
        With ``interarrivals``: how long nothing has happened since the last event.
    timestamps : array_like, optional
        The times of the events, as numbers or dates, in any order.
    start, end : optional
        With ``timestamps``: when observation began and ended. Without ``start``, the first event
        only starts the clock. Without ``end``, the last event stops it.
    unit : str or timedelta, optional
        With dates, the unit of time, such as ``"1h"`` or ``"7D"``.
    counts : array_like, optional
        Numbers of events, which may be fractional (discounted). The last axes follow ``dims``;
        any axes before those are repeated observations.
    exposure : array_like, default 1
        With ``counts``: the time over which each was counted.
    prior : (shape, rate) or PyMC distribution, optional
        A Gamma prior, a distribution made with ``.dist()``, or a variable of the model. The
        default is Jeffreys' improper 1/rate, which needs at least one event.
    dims : str or tuple of str, optional
        With ``counts`` or a prior alone: makes an array of rates, such as one for each hour.

    Returns
    -------
    TensorVariable

    See Also
    --------
    arrival_process : Arrivals whose rate follows a daily or weekly cycle.
    distribution : Gaps between events that are not exponential.

    Examples
    --------
    >>> import bayes_io as bio, pymc as pm
    >>> with pm.Model() as model:
    ...     rate = bio.inputs.arrival_rate("rate", interarrivals=[0.4, 1.1, 0.5], quiet_time=1.0)
    >>> round(float(bio.sample(model, random_seed=1).posterior["rate"].mean()), 1)
    1.0
    """
    priors.current_model()
    checks.at_most_one(interarrivals=interarrivals, timestamps=timestamps, counts=counts)
    checks.only_with("interarrivals", interarrivals, quiet_time=quiet_time)
    checks.only_with("timestamps", timestamps, start=start, end=end, unit=unit)
    checks.only_with("counts", counts, exposure=exposure)
    dims = priors.as_dims(dims)
    if counts is not None:
        return _from_counts(name, counts, 1 if exposure is None else exposure, prior, dims)
    if interarrivals is None and timestamps is None:
        return record(priors.rate_prior(name, prior, dims, 0, 0), "gaps")
    if dims:
        raise ValueError("An array of rates needs its data as counts and exposure.")

    step = 0.0
    if timestamps is not None:
        interarrivals, quiet_time = _gaps(timestamps, start, end, unit)
        step = resolution(interarrivals[1:])  # the first gap may begin at a start that is exact
    gaps = data.series("interarrivals", interarrivals)
    quiet = data.amounts("quiet_time", 0 if quiet_time is None else quiet_time).sum()

    def replicate(rng: np.random.Generator, rate: np.ndarray) -> np.ndarray:
        exact = rng.exponential(1 / rate[:, None], (len(rate), len(gaps)))
        return step * np.diff(np.round(exact.cumsum(axis=1) / step), prepend=0) if step else exact

    remedy = (
        "For a rate that varies use inputs.arrival_process; for gaps that are not exponential, "
        "inputs.distribution."
    )
    covers = "_observed", "_quiet"
    evidence = BlockData(gaps, replicate, predictive.STATISTICS, remedy, covers=covers)
    return record(exponential_rate(name, gaps, quiet, prior), "gaps", evidence)


def exponential_rate(name: str, gaps: np.ndarray, quiet: float, prior: Any) -> TensorVariable:
    """Add a rate with exponential ``gaps`` as data, and ``quiet`` time that had no event."""
    rate = priors.rate_prior(name, prior, (), gaps.size, gaps.sum() + quiet)
    if gaps.size:
        pm.Exponential(f"{name}_observed", rate, observed=gaps)
    if quiet:
        pm.Poisson(f"{name}_quiet", rate * quiet, observed=0)
    return rate


def _from_counts(
    name: str, counts: Any, exposure: Any, prior: Any, dims: tuple[str, ...]
) -> TensorVariable:
    counts, exposure = priors.counts_with("counts", counts, "exposure", exposure, dims)
    checks.reject((counts > 0) & (exposure == 0), counts, "counts", "Events need some exposure")
    repeats = tuple(range(counts.ndim - len(dims)))
    rate = priors.rate_prior(name, prior, dims, counts.sum(repeats), exposure.sum(repeats))
    if counts.size:
        counting.poisson(f"{name}_observed", rate * exposure, counts, dims)

    def replicate(rng: np.random.Generator, drawn: np.ndarray) -> np.ndarray:
        return rng.poisson(np.expand_dims(drawn, tuple(1 + axis for axis in repeats)) * exposure)

    remedy = "For counts that vary more than Poisson counts do, use inputs.arrival_process."
    statistics = counting.testable(counts, dims)
    return record(rate, "gaps", BlockData(counts, replicate, statistics, remedy))


def _gaps(timestamps: Any, start: Any, end: Any, unit: Any) -> tuple[np.ndarray, float]:
    """Return the gaps between events, and the time observed after the last event."""
    events, ends = times.in_units("timestamps", timestamps, unit, start=start, end=end)
    if end is not None and start is None and not events.size:
        raise ValueError("With no timestamps, give both start and end.")
    first, last = ([ends[key]] if key in ends else [] for key in ("start", "end"))
    gaps = np.diff(np.r_[first, np.sort(events), last])
    if not np.all(np.isfinite(gaps) & (gaps >= 0)):
        raise ValueError(
            f"The timestamps must be finite and lie between start ({start}) and end ({end})."
        )
    return (gaps, 0.0) if end is None else (gaps[:-1], gaps[-1])
