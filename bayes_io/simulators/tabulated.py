"""Variates from a draw of ``inputs.distribution``, by inverting its tabulated CDF."""

from typing import Any

import numpy as np
from numba.extending import overload, register_jitable

from bayes_io.stats.posteriors.cdf_table import invert, invert_each, is_joint, is_numbered

for _function in invert, is_joint, is_numbered:
    register_jitable(_function)
_NOT_A_TABLE = (
    "rvs takes a draw of inputs.distribution. For inputs.duration, use rng's own methods."
)
_ABSENT = "none", "omitted(default=None)"
_NEEDS_BY = "This distribution has groups. Say which group each variate is from, with by=."
_NO_GROUPS = "by is for a distribution that was itself given by=, and this one has no groups."
_NOT_POSITIONS = (
    "by must hold whole numbers: positions along the distribution's groups, counted from 0, and "
    "not their labels."
)


def rvs(
    rng: np.random.Generator, value: Any, size: int | tuple[int, ...] | None = None, by: Any = None
) -> Any:
    """Draw variates from one draw of an ``inputs.distribution``.

    Each variate, or each record of joint columns, takes one uniform number from ``rng``, so
    scenarios stay paired. It works in plain, vectorized and compiled simulators.

    Parameters
    ----------
    rng : Generator
    value : array
        The input, as the simulator received it.
    size : int or tuple of int, optional
        How many for each run. By default one, or one for each entry of ``by``.
    by : int or array of int, optional
        For a distribution with groups, each variate's position along them, counted from 0. In a
        vectorized simulator it broadcasts against ``(runs, *size)``; without ``size``, an array
        has the runs on its first axis.

    Returns
    -------
    float or array
        Of shape ``size``; in a vectorized simulator, of shape ``(runs, *size)``. Joint columns
        add a last axis.

    See Also
    --------
    bayes_io.inputs.distribution : The input that this takes.

    Examples
    --------
    >>> import pymc as pm, bayes_io as bio
    >>> with pm.Model() as model:
    ...     _ = bio.inputs.distribution("job", observed=[2, 4, 9], families="empirical")
    >>> def work(rng, job):
    ...     return bio.rvs(rng, job, 10).sum()
    >>> result = bio.simulate(work, bio.sample(model, random_seed=1), random_seed=1)
    >>> round(float(result.predictions["work"].mean()), -1)
    50.0
    """
    tables = np.asarray(value)
    if not 2 <= tables.ndim <= 4 or tables.shape[-2] != 2 or not (tables[..., 1, -1] == 1).all():
        raise ValueError(_NOT_A_TABLE)
    first = tables[0] if tables.ndim == 4 else tables
    several = tables.ndim > 2 and is_numbered(first)
    runs = tables.shape[: tables.ndim - 2 - several]
    shape = (*runs, *(() if size is None else np.atleast_1d(size)))
    if by is not None:
        if not several:
            raise ValueError(_NO_GROUPS)
        if isinstance(by, int | np.integer) and not runs:  # as a SimPy process calls it, often
            return invert(_group(tables, by), rng.random(size))
        groups = np.asarray(by)
        if size is None and groups.ndim:
            shape = (*runs, *groups.shape[len(runs) :])
        try:
            groups = np.broadcast_to(groups, shape)
        except ValueError:
            raise ValueError(f"by has shape {groups.shape}, which does not fit {shape}.") from None
        if groups.size and groups.dtype.kind not in "biuf":
            raise ValueError(_NOT_POSITIONS)
        u = rng.random(shape)
        if not runs:
            return _from_groups(tables, u, groups)[()]
        return np.array([_from_groups(*own) for own in zip(tables, u, groups, strict=True)])
    if not several:
        return invert_each(tables, rng.random(shape)) if runs else invert(tables, rng.random(size))
    u = rng.random(shape)
    if not runs:
        return _records(tables, u.ravel()).reshape(*shape, len(first))
    records = [_records(own, np.ravel(row)) for own, row in zip(tables, u, strict=True)]
    return np.reshape(records, (*shape, len(first)))


