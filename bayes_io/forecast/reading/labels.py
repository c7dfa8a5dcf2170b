"""What one date or period label may mean, before its neighbours are considered."""

import datetime
import functools
import re
from typing import NamedTuple

from bayes_io.forecast.reading.names import MONTHS, UNIT_WORDS, fold
from bayes_io.tables.grid import Value, as_text


class Label(NamedTuple):
    """A parsed label. The table gives each ``kind``, its ``parts`` and examples.

    ========= ===================== ==========================
    day       year, month, day      2024-01-31, 31 Jan 24
    digits    the same              20240131, the serial 45322
    either    first, second, year   01/02/2024
    month     year, month           Jan-98, 01/1998
    quarter   year, quarter         2024 Q1
    week      year, week            2024-W05
    numbered  year, month or week   2024-05, 202405
    yearless  month                 Jan
    index     position              7, Week 7, 2024
    lag       position, up to 0     latest, last -1
    ========= ===================== ==========================
    """

    kind: str
    parts: tuple[int, ...]
    word: str = ""  # what stands beside the numbers, as in "week 7" and "Qty Jan-98"


_CLOCK = re.compile(
    r"(?<=\w)(t|,? +|[_:])\d\d?:\d\d(:\d\d([.,]\d+)?)? ?([ap]\.?m\.?)? ?"
    r"(z|utc|gmt|[a-z]{1,3}t)? ?([-+]\d\d(:?\d\d)?)?$"
)
_FILLER = re.compile(
    r"(?<=\d)(st|nd|rd|th|er)\b|\b(of|de|w/?[ce]|(mon|tues?|wed(nes)?|thur?s?|fri|sat(ur)?|sun)(day)?)\b"
)
_NOW = "latest|last|current|now|newest|most recent|t|(this|current) (month|week|period)"
_WEEK = "(?:w|wk|week|kw|cw)"
_EXCEL_EPOCH = datetime.date(1899, 12, 30)


def read_label(value: Value) -> Label | None:
    if isinstance(value, float) and 20_000 < value < 80_000:
        value = int(value)  # a serial date with a time of day
    text = as_text(value)
    return _read(_CLOCK.sub("", fold(text).removeprefix("'"))) if len(text) < 60 else None


def read_heading(value: Value) -> Label | None:
    """Read a label that may also say what is counted, as ``Qty Jan-24`` or ``sales_2024_01`` do."""
    if label := read_label(value):
        return label
    text = fold(as_text(value))[:80]
    before = re.fullmatch(r"(?P<word>[a-z]+)(?![a-z])[\W_]*(?P<date>.+)", text)
    after = re.fullmatch(r"(?P<date>.+?)[\W_]+(?P<word>[a-z]+)\)?", text)
    for match in filter(None, (before, after)):
        label = read_label(match["date"])
        if label and label.kind != "lag":  # "Last price" is not a period
            return label._replace(word=f"{match['word']} {label.word}".strip())
    return None


@functools.lru_cache(maxsize=4096)
def _read(text: str) -> Label | None:
    if number := re.fullmatch(r"(-?\d+)(\.0+)?", text):
        return _read_integer(int(number[1]))
    if re.fullmatch(r"[2-7]\d{4}[.,]\d+", text):
        return _read_integer(int(text[:5]))
    return _read_numeric(text) or _read_lag(text) or _read_worded(text)


def _read_integer(number: int) -> Label | None:
    if abs(number) <= 20_000:
        return Label("index", (number,))
    if 0 < number < 80_000:
        return Label("digits", (_EXCEL_EPOCH + datetime.timedelta(number)).timetuple()[:3])
    if match := re.fullmatch(r"((?:19|20|99)\d\d)(\d\d)(?:(\d\d)(?:\d{4}|\d{6})?)?", str(number)):
        parts = tuple(int(part) for part in match.groups() if part)
        return Label("digits" if match[3] else "numbered", parts)
    return None


def _read_numeric(text: str) -> Label | None:
    if re.fullmatch(r"\d{8}t\d{4,6}z?", text):
        return _read_integer(int(text[:8]))
    if not re.fullmatch(r"\d+([-/._ 年月년월]+\d+){1,2}[.日月일월]?", text):
        return None
    fields = re.findall(r"\d+", text)
    parts, lengths = tuple(map(int, fields)), [max(len(field), 2) for field in fields]
    match lengths:
        case [4, 2, 2]:
            return Label("day", parts)
        case [2, 2, 4] | [2, 2, 2]:
            return Label("either", parts)
        case [4, 2] if 1900 <= parts[0] < 2200:
            return Label("numbered", parts)
        case [2, 4] if 1900 <= parts[1] < 2200:
            return Label("numbered", parts[::-1])
        case [2, 2] if re.fullmatch(r"\d\d?[-/]\d\d", text):
            return Label("month", parts[::-1])
    return None


def _read_lag(text: str) -> Label | None:
    if re.fullmatch(_NOW, text):
        return Label("lag", (0,))
    patterns = [
        rf"(?:{_NOW}|[mwn]) ?[-−–] ?(?P<n>\d{{1,4}})",
        r"[a-z]+ [-−–](?P<n>\d{1,4})",
        r"lag[ _]?(?P<n>\d{1,4})",
        r"(?P<n>\d{1,4}) [a-z]+ (ago|back)",
    ]
    for pattern in patterns:
        if match := re.fullmatch(pattern, text):
            unit = next((word for word in re.findall("[a-z]+", text) if word in UNIT_WORDS), "")
            return Label("lag", (-int(match["n"]),), unit)
    return None


def _read_worded(text: str) -> Label | None:
    tokens = re.findall(r"[^\W\d_]+|\d+", _FILLER.sub(" ", text))
    line = " ".join(tokens)
    for kind, word in [("week", _WEEK), ("quarter", "(?:q|qtr|quarter)"), ("month", "[mp]")]:
        for pattern in (rf"(?:fy )?(\d\d|\d{{4}}) {word} (\d\d?)", rf"{word} (\d{{4}}) (\d\d?)"):
            if match := re.fullmatch(pattern, line):
                return Label(kind, (int(match[1]), int(match[2])))
        if match := re.fullmatch(rf"{word} (\d\d?) (?:fy )?(\d\d|\d{{4}})", line):
            return Label(kind, (int(match[2]), int(match[1])))
    names = [token for token in tokens if not token.isdecimal()]
    fields = [token for token in tokens if token.isdecimal()]
    numbers = [int(field) for field in fields]
    if not names and len(numbers) == 3 and line != text and _FILLER.search(text):
        return _read_numeric("-".join(fields))
    if len(names) != 1:
        return None
    if names[0] not in MONTHS:
        is_index = len(numbers) == 1 and tokens[0] == names[0] and numbers[0] <= 20_000
        return Label("index", (numbers[0],), names[0]) if is_index else None
    month = MONTHS[names[0]]
    match [len(field) for field in fields]:
        case []:
            return Label("yearless", (month,))
        case [2 | 4]:
            return Label("month", (numbers[0], month))
        case [4, 1 | 2]:
            return Label("day", (numbers[0], month, numbers[1]))
        case [1 | 2, 2 | 4]:
            return Label("day", (numbers[1], month, numbers[0]))
    return None
