"""The public ``emulate``: a few well-placed runs, and an emulator's result for all the draws."""

import functools
import json
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from bayes_io.analysis.assemble import assemble
from bayes_io.analysis.emulation import (
    LEAST_BUDGET,
    RESERVED,
    check_room,
    emulation_of,
    training_runs,
)
from bayes_io.analysis.runs import Runs
from bayes_io.arrays import Rows
from bayes_io.exceptions import CheckpointError, SimulationError
from bayes_io.files import PathLike, atomic_write
from bayes_io.options import Seed, check_count, check_probability, resolve_seed, seed_attribute
from bayes_io.results.container import Container
from bayes_io.results.draws import read_draws
from bayes_io.results.emulation import OF_RUN, RUN
from bayes_io.simulation.driver import run
from bayes_io.simulation.parallel.checkpoint import folder_for
from bayes_io.simulation.prepare import Prepared, prepare
from bayes_io.simulation.self_check import FEWEST_REPEATS
from bayes_io.stats.emulation.active_design import ActiveDesign, Schedule
from bayes_io.stats.emulation.emulator import features
from bayes_io.warning_log import WarningLog, warn_stored


def emulate(
    simulator: Callable[..., Any] | str | Sequence[str],
    draws: Any,
    *,
    budget: int = 200,
    replications: int = 1,
    constants: Mapping[str, Any] | None = None,
    scenarios: Mapping[Any, Mapping[str, Any]] | None = None,
    model: Any = None,
    group: str | None = None,
    workers: int | None = None,
    executor: Any = None,
    checkpoint: PathLike | None = None,
    keep: str = "all",
    block_size: int | None = None,
    dims: Mapping[str, str | Sequence[str]] | None = None,
    coords: Mapping[str, Any] | None = None,
    ci_prob: float = 0.95,
    self_check: bool = True,
    random_seed: Seed = None,
    progressbar: bool = True,
) -> Container:
    """Study a slow simulator from a few runs, by fitting an emulator and using it on every draw.

    The emulator is a Gaussian process. The first runs are on draws that cover the posterior, and
    some are repeated to learn the noise. The rest go where they most reduce the error in the mean
    and in the credible interval.

    Parameters
    ----------
    simulator, draws
        As for ``simulate``. Draws cost nothing here, so give thousands.
    budget : int, default 200
        The most runs to make of each scenario, those of the self-check included. Ten for each
        uncertain number is a fair start, and a warning says if it was too few.
    replications : int, default 1
        The least runs on each draw that is chosen.
    keep : {"all"}
        Only ``keep="all"`` is supported.
    constants, scenarios, model, group, workers, executor, checkpoint, block_size, dims, coords
        As for ``simulate``.
    ci_prob, self_check, random_seed, progressbar
        As for ``simulate``.

    Returns
    -------
    DataTree or InferenceData
        A result whose Monte Carlo intervals include the emulator's error. It has no
        ``predictions``: the simulator's own outputs are in ``real_runs``, and the emulator's in
        ``emulated_expectations``, ``emulated_outcomes`` and ``emulator_check``.

    See Also
    --------
    simulate : Run a simulator on every draw.
    plot_emulator : Plot the predictions against what was observed.

    Examples
    --------
    >>> import numpy as np, bayes_io as bio
    >>> def level(rng, mu):
    ...     return rng.normal(mu, 1)
    >>> draws = {"mu": np.random.default_rng(1).normal(50, 3, size=(4, 1000))}
    >>> result = bio.emulate(level, draws, budget=100, random_seed=1)
    >>> bio.summary(result)[["credible_lower", "credible_upper"]].round().values
    array([[44., 56.]])
    """
    ci_prob = check_probability("ci_prob", ci_prob)
    budget = check_count("budget", budget, LEAST_BUDGET)
    if keep != "all":
        raise ValueError("emulate supports only keep='all'. Leave out keep.")
    source = read_draws(draws, group)
    prepared = prepare(
        simulator,
        source,
        seed=resolve_seed(random_seed),
        replications=replications,
        constants=constants,
        scenarios=scenarios,
        model=model,
        block_size=block_size,
        dims=dims,
        coords=coords,
    )
    prepared = replace(prepared, job=replace(prepared.job, reserved=RESERVED))
    inputs = {"inputs": json.dumps(list(prepared.rows.values))}
    inputs_only = Runs.of_inputs(source, list(prepared.rows.values))
    design, live = inputs_only.design(), np.flatnonzero(prepared.live)
    # A weight can be too small to count, and yet not 0.
    used = np.searchsorted(live, np.arange(prepared.live.size)[inputs_only.live])
    schedule = Schedule.of(
        budget - FEWEST_REPEATS * self_check, prepared.job.replications, len(used)
    )
    x = features(inputs_only.predictors)
    chooser = ActiveDesign(x, design.weights, schedule.draws, ci_prob)
    where = {"workers": workers, "executor": executor, "progressbar": progressbar}
    rounds = _Rounds(prepared, used, checkpoint, random_seed is not None, where)

    first = rounds.remembered(f"first-{schedule.first}", lambda: chooser.first(schedule.first))
    rounds.run(first[: schedule.repeated], 2 * schedule.replications, self_check=self_check)
    check_room(rounds.outputs[0], prepared.live.size, prepared.job.memory)
    rounds.run(first[schedule.repeated :], schedule.replications)
    so_far = training_runs(rounds.real_runs().values(), np.concatenate(rounds.rows))
    more = functools.partial(chooser.more, so_far, schedule.draws - schedule.first)
    rounds.run(rounds.remembered(f"then-{schedule.draws}", more), schedule.replications)

    emulation = emulation_of(
        rounds.real_runs(), np.concatenate(rounds.rows), inputs_only, rounds.prepared.job.seed
    )
    with WarningLog(show=()) as log:
        for outputs in rounds.outputs:
            warn_stored(outputs)
    log.store(emulation.emulated_outcomes)
    emulation.emulated_outcomes.attrs |= inputs | {
        key: x
        for key, x in rounds.outputs[0].attrs.items()
        if key in ("noise_free", "repeated_settings")
    }
    attrs = prepared.attrs() | {
        "budget": budget,
        "random_seed": seed_attribute(rounds.prepared.job.seed),
        "ci_prob": ci_prob,
        "seconds": rounds.seconds,
    }
    del attrs["keep"]
    return assemble(source, emulation, attrs)


