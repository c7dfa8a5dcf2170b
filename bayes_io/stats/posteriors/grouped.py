"""The distributions of several groups, partially pooled by a hierarchical Dirichlet process.

Each group's distribution is a Dirichlet process (Teh and others, 2006) about a common shape times
the group's own scale. The log scales are normal about a common mean, with a spike-and-slab prior on
their spread. They are estimated from cube roots, which are nearly normal for gamma and lognormal
data (Wilson and Hilferty, 1931). The common shape is the posterior of ``dirichlet_process`` for all
the values, each divided by its group's scale. With no families nothing is scaled, so that no
variate is new. A group that is unlike the others also gets up to one pseudo-observation beyond its
largest value, with the exponential tail of Bratley, Fox and Schrage (1987).

The three levels are fitted in turn and not jointly. That, the priors, and the rescaling of a
group's total mass are our own heuristics.
"""

from collections.abc import Sequence

import numpy as np
from scipy import special

from bayes_io.arrays import Array, Mask, Rows
from bayes_io.stats.posteriors import cdf_table
from bayes_io.stats.posteriors.closures import log_rising
from bayes_io.stats.posteriors.dirichlet_process import (
    Cells,
    DirichletProcessPosterior,
    draw_tables,
    survivors_of,
)

#: The spread of the log scales: 0 with chance 0.2, and else half-Cauchy with a scale of 0.5.
_SPREADS = np.r_[1e-4, np.geomspace(0.01, 4, 40)]
_SLAB = _SPREADS[1:] / (1 + (_SPREADS[1:] / 0.5) ** 2)
_SPREAD_LOG_PRIOR = np.log(np.r_[0.2, 0.8 * _SLAB / _SLAB.sum()])
#: The numbers of observations that the common shape may be worth to a group.
_CONCENTRATIONS = np.array([3.0, 6, 12, 25, 50])
#: The levels of the common shape's quantiles that are knots of every group's table.
_LEVELS = np.r_[0.003, 0.015, np.linspace(0.05, 0.8, 11), 1 - 0.2 * 0.6 ** np.arange(1, 15)]
#: The share of a group's own exponential tail that lies past each of its knots.
_TAIL = np.array([1, 0.55, 0.25, 0.08, 0.01])
#: The groups share so many cells, within these limits for each.
_CELLS, _FEWEST_CELLS, _MOST_CELLS = 256, 16, 64


class Scales:
    """The posterior of the groups' log scales. A censored value counts as in a Tobit model."""

    def __init__(self, values: Array, censored: Mask, groups: Rows, count: int) -> None:
        positive = values > 0
        roots, censored, groups = np.cbrt(values[positive]), censored[positive], groups[positive]
        sizes = np.bincount(groups, minlength=count)
        levels = (np.bincount(groups, roots, count) + roots.mean()) / (sizes + 1)
        cv, freedom = roots.std() / roots.mean(), len(roots) - np.count_nonzero(sizes)
        for _ in range(25 if censored.any() else 5):
            errors, weights = roots / levels[groups] - 1, np.ones(len(roots))
            z = errors[censored] / cv
            mills = np.sqrt(2 / np.pi) / special.erfcx(z / np.sqrt(2))
            errors[censored], weights[censored] = cv * mills, np.clip(mills * (mills - z), 1e-9, 1)
            information = np.bincount(groups, weights, count) + 1e-12
            steps = np.bincount(groups, errors, count) / information
            # One pseudo-observation of the overall spread serves where no group has two values.
            within = errors - (np.bincount(groups, errors, count) / np.maximum(sizes, 1))[groups]
            pseudo = roots.var() / roots.mean() ** 2 if freedom < 2 else 0
            squares = within @ within + cv**2 * np.sum(1 - weights) + pseudo
            cv = np.maximum(np.sqrt(squares / np.maximum(freedom - 2, 1)), 1e-6)
            self._pool(3 * (np.log(levels) + np.clip(steps, -2, 2)), 9 * cv**2 / information)
            levels = np.exp(self.typical / 3)

    def _pool(self, estimates: Array, variances: Array) -> None:
        """The normal hierarchical model, with the common mean integrated out for each spread."""
        precision = 1 / (variances + _SPREADS[:, None] ** 2)
        total = precision.sum(axis=1, keepdims=True)
        centre = precision @ estimates[:, None] / total
        terms = np.log(precision) - precision * (estimates - centre) ** 2
        self.weights = special.softmax((terms.sum(1) - np.log(total[:, 0])) / 2 + _SPREAD_LOG_PRIOR)
        shrink = variances * precision
        self.means = estimates + shrink * (centre - estimates)
        self.shared, self.own = shrink / np.sqrt(total), _SPREADS[:, None] * np.sqrt(shrink)
        self.typical = self.weights @ self.means
        squares = (self.means - self.typical) ** 2 + self.shared**2 + self.own**2
        self.sd = np.sqrt(self.weights @ squares)

    def draw(self, rng: np.random.Generator) -> Array:
        i = np.searchsorted(np.cumsum(self.weights)[:-1], rng.random())
        z = rng.standard_normal(len(self.typical) + 1)
        return np.exp(self.means[i] + self.shared[i] * z[-1] + self.own[i] * z[:-1])


