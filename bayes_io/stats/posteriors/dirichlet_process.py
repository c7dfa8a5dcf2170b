"""The posterior of a non-negative distribution, as a mixture of Dirichlet processes.

Each draw picks a parametric family and its parameters by Bayesian model averaging, and then draws
from the posterior of a Dirichlet process centred on that distribution. The family counts as a few
extra observations. It dominates with little data and beyond the data's range, and the result tends
to the Bayesian bootstrap (Rubin, 1981) as data grow. The process is drawn through its independent
Beta hazards, which allows right censoring (Susarla and Van Ryzin, 1976).

These are our own calibrated heuristics: the concentration, the pseudo-observation beyond each end
of the data, the rescaling of the total mass, and the grouping of many values into cells. The
families are weighted by their parametric likelihoods, and not by that of the process. The extra
mass in the upper tail puts the posterior mean of skewed data above the sample mean, by a term of
order 1/n.

A draw is a table, as in ``cdf_table``. Its inner knots are the ends of the cells, and are the same
in every draw. The outer knots are quantiles of the drawn family's two tails.
"""

from collections.abc import Sequence

import numpy as np
from scipy import special

from bayes_io.stats.posteriors.families import FAMILIES, Family
from bayes_io.stats.posteriors.laplace import maximise, peak_at

#: The number of observations that the family is worth.
_CONCENTRATION = 5.0
#: A new value exceeds the largest of n with chance 1/(n + 1), whatever a family says, so one
#: pseudo-observation is added beyond each end. Its weight falls to a half for n well above this,
#: where it would only widen the interval of a skewed mean.
_FEW = 50
#: The share of a tail that lies past each of its knots.
_UPPER, _LOWER = 0.55 ** np.arange(1, 19), 0.4 ** np.arange(6, 0, -1)
#: More distinct values than this are grouped into cells: with families, and without them.
_MOST_CELLS, _MOST_ATOMS = 128, 1024
#: The grid over a family's two coordinates, in standard deviations about their mode.
_GRID = np.linspace(-7, 7, 43)


class Cells:
    """Sorted values in groups, each replaced by a uniform with the same mean and variance."""

    def __init__(self, values: np.ndarray, most: int) -> None:
        distinct, counts = np.unique(values, return_counts=True)
        starts = np.arange(len(distinct))
        if len(distinct) > most:
            # Cells narrow towards both tails. A heavily tied value gets a cell of its own.
            edges = np.sqrt(np.r_[0, np.cumsum(counts)] / len(values))
            band = np.floor(np.arcsin(edges) / np.pi * most)
            starts = np.flatnonzero(np.diff(band[:-1] + band[1:], prepend=-1))
        self.counts = np.add.reduceat(counts, starts)
        first, last = distinct[starts], np.maximum.reduceat(distinct, starts)
        above = distinct - np.repeat(first, np.diff(starts, append=len(distinct)))
        shift, square = (np.add.reduceat(counts * above**k, starts) / self.counts for k in (1, 2))
        self.means = first + shift
        half = np.sqrt(3 * np.maximum(square - shift**2, 0))
        half = np.clip(half, 0, np.minimum(shift, np.maximum(last - self.means, 0)))
        self.knots = np.column_stack([self.means - half, self.means + half]).ravel()


