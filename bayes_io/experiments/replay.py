"""Making one run again."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bayes_io.options import check_count, listing, resolve_seed
from bayes_io.results.draws import read_draws
from bayes_io.simulation.arguments import scenario_label
from bayes_io.simulation.global_random import preserved
from bayes_io.simulation.job import RunFailure
from bayes_io.simulation.outputs import OutputError
from bayes_io.simulation.parallel.blocks import block_length, scenario_runner
from bayes_io.simulation.prepare import prepare


def replay(
    simulator: Any,
    draws: Any,
    *,
    chain: int,
    draw: int,
    replication: int = 0,
    random_seed: int,
    scenario: Any = None,
    replications: int = 2,
    constants: Mapping[str, Any] | None = None,
    scenarios: Mapping[Any, Mapping[str, Any]] | None = None,
    model: Any = None,
    data: Any = None,
    coords: Mapping[str, Any] | None = None,
    group: str | None = None,
    block_size: int | None = None,
    stream: tuple[int, int] | None = None,
) -> dict[str, Any]:
    """Make one run of a simulation again, here, with the same parameters and random numbers.

    The simulator's own exception passes through, ready for a debugger. A ``SimulationError``
    prints the call to use.

    Parameters
    ----------
    simulator, draws, constants, scenarios, model, data, coords, group
        As given to ``simulate``.
    chain, draw, replication, scenario
        The run.
    random_seed : int
        The seed of the simulation, which ``result.attrs["random_seed"]`` records.
    replications, block_size : int
        As given to ``simulate``. They matter only to vectorized simulators and PyMC variables,
        whose whole call is made again.
    stream : tuple, optional
        For a finalist of ``optimize``, the labels that seeded the run. An error gives them.

    Returns
    -------
    dict
        The run's outputs by name.

    See Also
    --------
    simulate : Run a simulator on every draw.

    Examples
    --------
    >>> import numpy as np, bayes_io as bio
    >>> def gap(rng, rate):
    ...     return rng.exponential(1 / rate)
    >>> draws = {"rate": np.random.default_rng(1).gamma(20, 0.1, size=(4, 100))}
    >>> result = bio.simulate(gap, draws, random_seed=7)
    >>> again = bio.replay(gap, draws, chain=2, draw=30, replication=1, random_seed=7)
    >>> bool(again["gap"] == result.predictions["gap"][2, 30, 1])
    True
    """
    replication = check_count("replication", replication, 0)
    prepared = prepare(
        simulator,
        read_draws(draws, group),
        replications=replications,
        constants=constants,
        scenarios=scenarios,
        model=model,
        data=data,
        coords=coords,
        keep="moments",
        block_size=block_size,
    )
    job = replace(prepared.job, draws=1, seed=resolve_seed(int(random_seed)))
    rows, by_name = prepared.rows, dict(job.scenarios)
    if (scenario := scenario_label(scenario)) not in by_name:
        raise ValueError(f"scenario must be one of {listing(by_name)}, not {scenario!r}.")
    matches = np.flatnonzero((rows.chain == chain) & (rows.draw == draw))
    if not matches.size:
        raise ValueError(f"No run was made for chain {chain}, draw {draw}.")
    row = int(matches[0])
    block, span, position = rows.part(row, row + 1), range(replication, replication + 1), 0
    if job.form == "vectorized":
        if replication >= job.replications:
            raise ValueError("Pass the simulation's own replications=: this run lies beyond them.")
        length = block_length(job, rows, prepared.block_size, 1)
        block = rows.part(row - row % length, row - row % length + length)
        span = range(job.replications)
        position = row % length * job.replications + replication
    elif stream is not None:
        block = replace(block, chain=np.array(stream[:1]), draw=np.array(stream[1:]))
    try:
        with preserved():
            outputs = scenario_runner(job)(job, block, by_name[scenario], span)
    except RunFailure as failure:
        cause = failure.__cause__ or failure
    else:
        return {name: value[position] for name, value in outputs.values.items()}
    raise ValueError(f"The simulator {cause}.") if isinstance(cause, OutputError) else cause
