"""The emulator's accuracy: a lack-of-fit F test, and the budget that would be enough.

The limits on the emulator's error and the extrapolation of the budget are our own heuristics.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from bayes_io.arrays import Array
from bayes_io.stats.emulation.links import TrainingRuns
from bayes_io.stats.monte_carlo.design import Design

#: The significance level of the lack-of-fit test.
_FALSE_MISFIT = 0.005
#: The largest tolerable error, as a share of the parametric variance. It is lower when the cause is
#: lack of fit, whose shape is a guess, than when it is noise, which the members allow for.
_LIMIT_LACKING_FIT, _LIMIT_NOISY = 0.1, 0.5


def lacks_fit(runs: TrainingRuns, mean: Array, sd: Array) -> bool:
    """Test whether the out-of-fold errors exceed the pure error between runs on the same draw.

    The F test's degrees of freedom are reduced for heavy tails.
    """
    repeats = len(runs.rows) - len(runs.draws)
    if runs.is_deterministic or not repeats:
        return bool(repeats)
    squares = ((runs.values - mean) / sd) ** 2
    total = squares.mean() + 1e-300
    excess = max(np.mean((squares / total) ** 2) - 3, 0)
    df, total_df = 2 * repeats / (2 + excess / 2), 2 * len(runs.draws) / (2 + excess)
    # Half a degree of freedom's worth is added, since repeats of a rare event may all agree.
    pure = (runs.pure_error(sd) * df + total / 2) / (df + 0.5)
    return bool(special.fdtr(df, total_df, pure / total) < _FALSE_MISFIT)


class EmulatorAccuracy(NamedTuple):
    #: The variance between the members, as a share of the parametric variance.
    error_share: float
    #: Whether the response is rougher than the surface, and not merely noisy.
    rough: bool

    @classmethod
    def of(
        cls, members: Array, runs: TrainingRuns, held_out: Array, design: Design
    ) -> "EmulatorAccuracy":
        """Judge a column that varies. ``held_out`` has each run's predictive mean and variance."""
        deviations = members - design.mean(members)
        total = design.mean(deviations**2).mean() + 1e-300
        error_share = float(design.mean(deviations.var(axis=1)) / total)
        return cls(error_share, lacks_fit(runs, held_out[:, 0], np.sqrt(held_out[:, 1]) + 1e-300))

    @property
    def budget_factor(self) -> float:
        """The factor on the budget that would bring the error well within its limit; 0 if it is.

        The odds of ``error_share`` are assumed to fall in proportion to the number of runs.
        """
        limit = _LIMIT_LACKING_FIT if self.rough else _LIMIT_NOISY
        if self.error_share <= limit:
            return 0.0
        odds = [share / (1 - share) for share in (min(self.error_share, 0.99), limit)]
        return 2 * odds[0] / odds[1]
