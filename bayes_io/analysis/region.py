"""A result as the series that ``batching.region`` works on."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayes_io.analysis.diagnostics import diagnose
from bayes_io.analysis.selection import read_runs


def draw_means(result: Any, var_names: str | Sequence[str] | None) -> pd.DataFrame:
    """A row for each draw and a column for each element of each output, whose mean estimates it.

    Weighted draws estimate a ratio r. Their rows are its linear terms r + w (a - r), for weights w
    that average 1, which have the ratio's own mean and Monte Carlo error.
    """
    runs = read_runs(result, var_names)
    runs.require_nested("A region")
    design = runs.design()
    diagnose(runs, design)
    means = np.hstack([runs.moments(name).mean for name in runs.names])
    if (weights := design.weights) is not None:
        ratio = means[0] + weights @ (means - means[0]) / len(weights)
        means = ratio + weights[:, None] * (means - ratio)
    return pd.DataFrame(means, columns=[c for name in runs.names for c in runs.column_names(name)])
