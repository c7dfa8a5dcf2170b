"""Doubts about single outputs: tails too heavy for a mean, and a fit that falls short."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from bayes_io.analysis.runs import Runs
from bayes_io.exceptions import (
    EmulatorWarning,
    HeavyTailWarning,
    Note,
    RegressionWarning,
    SmallSampleWarning,
)
from bayes_io.options import listing
from bayes_io.stats.emulation.emulator import can_fit
from bayes_io.stats.emulation.lack_of_fit import EmulatorAccuracy
from bayes_io.stats.emulation.links import TrainingRuns
from bayes_io.stats.monte_carlo.design import Design
from bayes_io.stats.monte_carlo.tails import MEAN_LIMIT, VARIANCE_LIMIT, tail_index
from bayes_io.stats.regression.expectations import Expectation

_INSTEAD = (
    "Quantiles are unaffected: use the credible and prediction intervals, or simulate a bounded "
    "output, such as whether a limit is passed."
)
_EMULATOR_FAULTS = {
    True: "Held-out runs miss it by more than repeats differ: the response is too jagged, or has "
    "too many inputs, for this budget.",
    False: "What the inputs do is hard to see through the noise of so few runs.",
}
#: With this many runs, ``simulate`` needs no emulator.
_NESTED_RUNS = 8000


def tail_notes(runs: Runs, design: Design, *, variances: bool = True) -> list[Note]:
    """Without ``variances``, only for means."""
    index = np.concatenate([_tail_index(runs, name, design) for name in runs.names])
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


def _tail_index(runs: Runs, name: str, design: Design) -> NDArray[np.float64]:
    """An emulator's values are kept within bounds, so its real runs are judged too."""
    index = tail_index(runs.moments(name).mean, design)
    if not runs.emulation:
        return index
    real = runs.real(name)[:, 0]
    return np.maximum(
        index, tail_index(real, Design("iid", design.ci_prob, np.zeros(len(real), np.intp)))
    )


def fidelities(runs: Runs, design: Design) -> Iterator[tuple[str, EmulatorAccuracy]]:
    """Of each emulated column that varied."""
    assert runs.emulation
    draws = runs.emulation.draw_of_each_run()
    for name in runs.names:
        members, held_out = runs.members(name), runs.emulation.held_out(runs.outputs[name])
        for i, (label, y) in enumerate(
            zip(runs.column_names(name), runs.real(name)[:, 0].T, strict=True)
        ):
            if can_fit(y):
                yield (
                    label,
                    EmulatorAccuracy.of(
                        members[..., i], TrainingRuns(y, draws), held_out[..., i], design
                    ),
                )


def emulator_notes(runs: Runs, design: Design) -> list[Note]:
    assert runs.emulation
    short = {label: found for label, found in fidelities(runs, design) if found.shortfall}
    made, notes = runs.emulation.runs_made, []
    for rough, cause in _EMULATOR_FAULTS.items():
        if some := {label: found for label, found in short.items() if found.rough == rough}:
            needed = float(f"{made * max(found.shortfall for found in some.values()):.2g}")
            remedy = f"A budget of about {needed:,.0f} should do."
            remedy += " If the doubt does not fall, the jumps are too fine: use simulate." * rough
            if needed > _NESTED_RUNS:
                remedy = (
                    f"It would take a budget of {_NESTED_RUNS:,} or more: use simulate instead."
                )
            message = (
                f"After {made:,} runs the emulator of {listing(some, 5)} leaves up to "
                f"{max(found.unresolved for found in some.values()):.0%} of the parametric "
                "variance in doubt, so the credible interval and the shares are rough. "
                f"{cause} {remedy}"
            )
            notes.append(Note(EmulatorWarning, message))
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
