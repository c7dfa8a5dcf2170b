"""Where a break leaves a forecast in doubt: the other explanation, and the item's note."""

from dataclasses import dataclass

import numpy as np

from bayes_io.forecast.pooled.breaks import Break
from bayes_io.forecast.pooled.pattern import Pattern, is_followed, is_set_aside
from bayes_io.reporting.text.wording import count

#: A forecast turns on a doubt that has this chance either way, and moves demand by this factor.
_CHANCE, _FACTOR = 0.04, 1.3
STOCK_OUT = ", a possible stock-out"


@dataclass(frozen=True)
class Doubt:
    """With this ``chance``, a break lasts or comes back, and scales the horizon's demand."""

    cause: Break
    chance: float
    factor: float
    is_ongoing: bool

    @property
    def matters(self) -> bool:
        return _CHANCE < self.chance < 1 - _CHANCE and not 1 / _FACTOR < self.factor < _FACTOR

    @property
    def otherwise(self) -> tuple[float, float]:
        """The chance and factor of the explanation that an item's estimates do not assume."""
        if is_followed(self.cause):
            return 1 - self.chance, 1 / self.factor
        # The remote chance that a freak order becomes the rule would swamp the mean.
        is_remote = self.factor > 1 and self.chance < _CHANCE
        return self.chance * (is_set_aside(self.cause) and not is_remote), self.factor


def apart_from(shared: list[Break], breaks: list[Break], periods: int) -> list[Break]:
    """Leave out an item's past breaks within the catalogue's, which it only felt more or less."""
    past = [y for y in shared if y.stop < periods]
    return [x for x in breaks if not any(y.start <= x.start and x.stop <= y.stop for y in past)]


def main_doubt(breaks: list[Break], pattern: Pattern, horizon: float) -> Doubt | None:
    """Return the doubt that adds the most to the uncertainty of demand over the horizon."""
    doubts, periods, year = [], pattern.periods, pattern.year or np.inf
    lags = np.rint(year * np.arange(1, (periods + horizon) / year + 1))
    for x in breaks:
        if x.stop == periods:
            doubts.append(Doubt(x, x.lasting, x.factor, is_ongoing=True))
        elif is_set_aside(x) or x.other_years is None:
            starts, stops = (np.clip(end + lags - periods, 0, horizon) for end in (x.start, x.stop))
            if share := (stops - starts).sum() / horizon:
                doubts.append(Doubt(x, x.seasonal, 1 + (x.factor - 1) * share, is_ongoing=False))
    return max(doubts, key=lambda x: x.chance * (1 - x.chance) * abs(x.factor - 1), default=None)


def describe(breaks: list[Break], doubt: Doubt | None, periods: int, whose: str = "") -> list[str]:
    """Describe the latest spike, a run that is still going on, and a dip that may come back."""
    notes = []
    spikes = [x for x in breaks if x.factor >= 2 and x.explanation() == "one-off"]
    if spikes:
        ago = count(periods - max(x.start for x in spikes), "period")
        notes.append(f"{whose or 'a '}spike {ago} ago is taken as an outlier")
    for x in [x for x in breaks if x.stop == periods][:1]:
        length = count(periods - x.start, "period")
        if x.factor == 0 and x.explanation() == "shift":
            notes.append("probably discontinued")
        elif x.explanation() == "shift" and not 0.8 < x.factor < 1.25:
            notes.append(f"{whose}level shifted {length} ago")
        elif x.explanation() == "one-off" and x.factor < 0.5:
            fell = "fell" if x.factor else "stopped"
            notes.append(f"{whose}sales {fell} {length} ago{STOCK_OUT}")
    if doubt and doubt.matters and doubt.factor < 1 and not doubt.is_ongoing:
        notes.append(f"dip seen only once: the chance that it recurs is {doubt.chance:.0%}")
    return notes
