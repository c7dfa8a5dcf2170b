"""From points in time to evenly spaced periods."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_io.forecast.history import DAYS, parse_span
from bayes_io.forecast.reading.dates import Times

_MONTHS = {"month": 1, "quarter": 3, "year": 12}
_MONDAY = 4  # 5 January 1970
_ADVERBS = {"daily": "day", **{f"{unit}ly": unit for unit in ("week", *_MONTHS)}}


@dataclass(frozen=True)
class Calendar:
    """Periods of ``step`` days, months or positions, one of which begins at ``origin``."""

    base: str
    step: int = 1
    origin: int = 0
    unit_days: float | None = None  # how long a position is, if known

    @property
    def days(self) -> float | None:
        length = self.unit_days if self.base == "position" else DAYS[self.base]
        return None if length is None else length * self.step

    @property
    def name(self) -> str:
        if self.days is None:
            return "period"
        unit = next((unit for unit in reversed(DAYS) if self.days % DAYS[unit] == 0), "day")
        count = self.days / DAYS[unit]
        return unit if count == 1 else f"{count:g} {unit}s"

    def number(self, times: np.ndarray) -> np.ndarray:
        """Return the number of the period in which each time falls."""
        return ((_months(times) if self.base == "month" else times) - self.origin) // self.step

    def start(self, numbers: np.ndarray) -> np.ndarray:
        starts = np.asarray(numbers) * self.step + self.origin
        return _first_days(starts) if self.base == "month" else starts

    def index(self, numbers: np.ndarray) -> pd.Index:
        if self.base == "position":
            return pd.Index(self.start(numbers), name="period")
        return pd.DatetimeIndex(self.start(numbers).astype("M8[D]").astype("M8[s]"), name="period")

    def show(self, number: int) -> str:
        start = int(self.start(np.array(number)))
        if self.base == "position":
            return str(start)
        return str(np.datetime64(start, "D"))[: 7 if self.base == "month" else 10]


def _months(days: np.ndarray) -> np.ndarray:
    return np.asarray(days).astype("M8[D]").astype("M8[M]").astype(np.int64)


def _first_days(months: np.ndarray) -> np.ndarray:
    return np.asarray(months).astype("M8[M]").astype("M8[D]").astype(np.int64)


def natural_calendar(times: Times, present: np.ndarray, counts: np.ndarray) -> Calendar:
    """Infer the data's own period: the longest that fits the distinct times ``present``.

    ``counts`` is the number of rows at each of those times.
    """
    if not times.dated:
        return Calendar("position", unit_days=DAYS.get(times.unit or ""))
    if times.unit == "week":
        return Calendar("day", 7, _MONDAY)
    if times.unit in ("quarter", "year"):
        return Calendar("month", _MONTHS[times.unit])
    months = _months(present)
    if times.unit == "month" or _is_monthly(present, months, counts):
        step = _usual_step(np.unique(months), (12, 6, 3), 1)
        # Quarters dated by their last month still begin in January, April, July and October.
        return Calendar("month", step, 0 if months[0] % step == step - 1 else months[0] % step)
    weekdays = np.bincount(present % 7, counts, minlength=7)
    weekday = int(weekdays.argmax())
    one_weekday = len(present) > 1 and (present % 7 == weekday).all()
    if one_weekday and (len(present) > 3 or np.diff(present).min() == 7):
        step = _usual_step(present, (28, 14), 7)
        return Calendar("day", step, int(present[0] % step))
    weeks = (present - weekday + 3) // 7
    one_a_week = len(present) > 7 and (np.diff(weeks) == 1).all()
    if one_a_week and weekdays[weekday] >= 0.7 * counts.sum():  # holidays move the odd date
        return Calendar("day", 7, weekday - 3)
    return Calendar("day")


def _is_monthly(days: np.ndarray, months: np.ndarray, counts: np.ndarray) -> bool:
    since_start, until_end = days - _first_days(months), _first_days(months + 1) - 1 - days
    if months[0] == months[-1]:
        return False
    if max(counts[since_start == 0].sum(), counts[until_end == 0].sum()) >= 0.95 * counts.sum():
        return True
    if (np.diff(months) == 0).any():
        return False
    same_day = ((since_start == since_start.max()) | (until_end == 0)).all()
    working_day = len(days) > 3 and min(since_start.max(), until_end.max()) <= 3
    return bool(same_day or working_day)


def _usual_step(points: np.ndarray, steps: tuple[int, ...], otherwise: int) -> int:
    gaps = np.diff(points)
    fits = (s for s in steps if len(gaps) > 1 and not (gaps % s).any() and np.median(gaps) == s)
    return next(fits, otherwise)


def chosen_calendar(period: str, natural: Calendar, times: Times, last: int) -> Calendar:
    """Return the calendar that the user asked for. Blocks of days or weeks end with the data."""
    text = _ADVERBS.get(str(period).strip().lower(), str(period).strip())
    try:
        count, unit = parse_span(text if text[:1].isdecimal() else f"1 {text}")
    except ValueError:
        count, unit = 1, "period"
    if unit == "period" or count % 1:
        raise ValueError(
            f"--period must be day, week, month, quarter, year or a multiple such as 2w, "
            f"not {period!r}."
        )
    if not times.dated:
        return Calendar("position", unit_days=count * DAYS[unit])
    if unit in _MONTHS:
        chosen = Calendar("month", int(count) * _MONTHS[unit])
    else:
        step = int(count * DAYS[unit])
        end = int(natural.start(natural.number(np.array(last)) + 1))
        chosen = Calendar("day", step, _MONDAY if step == 7 else end % step)
    if times.unit and count * DAYS[unit] < DAYS[times.unit]:
        raise ValueError(f"The data is by {times.unit}, so --period cannot be {chosen.name}.")
    return natural if chosen.days == natural.days else chosen


def whole_periods(
    calendar: Calendar, natural: Calendar, present: np.ndarray, start: int | None, end: int | None
) -> tuple[int, int]:
    """Return the first and last period that the data covers completely.

    A month whose last order is on the 29th is complete if such gaps are usual in the data.
    """
    ends = np.array([present[0] if start is None else start, present[-1] if end is None else end])
    first, last = (int(number) for number in calendar.number(ends))
    if (calendar.days or 0) <= (natural.days or 0):
        return first, last
    pause = np.quantile(np.diff(present), 0.95) if len(present) > 1 else 1
    stated = natural.days or 1
    late = ends[0] - calendar.start(np.array(first))
    early = calendar.start(np.array(last + 1)) - 1 - ends[1]
    first += int(late >= (pause if start is None else stated))
    last -= int(early >= (pause if end is None else stated))
    return first, last
