"""Choose how to draw a model's inputs, and return the draws as ArviZ data."""

import inspect
import logging
from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from pytensor.graph.traversal import ancestors

from bayes_io.aliases import accepts_aliases
from bayes_io.exceptions import ModelWarning, SmallSampleWarning
from bayes_io.graph.evaluator import Known
from bayes_io.graph.hazards import warn_of_minibatch
from bayes_io.graph.labels import data_groups, labelled
from bayes_io.graph.structure import is_constrained, observations, resolve_model
from bayes_io.graph.variates import SobolSource, Source
from bayes_io.inputs.copula import copulas_of
from bayes_io.inputs.evidence import blocks_of, is_seed, parts_of
from bayes_io.options import Seed, check_count, check_option, listing, resolve_seed, seed_attribute
from bayes_io.results import container, layout
from bayes_io.results.record import Record
from bayes_io.sampling.checks import check_blocks
from bayes_io.sampling.conjugate import conjugate_priors, prove
from bayes_io.sampling.copulas import drawable
from bayes_io.sampling.forward import check_proper, draw_prior
from bayes_io.sampling.posterior import by_blocks, by_mcmc
from bayes_io.sampling.predictive import requested_groups
from bayes_io.version import __version__
from bayes_io.warning_log import WarningLog, warn

_log = logging.getLogger("bayes_io")
METHODS = ("auto", "exact", "mcmc", "prior", "importance")
#: Options that ``pm.sample`` hands on to its step methods, and so does not name itself.
_STEP_OPTIONS = {"target_accept", "max_treedepth", "step_scale"} | {
    step.name for step in pm.step_methods.STEP_METHODS
}


