"""Forecasts of demand over a horizon, and the stock that meets it."""

from collections.abc import Sequence
from typing import Any, Literal, overload

import numpy as np
import pandas as pd

from bayes_io.aliases import accepts_aliases
from bayes_io.arrays import Array
from bayes_io.forecast import defaults, runner
from bayes_io.forecast.history import History
from bayes_io.forecast.notes import item_notes
from bayes_io.forecast.open_questions import open_questions
from bayes_io.forecast.reading import read_history
from bayes_io.forecast.totals import Totals
from bayes_io.options import Seed, listing, resolve_seed
from bayes_io.results.container import Container, groups_of

_LONGEST_HORIZON = 100_000


@overload
def forecast_demand(
    data: Any, *, return_result: Literal[False] = False, **options: Any
) -> pd.DataFrame: ...


@overload
def forecast_demand(
    data: Any, *, return_result: Literal[True], **options: Any
) -> tuple[pd.DataFrame, Container]: ...


@accepts_aliases
def forecast_demand(
    data: Any,
    *,
    horizon: float | str | None = None,
    service_level: float = defaults.SERVICE_LEVEL,
    quantiles: float | Sequence[float] = (0.5, 0.9),
    model: str = defaults.MODEL,
    random_seed: Seed = defaults.SEED,
    return_result: bool = False,
    progressbar: bool = True,
    **reading: Any,
) -> pd.DataFrame | tuple[pd.DataFrame, Container]:
    """Forecast each item's total demand over a horizon, and the stock that would meet it.

    Parameters
    ----------
    data : path, DataFrame, Series or History
        An order log, a long table or a wide table.
    horizon : float or str
        A number of periods, or a span such as ``"30d"``, from the end of the history. An item's
        own lead time, from the column named by ``lead_time``, takes its place.
    service_level : float, default 0.95
        The chance that ``stock`` meets all the demand of the horizon.
    quantiles : float or list of float, default (0.5, 0.9)
        Levels at which to report total demand. Two of them bound a prediction interval.
    model : {"pooled", "plain"}, default "pooled"
        "pooled" learns its priors, discounts and seasons from the whole catalogue. "plain" is
        the compound Poisson model of Muñoz (2023), item by item.
    random_seed : int, Generator, SeedSequence or None, default 0
        Fixed by default, so that the same data gives the same stock levels.
    return_result : bool, default False
        Also return the ArviZ result, with an ``item`` dimension. For a large catalogue it keeps
        only the first draws, so its estimates are rougher than the table's.
    progressbar : bool, default True
        Show a bar once the work has taken two seconds.
    **reading
        Options of ``read_history``, such as ``item``, ``date``, ``quantity``, ``lead_time``,
        ``group``, ``exclude`` and ``in_stock``.

    Returns
    -------
    DataFrame, or (DataFrame, result)
        A row per item: ``item``, ``mean``, ``q0.5`` and the like, ``stock``, ``fill_rate`` (the
        share of units that this stock supplies), ``parametric_share`` (of the variance, due to
        not knowing the item's chance and size of demand or the catalogue's level), ``orders``
        seen, and ``note``. ``attrs["totals"]`` has the columns of a second table, with a row for
        the whole catalogue and one for each group. ``attrs["doubts"]`` has a sentence for each
        slump, surge or possible stock-out on which the forecast turns.

    See Also
    --------
    backtest : Score these forecasts on the end of the same history.
    read_history : Check how a file is read, and list the options for reading it.
    bayes_io.report : Write an HTML report of the result.

    Examples
    --------
    >>> import pandas as pd
    >>> from bayes_io.forecast import forecast_demand
    >>> months = pd.date_range("2024-01-01", periods=12, freq="MS")
    >>> sales = pd.DataFrame({"date": months, "quantity": [0, 2, 0, 0, 1, 3, 0, 0, 2, 0, 1, 0]})
    >>> table = forecast_demand(sales, horizon=3, quantiles=[0.5])
    >>> list(table.columns)
    ['item', 'mean', 'q0.5', 'stock', 'fill_rate', 'parametric_share', 'orders', 'note']
    >>> table["q0.5"].item()
    2.0
    >>> list(pd.DataFrame(table.attrs["totals"]).columns)
    ['group', 'items', 'mean', 'q0.05', 'q0.5', 'q0.95', 'stock']
    """
    levels, service_level = runner.check_levels(quantiles, service_level)
    seed, history = resolve_seed(random_seed), read_history(data, **reading)
    horizons, wanted = item_horizons(history, horizon), [*levels, service_level]
    totals, joiner = Totals(len(history.items), history.groups), runner.ChunkJoiner(history)
    fitted, parts = runner.fit_model(model, history, horizons), []
    for result in runner.simulate_items(fitted, history.items, wanted, seed, progressbar):
        parts.append(_tabulate(result, wanted))
        totals.add(groups_of(result)["predictions"]["demand"].values)
        if return_result:
            joiner.add(result)
    table = pd.concat(parts, ignore_index=True)
    table.insert(0, "item", list(history.items))
    table["orders"] = history.orders
    mean, stock = table[["mean", "stock"]].to_numpy().T
    table["note"] = item_notes(history, horizons, mean, stock, fitted.notes)
    table.attrs["totals"] = totals.columns(levels, service_level)
    table.attrs["doubts"] = doubts = open_questions(history, fitted)
    if return_result:
        attrs = {"demand_model": model, "service_level": service_level, "doubts": "\n".join(doubts)}
        return table, joiner.result(seed, horizons, **attrs)
    return table


def item_horizons(history: History, horizon: float | str | None) -> Array:
    """Return each item's horizon in periods: its lead time, or else the common horizon."""
    common = np.nan if horizon is None else history.to_periods(horizon)
    own = np.full(len(history.items), np.nan) if history.lead_times is None else history.lead_times
    horizons = np.where(np.isnan(own), common, own)
    if np.isnan(horizons).any():
        lacking = listing(np.array(history.items)[np.isnan(horizons)], 5)
        cause = "" if history.lead_times is None else f"There is no lead time for {lacking}. "
        raise ValueError(f"{cause}Say how far ahead to look, as in --horizon 3 (horizon=3).")
    if horizons.max() > _LONGEST_HORIZON:
        raise ValueError(
            f"A horizon of {horizons.max():g} periods is beyond the limit of {_LONGEST_HORIZON:,}."
        )
    return horizons


def _tabulate(result: Container, levels: list[float]) -> pd.DataFrame:
    """Return the table's rows for a chunk of items. The last of ``levels`` is the service level."""
    groups = groups_of(result)
    estimates = groups["estimates"]["demand"].sel(stat="estimate")
    *quantiles, stock = runner.quantiles_of(result, levels).T
    mean = estimates.sel(quantity="mean").values
    short = np.maximum(groups["predictions"]["demand"].values - stock, 0).mean(axis=(0, 1, 2))
    columns = {
        "mean": mean,
        **{f"q{level}": values for level, values in zip(levels, quantiles, strict=False)},
        "stock": stock,
        "fill_rate": np.clip(1 - short / np.where(mean > 0, mean, np.inf), 0, 1),
        # The share is NaN for a forecast with no variance, and is reported as 0.
        "parametric_share": np.nan_to_num(estimates.sel(quantity="parametric_share").values),
    }
    return pd.DataFrame(columns)
