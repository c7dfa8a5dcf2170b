"""How much of the variance of the draws' means a regression explains."""

import numpy as np
from numpy.typing import NDArray
from scipy import special

from bayes_io.stats.emulation import ensembles
from bayes_io.stats.monte_carlo.design import Design
from bayes_io.stats.monte_carlo.moments import Moments
from bayes_io.stats.regression.basis import Predictors
from bayes_io.stats.regression.gam import regress

Array = NDArray[np.float64]


def explained_variance(means: Array, predictors: Predictors, design: Design) -> Array:
    """Its estimate, standard error, lower and upper end."""
    series, floor = _explained(means, predictors, design)
    return _interval(series[:, None], np.array([floor]), design)[0]


def first_order_shares(
    moments: Moments,
    inputs: list[Predictors],
    complete: list[bool],
    nested: list[tuple[int, int]],
    missed: float,
    design: Design,
) -> Array:
    """Of one column's parametric variance: a row for each input, and one for their interactions.

    A ``complete`` input is all that the simulator took. In each ``nested`` pair the second's share
    is taken out of the first's. ``missed`` is the share that a regression on all the inputs cannot
    trace, which may belong to any of them. All is NaN if the variance cannot be told from 0.
    """
    parametric = design.squares(moments.mean) - moments.variance / moments.replications
    total, _, lower, _ = design.interval(parametric)[:, 0]
    if not lower > 0:
        return np.full((len(inputs) + 1, 4), np.nan)
    found = [
        (parametric[:, 0], 0.0) if is_all else _explained(moments.mean[:, 0], x, design)
        for x, is_all in zip(inputs, complete, strict=True)
    ]
    explained, floors = np.column_stack([x for x, _ in found]), np.array([x for _, x in found])
    for whole, part in nested:
        explained[:, whole] -= explained[:, part]
    series = np.hstack([explained, parametric - explained.sum(axis=1, keepdims=True)])
    share = design.mean(series) / total
    linearised = share + (series - share * parametric) / total
    table = _interval(linearised, np.r_[floors, np.linalg.norm(floors)] / total, design)
    table[:, 2:] = share[:, None] + (table[:, 2:] - share[:, None]) * _fieller(
        linearised, parametric / total, design
    )
    table[:-1, 3] += missed
    table[-1, [0, 2]] -= np.clip(table[-1, [0, 2]], 0, missed)
    table[:-1, [0, 2, 3]] = np.clip(table[:-1, [0, 2, 3]], 0, 1)
    return table


def emulated_shares(
    table: Array,
    members: Array,
    inputs: list[Predictors],
    complete: list[bool],
    nested: list[tuple[int, int]],
    design: Design,
) -> Array:
    """``first_order_shares`` of an emulator's mean surface, with its members' error."""
    total = design.mean(design.squares(np.column_stack([members.mean(axis=1), members]))) + 1e-300
    shares = (
        np.array(
            [
                total if is_all else ensembles.explained(members, x, design)
                for x, is_all in zip(inputs, complete, strict=True)
            ]
        )
        / total
    )
    for whole, part in nested:
        shares[whole] -= shares[part]
    shares = np.vstack([shares, 1 - shares.sum(axis=0)]).T
    table = ensembles.widened(table, shares[1:] - shares[0], design)
    table[:-1, [0, 2, 3]] = table[:-1, [0, 2, 3]].clip(0, 1)
    return table


def _explained(y: Array, predictors: Predictors, design: Design) -> tuple[Array, float]:
    """A series whose mean is the variance explained; and the error that the series does not show.

    Fitted residuals are as much too small as held-out ones are too large, so their product is free
    of overfitting. Where little is explained, the error is mostly that of the fit itself.
    """
    fit = regress(y, predictors)
    flat = regress(y, Predictors(np.empty((len(y), 0)), design.folds, design.weights))
    total, left = ((y - x.means[0]) * (y - x.held_out) for x in (flat, fit))
    shapes = fit.means[1:] - flat.means[1:]
    wobble = (len(shapes) - 1) * design.mean(shapes.var(axis=0)[:, None])[0]
    return total - left, float(np.sqrt(2) * wobble)


def _fieller(linearised: Array, denominator: Array, design: Design) -> Array:
    """The factors, below and above, that turn a ratio's linearised margins into Fieller's.

    ``denominator`` has mean 1. The noisier it is, the further the ratio may lie to one side.
    """
    (own, _), (shared, critical), (both, _) = (
        design.error(x)[1:] for x in (linearised, denominator, linearised + denominator)
    )
    g = np.minimum((critical * shared) ** 2, 0.9)
    with np.errstate(invalid="ignore", divide="ignore"):
        lean = np.nan_to_num((both**2 - own**2 - shared**2) / (2 * own * shared)).clip(-1, 1)
    lean *= np.sqrt(g)
    return (np.sqrt(lean**2 + 1 - g) + np.array([lean, -lean])).T / (1 - g)


def _interval(series: Array, floor: Array, design: Design) -> Array:
    """Where a few draws carry a series' variance, the standard error is itself uncertain, which
    Satterthwaite's degrees of freedom allow for.
    """
    table = design.interval(series)
    centre, se, critical = table[0], table[1], design.error(series[:, :1])[2]
    df = np.fmax(2 * design.carrying(series), 2)
    widening = special.stdtrit(df, (1 + design.ci_prob) / 2) / design.t_quantile(np.inf)
    below, above = np.hypot((table[2:] - centre) * widening, critical * floor)
    return np.column_stack([centre, np.hypot(se, floor), centre - below, centre + above])
