"""From a column or row of labels to points in time, read together so that they agree."""

import datetime
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayes_io.forecast.reading.labels import Label, read_heading, read_label
from bayes_io.forecast.reading.names import UNIT_WORDS
from bayes_io.forecast.reading.options import Options
from bayes_io.tables.grid import Value, as_text
from bayes_io.tables.numbers import Locate

EPOCH = datetime.date(1970, 1, 1).toordinal()


@dataclass
class Times:
    values: np.ndarray  # days since 1970 if dated, otherwise positions
    dated: bool
    unit: str | None = None  # the period, if the labels name it
    reading: str = ""  # "day first" or "month first", if that had to be decided


def parse_times(
    values: Sequence[Value], locate: Locate, options: Options, unit: str | None, headings: bool
) -> Times:
    """Read distinct labels. ``unit`` is the one that their column's heading mentions."""

    def where(index: int) -> str:
        return f"{locate(index)}: {as_text(values[index])!r}"

    labels = []
    for index, value in enumerate(values):
        label = label_of(value, options, headings)
        if label is None:
            raise _not_a_date(where(index))
        labels.append(label)
    families = [x.kind if x.kind in ("index", "lag", "yearless") else "dated" for x in labels]
    family = Counter(families).most_common(1)[0][0]
    for index, label in enumerate(labels):
        if families[index] != family and not (family == "lag" and label.parts == (0,)):
            raise _not_a_date(where(index), f"like {as_text(values[families.index(family)])!r}")
    if family == "yearless":
        return _yearless(labels, where, headings)
    if family != "dated":
        return _positions(labels, unit, where)
    return _dates(labels, where, options, unit)


def label_of(value: Value, options: Options, heading: bool = False) -> Label | None:
    if options.date_format:
        try:
            moment = datetime.datetime.strptime(as_text(value), options.date_format)
        except ValueError:
            label = read_label(value)  # cells stored as dates have no format
            return label if label and label.kind == "day" else None
        return Label("day", moment.timetuple()[:3])
    return read_heading(value) if heading else read_label(value)


def _not_a_date(place: str, like: str = "") -> ValueError:
    return ValueError(
        f"{place} is not a date or a period{' ' if like else ''}{like}. Correct it, name another "
        "column with --date, or give the pattern with --date-format."
    )


def _positions(labels: list[Label], unit: str | None, where: Locate) -> Times:
    positions = np.array([label.parts[0] for label in labels])
    word = Counter(label.word for label in labels).most_common(1)[0][0]
    for index, label in enumerate(labels):
        if label.kind == "index" and label.word != word:
            raise _not_a_date(where(index), "like the others")
    unit = UNIT_WORDS.get(word.rpartition(" ")[2], unit)
    if unit in (None, "year") and positions.min() >= 1900 and positions.max() < 2200:
        return Times(np.array([_day(year, 1, 1) for year in positions]), True, "year")
    return Times(positions, False, unit)


def _yearless(labels: list[Label], where: Locate, headings: bool) -> Times:
    """Number month names that have no year. They must be consecutive column headings."""
    steps = np.diff([label.parts[0] for label in labels]) % 12
    if not (headings and len(set(steps)) == 1 and steps[0] in (1, 11)):
        raise ValueError(f"{where(0)} has no year. Add one, or a column named Year.")
    return Times(np.arange(len(labels))[:: 1 if steps[0] == 1 else -1] + 1, False, "month")


def _dates(labels: list[Label], where: Locate, options: Options, unit: str | None) -> Times:
    dayfirst, reading = _day_order(labels, where, options.dayfirst)
    _check_short_years(labels, where)
    numbered = _numbered_unit(labels, unit or UNIT_WORDS.get(options.period or ""), unit)
    days, kinds = np.empty(len(labels), dtype=np.int64), set()
    for index, (kind, parts, _) in enumerate(labels):
        if kind == "either":
            parts = (parts[2], parts[1], parts[0]) if dayfirst else (parts[2], *parts[:2])
        kind = numbered if kind == "numbered" else kind
        day = _first_day(kind, parts)
        if day is None:
            raise _not_a_date(where(index), f"with the {reading}" if kind == "either" else "")
        days[index] = day
        kinds.add(kind)
    named = kinds.pop() if len(kinds) == 1 else None
    return Times(days, True, named if named in ("week", "month", "quarter") else None, reading)


