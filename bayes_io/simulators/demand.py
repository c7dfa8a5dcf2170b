"""Demand over a horizon."""

from typing import Any

import numpy as np
from numba import njit

from bayes_io.simulation.compiling.sfc64 import refcounting
from bayes_io.simulation.forms import compiled
from bayes_io.simulators.variates import (
    add_multinomial,
    binomial,
    check_sums_to_one,
    poisson,
    takes_state,
)


# It allocates nothing, and so can do without reference counting.
@njit(nogil=True, cache=True, fastmath={"contract", "reassoc"}, **refcounting(False))
def _compound_poisson(rng: Any, rate: float, sizes: Any, horizon: float, values: Any) -> Any:
    check_sums_to_one(sizes)
    if values is not None and len(values) != len(sizes):
        raise ValueError("values must have one entry for each probability in sizes.")
    if rate < 0:
        raise ValueError("rate is negative.")
    orders = rate * horizon
    total = 0
    for i in range(len(sizes)):
        total += poisson(rng, orders * sizes[i]) * (i + 1 if values is None else values[i])
    return total


@compiled
@takes_state
def compound_poisson_demand(
    rng: np.random.Generator, rate: float, sizes: Any, horizon: float, values: Any = None
) -> Any:
    """Total demand from Poisson orders of random size.

    Orders of each size form their own Poisson process, so the cost does not grow with the rate.

    Parameters
    ----------
    rng : Generator
    rate : float
        Orders per unit of time.
    sizes : array
        The probability of each order size.
    horizon : float
        The length of time.
    values : array, optional
        The sizes themselves; 1, 2, 3 ... by default.

    See Also
    --------
    periodic_inventory : An inventory that meets this demand.
    bayes_io.inputs.demand_sizes : The posterior of ``sizes``.

    Examples
    --------
    >>> import numpy as np, bayes_io as bio
    >>> rng = np.random.default_rng(1)
    >>> total = bio.simulators.compound_poisson_demand(rng, 1e6, [0.5, 0.5], 2.0)
    >>> round(total / 1e6, 1)
    3.0
    """
    return _compound_poisson(rng, rate, sizes, horizon, values)


@compiled
def markov_demand(
    rng: np.random.Generator, p: Any, clients: Any, transitions: Any = None, periods: int = 1
) -> Any:
    """Demand, period by period, from clients who move among states.

    In each period a client orders one unit with a chance set by their state, and then moves.

    Parameters
    ----------
    rng : Generator
    p : array
        The chance of an order in each state.
    clients : array of int
        The number in each state at the start.
    transitions : 2-D array, optional
        Row i holds the chances of moving from state i. Without it, nobody moves.
    periods : int, default 1

    Returns
    -------
    dict
        ``demand``, of shape (periods,), and ``clients`` at each period's end, (periods, states).

    See Also
    --------
    compound_poisson_demand : Demand from independent orders.
    bayes_io.inputs.transitions : The posterior of a transition matrix.

    Examples
    --------
    >>> import numpy as np, bayes_io as bio
    >>> swap = [[0.0, 1.0], [1.0, 0.0]]
    >>> rng = np.random.default_rng(1)
    >>> bio.simulators.markov_demand(rng, [1.0, 0.0], [7, 2], swap, 3)["demand"]
    array([7, 2, 7])
    """
    states = len(clients)
    if len(p) != states or (transitions is not None and transitions.shape != (states, states)):
        raise ValueError("p, clients and each axis of transitions must have one entry per state.")
    now = clients.astype(np.int64)
    for state in range(states):
        if now[state] != clients[state]:
            raise ValueError("clients must be whole numbers.")
    demand = np.zeros(periods, np.int64)
    counts = np.zeros((periods, states), np.int64)
    for period in range(periods):
        for state in range(states):
            demand[period] += binomial(rng, now[state], p[state])
            if transitions is None:
                counts[period, state] = now[state]
            else:
                add_multinomial(rng, now[state], transitions[state], counts[period])
        now = counts[period]
    return {"demand": demand, "clients": counts}
