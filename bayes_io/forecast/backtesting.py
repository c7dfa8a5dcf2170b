"""Rolling-origin evaluation (time series cross-validation) of the forecast on a history."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayes_io.aliases import accepts_aliases
from bayes_io.arrays import Array, Mask
from bayes_io.forecast import defaults
from bayes_io.forecast.demand import item_horizons
from bayes_io.forecast.reading import read_history
from bayes_io.forecast.runner import check_levels, fit_model, quantiles_of, simulate_items
from bayes_io.options import Seed, check_count, resolve_seed
from bayes_io.reporting.text.wording import count
from bayes_io.stats.monte_carlo.quantiles import Empirical

_RESAMPLES = 4000
#: A backtest of fewer forecasts cannot tell a service level to within several points.
_FEW_FORECASTS = 100
#: The service levels at which the curve of stock against service is evaluated.
_TRACED = 1 - np.geomspace(0.95, 0.0005, 60)


@accepts_aliases
def backtest(
    data: Any,
    *,
    horizon: float | str | None = None,
    service_level: float = defaults.SERVICE_LEVEL,
    quantiles: float | Sequence[float] = (0.5, 0.8, 0.9, 0.95, 0.99),
    origins: int = 2,
    model: str = defaults.MODEL,
    random_seed: Seed = defaults.SEED,
    progressbar: bool = True,
    **reading: Any,
) -> pd.DataFrame:
    """Forecast the end of a history from what came before it, and score the forecasts.

    The history is cut one horizon before its end, two horizons before, and so on. At each cut
    the model is fitted afresh to the earlier periods alone. An item is scored there if it had
    demand before the cut and all of its horizon was observed, in stock and not excluded.

    Parameters
    ----------
    data, horizon, service_level, model, random_seed, progressbar, **reading
        As for ``forecast_demand``. Horizons are rounded to whole periods, and the cuts are spaced
        by the longest.
    quantiles : float or list of float, default (0.5, 0.8, 0.9, 0.95, 0.99)
        The levels that the loss averages over.
    origins : int, default 2
        The number of cuts.

    Returns
    -------
    DataFrame
        A row for the model and one for a baseline, "bootstrap", which resamples each item's past
        periods. The columns are ``method``; ``pinball_loss``, relative to the item's mean demand
        over a horizon before the cut (lower is better); ``service_promised``;
        ``service_attained``, the share of forecasts whose stock met all the demand;
        ``fill_rate``, the share of units supplied; ``mean_stock``; and the number of
        ``forecasts`` scored. ``attrs["tradeoff"]`` has, by method, the service attained and the
        mean stock over a range of promised levels.

    See Also
    --------
    forecast_demand : Forecast beyond the end of the history.
    read_history : Check how a file is read, and list the options for reading it.

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> from bayes_io.forecast import backtest
    >>> months = pd.date_range("2022-01-01", periods=24, freq="MS")
    >>> sales = pd.DataFrame({"date": months, "quantity": np.random.default_rng(1).poisson(2, 24)})
    >>> backtest(sales, horizon=3)[["method", "service_promised", "forecasts"]]
          method  service_promised  forecasts
    0     pooled              0.95          2
    1  bootstrap              0.95          2
    """
    levels, service_level = check_levels(quantiles, service_level)
    if not levels:
        raise ValueError("The loss needs at least one level in quantiles, such as 0.9.")
    origins, seed = check_count("origins", origins), resolve_seed(random_seed)
    history = read_history(data, **reading)
    horizons = np.maximum(np.floor(item_horizons(history, horizon) + 0.5), 1)
    wanted, rng = [*levels, service_level], np.random.default_rng(seed)
    forecasts: dict[str, list[Array]] = {model: [], "bootstrap": []}
    every, actuals, scales = [*wanted, *_TRACED], [], []
    known = np.where(True if history.in_stock is None else history.in_stock, history.demand, np.nan)
    for cut in _cuts(len(history.periods), int(horizons.max()), origins):
        past, future = history.demand[:, :cut], known[:, cut:]
        actual = np.where(np.arange(future.shape[1]) < horizons[:, None], future, 0).sum(axis=1)
        scored = (past > 0).any(axis=1) & np.isfinite(actual)
        if not scored.any():
            continue
        fitted = fit_model(model, history, horizons, cut)
        results = simulate_items(fitted, history.items, wanted, seed, progressbar)
        forecasts[model].append(np.vstack([quantiles_of(r, every) for r in results])[scored])
        forecasts["bootstrap"].append(_bootstrap(past[scored], horizons[scored], every, rng))
        actuals.append(actual[scored])
        scales.append(horizons[scored] * np.nanmean(past[scored], axis=1))
    if not actuals:
        raise ValueError(
            "There is nothing to score: no item has both demand before a cut and a fully observed "
            "horizon after it. Use a shorter horizon or a longer history, or more --origins if the "
            "last periods are excluded or out of stock."
        )
    actual, scale = np.concatenate(actuals), np.concatenate(scales)
    rows, tradeoff = [], {}
    for method, parts in forecasts.items():
        asked, traced = np.split(np.vstack(parts), [len(wanted)], axis=1)
        rows.append({"method": method, **_score(asked, actual, scale, wanted)})
        attained = _met(traced, actual[:, None]).mean(axis=0)
        tradeoff[method] = attained.tolist(), traced.mean(axis=0).tolist()
    table = pd.DataFrame(rows)
    table.attrs = {"tradeoff": tradeoff}
    return table


def cautions(table: pd.DataFrame) -> list[tuple[str, str]]:
    """Return each reason to distrust a backtest's table, with its remedy."""
    if table["forecasts"].iloc[0] >= _FEW_FORECASTS:
        return []
    return [("So few forecasts were scored that luck plays a large part.", "Use more --origins.")]


