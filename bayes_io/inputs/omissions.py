"""Tests for the effects that a block leaves out, each with the option that would take it in."""

from typing import Any

import numpy as np
import pandas as pd

from bayes_io.arrays import Array, Mask, Rows
from bayes_io.stats.checks.effects import effects, kaplan_meier, rank_scores, runs
from bayes_io.stats.checks.predictive import Finding

Omissions = dict[str, tuple[Finding, str]]

_BY_TIME = {
    "hour": "differ by hour of the day. Pass by=times.dt.hour",
    "weekday": "differ by weekday. Pass by=times.dt.day_of_week",
    "day": "differ from day to day. Pass by=times.dt.date, and pick a day at random in each run",
}
_IN_ORDER = (
    "come in runs of high and low ones, as when they differ by hour or by day. Give those groups "
    "to inputs.distribution as by=, or its times= to learn which they are"
)
#: A larger share of a distribution beyond the last observation makes its mean unreliable.
_MOST_BEYOND = 0.25
#: In a smaller group, that share is often large by chance.
_FEWEST = 30
#: The mean time of a weekday's arrivals matters if it is off by this share of their spread.
_MATERIAL_SHIFT = 0.15


def of_values(
    values: Array, censored: Mask, groups: Rows | None = None, clock: Any = None, sets: int = 1
) -> Omissions:
    """Test values in the order seen, within their groups. ``clock`` holds their local times.

    ``sets`` is the number of data sets, such as columns, that share the chance of a false alarm.
    """
    groups = np.zeros(len(values), dtype=int) if groups is None else groups
    order = slice(None) if clock is None else clock.argsort()
    scores, variances = rank_scores(values[order], censored[order], groups[order])
    if isinstance(clock, pd.DatetimeIndex):
        clock = clock[order]
        factors = {"hour": clock.hour, "weekday": clock.day_of_week, "day": clock.normalize()}
    else:
        factors = runs(scores, groups[order])
    findings = effects(scores, variances, factors, sets)
    advice = "does not fit its data, whose values "
    return {test: (x, advice + _BY_TIME.get(test, _IN_ORDER)) for test, x in findings.items()}


def of_tail(values: Array, censored: Mask, groups: Rows) -> Omissions:
    """Report the Kaplan-Meier estimate of the share beyond the last value, if any is censored.

    The estimate is of the group in which it is largest, of those with enough values.
    """
    if not censored.any():
        return {}
    sets = [groups == i for i in np.flatnonzero(np.bincount(groups) >= _FEWEST)]
    sets = sets or [groups >= 0]
    share, last = max((kaplan_meier(values[x], censored[x])[1][-1], values[x].max()) for x in sets)
    where = " in one group" if groups.any() else ""
    advice = (
        f"has about {share:.0%} of its distribution beyond the last observation{where}, "
        f"{last:.3g}, where only the families' tails say what happens. Its mean may be far "
        "off. Observe for longer, or state what you know with inputs.duration(family=, prior=). If "
        "the simulation turns only on smaller values, pass check_fit=False"
    )
    return {"beyond_data": (Finding(share, 0, _MOST_BEYOND, np.nan, share > _MOST_BEYOND), advice)}


def of_cycles(counts: Array, days: int, weekday: int | None) -> Omissions:
    """Test undated cycles for a week among them, and dated days for a pattern of their own."""
    whole = np.flatnonzero(np.isfinite(counts).all(axis=1))
    totals = counts[whole].sum(axis=1)
    if weekday is None:
        values, factors = totals, {f"period_{n}": whole % n for n in (5, 6, 7) if days == 1}
        advice = (
            "does not fit its data, whose rows repeat in a pattern, as weekdays do. Give the "
            "timestamps as dates, or index the table by date"
        )
    else:
        whole, totals, time = whole[totals > 0], totals[totals > 0], np.arange(counts.shape[1])
        values, factors = counts[whole] @ time / totals, {"weekday_pattern": whole % 7}
        advice = (
            'does not fit its data, whose weekdays are busy at different hours. Pass cycle="7D"'
        )
    found = effects(*rank_scores(values, values < 0, 0 * whole), factors) if len(whole) else {}
    if weekday is not None and found:
        spread = np.sqrt(np.cov(time, aweights=counts[whole].sum(axis=0), ddof=0))
        shift = np.ptp(pd.Series(values).groupby(whole % 7).mean())
        material = bool(shift > _MATERIAL_SHIFT * spread)
        found = {x: own._replace(flag=own.flag and material) for x, own in found.items()}
    return {x: (own, advice) for x, own in found.items()}
