"""Posterior predictive replicates of a model's data, and the pointwise log likelihood."""

from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from pytensor.graph.basic import Variable
from pytensor.graph.traversal import ancestors, toposort

from bayes_io.exceptions import ModelWarning
from bayes_io.graph.densities import Densities
from bayes_io.graph.evaluator import Draws, batched, evaluate
from bayes_io.graph.labels import labelled
from bayes_io.graph.matching import match
from bayes_io.graph.new_data import data_of
from bayes_io.graph.structure import is_random, observations, shape_of
from bayes_io.graph.variates import Source
from bayes_io.inputs.evidence import InputBlock, blocks_of
from bayes_io.options import listing
from bayes_io.results.layout import LOG_WEIGHT, SAMPLE_DIMS
from bayes_io.results.record import Record
from bayes_io.stats.monte_carlo.psis import normalize
from bayes_io.warning_log import warn


class FittedModel:
    """A model with a group of its draws. Rows of draws have the chains end to end."""

    def __init__(self, model: pm.Model, group: xr.Dataset) -> None:
        self.model, self.group = model, group
        self.shape = tuple(group.sizes[dim] for dim in SAMPLE_DIMS)
        self.count = int(np.prod(self.shape))

    @cached_property
    def data(self) -> dict[Variable, np.ndarray]:
        return {rv: value.data for rv, value in observations(self.model).items()}

    @cached_property
    def held(self) -> list[Variable]:
        """The variables that the data depend on, and that replicates take from the draws."""
        nodes, model = set(toposort(list(self.data))), self.model
        fitted = [*model.free_RVs, *(rv for rv in model.observed_RVs if rv.name in self.group)]
        return [rv for rv in fitted if rv.owner in nodes and rv not in self.data]

    def is_stale(self, block: InputBlock) -> bool:
        """Whether the block's variables were given other data than its own, by ``pm.observe``."""
        covered = {rv.name: np.ravel(x) for rv, x in self.data.items() if rv.name in block.covers}
        quiet = [covered.pop(name) for name in list(covered) if name.endswith("_quiet")]
        if block.evidence is None or not covered or np.any(quiet):
            return bool(np.any(quiet))
        values, parts = block.evidence.values.ravel(), list(covered.values())
        if block.observed_as == "categories":  # the model has only the count of each size
            counts = np.unique(values, return_counts=True)[1]
            return sorted(counts) != sorted(parts[0][parts[0] > 0])
        if not quiet and sum(map(len, parts)) != len(values):
            return True
        return not all(_is_subsequence(part, values) for part in parts)

    def pick(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Choose rows at random, in proportion to their importance weights if they have any."""
        if LOG_WEIGHT not in self.group:
            return rng.integers(self.count, size=count)
        return rng.choice(self.count, count, p=normalize(self.group[LOG_WEIGHT].values).ravel())

    def draws(self, variables: Iterable[Variable], rows: Any = slice(None)) -> Draws:
        """Return some rows of the variables' draws, matched to the model by label."""
        found = {}
        for x in variables:
            if x.name not in self.group:
                raise ValueError(f"The draws lack {x.name!r}. Sample the model without var_names.")
            shape = shape_of(self.model, x)
            matched = match(self.model, x.name, self.group[x.name], shape)
            if matched.new.any():
                raise ValueError(f"The draws lack some labels of {x.name!r}. Sample again.")
            found[x] = matched.values.reshape(self.count, *shape)[rows]
        return found

    def replicate(
        self, source: InputBlock | Variable, rows: np.ndarray, rng: np.random.Generator
    ) -> Any:
        """A data set for each row; or None, with a warning, if the variable has no sampler."""
        if isinstance(source, InputBlock):
            assert source.evidence is not None
            return source.evidence.replicate(rng, *self.draws([source.variable], rows).values())
        known = batched(self.draws(self.held, rows))
        try:
            sets = evaluate([source], known, Source(rng, len(rows)))[0].for_all(len(rows))
        except NotImplementedError:
            message = f"{source.name!r} is left out, as it cannot be drawn. Give it `random`."
            warn(message, ModelWarning)
            return None
        except (ValueError, IndexError, AssertionError) as error:
            raise self.mismatch(source, str(error).partition("\n")[0]) from error
        if np.size(sets[0]) != np.size(self.data[source]):
            shapes = sets.shape[1:], np.shape(self.data[source])
            raise self.mismatch(source, "it has shape {}, and they have {}".format(*shapes))
        return sets

    def refuse_other_data(self, variable: Variable) -> None:
        """Raise if a stored Deterministic shows that ``pm.Data`` differ from those of the fit."""
        above, data = set(ancestors([variable])), set(data_of(self.model).values())
        for x in self.model.deterministics:
            if x not in above or x.name not in self.group or is_random(x, self.held):
                continue
            if not data.isdisjoint(ancestors([x], blockers=self.held)):
                try:
                    (stored,) = self.draws([x], [0]).values()
                    (now,) = evaluate([x], batched(self.draws(self.held, [0])))
                    np.testing.assert_allclose(now.for_all(1), stored, rtol=1e-3, atol=1e-5)
                except (ValueError, IndexError, AssertionError) as error:
                    raise self.mismatch(variable, f"{x.name!r} is not as in the draws") from error

    def mismatch(self, variable: Variable, cause: str) -> ValueError:
        """Return the error for a variable that does not go with its data or its draws."""
        above = set(ancestors([variable]))
        names = [name for name, x in data_of(self.model).items() if x in above]
        restore = f", or set the pm.Data {listing(names)} back" if names else ""
        return ValueError(
            f"{variable.name!r} cannot be reconciled with the data that were fitted ({cause}). "
            f"Pass the model that was fitted and the whole result of sampling{restore}."
        )

    def sources(
        self, blocks: list[InputBlock]
    ) -> Iterator[tuple[str, InputBlock | Variable, np.ndarray]]:
        """Yield each data set's name, origin and values. Blocks replace their own variables."""
        blocks = [block for block in blocks if not self.is_stale(block)]
        covered = {name for block in blocks for name in block.covers}
        for block in blocks:
            if block.evidence is not None and block.evidence.values.size:
                yield block.label, block, block.evidence.values
        for rv, values in self.data.items():
            if rv.name not in covered:
                yield rv.name, rv, values


def _is_subsequence(part: np.ndarray, whole: np.ndarray) -> bool:
    if len(part) == len(whole):
        return np.array_equal(part, whole)
    remaining = iter(whole.tolist())
    return all(x in remaining for x in part.tolist())


def requested_groups(
    model: pm.Model,
    posterior: xr.Dataset,
    log_likelihood: Any,
    posterior_predictive: bool,
    rng: np.random.Generator,
) -> dict[str, xr.Dataset]:
    """``log_likelihood`` and ``posterior_predictive``, with ``observed_data`` to match.

    Censored data are two variables in the model, and one here, since ArviZ compares one at a time.
    """
    fit = FittedModel(model, posterior)
    whole = [b for b in blocks_of(model) if b.evidence and b.evidence.log_likelihood]
    sources = list(fit.sources(whole))
    if not sources:
        raise ValueError("The model has no data, so no log likelihood or posterior predictive.")
    made = {"observed_data": labelled(model, {name: np.atleast_1d(x) for name, _, x in sources})}
    Record(made["observed_data"]).observed_variables = [rv.name for rv in fit.data]
    if posterior_predictive:
        sets = {name: fit.replicate(x, np.arange(fit.count), rng) for name, x, _ in sources}
        sets = {name: x for name, x in sets.items() if x is not None}
        made["posterior_predictive"] = labelled(model, sets, fit.shape)
    if names := log_likelihood:  # True, or the names of some data sets
        offered = [name for name, _, _ in sources]
        if names is not True and set(names) - set(offered):
            raise ValueError(f"log_likelihood must name some of {listing(offered)}.")
        chosen = {name: x for name, x, _ in sources if names is True or name in names}
        made["log_likelihood"] = labelled(model, _log_likelihood(fit, chosen), fit.shape)
    return made


def _log_likelihood(fit: FittedModel, sources: dict[str, Any]) -> dict[str, np.ndarray]:
    terms = {
        name: x.evidence.log_likelihood(*fit.draws(x.uses).values())
        for name, x in sources.items()
        if isinstance(x, InputBlock) and x.evidence and x.evidence.log_likelihood
    }
    if plain := {name: rv for name, rv in sources.items() if name not in terms}:
        densities = Densities(fit.model)
        own = [densities.terms[rv] for rv in plain.values()]
        chunks = densities.pointwise(own, fit.draws(fit.model.free_RVs))
        terms |= zip(plain, map(np.concatenate, zip(*chunks, strict=True)), strict=True)
    return terms
