"""Building blocks for a simulation's inputs.

Each function adds an ordinary variable, with its prior and likelihood, to the current ``pm.Model``.
"""

from .arrivals import arrival_rate
from .durations import duration
from .markov import transitions
from .sizes import demand_sizes

__all__ = ["arrival_rate", "demand_sizes", "duration", "transitions"]
