"""First-come, first-served queues.

No event list is needed: each customer takes the server that is free first, so a heap of the times
at which servers fall free is the whole state (Kiefer and Wolfowitz, 1955).
"""

import math
from typing import Any

import numpy as np
from numba import njit

from bayes_io.simulation.compiling.sfc64 import refcounting
from bayes_io.simulation.forms import compiled
from bayes_io.simulators.variates import exponential, normal, poisson, takes_state

_FEW_SERVERS = 16


@njit(nogil=True, cache=True)
def _idle_servers(servers: float) -> Any:
    if not servers >= 1 or servers != int(servers):
        raise ValueError("servers must be a whole number, at least 1.")
    return np.full(int(servers), -np.inf)


@njit(nogil=True, cache=True, inline="always")
def _serve(free_at: Any, arrival: float, service: float) -> float:
    """Give the customer the first free server, and return the wait."""
    start = max(arrival, free_at[0])
    end, slot = start + service, 0
    if len(free_at) <= _FEW_SERVERS:  # a sorted array is also a heap, and needs no branches
        for slot in range(len(free_at) - 1):
            free_at[slot], end = min(end, free_at[slot + 1]), max(end, free_at[slot + 1])
        free_at[len(free_at) - 1] = end
        return start - arrival
    while 2 * slot + 1 < len(free_at):
        child = 2 * slot + 1
        if child + 1 < len(free_at):
            child += free_at[child + 1] < free_at[child]
        if free_at[child] >= end:
            break
        free_at[slot], slot = free_at[child], child
    free_at[slot] = end
    return start - arrival


# It allocates nothing, and so can do without reference counting.
@njit(nogil=True, cache=True, **refcounting(False))
def _run_queue(
    rng: Any, gap: float, mean: float, sigma: float, free_at: Any, customers: int, limit: float
) -> tuple[float, float, int]:
    """Total and longest wait, and the number over the limit. A negative sigma means exponential."""
    now = total = longest = 0.0
    late = 0
    for _ in range(customers):
        now += gap * exponential(rng)
        if sigma < 0:
            service = mean * exponential(rng)
        else:
            service = mean * math.exp(sigma * (normal(rng) - sigma / 2))
        wait = _serve(free_at, now, service)
        total += wait
        longest = max(longest, wait)
        late += wait > limit
    return total, longest, late


@compiled
@takes_state
def multi_server_queue(
    rng: np.random.Generator,
    arrival_rate: float,
    service_rate: float,
    customers: int,
    servers: int = 1,
    service_cv: float | None = None,
    wait_limit: float = 0.0,
) -> Any:
    """Waits of the first customers in a queue with Poisson arrivals, which starts empty.

    For other arrival or service patterns, see ``poisson_arrivals`` and ``queue_waits``.

    Parameters
    ----------
    rng : Generator
    arrival_rate : float
    service_rate : float
        One over the mean service time.
    customers : int
    servers : int, default 1
    service_cv : float, optional
        If given, service times are lognormal with this coefficient of variation (0 makes them
        constant). Otherwise they are exponential.
    wait_limit : float, default 0

    Returns
    -------
    dict
        ``mean_wait`` and ``max_wait`` before service, and ``share_delayed`` beyond ``wait_limit``.

    See Also
    --------
    queue_waits : Waits for given arrival and service times.
    queue_with_abandonment : A queue with a roster and impatient customers.

    Examples
    --------
    An M/M/1 queue that is busy half the time:

    >>> import numpy as np, bayes_io as bio
    >>> run = bio.simulators.multi_server_queue(np.random.default_rng(1), 1.0, 2.0, 10**6)
    >>> round(run["mean_wait"], 1), round(run["share_delayed"], 1)
    (0.5, 0.5)
    """
    if not (arrival_rate > 0 and service_rate > 0 and customers >= 1):
        raise ValueError("arrival_rate, service_rate and customers must be positive.")
    sigma = -1.0
    if service_cv is not None:
        if not service_cv >= 0:
            raise ValueError("service_cv must not be negative.")
        sigma = math.sqrt(math.log1p(service_cv**2))
    count, free_at = int(customers), _idle_servers(float(servers))
    total, longest, late = _run_queue(
        rng, 1 / arrival_rate, 1 / service_rate, sigma, free_at, count, float(wait_limit)
    )
    return {"mean_wait": total / count, "max_wait": longest, "share_delayed": late / count}


@compiled
def poisson_arrivals(rng: np.random.Generator, rates: Any, length: float = 1.0) -> Any:
    """Sorted arrival times from 0, for a rate that changes from one period to the next.

    Parameters
    ----------
    rng : Generator
    rates : array
        Arrivals per unit of time, in each period.
    length : float, default 1
        The length of a period.

    See Also
    --------
    arrivals : Arrival times from a draw of ``inputs.arrival_process``.
    queue_waits : The waits of these arrivals in a queue.

    Examples
    --------
    >>> import numpy as np, bayes_io as bio
    >>> times = bio.simulators.poisson_arrivals(np.random.default_rng(1), [0.0, 50.0])
    >>> bool(1 < times.min() < times.max() < 2)
    True
    """
    counts = np.empty(len(rates), np.int64)
    for period in range(len(rates)):
        counts[period] = poisson(rng, rates[period] * length)
    times = np.empty(counts.sum())
    start = 0
    for period in range(len(rates)):
        # Running sums of exponentials, scaled by one more, are sorted uniforms.
        total = 0.0
        for i in range(start, start + counts[period]):
            total += rng.standard_exponential()
            times[i] = total
        total += rng.standard_exponential()
        for i in range(start, start + counts[period]):
            times[i] = (period + times[i] / total) * length
        start += counts[period]
    return times


@compiled
def queue_waits(arrivals: Any, services: Any, servers: int = 1) -> Any:
    """Each customer's wait before service, in a queue that starts empty.

    Parameters
    ----------
    arrivals : array
        Arrival times, in order.
    services : array
        Each customer's service time.
    servers : int, default 1

    See Also
    --------
    multi_server_queue : A queue that draws its own arrivals and services.
    queue_with_abandonment : A queue with a roster and impatient customers.

    Examples
    --------
    >>> import bayes_io as bio
    >>> bio.simulators.queue_waits([0.0, 1.0, 2.0], [5.0, 3.0, 1.0], 2)
    array([0., 0., 2.])
    """
    if len(arrivals) != len(services):
        raise ValueError("arrivals and services must have the same length.")
    free_at = _idle_servers(float(servers))
    waits = np.empty(len(arrivals))
    for i in range(len(arrivals)):
        if not (services[i] >= 0 and arrivals[i] >= arrivals[max(i - 1, 0)]):
            raise ValueError("arrivals must be in order and services not negative, with no NaN.")
        waits[i] = _serve(free_at, arrivals[i], services[i])
    return waits
