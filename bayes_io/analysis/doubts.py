"""Doubts about single outputs: tails too heavy for a mean, and a regression that falls short."""

import numpy as np

from bayes_io.analysis.runs import Runs
from bayes_io.exceptions import HeavyTailWarning, Note, RegressionWarning, SmallSampleWarning
from bayes_io.options import listing
from bayes_io.stats.expectations import Expectation
from bayes_io.stats.intervals import Design
from bayes_io.stats.tails import MEAN_LIMIT, VARIANCE_LIMIT, tail_index

_INSTEAD = (
    "Quantiles are unaffected: use the credible and prediction intervals, or simulate a bounded "
    "output, such as whether a limit is passed."
)


def tail_notes(runs: Runs, design: Design, *, variances: bool = True) -> list[Note]:
    """Without ``variances``, only for means."""
    index = np.concatenate([tail_index(runs.moments(name).mean, design) for name in runs.names])
    if index.max() <= VARIANCE_LIMIT:
        return []
    labels = np.array([label for name in runs.names for label in runs.column_names(name)])
    means, notes = index > MEAN_LIMIT, []
    if means.any():
        message = (
            f"The mean of {listing(labels[means].tolist(), 5)} is unreliable and may not exist: a "
            f"few extreme runs dominate it (Pareto k above {index.max():.2f}), as for a queue that "
            f"may be nearly unstable. So are its variances and shares. {_INSTEAD}"
        )
        notes.append(Note(HeavyTailWarning, message))
    if variances and (only := (index > VARIANCE_LIMIT) & ~means).any():
        message = (
            f"The variances and shares of {listing(labels[only].tolist(), 5)} are unreliable, and "
            f"may be larger than their error bars allow: a few extreme runs dominate them (Pareto "
            f"k above {index[only].max():.2f}). The mean can be used. {_INSTEAD}"
        )
        notes.append(Note(HeavyTailWarning, message))
    return notes


class Misfits:
    """Gathers the columns whose expectation is in doubt."""

    def __init__(self, *, has_inputs: bool) -> None:
        self.has_inputs = has_inputs
        self.rough: dict[str, float] = {}
        self.noisy: list[str] = []

    def add(self, label: str, expectation: Expectation) -> None:
        if self.has_inputs and expectation.is_rough:
            self.rough[label] = expectation.missed_share
        elif not expectation.visible or (not self.has_inputs and expectation.is_mostly_noise):
            self.noisy.append(label)

    def notes(self, affected: str) -> list[Note]:
        """``affected`` names the figures, in the plural."""
        notes = []
        if self.rough:
            message = (
                f"The regression of {listing(self.rough, 5)} on its inputs misses up to "
                f"{max(self.rough.values()):.0%} of the parametric variance, so {affected} are "
                "rough. The response is jagged, or rests on many inputs at once. Add what drives "
                "it, such as a load or a maximum, as a Deterministic that the simulator takes."
            )
            notes.append(Note(RegressionWarning, message))
        if self.noisy:
            message = (
                "There are too few replications to remove the inner noise from "
                f"{listing(self.noisy, 5)}, so {affected} are rough. Use more replications."
            )
            notes.append(Note(SmallSampleWarning, message))
        return notes