def stock_at_equal_service(table: pd.DataFrame) -> tuple[float, list[float]]:
    """Return a service level, and the mean stock that each method needed to attain it.

    The level is the one promised, or the nearest that both methods could attain. Each method's
    stock is set with hindsight, so that they are compared at the same attained service.
    """
    curves = table.attrs["tradeoff"].values()
    service = min(table["service_promised"].iloc[0], *(attained[-1] for attained, _ in curves))
    service = max(service, *(attained[0] for attained, _ in curves))
    stocks = []
    for attained, stock in curves:
        levels, least = np.unique(attained, return_index=True)
        stocks.append(float(np.interp(service, levels, np.array(stock)[least])))
    return float(service), stocks


def _met(stock: Array, actual: Array) -> Mask:
    return actual - stock <= 1e-12 * actual  # sums of fractions may differ in their last digit


def _cuts(periods: int, horizon: int, origins: int) -> range:
    if periods - origins * horizon < 2:
        most = max(periods - 2, 0) // horizon
        fewer = f", or --origins {most} at most" if most > 0 else ""
        raise ValueError(
            f"Forecasting from {count(origins, 'origin')}, with a longest horizon or lead time of "
            f"{horizon}, needs at least {origins * horizon + 2} periods, but the history has "
            f"{periods}. Use a shorter horizon{fewer}."
        )
    return range(periods - origins * horizon, periods, horizon)


def _bootstrap(
    past: Array, horizons: Array, levels: list[float], rng: np.random.Generator
) -> Array:
    """Return quantiles of each item's total, by resampling its past periods independently."""
    quantiles = []
    for row, horizon in zip(past, horizons.astype(int), strict=True):
        totals = rng.choice(row[np.isfinite(row)], (horizon, _RESAMPLES)).sum(axis=0)
        quantiles.append(Empirical(totals).quantile(levels))
    return np.array(quantiles)


def _score(forecast: Array, actual: Array, scale: Array, levels: list[float]) -> dict[str, float]:
    """Score one method. The last column of ``forecast`` is the stock, at the last of ``levels``."""
    q, stock = np.array(levels[:-1]), forecast[:, -1]
    error = (actual[:, None] - forecast[:, :-1]) / scale[:, None]
    short = np.maximum(actual - stock, 0)
    return {
        "pinball_loss": np.maximum(q * error, (q - 1) * error).mean(),
        "service_promised": levels[-1],
        "service_attained": _met(stock, actual).mean(),
        "fill_rate": 1 - short.sum() / (actual.sum() or np.inf),
        "mean_stock": stock.mean(),
        "forecasts": len(actual),
    }
