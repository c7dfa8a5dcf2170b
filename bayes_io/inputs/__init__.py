"""Building blocks for a simulation's inputs.

Each function adds an ordinary variable, with its prior and likelihood, to the current ``pm.Model``.
"""

from bayes_io.inputs.arrivals import arrival_rate
from bayes_io.inputs.durations import duration
from bayes_io.inputs.markov import transitions
from bayes_io.inputs.sizes import demand_sizes

__all__ = ["arrival_rate", "demand_sizes", "duration", "transitions"]
