"""Warnings about single outputs: missing values, heavy tails, and a fit that falls short."""

import numpy as np

from bayes_io.analysis.runs import Runs
from bayes_io.exceptions import (
    EmulatorWarning,
    HeavyTailWarning,
    NonFiniteWarning,
    NotEstimableWarning,
    RegressionWarning,
    SmallSampleWarning,
)
from bayes_io.stats.monte_carlo.design import Design
from bayes_io.stats.monte_carlo.tails import MEAN_LIMIT, VARIANCE_LIMIT
from bayes_io.stats.regression.expectations import Expectation
from bayes_io.warning_log import warn

_USE_QUANTILES = (
    "Quantiles are unaffected: use the credible and prediction intervals, or simulate a bounded "
    "output, such as whether a limit is passed."
)
#: With this many runs, ``simulate`` needs no emulator.
_NESTED_RUNS = 8000


def warn_if_one_replication(runs: Runs) -> None:
    if not runs.hides_noise and not all(map(runs.can_split, runs.names)):
        warn(
            "One replication per draw gives the mean and total variance only: the parametric and "
            "stochastic parts, and the credible interval, are NaN. Simulate with replications=2 "
            "or more. One is enough only for a simulator that never uses rng, or for a table that "
            "is read with deterministic=True.",
            NotEstimableWarning,
        )


def warn_if_not_finite(runs: Runs) -> None:
    counts = []
    for name in runs.not_finite():
        if runs.moments_only:
            count = runs.outputs[name].attrs.get("non_finite", "some")
            total = runs.moments(name).mean.size * runs.replications
        else:
            values = runs.real(name)
            count, total = np.count_nonzero(~np.isfinite(values)), values.size
        which = f"{count} of the {total} values" if count else "the squares"
        counts.append(f"{which} of {name!r}")
    if counts:
        warn(
            f"NaN or infinite: {'; '.join(counts[:10])}{' and more' if len(counts) > 10 else ''}. "
            "Dropping them would bias the estimates, so those are NaN. Make the simulator return a "
            "number in every run; for a ratio, return its two parts.",
            NonFiniteWarning,
        )


def warn_if_heavy_tailed(runs: Runs, design: Design, *, variances: bool = True) -> None:
    """Warn of tails too heavy for a mean and, with ``variances``, of those too heavy for that."""
    heavy: dict[str, float] = {}
    for name in runs.names:
        index = runs.tail_index(name, design)
        above = index > VARIANCE_LIMIT
        heavy |= zip(runs.column_names(name, above), index[above], strict=True)
    warn(
        "The mean of {names} is unreliable and may not exist: a few extreme runs dominate it "
        "(Pareto k above {largest:.2f}), as for a queue that may be nearly unstable. Its variances "
        f"and shares are unreliable too. {_USE_QUANTILES}",
        HeavyTailWarning,
        {label: k for label, k in heavy.items() if k > MEAN_LIMIT},
    )
    warn(
        "The variances and shares of {names} are unreliable, and may be larger than their error "
        "bars allow: a few extreme runs dominate them (Pareto k above {largest:.2f}). The mean can "
        f"be used. {_USE_QUANTILES}",
        HeavyTailWarning,
        {label: k for label, k in heavy.items() if k <= MEAN_LIMIT and variances},
    )


def warn_if_emulator_is_poor(runs: Runs, design: Design) -> None:
    poor = {label: x for label, x in runs.emulator_accuracy(design).items() if x.budget_factor}
    for rough in sorted({x.rough for x in poor.values()}, reverse=True):
        some, made = {label: x for label, x in poor.items() if x.rough == rough}, runs.sizes
        needed = float(f"{made['real_runs'] * max(x.budget_factor for x in some.values()):.2g}")
        cause = "So few runs cannot separate the effect of the inputs from the noise."
        remedy = f"A budget of about {needed:,.0f} should do."
        if rough:
            cause = (
                "Its errors on held-out runs exceed the noise between repeated runs: the response "
                "is too jagged, or has too many inputs, for this budget."
            )
            remedy += " If the error does not fall with that budget, use simulate."
        if needed > _NESTED_RUNS:
            remedy = f"It would take a budget of {_NESTED_RUNS:,} or more: use simulate instead."
        warn(
            f"After {made['real_runs']:,} runs, the emulator's own error in {{names}} is up to "
            "{largest:.0%} of the parametric variance, so the credible interval and the shares "
            f"are imprecise. {cause} {remedy}",
            EmulatorWarning,
            {label: x.error_share for label, x in some.items()},
        )


def warn_of_lack_of_fit(label: str, missed_share: float, figures: str) -> None:
    """``figures`` names what is affected, in the plural."""
    warn(
        "The regression of {names} on its inputs misses up to {largest:.0%} of the parametric "
        f"variance, so {figures} are imprecise. The response is jagged, or depends on many inputs "
        "at once. Add what drives it, such as a load or a maximum, as a Deterministic that the "
        "simulator takes.",
        RegressionWarning,
        {label: missed_share},
    )


def warn_if_expectation_is_poor(runs: Runs, label: str, found: Expectation, figures: str) -> None:
    has_inputs = bool(runs.predictors)
    if has_inputs and found.lacks_fit:
        warn_of_lack_of_fit(label, found.missed_share, figures)
    elif not found.detectable or (not has_inputs and found.is_mostly_noise):
        warn(
            "There are too few replications to remove the inner noise from {names}, so "
            f"{figures} are imprecise. Use more replications.",
            SmallSampleWarning,
            [label],
        )
