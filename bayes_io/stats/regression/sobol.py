"""First-order Sobol' indices, Var(E[y | input]) / Var(E[y | all inputs]), from the given runs.

The numerator is the variance that a GAM on one input explains, so no special design is needed. The
ratio gets Fieller's interval, with Satterthwaite's degrees of freedom. The product of in-sample and
out-of-fold residuals, and the floor on the error, are our own.
"""

import numpy as np
from scipy import special

from bayes_io.arrays import Array, Mask
from bayes_io.stats.monte_carlo.design import Design
from bayes_io.stats.monte_carlo.moments import Moments
from bayes_io.stats.regression.basis import Predictors, Projection
from bayes_io.stats.regression.expectations import Expectation, add_emulator_error
from bayes_io.stats.regression.gam import regress


def explained_variance(output: Expectation, predictors: Predictors, design: Design) -> Array:
    """Return Var(E[output | predictors]): its estimate, standard error, lower and upper end."""
    series, floor = _explained(output.means, predictors, design)
    table = _interval(series[:, None], np.array([floor]), design)[0]
    project = Projection(output.means, predictors)
    return add_emulator_error(
        table, lambda y, _: _variance(project(y[:, 0]), design), [output], design
    )


def first_order_indices(
    output: Expectation,
    moments: Moments,
    inputs: list[Predictors],
    complete: list[bool],
    nested: list[tuple[int, int]],
    counted: Mask,
    design: Design,
) -> Array:
    """Return a table with a row for each input, and a last row for their interactions.

    A ``complete`` input is all that the simulator took. In each ``nested`` pair, the second input's
    index is subtracted from the first's. The interactions are what the ``counted`` inputs leave.
    Variance that the regression behind ``output`` missed may belong to any input. The table is NaN
    if the parametric variance cannot be told from 0.
    """
    moments = moments.rescaled()[0]
    parametric = design.squares(moments.mean) - moments.variance / moments.replications
    total, _, lower, _ = design.interval(parametric)[:, 0]
    if not lower > 0:
        return np.full((len(inputs) + 1, 4), np.nan)
    explained, floors = np.tile(parametric, len(inputs)), np.zeros(len(inputs))
    for i, predictors in enumerate(inputs):
        if not complete[i]:
            explained[:, i], floors[i] = _explained(moments.mean[:, 0], predictors, design)
    for whole, part in nested:
        explained[:, whole] -= explained[:, part]
    series = np.hstack([explained, parametric - explained[:, counted].sum(axis=1, keepdims=True)])
    share = design.mean(series) / total
    linearised = share + (series - share * parametric) / total
    table = _interval(linearised, np.r_[floors, np.linalg.norm(floors[counted])] / total, design)
    widening = _fieller(linearised, parametric / total, design)
    table[:, 2:] = share[:, None] + (table[:, 2:] - share[:, None]) * widening
    missed = output.missed_share
    table[:-1, 3] += missed
    table[-1, [0, 2]] -= np.clip(table[-1, [0, 2]], 0, missed)
    projections = [Projection(output.means, x) for x in inputs]

    def quick_indices(values: Array, design: Design) -> Array:
        y = values[:, 0]
        fits = [y if is_all else f(y) for f, is_all in zip(projections, complete, strict=True)]
        indices = _variance(np.column_stack(fits), design) / (_variance(y, design) + 1e-300)
        for whole, part in nested:
            indices[whole] -= indices[part]
        return np.r_[indices, 1 - indices[counted].sum()]

    table[:-1, [0, 2, 3]] = table[:-1, [0, 2, 3]].clip(0, 1)
    table = add_emulator_error(table, quick_indices, [output], design)
    table[:-1, [0, 2, 3]] = table[:-1, [0, 2, 3]].clip(0, 1)
    return table


def _variance(values: Array, design: Design) -> Array:
    return design.mean(design.squares(values))


def _explained(y: Array, predictors: Predictors, design: Design) -> tuple[Array, float]:
    """Return a series whose mean is the explained variance, and the error due to fitting.

    In-sample residuals are as much too small as out-of-fold ones are too large, so their product is
    free of overfitting. Where little is explained, the error is mostly that of the fit itself.
    """
    fit = regress(y, predictors)
    flat = regress(y, Predictors(np.empty((len(y), 0)), design.folds, design.weights))
    total, left = ((y - x.means[0]) * (y - x.held_out) for x in (flat, fit))
    shapes = fit.means[1:] - flat.means[1:]
    fit_variance = (len(shapes) - 1) * design.mean(shapes.var(axis=0)[:, None])[0]
    return total - left, float(np.sqrt(2) * fit_variance)


def _fieller(linearised: Array, denominator: Array, design: Design) -> Array:
    """Return the factors, below and above, that turn a ratio's delta-method margins into Fieller's.

    ``denominator`` has mean 1. The noisier it is, the further the ratio may lie to one side.
    """
    se = design.error(linearised)[1]
    _, shared, critical = design.error(denominator)
    both = design.error(linearised + denominator)[1]
    g = np.minimum((critical * shared) ** 2, 0.9)
    with np.errstate(invalid="ignore", divide="ignore"):
        correlation = np.nan_to_num((both**2 - se**2 - shared**2) / (2 * se * shared)).clip(-1, 1)
    correlation *= np.sqrt(g)
    return (np.sqrt(correlation**2 + 1 - g) + np.array([correlation, -correlation])).T / (1 - g)


def _interval(series: Array, floor: Array, design: Design) -> Array:
    """Return intervals with Satterthwaite's degrees of freedom, and an extra error of ``floor``.

    Where a few draws dominate the variance of a series, its standard error is itself uncertain.
    """
    table = design.interval(series)
    centre, se, critical = table[0], table[1], design.error(series[:, :1])[2]
    df = np.fmax(2 * design.dominant_draws(series), 2)
    widening = special.stdtrit(df, (1 + design.ci_prob) / 2) / design.t_quantile(np.inf)
    below, above = np.hypot((table[2:] - centre) * widening, critical * floor)
    return np.column_stack([centre, np.hypot(se, floor), centre - below, centre + above])
