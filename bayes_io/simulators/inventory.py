"""Inventory policies."""

from typing import Any

import numpy as np

from bayes_io.simulation.forms import compiled
from bayes_io.simulators.demand import compound_poisson_demand
from bayes_io.simulators.variates import poisson


@compiled
def periodic_inventory(
    rng: np.random.Generator,
    rate: float,
    sizes: Any,
    initial_stock: float,
    order_quantity: float,
    period: float,
    lead_min: float,
    lead_max: float,
    values: Any = None,
) -> Any:
    """One cycle of a periodic-review inventory with lost sales (Muñoz and Muñoz, 2008).

    An order is placed now and the next after ``period``. The cycle runs from the first one's
    arrival to the second one's, and starts with the order plus what is left of the initial stock.
    A customer who finds too little takes what there is.

    Parameters
    ----------
    rng : Generator
    rate, sizes, values
        The demand, as in ``compound_poisson_demand``.
    initial_stock, order_quantity : float
    period : float
        The time between orders.
    lead_min, lead_max : float
        Lead times are uniform between these. Orders may not overtake one another.

    Returns
    -------
    dict
        ``type_1``: whether all the cycle's demand was met. ``type_2``: the share that was met
        (1 if there was none). ``demand`` and ``lost``: the units wanted, and not supplied.

    See Also
    --------
    compound_poisson_demand : The demand alone.
    ss_inventory : An (s, S) policy with backlogging.

    Examples
    --------
    >>> import numpy as np, bayes_io as bio
    >>> rng = np.random.default_rng(1)
    >>> cycle = bio.simulators.periodic_inventory(rng, 1e6, [1.0], 0, 5e6, 10.0, 1.0, 1.0)
    >>> cycle["type_1"], round(cycle["type_2"], 2)
    (False, 0.5)
    """
    if not (0 <= lead_min <= lead_max <= lead_min + period):
        raise ValueError("Lead times need 0 <= lead_min <= lead_max <= lead_min + period.")
    if not (initial_stock >= 0 and order_quantity >= 0):
        raise ValueError("initial_stock and order_quantity must not be negative.")
    first = lead_min + (lead_max - lead_min) * rng.random()
    second = lead_min + (lead_max - lead_min) * rng.random()
    before = compound_poisson_demand(rng, rate, sizes, first, values)
    demand = compound_poisson_demand(rng, rate, sizes, period + second - first, values)
    lost = max(demand - max(initial_stock - before, 0) - order_quantity, 0)
    met = 1 - lost / demand if demand > 0 else 1.0
    return {"type_1": lost == 0, "type_2": met, "demand": demand, "lost": lost}


@compiled
def ss_inventory(
    rng: np.random.Generator,
    demand_mean: float,
    lead_mean: float,
    reorder_point: float,
    order_up_to: float,
    days: int,
    holding_cost: float = 1.0,
    backlog_cost: float = 4.0,
    order_cost: float = 36.0,
    unit_cost: float = 2.0,
) -> Any:
    """Daily costs of an (s, S) inventory with backlogging, which starts with S in stock.

    Each day, what is due arrives and exponential demand is met or backlogged. Then, if stock plus
    open orders is below s, an order up to S is placed, to arrive 1 + Poisson days later.

    Parameters
    ----------
    rng : Generator
    demand_mean : float
        Mean demand per day.
    lead_mean : float
        Mean of the lead time's Poisson part.
    reorder_point, order_up_to : float
        s and S.
    days : int
    holding_cost, backlog_cost, order_cost, unit_cost : float
        Per unit held at a day's end, per newly backlogged unit, per order and per unit ordered.

    Returns
    -------
    array of shape (days,)

    See Also
    --------
    periodic_inventory : A fixed order each period, with lost sales.
    bayes_io.batching.interval : A Monte Carlo interval from one long run.

    Examples
    --------
    >>> import numpy as np, bayes_io as bio
    >>> costs = bio.simulators.ss_inventory(np.random.default_rng(1), 100.0, 6.0, 1000, 2000, 10**6)
    >>> round(float(costs.mean()), -1)
    1080.0
    """
    if not (demand_mean >= 0 and reorder_point <= order_up_to):
        raise ValueError("demand_mean must not be negative, nor reorder_point above order_up_to.")
    # Drawing all demand first keeps it the same under every policy, however often each orders.
    costs = np.empty(days)
    for day in range(days):
        costs[day] = demand_mean * rng.standard_exponential()
    due = np.zeros(days)
    stock = position = float(order_up_to)
    for day in range(days):
        demand = costs[day]
        stock += due[day]
        backlogged = max(demand - max(stock, 0.0), 0.0)
        stock -= demand
        position -= demand
        costs[day] = holding_cost * max(stock, 0.0) + backlog_cost * backlogged
        if position < reorder_point:
            costs[day] += order_cost + unit_cost * (order_up_to - position)
            arrival = day + 1 + poisson(rng, lead_mean)
            if arrival < days:
                due[arrival] += order_up_to - position
            position = float(order_up_to)
    return costs
