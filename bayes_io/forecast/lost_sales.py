"""Demand in the periods in which an item ran out, when its sales were only a lower bound.

This is a Tobit model of the square root of demand about its moving average, fitted by stochastic
EM (Celeux and Diebolt, 1985). The last draw stands in for the demand.
"""

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from bayes_io.arrays import Array, Mask
from bayes_io.forecast.pooled.series import mean_of, moving_average, on_sale
from bayes_io.forecast.pooled.units import base_units

_ITERATIONS, _WINDOW = 15, 25


def with_lost_sales(sales: Array, in_stock: Mask) -> Array:
    """Return the sales, raised to a plausible demand where they are positive but ran out."""
    rows = np.flatnonzero((~in_stock & (sales > 0)).any(axis=1))
    if not len(rows):
        return sales
    unit, short = base_units(sales)[rows, None], ~in_stock[rows] & (sales[rows] > 0)
    counts = on_sale(sales[rows]) / unit
    roots, least = np.sqrt(counts), np.sqrt(counts[short] - 0.5)
    rng = np.random.default_rng(0)  # Fixed, so that a history always gets the same fit.
    for _ in range(_ITERATIONS):
        centre = moving_average(roots, _WINDOW)
        spread = np.sqrt(np.maximum(mean_of((roots - centre) ** 2), 0.1))[np.nonzero(short)[0]]
        beyond = log_ndtr((centre[short] - least) / spread)
        roots[short] = centre[short] - spread * ndtri_exp(beyond - rng.exponential(size=len(least)))
    demand = sales.copy()
    demand[rows] = np.where(short, np.fmax(np.rint(roots**2) * unit, sales[rows]), sales[rows])
    return demand
