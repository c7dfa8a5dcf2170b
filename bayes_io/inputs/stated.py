"""Inputs from a paper's summary or an expert's judgement, with no raw data."""

import logging
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from pytensor.tensor import TensorVariable
from scipy import special

from bayes_io.aliases import accepts_aliases
from bayes_io.arrays import Array
from bayes_io.exceptions import FitWarning
from bayes_io.inputs import priors
from bayes_io.inputs.bounded import SHIFTED, STANDARD, QuantileSpline, origin_and_unit
from bayes_io.inputs.evidence import Statement, record
from bayes_io.inputs.figures import BOUNDS, StatedFigures, two_ends
from bayes_io.options import check_option, check_probability
from bayes_io.results.layout import DISTRIBUTION
from bayes_io.results.record import Record
from bayes_io.stats.elicitation import quantile_spline, summaries
from bayes_io.stats.elicitation.summaries import FAMILIES, Figures
from bayes_io.warning_log import warn

_log = logging.getLogger("bayes_io")
_ENDS = "lower end", "upper end"
_KEYS = "mean", "median", "se", *_ENDS
#: A figure may be missed by this share of the interval's width, as rounding in print can cause.
_ROUNDING = 0.05
_NATURAL_BOUNDS = {"gamma": (0, None), "lognormal": (0, None), "beta": (0, 1)}


def from_summary(
    name: str,
    *,
    mean: Any = None,
    median: Any = None,
    se: Any = None,
    interval: Any = None,
    prob: float = 0.95,
    bounds: Any = None,
    family: str = "auto",
    n: Any = None,
    dims: priors.Dims = None,
) -> TensorVariable:
    """Add a parameter from a reported estimate, with its standard error or its interval.

    Give ``interval``, or ``se`` with ``mean`` or ``median``, or more than that. Two figures are met
    exactly. Of more, the centre is kept, and a ``FitWarning`` gives the gap if another is missed by
    over 5% of the interval's width. Any figure may be a labelled array.

    Parameters
    ----------
    name : str
        The variable's name, by which a simulator asks for it.
    mean, median : float or array_like, optional
        The estimate. That of a ratio, such as a relative risk, is usually a median.
    se : float or array_like, optional
        The standard error of the estimate. For the spread of single values, see ``duration``.
    interval : (lower, upper), optional
        A central interval, which holds the parameter with probability ``prob``.
    prob : float, default 0.95
    bounds : (lower, upper), optional
        What the parameter cannot pass, with None for no bound: ``(0, 1)`` for a probability.
    family : {"auto", "normal", "gamma", "lognormal", "beta"}
        "auto" is a normal with no bounds, and a beta with two. With one it is a gamma if given a
        mean and standard error, and otherwise whichever of lognormal and gamma fits better.
    n : float or array_like, optional
        The size of the sample behind the estimate. It changes only what ``value_of_data`` and
        ``value_of_information`` count as one observation.
    dims : str or tuple of str, optional
        For arrays. By default the names of their axes, or else ``{name}_item``.

    Returns
    -------
    TensorVariable
        An ordinary free variable. Its draws name their distribution in ``attrs["distribution"]``.

    See Also
    --------
    from_quantiles : A distribution through any number of quantiles.
    correlate : Rank correlations among such inputs.
    bayes_io.plot_fit : Plot the distribution against the figures.

    Examples
    --------
    >>> import pymc as pm, bayes_io as bio
    >>> with pm.Model() as model:
    ...     _ = bio.inputs.from_summary("utility", mean=0.75, se=0.05, bounds=(0, 1))
    >>> bio.sample(model).posterior["utility"].attrs["distribution"]
    'beta(55.5, 18.5)'
    """
    check_option("family", family, ("auto", *FAMILIES))
    prob = check_probability("prob", prob)
    if interval is None and (se is None or (mean is None and median is None)):
        raise ValueError("Give an interval, or a standard error with a mean or a median.")
    given = {"mean": mean, "median": median, "se": se, "n": n}
    given |= two_ends("interval", interval, _ENDS)
    bounds = _NATURAL_BOUNDS.get(family) if bounds is None else bounds
    stated = StatedFigures.read(name, dims, given | two_ends("bounds", bounds, BOUNDS))
    low, high = stated.bounds()
    _check_summary(stated, low, high, prob)
    sides = int(np.isfinite([low.flat[0], high.flat[0]]).sum())
    if family != "auto" and FAMILIES[family].sides != sides:
        needed = ("no bound", "one bound", "two bounds")[FAMILIES[family].sides]
        raise ValueError(f'A {family} has {needed}. Change bounds, or pass family="auto".')
    options = ["gamma", "lognormal"][:: 1 if mean is not None and se is not None else -1]
    options = [["normal"], options, ["beta"]][sides] if family == "auto" else [family]

    origin, unit = origin_and_unit(low, high)
    table = np.stack([(stated[key] - origin * (key != "se")) / unit for key in _KEYS], axis=-1)
    table[..., 2:] = np.concatenate([np.abs(table[..., 2:3]), np.sort(table[..., 3:])], axis=-1)
    rows = [Figures(*row) for row in table.reshape(-1, len(_KEYS))]
    fits = {x: _fit(x, rows, prob) for x in options}
    family = min(fits, key=lambda x: round(float(fits[x][2].max(axis=1).sum()), 4))
    parameters, implied, gaps = fits[family]
    a, b = parameters.T.reshape(2, *low.shape)
    figures = {key: stated[key] for key in _KEYS if key in stated.values}
    levels = {"median": 0.5, _ENDS[0]: (1 - prob) / 2, _ENDS[1]: (1 + prob) / 2}
    misfit = _misfit(stated, family, implied, gaps, origin.ravel(), unit.ravel())
    return _add(stated, family, a, b, low, high, Statement(figures, levels, misfit))


