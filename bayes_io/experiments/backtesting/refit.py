"""One model's fit and forecast at one origin, as a simulator that the runner can share out."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from bayes_io import exceptions
from bayes_io.analysis.diagnostics import MAX_R_HAT, MIN_ESS
from bayes_io.exceptions import ConvergenceWarning
from bayes_io.experiments.backtesting.future import (
    Build,
    Future,
    Unforecastable,
    built,
    plan_future,
)
from bayes_io.experiments.backtesting.series import Series
from bayes_io.results.draws import Draws, read_draws
from bayes_io.results.layout import DEPENDENCE, LOG_WEIGHT
from bayes_io.sampling.sample import sample
from bayes_io.stats.monte_carlo.ess_rhat import ess_and_rhat
from bayes_io.stats.monte_carlo.psis import check_weights, normalize
from bayes_io.warning_log import Category, WarningLog, warn, warn_stored

Sampling = Mapping[str, Any] | Callable[..., Any]
#: Outputs are numbers of a fixed shape, so a fit's warnings travel as this many bytes of text.
_WARNING_BYTES = 4096


@dataclass
class Refit:
    builds: dict[str, Build]
    series: Series
    sampling: Sampling
    runs: int
    in_worker: bool
    futures: dict[tuple[str, int], Future] = field(default_factory=dict)

    @property
    def fingerprint(self) -> Any:
        return self.builds

    def check(self, stops: list[int]) -> None:
        """Plan every forecast. A ``build`` that fails at only some origins is a failed fit."""
        if pm.Model.get_context(error_if_none=False) is not None:
            raise ValueError("Call backtest outside any `with model:`, which build would add to.")
        for name, build in self.builds.items():
            errors = []
            for stop in stops:
                try:
                    with WarningLog(show=()):  # the fit gives them again
                        model = built(build, self.series.head(stop), self.series.var_name)
                        self.futures[name, stop] = plan_future(build, model, self.series, stop)
                except Unforecastable as error:
                    raise ValueError(f"{name!r} cannot be backtested. {error}") from error
                except Exception as error:
                    errors.append(error)
            if len(errors) == len(stops) and isinstance(errors[0], KeyError | AttributeError):
                raise ValueError(
                    f"Building {name!r} raised {errors[0]!r}. If it needs a column, data has only "
                    f"{list(self.series.data)}."
                ) from errors[0]

    def __call__(self, rng: np.random.Generator, name: str, stop: int) -> dict[str, Any]:
        rng = np.random.default_rng([int(rng.integers(2**63)), stop])
        series, build = self.series, self.builds[name]
        with WarningLog(show=()) as log:
            model = built(build, series.head(stop), series.var_name)
            future = self.futures.get((name, stop)) or plan_future(build, model, series, stop)
            draws = self._sample(model, int(rng.integers(2**31)))
            warn_stored(draws.dataset)
            diagnostics = _diagnose(model, draws)
            runs = future.forecast(model, series.var_name, _resampled(draws, self.runs), rng)
        if not np.isfinite(runs).all():
            raise ValueError("its forecast holds NaN or infinite values")
        forecast = np.full((series.horizon, len(series.groups), self.runs), np.nan)
        forecast[series.future_cells(stop)] = runs
        text = "\0".join(f"{category.__name__} {message}" for message, category in log)
        packed = np.array([text.encode(errors="replace")], f"S{_WARNING_BYTES}").view(np.uint8)
        return {"forecast": forecast, "warnings": packed, **diagnostics}

    def _sample(self, model: pm.Model, seed: int) -> Draws:
        options: dict[str, Any] = {"random_seed": seed, "progressbar": False}
        cores = {"cores": 1} if self.in_worker else {}
        if not callable(self.sampling):
            options |= {"quiet": True} if "quiet" in inspect.signature(pm.sample).parameters else {}
            options |= {"draws": 1000, "chains": 4, "compute_convergence_checks": False}
            options |= {**self.sampling, **cores}
            draws = read_draws(sample(model, **options))
            if draws.size < options["draws"] * options["chains"]:
                raise KeyboardInterrupt  # pm.sample caught it, and returned what it had
            return draws
        taken = inspect.signature(self.sampling).parameters
        takes_any = any(x.kind == x.VAR_KEYWORD for x in taken.values())
        options = {key: x for key, x in (options | cores).items() if takes_any or key in taken}
        with model:
            return read_draws(self.sampling(model, **options))


def unpack_warnings(packed: np.ndarray) -> list[tuple[str, Category]]:
    lines = filter(None, packed.astype(np.uint8).tobytes().decode(errors="ignore").split("\0"))
    parts = (line.partition(" ") for line in lines)
    return [(text, getattr(exceptions, kind)) for kind, _, text in parts if text]


def _resampled(draws: Draws, count: int) -> Draws:
    """Pick so many equally weighted draws, by systematic resampling."""
    log_weight = draws.dataset.get(LOG_WEIGHT, np.zeros(draws.size))
    cumulative = np.cumsum(normalize(np.ravel(log_weight)))
    return draws.sample(
        np.searchsorted(cumulative / cumulative[-1], (np.arange(count) + 0.5) / count)
    )


def _diagnose(model: pm.Model, draws: Draws) -> dict[str, float]:
    dataset, statistics = draws.dataset, draws.carried.get("sample_stats", xr.Dataset())
    if lacking := [rv.name for rv in model.free_RVs if rv.name not in dataset]:
        raise ValueError(f"the sampler gave no draws of {lacking}")
    divergences = float(np.sum(np.asarray(statistics.get("diverging", 0))))
    ess, r_hat = float(draws.size), np.nan
    if LOG_WEIGHT in dataset:
        check_weights(dataset[LOG_WEIGHT].values.ravel(), None)
        ess = 1 / np.sum(normalize(dataset[LOG_WEIGHT].values.ravel()) ** 2)
    elif DEPENDENCE not in dataset.attrs:
        columns = [dataset[rv.name].values.reshape(draws.size, -1) for rv in model.free_RVs]
        mixing = ess_and_rhat(np.hstack(columns), dataset.sizes["chain"])
        ess, r_hat = np.fmin.reduce(mixing.ess), np.fmax.reduce(mixing.r_hat)
        if divergences or r_hat > MAX_R_HAT or not ess >= MIN_ESS:
            warn(
                f"The fit did not converge: it had divergences, an R-hat above {MAX_R_HAT} or an "
                f"effective sample size below {MIN_ESS}. Its scores are kept, but may be off. "
                "Raise draws or target_accept in sampling=, or reparameterise the model.",
                ConvergenceWarning,
            )
    return {"divergences": divergences, "ess": ess, "r_hat": r_hat}
