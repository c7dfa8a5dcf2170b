"""Simulated future observations of an input, reduced to summary statistics, for EVSI."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from bayes_io.analysis.input_summaries import wide_kind
from bayes_io.decisions.naming import is_whole, position_in
from bayes_io.options import Seed, resolve_seed
from bayes_io.results.layout import OBSERVED_AS
from bayes_io.results.record import Record
from bayes_io.stats.elicitation.quantile_spline import unbounded
from bayes_io.stats.posteriors import cdf_table, cyclic_counts
from bayes_io.stats.posteriors.families import FAMILIES

#: From (rng, an input's draws, k) to a summary of k observations for each draw.
Observer = Callable[[np.random.Generator, np.ndarray, int], Any]

#: A hand-written conjugate input is observed as its prior's family implies.
_BY_FAMILY = {"gamma": "gaps", "beta": "trials", "dirichlet": "categories"}
#: What one observation is, for each kind of input.
_MEANINGS = {
    "gaps": "one event, with the time that it took",
    "trials": "one trial, which succeeds or fails",
    "categories": "one choice among its categories",
    "values": "one uncensored value of each group, or one record",
    "cycles": "one cycle's counts",
    "events": "one event, where the stated figures are worth (mean / se)² events",
    "estimates": "one more independent estimate, as precise as the stated one",
    "individuals": "one more member of the sample of n behind the stated estimate",
} | dict.fromkeys(FAMILIES, "one uncensored duration")
#: Simulated observations that are held at once.
_CHUNK = 2**21


def observation_stream(random_seed: Seed) -> np.random.Generator:
    """Return a stream other than ``default_rng(seed)``, which may have made the draws."""
    seed = np.random.SeedSequence(resolve_seed(random_seed), spawn_key=(0xDA7A,))
    return np.random.default_rng(seed)


def observed(rng: np.random.Generator, observe: Observer, values: np.ndarray, k: int) -> np.ndarray:
    """Simulate and check the summaries of k observations, with a row for each draw."""
    seen = np.asarray(observe(rng, values.copy(), k), float) if k else np.zeros(len(values))
    if seen.shape[:1] != (len(values),) or not np.isfinite(seen).all():
        raise ValueError(
            f"observe must return finite numbers, with a row for each of the {len(values)} draws. "
            f"It gave shape {seen.shape}."
        )
    return seen.reshape(len(values), -1)


def _kind(variable: xr.DataArray) -> str | None:
    kind = variable.attrs.get(OBSERVED_AS) or wide_kind(variable)
    return kind or _BY_FAMILY.get(variable.attrs.get("family", ""))


def meaning(label: str, variable: xr.DataArray, observe: Observer | None) -> str:
    """Say in a sentence what one observation of an input is."""
    kind = _kind(variable) or "categories"
    what = "what observe= simulates" if observe else _MEANINGS.get(kind, _MEANINGS["categories"])
    if kind == "trials" and Record(variable).observation and not observe:
        what += ", where a beta(a, b) is worth a + b trials and a PERT estimate 6"
    return f"An observation of {label} is {what}."


def observer(label: str, values: np.ndarray, variable: xr.DataArray) -> Observer:
    """``values`` are the draws of ``label``, which is ``variable`` or a part of it."""
    kind = _kind(variable)
    if stated := Record(variable).observation:
        element = position_in(variable, label)
        low, high, sd = (np.array(stated[x])[element] for x in ("low", "high", "sd"))
        return functools.partial(_stated, kind, low, high, sd)
    simplex = values.ndim > 1 and np.allclose(values.sum(axis=-1), 1) and values.min() >= 0
    if simplex and kind in (None, "categories"):
        return lambda rng, p, k: rng.multinomial(k, p / p.sum(axis=-1, keepdims=True))
    if kind in ("trials", "categories"):
        return lambda rng, p, k: rng.binomial(k, p)
    if kind == "gaps":
        return lambda rng, rate, k: np.log(rate / rng.gamma(k, size=rate.shape))
    if kind == "exponential":
        return lambda rng, mean, k: np.log(mean * rng.gamma(k, size=mean.shape))
    if is_whole(values, variable):
        if kind in FAMILIES:
            return _in_chunks(functools.partial(_durations, kind), 1)
        if kind == "values" and values[0, ..., 0, 0].min() < 0:
            return _in_chunks(_several, values[0, ..., 0, 0].size)
        if kind == "values":
            return _in_chunks(functools.partial(_values, cdf_table.landmarks(values)), 1)
        if kind == "cycles":
            stretches = cyclic_counts.stretches(values)
            return _in_chunks(functools.partial(_cycles, stretches), values.shape[1])
    raise ValueError(
        f"It is not known what an observation of {label!r} is. Name a whole block from "
        "bayes_io.inputs, drawn by bayes_io.sample; or pass observe= to simulate k observations."
    )


def _in_chunks(observe: Observer, width: int) -> Observer:
    def chunked(rng: np.random.Generator, values: np.ndarray, k: int) -> np.ndarray:
        step = max(1, _CHUNK // (k * width))
        starts = range(0, len(values), step)
        return np.vstack([observe(rng, values[i : i + step], k) for i in starts])

    return chunked


def _stated(
    kind: Any, low: Any, high: Any, sd: Any, rng: np.random.Generator, x: np.ndarray, k: int
) -> np.ndarray:
    """Observe an input that was made from figures, with the likelihood that its family implies."""
    if kind == "trials":
        return rng.binomial(k, np.clip((x - low) / (high - low), 0, 1))
    with np.errstate(divide="ignore"):
        y = np.nan_to_num(unbounded(x, low, high)[0], posinf=700, neginf=-700)
    if kind == "events":
        return np.where(np.isfinite(low), y, -y) - np.log(rng.gamma(k, size=y.shape))
    return rng.normal(y, sd / np.sqrt(k))


def _durations(family: str, rng: np.random.Generator, values: np.ndarray, k: int) -> np.ndarray:
    """Sufficient for a gamma or a lognormal, and nearly so for a Weibull."""
    x = FAMILIES[family].draw(rng, *values.T[..., None], (len(values), k))
    logs = np.log(np.maximum(x, 1e-300))
    return np.column_stack([np.log(x.mean(axis=1)), logs.mean(axis=1), logs.std(axis=1)])


def _values(points: np.ndarray, rng: np.random.Generator, values: np.ndarray, k: int) -> np.ndarray:
    x = cdf_table.invert_each(values, rng.random((len(values), k)))
    below = [(x <= point).mean(axis=1) for point in points]
    return np.column_stack([x.mean(axis=1), np.sqrt(np.mean(x**2, axis=1)), *below])


def _several(rng: np.random.Generator, values: np.ndarray, k: int) -> np.ndarray:
    """Observe k values of each group, or k whole records."""
    tables = values.reshape(len(values), -1, *values.shape[-2:])
    streams = 1 if cdf_table.is_joint(tables[0]) else tables.shape[1]
    u = np.broadcast_to(rng.random((len(values), streams, k)), (*tables.shape[:2], k))
    x = np.array([cdf_table.invert_each(own, row) for own, row in zip(tables, u, strict=True)])
    return np.column_stack([x.mean(axis=2), np.sqrt(np.mean(x**2, axis=2))])


def _cycles(stretches: np.ndarray, rng: np.random.Generator, values: np.ndarray, k: int) -> Any:
    """Dated cycles go round the weekdays that are open."""
    plain, levels = cyclic_counts.undated(values)
    levels = levels[:, levels.any(axis=0)] if levels.size else np.ones((len(values), 1))
    days = np.arange(k) % levels.shape[1]
    counts = cyclic_counts.replicate(rng, plain, levels[:, days])
    totals = counts.sum(axis=2)
    shares = counts / np.maximum(totals, 1)[..., None]
    by_day = np.zeros(levels.shape)
    np.add.at(by_day.T, days, totals.T / np.bincount(days)[days, None])
    spreads = (totals - by_day[:, days]).var(axis=1), shares.var(axis=1).sum(axis=1)
    return np.column_stack([counts.mean(axis=1) @ stretches, *spreads, by_day[:, 1:]])