@accepts_aliases
def from_quantiles(
    name: str, quantiles: Any, *, bounds: Any = None, dims: priors.Dims = None
) -> TensorVariable:
    """Add a parameter with a smooth distribution that passes exactly through some quantiles.

    Two quantiles give a normal distribution; or with one bound a lognormal, and with two a
    logit-normal. More quantiles bend that by a monotone spline.

    Parameters
    ----------
    name : str
        The variable's name, by which a simulator asks for it.
    quantiles : dict or DataFrame
        From two or more levels, such as 0.1, to their values, which may be labelled arrays. A
        DataFrame has the levels as its columns.
    bounds, dims
        As for ``from_summary``.

    Returns
    -------
    TensorVariable

    See Also
    --------
    pert : The lowest, likeliest and highest value.
    from_summary : An estimate with its standard error or interval.

    Examples
    --------
    >>> import pymc as pm, bayes_io as bio
    >>> with pm.Model() as model:
    ...     _ = bio.inputs.from_quantiles("delay", {0.1: 2, 0.5: 4, 0.9: 12}, bounds=(0, None))
    >>> round(float(bio.sample(model, random_seed=1).posterior["delay"].median()))
    4
    """
    if not isinstance(quantiles, Mapping | pd.DataFrame | pd.Series) or len(quantiles.keys()) < 2:
        raise ValueError("quantiles must map two or more levels to values, as in {0.1: 2, 0.9: 7}.")
    given = dict(quantiles.items())
    if odd := [x for x in given if not isinstance(x, numbers.Real) or not 0 < float(x) < 1]:
        raise ValueError(
            f"A level must lie strictly between 0 and 1, such as 0.9, not {odd[0]!r}. Give the "
            "least and greatest possible values as bounds."
        )
    levels = {f"quantile {level:.10g} at": level for level in sorted(given)}
    values = {key: np.nan if given[x] is None else given[x] for key, x in levels.items()}
    stated = StatedFigures.read(name, dims, values | two_ends("bounds", bounds, BOUNDS))
    stated.require_finite(*levels)
    (low, high), x = stated.bounds(), np.stack([stated[key] for key in levels], axis=-1)
    stated.require((np.diff(x) > 0).all(axis=-1), "Quantiles must rise with their levels", *levels)
    inside = (low < x[..., 0]) & (x[..., -1] < high)
    stated.require(inside, "Quantiles must lie strictly within the bounds", *levels, *BOUNDS)

    knots = quantile_spline.unbounded(x, low[..., None], high[..., None])[0]
    scores = np.broadcast_to(special.ndtri(list(levels.values())), knots.shape)
    spline = knots, scores, quantile_spline.slopes(knots, scores)
    sides = int(np.isfinite([low.flat[0], high.flat[0]]).sum())
    variable = QuantileSpline(name, low, high, *spline, dims=stated.dims or None)
    base = ("normal", "lognormal", "logit-normal")[sides]
    chosen = f"{base}, bent through {len(levels)} quantiles" if len(levels) > 2 else base
    grid = special.ndtri((np.arange(200) + 0.5) / 200).reshape(-1, *[1] * low.ndim)
    spread = quantile_spline.quantile(special.ndtr(grid), -np.inf, np.inf, *spline).std(axis=0)
    names = {key: key.removesuffix(" at") for key in levels}
    figures = {names[key]: stated[key] for key in levels}
    statement = Statement(figures, {names[key]: level for key, level in levels.items()})
    return _record(variable, chosen, statement, "estimates", low, high, spread)


