"""Diagnostics of the draws: effective sample size, R-hat, divergences and importance weights."""

from dataclasses import dataclass, replace

import numpy as np

from bayes_io.analysis.input_summaries import input_summaries
from bayes_io.analysis.output_warnings import warn_if_emulator_is_poor
from bayes_io.analysis.runs import Runs
from bayes_io.exceptions import ConvergenceWarning, SmallSampleWarning
from bayes_io.results.layout import SAMPLING_METHOD, SCRAMBLES, TABLE
from bayes_io.stats.monte_carlo.design import Design, kish_size
from bayes_io.stats.monte_carlo.ess_rhat import ChainDiagnostics, ess_and_rhat
from bayes_io.stats.monte_carlo.psis import check_weights
from bayes_io.warning_log import warn, warn_stored

#: Below this effective sample size, batches are too correlated to be relied on alone.
MIN_ESS = 100
#: Stricter limits raise false alarms at effective sample sizes where the intervals are sound.
MAX_R_HAT = 1.05
FEW_DRAWS = 30
#: Resampling halves a sound sample's effective size. Repeated draws are a fault below this share.
_COPIED = 0.25
#: Draws whose effective size is above this share of their number show no sign of being a chain.
_UNCORRELATED = 1 / 3


def output_diagnostics(runs: Runs, name: str) -> ChainDiagnostics:
    """Diagnose the draws' means. Where zero weights have left gaps, the chains count as one."""
    means = runs.moments(name).mean
    whole = len(means) == runs.outputs.sizes["chain"] * runs.outputs.sizes["draw"]
    return ess_and_rhat(means, runs.outputs.sizes["chain"] if whole else 1)


@dataclass(frozen=True)
class Diagnosis:
    attrs: dict[str, float]
    #: By output. Empty for draws that are known to be independent.
    mixing: dict[str, ChainDiagnostics]
    #: A cautious count of independent draws, for outputs that have no ESS of their own.
    effective_draws: float


def diagnose(runs: Runs, design: Design) -> Diagnosis:
    """Diagnose the draws, and warn of whatever undermines every figure of the result."""
    n, chains = len(design.chain), runs.outputs.sizes["chain"]
    warn_stored(runs.draws)
    warn_stored(runs.outputs)
    attrs: dict[str, float] = {}
    outputs: dict[str, ChainDiagnostics] = {}
    effective = design.effective_size
    if runs.log_weight is not None:
        known = {} if runs.draws is None else runs.draws.attrs
        raw_pareto_k = known["pareto_k"] if known.get("pareto_smoothed") else None
        attrs = check_weights(runs.log_weight, raw_pareto_k)
    if runs.sample_stats is not None and "diverging" in runs.sample_stats:
        attrs["divergences"] = int(runs.sample_stats["diverging"].sum())
        if attrs["divergences"]:
            message = (
                f"The sampler had {attrs['divergences']} divergences, so the draws may miss part "
                "of the posterior, which no interval here allows for. Raise target_accept, or "
                "reparameterise the model."
            )
            warn(message, ConvergenceWarning)
    if runs.dependence is None:
        outputs = {name: output_diagnostics(runs, name) for name in runs.names}
        everything = list(outputs.items())
        for name, array in runs.inputs().items():
            if array.size:
                summaries = input_summaries(array, array.values.reshape(-1, *array.shape[2:]))
                everything.append((name, ess_and_rhat(summaries, chains)))
        everything = everything or [("", ess_and_rhat(np.empty((n, 0)), 1))]
        ess: float
        ess, slowest = min((np.nanmin(m.ess, initial=np.inf), name) for name, m in everything)
        r_hat, worst = max((np.nanmax(m.r_hat, initial=0), name) for name, m in everything)
        distinct = _distinct_draws(runs)
        if copied := distinct < min(ess, n) * _COPIED:
            ess = distinct
            outputs = {name: replace(m, ess=np.minimum(m.ess, ess)) for name, m in outputs.items()}
        effective *= min(1, ess / n)
        attrs |= {"min_ess": ess if ess < np.inf else np.nan, "max_r_hat": r_hat or np.nan}
        is_table = runs.draws is not None and runs.draws.attrs.get(SAMPLING_METHOD) == TABLE
        if copied and design.method != "iid":
            message = (
                f"The {n} draws repeat a few points, and are worth about {distinct:.0f} distinct "
                "ones, as after a failed Pathfinder or resampling. Intervals may be too narrow: "
                "sample again. If the inputs truly take few values, pass method='iid'."
            )
            warn(message, ConvergenceWarning)
        elif n >= FEW_DRAWS and not (chains == 1 and is_table and ess > n * _UNCORRELATED):
            _warn_of_poor_mixing(design, chains, ess, slowest, r_hat, worst)
    if n < FEW_DRAWS:
        message = (
            f"There are only {n} draws: too few for reliable intervals, and those that cannot be "
            "formed are NaN. Use hundreds of draws or more."
        )
        warn(message, SmallSampleWarning)
    elif design.method == SCRAMBLES and chains == 1:
        message = (
            "One chain of quasi-Monte Carlo draws gives no interval. Sample with chains=8 or more."
        )
        warn(message, SmallSampleWarning)
    warn_if_emulator_is_poor(runs, design)
    return Diagnosis(attrs, outputs, min(effective, runs.draws_run))


def _distinct_draws(runs: Runs) -> float:
    """Kish's effective size of the draws, with copies counted as weights on one point.

    Shuffled copies look independent to the usual effective sample size. Only continuous variables
    can show them: whole numbers repeat by nature, and a constant was set by hand.
    """
    if runs.draws is None or not runs.inputs():
        return np.inf
    floats = [x for x in runs.draws.data_vars.values() if x.dtype.kind == "f" and x.size]
    continuous = [x for x in map(runs.rows, floats) if (x % 1).any()]
    totals = [x.reshape(len(x), -1) @ np.linspace(1, 2, x[0].size) for x in continuous]
    key = sum(x / np.ptp(x) for x in totals if 0 < np.ptp(x) < np.inf)
    if not np.ndim(key):
        return np.inf
    copies = np.unique(key, return_counts=True)[1]
    return float(kish_size(copies))


def _warn_of_poor_mixing(
    design: Design, chains: int, ess: float, slowest: str, r_hat: float, worst: str
) -> None:
    """Give at most one warning, since these faults have one cause and one remedy."""
    n = len(design.chain)
    few = f"{slowest!r} has an effective sample size (ESS) of {ess:.0f} in {n} draws"
    if r_hat > MAX_R_HAT:
        warn(
            f"The chains disagree: R-hat is {r_hat:.2f} for {worst!r}, and {few}. The estimates "
            "cannot be trusted. Run longer chains, or reparameterise the model.",
            ConvergenceWarning,
        )
    elif design.method == "iid":
        if ess <= n * _UNCORRELATED:
            warn(
                f"method='iid' takes the draws as independent, but {few}. The intervals may be too "
                "narrow: use method='auto'.",
                ConvergenceWarning,
            )
    elif ess < MIN_ESS:
        warn(
            f"Too few effective draws: {few}. Intervals are widened where an output is affected, "
            "but may still cover too seldom. Run longer chains.",
            ConvergenceWarning,
        )
    elif chains == 1:
        warn(
            "With one chain there is no R-hat, so a sampler stuck in part of the posterior goes "
            "unnoticed. Use several chains or, if the draws are independent, method='iid'.",
            SmallSampleWarning,
        )
