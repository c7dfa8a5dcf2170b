"""The mean and the variance decomposition of a result's outputs."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from bayes_io.analysis.diagnostics import MIN_ESS, Diagnosis, diagnose
from bayes_io.analysis.output_warnings import tail_notes
from bayes_io.analysis.runs import Runs, read_runs
from bayes_io.exceptions import (
    DegenerateDataWarning,
    NonFiniteWarning,
    Note,
    NotEstimableWarning,
    warn_all,
)
from bayes_io.options import listing
from bayes_io.results.layout import QUANTITIES, STATS
from bayes_io.stats.emulation import ensembles
from bayes_io.stats.monte_carlo.design import Design
from bayes_io.stats.monte_carlo.variance_components import bound_unseen, decompose, unseen_bound


def estimate(
    result: Any,
    *,
    var_names: str | Sequence[str] | None = None,
    ci_prob: float = 0.95,
    method: str = "auto",
) -> Any:
    """Estimate each output's mean and variance components, with Monte Carlo intervals.

    A Monte Carlo interval says how far a figure may be from what endless simulation would give.
    For credible and prediction intervals see ``summary`` and ``quantile``.

    Parameters
    ----------
    result : DataTree, InferenceData, Dataset or DataArray
        What ``simulate`` returns, or runs made elsewhere with dims (chain, draw, replication, ...).
    var_names : str or list of str, optional
        The outputs to use. All by default.
    ci_prob : float, default 0.95
    method : {"auto", "iid", "ob1", "ob2"}, default "auto"
        "iid" is for independent draws; "ob1" and "ob2" use overlapping batches and hold for MCMC.
        "auto" takes "ob1" unless ``sample`` marked the draws as independent or quasi-Monte Carlo.

    Returns
    -------
    Dataset or DataArray
        A variable per output (a DataArray for a DataArray) with dims (quantity, stat, ...).
        ``quantity`` is mean, parametric_variance, stochastic_variance, total_variance,
        draw_mean_variance and parametric_share; ``stat`` is estimate, mcse, lower and upper.
        The attributes record the method, ``ci_prob``, the diagnostics and any warnings.

    Examples
    --------
    A rate with variance 4, and Poisson noise with variance 20:

    >>> import numpy as np, bayes_io as bio
    >>> def orders(rng, rate):
    ...     return rng.poisson(rate)
    >>> draws = {"rate": np.random.default_rng(1).gamma(100, 0.2, size=(4, 1000))}
    >>> result = bio.simulate(orders, draws, replications=4, random_seed=1)
    >>> table = bio.estimate(result)["orders"].sel(stat="estimate")
    >>> table.sel(quantity=["parametric_variance", "stochastic_variance"]).round().values
    array([ 4., 20.])
    """
    runs = read_runs(result, var_names)
    assessment = assess(runs, runs.design(method, ci_prob))
    warn_all(assessment.notes)
    return like(result, assessment.estimates)


def like(result: Any, dataset: xr.Dataset) -> Any:
    """A bare DataArray in gives a DataArray out."""
    if not isinstance(result, xr.DataArray):
        return dataset
    (array,) = dataset.data_vars.values()
    return array.rename(result.name).assign_attrs(dataset.attrs)


@dataclass(frozen=True)
class Assessment:
    estimates: xr.Dataset
    notes: list[Note]
    diagnosis: Diagnosis


class Flags(defaultdict[str, list[str]]):
    """The columns that each note is about, so that one note serves any number of outputs."""

    def __init__(self, runs: Runs) -> None:
        super().__init__(list)
        self.runs = runs

    def add(self, kind: str, name: str, columns: NDArray[np.bool_]) -> None:
        if columns.any():
            self[kind] += np.array(self.runs.column_names(name))[columns].tolist()

    def notes(self, templates: dict[str, Note], **values: Any) -> list[Note]:
        return [
            Note(category, message.format(names=listing(self[kind], 5), **values))
            for kind, (category, message) in templates.items()
            if kind in self
        ]


_TEMPLATES = {
    "never": Note(
        DegenerateDataWarning,
        "{names} was 0 in every run: the event was never seen. Its chance is at most {bound:.2g}, "
        "which is given as the mean's upper bound (for an amount, multiply by its size when it "
        "happens). Use more draws to see it.",
    ),
    "always": Note(
        DegenerateDataWarning,
        "{names} was constant, 1 in every run. The chance of anything else is at most {bound:.2g}, "
        "which sets the mean's lower bound. Use more draws to see an exception.",
    ),
    "constant": Note(
        DegenerateDataWarning,
        "{names} was constant over all runs, so the intervals have no width and the parametric "
        "share is NaN. If it should vary, check that the simulator uses rng and its inputs.",
    ),
    "repeatable": Note(
        DegenerateDataWarning,
        "{names} never differed between the replications of a draw, so its stochastic variance is "
        "0 with no error bar. If it should, check that the simulator draws from rng and sets no "
        "seed of its own, or use more replications.",
    ),
    "negative": Note(
        NotEstimableWarning,
        "The parametric variance of {names} came out negative and is reported as 0: it is too "
        "small to see through the inner noise. Use more replications.",
    ),
}
ONE_REPLICATION = Note(
    NotEstimableWarning,
    "One replication per draw gives the mean and total variance only: the parametric and "
    "stochastic parts, and the credible interval, are NaN. Simulate with replications=2 or more.",
)


def assess(runs: Runs, design: Design) -> Assessment:
    """The estimates, and every note that a reader of them needs. Gives no warning itself."""
    diagnosis = diagnose(runs, design)
    bound = unseen_bound(diagnosis.effective_draws, design.ci_prob)
    flags, tables = Flags(runs), {}
    described = {"method": design.method, "ci_prob": design.ci_prob, "interval": "Monte Carlo"}
    for name in runs.names:
        moments, ess = runs.moments(name), None
        if name in diagnosis.mixing and design.method != "iid":
            ess = np.where(diagnosis.mixing[name].ess < MIN_ESS, diagnosis.mixing[name].ess, np.nan)
        table, negative = decomposed(runs, name, design, ess)
        constant = moments.constant() & (len(moments.mean) > 1)
        never, always = constant & (moments.mean[0] == 0), constant & (moments.mean[0] == 1)
        bound_unseen(table, never | always, bound)
        flags.add("never", name, never)
        flags.add("always", name, always)
        flags.add("constant", name, constant & ~never & ~always)
        if runs.replications > 1:
            flags.add("repeatable", name, moments.repeatable() & moments.finite() & ~constant)
        flags.add("negative", name, negative)
        tables[name] = runs.label(
            name, table, {"quantity": QUANTITIES, "stat": STATS}
        ).assign_attrs(described)
    notes = non_finite_notes(runs) + diagnosis.notes + flags.notes(_TEMPLATES, bound=bound)
    notes += tail_notes(runs, design)
    if runs.replications == 1:
        notes.append(ONE_REPLICATION)
    sizes = {"draws": len(design.chain), "replications": runs.replications}
    if runs.emulation:
        sizes = {"draws": len(design.chain), "real_runs": runs.emulation.runs_made}
    attrs = described | sizes | diagnosis.attrs | notes_attribute(notes)
    return Assessment(xr.Dataset(tables, attrs=attrs), notes, diagnosis)


def decomposed(
    runs: Runs, name: str, design: Design, ess: NDArray[np.float64] | None = None
) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
    """As ``decompose``, with any emulator's error."""
    table, negative = decompose(runs.moments(name), design, ess)
    if runs.emulation:
        table = ensembles.decomposition(table, runs.members(name), runs.values(name), design)
    return table, negative


def notes_attribute(notes: list[Note]) -> dict[str, str]:
    return {"notes": "\n".join(note.message for note in notes)} if notes else {}


def non_finite_notes(runs: Runs) -> list[Note]:
    counts = []
    for name in runs.names:
        moments = runs.moments(name)
        if not moments.finite().all():
            if runs.moments_only:
                count = runs.outputs[name].attrs.get("non_finite", "some")
                total = moments.mean.size * runs.replications
            else:
                values = runs.real(name)
                count, total = np.count_nonzero(~np.isfinite(values)), values.size
            counts.append(
                f"{count} of the {total} values of {name!r}"
                if count
                else f"the squares of {name!r}"
            )
    message = (
        f"NaN or infinite: {'; '.join(counts[:10])}{' and more' if len(counts) > 10 else ''}. "
        "Dropping them would bias the estimates, so those are NaN. Make the simulator return a "
        "number in every run; for a ratio, return its two parts."
    )
    return [Note(NonFiniteWarning, message)] if counts else []
