"""Intervals from correlated draws, such as MCMC gives."""

import arviz as az
import numpy as np
import xarray as xr
from scipy import signal

import bayes_io as bio
from validation.common import score, table

CORRELATIONS = (-0.4, 0, 0.5, 0.9)


def row(rng, rho, repetitions):
    noise = rng.normal(size=(4, 1000, 1, repetitions))
    noise[:, 1:] *= np.sqrt(1 - rho**2)
    values = signal.lfilter([1], [1, -rho], noise, axis=1)
    values = values + rng.normal(size=(4, 1000, 2, repetitions))
    runs = xr.DataArray(values, dims=("chain", "draw", "replication", "repetition"))
    ours, naive = (
        bio.estimate(runs, method=m).transpose("repetition", ...) for m in ("auto", "iid")
    )
    mean = score(ours.sel(quantity="mean"), 0)
    mcse = az.mcse(runs.mean("replication").to_dataset(name="x"))["x"]
    return [
        rho,
        f"{mean.coverage:.3f}",
        f"{score(ours.sel(quantity='parametric_variance'), 1).coverage:.3f}",
        f"{mean.half_width / (1.96 * float(mcse.mean())):.2f}",
        f"{score(naive.sel(quantity='mean'), 0).coverage:.3f}",
    ]


def run(repetitions, images):
    rng = np.random.default_rng(1)
    headings = ["ρ", "Mean", "σP²", "Width ÷ ArviZ's", "Mean, as if independent"]
    parts = [
        "Coverage of 95% Monte Carlo intervals from four AR(1) chains of 1,000 draws, each with "
        "two noisy replications (σP² = σS² = 1). The width is the mean's half-width over "
        "1.96 × `az.mcse`. The last column shows what ignoring the correlation would give.",
        table(headings, [row(rng, rho, repetitions) for rho in CORRELATIONS]),
    ]
    return "\n\n".join(parts)
