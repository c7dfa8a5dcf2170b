"""Carry a model that was built on the training rows into the rows that follow.

The model is given its old rows and then the new ones, so that whatever it counts or accumulates
along time goes on from where it was.
"""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
from pymc.distributions.distribution import support_point
from pytensor.graph.traversal import toposort

from bayes_io.arrays import Array, Rows
from bayes_io.experiments.backtesting.series import Series
from bayes_io.graph.evaluator import evaluate
from bayes_io.graph.labels import as_index, dims_of, labelled
from bayes_io.graph.new_data import NewData, data_of
from bayes_io.graph.structure import in_order, is_random, observations, shape_of, sources
from bayes_io.options import listing
from bayes_io.results.draws import Draws
from bayes_io.simulation.prepare import prepare
from bayes_io.simulation.runner import Runner
from bayes_io.warning_log import warn_stored

Build = Callable[[pd.DataFrame], pm.Model]
#: The training rows are simulated too, and dropped. This many values are in memory at once.
_MOST_VALUES = 2**23


class Unforecastable(ValueError):
    """The model is written in a way that no fit could forecast from."""


@dataclass(frozen=True)
class Future:
    data: dict[str, np.ndarray]
    coords: dict[str, list[Any]]
    #: The shape of the target over old and new rows, and the flat position of each new row in it.
    shape: tuple[int, ...]
    positions: Rows

    def forecast(self, model: pm.Model, var_name: str, draws: Draws, seed: Any) -> Array:
        """Return one run for each draw of a single chain, with shape (new rows, draws)."""
        parts, size = [], max(_MOST_VALUES // int(np.prod(self.shape)), 1)
        coords = {dim: as_index(x) for dim, x in self.coords.items()}
        options: dict[str, Any] = {"model": model, "data": self.data or None, "coords": coords}
        with Runner(seed, None, None, None, False, False, budget=draws.size) as runner:
            for start in range(0, draws.size, size):
                part = draws.isel(slice(start, start + size))
                prepared = prepare(var_name, part, replications=1, **options)
                warn_stored(outputs := runner.run(prepared).outputs)
                runs = outputs[var_name].values[0, :, 0]
                if runs.shape[1:] != self.shape:
                    raise ValueError(f"{var_name!r} does not grow with the new rows.")
                parts.append(runs.reshape(len(runs), -1)[:, self.positions])
        return np.concatenate(parts).T.astype(float)


def built(build: Build, frame: pd.DataFrame, var_name: str) -> pm.Model:
    """Call ``build``, and label the axes of the target and those of other variables as long."""
    model = build(frame)
    if not isinstance(model, pm.Model):
        raise Unforecastable(f"build must return its pm.Model, not {type(model).__name__}.")
    if var_name not in (names := [rv.name for rv in model.observed_RVs]):
        raise Unforecastable(
            f"{var_name!r} must name an observed variable, and the model has {listing(names)}. If "
            "the column has missing values, drop those rows in build."
        )
    shape = _observed(model, var_name).shape
    dims = dims_of(model, var_name, len(shape))
    for dim, length in zip(dims, shape, strict=True):
        if dim not in model.dim_lengths:
            model.add_coord(dim, range(length))
        elif model.coords[dim] is None:
            model.coords[dim] = tuple(range(length))
    model.named_vars_to_dims[var_name] = tuple(dims)
    by_length = dict(zip(shape, dims, strict=True))
    for rv in model.free_RVs:
        if rv.name not in model.named_vars_to_dims:
            matched = tuple(map(by_length.get, shape_of(model, rv)))
            model.named_vars_to_dims.update({rv.name: matched} if any(matched) else {})
    return model


def plan_future(build: Build, model: pm.Model, series: Series, stop: int) -> Future:
    """Find the model's values for the new rows, and try them. Raise if they are not sound."""
    with suppress(Unforecastable):
        if future := _from_columns(model, series, stop):
            return _tried(future, model, series.var_name)
    return _tried(_from_rebuilding(build, model, series, stop), model, series.var_name)


def _observed(model: pm.Model, var_name: str) -> np.ndarray:
    return np.asarray(observations(model)[model[var_name]].data)


def _predictors(model: pm.Model, var_name: str) -> dict[str, np.ndarray]:
    used = sources(model[var_name], ())
    return {name: x.get_value() for name, x in data_of(model).items() if x in used}


def _from_columns(model: pm.Model, series: Series, stop: int) -> Future | None:
    """Return None unless the target and each predictor with a value for each row is a column."""
    frame, n = series.head(stop + series.horizon), series.rows(stop)
    if not np.array_equal(_observed(model, series.var_name), frame[series.var_name].iloc[:n]):
        return None
    known = frame.drop(columns=series.unknown_columns(stop))
    columns = {name: known[name].tolist() for name in known}

    def continued(values: Any, candidates: Iterable[list[Any]]) -> list[Any] | None:
        matches = [x for x in candidates if pd.Index(x[:n]).equals(pd.Index(list(values)))]
        return matches[0] if matches and all(x == matches[0] for x in matches) else None

    data: dict[str, Any] = {}
    for name, x in _predictors(model, series.var_name).items():
        if n in x.shape:
            if x.ndim > 1 or not np.ptp(x := x.astype(float)):
                return None
            # A count could equal a column by chance, as the day of a first month does.
            names = {name} & columns.keys() if np.allclose(np.diff(x, 2), 0) else columns
            data[name] = continued(x, (columns[key] for key in names))
    labels = [list(frame.index), list(range(len(frame))), *columns.values()]
    dims = [dim for dim, x in model.coords.items() if len(x or ()) == n]
    coords: Any = {dim: continued(model.coords[dim], labels) for dim in dims}
    if None in (*data.values(), *coords.values()):
        return None
    arrays = {name: np.array(x) for name, x in data.items()}
    return Future(arrays, coords, (len(frame),), np.arange(n, len(frame)))


def _from_rebuilding(build: Build, model: pm.Model, series: Series, stop: int) -> Future:
    """Build on old and new rows twice, with different stand-ins for the target's new values.

    The first stand-ins are distinct, and show where each row lies in the observed variable.
    """
    name, n, unknown = series.var_name, series.rows(stop), series.unknown_columns(stop)
    past, fitted = series.target[:stop], _observed(model, name)
    markers = np.ceil(np.nanmax(past)) + 1 + np.arange(series.rows(stop + series.horizon) - n)
    rebuilt = []
    for stand_ins in markers, np.full(len(markers), np.nanmin(past)):
        frame = series.head(stop + series.horizon)
        for column in unknown:
            values = np.r_[frame[column].iloc[:n].to_numpy(float, na_value=np.nan), stand_ins]
            is_whole = frame[column].dtype.kind in "biu" and not (values % 1).any()
            frame[column] = values.astype(int) if is_whole else values
        try:
            rebuilt.append(built(build, frame, name))
        except NotImplementedError as error:  # how pm.Data refuses NaN
            blank = frame.columns[frame.iloc[n:].isna().any()]
            raise Unforecastable(
                f"A predictor is missing in the rows to forecast. Fill in {listing(blank)}."
            ) from error
    longer, other = rebuilt
    if longer is model:
        raise Unforecastable("build must make a new pm.Model each time that it is called.")
    known = past[np.isfinite(past)]
    if fitted.dtype.kind in "iu" and (known % 1).any():
        raise Unforecastable(f"{name!r} has fractions, which its distribution of counts cuts off.")
    target = _observed(longer, name)
    positions = np.flatnonzero(np.isin(target, markers))
    if (
        len(positions) != len(markers)
        or not np.isin(fitted, known.astype(fitted.dtype)).all()
        or not _starts_with(target, fitted)
    ):
        raise Unforecastable(
            f"The observed values of {name!r} are not that column of the rows given to build, in "
            "the order of time, so its forecasts cannot be scored against the column. Observe the "
            "column as it is (with pm.LogNormal, say, and not its log), or transform it in data. "
            "A moving window of the rows is not supported."
        )
    data, extended, varied = {}, _predictors(longer, name), _predictors(other, name)
    for key, old in _predictors(model, name).items():
        if (new := extended.get(key, old)).shape == old.shape:
            continue
        data[key], second = (_on_fitted_scale(key, old, x) for x in (new, varied[key]))
        if not _starts_with(data[key], second):
            raise Unforecastable(
                f"The pm.Data {key!r} is made from values of {listing(unknown)} that are not known "
                f"at the origin. Use lags of at least the horizon, {series.horizon}, or pm.AR."
            )
    coords = {}
    for dim, labels in model.coords.items():
        if labels is not None and len(new_labels := longer.coords.get(dim, ())) > len(labels):
            if tuple(new_labels[: len(labels)]) != tuple(labels):
                raise Unforecastable(f"The new labels of {dim!r} must follow its old ones.")
            coords[dim] = list(new_labels)
    return Future(data, coords, target.shape, positions[np.argsort(target.flat[positions])])


def _starts_with(new: np.ndarray, old: np.ndarray) -> bool:
    start, scale = new[tuple(map(slice, old.shape))], np.ptp(old.astype(float)) if old.size else 0
    return start.shape == old.shape and np.allclose(start, old, 1e-12, 1e-8 * scale, equal_nan=True)


def _on_fitted_scale(name: str, old: np.ndarray, new: np.ndarray) -> np.ndarray:
    """Undo a change of centre and scale, as when ``build`` standardises by the rows that it has."""
    if _starts_with(new, old):
        return new
    if old.dtype.kind == "f" and old.shape[1:] == new.shape[1:] and np.isfinite(new).all():
        columns, targets = new.reshape(len(new), -1).copy(), old.reshape(len(old), -1)
        for x, y in zip(columns.T, targets.T, strict=True):
            seen = x[: len(y)].copy()
            # A line goes through any two points, and then says nothing about a third.
            if np.ptp(seen) and len(set(seen)) >= min(len(set(x)), 3):
                x[:] = y[seen.argmin()] + (x - seen.min()) * (
                    (y[seen.argmax()] - y[seen.argmin()]) / np.ptp(seen)
                )
        if _starts_with(rescaled := columns.reshape(new.shape), old):
            return rescaled
    raise Unforecastable(
        f"The pm.Data {name!r} changes on the training rows when build is given later rows, so its "
        "future values are not known. Compute each row's value from that row and earlier ones, "
        "with any knots, bins or codes of groups fixed outside build, or make it a column of data."
    )


def _tried(future: Future, model: pm.Model, var_name: str) -> Future:
    """Forecast from one made-up draw, so that a fault shows before anything is fitted."""
    point: dict[Any, Any] = {}
    try:
        for rv in in_order(model.free_RVs):
            (point[rv],) = evaluate([support_point(rv)], point)
    except Exception:  # it has no support point, so the first fit must serve as the trial
        point = {}
    values = {rv: np.asarray(x.data, rv.dtype)[None] for rv, x in point.items()}
    nodes = (node for node in toposort([model[var_name]]) if is_random(node.outputs[-1]))
    inputs = (x for node in nodes for x in node.inputs)
    terms = [x for x in dict.fromkeys(inputs) if x.owner and not is_random(x)]
    terms = [x for x in terms if "float" in getattr(x, "dtype", "")]
    try:
        if values:
            future.forecast(model, var_name, Draws(labelled(model, values, (1, 1)), "posterior"), 0)
        with NewData.read(model, future.data, future.coords, [model[var_name]], ()).applied():
            extended = evaluate(terms, {})
    except Exception as error:
        raise Unforecastable(
            f"It cannot forecast the new rows. Put each predictor in a pm.Data, and give dims, not "
            f"a fixed shape, to each variable that grows with time. The cause: {error}"
        ) from error
    for new, old in zip(extended, evaluate(terms, {}), strict=True):
        if not _starts_with(np.asarray(new.data), np.asarray(old.data)):
            raise Unforecastable(
                "The model computes something from all the rows of a pm.Data, such as their mean, "
                "which new rows would change. Compute it from the DataFrame instead."
            )
    return future
