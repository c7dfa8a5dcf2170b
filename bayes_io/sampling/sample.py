"""Choose how to draw a model's inputs, and return the draws as ArviZ data."""

import inspect
import logging
from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from bayes_io.exceptions import BayesIOWarning, SmallSampleWarning, warn
from bayes_io.graph.evaluator import Known
from bayes_io.graph.labels import labelled
from bayes_io.graph.structure import observations
from bayes_io.graph.variates import SobolSource, Source
from bayes_io.options import Seed, check_count, check_option, listing, resolve_seed, seed_attribute
from bayes_io.results import container, layout
from bayes_io.sampling.conjugate import conjugate_priors, prove
from bayes_io.sampling.forward import check_prior_can_be_drawn, draw_forward, with_deterministics
from bayes_io.version import __version__

_log = logging.getLogger("bayes_io")
METHODS = ("auto", "exact", "mcmc", "prior", "importance")
#: Options that ``pm.sample`` hands on to its step methods, and so does not name itself.
_STEP_OPTIONS = {"target_accept", "max_treedepth", "step_scale"} | {
    step.name for step in pm.step_methods.STEP_METHODS
}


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
        data, and raises for any other. ``"mcmc"`` calls ``pm.sample``. ``"auto"`` is the first
        where possible and otherwise the second. ``"prior"`` ignores the data. ``"importance"``
        draws from ``proposal`` and weights the draws.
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
        ``proposal``. That group's attribute ``sampling_method`` says which method was used.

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
    model = _resolve_model(model)
    shape = check_count("chains", chains), check_count("draws", draws)
    _check_options(method, proposal, smooth, qmc, kwargs)
    var_names = _check_var_names(model, var_names)
    seed = resolve_seed(random_seed)
    rng = np.random.default_rng(seed)
    source = SobolSource(rng, *shape) if qmc else Source(rng, shape[0] * shape[1])
    data = observations(model)
    attrs: dict[str, Any] = {"random_seed": seed_attribute(seed)}

    conjugates = {}
    if method in ("auto", "exact", "mcmc"):
        proof = prove(model, data)
        conjugates, reason = proof.posteriors, "; ".join(proof.obstacles[:3])
        if reason and (method == "exact" or qmc):
            raise ValueError(
                f"This model cannot be drawn exactly, because {reason}. "
                f'Use method="mcmc" or method="importance"{", without qmc" if qmc else ""}.'
            )
        if reason and method == "auto":
            attrs["sampling_reason"] = reason
            _log.info("Sampling by MCMC, because %s.", reason)
        method = "mcmc" if reason or method == "mcmc" else "exact"
    elif method == "prior":
        _check_prior(model)
        conjugates = conjugate_priors(model, {})

    name = {"prior": "prior", "importance": "proposal"}.get(method, "posterior")
    if method == "mcmc":
        options = {"var_names": var_names, "progressbar": progressbar, **kwargs}
        trace = pm.sample(shape[1], chains=shape[0], model=model, random_seed=seed, **options)
        groups = container.groups_of(trace)
    else:
        _log.info("Drawing from the %s directly (method %r), with no MCMC.", name, method)
        if method == "importance":
            from bayes_io.sampling.importance import draw_weighted

            group = draw_weighted(model, data, proposal, smooth, source, shape)
        else:
            values = draw_forward(model, data, conjugates, source)
            group = labelled(model, with_deterministics(model, values, data, source), shape)
        if var_names is not None:
            group = group[[x for x in group.data_vars if x in (*var_names, layout.LOG_WEIGHT)]]
        groups = {name: group, **observed_group(model, data)}
        attrs[layout.DEPENDENCE] = layout.SCRAMBLES if qmc else layout.INDEPENDENT
    if isinstance(source, SobolSource):
        _report_qmc(source, shape[0])

    groups[name].attrs.update(attrs, **{layout.SAMPLING_METHOD: method})
    notes = {rv.name: known.attrs() for rv, known in conjugates.items()}
    notes |= {x.name: {"deterministic": 1} for x in model.deterministics}
    for variable in notes.keys() & groups[name].data_vars:
        groups[name].variables[variable].attrs.update(notes[variable])
    return container.build(groups, {"bayes_io_version": __version__})


def observed_group(model: pm.Model, data: Known) -> dict[str, xr.Dataset]:
    """The ``observed_data`` group, if the model has data."""
    arrays = {rv: np.array(value.data, ndmin=1) for rv, value in data.items()}
    return {"observed_data": labelled(model, arrays)} if arrays else {}


def _resolve_model(model: object) -> pm.Model:
    if model is None:
        model = pm.Model.get_context(error_if_none=False)
    if not isinstance(model, pm.Model):
        raise TypeError(
            f"sample needs a pm.Model, as its first argument or from a `with model:` block, "
            f"not {type(model).__name__}."
        )
    if not model.free_RVs and not model.deterministics:
        raise ValueError("The model has no unknown variables, so there is nothing to draw.")
    if taken := {*model.named_vars, *model.coords} & {*layout.SAMPLE_DIMS, layout.LOG_WEIGHT}:
        raise ValueError(f"The draws need the name {listing(taken)}. Rename it in the model.")
    return model


def _check_options(
    method: str, proposal: Any, smooth: bool, qmc: bool, kwargs: dict[str, Any]
) -> None:
    check_option("method", method, METHODS)
    if method != "importance" and (
        smooth or not isinstance(proposal, str) or proposal != "laplace"
    ):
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
    for rv in model.free_RVs:
        check_prior_can_be_drawn(model, rv, "Give it a proper prior, or draw from the posterior.")
    if model.potentials:
        warn(
            f"Prior draws leave out the Potential {listing(x.name for x in model.potentials)}, as "
            "they do the data. If it is part of the prior, sample a model with no data by MCMC.",
            BayesIOWarning,
        )


def _report_qmc(source: SobolSource, chains: int) -> None:
    if source.plain:
        _log.info(
            "Plain draws stand in for quasi-random ones in %s.", listing(sorted(source.plain))
        )
    if chains == 1:
        warn(
            "One scramble cannot give a Monte Carlo interval. With qmc=True, use 8 or more chains.",
            SmallSampleWarning,
        )
