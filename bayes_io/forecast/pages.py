"""The reports of a catalogue's forecast and backtest, made from their tables."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from bayes_io.analysis.estimate import assess
from bayes_io.analysis.quantile import quantile_tables
from bayes_io.analysis.runs import Runs
from bayes_io.forecast.backtesting import cautions, stock_at_equal_service
from bayes_io.forecast.outlook import Outlook
from bayes_io.forecast.totals import INDEPENDENT, Totals
from bayes_io.reporting.html.page import Page, Section
from bayes_io.reporting.html.study import settings
from bayes_io.reporting.plots import drawing
from bayes_io.reporting.text.cautions import TERMS, WORTH_MORE_DATA
from bayes_io.reporting.text.wording import amounts, count, number, percent, share
from bayes_io.results.container import groups_of, is_container
from bayes_io.warning_log import WarningLog

#: How many of the largest items get a bar and a plot of their history, and how many groups a row.
_LARGEST, _TRACED, _GROUPS = 15, 4, 50
_BOTH_WAYS = "The stock levels and intervals allow for both explanations, by their chances."
_FILL_RATE = "The share of the units demanded that the stock supplies."


def forecast_page(
    table: pd.DataFrame,
    service_level: float,
    outlook: Outlook | None,
    facts: Mapping[str, Any],
    independent: bool,
) -> Page:
    """Build the report of a forecast.

    ``table`` is as ``forecast_demand`` returns it, but may lack fill_rate, orders and note.
    ``independent`` says that the items were simulated with no input in common.
    """
    level, n = percent(service_level), len(table)
    span, stock = outlook.span() if outlook else "the horizon", amounts([table["stock"].sum()])[0]
    totals = pd.DataFrame(table.attrs["totals"])
    ends = totals.loc[0, ["q0.05", "q0.95"]].to_numpy(float)
    low, high = map(number, ends)
    thin = int((table["parametric_share"] >= WORTH_MORE_DATA).sum())
    across, in_all = (f" across the {n:,} items", " in all") if n > 1 else ("", "")
    answer = [
        f"To cover {span}, hold {stock} units{across}.",
        f"That gives {'each item' if n > 1 else 'it'} at least a {level} chance of meeting all its "
        f"demand.{' The table at the end has the stock for each.' if n > 1 else ''}",
        f"Expected demand is {number(table['mean'].sum())} units{in_all}, with a 90% prediction "
        f"interval from {low} to {high}.",
    ]
    if independent and n > 1:
        answer[-1] += f" {INDEPENDENT}"
    helped = "this item" if n == 1 else f"{thin:,} of the {n:,} items"
    words = [
        f"For {helped}, {WORTH_MORE_DATA:.0%} or more of the variance comes from not knowing how "
        "it sells or where the catalogue is heading. More history would help with the first. The "
        "rest is chance."
        if thin
        else "More history would help little: nearly all of the uncertainty is chance.",
        "The forecast takes the past as its guide, and does not allow for promotions, other plans "
        "or a shock unlike any seen so far. A backtest shows how well it would have done.",
    ]
    terms = {
        "Stock": f"The least that meets all demand over the horizon with a {level} chance.",
        "90% chance of at most": "Demand exceeds this at most one time in ten; and so on.",
        "Fill rate": _FILL_RATE,
        "Parametric share": TERMS["Parametric share"],
    }
    page = Page(
        "Demand forecast",
        cautions=[(line, _BOTH_WAYS) for line in table.attrs.get("doubts", ())],
        answer=answer,
        checks=[Section("What the forecast leaves out", words)],
        table=_items(table),
        facts={"What the terms mean": terms, "To reproduce it": facts},
    )
    if len(totals) > 1:
        words = [
            "Items' ups and downs partly cancel, so a group needs less than its items' stocks."
        ]
        if len(totals) > _GROUPS + 1:
            words.append(f"These are the {_GROUPS} largest groups.")
        page.findings = [Section("Totals by group", words, _groups(totals, level))]
    if "note" in table and (noted := table["note"][table["note"] != ""]).size:
        common = noted.str.split("; ").explode().value_counts().head(5)
        detail = "; ".join(f"{note} ({times:,})" for note, times in common.items())
        which = f"{len(noted):,} of the {n:,} items" if n > 1 else "this item"
        page.remarks = [(f"Read the note on {which} before acting.", f"The commonest: {detail}.")]
    if outlook:
        if n > 1:
            caption = "All the items together: the history, and then the forecast."
            page.draw(caption, outlook.draw, np.arange(n), table, "All items", ends)
        for rank, row in enumerate(np.argsort(-table["mean"].to_numpy(), kind="stable")[:_TRACED]):
            item, place = table["item"].iloc[row], ["", "second ", "third ", "fourth "][rank]
            text = f", the {place}largest item" if n > 1 else ": the history, and then the forecast"
            page.draw(f"{item}{text}.", outlook.draw, np.array([row]), table, item)
    largest = table.nlargest(_LARGEST, "mean")
    caption = "The items with the most expected demand, and the stock for each."
    page.draw(caption, _draw_stock, largest, level, height=drawing.rows_height(len(largest)))
    return page


def _items(table: pd.DataFrame) -> pd.DataFrame:
    columns = {
        "Item": list(map(str, table["item"])),
        "Expected demand": list(map(number, table["mean"])),
        "Stock": amounts(table["stock"]),
    }
    for name in table.filter(regex=r"^q\d"):
        columns[f"{percent(float(str(name)[1:]))} chance of at most"] = amounts(table[name])
    formats: dict[str, Any] = {"orders": number, "note": str}
    for name in "fill_rate", "parametric_share", "orders", "note":
        if name in table:
            write = formats.get(name, share)
            columns[name.replace("_", " ").capitalize()] = list(map(write, table[name]))
    return pd.DataFrame(columns)


def _groups(totals: pd.DataFrame, level: str) -> pd.DataFrame:
    """Format the totals of the whole catalogue, and then of its largest groups."""
    totals = pd.concat([totals[:1], totals[1:].nlargest(_GROUPS, "mean")])
    ends = zip(totals["q0.05"], totals["q0.95"], strict=True)
    columns = {
        "Group": list(totals["group"]),
        "Items": amounts(totals["items"]),
        "Expected demand": list(map(number, totals["mean"])),
        "90% prediction interval": [f"{number(low)} to {number(high)}" for low, high in ends],
        f"{level} chance of at most": list(map(number, totals["stock"])),
    }
    return pd.DataFrame(columns)


def _draw_stock(ax: Axes, table: pd.DataFrame, level: str) -> None:
    rows = np.arange(len(table))
    ax.barh(rows, table["stock"], 0.7, color=drawing.SKY, label=f"Stock for {level} service")
    ax.plot(table["mean"], rows, "o", color=drawing.BLACK, label="Expected demand")
    drawing.name_rows(ax, list(table["item"]))
    drawing.label(ax, "Units")
    drawing.legend(ax)


def backtest_page(table: pd.DataFrame, facts: Mapping[str, Any]) -> Page:
    """Build the report of a backtest, whose table has the model's row and then the baseline's."""
    model, baseline = table.iloc[0], table.iloc[1]
    ours, theirs = model["pinball_loss"], baseline["pinball_loss"]
    verdict = "better than" if ours < theirs else "worse than" if ours > theirs else "the same as"
    service, stocks = stock_at_equal_service(table)
    is_promised = service == model["service_promised"]
    nearest = "" if is_promised else ", the nearest to the promise that both could"
    answer = [
        _saving(service, *stocks),
        "The simple method resamples each item's past (the bootstrap). With both set, in "
        f"hindsight, to meet all demand {share(service)} of the time{nearest}, the model held "
        f"{number(stocks[0])} units an item and the bootstrap {number(stocks[1])}.",
        f"As it would have been used, the model promised to meet all demand "
        f"{share(model['service_promised'])} of the time, and did so "
        f"{share(model['service_attained'])} of the time.",
    ]
    words = [
        f"The end of the history was hidden, and {count(model['forecasts'], 'forecast')} of it "
        f"made from what came before. The model's stock supplied {share(model['fill_rate'])} of "
        f"the units, with {number(model['mean_stock'])} units an item on average.",
        f"With the same promise, the bootstrap met all demand "
        f"{share(baseline['service_attained'])} of the time, with "
        f"{number(baseline['mean_stock'])} units an item.",
        f"The model's forecasts scored {verdict} the bootstrap's: a loss of "
        f"{number(ours, abs(ours - theirs))} against {number(theirs, abs(ours - theirs))}.",
    ]
    shown = {"Method": table["method"], "Loss": table["pinball_loss"].map(number)}
    for name in "service_promised", "service_attained", "fill_rate":
        shown[name.replace("_", " ").capitalize()] = table[name].map(share)
    terms = {
        "Loss": "The pinball loss: how far the forecast ranges were from what happened, relative "
        "to each item's usual demand. Lower is better.",
        "Service": "The share of forecasts whose stock met all the demand.",
        "Fill rate": _FILL_RATE,
    }
    page = Page(
        "Backtest of the demand forecast",
        cautions=cautions(table),
        answer=answer,
        findings=[Section("How the forecast would have done", words)],
        table=pd.DataFrame(shown | {"Mean stock": table["mean_stock"].map(number)}),
        facts={"What the terms mean": terms, "To reproduce it": facts},
    )
    caption = "The stock that each method needs for a given service. Lower is better."
    page.draw(caption, _draw_tradeoff, table.attrs["tradeoff"], service)
    page.draw("How often the stock met all demand.", _draw_service, table, height=2.2)
    return page


def _saving(service: float, ours: float, theirs: float) -> str:
    change = ours / theirs - 1 if theirs else np.inf if ours else 0
    size = "more" if change > 10 else f"{abs(change):.0%} {'more' if change > 0 else 'less'}"
    needs = "about as much stock as" if abs(change) < 0.005 else f"{size} stock than"
    return f"For the same {share(service)} service, the model needs {needs} the simple method."


def _draw_tradeoff(ax: Axes, curves: Mapping[str, tuple[Any, Any]], service: float) -> None:
    least = max(0.0, 1 - max(4 * (1 - service), 0.2))
    for (method, curve), colour in zip(curves.items(), drawing.SERIES, strict=False):
        attained, stock = np.array(curve)
        shown = attained >= least
        ax.plot(attained[shown], stock[shown], ".-", color=colour, label=method)
    ax.axvline(service, color=drawing.BLACK, ls="--", label="Equal service")
    ax.set_ylim(bottom=0)
    ax.locator_params(axis="x", nbins=5)
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    drawing.label(ax, "Service attained", "Mean stock, in units an item")
    drawing.legend(ax)


def _draw_service(ax: Axes, table: pd.DataFrame) -> None:
    ax.barh(range(len(table)), table["service_attained"], 0.6, color=drawing.SKY, label="Attained")
    ax.axvline(table["service_promised"].iloc[0], color=drawing.BLACK, ls="--", label="Promised")
    ax.set_xlim(0, 1)
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    drawing.name_rows(ax, list(table["method"]))
    drawing.label(ax, "Service level")
    drawing.legend(ax)


def is_catalogue(result: Any, runs: Runs) -> bool:
    return "demand_model" in result.attrs and "item" in runs.outputs.dims


def saved_page(result: Any, runs: Runs) -> Page:
    """Build the report of a result from ``forecast --save``, recomputing stock from its runs."""
    design, level = runs.design(), float(result.attrs["service_level"])
    levels = np.array([0.5, 0.9, level])
    with WarningLog(show=()):  # slow movers are expected to be constant or noisy
        estimates = assess(runs, design)[0]["demand"].sel(stat="estimate")
        quantiles = quantile_tables(runs, design, levels, "outcome", errors=False)
    table = pd.DataFrame({"item": runs.outputs.get_index("item")})
    table["mean"] = estimates.sel(quantity="mean").values
    table["q0.5"], table["q0.9"], table["stock"] = quantiles["demand"][:, 0]
    table["parametric_share"] = estimates.sel(quantity="parametric_share").values
    known = groups_of(result).get("constant_data") if is_container(result) else None
    outlook, groups = None, None
    if known is not None:
        known = known.sel(item=runs.outputs["item"])
        demand, horizons = known["history"].values, known["horizon"].values
        outlook = Outlook(demand, horizons, known.get_index("period"), known.attrs["period"])
        groups = known["group"].values.tolist() if "group" in known else None
    totals = Totals(len(table), groups)
    totals.add(runs.outputs["demand"].values)
    table.attrs["totals"] = totals.columns([], level)
    table.attrs["doubts"] = result.attrs.get("doubts", "").splitlines()
    independent = "common" not in (runs.draws or ())
    page = forecast_page(table, level, outlook, settings(result, runs), independent)
    saved = (
        "These stock levels may differ a little from those of the original forecast.",
        f"They come from the {len(design.chain) * runs.replications:,} runs of each item that "
        "were saved. For the original figures and each item's notes, use forecast --report.",
    )
    page.remarks = [saved]
    return page
