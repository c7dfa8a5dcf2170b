"""The user's DataFrame as one series or a panel, which can be cut at any time step."""

import numpy as np
import pandas as pd

from bayes_io.arrays import Array
from bayes_io.options import listing

#: Fewer values than this could match the target's by chance.
_FEWEST_MATCHES = 5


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
        names, target = [self.var_name], self.target[:stop]
        for name in self.data.select_dtypes(["number", "bool"]).columns.difference(names, False):
            column = self._grid(name)[:stop]
            for lag in range(max(-self.horizon, 1 - stop), min(self.horizon, stop)):
                first, last = max(lag, 0), stop + min(lag, 0)
                pairs = np.array([column[first:last], target[first - lag : last - lag]])
                copy, original = pairs[:, np.isfinite(pairs).all(axis=0)]
                if len(copy) >= _FEWEST_MATCHES and np.ptp(copy) and (copy == original).all():
                    names.append(name)
        return list(dict.fromkeys(names))


def _is_time(labels: pd.Index) -> bool:
    return isinstance(labels, pd.DatetimeIndex | pd.PeriodIndex)
