"""Whether an emulator is true enough to its runs, and how many more it would take."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from bayes_io.stats.emulation.links import TrainingRuns
from bayes_io.stats.monte_carlo.design import Design

Array = NDArray[np.float64]

#: The chance of taking noise for a misfit.
_FALSE_MISFIT = 0.005
#: The share of the parametric variance that may be left in doubt: by a misfit, whose shape is a
#: guess, and by noise, which the members allow for.
_MOST_MISSED, _MOST_UNRESOLVED = 0.1, 0.5


def misfits(runs: TrainingRuns, mean: Array, sd: Array) -> bool:
    """Whether the errors of held-out predictions are clearly more than the noise between repeats.

    It is the lack-of-fit F test, with degrees of freedom reduced for heavy tails.
    """
    repeats = len(runs.rows) - len(runs.draws)
    if runs.is_deterministic or not repeats:
        return bool(repeats)
    squares = ((runs.values - mean) / sd) ** 2
    total = squares.mean() + 1e-300
    excess = max(np.mean((squares / total) ** 2) - 3, 0)
    df, total_df = 2 * repeats / (2 + excess / 2), 2 * len(runs.draws) / (2 + excess)
    # Half a degree of freedom's worth is added, since repeats of a rare event may all agree.
    pure = (runs.pure_noise(sd) * df + total / 2) / (df + 0.5)
    return bool(special.fdtr(df, total_df, pure / total) < _FALSE_MISFIT)


class EmulatorAccuracy(NamedTuple):
    #: The share of the parametric variance on which the members disagree.
    unresolved: float
    #: Whether the response is rougher than the surface, and not merely noisy.
    rough: bool

    @classmethod
    def of(
        cls, members: Array, runs: TrainingRuns, held_out: Array, design: Design
    ) -> "EmulatorAccuracy":
        """Of one column that varies. ``held_out`` has each run's mean and variance."""
        deviations = members - design.mean(members)
        total = design.mean(deviations**2).mean() + 1e-300
        unresolved = float(design.mean(deviations.var(axis=1)) / total)
        return cls(unresolved, misfits(runs, held_out[:, 0], np.sqrt(held_out[:, 1]) + 1e-300))

    @property
    def shortfall(self) -> float:
        """About how many times the runs it would take to be well within the limit; 0 if it is.

        The odds of doubt are taken to fall in proportion to the runs.
        """
        limit = _MOST_MISSED if self.rough else _MOST_UNRESOLVED
        if self.unresolved <= limit:
            return 0.0
        odds = [share / (1 - share) for share in (min(self.unresolved, 0.99), limit)]
        return 2 * odds[0] / odds[1]
