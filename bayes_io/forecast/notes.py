"""The ``note`` column: reasons to treat an item's forecast with care.

The thresholds are our own heuristics. They change the notes only, never the forecast.
"""

import numpy as np
from scipy import stats

from bayes_io.arrays import Array
from bayes_io.forecast.history import DAYS, History
from bayes_io.forecast.pooled.doubts import STOCK_OUT

#: An item is new if it first sold within this many periods of the end.
_NEW = 6


def item_notes(
    history: History, horizons: Array, mean: Array, stock: Array, modelled: list[str]
) -> list[str]:
    """Return each item's note, including the model's remarks (``modelled``) and the reader's."""
    sold, seen = history.demand > 0, np.isfinite(history.demand)
    periods, demands = sold.shape[1], sold.sum(axis=1)
    age, unseen = periods - sold.argmax(axis=1), seen[:, ::-1].argmax(axis=1)
    silence = (seen & ~np.maximum.accumulate(sold[:, ::-1], axis=1)[:, ::-1]).sum(axis=1)
    pace = demands / np.maximum(age - silence - unseen, 1)
    peak, total, once = _last_year(history, horizons)
    out = np.zeros(len(sold), dtype=bool) if history.in_stock is None else ~history.in_stock[:, -1]
    if history.in_stock is not None:  # The file says which falls were stock-outs.
        modelled = [text.replace(STOCK_OUT, "") for text in modelled]
    obsolete = (demands > 2) & (silence >= _NEW) & (silence * pace > 5)
    awaited = (unseen > 0) & out
    last_year = "last year these periods were {peak:.1f} times as high as usual"
    remarks = {
        "never observed": ~seen.any(axis=1),
        "no demand seen": seen.any(axis=1) & (demands == 0),
        "one demand seen": demands == 1,
        "new item": (demands > 0) & (age <= _NEW) & (periods >= 2 * _NEW),
        "short history": (demands > 0) & (periods < _NEW),
        "possibly obsolete: no demand in the last {silence} periods": obsolete,
        "not observed in the last {unseen} period(s)": (unseen > 0) & ~out,
        "out of stock in the last {unseen} period(s), and forecast as if it returns": awaited,
        "horizon longer than the history": seen.any(axis=1) & (horizons > seen.sum(axis=1)),
        "no demand in any simulated run": (demands > 0) & (mean == 0),
        f"peak seen only once: {last_year}": (peak > 0) & once & (total <= stock),
        f"peak not covered: {last_year}": (peak > 0) & (total > stock),
    }
    notes = []
    for row, others in enumerate(zip(modelled, history.notes, strict=True)):
        note = "; ".join(text for text, applies in remarks.items() if applies[row])
        note = note.format(silence=silence[row], unseen=unseen[row], peak=peak[row])
        notes.append("; ".join(filter(None, [note, *others])))
    return notes


def _last_year(history: History, horizons: Array) -> tuple[Array, Array, bool]:
    """Look for a peak in the periods a year before the horizon.

    Returns their demand as a multiple of the usual level (0 unless it is clearly 2 or more), their
    total, and whether the history has only one such year.
    """
    peak, total = np.zeros((2, len(horizons)))
    year = round(DAYS["year"] / history.period_days) if history.period_days else 0
    start = len(history.periods) - year
    if year < 4 or start < 0:
        return peak, total, False
    # The usual level comes from the surrounding year, so that a trend is not taken for a peak.
    around = history.demand[:, max(start - year // 2, 0) :][:, : max(year, 12)]
    rows = np.flatnonzero((np.mean(around > 0, axis=1) > 0.75) & (horizons <= year / 2))
    around, length = around[rows], np.ceil(horizons[rows])
    then = np.where(np.arange(year) < length[:, None], history.demand[rows, start:], 0)
    usual, high = np.nanmedian(around, axis=1), np.nansum(then, axis=1) / length
    spread = stats.median_abs_deviation(np.sqrt(around), axis=1, scale="normal", nan_policy="omit")
    # Small counts may all be equal by chance, so the spread is at least a Poisson count's.
    smallest = np.nanmin(np.where(around > 0, around, np.nan), axis=1)
    spread = np.maximum(spread, np.sqrt(smallest.clip(max=1)) / 2)
    clear = (high >= 2 * usual) & (np.sqrt(high) - np.sqrt(usual) > 5 * spread / np.sqrt(length))
    peak[rows], total[rows] = clear * high / usual, high * horizons[rows]
    return peak, total, start < year
