"""One line for each break on which a forecast turns, with the flag that settles it."""

import numpy as np

from bayes_io.forecast.history import History
from bayes_io.forecast.pooled.doubts import Doubt
from bayes_io.forecast.pooled.model import PooledModel
from bayes_io.forecast.runner import Model


def open_questions(history: History, fitted: Model) -> list[str]:
    """Return a line each for the catalogue, the items that fell away, and the other items."""
    if not isinstance(fitted, PooledModel):
        return []
    lines = []
    if (shared := fitted.shared_doubt) and shared.matters:
        lines.append(f"{_story(history, shared, 'Demand')}. {_exclusion(history, shared)}")
    fallen: list[tuple[int, Doubt]] = []
    others: list[tuple[int, Doubt]] = []
    for row, doubt in enumerate(fitted.doubts):
        if doubt and doubt.matters:
            (fallen if doubt.is_ongoing and doubt.factor < 1 else others).append((row, doubt))
    for alike in filter(None, (fallen, others)):
        stakes = [np.nansum(history.demand[row]) * abs(x.factor - 1) for row, x in alike]
        row, doubt = alike[stakes.index(max(stakes))]
        item = history.items[row]
        more = f" ({len(alike) - 1:,} more items are in such doubt)" if len(alike) > 2 else ""
        more = " (one more item is in such doubt)" if len(alike) == 2 else more
        remedy = _exclusion(history, doubt)
        if len(history.items) > 1:
            remedy = f"{remedy[:-1]} for all items, or blank this item's periods."
        if alike is fallen and history.in_stock is None:
            remedy = "If it ran out, mark such periods with --in-stock COLUMN, or blank them."
        if doubt.is_ongoing and not doubt.factor:
            remedy += " Hold no stock if it has ended."
        lines.append(f"{_story(history, doubt, f'Demand for {item!r}')}{more}. {remedy}")
    return lines


def _story(history: History, doubt: Doubt, subject: str) -> str:
    x = doubt.cause
    first, last = history.label(x.start), history.label(x.stop - 1)
    size = f"{x.factor:.1f} times" if x.factor > 1 else f"{x.factor:.0%} of"
    size = f"{size} the usual" if x.factor else "nil"
    when = f"was {size} in {first}" if first == last else f"was {size} from {first} to {last}"
    if doubt.is_ongoing:
        when = f"has been {size} since {first}"
    chance = f"the chance that this {'lasts' if doubt.is_ongoing else 'recurs'}"
    return f"{subject} {when}, and the forecast puts {chance} at {doubt.chance:.0%}"


def _exclusion(history: History, doubt: Doubt) -> str:
    span = "..".join(dict.fromkeys(map(history.label, (doubt.cause.start, doubt.cause.stop - 1))))
    return f"If it was a one-off, give --exclude{'=' if span[0] == '-' else ' '}{span}."
