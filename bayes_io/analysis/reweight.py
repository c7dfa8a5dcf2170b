"""Importance reweighting of a finished result, and systematic resampling of a weighted one."""

from typing import Any

import numpy as np
import xarray as xr

from bayes_io import warning_log
from bayes_io.analysis.assemble import assemble
from bayes_io.analysis.input_summaries import input_summaries
from bayes_io.analysis.runs import Runs
from bayes_io.exceptions import WeightsWarning
from bayes_io.options import Seed, listing, resolve_seed
from bayes_io.results.container import Container, build, groups_of, is_container
from bayes_io.results.draws import Draws, read_draws
from bayes_io.results.emulation import Emulation
from bayes_io.results.layout import DEPENDENCE, LOG_WEIGHT, OUTPUT_GROUP, SAMPLE_DIMS
from bayes_io.stats.monte_carlo.psis import normalize, tails_are_sampled
from bayes_io.warning_log import WarningLog, warn, warn_stored


def reweight(result: Container, model: Any, *, original: Any, smooth: bool = False) -> Container:
    """Update a result to another prior or more data, without running the simulator again.

    Each draw is weighted by the ratio of the two models' densities. That works while the new
    posterior lies within the old one; the weights' diagnostics warn when it does not.

    Parameters
    ----------
    result : DataTree or InferenceData
        From ``simulate``. Its draws must hold all the models' free variables.
    model, original : pm.Model
        The new model, and the one that the result's draws came from.
    smooth : bool, default False
        Apply Pareto smoothing to the largest weights.

    Returns
    -------
    DataTree or InferenceData
        A weighted result, with the groups ``proposal`` and ``proposal_predictions``.

    See Also
    --------
    resample : Turn weighted draws into equally weighted ones.
    plot_weights : Plot the weights.

    Examples
    --------
    >>> import bayes_io as bio, pymc as pm
    >>> def build(orders, days):
    ...     with pm.Model() as model:
    ...         bio.inputs.arrival_rate("rate", counts=orders, exposure=days)
    ...     return model
    >>> draws = bio.sample(build(20, 10), random_seed=1)
    >>> result = bio.simulate(lambda rng, rate: rng.poisson(rate), draws, random_seed=1)
    >>> updated = bio.reweight(result, build(33, 15), original=build(20, 10))
    >>> bio.summary(updated)["mean"].round(1).item()
    2.2
    """
    from bayes_io.graph.labels import data_groups, labelled
    from bayes_io.graph.matching import match
    from bayes_io.graph.structure import observations
    from bayes_io.sampling.importance import proposals_of, with_weights

    source = read_draws(result)
    draws = source.dataset
    if not is_container(result) or OUTPUT_GROUP[source.group] not in groups_of(result):
        raise ValueError("reweight needs a result of bayes_io.simulate.")
    new, old = proposals_of(model), proposals_of(original)
    shapes = [{rv.name: shape for rv, shape in each.shapes.items()} for each in (new, old)]
    if shapes[0] != shapes[1] or any(name not in draws for name in shapes[0]):
        raise ValueError(
            f"Both models and the draws must have the same free variables. The new model has "
            f"{shapes[0]}, the original {shapes[1]}, and the draws {listing(draws)}."
        )

    def laid_out(each: Any, fit: Any, draws: xr.Dataset = draws) -> dict[Any, np.ndarray]:
        matched = {rv: match(each, rv.name, draws[rv.name], fit.shapes[rv]) for rv in fit.order}
        if unseen := [rv.name for rv in matched if matched[rv].new.any()]:
            raise ValueError(f"The draws lack some labels of {listing(unseen)}. Sample again.")
        return {rv: x.values.reshape(-1, *fit.shapes[rv]) for rv, x in matched.items()}

    at_new, at_old = laid_out(model, new), laid_out(original, old)
    if source.group == "prior":
        _check_prior_ignores_data(original)
    _check_same_simulation(model, draws, at_new)
    old_density = old.densities.prior if source.group == "prior" else old.densities.joint
    if all(rv.dtype.startswith("float") for rv in new.order):
        probe = {rv.name: x for rv, x in new.laplace(model, _source(1000))[0].items()}
        possible = np.isfinite(new.densities.joint({rv: probe[rv.name] for rv in new.order}))
        probed = labelled(model, probe, (1, len(possible)))
        if np.isneginf(old_density(laid_out(original, old, probed)))[possible].any():
            raise ValueError(
                "The new model allows values outside the original's support, where no run was "
                "made. Sample from the new model and simulate again."
            )
    before = old_density(at_old)
    log_weight = draws[LOG_WEIGHT].values.ravel() if LOG_WEIGHT in draws else np.zeros(len(before))
    live = np.isfinite(log_weight) & np.isfinite(before)
    after = new.densities.joint(at_new)
    change = np.subtract(after, before, out=np.full(len(live), -np.inf), where=live)
    weighted = with_weights(draws.drop_attrs(), log_weight + change, smooth)
    weighted.attrs = draws.attrs | weighted.attrs | {"sampling_method": "importance"}
    carried = {name: group for name, group in source.carried.items() if name == "sample_stats"}
    carried |= data_groups(model, observations(model))
    outputs = groups_of(result)[OUTPUT_GROUP[source.group]]
    with WarningLog(show=()) as earlier:
        warn_stored(weighted)
    for stale in warning_log.ATTRIBUTE, "fit_checked":
        weighted.attrs.pop(stale, None)
    with WarningLog(show=()) as log:
        for message, category in earlier:
            if category is not WeightsWarning:  # those were about the earlier weights
                warn(message, category)
        _warn_of_unsampled_tails(Runs(outputs, weighted), result.attrs)
    log.store(weighted)
    return assemble(Draws(weighted, "proposal", carried), outputs, result.attrs)