@dataclass
class _Rounds:
    """The real runs, made in a few rounds. Rows count the draws that are ``used``."""

    prepared: Prepared
    used: Rows
    checkpoint: PathLike | None
    seed_given: bool
    where: dict[str, Any]
    #: By round.
    outputs: list[xr.Dataset] = field(default_factory=list)
    rows: list[Rows] = field(default_factory=list)
    seconds: float = 0.0
    #: What each file held, if anything, before it was written for a round that is not yet accepted.
    overwritten: dict[Path, bytes | None] = field(default_factory=dict)

    def remembered(self, name: str, choose: Callable[[], Rows]) -> Rows:
        """Store the chosen draws, since another machine could break a near tie the other way."""
        if self.checkpoint is None:
            return choose()
        file = folder_for(self.checkpoint) / f"draws-{name}.json"
        try:
            rows = np.array(json.loads(file.read_text()), np.intp)
            if rows.ndim == 1 and len(np.unique(rows.clip(0, len(self.used) - 1))) == len(rows):
                return rows
        except (OSError, ValueError, TypeError):
            pass
        rows = choose()
        self.overwritten[file] = file.read_bytes() if file.exists() else None
        with atomic_write(file) as partial:
            partial.write_text(json.dumps(rows.tolist()))
        return rows

    def run(self, rows: Rows, replications: int, *, self_check: bool = False) -> None:
        job, number, started = self.prepared.job, len(self.outputs) + 1, time.perf_counter()
        part = self.prepared.only(self.used[rows], replications)
        folder = None if self.checkpoint is None else Path(self.checkpoint) / f"round-{number}"
        options = {"seed_given": self.seed_given, "self_check": self_check, **self.where}
        try:
            outputs, seed = run(part, checkpoint=folder, **options)
        except CheckpointError:  # a call that is refused leaves the folder as it was
            for file, before in self.overwritten.items():
                file.unlink() if before is None else file.write_bytes(before)
            raise
        self.overwritten.clear()
        self.prepared, self.seed_given = replace(self.prepared, job=replace(job, seed=seed)), True
        self.seconds += time.perf_counter() - started
        labels = (
            *(np.repeat(x, replications) for x in (part.rows.chain, part.rows.draw)),
            np.tile(np.arange(replications), len(rows)),
        )
        flat = outputs.isel(chain=0, drop=True).drop_vars(["draw", "replication"])
        flat = flat.stack({RUN: ["draw", "replication"]}, create_index=False).transpose(RUN, ...)
        self.outputs.append(
            flat.assign_coords({k: (RUN, x) for k, x in zip(OF_RUN, labels, strict=True)})
        )
        self.rows.append(np.repeat(rows, replications))

    def real_runs(self) -> xr.Dataset:
        names = list(dict.fromkeys(name for outputs in self.outputs for name in outputs))
        try:
            return xr.concat([x[names] for x in self.outputs], RUN, join="exact").drop_attrs()
        except (KeyError, ValueError) as error:
            raise SimulationError(
                f"The simulator {self.prepared.job.name!r} must return the same outputs, with the "
                "same shapes and labels, in every run."
            ) from error