@register_jitable
def _check_joint(tables: np.ndarray) -> None:
    if not is_numbered(tables):
        raise ValueError(_NOT_A_TABLE)
    if not is_joint(tables):
        raise ValueError(_NEEDS_BY)


def _records(tables: np.ndarray, u: np.ndarray) -> np.ndarray:
    _check_joint(tables)
    return np.column_stack([invert(table, u) for table in tables])


@register_jitable
def _group(tables: np.ndarray, position: Any) -> np.ndarray:
    if not is_numbered(tables) or (len(tables) > 1 and is_joint(tables)):
        raise ValueError(_NO_GROUPS)
    if not 0 <= position < len(tables) or position != int(position):
        raise ValueError(_NOT_POSITIONS)
    return tables[int(position)]


def _from_groups(tables: np.ndarray, u: np.ndarray, groups: np.ndarray) -> np.ndarray:
    variates = np.empty(u.shape)
    for position in np.unique(groups).tolist():
        own = groups == position
        variates[own] = invert(_group(tables, position), u[own])
    return variates


# Numba compiles loops over single numbers in a fraction of the time that array operations take.
@register_jitable
def _records_in_turn(tables: np.ndarray, u: np.ndarray) -> np.ndarray:
    _check_joint(tables)
    records = np.empty((len(u), len(tables)))
    for i in range(len(u)):
        for column in range(len(tables)):
            records[i, column] = invert(tables[column], u[i])
    return records


@register_jitable
def _from_groups_in_turn(tables: np.ndarray, u: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Replace the uniform numbers by variates, in place."""
    flat, last, table = u.ravel(), 0, _group(tables, 0)
    for i, position in enumerate(groups.flat):
        if position != last:
            last, table = int(position), _group(tables, position)
        flat[i] = invert(table, flat[i])
    return u


@overload(rvs)
def _compiled_rvs(rng, value, size=None, by=None):  # type: ignore[no-untyped-def]
    """Pick the version for these types. Numba compares its arguments with those of ``rvs``."""
    sized, grouped = (x is not None and str(x) not in _ABSENT for x in (size, by))
    ndim = getattr(value, "ndim", 0)
    if ndim not in (2, 3) or (grouped and ndim == 2):
        raise TypeError(_NO_GROUPS if ndim == 2 else _NOT_A_TABLE)

    def one(rng, value, size=None, by=None):  # type: ignore[no-untyped-def]
        _check(value)
        return invert(value, rng.random())

    def many(rng, value, size=None, by=None):  # type: ignore[no-untyped-def]
        _check(value)
        u = rng.random(size)
        return invert(value, u.ravel()).reshape(u.shape)

    def record(rng, value, size=None, by=None):  # type: ignore[no-untyped-def]
        return _records_in_turn(value, rng.random(1))[0]

    def records(rng, value, size=None, by=None):  # type: ignore[no-untyped-def]
        u = rng.random(size)
        return _records_in_turn(value, u.ravel()).reshape(u.shape + value.shape[:1])

    def one_by(rng, value, size=None, by=None):  # type: ignore[no-untyped-def]
        return invert(_group(value, by), rng.random())

    def each_by(rng, value, size=None, by=None):  # type: ignore[no-untyped-def]
        return _from_groups_in_turn(value, rng.random(by.shape), by)

    def many_by(rng, value, size=None, by=None):  # type: ignore[no-untyped-def]
        u = rng.random(size)
        return _from_groups_in_turn(value, u, np.broadcast_to(by, u.shape))

    def many_of_one(rng, value, size=None, by=None):  # type: ignore[no-untyped-def]
        return rvs(rng, _group(value, by), size)

    if grouped:
        return (one_by, many_of_one, each_by, many_by)[2 * hasattr(by, "ndim") + sized]
    return (one, many, record, records)[2 * (ndim - 2) + sized]


@register_jitable
def _check(table: np.ndarray) -> None:
    if len(table) != 2 or table[1, -1] != 1:
        raise ValueError(_NOT_A_TABLE)
