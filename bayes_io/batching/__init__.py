"""Monte Carlo error of any statistic of correlated output, from one long run or a set of chains.

The series is covered with batches of consecutive observations, which may overlap. How the statistic
varies from batch to batch shows how far its value on the whole series may be from the value that an
endless run would give. ``interval`` and ``region`` bound that error, and need large batches;
``error`` describes its distribution, and needs small ones. See docs/explanation/batch-means.md.

The method is overlapping batching (OB-I and OB-II), which extends overlapping batch means to any
statistic: Jeon, Chu, Pasupathy and Shashaani, "Uncertainty quantification using simulation output:
batching as an inferential device", arXiv 2311.04159.
"""

from bayes_io.batching.errors import error
from bayes_io.batching.intervals import critical_value, interval
from bayes_io.batching.regions import Region, region
from bayes_io.batching.statistic import Quantile
from bayes_io.batching.transient import warmup

__all__ = ["Quantile", "Region", "critical_value", "error", "interval", "region", "warmup"]
