"""Data sectioning's interval: Student's t over the sections' mean outputs, with a bias check."""

import numpy as np
import xarray as xr
from scipy import stats

from bayes_io.exceptions import (
    DegenerateDataWarning,
    NonFiniteWarning,
    SimulationError,
    SmallSampleWarning,
)
from bayes_io.options import listing
from bayes_io.results.layout import SAMPLE_DIMS, STATS
from bayes_io.stats.batch_means.overlapping import root_mean_square
from bayes_io.warning_log import warn

#: The chance that inner noise alone passes for a bias, in any of an output's elements.
_FALSE_ALARM = 0.02


def _layout(part: xr.Dataset) -> tuple[dict, dict]:
    shapes = {name: array.shape[3:] for name, array in part.data_vars.items()}
    leading = (*SAMPLE_DIMS, "moment")
    return shapes, {dim: list(index) for dim, index in part.indexes.items() if dim not in leading}


def require_alike(parts: list[xr.Dataset]) -> None:
    if any(_layout(part) != _layout(parts[0]) for part in parts):
        raise SimulationError(
            "The simulator's outputs differ in name, shape or labels between sections. Every run "
            "must return the same ones, however many observations its section holds."
        )


def intervals(
    parts: list[xr.Dataset], whole: xr.Dataset | None, centre: str, ci_prob: float
) -> xr.Dataset:
    """``parts`` hold the moments of groups of sections, and ``whole`` those with all the data."""
    order = np.argsort(np.concatenate([part.indexes["draw"] for part in parts]))
    count, variables, flat, non_finite, biased = len(order), {}, [], [], []
    critical = stats.t.ppf((1 + ci_prob) / 2, count - 1)
    for name, array in parts[0].data_vars.items():
        stored = np.concatenate([part.variables[name].values[0] for part in parts])[order]
        means, noise = stored[:, 0], stored[:, 1] / array.attrs["replications"]
        finite = np.isfinite(means).all(axis=0)
        usable = np.where(finite, means, np.nan)
        same, estimate = (usable == usable[0]).all(axis=0), usable.mean(axis=0)
        error = np.where(same, np.nan, root_mean_square(usable - estimate) / np.sqrt(count - 1))
        attrs = {"section_means": means.ravel()}
        if whole is not None:
            full, variance = whole.variables[name].values[0, 0]
            attrs["whole_mean"], full_noise = np.ravel(full), variance / array.attrs["replications"]
            if centre == "whole":
                # Its runs are fewer than the sections' together, and so noisier.
                extra = np.nan_to_num(full_noise - noise.mean(axis=0) / count).clip(0)
                finite &= np.isfinite(full)
                estimate, error = np.where(finite, full, np.nan), np.hypot(error, np.sqrt(extra))
            else:
                chance = np.sqrt(full_noise + noise.mean(axis=0) / count)
                df = max(array.attrs["replications"] - 1, 1)
                chance *= stats.t.isf(_FALSE_ALARM / 2 / full.size, df)
                if (off := np.abs(estimate - full) > np.maximum(error, chance)).any():
                    pair = np.ravel(estimate)[off.argmax()], np.ravel(full)[off.argmax()]
                    biased.append("{!r} ({:.4g} against {:.4g})".format(name, *pair))
        margin = critical * error
        table = np.stack([estimate, error, estimate - margin, estimate + margin])
        variables[name] = (("stat", *array.dims[3:]), table, attrs)
        flat += [name] if same.any() else []
        non_finite += [] if finite.all() else [name]
    if biased:
        warn(
            f"The sections' mean differs from that with all the data, for {', '.join(biased[:5])}. "
            "Each section has too little data for such a nonlinear output, so the interval is "
            'biased. Pass centre="whole", or use fewer sections.',
            SmallSampleWarning,
        )
    if non_finite:
        warn(
            f"Some runs gave NaN or infinite values of {listing(non_finite)}. Dropping them would "
            "bias the estimate, so it is NaN. Make the simulator return a number in every run.",
            NonFiniteWarning,
        )
    if flat:
        warn(
            f"Every section gave the same mean of {listing(flat)}, which leaves no spread to "
            "measure, so the interval is NaN. For a rare event, use a larger budget.",
            DegenerateDataWarning,
        )
    return xr.Dataset(variables, {"stat": list(STATS), **_layout(parts[0])[1]})
