"""The one interface through which every analysis reads a result.

``Runs`` is a nested simulation. ``EmulatedRuns`` overrides what differs for an emulated one, so no
analysis needs to know which it has.

Arrays have one row per draw, with the chains laid end to end and draws of weight zero left out. An
output's scenario and other dimensions are flattened into columns; ``label`` undoes that.
"""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from bayes_io.analysis.input_summaries import input_summaries
from bayes_io.arrays import Array, Mask
from bayes_io.exceptions import RegressionWarning
from bayes_io.options import check_option, check_probability
from bayes_io.results.draws import Draws
from bayes_io.results.layout import (
    DEPENDENCE,
    INDEPENDENT,
    LOG_WEIGHT,
    SAMPLE_DIMS,
    SCRAMBLES,
)
from bayes_io.results.record import Record
from bayes_io.stats.emulation.lack_of_fit import EmulatorAccuracy
from bayes_io.stats.monte_carlo.design import Design
from bayes_io.stats.monte_carlo.moments import Moments, draw_moments
from bayes_io.stats.monte_carlo.psis import normalize
from bayes_io.stats.monte_carlo.quantiles import outcome_quantiles
from bayes_io.stats.monte_carlo.tails import tail_index
from bayes_io.stats.monte_carlo.variance_components import (
    PARAMETRIC,
    SHARE,
    STOCHASTIC,
    decompose,
    hidden_by_noise,
    replace_parametric,
)
from bayes_io.stats.regression.basis import Predictors
from bayes_io.stats.regression.expectations import Expectation, expectation_variance, fit_jointly
from bayes_io.stats.regression.reduced_rank import ReducedRank
from bayes_io.warning_log import on_failure

METHODS = ("auto", "iid", "ob1", "ob2")
#: With fewer draws than this, a regression is no surer of a small variance than the moments are.
_DRAWS_TO_REGRESS = 200


def element_names(name: str, array: xr.DataArray, dims: Sequence[Any]) -> list[str]:
    """Name each element along ``dims`` as ArviZ would: ``demand[north, 3]``."""
    elements = itertools.product(*(array.get_index(dim).astype(str) for dim in dims))
    return [f"{name}[{', '.join(parts)}]" if parts else name for parts in elements]


def minus_base(values: Array, base: int) -> Array:
    """Subtract one scenario, on the last axis. What only rounding moves is made constant."""
    differences, runs = values - values[..., [base]], tuple(range(values.ndim - 1))
    sizes = np.abs(values).max(axis=runs)
    is_constant = np.ptp(differences, axis=runs) <= 1e-14 * (sizes + sizes[base])
    return np.where(is_constant, differences[(0,) * len(runs)], differences)


def _shrunk_means(moments: Moments, design: Design) -> Expectation:
    """Shrink one column's means until they have the parametric variance, with no regression."""
    means, noise = moments.mean[:, 0], design.mean(moments.variance)[0] / moments.replications
    variance = design.mean(design.squares(moments.mean))[0]
    flat = Expectation.known(np.full(len(means), design.mean(moments.mean)[0]), design)
    share = max(1 - noise / variance, 0) if variance else 0
    return replace(flat, means=means, signal_share=flat.signal_share + share, explained=0.0)


