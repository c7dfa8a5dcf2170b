"""What the paired runs of the scenarios show without any model."""

import numpy as np

from bayes_io.analysis.runs import Runs
from bayes_io.arrays import Mask
from bayes_io.results.record import Record
from bayes_io.stats.regression.gam import regress

#: With one replication, an output counts as deterministic if the inputs explain all but this share.
_UNEXPLAINED = 0.01


def dominance(runs: Runs, name: str, sign: float) -> Mask:
    """Return, at [i, j], whether scenario i was at least as good as j in every real run.

    If the runs were not kept, that is known only where i is j.
    """
    if runs.moments_only:
        return np.eye(runs.outputs.sizes["scenario"], dtype=bool)
    values = sign * runs.by_scenario(runs.real(name))
    return np.array([(values[..., [i]] >= values).all(axis=(0, 1)) for i in range(values.shape[2])])


def noise_is_known(runs: Runs, name: str) -> bool:
    """Return whether an output's inner noise can be told from the effect of its inputs.

    That takes two replications, or an output that the self-check or the regression finds to be
    deterministic.
    """
    if runs.hides_noise:
        return False
    if runs.can_split(name) or name in Record(runs.outputs).deterministic:
        return True
    return all(
        np.mean((y - regress(y, runs.predictors).held_out) ** 2) <= _UNEXPLAINED * np.var(y - y[0])
        for y in runs.moments(name).mean.T
    )
