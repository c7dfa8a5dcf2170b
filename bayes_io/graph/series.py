"""Continue a random walk or an autoregression from its last values into the dates that follow."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pymc.distributions.shape_utils import change_dist_size
from pytensor.graph.basic import Apply, Variable

from bayes_io.arrays import Rows
from bayes_io.graph.labels import as_index, dims_of
from bayes_io.graph.matching import Mismatch, match
from bayes_io.graph.operations import BatchedOp, kind
from bayes_io.graph.structure import shape_of

#: Every step up to the last date is simulated, so a mistyped year must not ask for millions.
_MOST_STEPS = 100_000


def is_series(rv: Variable) -> bool:
    return kind(rv.owner.op) in ("RandomWalkRV", "AutoRegressiveRV")


@dataclass(frozen=True)
class Continuation:
    """A series at the model's present labels, given its stored values."""

    #: The stored values that are needed, after any chain and draw axes. The latest come last.
    history: np.ndarray
    #: The axis of time, counted from the end, and the number of steps to take along it.
    axis: int
    steps: int
    #: For each present label, its position in the history followed by those steps.
    positions: Rows
    #: The shape of the axes before that of time.
    batch_shape: tuple[int, ...]

    @classmethod
    def of(cls, model: pm.Model, rv: Variable, stored: xr.DataArray) -> "Continuation | None":
        """Return None if there is no new date. Raise ``Mismatch`` if the series cannot go on."""
        axis = -rv.owner.op.ndim_supp
        dim = dims_of(model, rv.name, rv.ndim)[axis]
        if model.coords.get(dim) is None or dim not in stored.indexes:
            return None
        matched = match(model, rv.name, stored, shape_of(model, rv), as_stored=dim)
        time = matched.axes[axis]
        if not time.new.any():
            return None
        if grown := [x.dim for x in matched.axes if x is not time and x.new.any()]:
            raise Mismatch(f"{grown[0]!r} has new labels, for which it has no past to go on from")
        present = as_index(model.coords[dim])
        ahead = _steps_ahead(stored.indexes[dim], present[time.new], time.new)
        lags = np.arange(time.stored_length)[-getattr(rv.owner.op, "ar_order", 1) :]
        needed = np.union1d(time.taken[~time.new], lags)
        positions = np.searchsorted(needed, time.taken)
        positions[time.new] = len(needed) - 1 + ahead
        batch_shape = tuple(len(x.taken) for x in matched.axes[:axis])
        history = matched.values.take(needed, axis=axis)
        return cls(history, axis, int(ahead.max()), positions, batch_shape)

    def graph(self, history: Variable, rv: Variable) -> Variable:
        """Return the series as a function of its history, and of the parameters of ``rv``."""
        op, axis = rv.owner.op, rv.ndim + self.axis
        if kind(op) == "RandomWalkRV":
            innovations = change_dist_size(rv.owner.inputs[1], (self.steps, *self.batch_shape))
            latest = history[(slice(None),) * axis + (slice(-1, None),)]
            future = latest + pt.cumsum(pt.moveaxis(innovations, 0, axis), axis=axis)
        else:
            rho, sigma = rv.owner.inputs[:2]
            drift, slopes = (rho[..., :1], rho[..., 1:]) if op.constant_term else (0, rho)
            noise = pm.Normal.dist(shape=(*self.batch_shape, self.steps))
            shocks = drift + pt.shape_padright(sigma) * noise
            slopes = pt.broadcast_to(slopes, (*self.batch_shape, op.ar_order))
            future = _Autoregression(rv.name)(slopes, history[..., -op.ar_order :], shocks)
        whole = pt.concatenate([history, future], axis=axis)
        return whole[(slice(None),) * axis + (self.positions,)].astype(rv.dtype)


class _Autoregression(BatchedOp):
    """The recursion x[t] = shocks[t] + slopes[0] x[t - 1] + slopes[1] x[t - 2] + ..."""

    def __init__(self, name: str) -> None:
        self.name = name

    def make_node(self, *inputs: Variable) -> Apply:
        return Apply(self, list(inputs), [pt.tensor(shape=(None,) * inputs[-1].ndim)])

    def batch(self, *inputs: np.ndarray) -> list[np.ndarray]:
        slopes, latest, shocks = inputs
        order, path = latest.shape[-1], np.concatenate([latest, shocks], axis=-1, dtype=float)
        for t in range(order, path.shape[-1]):
            path[..., t] += np.sum(slopes[..., ::-1] * path[..., t - order : t], axis=-1)
        return [path[..., order:]]


def _steps_ahead(old: pd.Index, new: pd.Index, is_new: np.ndarray) -> Rows:
    """Count the steps from the last of the ``old`` labels to each of the ``new`` ones."""
    times = as_numbers(old.append(new))
    if times is None:  # labels that have no order but the one in which they come
        if not is_new[is_new.argmax() :].all():
            raise Mismatch("its new labels must come after the old ones")
        return np.arange(1, len(new) + 1)
    past, future = np.split(times, [len(old)])
    gaps, new_gaps = np.diff(past), np.diff(np.sort(future), prepend=past[-1])
    if not len(gaps) or gaps.min() <= 0 or new_gaps.min() <= 0:
        raise Mismatch(f"its labels must rise, and the new ones follow the last fitted, {old[-1]}")
    steps = (future - past[-1]) / gaps.min()
    is_in_step = np.allclose(steps, np.rint(steps), rtol=0, atol=1e-3) and steps.min() > 0.5
    if not np.allclose(gaps, gaps[0], rtol=1e-6, atol=0):
        # Uneven labels, such as trading days, are a step each while their gaps are much as before.
        steps = future.argsort().argsort() + 1
        is_in_step = gaps.min() / 1.5 <= new_gaps.min() and new_gaps.max() <= 1.5 * gaps.max()
    if not is_in_step:
        raise Mismatch(f"its new labels, from {new[0]}, are not spaced as the fitted ones are")
    if steps.max() > _MOST_STEPS:
        raise Mismatch(f"{new[-1]} lies too many steps after the last fitted label, {old[-1]}")
    return np.rint(steps).astype(np.intp)


def as_numbers(labels: pd.Index) -> np.ndarray | None:
    """Return numbers or dates on a scale on which a calendar's steps are equal, or else None."""
    if labels.dtype.kind in "iuf":
        return labels.to_numpy(float)
    try:
        each = [x.start_time if isinstance(x, pd.Period) else str(x) for x in labels]
        dates = labels if labels.dtype.kind == "M" else pd.to_datetime(each, format="ISO8601")
    except (ValueError, TypeError):
        return None
    if len(set(dates.time)) > 1:
        return np.asarray((dates - dates[0]).total_seconds())
    if dates.is_month_end.all() or dates.day.nunique() == 1:
        return np.asarray(12.0 * dates.year + dates.month)
    days = np.array(dates.date, "datetime64[D]")
    return 1.0 * (
        np.busday_count(days[0], days) if np.is_busday(days).all() else (days - days[0]).astype(int)
    )
