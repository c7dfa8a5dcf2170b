"""The user's DataFrame as one series or a panel, which can be cut at any time step."""

import numpy as np
import pandas as pd

from bayes_io.arrays import Array
from bayes_io.graph.series import as_numbers
from bayes_io.options import listing

#: Fewer values than this could match the target's by chance.
_FEWEST_MATCHES = 5
#: Beyond the horizon, lags are tried up to this, which is over a year of days.
_LONGEST_LAG = 400


class Series:
    """``stop`` is always a number of time steps. One series is a panel of one group."""

    def __init__(self, data: pd.DataFrame, var_name: str, horizon: int) -> None:
        if not isinstance(data, pd.DataFrame):
            raise TypeError(f"data must be a DataFrame indexed by time, not {type(data).__name__}.")
        if var_name not in data.columns:
            raise ValueError(f"data has no column {var_name!r}, only {listing(data)}.")
        if not data.columns.is_unique or data.index.nlevels > 2:
            raise ValueError("data needs distinct columns, and an index of time or (time, group).")
        if not pd.api.types.is_numeric_dtype(data[var_name]) or np.isinf(data[var_name]).any():
            raise ValueError(f"The column {var_name!r} must hold finite numbers, or NaN.")
        if not data.index.is_unique:
            raise ValueError(
                f"The index of data repeats {listing(data.index[data.index.duplicated()], 3)}. "
                "Give each time one row, or index a panel by (time, group)."
            )
        times, self.is_panel = data.index.get_level_values(0), data.index.nlevels == 2
        if not times.is_monotonic_increasing:
            raise ValueError("The index of data is not sorted by time. Call data.sort_index().")
        _refuse_other_clocks(data, times)
        groups = data.index.get_level_values(1) if self.is_panel else pd.Index([0] * len(data))
        if _is_time(groups) and not _is_time(times):
            raise ValueError("Time must come first in the index: data.swaplevel().sort_index().")
        self.data, self.var_name, self.horizon = data, var_name, horizon
        self.time_codes, self.times = times.factorize()
        self.group_codes, self.groups = groups.factorize(use_na_sentinel=False)
        self.target = self._grid(var_name)

    def _grid(self, column: str) -> Array:
        grid = np.full((len(self.times), len(self.groups)), np.nan)
        grid[self.time_codes, self.group_codes] = self.data[column].to_numpy(float, na_value=np.nan)
        return grid

    def rows(self, stop: int) -> int:
        return int(np.searchsorted(self.time_codes, stop))

    def head(self, stop: int) -> pd.DataFrame:
        frame = self.data.iloc[: self.rows(stop)].copy()
        if self.is_panel:
            frame.index = frame.index.remove_unused_levels()
        return frame

    def future_cells(self, stop: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the step and the group of each row that is to be forecast."""
        rows = slice(self.rows(stop), self.rows(stop + self.horizon))
        return self.time_codes[rows] - stop, self.group_codes[rows]

    def unknown_columns(self, stop: int) -> list[str]:
        """Name the target, and its copies that are shifted by less than the horizon."""
        others = self.data.select_dtypes(["number", "bool"]).columns.drop(self.var_name)
        return [self.var_name, *(name for name in others if self._is_copy(name, stop))]

    def _is_copy(self, name: str, stop: int) -> bool:
        column, target = self._grid(name)[:stop], self.target[:stop]

        def agreement(lag: int) -> float:
            first, last = max(lag, 0), stop + min(lag, 0)
            pairs = np.array([column[first:last], target[first - lag : last - lag]])
            copy, original = pairs[:, np.isfinite(pairs).all(axis=0)]
            is_telling = len(copy) >= _FEWEST_MATCHES and np.ptp(copy)
            return np.isclose(copy, original, 1e-6, 0).mean() if is_telling else 0

        near = {
            x: agreement(x) for x in range(max(-self.horizon, 1 - stop), min(self.horizon, stop))
        }
        best = max((share for lag, share in near.items() if lag > 0), default=0)
        if 1 in near.values() or best <= 0.5:
            return 1 in near.values()
        # Rows that were dropped after the shift spoil some matches. It is still a short lag if it
        # has under half the mismatches of any other, which a target that repeats also matches.
        far = range(self.horizon, min(stop // 2, self.horizon + _LONGEST_LAG))
        return 1 - best < (1 - max([near[0], *map(agreement, far)])) / 2

    def has_gaps(self, season: int) -> bool:
        """Whether the times that are a season's rows apart are not all equally far apart."""
        times = as_numbers(self.times)
        if times is None or len(times) <= season:
            return False
        spans = times[season:] - times[:-season]
        return bool(np.ptp(spans) > 0.5 * np.diff(times).min())


def _is_time(labels: pd.Index) -> bool:
    return isinstance(labels, pd.DatetimeIndex | pd.PeriodIndex)


def _refuse_other_clocks(data: pd.DataFrame, times: pd.Index) -> None:
    """Raise if the order of the rows is not that of the dates in the data."""
    is_text = times.inferred_type == "string" and not times.str.match(r"\d{4}").all()
    if is_text and pd.to_datetime(times[:50], format="mixed", errors="coerce").notna().all():
        raise ValueError(
            f"The index of data holds dates as text, such as {times[0]!r}, which do not sort "
            "by time. Convert it with pd.to_datetime, and sort it."
        )
    if data.index.nlevels > 1 or times.dtype.kind not in "iu":
        return
    clocks = {}
    for name, column in data.items():
        values = pd.Index(column.dropna())
        is_iso = values.inferred_type == "string" and values.str.match(r"\d{4}-\d\d").all()
        if (is_iso or _is_time(values)) and values.nunique() > 1:
            clocks[name] = values.is_monotonic_increasing and values.is_unique
    if clocks and not any(clocks.values()):
        raise ValueError(
            f"Each row of data is taken as one time step, but the dates in {listing(clocks)} "
            "repeat or do not rise. Index data by time, or a panel by (time, group), and sort it."
        )
