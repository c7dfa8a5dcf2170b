"""The posterior of a positive distribution whose family is not known.

Each draw picks a family and its parameters by their posterior, and then a Dirichlet process about
that distribution: the family counts as a few observations beside the real ones. So it rules with
little data and beyond the data's ends, and fades into the Bayesian bootstrap as data grow. Drawing
the process by its hazards (Susarla and Van Ryzin, 1976) lets it take censoring.

A draw is a table, as in ``tables``. Its inner knots are the ends of cells of the data, and are the
same in every draw. The outer ones are quantiles of the drawn family's two tails.
"""

from collections.abc import Sequence

import numpy as np
from scipy import special

from bayes_io.stats.posteriors.families import FAMILIES, Family
from bayes_io.stats.posteriors.laplace import maximise, peak_at

#: The number of observations that the family is worth.
_CONCENTRATION = 5.0
#: A new value passes the largest of n with chance 1/(n + 1), however sure a family is that it will
#: not. So one observation is added beyond each end. It fades to a half once there are many more
#: than this, when it would only widen the interval of a skewed mean.
_FEW = 50
#: The share of a tail that lies past each of its knots.
_UPPER, _LOWER = 0.55 ** np.arange(1, 19), 0.4 ** np.arange(6, 0, -1)
#: Up to this many distinct values each is a cell, with families and without.
_MOST_CELLS, _MOST_ATOMS = 128, 1024
#: The grid over a family's two coordinates, in standard deviations about their mode.
_GRID = np.linspace(-7, 7, 43)


class Cells:
    """Sorted values in groups, each replaced by a uniform with the same mean and variance."""

    def __init__(self, values: np.ndarray, most: int) -> None:
        distinct, counts = np.unique(values, return_counts=True)
        starts = np.arange(len(distinct))
        if len(distinct) > most:
            # Narrow towards both ends. A value that spans an edge, as a common tie does, is alone.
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
    """With no ``families`` it is the Bayesian bootstrap. Some value must have ended above zero."""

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
        # A value censored inside a stretch has survived that part of it.
        running = np.sort(running)
        past = len(running) - np.searchsorted(running, self.knots)
        total = np.r_[np.cumsum(running[::-1])[::-1], 0][len(running) - past]
        inside = -np.diff(total) + np.diff(past) * self.knots[:-1]
        width = np.diff(self.knots)
        part = np.divide(inside, width, out=np.zeros_like(width), where=width > 0)
        self.survivors = past[1:] + np.clip(part, 0, -np.diff(past))
        self.running, self.past_first = len(running), past[0]
        if families:
            self._fit(cells, Cells(running, _MOST_CELLS) if len(running) else None)

    def _fit(self, ended: Cells, running: Cells | None) -> None:
        """Every family's parameters on a grid, with their posterior probabilities.

        The level's flat prior is common to all the families, so it cancels in their weights.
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
        """A point of the grids for each draw. It takes the first number of each stream."""
        u = np.array([rng.random() for rng in rngs]) * self.cumulative[-1]
        return np.searchsorted(self.cumulative, u, side="right")

    def draw(self, rngs: Sequence[np.random.Generator]) -> list[np.ndarray]:
        """The tables; and with families, a row for each draw that is 1 for the family it took."""
        if not self.families:
            knots = np.r_[0, 0, self.knots, self.knots[-1]]
            events = np.r_[self.zeros, 0, self.events, 0]
            survivors = np.r_[self.running, self.past_first, self.survivors, 0]
            return [_tables(rngs, knots, np.tile(events, (len(rngs), 1)), survivors)]
        picks = self.pick(rngs)
        points, where = np.unique(picks, return_inverse=True)
        knots, mass = (x[where] for x in self._base(points))
        lower, upper = np.zeros(len(_LOWER) + 1), np.zeros(len(_UPPER))
        mass += np.r_[self.zeros, lower, self.events, upper]
        survivors = np.r_[self.running, lower + self.past_first, self.survivors, upper]
        chosen = self.family[picks][:, None] == np.arange(len(self.families))
        # The family was fitted to the same data, so it may reshape them but not add to their worth.
        # A mean's variance is then s²/(n - 2), close to that of Student's t.
        scale = max(self.size - 3, 1) / (self.size + _CONCENTRATION + 2 * self.beyond)
        return [_tables(rngs, knots, scale * mass, scale * survivors), chosen.astype(float)]

    def _base(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For some points of the grids: the knots, and the prior's mass between them."""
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

    def log_likelihood(self, picks: np.ndarray, x: np.ndarray, censored: np.ndarray) -> np.ndarray:
        """Under each draw's family. The process itself has atoms, and so no density."""
        terms, positive = np.zeros((len(picks), len(x))), x > 0
        for i, family in enumerate(self.families):
            rows = self.family[picks] == i
            a, b = self.parameters[picks[rows]].T[..., None]
            terms[np.ix_(rows, positive)] = family.log_likelihood(
                x[positive], censored[positive], a, b
            )
        terms[:, positive] += np.log1p(-self.zero_share)
        terms[:, ~positive & ~censored] = np.log(self.zero_share or 1)
        return terms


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


def _tables(
    rngs: Sequence[np.random.Generator], knots: np.ndarray, mass: np.ndarray, survivors: np.ndarray
) -> np.ndarray:
    """Each stretch's hazard is Beta(what ends in it, what outlasts it). The last one's is 1."""
    later = np.cumsum(mass[:, :0:-1], axis=1)[:, ::-1] + survivors[:-1]
    own, tiny = mass[:, :-1], np.finfo(float).tiny
    rows = zip(rngs, np.maximum(own, tiny), np.maximum(later, tiny), strict=True)
    hazards = np.where(own > 0, [rng.beta(a, b) for rng, a, b in rows], 0)
    tables = np.zeros((len(rngs), 2, mass.shape[1] + 1))
    tables[:, 0] = knots
    tables[:, 1, 1:-1], tables[:, 1, -1] = 1 - np.cumprod(1 - hazards, axis=1), 1
    return tables
