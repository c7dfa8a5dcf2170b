"""Ready-made compiled simulators.

Pass one to ``simulate`` if your variables have its argument names, or call it from a simulator of
your own, compiled or not, to rename inputs or to pick and combine outputs.
"""

from bayes_io.simulators.demand import compound_poisson_demand, markov_demand
from bayes_io.simulators.inventory import periodic_inventory, ss_inventory
from bayes_io.simulators.queueing import multi_server_queue, poisson_arrivals, queue_waits
from bayes_io.simulators.staffing import arrivals, queue_with_abandonment

__all__ = [
    "arrivals",
    "compound_poisson_demand",
    "markov_demand",
    "multi_server_queue",
    "periodic_inventory",
    "poisson_arrivals",
    "queue_waits",
    "queue_with_abandonment",
    "ss_inventory",
]