@dataclass(frozen=True)
class Runs:
    """Outputs with dims (chain, draw, replication or moment, ...), and the draws behind them."""

    outputs: xr.Dataset
    draws: xr.Dataset | None = None
    sample_stats: xr.Dataset | None = None

    @classmethod
    def of_inputs(cls, source: Draws, inputs: list[str]) -> Self:
        """Wrap draws that have no outputs yet. ``inputs`` names those that the simulator takes."""
        empty = source.dataset.drop_vars(source.dataset.data_vars).copy()
        Record(empty).inputs = inputs
        return cls(empty, source.dataset, source.carried.get("sample_stats"))

    @property
    def names(self) -> list[str]:
        return [str(name) for name in self.outputs.data_vars]

    @property
    def moments_only(self) -> bool:
        return "replication" not in self.outputs.dims

    @property
    def replications(self) -> int:
        if self.moments_only:
            return int(self.outputs[self.names[0]].attrs["replications"])
        return self.outputs.sizes["replication"]

    @property
    def sizes(self) -> dict[str, int]:
        """The amount of simulation, under the name that the estimates record."""
        return {"replications": self.replications}

    @property
    def draws_run(self) -> int:
        """The number of draws on which the simulator itself was run."""
        return len(self.design().chain)

    def require_nested(self, function: str) -> None:
        """Raise unless the simulator itself was run on every draw."""

    @property
    def dependence(self) -> str | None:
        """``INDEPENDENT``, ``SCRAMBLES``, or None for draws that may be correlated."""
        return (self.outputs if self.draws is None else self.draws).attrs.get(DEPENDENCE)

    @cached_property
    def log_weight(self) -> Array | None:
        """The log weights of all the draws, including those of weight zero."""
        for source in self.draws, self.outputs:
            if source is not None and LOG_WEIGHT in source.variables:
                return source[LOG_WEIGHT].transpose(*SAMPLE_DIMS).values.ravel()
        return None

    @cached_property
    def live(self) -> Mask | slice:
        return slice(None) if self.log_weight is None else normalize(self.log_weight) > 0

    def rows(self, array: xr.DataArray) -> NDArray[Any]:
        """The values of an array with dims (chain, draw, ...), a row per draw."""
        return array.values.reshape(-1, *array.shape[2:])[self.live]

    def design(self, method: str = "auto", ci_prob: float = 0.95) -> Design:
        check_option("method", method, METHODS)
        if method == "auto":
            method = {INDEPENDENT: "iid", SCRAMBLES: SCRAMBLES}.get(self.dependence or "", "ob1")
        sizes = self.outputs.sizes
        chain = np.repeat(np.arange(sizes["chain"]), sizes["draw"])[self.live]
        log_weight = self.log_weight
        weights = None if log_weight is None else normalize(log_weight)[self.live] * len(chain)
        return Design(method, check_probability("ci_prob", ci_prob), chain, weights)

    def values(self, name: str) -> NDArray[Any]:
        """Every run of an output: shape (draws, replications, columns)."""
        if self.moments_only:
            raise ValueError(
                "This needs every run, and the result holds only each draw's mean and variance. "
                "Simulate with keep='all'."
            )
        values = self.rows(self.outputs[name])
        return values.reshape(*values.shape[:2], -1)

    def real(self, name: str) -> NDArray[Any]:
        """Return only what the simulator itself gave, laid out as ``values`` is."""
        return self.values(name)

    def members(self, name: str) -> Array:
        """Return an emulator's ensemble: shape (draws, members, columns). Nested runs have none."""
        draws, columns = self.moments(name).mean.shape
        return np.empty((draws, 0, columns))

    def emulator_accuracy(self, design: Design) -> dict[str, EmulatorAccuracy]:
        """Judge the emulator of each column that has one."""
        return {}

    @cached_property
    def _moments(self) -> dict[str, Moments]:
        return {}

    def moments(self, name: str) -> Moments:
        if name not in self._moments:
            self._moments[name] = self._compute_moments(name)
        return self._moments[name]

    def _compute_moments(self, name: str) -> Moments:
        if not self.moments_only:
            found = draw_moments(self.values(name))
        else:
            stored = self.rows(self.outputs[name])
            stored = stored.reshape(len(stored), 2, -1)
            found = Moments(stored[:, 0], stored[:, 1], self.replications)
        if self.replications == 1 and self.is_noise_free(name):
            return Moments(found.mean, np.zeros_like(found.mean), np.inf)
        return found

    def is_noise_free(self, name: str) -> bool:
        """Whether the simulation found that the inputs alone fix this output."""
        return name in Record(self.outputs).noise_free

    def can_split(self, name: str) -> bool:
        """Whether the output's inner noise is known: from replications, or because it has none."""
        return (self.replications > 1 or self.is_noise_free(name)) and not self.hides_noise

    @property
    def hides_noise(self) -> bool:
        """Whether the inputs were predictive draws, which hold noise of an unknown size."""
        return bool(Record(self.outputs).predictive_inputs)

    def decomposition(
        self, name: str, design: Design, ess: Array | None = None
    ) -> tuple[Array, Mask]:
        """Return the mean and variance components, as ``variance_components.decompose`` does.

        Where inner noise hides the parametric variance from the moments, the regression gives it.
        """
        table, negative = decompose(self.moments(name), design, ess)
        if self.hides_noise:
            table[[PARAMETRIC, STOCHASTIC, SHARE]] = np.nan
            return table, np.zeros_like(negative)
        hidden = np.flatnonzero(hidden_by_noise(table, self.moments(name)))
        for column in hidden.tolist() if len(design.chain) >= _DRAWS_TO_REGRESS else ():
            if self.predictors and (fitted := self.expectation(name, column, design)).is_explained:
                replace_parametric(table[..., column], expectation_variance(fitted, design))
                negative[column] = False
        return table, negative

    def outcome_quantiles(
        self, name: str, column: int, levels: Array, design: Design, *, errors: bool
    ) -> Array:
        return outcome_quantiles(self.values(name)[..., column], levels, design, errors=errors)

    def tail_index(self, name: str, design: Design) -> Array:
        return tail_index(self.moments(name).mean, design)

    def expectation(
        self, name: str, column: int, design: Design, *, remove_noise: bool = True
    ) -> Expectation:
        """Return E[output | inputs]. Without ``remove_noise``, the draws' means stand for it."""
        members = self.members(name)[..., column]
        if not remove_noise:
            return Expectation.known(self.moments(name).mean[:, column], design, members)
        return self._regress(name, self.moments(name), column, design, members)

    def _regress(
        self, key: Any, moments: Moments, column: int, design: Design, members: Array | None = None
    ) -> Expectation:
        """Fit one column, with the help of a joint fit to all that is kept under ``key``."""
        consequence = (
            "The mean and the prediction interval are sound. Credible intervals, probabilities and "
            "regrets come from the draws' own means, and are rough. Use more replications."
        )
        with on_failure("The regression on the inputs", consequence, RegressionWarning):
            if key not in self._joint_fits:
                self._joint_fits[key] = fit_jointly(moments, self.predictors)
            joint = self._joint_fits[key]
            return Expectation.of(moments[:, [column]], self.predictors, design, members, joint)
        return _shrunk_means(moments[:, [column]], design)

    @cached_property
    def _joint_fits(self) -> dict[Any, ReducedRank | None]:
        return {}

    def differences(
        self, name: str, base: int, design: Design, *, remove_noise: bool = True
    ) -> list[Expectation]:
        """Return the expectation of each scenario minus the ``base`` one.

        Runs are subtracted in pairs, which cancels the noise that scenarios share.
        """
        if not remove_noise:
            means = minus_base(self.by_scenario(self.moments(name).mean), base)
            return [Expectation.known(x, design) for x in means.T]
        if (name, base) not in self._differences:
            self._differences[name, base] = self._fit_differences(name, base, design)
        return self._differences[name, base]

    @cached_property
    def _differences(self) -> dict[tuple[str, int], list[Expectation]]:
        return {}

    def _fit_differences(self, name: str, base: int, design: Design) -> list[Expectation]:
        values = self.by_scenario(self.values(name))
        moments = draw_moments(minus_base(values, base))
        return [self._regress((name, base), moments, i, design) for i in range(values.shape[2])]

    def by_scenario(self, columns: NDArray[Any]) -> Array:
        """Average an output's columns, on the last axis, over the elements of each scenario."""
        return columns.reshape(*columns.shape[:-1], self.outputs.sizes["scenario"], -1).mean(-1)

    def is_fixed_by_scenario(self, name: str) -> bool:
        """Whether each scenario gives its own constant, as a head count or a fixed cost does.

        Zeros and ones alone do not count: they may be an event that is too rare to have been seen.
        They do if they repeat a setting.
        """
        if name in Record(self.outputs).repeated_settings:
            return True
        moments = self.moments(name)
        if "scenario" not in self.outputs[name].dims or not moments.constant().all():
            return False
        values = self.label(name, moments.mean[:1], {"first": [0]})
        return bool((values != values.isel(scenario=0)).any() and not values.isin([0, 1]).all())

    def not_finite(self) -> list[str]:
        """The outputs with a run that is NaN or infinite."""
        return [name for name in self.names if not self.moments(name).finite().all()]

    def inputs(self) -> dict[str, xr.DataArray]:
        """The numeric drawn variables that the simulator took; all of them, if that is unknown."""
        if self.draws is None:
            return {}
        names = Record(self.outputs).inputs
        return {
            str(name): self.draws[name]
            for name in (self.draws if names is None else names)
            if name in self.draws and name != LOG_WEIGHT and self.draws[name].dtype.kind in "biuf"
        }

    @cached_property
    def predictors(self) -> Predictors:
        """The finite elements of all inputs, or summaries of wide ones, ready for regression."""
        design = self.design()
        columns = [input_summaries(array, self.rows(array)) for array in self.inputs().values()]
        matrix = np.hstack([np.empty((len(design.chain), 0)), *columns])
        return Predictors(matrix[:, np.isfinite(matrix).all(axis=0)], design.folds, design.weights)

    def element(self, position: Mapping[Any, int | list[int]]) -> Self:
        """Return these runs at one position of some dims, sharing the work done on the inputs."""
        part = replace(self, outputs=self.outputs.isel(position))
        part.__dict__["predictors"] = self.predictors
        return part

    def label(
        self, name: str, table: NDArray[Any], leading: Mapping[str, Sequence[Any]]
    ) -> xr.DataArray:
        """Label a table of shape (*leading, columns) with an output's own dims and coords."""
        output = self.outputs[name]
        dims = output.dims[3:]
        own = {key: c.variable for key, c in output.coords.items() if set(c.dims) <= set(dims)}
        values = table.reshape(*table.shape[:-1], *output.shape[3:])
        coords: dict[Any, Any] = {**own, **{dim: list(x) for dim, x in leading.items()}}
        return xr.DataArray(values, coords, (*leading, *dims), name)

    def column_names(self, name: str, where: Mask | None = None) -> list[str]:
        """Name each column, or those ``where`` true."""
        if where is not None:
            return list(itertools.compress(self.column_names(name), where)) if where.any() else []
        output = self.outputs[name]
        return element_names(name, output, output.dims[3:])
