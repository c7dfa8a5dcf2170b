"""An emulated result behind the interface of a nested one."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayes_io.analysis.runs import Runs, minus_base
from bayes_io.arrays import Array, Mask, Rows
from bayes_io.results.draws import run_labels
from bayes_io.results.emulation import MEMBER, OF_RUN, Emulation, selected
from bayes_io.results.layout import SAMPLE_DIMS
from bayes_io.stats.emulation.emulator import can_fit, emulate_column, features
from bayes_io.stats.emulation.ensembles import widen_decomposition, widen_quantiles
from bayes_io.stats.emulation.lack_of_fit import EmulatorAccuracy
from bayes_io.stats.emulation.links import TrainingRuns
from bayes_io.stats.monte_carlo.design import Design
from bayes_io.stats.monte_carlo.moments import Moments, draw_moments
from bayes_io.stats.monte_carlo.tails import tail_index
from bayes_io.stats.regression.expectations import Expectation


@dataclass(frozen=True)
class EmulatedRuns(Runs):
    """Its ``outputs`` are synthetic runs, with one replication for each ensemble member."""

    emulation: Emulation = field(kw_only=True)

    @property
    def sizes(self) -> dict[str, int]:
        return {"real_runs": self.emulation.runs_made}

    @property
    def draws_run(self) -> int:
        return self.emulation.draws_run

    def require_nested(self, function: str) -> None:
        raise ValueError(f"{function} needs real runs on every draw: use simulate, not emulate.")

    def real(self, name: str) -> NDArray[Any]:
        return self.emulation.real(self.outputs[name])[:, None]

    def held_out(self, name: str) -> Array:
        """Return each real run's out-of-fold mean and variance: shape (runs, 2, columns)."""
        return self.emulation.held_out(self.outputs[name])

    def members(self, name: str) -> Array:
        array = selected(self.emulation.emulated_expectations, self.outputs[name])
        members = self.rows(array.transpose(*SAMPLE_DIMS, MEMBER, ...))
        return members.reshape(*members.shape[:2], -1)

    def _compute_moments(self, name: str) -> Moments:
        members = self.members(name)
        noise = np.mean((self.values(name) - members) ** 2, axis=1)
        return Moments(draw_moments(members).mean, noise, np.inf)

    def decomposition(
        self, name: str, design: Design, ess: Array | None = None
    ) -> tuple[Array, Mask]:
        table, negative = super().decomposition(name, design, ess)
        return widen_decomposition(table, self.members(name), self.values(name), design), negative

    def outcome_quantiles(
        self, name: str, column: int, levels: Array, design: Design, *, errors: bool
    ) -> Array:
        table = super().outcome_quantiles(name, column, levels, design, errors=errors)
        outcomes = self.values(name)[..., column]
        return widen_quantiles(table, outcomes, levels, design) if errors else table

    def tail_index(self, name: str, design: Design) -> Array:
        """Synthetic runs are kept within bounds, so the real runs are judged too."""
        real = self.real(name)[:, 0]
        independent = Design("iid", design.ci_prob, np.zeros(len(real), np.intp))
        return np.maximum(super().tail_index(name, design), tail_index(real, independent))

    def differences(
        self, name: str, base: int, design: Design, *, remove_noise: bool = True
    ) -> list[Expectation]:
        return super().differences(name, base, design)  # an emulator leaves no noise to keep

    def _fit_differences(self, name: str, base: int, design: Design) -> list[Expectation]:
        """Each difference gets its own emulator, fitted to the differences of the real runs."""
        values = minus_base(self.by_scenario(self.real(name))[:, 0], base)
        x, rows = features(self.predictors), self._rows_of_real_runs()
        members = (emulate_column(x, TrainingRuns(y, rows), seed=0).expectations for y in values.T)
        return [Expectation.known(own.mean(axis=1), design, own) for own in members]

    def emulator_accuracy(self, design: Design) -> dict[str, EmulatorAccuracy]:
        draws, found = self.emulation.draw_of_each_run(), {}
        for name in self.names:
            members, held_out, real = self.members(name), self.held_out(name), self.real(name)
            for i, label in enumerate(self.column_names(name)):
                if can_fit(y := real[:, 0, i]):
                    found[label] = EmulatorAccuracy.of(
                        members[..., i], TrainingRuns(y, draws), held_out[..., i], design
                    )
        return found

    def _rows_of_real_runs(self) -> Rows:
        chain, draw = (
            pd.Index(run_labels(self.outputs, dim)).get_indexer(self.emulation.real_runs[label])
            for dim, label in zip(SAMPLE_DIMS, OF_RUN, strict=False)
        )
        if min(chain.min(), draw.min()) < 0:
            raise ValueError("This needs every draw that the emulator ran. Pass the whole result.")
        places = np.arange(self.outputs.sizes["chain"] * self.outputs.sizes["draw"])[self.live]
        return np.searchsorted(places, chain * self.outputs.sizes["draw"] + draw)