@accepts_aliases
def sample(
    model: pm.Model | None = None,
    *,
    draws: int = 1000,
    chains: int = 4,
    method: str = "auto",
    proposal: Any = "laplace",
    smooth: bool = False,
    qmc: bool = False,
    var_names: Sequence[str] | None = None,
    check_fit: bool = True,
    log_likelihood: bool = False,
    posterior_predictive: bool = False,
    random_seed: Seed = None,
    progressbar: bool = True,
    **kwargs: Any,
) -> container.Container:
    """Draw a simulation's inputs from a PyMC model.

    Parameters
    ----------
    model : pm.Model, optional
        By default, the model of the enclosing ``with`` block.
    draws, chains : int
        There are ``draws`` draws in each of ``chains`` chains, whatever the method.
    method : {"auto", "exact", "mcmc", "prior", "importance"}
        ``"exact"`` draws independently from a posterior that is provably conjugate or has no
        data, and raises for any other. ``"mcmc"`` calls ``pm.sample``. ``"auto"`` splits the
        model into independent blocks, and draws each exactly, by rejection if it has few
        parameters, or else by MCMC. ``"prior"`` ignores the data. ``"importance"`` draws from
        ``proposal`` and weights the draws.
    proposal : {"laplace", "normal", "prior"}, distribution or dict
        For importance sampling: a Student t fitted on the unconstrained scale; a normal at the
        maximum of the likelihood, cut off at the support; the prior; or your own, with ``rvs``
        and ``logpdf`` as in SciPy. A dict gives one for each variable by name, and the
        variables left out are drawn from their priors.
    smooth : bool
        For importance sampling: apply Pareto smoothing to the largest weights.
    qmc : bool
        For exact and prior draws: make each chain an independently scrambled Sobol' sequence.
        Best with a power of two for ``draws``, and 8 or more chains.
    var_names : list of str, optional
        The variables to keep. By default, all free variables and Deterministics.
    check_fit : bool, default True
        Give a ``FitWarning`` if a block from ``inputs`` does not fit its data. See ``check``.
    log_likelihood, posterior_predictive : bool, default False
        Add that group, for ``az.loo``, ``az.compare`` and ArviZ's predictive plots. PyMC's
        ``idata_kwargs={"log_likelihood": True}`` does the first as well.
    random_seed : int, Generator or SeedSequence, optional
        The same seed gives the same draws.
    progressbar : bool
        Whether MCMC shows its progress.
    **kwargs
        Passed to ``pm.sample``, such as ``tune`` or ``target_accept``, if it is called.

    Returns
    -------
    DataTree or InferenceData
        The draws are in ``posterior``, in ``prior``, or with their ``log_weight`` in
        ``proposal``. The attribute ``sampling_method``, of that group and of each free variable
        in a posterior, says which method was used.

    See Also
    --------
    simulate : Run a simulator on the draws.
    check : Posterior predictive checks of the fit.
    resample : Turn weighted draws into equally weighted ones.

    Examples
    --------
    >>> import bayes_io as bio, pymc as pm
    >>> with pm.Model() as model:
    ...     rate = pm.Gamma("rate", 2, 1)
    ...     _ = pm.Poisson("orders", rate * 7, observed=[12, 16])
    >>> draws = bio.sample(model, random_seed=1)
    >>> draws.posterior.attrs["sampling_method"]
    'exact'
    >>> round(float(draws.posterior["rate"].mean()), 1)
    2.0
    """
    model = _check_model(resolve_model(model, "sample"))
    shape = check_count("chains", chains), check_count("draws", draws)
    _check_options(method, proposal, smooth, qmc, kwargs)
    var_names = _check_var_names(model, var_names)
    conversion = dict(kwargs.pop("idata_kwargs", None) or {})
    log_likelihood = conversion.pop("log_likelihood", False) or log_likelihood
    wants_groups = log_likelihood or posterior_predictive
    if method in ("prior", "importance") and wants_groups:
        raise ValueError(
            f"ArviZ would take draws made by method={method!r} for a plain posterior. Ask for "
            'log_likelihood or posterior_predictive with method="auto".'
        )
    seed = resolve_seed(random_seed)
    rng = np.random.default_rng(seed)
    source = SobolSource(rng, *shape) if qmc else Source(rng, shape[0] * shape[1])
    data = observations(model)

    if method == "prior":
        _check_prior(model)
        name, groups = "prior", {"prior": labelled(model, draw_prior(model, source), shape)}
        _describe(groups[name], {rv: x.attrs() for rv, x in conjugate_priors(model, {}).items()})
    elif method == "importance":
        from bayes_io.sampling.importance import draw_weighted

        name = "proposal"
        groups = {name: draw_weighted(model, data, proposal, smooth, source, shape)}
    else:
        options = {"random_seed": seed, "progressbar": progressbar, **kwargs}
        options |= {"idata_kwargs": conversion} if conversion else {}
        if var_names and not wants_groups:  # also keep what the check of the fit needs
            checked = (x.name for block in blocks_of(model) for x in block.uses)
            options["var_names"] = list({*var_names, *checked})
        name = "posterior"
        groups, method = _posterior(model, data, method, source, shape, options)
    if method != "mcmc" and conversion:
        warn(f"No MCMC ran, so idata_kwargs {listing(conversion)} had no effect.", ModelWarning)
    if isinstance(source, SobolSource):
        _report_qmc(source, shape[0])

    group = groups[name]
    groups = data_groups(model, data) | groups
    if wants_groups:
        groups |= requested_groups(model, group, log_likelihood, posterior_predictive, rng)
    with WarningLog() as log:  # these are stored, so that every result of the draws repeats them
        warn_of_minibatch(ancestors(model.basic_RVs))
        if name == "prior":
            warn(
                "Prior draws leave out the Potential {names}, as they do the data. If it is part "
                "of the prior, sample a model with no data by MCMC.",
                ModelWarning,
                [x.name for x in model.potentials if x not in drawable(model, prior=True)],
            )
        elif check_fit and (fits := check_blocks(model, group, rng)):
            Record(group).fit_checked = fits
    log.store(group)
    _describe(group, {x: {"deterministic": 1} for x in model.deterministics})
    for block in blocks_of(model):
        _describe(group, {block.variable: {layout.OBSERVED_AS: block.observed_as} | block.attrs})
    _describe(group, {x: {layout.PART_OF: whole} for x, whole in parts_of(model).items()})
    for names in (x for copula in copulas_of(model).values() for x in copula.groups):
        members = [model.named_vars[x] for x in names if x in model]
        _describe(group, {x: {layout.CORRELATED: names[0]} for x in members})
    if var_names is not None:
        group = group[[x for x in group.data_vars if x in (*var_names, layout.LOG_WEIGHT)]]
    group.attrs.update({"random_seed": seed_attribute(seed), layout.SAMPLING_METHOD: method})
    if method != "mcmc":
        group.attrs[layout.DEPENDENCE] = layout.SCRAMBLES if qmc else layout.INDEPENDENT
    del groups[name]  # so that the draws come first
    return container.build({name: group, **groups}, {"bayes_io_version": __version__})


