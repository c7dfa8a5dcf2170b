"""The one reading of dates and lengths of time for all blocks. It refuses what is ambiguous."""

import datetime
import re
import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_io.inputs.checks import reject

#: pandas reads "MS", its name for months, as milliseconds; and a bare number as nanoseconds.
_NO_FIXED_LENGTH = re.compile(r"[\d.\s]*(M|MS|Ms|ME)?\s*")

#: The units that pandas has deprecated in one letter case, each in the case that it accepts.
_UNITS = {unit.lower(): unit for unit in ("W", "D", "h", "min", "s", "us", "ns")}


def length(label: str, value: Any) -> pd.Timedelta:
    unitless = isinstance(value, np.timedelta64) and np.datetime_data(value)[0] == "generic"
    if isinstance(value, str):
        readable = not _NO_FIXED_LENGTH.fullmatch(value)
    else:
        kinds = datetime.timedelta | np.timedelta64 | pd.offsets.BaseOffset
        readable = isinstance(value, kinds) and not unitless
    text = f"{value.n}D" if isinstance(value, pd.offsets.Day) else value
    if isinstance(text, str):
        text = f"1{text}" if text[:1].isalpha() else text
        text = re.sub("[A-Za-z]+", lambda unit: _UNITS.get(unit[0].lower(), unit[0]), text)
    try:
        step = pd.Timedelta(text) if readable else pd.NaT
    except (ValueError, TypeError):
        step = pd.NaT
    if not step > pd.Timedelta(0):
        raise ValueError(
            f'{label} must be a fixed length of time, such as "1h" or "7D", not {value!r}. Months '
            'and years vary: for an average month, give "30.44D".'
        )
    return step


def offset(label: str, value: Any) -> pd.Timedelta:
    """Read a time into a cycle: a length such as "18h", which may be 0, or a time of day."""
    if isinstance(value, str) and ":" in value:
        value = datetime.time.fromisoformat(value.zfill(5))
    if isinstance(value, datetime.time):
        return pd.Timedelta(hours=value.hour, minutes=value.minute, seconds=value.second)
    if value in (0, pd.Timedelta(0)) or re.fullmatch(r"0+\s*[a-zA-Z]+", str(value)):
        return pd.Timedelta(0)
    return length(label, value)


class LocalTimes(NamedTuple):
    """Numbers, or dates both as the local clock showed them and as instants."""

    clock: pd.Index
    instants: pd.Index

    def changes(self) -> list[pd.DatetimeIndex]:
        """Return the ends of each stretch of the local clock within which the clocks changed."""
        zone = getattr(self.instants, "tz", None)
        if zone is None:
            return []
        utc = self.instants.tz_convert(None)
        shifts = self.clock - utc
        if not self.clock.equals(self.instants.tz_localize(None)):  # only the offsets are known
            utc, shifts = (x[utc.argsort()] for x in (utc, shifts))
        else:
            margin = pd.Timedelta("1D")
            utc = pd.date_range(utc.min().floor("h") - margin, utc.max() + margin, freq="h")
            shifts = utc.tz_localize("UTC").tz_convert(zone).tz_localize(None) - utc
        changed = np.flatnonzero(shifts[1:] != shifts[:-1])
        if len(changed) > 2 + (utc[-1] - utc[0]) / pd.Timedelta("60D"):
            raise ValueError(
                "The timestamps' offsets from UTC change too often to be those of one place. "
                "Convert them with pd.to_datetime(timestamps, utc=True) and tz_convert."
            )
        return [utc[i : i + 2] + shifts[i : i + 2].sort_values() for i in changed]


def local(label: str, values: Any) -> LocalTimes:
    """Return numbers as floats, and parse anything else as dates."""
    index = pd.Index(values if hasattr(values, "dtype") else list(values)).infer_objects()
    reject(np.asarray(index.isna()), index.to_numpy(), label, f"None of {label} may be missing")
    if not len(index) or pd.api.types.is_numeric_dtype(index):
        # Through text, a single-precision 0.7 becomes 0.7 and not 0.69999999.
        numbers = pd.Index(index.to_numpy().astype(str) if index.dtype == "float32" else index)
        return LocalTimes(numbers.astype(float), numbers.astype(float))
    if index.dtype.kind == "m":
        raise TypeError(f"{label} must be dates or numbers. Divide timedeltas by a unit of time.")
    if index.dtype.kind != "M" and (mixed := _with_offsets(label, index)):
        return mixed
    dates = _dates(label, index)
    return LocalTimes(dates.tz_localize(None), dates)


def _with_offsets(label: str, index: pd.Index) -> LocalTimes | None:
    """Read dates that each give their offset from UTC. Return None if none does."""

    def read(value: Any) -> Any:
        return datetime.datetime.fromisoformat(value) if isinstance(value, str) else value

    try:
        dates = [read(x) for x in index]
    except ValueError:
        return None
    zones = {getattr(x, "tzinfo", None) for x in dates}
    if len(zones) == 1:
        return None
    if None in zones:
        raise ValueError(f"Some of {label} have a time zone or an offset, and others do not.")
    clock = pd.DatetimeIndex([x.replace(tzinfo=None) for x in dates])
    return LocalTimes(clock, pd.to_datetime(dates, utc=True))


def _dates(label: str, index: pd.Index) -> pd.DatetimeIndex:
    if not pd.api.types.is_string_dtype(index):
        return pd.DatetimeIndex(pd.to_datetime(index))
    readings = [_parsed(index, format="ISO8601")]
    if readings[0] is None:
        readings = [_parsed(index, dayfirst=first) for first in (False, True)]
    valid = [reading for reading in readings if reading is not None]
    if not valid or not valid[0].equals(valid[-1]):
        fault = "could have the day or the month first" if valid else "cannot be read as dates"
        raise ValueError(
            f"{label}, such as {index[0]!r}, {fault}. Convert with pd.to_datetime(..., format=)."
        )
    return valid[0]


def _parsed(text: pd.Index, **options: Any) -> pd.DatetimeIndex | None:
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        try:
            return pd.to_datetime(text, **options)
        except ValueError:
            return None


def in_units(
    label: str, values: Any, unit: Any, **ends: Any
) -> tuple[np.ndarray, dict[str, float]]:
    """Convert times to numbers. Dates are measured from the first one, in units of ``unit``.

    ``ends``, such as a start and an end, are converted alike and returned by name.
    """
    index = local(label, values).instants
    given = {key: local(key, [end]).instants for key, end in ends.items() if end is not None}
    parts = [x for x in (index, *given.values()) if len(x)]
    kinds = {(x.tz is None) if isinstance(x, pd.DatetimeIndex) else "number" for x in parts}
    if len(kinds) > 1:
        raise ValueError(
            f"{label} and {' and '.join(given)} must be of one kind: numbers, dates with a time "
            "zone, or dates without."
        )
    if kinds <= {"number"}:
        if unit is not None and kinds:
            raise ValueError(f"unit is for dates. {label} that are numbers are in their own unit.")
        return index.to_numpy(), {key: end[0] for key, end in given.items()}
    if unit is None:
        raise ValueError(f'{label} that are dates need a unit of time, such as unit="1h".')
    origin, step = parts[0][0], length("unit", unit)
    numbers = np.asarray((index - origin) / step, dtype=float) if len(index) else np.empty(0)
    return numbers, {key: (end[0] - origin) / step for key, end in given.items()}