def _numbered_unit(labels: list[Label], wanted: str | None, named: str | None) -> str:
    """Decide whether 2024-05 is a month or a week. A single number above 12 is taken for a typo."""
    parts = [label.parts for label in labels if label.kind == "numbered"]
    high = {number for _, number in parts if number > 12}
    one_year = len({year for year, _ in parts}) == 1
    weeks = len(high) > 1 or named == "week" or (wanted == "week" and one_year)
    return "week" if weeks else "month"


def _first_day(kind: str, parts: tuple[int, ...]) -> int | None:
    year, number = parts[:2]
    if year < 100:
        year += 2000 if year < 60 else 1900
    try:
        if kind == "week":
            # Week 53 of a year with 52 is the week that the next year calls 1.
            monday = datetime.date.fromisocalendar(year, 1, 1).toordinal() - EPOCH
            return monday + 7 * (number - 1) if number <= 53 else None
        return _day(year, 3 * number - 2 if kind == "quarter" else number, (*parts, 1)[2])
    except ValueError:
        return None


def _day(year: int, month: int, day: int) -> int:
    return datetime.date(year, month, day).toordinal() - EPOCH


def _day_order(labels: list[Label], where: Locate, dayfirst: bool | None) -> tuple[bool, str]:
    """Decide whether 01/02/2024 has the day first, and return that with its description."""
    either = {index: label.parts for index, label in enumerate(labels) if label.kind == "either"}
    if not either:
        return True, ""
    if dayfirst is None:
        _check_year_is_last(either, where)
        _check_not_half_converted(labels, either, where)
        day = next((index for index, (a, b, _) in either.items() if b <= 12 < a <= 31), None)
        month = next((index for index, (a, b, _) in either.items() if a <= 12 < b <= 31), None)
        unclear = next((index for index, (a, b, _) in either.items() if a != b), None)
        if day is not None and month is not None:
            raise ValueError(
                f"{where(day)} has the day first. {where(month)} has the month first. "
                "Write all the dates one way."
            )
        if day is None and month is None and unclear is not None:
            raise ValueError(
                f"{where(unclear)} is ambiguous: it may have the day or the month first, and no "
                "other date tells which. Give --dayfirst or --monthfirst (dayfirst=True or False)."
            )
        dayfirst = month is None
    return dayfirst, "day first" if dayfirst else "month first"


def _check_year_is_last(either: dict[int, tuple[int, ...]], where: Locate) -> None:
    """Refuse dates such as 24-01-31 if reading the year first would give a shorter history."""
    if any(parts[2] > 31 or _first_day("day", parts) is None for parts in either.values()):
        return
    first, last = ({parts[place] for parts in either.values()} for place in (0, 2))
    months = {12 * parts[2] + parts[1] for parts in either.values()}
    if len(either) == len(months) == max(months) - min(months) + 1 > 2:
        return  # one date in every month
    if len(first) <= len(last) and max(first) > 12 and (len(first) < len(last) or len(first) == 1):
        raise ValueError(
            f"{where(next(iter(either)))} may have the year first or last. Give --dayfirst or "
            "--monthfirst if it is last, or a pattern such as --date-format %y-%m-%d."
        )


def _check_not_half_converted(
    labels: list[Label], either: dict[int, tuple[int, ...]], where: Locate
) -> None:
    """Refuse dates that Excel half converted: it swaps day and month if it can, or leaves text."""
    converted = [label.parts for label in labels if label.kind == "day"]
    left = all(max(parts[:2]) > 12 for parts in either.values())
    if left and len(converted) > 2 and all(parts[2] <= 12 for parts in converted):
        raise ValueError(
            f"{where(next(iter(either)))} is text, while every date with a day up to 12 is stored "
            "as a date. A spreadsheet has probably swapped their days and months. Export the data "
            "again, or give --dayfirst or --monthfirst to take it as it is."
        )


def _check_short_years(labels: list[Label], where: Locate) -> None:
    """Refuse labels such as Jan-05 if the others suggest that 05 is a day and not a year."""
    short = [n for n, label in enumerate(labels) if label.kind == "month" and label.parts[0] < 100]
    years, months = ({labels[n].parts[place] for n in short} for place in (0, 1))
    if short and min(years) >= 1 and max(years) <= 31 and len(years) > 2 * len(months):
        raise ValueError(
            f"{where(short[0])} may be a month and its year, or a day with no year. "
            "Write the years in full, or give the pattern with --date-format."
        )