def _posterior(
    model: pm.Model,
    data: Known,
    method: str,
    source: Source,
    shape: tuple[int, int],
    options: dict[str, Any],
) -> tuple[dict[str, xr.Dataset], str]:
    """The groups, and the method that was used."""
    proof, drawn = prove(model, data), None
    reason = "; ".join(proof.obstacles[:3])
    exact_only = method == "exact" or isinstance(source, SobolSource)
    if reason and exact_only:
        raise ValueError(
            f"This model cannot be drawn exactly, because {reason}. Use "
            f'method="auto"{", without qmc" if isinstance(source, SobolSource) else ""}.'
        )
    if method != "mcmc":
        try:
            drawn = by_blocks(model, data, proof, source, shape, options)
        except Exception as error:
            if exact_only:
                raise
            reason = f"drawing it block by block gave {error!r:.200}"
        if drawn is None:
            _log.info("Sampling the whole model by MCMC, because %s.", reason)
    drawn = drawn or by_mcmc(model, shape, options)
    group = drawn.groups["posterior"]
    if method == "auto" and drawn.method != "exact":
        group.attrs["sampling_reason"] = reason
    _describe(group, {rv: known.attrs() for rv, known in proof.posteriors.items()})
    _describe(group, {rv: {layout.SAMPLING_METHOD: x} for rv, x in drawn.methods.items()})
    return drawn.groups, drawn.method


def _describe(group: xr.Dataset, attrs: dict[Any, dict[str, Any]]) -> None:
    for variable, own in attrs.items():
        if variable.name in group.data_vars:
            group.variables[variable.name].attrs.update(own)


def _check_model(model: pm.Model) -> pm.Model:
    if not model.free_RVs and not model.deterministics:
        raise ValueError("The model has no unknown variables, so there is nothing to draw.")
    if taken := {*model.named_vars, *model.coords} & {*layout.SAMPLE_DIMS, layout.LOG_WEIGHT}:
        raise ValueError(f"The draws need the name {listing(taken)}. Rename it in the model.")
    return model


def _check_options(
    method: str, proposal: Any, smooth: bool, qmc: bool, kwargs: dict[str, Any]
) -> None:
    check_option("method", method, METHODS)
    default_proposal = isinstance(proposal, str) and proposal == "laplace"
    if method != "importance" and (smooth or not default_proposal):
        raise ValueError(f'proposal and smooth need method="importance", not {method!r}.')
    if qmc and method in ("mcmc", "importance"):
        raise ValueError(f"qmc=True is for exact and prior draws, not for method={method!r}.")
    if not kwargs.get("return_inferencedata", True):
        raise ValueError("sample always returns ArviZ data: leave out return_inferencedata.")
    unknown = kwargs.keys() - inspect.signature(pm.sample).parameters.keys() - _STEP_OPTIONS
    if unknown and method != "mcmc":
        raise TypeError(f"Neither sample nor pm.sample has an option {listing(sorted(unknown))}.")


def _check_var_names(model: pm.Model, var_names: Sequence[str] | None) -> list[str] | None:
    if var_names is None:
        return None
    names = [var_names] if isinstance(var_names, str) else list(var_names)
    offered = [x.name for x in (*model.free_RVs, *model.deterministics)]
    if not names or set(names) - set(offered):
        raise ValueError(f"var_names must be among {listing(offered)}, not {listing(names)}.")
    return names


def _check_prior(model: pm.Model) -> None:
    remedy = "Give it a proper prior, or draw from the posterior."
    for rv in model.free_RVs:
        check_proper(rv, remedy)
        if is_seed(rv):
            raise ValueError(
                f"{rv.name.removesuffix('_seed')!r} takes its form from its data, and has no prior "
                "to draw from. Use arrival_rate or duration with a proper prior."
            )
        if is_constrained(model, rv):
            raise ValueError(
                f"The prior of {rv.name!r} cannot be drawn from directly: it has a transform of "
                f"its own, which may restrict its values. {remedy}"
            )


def _report_qmc(source: SobolSource, chains: int) -> None:
    if source.plain:
        _log.info("Using pseudo-random, not Sobol', draws for %s.", listing(sorted(source.plain)))
    if chains == 1:
        warn(
            "One scramble cannot give a Monte Carlo interval. With qmc=True, use 8 or more chains.",
            SmallSampleWarning,
        )
