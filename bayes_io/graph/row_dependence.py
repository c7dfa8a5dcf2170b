"""Find terms whose value at a row depends on the other rows, such as lags and centred predictors.

At new rows alone, such a term starts afresh. No list of operations would find them all, so the
model is computed on its own rows and on a part of them, and the two are compared.
"""

from collections.abc import Mapping
from contextlib import suppress

import numpy as np
import pymc as pm
import xarray as xr
from pytensor.graph.basic import Variable
from pytensor.graph.traversal import ancestors

from bayes_io.graph.evaluator import evaluate
from bayes_io.graph.labels import as_index, dims_of
from bayes_io.graph.matching import positions_of
from bayes_io.graph.new_data import NewData, data_of
from bayes_io.graph.rules import Value
from bayes_io.graph.series import is_series
from bayes_io.graph.structure import is_random, observations


def row_dependence(
    new: NewData, outputs: list[Variable], draws: xr.Dataset, groups: Mapping[str, xr.Dataset]
) -> tuple[bool, str]:
    """Return whether it is an error, and any message. ``groups`` may hold the data of the fit."""
    model, above = new.model, set(ancestors(outputs))
    observed = groups.get("observed_data", xr.Dataset())
    replaced = {dim for variable in new.values for dim in new.dims_of(variable)}
    for dim in sorted({x for rv in model.observed_RVs for x in dims_of(model, rv.name, rv.ndim)}):
        own = as_index(model.coords.get(dim) or ())
        old, present = observed.indexes.get(dim, own), new.labels.get(dim, own)
        if len(old) and len(present) and old.is_unique:
            fitted_rows = positions_of(old, present)
            keeps_old = np.array_equal(fitted_rows[: len(old)], np.arange(len(old)))
            has_changed = len(present) != len(old) or -1 in fitted_rows
        else:
            keeps_old, has_changed = dim not in new.lengths, dim in new.lengths
        if not has_changed and dim not in replaced:
            continue
        # The first rows alone show a look ahead, such as a mean, and the last ones a look back.
        differing: list[str] = []
        for part in ["first", "first half"] if keeps_old else ["last half", "first"]:
            with suppress(Exception):  # a model that cannot be cut shows nothing either way
                differing = differing or _differing_terms(new, above, draws, dim, part)
        if not differing:
            continue
        start = f"At each {dim!r}, {differing[0]!r} depends on the other rows"
        if keeps_old:
            return False, (
                f"{start}, so new data change what its parameters mean. If it is centred or "
                "scaled, use the fitted data's mean and scale as plain numbers."
            )
        series = [x for x in model.free_RVs if x in above and is_series(x)]
        return any(dim in dims_of(model, x.name, x.ndim) for x in series), (
            f"{start}, and would start afresh at the new ones. For a lag, a carry-over or a "
            "cumulative sum, pass the fitted rows followed by the new ones. For a centred "
            "predictor, use the fitted data's mean and scale as plain numbers."
        )
    return False, ""


def _differing_terms(
    new: NewData, above: set[Variable], draws: xr.Dataset, dim: str, part: str
) -> list[str]:
    """Name the fitted terms among ``above`` that a part of the rows gives other values."""
    model = new.model
    terms = _fitted_terms(model, above)
    arrays = {x: (x.get_value(), new.dims_of(x)) for x in data_of(model).values()}
    for rv, observed in observations(model).items():
        arrays[rv] = observed.data, dims_of(model, rv.name, rv.ndim)
    for rv in above.intersection(model.free_RVs):
        stored, dims = draws[rv.name][0, 0], dims_of(model, rv.name, rv.ndim)
        arrays[rv] = (stored.transpose(*dims) if set(dims) == set(stored.dims) else stored), dims
    length = next(np.shape(x)[dims.index(dim)] for x, dims in arrays.values() if dim in dims)
    ends = {"first": (0, 1), "first half": (0, length // 2), "last half": (length // 2, length)}
    kept = np.arange(*ends[part])

    def at(rows: np.ndarray) -> list[np.ndarray]:
        known = {model.dim_lengths[dim]: Value(np.int64(len(rows)))} if dim in model.coords else {}
        for variable, (array, dims) in arrays.items():
            values = np.asarray(array, variable.dtype)
            known[variable] = Value(values.take(rows, dims.index(dim)) if dim in dims else values)
        return [np.asarray(x.data) for x in evaluate(list(terms), known)]

    differing = []
    for name, whole, cut in zip(terms.values(), at(np.arange(length)), at(kept), strict=True):
        for axis in np.flatnonzero(np.not_equal(whole.shape, cut.shape)):
            whole = whole.take(kept, axis)
        scale = np.abs(whole).max(initial=0, where=np.isfinite(whole))
        if not np.allclose(cut, whole, 1e-5, 1e-6 * scale, equal_nan=True):
            differing.append(name)
    return differing


def _fitted_terms(model: pm.Model, above: set[Variable]) -> dict[Variable, str]:
    """Return the likelihood's Deterministics and parameters that are needed, with names."""
    in_likelihood = set(ancestors(model.observed_RVs))
    terms = {x: x.name for x in model.deterministics if x in above and x in in_likelihood}
    for rv in above.intersection(model.observed_RVs):
        floats = (x for x in rv.owner.inputs if "float" in getattr(x, "dtype", ""))
        terms |= {x: rv.name for x in floats if x not in terms}
    return {x: name for x, name in terms.items() if not is_random(x, model.basic_RVs)}
