"""The public ``backtest``."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_io.aliases import accepts_aliases
from bayes_io.exceptions import LostRunsWarning, ReadingWarning, SimulationError
from bayes_io.experiments.backtesting.refit import Refit, Sampling, unpack_warnings
from bayes_io.experiments.backtesting.series import Series
from bayes_io.files import PathLike
from bayes_io.options import Seed, check_count, check_probability, listing
from bayes_io.results.backtests import BASELINES, KIND, time_text
from bayes_io.results.draws import read_draws
from bayes_io.results.netcdf import plain_array
from bayes_io.simulation.prepare import prepare
from bayes_io.simulation.runner import Batch, Runner
from bayes_io.stats.checks.forecasts import cramer_distances, forecast_scores, naive_runs
from bayes_io.version import __version__
from bayes_io.warning_log import WarningLog, warn


@accepts_aliases
def backtest(
    build: Callable[[pd.DataFrame], Any] | Mapping[str, Callable[[pd.DataFrame], Any]],
    data: pd.DataFrame,
    *,
    var_name: str,
    horizon: int,
    origins: int = 5,
    step: int | None = None,
    season: int | None = None,
    sampling: Sampling | None = None,
    runs: int = 4000,
    ci_prob: float = 0.95,
    workers: int | None = None,
    executor: Any = None,
    checkpoint: PathLike | None = None,
    random_seed: Seed = None,
    progressbar: bool = True,
) -> xr.Dataset:
    """Refit PyMC models at several past origins, and score their forecasts of what came next.

    For the stock levels of a spreadsheet of sales, use ``forecast.backtest`` instead.

    Parameters
    ----------
    build : callable, or dict of them by name
        ``build(train)`` returns a new model of the first rows of ``data``, with each predictor in
        a ``pm.Data``. If it derives one, it is also called with the rows to forecast, in which
        stand-ins replace the target. Those models are never fitted.
    data : DataFrame
        Sorted, and indexed by time or by (time, group). Other columns than the target are taken
        as known in advance.
    var_name : str
        The target: both a column and the model's observed variable.
    horizon, origins, step : int
        The time steps to forecast, the number of origins, and the time steps between them (by
        default ``horizon``). The last origin is ``horizon`` from the end.
    season : int, optional
        The time steps in a season, to score the seasonal naive forecast too.
    sampling : dict or callable, optional
        Options for ``sample``, or a function from a model to its draws. That is also given
        ``random_seed``, ``progressbar`` and, in a worker, ``cores=1``, if it takes them.
    runs : int, default 4,000
        The simulated paths in each forecast, spread evenly over the draws.
    ci_prob : float, default 0.95
        The level of the prediction intervals.
    workers, executor, checkpoint, random_seed, progressbar
        As for ``simulate``, with each fit as one run. Resuming retries the fits that failed.

    Returns
    -------
    Dataset
        By ``model``, ``origin`` (the last time fitted), ``step`` and, for a panel, ``group``:
        ``crps``, ``coverage``, ``width``, ``bias``, ``pit``, ``mean``, ``prediction_lower`` and
        ``prediction_upper``. Each has a ``total_`` for the sum over the horizon. ``observed`` is
        what happened. ``failed``, ``divergences``, ``ess`` and ``r_hat`` describe each fit.

    See Also
    --------
    summary : Which model is best, and their stacking weights.
    plot_fan : The forecasts against what happened.
    plot_validation : Their calibration by step.

    Examples
    --------
    >>> import numpy as np, pandas as pd, pymc as pm, bayes_io as bio
    >>> def steady(train):
    ...     with pm.Model() as model:
    ...         pm.Poisson("orders", pm.Gamma("rate", 2, 0.1), observed=train["orders"])
    ...     return model
    >>> data = pd.DataFrame({"orders": np.random.default_rng(1).poisson(20, 60)})
    >>> scores = bio.backtest(steady, data, var_name="orders", horizon=4, random_seed=1)
    >>> bio.summary(scores).index.tolist()
    ['steady', 'naive']
    """
    builds = _named(build)
    horizon, origins = check_count("horizon", horizon), check_count("origins", origins)
    step = horizon if step is None else check_count("step", step)
    seasons = [1] if season is None else [1, check_count("season", season)]
    runs, ci_prob = check_count("runs", runs, 2), check_probability("ci_prob", ci_prob)
    sampling = {} if sampling is None else sampling
    if not callable(sampling) and (not isinstance(sampling, Mapping) or "random_seed" in sampling):
        raise TypeError("sampling must be a function, or a dict of options other than random_seed.")
    series = Series(data, var_name, horizon)
    stops = [len(series.times) - horizon - step * i for i in reversed(range(origins))]
    if stops[0] < (fewest := seasons[-1] + 2):
        raise ValueError(
            f"data has too few rows: {len(series.times)} time steps, where {origins} origins need "
            f"{len(series.times) - stops[0] + fewest}, of which {fewest} are for the first fit. "
            "Lower origins, step or horizon."
        )
    refit = Refit(builds, series, sampling, runs, workers not in (None, 1) or executor is not None)
    fits = {f"{name} {stop}": {"name": name, "stop": stop} for name in builds for stop in stops}
    options = random_seed, workers, executor, checkpoint, False, progressbar
    with Runner(*options, budget=len(fits)) as runner:
        refit.check(stops)
        prepared = prepare(refit, read_draws({"unused": [[0]]}), replications=1, scenarios=fits)
        prepared = prepared.with_job(tolerant=True, costly=True)
        plan = {"data": data, "var_name": var_name, "horizon": horizon, "runs": runs}
        runner.claim(prepared, plan | {"sampling": sampling})
        batch = runner.run(prepared, "fits")
    if len(batch.errors) == len(fits):
        raise SimulationError(f"Every fit failed. The first {_cause(batch, next(iter(fits)))}")
    baselines = dict(zip(BASELINES, seasons, strict=False))
    result = _scored(batch, refit, stops, baselines, ci_prob, runner.seed)
    result.attrs = {"kind": KIND, "var_name": var_name, "horizon": horizon, "ci_prob": ci_prob}
    result.attrs |= runner.attrs() | {"bayes_io_version": __version__}
    with WarningLog() as log:
        _warn_of_fits(batch, list(builds), stops, time_text(result["origin"]))
        if season is not None and series.has_gaps(season):
            warn(
                "Some times are absent from data, so the seasonal naive forecast is out of step, "
                "which flatters the models. Add them as rows with a NaN target, as asfreq does.",
                ReadingWarning,
            )
        return log.store(result)


def _named(build: Any) -> dict[str, Any]:
    if callable(build):
        name = getattr(build, "__name__", "")
        is_telling = name.isidentifier() and name not in (*BASELINES, "build")
        return {name if is_telling else "model": build}
    if not isinstance(build, Mapping) or not build or not all(map(callable, build.values())):
        raise TypeError("build must be a function from a DataFrame to a model, or a dict of them.")
    if not all(isinstance(name, str) and name not in BASELINES for name in build):
        raise ValueError(f"The models' names must be text, other than {listing(BASELINES)}.")
    return dict(build)


def _cause(batch: Batch, fit: str) -> str:
    return "raised " + batch.errors[fit].partition(" raised ")[2].rpartition("\n  Where")[0]


def _warn_of_fits(batch: Batch, names: list[str], stops: list[int], origins: list[str]) -> None:
    """Give each warning once for a model, with the origins at which it arose."""
    for name in names:
        where: dict[Any, list[str]] = {}
        for stop, origin in zip(stops, origins, strict=True):
            if (fit := f"{name} {stop}") in batch.errors:
                message = (
                    f"The fit {_cause(batch, fit):.300} Its scores are NaN until that is mended."
                )
                given: list[Any] = [(message, LostRunsWarning)]
            else:
                given = unpack_warnings(batch.outputs["warnings"].sel(scenario=fit).values)
            for warning in given:
                where.setdefault(warning, []).append(origin)
        for (message, category), labels in where.items():
            warn(f"Model {name!r}, at origin {listing(labels, 10)}: {message}", category)


def _scored(
    batch: Batch, refit: Refit, stops: list[int], baselines: dict[str, int], level: float, seed: int
) -> xr.Dataset:
    series, horizon, names = refit.series, refit.series.horizon, list(refit.builds)
    each = []
    for stop in stops:
        fits = batch.outputs.sel(scenario=[f"{name} {stop}" for name in names], chain=0, draw=0)
        fits = fits.sel(replication=0)
        rng, *streams = np.random.default_rng([seed, stop]).spawn(1 + len(baselines))
        naive = [
            [
                naive_runs(past, horizon, season, refit.runs, stream)
                for past in series.target[:stop].T
            ]
            for season, stream in zip(baselines.values(), streams, strict=True)
        ]
        runs = np.concatenate([fits["forecast"].values, np.swapaxes(naive, 1, 2)])
        real = series.target[stop : stop + horizon]
        # A total is over the steps whose value is known.
        totals = np.where(np.isnan(real)[..., None], 0, runs).sum(axis=1)
        real_total = np.where(np.isnan(real).all(axis=0), np.nan, np.nansum(real, axis=0))
        totals[:, np.isnan(real_total)] = np.nan
        dims = ["model", "step", "group"]
        variables = {key: (dims, x) for key, x in forecast_scores(runs, real, level, rng).items()}
        for key, x in forecast_scores(totals, real_total, level, rng).items():
            variables[f"total_{key}"] = dims[::2], x
        variables["observed"] = dims[1:], real
        variables["cramer_distance"] = ["model", "versus", *dims[1:]], cramer_distances(runs)
        for key in "divergences", "ess", "r_hat":
            variables[key] = dims[:1], np.r_[fits[key].values, np.full(len(baselines), np.nan)]
        failed = [f"{name} {stop}" in batch.errors for name in (*names, *baselines)]
        each.append(xr.Dataset(variables | {"failed": ("model", failed)}))
    times, models = series.times, [*names, *baselines]
    times = times.to_timestamp() if isinstance(times, pd.PeriodIndex) else times
    labels = plain_array(times.tz_localize(None) if isinstance(times, pd.DatetimeIndex) else times)
    result = xr.concat(each, "origin").assign(history=(("time", "group"), series.target))
    result = result.transpose("model", "versus", "origin", "step", "time", "group").assign_coords(
        model=models,
        versus=models,
        origin=labels[np.array(stops) - 1],
        train_size=("origin", stops),
        step=np.arange(1, horizon + 1),
        time=labels,
        group=plain_array(series.groups),
    )
    return result if series.is_panel else result.squeeze("group", drop=True)