class DirichletProcessPosterior:
    """The posterior for some data. With no ``families`` it is the Bayesian bootstrap.

    At least one value must be positive and not censored.
    """

    def __init__(self, values: np.ndarray, censored: np.ndarray, families: Sequence[str]) -> None:
        self.families = [FAMILIES[name] for name in families]
        ended, running = values[~censored & (values > 0)], values[censored & (values > 0)]
        self.zeros = int(np.sum(~censored & (values == 0)))
        self.size = self.zeros + len(ended) + len(running)
        self.beyond = (1 + _FEW / (_FEW + self.size)) / 2
        self.zero_share = self.zeros / self.size
        cells = Cells(ended, _MOST_CELLS if families else _MOST_ATOMS)
        self.knots = np.maximum.accumulate(np.r_[cells.knots, values.max()])
        self.events = np.column_stack([cells.counts, 0 * cells.counts]).ravel()
        self.survivors = survivors_of(running, self.knots)
        self.running, self.past_first = len(running), np.sum(running >= self.knots[0])
        if families:
            self._fit(cells, Cells(running, _MOST_CELLS) if len(running) else None)

    def _fit(self, ended: Cells, running: Cells | None) -> None:
        """Put every family's parameters on a grid, and find each point's posterior probability.

        The flat prior of the log scale is common to all families, so it cancels in their weights.
        """
        both = [ended] if running is None else [ended, running]
        x, counts = (np.concatenate([getattr(c, k) for c in both]) for k in ("means", "counts"))
        censored = np.arange(len(x)) >= len(ended.means)
        grids = [_on_grid(family, x, counts, censored) for family in self.families]
        log_weights = np.concatenate([log_weight for _, log_weight in grids])
        if not np.isfinite(log_weights.max()):
            raise ValueError("No family can be fitted to these values.")
        self.cumulative = np.cumsum(special.softmax(log_weights))
        self.parameters = np.concatenate([parameters for parameters, _ in grids])
        self.family = np.repeat(np.arange(len(grids)), [len(grid[1]) for grid in grids])

    def pick(self, rngs: Sequence[np.random.Generator]) -> np.ndarray:
        """Choose a family and its parameters, by the first number of each generator."""
        u = np.array([rng.random() for rng in rngs]) * self.cumulative[-1]
        return np.searchsorted(self.cumulative, u, side="right")

    def draw(self, rngs: Sequence[np.random.Generator]) -> list[np.ndarray]:
        """Return the tables and, if there are families, a one-hot row for each draw's family."""
        if not self.families:
            knots = np.r_[0, 0, self.knots, self.knots[-1]]
            events = np.r_[self.zeros, 0, self.events, 0]
            survivors = np.r_[self.running, self.past_first, self.survivors, 0]
            return [draw_tables(rngs, knots, np.tile(events, (len(rngs), 1)), survivors)]
        picks = self.pick(rngs)
        points, where = np.unique(picks, return_inverse=True)
        knots, mass = (x[where] for x in self._base(points))
        lower, upper = np.zeros(len(_LOWER) + 1), np.zeros(len(_UPPER))
        mass += np.r_[self.zeros, lower, self.events, upper]
        survivors = np.r_[self.running, lower + self.past_first, self.survivors, upper]
        chosen = self.family[picks][:, None] == np.arange(len(self.families))
        # The family was fitted to the same data, so the total mass is scaled to add no information.
        # A mean's variance is then s²/(n - 2), close to that of Student's t.
        scale = max(self.size - 3, 1) / (self.size + _CONCENTRATION + 2 * self.beyond)
        return [draw_tables(rngs, knots, scale * mass, scale * survivors), chosen.astype(float)]

    def _base(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the knots for each grid point, and the base measure's mass between them."""
        survival = np.empty((len(points), len(self.knots)))
        lower, upper = np.empty((len(points), len(_LOWER))), np.empty((len(points), len(_UPPER)))
        with np.errstate(all="ignore"):
            for i, family in enumerate(self.families):
                rows = self.family[points] == i
                a, b = self.parameters[points[rows]].T[..., None]
                survival[rows] = own = np.exp(family.logsf(self.knots, a, b))
                lower[rows] = family.isf(1 - (1 - own[:, :1]) * _LOWER, a, b)
                upper[rows] = family.isf(np.maximum(own[:, -1:], 1e-250) * _UPPER, a, b)
        # Where a family's tail is lost to rounding, the data's own end stands in for it.
        first, last = self.knots[[0, -1]]
        lower = np.where(survival[:, :1] < 1 - 1e-12, np.minimum(lower, first), first)
        upper = np.clip(upper, last, 1e6 * last)
        inner = np.broadcast_to(self.knots, survival.shape)
        knots = np.hstack([np.zeros((len(points), 2)), lower, inner, upper])
        worth = _CONCENTRATION * (1 - self.zero_share)
        mass = [
            np.full((len(points), 1), _CONCENTRATION - worth),
            (worth * (1 - survival[:, :1]) + self.beyond) * np.diff(np.r_[0, _LOWER, 1]),
            worth * np.maximum(-np.diff(survival), 0),
            (worth * survival[:, -1:] + self.beyond) * -np.diff(np.r_[1, _UPPER[:-1], 0]),
        ]
        return np.maximum.accumulate(knots, axis=1), np.hstack(mass)

    def family_quantiles(
        self, rngs: Sequence[np.random.Generator], levels: np.ndarray
    ) -> np.ndarray:
        """Return the quantiles of each draw's family, with its zeros, at its row of ``levels``."""
        picks, found = self.pick(rngs), np.empty(levels.shape)
        above = np.clip((1 - levels) / (1 - self.zero_share), 1e-12, 1)
        with np.errstate(all="ignore"):
            for i, family in enumerate(self.families):
                rows = self.family[picks] == i
                found[rows] = family.isf(above[rows], *self.parameters[picks[rows]].T[..., None])
        return np.clip(found, 0, 1e6 * self.knots[-1])

    def log_likelihood(
        self, rngs: Sequence[np.random.Generator], x: np.ndarray, censored: np.ndarray
    ) -> np.ndarray:
        """Return the log likelihood under each draw's family. The process itself has no density.

        The values may have a row for each draw.
        """
        picks = self.pick(rngs)
        x = np.broadcast_to(x, (len(picks), len(censored)))
        terms, positive = np.zeros(x.shape), x[0] > 0
        for i, family in enumerate(self.families):
            rows = self.family[picks] == i
            a, b = self.parameters[picks[rows]].T[..., None]
            own = np.ix_(rows, positive)
            terms[own] = family.log_likelihood(x[own], censored[positive], a, b)
        if self.zeros:
            share = np.array([[rng.beta(self.zeros, self.size - self.zeros)] for rng in rngs])
            terms += np.where(positive, np.log1p(-share), np.log(share) * ~censored)
        return terms


def survivors_of(running: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """Count the censored values that outlast each interval between knots.

    A value censored inside an interval counts as surviving that fraction of it.
    """
    running = np.sort(running)
    past = len(running) - np.searchsorted(running, knots)
    total = np.r_[np.cumsum(running[::-1])[::-1], 0][len(running) - past]
    inside, width = -np.diff(total) + np.diff(past) * knots[:-1], np.diff(knots)
    part = np.divide(inside, width, out=np.zeros_like(width), where=width > 0)
    return past[1:] + np.clip(part, 0, -np.diff(past))


def _on_grid(
    family: Family, x: np.ndarray, counts: np.ndarray, censored: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Parameters of shape (points, 2), and the log of the posterior mass about each."""

    def log_density(free: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            terms = family.log_likelihood(x, censored, *family.from_free(*free.T[..., None]))
            total = terms @ counts - free[:, 1] ** 2 / 2  # the shape's prior is LogNormal(0, 1)
        return np.where(np.isnan(total), -np.inf, total)

    start = np.array([np.log(x @ counts / counts[~censored].sum()), 0])
    peak = peak_at(log_density, maximise(log_density, start))
    if peak is None:
        return np.ones((1, 2)), np.array([-np.inf])
    free = peak.mode + np.stack(np.meshgrid(_GRID, _GRID), axis=-1).reshape(-1, 2) @ peak.root.T
    with np.errstate(over="ignore"):
        parameters = np.column_stack(family.from_free(*free.T))
    return parameters, log_density(free) + np.log(np.diag(peak.root)).sum()


def draw_tables(
    rngs: Sequence[np.random.Generator], knots: np.ndarray, mass: np.ndarray, survivors: np.ndarray
) -> np.ndarray:
    """Draw each interval's hazard from Beta(mass in it, mass beyond it). The last hazard is 1.

    ``mass`` has an axis of draws, any axes of groups, and an axis of intervals.
    """
    later = np.cumsum(mass[..., :0:-1], axis=-1)[..., ::-1] + survivors[..., :-1]
    own, tiny = mass[..., :-1], np.finfo(float).tiny
    rows = zip(rngs, np.maximum(own, tiny), np.maximum(later, tiny), strict=True)
    hazards = np.where(own > 0, [rng.beta(a, b) for rng, a, b in rows], 0)
    tables = np.zeros((*mass.shape[:-1], 2, mass.shape[-1] + 1))
    tables[..., 0, :] = knots
    tables[..., 1, 1:-1], tables[..., 1, -1] = 1 - np.cumprod(1 - hazards, axis=-1), 1
    return tables
