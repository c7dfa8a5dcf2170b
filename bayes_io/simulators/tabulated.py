"""Variates from a draw of ``inputs.distribution``, by inverting its tabulated CDF."""

from typing import Any

import numpy as np
from numba.extending import overload, register_jitable

from bayes_io.stats.posteriors.cdf_table import invert, invert_each

register_jitable(invert)
_NOT_A_TABLE = (
    "rvs takes a draw of inputs.distribution. For inputs.duration, use rng's own methods."
)


def rvs(rng: np.random.Generator, value: Any, size: int | tuple[int, ...] | None = None) -> Any:
    """Draw variates from one draw of an ``inputs.distribution``.

    Each variate takes one uniform number from ``rng``, so scenarios stay paired. It works in plain,
    vectorized and compiled simulators.

    Parameters
    ----------
    rng : Generator
    value : array
        The input, as the simulator received it.
    size : int or tuple of int, optional
        How many for each run. By default one.

    Returns
    -------
    float or array
        Of shape ``size``; in a vectorized simulator, of shape ``(runs, *size)``.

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
    table = np.asarray(value)
    if table.ndim not in (2, 3) or table.shape[-2] != 2 or not (table[..., 1, -1] == 1).all():
        raise ValueError(_NOT_A_TABLE)
    if table.ndim == 2:
        return invert(table, rng.random(size))
    shape = () if size is None else np.atleast_1d(size)
    return invert_each(table, rng.random((len(table), *shape)))


@overload(rvs)
def _compiled_rvs(rng, value, size=None):  # type: ignore[no-untyped-def]  # Numba compares the two
    if getattr(value, "ndim", 0) != 2:
        raise TypeError(_NOT_A_TABLE)

    def one(rng, value, size=None):  # type: ignore[no-untyped-def]
        _check(value)
        return invert(value, rng.random())

    def many(rng, value, size=None):  # type: ignore[no-untyped-def]
        _check(value)
        u = rng.random(size)
        return invert(value, u.ravel()).reshape(u.shape)

    return one if size is None or str(size) in ("none", "omitted(default=None)") else many


@register_jitable
def _check(table: np.ndarray) -> None:
    if len(table) != 2 or table[1, -1] != 1:
        raise ValueError(_NOT_A_TABLE)
