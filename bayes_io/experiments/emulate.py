"""The public ``emulate``: a few well-placed runs, and an emulator's result for all the draws."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from bayes_io.analysis.emulation import (
    LEAST_BUDGET,
    RESERVED,
    check_room,
    emulated_result,
    training_runs,
)
from bayes_io.analysis.runs import Runs
from bayes_io.arrays import Rows
from bayes_io.exceptions import EmulatorWarning, SimulationError
from bayes_io.files import PathLike
from bayes_io.options import Seed, check_count, check_probability
from bayes_io.results.container import Container
from bayes_io.results.draws import read_draws
from bayes_io.results.emulation import OF_RUN, RUN
from bayes_io.simulation.prepare import Prepared, prepare
from bayes_io.simulation.runner import Runner
from bayes_io.simulation.self_check import FEWEST_REPEATS
from bayes_io.stats.emulation.active_design import ActiveDesign, Schedule
from bayes_io.stats.emulation.emulator import features
from bayes_io.warning_log import WarningLog, on_failure


def emulate(
    simulator: Callable[..., Any] | str | Sequence[str],
    draws: Any,
    *,
    budget: int = 200,
    replications: int = 1,
    constants: Mapping[str, Any] | None = None,
    scenarios: Mapping[Any, Mapping[str, Any]] | None = None,
    model: Any = None,
    data: Any = None,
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
    constants, scenarios, model, data, group, workers, executor, checkpoint, block_size, dims
        As for ``simulate``.
    coords, ci_prob, self_check, random_seed, progressbar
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
        replications=replications,
        constants=constants,
        scenarios=scenarios,
        model=model,
        data=data,
        block_size=block_size,
        dims=dims,
        coords=coords,
    )
    prepared = prepared.with_job(reserved=RESERVED)
    inputs_only = Runs.of_inputs(source, list(prepared.rows.values))
    # A weight can be too small to count, and yet not 0. From here on, rows count the usable draws.
    positions = np.arange(prepared.live.size)[inputs_only.live]
    usable = np.searchsorted(np.flatnonzero(prepared.live), positions)
    spendable = budget - FEWEST_REPEATS if self_check else budget
    schedule = Schedule.of(spendable, prepared.job.replications, len(usable))
    x = features(inputs_only.predictors)
    chooser = ActiveDesign(x, inputs_only.design().weights, schedule.draws, ci_prob)
    batches: list[xr.Dataset] = []
    rows_run: list[int] = []
    log = WarningLog(show=())

    def are_draws(rows: Rows) -> bool:
        return rows.ndim == 1 and len(np.intersect1d(rows, np.arange(len(usable)))) == len(rows)

    def check(shapes: dict[str, tuple[int, ...]]) -> None:
        check_room(sum(map(math.prod, shapes.values())), prepared.live.size, prepared.job.memory)

    def run(rows: Rows, replications: int) -> None:
        part = prepared.only(usable[rows], replications)
        outputs = runner.run(part, f"round-{len(batches) + 1}", check=check).outputs
        batches.append(_by_run(outputs, part))
        rows_run.extend(np.repeat(rows, replications))

    def choose_more() -> Rows:
        count = schedule.draws - schedule.first
        consequence = "The other draws were taken at random, which makes the emulator less precise."
        with log, on_failure("The choice of draws to run", consequence, EmulatorWarning):
            real = _joined(batches, prepared.job.name)
            return chooser.more(training_runs(real.values(), np.array(rows_run)), count)
        return chooser.order[~np.isin(chooser.order, rows_run)][:count]

    options = random_seed, workers, executor, checkpoint, self_check, progressbar
    with Runner(*options, budget=budget * len(prepared.job.scenarios)) as runner:
        choose_first = functools.partial(chooser.first, schedule.first)
        first = runner.remember(f"draws-first-{schedule.first}", choose_first, are_draws)
        run(first[: schedule.repeated], 2 * schedule.replications)
        run(first[schedule.repeated :], schedule.replications)
        more = runner.remember(f"draws-then-{schedule.draws}", choose_more, are_draws)
        run(more, schedule.replications)

    real = _joined(batches, prepared.job.name)
    real.attrs = {key: x for key, x in batches[0].attrs.items() if key != "deterministic"}
    attrs = prepared.attrs() | runner.attrs() | {"budget": budget, "ci_prob": ci_prob}
    del attrs["keep"]
    return emulated_result(prepared.source, log.store(real), np.array(rows_run), runner.seed, attrs)


def _by_run(outputs: xr.Dataset, batch: Prepared) -> xr.Dataset:
    """Lay a batch's runs along one dimension, labelled as ``replay`` takes them."""
    rows, replications = batch.rows, batch.job.replications
    chain, draw = np.repeat([rows.chain, rows.draw], replications, axis=1)
    labels = chain, draw, np.tile(np.arange(replications), len(rows))
    flat = outputs.isel(chain=0, drop=True).drop_vars(["draw", "replication"])
    flat = flat.stack({RUN: ["draw", "replication"]}, create_index=False).transpose(RUN, ...)
    return flat.assign_coords({name: (RUN, x) for name, x in zip(OF_RUN, labels, strict=True)})


def _joined(batches: list[xr.Dataset], simulator: str) -> xr.Dataset:
    names = list(dict.fromkeys(name for outputs in batches for name in outputs))
    try:
        return xr.concat([x[names] for x in batches], RUN, join="exact").drop_attrs()
    except (KeyError, ValueError) as error:
        raise SimulationError(
            f"The simulator {simulator!r} must return the same outputs, with the same shapes and "
            "labels, in every run."
        ) from error