def pert(name: str, *, low: Any, mode: Any, high: Any, dims: priors.Dims = None) -> TensorVariable:
    """Add a parameter from a three-point estimate, with the beta-PERT distribution.

    Its mean is (low + 4 × mode + high) / 6, and it never passes ``low`` or ``high``. If those are
    only unlikely, such as a 10% and a 90% case, use ``from_quantiles``.

    Parameters
    ----------
    name : str
        The variable's name, by which a simulator asks for it.
    low, mode, high : float or array_like
        The least, likeliest and greatest value. They may be labelled arrays. Three equal values
        give a constant, to ten digits.
    dims : str or tuple of str, optional
        As for ``from_summary``.

    Returns
    -------
    TensorVariable

    See Also
    --------
    from_quantiles : A distribution through an expert's quantiles.
    correlate : Rank correlations among such inputs.

    Examples
    --------
    >>> import pymc as pm, bayes_io as bio
    >>> with pm.Model() as model:
    ...     _ = bio.inputs.pert("weeks", low={"dig": 2, "build": 8}, mode=8, high=14)
    >>> bio.sample(model, random_seed=1).posterior["weeks"].mean(("chain", "draw")).round().values
    array([8., 9.])
    """
    given = {"low": low, "mode": mode, "high": high}
    given = {key: np.nan if x is None else x for key, x in given.items()}
    stated = StatedFigures.read(name, dims, given)
    stated.require_finite(*given)
    low, mode, high = (stated[key] for key in given)
    stated.require((low <= mode) & (mode <= high), "low, mode and high must be in order", *given)
    # A constant has no density, so it is given a width that no result can show.
    high = np.where(low < high, high, low + 1e-11 * np.maximum(np.abs(low), 1e-3))
    share = (mode - low) / (high - low)
    statement = Statement(stated.values, {"low": 0, "high": 1})
    return _add(stated, "beta", 1 + 4 * share, 5 - 4 * share, low, high, statement)


def _check_summary(stated: StatedFigures, low: Array, high: Array, prob: float) -> None:
    """Refuse figures that no distribution has. A comparison with a figure not stated is False."""
    stated.require_finite(*_KEYS, "n")
    mean, median, se, lower, upper = (stated[key] for key in _KEYS)
    stated.require(~(se <= 0), "se must be positive (a known value goes in constants=)", "se")
    stated.require(~(stated["n"] <= 0), "n must be positive", "n")
    stated.require(~(lower >= upper), "The interval's lower end must come first", *_ENDS)
    rule = "The interval must lie within the bounds"
    stated.require(~((lower < low) | (upper > high)), rule, *_ENDS, *BOUNDS)
    for key, x in ("mean", mean), ("median", median):
        rule = f"The {key} must lie strictly within the bounds"
        stated.require(~((x <= low) | (x >= high)), rule, key, *BOUNDS)
        rule = f"The {key} must lie inside the interval"
        stated.require(~((x <= lower) | (x >= upper)), rule, key, *_ENDS)
    if not {"mean", "median"} & stated.values.keys():
        rule = "An interval that touches a bound needs a mean or a median too"
        stated.require((lower > low) & (upper < high), rule, *_ENDS, *BOUNDS)
    rule = "A variance cannot reach (mean - lower bound) × (upper bound - mean)"
    centre = np.where(np.isnan(mean), (np.maximum(low, -1e150) + np.minimum(high, 1e150)) / 2, mean)
    stated.require(~(se**2 >= (centre - low) * (high - centre)), rule, "mean", "se", *BOUNDS)
    rule = "A mean and a median cannot be more than a standard error apart"
    stated.require(~(np.abs(mean - median) > se), rule, "mean", "median", "se")
    rule = "No distribution has so wide an interval with so small a standard error"
    stated.require(~(se**2 < (1 - prob) * (upper - lower) ** 2 / 4), rule, "se", *_ENDS)