def _warn_of_unsampled_tails(runs: Runs, attrs: Any) -> None:
    weights, level = runs.design().weights, (1 - attrs.get("ci_prob", 0.95)) / 2
    assert weights is not None
    levels, far = np.array([level, 1 - level]), []
    for name, array in runs.inputs().items():
        columns = input_summaries(array, runs.rows(array)).T
        if not all(tails_are_sampled(x, weights, levels) for x in columns):
            far.append(name)
    warn(
        "The new posterior of {names} goes where the old draws hardly do, so the ends of credible "
        "and prediction intervals may be far off. Sample from the new model, and simulate again.",
        WeightsWarning,
        far,
    )


def _check_prior_ignores_data(model: Any) -> None:
    """Below an observed variable, prior draws come from simulated data, and have no density."""
    from pytensor.graph.traversal import toposort

    above = set(toposort(model.free_RVs))
    if used := [rv.name for rv in model.observed_RVs if rv.owner in above]:
        raise ValueError(
            f"These prior draws rest on simulated values of {listing(used)}, so they cannot be "
            "weighted to its data. Sample from the new model and simulate again."
        )


def _source(count: int) -> Any:
    from bayes_io.graph.variates import Source

    return Source(np.random.default_rng(0), count)


def _check_same_simulation(model: Any, draws: xr.Dataset, values: Any) -> None:
    """Refuse a model that redefines a Deterministic, since the runs used the old values."""
    from bayes_io.graph.matching import Mismatch, match
    from bayes_io.graph.structure import observations
    from bayes_io.sampling.forward import with_deterministics

    count = draws.sizes["chain"] * draws.sizes["draw"]
    recomputed = with_deterministics(model, values, observations(model), _source(count))
    for variable, new in recomputed.items():
        name = variable.name
        try:
            old = match(model, name, draws[name], new.shape[1:])
        except (KeyError, Mismatch):  # not kept, or with a row for each of more data
            continue
        if not old.new.any() and not np.allclose(old.values.ravel(), new.ravel(), equal_nan=True):
            raise ValueError(f"The new model defines {name!r} differently. Simulate again.")


def resample(result: Container, *, random_seed: Seed = None) -> Container:
    """Turn weighted draws, or a weighted result, into an equally weighted one for ArviZ's plots.

    Resampling adds noise, so take estimates from the weighted result. Copies of a draw stay side
    by side and count as correlated, which keeps later intervals valid.

    Parameters
    ----------
    result : DataTree or InferenceData
    random_seed : int, Generator or SeedSequence, optional

    Returns
    -------
    DataTree or InferenceData
        With ``posterior`` and, for a result, ``predictions``.

    See Also
    --------
    reweight : Update a result to another prior or more data.
    pool : Lay a result out for ArviZ's own functions.

    Examples
    --------
    >>> import bayes_io as bio, pymc as pm
    >>> with pm.Model():
    ...     _ = bio.inputs.arrival_rate("rate", counts=20, exposure=10)
    ...     draws = bio.sample(method="importance", random_seed=1)
    >>> round(float(bio.resample(draws, random_seed=1).posterior["rate"].mean()), 1)
    2.0
    """
    source = read_draws(result)
    if source.group != "proposal":
        raise ValueError("These draws have no weights, so there is nothing to resample.")
    if is_container(result) and Emulation.among(groups_of(result)):
        raise ValueError(
            "An emulated result cannot be resampled. Resample the draws, and emulate those."
        )
    log_weight = source.dataset[LOG_WEIGHT]
    cumulative = np.cumsum(normalize(log_weight.values).ravel())
    offset = np.random.default_rng(resolve_seed(random_seed)).random()
    points = (np.arange(log_weight.size) + offset) / log_weight.size * cumulative[-1]
    picks = np.searchsorted(cumulative, points, side="right").reshape(log_weight.shape)
    where = dict(zip(SAMPLE_DIMS, np.unravel_index(picks, log_weight.shape), strict=True))

    def pick(dataset: xr.Dataset) -> xr.Dataset:
        bare = dataset.drop_vars([*SAMPLE_DIMS, LOG_WEIGHT])
        bare.attrs = {key: value for key, value in dataset.attrs.items() if key != DEPENDENCE}
        chosen = bare.isel({dim: xr.Variable(SAMPLE_DIMS, index) for dim, index in where.items()})
        return chosen.assign_coords({dim: dataset[dim].values for dim in SAMPLE_DIMS})

    draws = pick(source.dataset).assign_attrs(sampling_method="resampled")
    carried = {name: group for name, group in source.carried.items() if name != "sample_stats"}
    outputs = groups_of(result).get(OUTPUT_GROUP["proposal"]) if is_container(result) else None
    if outputs is None:
        return build({"posterior": draws, **carried}, {})
    return assemble(Draws(draws, "posterior", carried), pick(outputs), result.attrs)
