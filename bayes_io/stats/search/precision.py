"""How sure a finished trust-region search is of each setting."""

from typing import NamedTuple

import numpy as np
from scipy import special

from bayes_io.arrays import Array, Mask
from bayes_io.stats.search.local_model import REACH, LocalModel
from bayes_io.stats.search.trust_region import TrustRegions

_SLICE_POINTS, _CLOUD = 41, 600
#: The standard errors by which a late gain must stand out to give a warning.
_CLEAR_Z = 2.0
#: The number of rounds over which a gain is measured.
_SPELL = 3
#: A gain below this share of the objective's spread over all the candidates is no sign of progress.
_SLIGHT = 0.02


class Slice(NamedTuple):
    """The surrogate along one setting, with the others at the winner's values."""

    coordinates: Array
    #: The objective less the winner's, and its standard error.
    difference: Array
    error: Array
    #: Whether the rule allows each point, and the bounds are expected to hold there.
    feasible: Mask


class Precision(NamedTuple):
    slices: list[Slice]
    #: Points that the search could not tell to be worse than the winner. The winner is the first.
    as_good: Array
    #: The settings whose range ends at the winner, while the objective still improves that way.
    at_end: Mask
    settled: bool


def assess(search: TrustRegions, winner: Array, ci_prob: float) -> Precision:
    """A point is ruled out if it is worse, or infeasible, at the level ``ci_prob``."""
    region, model = search.about(winner)
    grid = model.box.grid
    slices, as_good, critical = [], [winner[None]], special.ndtri((1 + ci_prob) / 2)
    for j in range(len(grid)):
        reach = grid.top[j] if grid.unordered[j] else REACH * model.box.radius[j]
        low, high = max(winner[j] - reach, 0), min(winner[j] + reach, grid.top[j])
        along = np.r_[winner[j], np.linspace(low, high, max(_SLICE_POINTS, int(high - low) + 1))]
        points = np.tile(winner, (len(along), 1))
        points[:, j] = along
        points = np.unique(grid.snap(points), axis=0)
        means, errors = model.predict(points, winner)
        feasible = grid.allowed(points) & (means[1:] <= 0).all(axis=0)
        slices.append(Slice(points[:, j], means[0], errors[0], feasible))
        plausible = (means <= critical * errors).all(axis=0)
        as_good.append(points[search.grid.allowed(points) & plausible])
    cloud = search.near(model.box, winner, _CLOUD, REACH)
    means, errors = model.predict(cloud, winner)
    as_good.append(cloud[(means <= critical * errors).all(axis=0)])
    as_good += [x.box.centre[None] for x in search.regions if x is not region]
    settled = _has_settled(region.centres, model, float(np.nanstd(search.seen.means[:, 0])))
    return Precision(slices, np.vstack(as_good), _presses_on_end(model, winner), settled)


def _presses_on_end(model: LocalModel, winner: Array) -> Mask:
    """Test the slope at an end, by a one-sided difference over two steps.

    A setting with two values is always at an end, and is left out.
    """
    grid = model.box.grid
    inwards = (winner == 0) * 1.0 - (winner >= grid.top)
    steps = np.diag(inwards * np.maximum(model.box.radius / 4, grid.step))
    means, covariances = model.posterior(np.vstack([winner, winner + steps, winner + 2 * steps]))
    end, one, two = np.split(np.eye(means.shape[1]), [1, 1 + len(grid)])
    slopes = 4 * one - two - 3 * end
    errors = np.sqrt(np.abs(np.sum(slopes @ covariances[0] * slopes, axis=1)))
    return (slopes @ means[0] > errors) & (inwards != 0) & ~grid.unordered & (grid.levels > 2)


def _has_settled(centres: list[Array], model: LocalModel, spread: float) -> bool:
    """Test whether the best centre of each of the last two spells clearly beat the spell before.

    One gain alone may be a step across a bound, which whole-number settings make back and forth.
    """
    if len(centres) <= _SPELL:
        return False
    spell = min(_SPELL, (len(centres) - 1) // 2)
    spells = np.split(np.array(centres[-3 * spell :])[::-1], [spell, 2 * spell])
    last, middle, first = (x[model.means(x)[0].argmin()] for x in spells)
    means, errors = model.predict(np.array([first, last]), middle)
    return not np.all(means[0] * [1, -1] > np.maximum(_CLEAR_Z * errors[0], _SLIGHT * spread))
