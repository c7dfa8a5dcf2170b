"""Building blocks for a simulation's inputs.

Each function adds a variable, with what its data say of it, to the current ``pm.Model``.
"""

from bayes_io.inputs.arrivals import arrival_rate
from bayes_io.inputs.copula import correlate
from bayes_io.inputs.cyclic import arrival_process
from bayes_io.inputs.durations import duration
from bayes_io.inputs.markov import transitions
from bayes_io.inputs.sizes import demand_sizes
from bayes_io.inputs.stated import from_quantiles, from_summary, pert
from bayes_io.inputs.unknown_family import distribution

__all__ = [
    "arrival_process",
    "arrival_rate",
    "correlate",
    "demand_sizes",
    "distribution",
    "duration",
    "from_quantiles",
    "from_summary",
    "pert",
    "transitions",
]