def _fit(family: str, rows: list[Figures], prob: float) -> tuple[Array, Array, Array]:
    """Return for each element the parameters, the figures that they give, and the gaps."""
    parameters = np.array([summaries.fit(FAMILIES[family], row, prob) for row in rows])
    with np.errstate(all="ignore"):
        implied = [summaries.implied(FAMILIES[family], a, b, prob) for a, b in parameters]
    return parameters, np.array(implied), np.array(list(map(summaries.gaps, rows, implied)))


def _misfit(
    stated: StatedFigures, family: str, implied: Array, gaps: Array, origin: Array, unit: Array
) -> str:
    """Describe the largest gap, if more than rounding. ``implied`` is on the standard range."""
    row, column = np.unravel_index(gaps.argmax(), gaps.shape)
    if gaps[row, column] <= _ROUNDING:
        return ""
    key = _KEYS[7 - column if unit[row] < 0 and column > 2 else column]
    standard = implied[row, column]
    value = abs(unit[row]) * standard if key == "se" else origin[row] + unit[row] * standard
    others = np.sum(gaps.max(axis=1) > _ROUNDING) - 1
    more = f" Another {others} of its elements have a gap." if others else ""
    return (
        f"No {family} distribution has all the figures of {stated.elements[row]!r}. The nearest "
        f"has {key} {value:.4g} for the stated {stated[key].flat[row]:.4g}, a gap of "
        f"{gaps[row, column]:.0%} of the interval's width.{more} Check the figures and the bounds, "
        "give only two of them, or use inputs.from_quantiles, which meets any quantiles exactly."
    )


def _add(
    stated: StatedFigures,
    family: str,
    a: Array,
    b: Array,
    low: Array,
    high: Array,
    statement: Statement,
) -> TensorVariable:
    """Use PyMC's own distribution on its standard range, so that data can update it exactly."""
    (origin, unit), dims = origin_and_unit(low, high), stated.dims or None
    is_standard = bool(np.all((origin == 0) & (unit == 1)))
    if is_standard:
        distribution, arguments = STANDARD[family](a, b)
        variable = distribution(stated.name, **arguments, dims=dims)
    else:
        variable = SHIFTED[family](stated.name, low, high, a, b, dims=dims)
    chosen = f"PERT {family}" if "mode" in stated.values else family
    if not dims:
        chosen += f"({a:.4g}, {b:.4g})"
        if not is_standard:
            chosen += f" between {low:g} and {high:g}"
    sd = np.abs(unit) * FAMILIES[family].moments(a, b)[1]
    if "n" in stated.values:
        no_bound, sd = np.full(sd.shape, np.inf), sd * np.sqrt(stated["n"])
        return _record(variable, chosen, statement, "individuals", -no_bound, no_bound, sd)
    kind = {"beta": "trials", "gamma": "events"}.get(family, "estimates")
    return _record(variable, chosen, statement, kind, low, high, b)


def _record(
    variable: Any, chosen: str, statement: Statement, kind: str, low: Array, high: Array, sd: Array
) -> Any:
    """``sd`` is that of one observation, on the scale that has no bounds."""
    _log.info("%r is drawn from: %s.", variable.name, chosen)
    if statement.misfit:
        warn(statement.misfit, FitWarning)
    attrs, observation = {DISTRIBUTION: chosen}, {"low": low, "high": high, "sd": sd}
    Record(attrs).observation = {key: np.asarray(x).tolist() for key, x in observation.items()}
    return record(variable, kind, statement=statement, attrs=attrs)
