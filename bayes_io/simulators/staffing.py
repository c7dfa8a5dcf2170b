"""A service centre over a cycle: its arrivals, and a queue with a roster and abandonment."""

import heapq
from typing import Any

import numpy as np
from numba.extending import register_jitable

from bayes_io.exceptions import ModelWarning
from bayes_io.simulation.forms import compiled
from bayes_io.simulators.queueing import poisson_arrivals
from bayes_io.stats.posteriors.cyclic_counts import pick_day, vary, weekdays_differ
from bayes_io.warning_log import warn

register_jitable(pick_day)
register_jitable(vary)


@compiled
def arrivals(rng: np.random.Generator, value: Any, weekday: int | None = None) -> Any:
    """One cycle's sorted arrival times, in units of bins, from ``inputs.arrival_process``.

    Parameters
    ----------
    rng : Generator
    value : array
        The input, as the simulator received it.
    weekday : int, optional
        From 0 for Monday to 6 for Sunday: the next such day after the log, which has no arrivals
        if it is closed. By default, an open day of that week, picked as often as the log has them.
        If the weekdays differ greatly, that default gives a warning, except in compiled code.

    See Also
    --------
    bayes_io.inputs.arrival_process : The input that this takes.
    poisson_arrivals : Arrival times for given rates.

    Examples
    --------
    >>> import pymc as pm, bayes_io as bio
    >>> with pm.Model() as model:
    ...     _ = bio.inputs.arrival_process("calls", counts=[[40, 61], [38, 59], [42, 60]])
    >>> def early(rng, calls):
    ...     return (bio.simulators.arrivals(rng, calls) < 1).sum()
    >>> result = bio.simulate(early, bio.sample(model, random_seed=1), random_seed=1)
    >>> round(float(result.predictions["early"].mean()))
    40
    """
    if value.ndim != 1 or len(value) < 3 or np.sum(~(value >= 0)) > (len(value) > 18):
        raise ValueError(
            "arrivals takes one draw of inputs.arrival_process, in a plain or compiled simulator."
        )
    day = -1
    if weekday is not None:
        day = int(weekday)
        if day != weekday or not 0 <= day < 7:
            raise ValueError("weekday must be a whole number from 0 (Monday) to 6 (Sunday).")
    plain, level = pick_day(rng, value, day)
    return poisson_arrivals(rng, level * vary(rng, plain), 1.0)


def warn_of_mixed_weekdays(rng: Any, value: Any, weekday: Any = None) -> None:
    if weekday is None and weekdays_differ(np.asarray(value)):
        warn(
            "The weekdays of this arrival_process differ greatly, and arrivals mixes them, so a "
            "quantile of the runs holds for no one weekday. Pass weekday=, with a scenario for "
            "each. For the week as a whole, pick one at random, as in weekday=rng.integers(5).",
            ModelWarning,
        )


arrivals.before_call = warn_of_mixed_weekdays


@compiled
def queue_with_abandonment(
    arrivals: Any, services: Any, patience: Any, staff: Any, period: float = 1.0
) -> Any:
    """Each customer's wait, and who gave up, in a first-come, first-served queue that starts empty.

    A service begins when fewer are in progress than there are staff. So when the staff falls, those
    in progress are finished first. The last period's staff stays until everyone has gone.

    Parameters
    ----------
    arrivals : array
        Arrival times from 0, in order.
    services, patience : array
        Each customer's service time, and longest wait (``np.inf`` for none), in the same unit.
    staff : int or array of int
        The number of servers, or their number in each period.
    period : float, default 1
        The length of a period.

    Returns
    -------
    waits : array
        Until service began, or until the customer gave up.
    abandoned : array of bool

    See Also
    --------
    queue_waits : A queue with fixed staff, in which nobody gives up.
    arrivals : One cycle's arrival times.

    Examples
    --------
    >>> import bayes_io as bio
    >>> bio.simulators.queue_with_abandonment([0, 0.25, 0.5], [3.0] * 3, [9, 0.5, 9], [1, 2])
    (array([0. , 0.5, 0.5]), array([False,  True, False]))
    """
    roster = np.atleast_1d(np.asarray(staff)).astype(np.float64)
    if len(arrivals) != len(services) or len(arrivals) != len(patience):
        raise ValueError("arrivals, services and patience must have the same length.")
    if not (len(roster) and period > 0 and (roster >= 0).all() and (roster % 1 == 0).all()):
        raise ValueError("staff must be whole numbers that are not negative, and period positive.")
    waits, abandoned = np.empty(len(arrivals)), np.zeros(len(arrivals), np.bool_)
    ends = [np.inf]  # a heap of the services in progress, above one entry that never ends
    now, shift = 0.0, 0
    for i in range(len(arrivals)):
        if not (
            services[i] >= 0 and patience[i] >= 0 and arrivals[i] >= (arrivals[i - 1] if i else 0)
        ):
            raise ValueError("arrivals must be in order, and no time negative or NaN.")
        # Service cannot start before the previous customer could have started, served or not.
        now = max(now, float(arrivals[i]))
        while now < np.inf:
            while shift + 1 < len(roster) and (shift + 1) * period <= now:
                shift += 1
            while ends[0] <= now:
                heapq.heappop(ends)
            if len(ends) - 1 < roster[shift]:
                break
            now = min(ends[0], (shift + 1) * period if shift + 1 < len(roster) else np.inf)
        abandoned[i] = now - arrivals[i] > patience[i]
        waits[i] = min(now - arrivals[i], patience[i])
        if not abandoned[i]:
            heapq.heappush(ends, now + services[i])
    return waits, abandoned
