"""A result laid out as ArviZ's own functions expect predictions to be."""

import numpy as np
import xarray as xr

from bayes_io.results.container import Container, build, groups_of, is_container
from bayes_io.results.emulation import Emulation
from bayes_io.results.layout import DEPENDENCE, OUTPUT_GROUP


def pool(result: Container) -> Container:
    """Make each replication a draw of its own, so that ArviZ does not split the outputs by it.

    A draw's runs stay side by side, with its inputs repeated, so they count as correlated. Use the
    pooled result for ArviZ alone: it can no longer split the variance.

    Parameters
    ----------
    result : DataTree or InferenceData
        From ``simulate``, with ``keep="all"``. For weighted draws, ``resample`` it first.

    Returns
    -------
    DataTree or InferenceData
        With the same groups but ``estimates``, and no dimension ``replication``.

    See Also
    --------
    resample : Turn weighted draws into equally weighted ones.
    summary : The three intervals and the variance split, as a readable table.

    Examples
    --------
    >>> import numpy as np, arviz as az, bayes_io as bio
    >>> draws = {"rate": np.random.default_rng(1).gamma(20, 1, size=(4, 250))}
    >>> result = bio.simulate(lambda rng, rate: {"orders": rng.poisson(rate)}, draws, random_seed=1)
    >>> list(az.summary(bio.pool(result), group="predictions").index)
    ['orders']
    """
    groups = groups_of(result) if is_container(result) else {}
    if OUTPUT_GROUP["proposal"] in groups:
        raise ValueError("ArviZ ignores weights. Use bayes_io.pool(bayes_io.resample(result)).")
    if Emulation.among(groups):
        raise ValueError("An emulated result has no replications to pool. Use bayes_io.summary.")
    outputs = next((groups[name] for name in OUTPUT_GROUP.values() if name in groups), None)
    if outputs is None or "replication" not in outputs.dims:
        raise ValueError("pool needs every run: a result of bayes_io.simulate with keep='all'.")
    sizes = outputs.sizes["draw"], outputs.sizes["replication"]
    draw, replication = (xr.Variable("draw", x.ravel()) for x in np.indices(sizes))

    def pooled(group: xr.Dataset) -> xr.Dataset:
        if "draw" not in group.dims:
            return group
        bare = group.drop_vars(["draw", "replication"], errors="ignore")
        found = bare.isel(draw=draw, replication=replication, missing_dims="ignore")
        found.attrs = {key: value for key, value in group.attrs.items() if key != DEPENDENCE}
        return found.assign_coords(draw=np.arange(draw.size))

    groups.pop("estimates", None)
    return build({name: pooled(group) for name, group in groups.items()}, result.attrs)
