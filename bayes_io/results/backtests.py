"""What marks a Dataset as the result of ``backtest``."""

from typing import Any

import pandas as pd
import xarray as xr

KIND = "backtest"
BASELINES = ("naive", "seasonal naive")


def is_backtest(result: Any) -> bool:
    return isinstance(result, xr.Dataset) and result.attrs.get("kind") == KIND


def time_text(labels: xr.DataArray) -> list[str]:
    """Write dates without their time of day, if none has one."""
    return pd.Index(labels.values).astype(str).tolist()