class GroupedPosterior:
    """The posterior for values in ``count`` groups, of which some may be empty."""

    def __init__(
        self, values: Array, censored: Mask, groups: Rows, count: int, families: Sequence[str]
    ) -> None:
        rng, typical = np.random.default_rng(0), np.ones(count)
        self.scales = Scales(values, censored, groups, count) if families else None
        standardised = values
        if self.scales:
            # Each value takes its own draw of the scale, or small groups would seem too steady.
            typical, noise = np.exp(self.scales.typical), rng.standard_normal(len(values))
            standardised = values / typical[groups] * np.exp(self.scales.sd[groups] * noise)
        self.common = DirichletProcessPosterior(standardised, censored, families)
        self.groups, self.sizes = groups, np.bincount(groups, minlength=count)
        self.concentrations = _concentrations(standardised[~censored], groups[~censored], count)
        most = int(np.clip(_CELLS // count, _FEWEST_CELLS, _MOST_CELLS))
        if self.scales:
            pilot = self.common.draw([rng] * 100)[0]
            self.size = np.mean(_size(pilot))
            shape = np.median(cdf_table.invert_each(pilot, np.tile(_LEVELS, (100, 1))), axis=0)
            shape = np.r_[shape[0] * 0.3, shape, shape[-1] * np.array([1.3, 2, 3.5])]
        else:
            shape = Cells(values[~censored], most).knots
        parts = [
            _arranged(values[rows], censored[rows], scale * shape, most, bool(families))
            for rows, scale in zip(groups == np.arange(count)[:, None], typical, strict=True)
        ]
        # A shorter table repeats its last knot, before the interval that takes what is left.
        width = max(len(part[0]) for part in parts)
        self.knots = np.array([np.pad(x[0], (0, width - len(x[0])), "edge") for x in parts])
        self.events, self.beyond, self.survivors = (
            np.array([np.pad(x[i], (0, width - len(x[0]))) for x in parts]) for i in (1, 2, 3)
        )
        self.points = _just_before_atoms(self.knots)

    def draw(self, rngs: Sequence[np.random.Generator]) -> list[Array]:
        """Return tables of shape (draws, groups, 2, knots), and any family of the common shape."""
        scales = self._scales(rngs)
        shapes, *family = self.common.draw(rngs)
        if self.scales:  # the scales already carry the doubt over the common shape's size
            scales *= (self.size / _size(shapes))[:, None]
        tables = np.zeros((len(rngs), len(self.knots), 2, self.knots.shape[1] + 1))
        for table, rng, shape, scale in zip(tables, rngs, shapes, scales, strict=True):
            below = np.interp(self.points / scale[:, None], shape[0], shape[1], left=0)
            below[:, 0], below[self.points == self.points[:, -1:]] = 0, 1
            worth = _CONCENTRATIONS[np.sum(self.concentrations < rng.random(), axis=1)][:, None]
            # The scale was fitted to the same data. This total mass gives the mean its variance.
            n = self.sizes[:, None]
            share = (np.maximum(n - 3, 0) + worth) / (n + 2 * worth)
            observed = self.events + self.beyond * _CONCENTRATIONS[0] / worth
            mass = share * (worth * np.maximum(np.diff(below), 0) + observed)
            survivors = share * self.survivors
            table[..., 1:] = draw_tables([rng], self.knots[None], mass[None], survivors)[0]
        return [cdf_table.numbered(tables), *family]

    def _scales(self, rngs: Sequence[np.random.Generator]) -> Array:
        if self.scales is None:
            return np.ones((len(rngs), len(self.knots)))
        return np.array([self.scales.draw(rng) for rng in rngs])

    def log_likelihood(
        self, rngs: Sequence[np.random.Generator], x: Array, censored: Mask
    ) -> Array:
        """Return the log likelihood under each draw's family and scales."""
        scales = self._scales(rngs)[:, self.groups]
        terms = self.common.log_likelihood(rngs, x / scales, censored)
        return terms - np.log(scales) * (~censored & (x > 0))


def _size(tables: Array) -> Array:
    """Return the cube of each table's mean cube root, which is what a scale measures."""
    middles = (tables[:, 0, 1:] + tables[:, 0, :-1]) / 2
    return np.maximum(np.sum(np.cbrt(middles) * np.diff(tables[:, 1]), axis=1), 1e-100) ** 3


def _concentrations(values: Array, groups: Rows, count: int) -> Array:
    """Return each group's posterior CDF over the concentrations, from its counts in a few bins.

    The prior is mostly the posterior of all groups together, but lets one group differ.
    """
    edges = np.unique(np.r_[0, np.quantile(values, [0.05, 0.2, 0.4, 0.6, 0.8, 0.95])])
    counts = np.zeros((count, len(edges) + 1))
    np.add.at(counts, (groups, np.searchsorted(edges, values)), 1)
    alpha = _CONCENTRATIONS[:, None, None] * counts.sum(axis=0) / len(values)
    terms = log_rising(alpha, counts).sum(axis=2) - log_rising(alpha.sum(2), counts.sum(axis=1))
    prior = 0.8 * special.softmax(terms.sum(axis=1, keepdims=True) - terms, axis=0) + 0.04
    return np.cumsum(special.softmax(terms + np.log(prior), axis=0), axis=0)[:-1].T


def _just_before_atoms(knots: Array) -> Array:
    """Where to read a CDF for each knot. All but the last of equal knots take its left limit."""
    return np.where(np.diff(knots, append=np.inf) == 0, np.nextafter(knots, -np.inf), knots)


def _arranged(values: Array, censored: Mask, more: Array, most: int, tail: bool) -> list[Array]:
    """Return a group's knots, with ``more``; and between them its events, tail and survivors."""
    ended, running = values[~censored], values[censored & (values > 0)]
    parts = [(np.zeros(1), np.zeros(1))] * 2
    if len(ended):
        cells = Cells(ended, most)
        cumulative = np.repeat(np.r_[0, np.cumsum(cells.counts)], 2)[1:-1]
        parts[0] = np.maximum.accumulate(cells.knots), cumulative
    if tail and len(ended) > 2:
        top = np.sort(ended)[-2 - int(np.sqrt(len(ended))) :]
        parts[1] = values.max() - np.mean(top[1:] - top[0]) * np.log(_TAIL), 1 - _TAIL
    points = np.r_[0, 0, parts[0][0], parts[1][0], more, values.max(initial=0)]
    distinct, repeats = np.unique(points, return_counts=True)
    knots = np.repeat(distinct, np.minimum(repeats, 2))
    masses = (np.diff(np.interp(_just_before_atoms(knots), *x, left=0)) for x in parts)
    return [knots, *masses, survivors_of(running, knots)]
