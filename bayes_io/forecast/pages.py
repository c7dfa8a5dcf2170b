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
from bayes_io.reporting import drawing
from bayes_io.reporting.findings import TERMS, WORTH_MORE_DATA
from bayes_io.reporting.page import Page, amounts, number, share
from bayes_io.reporting.study import settings

_LARGEST = 15
#: A backtest of fewer forecasts cannot tell a service level to within several points.
_FEW_FORECASTS = 100
_FILL_RATE = "The share of the units demanded that the stock supplies."


def forecast_page(table: pd.DataFrame, service_level: float, facts: Mapping[str, Any]) -> Page:
    """``table`` is as ``forecast_demand`` returns it, but may lack fill_rate, orders and note."""
    level, n = drawing.percent(service_level), len(table)
    thin = int((table["parametric_share"] >= WORTH_MORE_DATA).sum())
    words = [
        f"Over the horizon, expected demand for {n:,} item{'s' * (n != 1)} comes to "
        f"{number(table['mean'].sum())} units.",
        f"Stock of {number(table['stock'].sum())} units in all gives each item at least a {level} "
        "chance of meeting all its demand. The table has each item's level.",
        f"More history would help for {thin:,} of the {n:,}: there, {WORTH_MORE_DATA:.0%} or more "
        "of the variance comes from not knowing how the item sells. The rest is chance.",
        "The forecast takes the past as its guide, and knows nothing of promotions or other "
        "plans. A backtest shows how well it would have done on this history.",
    ]
    terms = {
        "Stock": f"The least that meets all demand over the horizon with a {level} chance.",
        "90% chance of at most": "Demand exceeds this at most one time in ten; and so on.",
        "Fill rate": _FILL_RATE,
        "Parametric share": TERMS["Parametric share"],
    }
    page = Page(
        "Demand forecast",
        findings=[("Demand and stock", words)],
        table=_items(table),
        facts={"What the terms mean": terms, "To reproduce it": facts},
    )
    if "note" in table and (noted := table["note"][table["note"] != ""]).size:
        common = noted.str.split("; ").explode().value_counts().head(5)
        detail = "; ".join(f"{note} ({count:,})" for note, count in common.items())
        plain = f"Read the note on {len(noted):,} of the {n:,} before acting on the forecast."
        page.cautions = [(plain, f"The commonest: {detail}.")]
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
        columns[f"{drawing.percent(float(str(name)[1:]))} chance of at most"] = amounts(table[name])
    optional: dict[str, Any] = {
        "fill_rate": share,
        "parametric_share": share,
        "orders": number,
        "note": str,
    }
    for name, write in optional.items():
        if name in table:
            columns[name.replace("_", " ").capitalize()] = list(map(write, table[name]))
    return pd.DataFrame(columns)


def _draw_stock(ax: Axes, table: pd.DataFrame, level: str) -> None:
    rows = np.arange(len(table))
    ax.barh(rows, table["stock"], 0.7, color=drawing.SKY, label=f"Stock for {level} service")
    ax.plot(table["mean"], rows, "o", color=drawing.BLACK, label="Expected demand")
    drawing.name_rows(ax, list(table["item"]))
    drawing.label(ax, "Units")
    drawing.legend(ax)


def backtest_page(table: pd.DataFrame, facts: Mapping[str, Any]) -> Page:
    """``table`` is as ``backtest`` returns it: the model's row, then the baseline's."""
    model, baseline = table.iloc[0], table.iloc[1]
    ours, theirs = model["pinball_loss"], baseline["pinball_loss"]
    verdict = "better than" if ours < theirs else "worse than" if ours > theirs else "the same as"
    words = [
        f"The end of the history was hidden, and {model['forecasts']:,} forecasts of it were made "
        "from what came before.",
        f"The stock was meant to meet all demand {share(model['service_promised'])} of the time. "
        f"It did so {share(model['service_attained'])} of the time, and supplied "
        f"{share(model['fill_rate'])} of the units, with {number(model['mean_stock'])} units an "
        "item on average.",
        f"Simply resampling each item's past (the bootstrap) met all demand "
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
        findings=[("How the forecast would have done", words)],
        table=pd.DataFrame(shown | {"Mean stock": table["mean_stock"].map(number)}),
        facts={"What the terms mean": terms, "To reproduce it": facts},
    )
    if model["forecasts"] < _FEW_FORECASTS:
        page.cautions = [
            ("So few forecasts were scored that luck plays a large part.", "Use more --origins.")
        ]
    page.draw("How often the stock met all demand.", _draw_service, table, height=2.2)
    return page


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
    """What ``forecast --save`` wrote: the stock is worked out again from the runs it kept."""
    design, level = runs.design(), float(result.attrs["service_level"])
    estimates = assess(runs, design).estimates["demand"].sel(stat="estimate")
    levels = np.array([0.5, 0.9, level])
    quantiles, _ = quantile_tables(runs, design, levels, "outcome", errors=False)
    median, high, stock = quantiles["demand"][:, 0]
    table = pd.DataFrame(
        {
            "item": runs.outputs.get_index("item"),
            "mean": estimates.sel(quantity="mean").values,
            "q0.5": median,
            "q0.9": high,
            "stock": stock,
            "parametric_share": estimates.sel(quantity="parametric_share").values,
        }
    )
    page = forecast_page(table, level, settings(result, runs))
    saved = (
        "These stock levels may differ a little from those of the original forecast.",
        f"They come from the {len(design.chain) * runs.replications:,} runs of each item that "
        "were saved. For the original figures and each item's notes, use forecast --report.",
    )
    page.cautions = [saved]
    return page
