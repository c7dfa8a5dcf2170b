"""The public ``simulate``: the inner level's runs, assembled into a result with its estimates."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from bayes_io.analysis.assemble import assemble
from bayes_io.files import PathLike
from bayes_io.options import Seed, check_probability
from bayes_io.results.container import Container
from bayes_io.results.draws import read_draws
from bayes_io.simulation.prepare import prepare
from bayes_io.simulation.runner import Runner


def simulate(
    simulator: Callable[..., Any] | str | Sequence[str],
    draws: Any,
    *,
    replications: int = 2,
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
    """Run a simulator several times on each draw of its inputs.

    If its first runs show that this will take over ten minutes, it logs a warning that says how
    long. ``emulate`` needs far fewer runs.

    Parameters
    ----------
    simulator : callable, str or list of str
        A function ``simulator(rng, ...)``, plain, ``@vectorized`` or ``@compiled``, whose other
        arguments are filled by name from the draws, the constants and the scenario. With ``model``,
        any other argument is the model's variable of that name, drawn afresh in each run. It
        returns a number, a bool, an array or a dict of them. Or the names of variables in
        ``model``: these, and any that the draws lack, are drawn afresh in each run.
    draws : DataTree, InferenceData, Dataset, DataFrame or dict
        From ``sample`` or ``pm.sample``, one group of those, or arrays of shape (chain, draw, ...).
        A DataFrame has a row for each draw, and may have the columns ``chain`` and ``draw``.
    replications : int, default 2
        Runs for each draw. Two or more are needed to split the variance.
    constants : dict, optional
        Values that are the same in every run. One that names a ``pm.Data`` replaces it.
    scenarios : dict, optional
        From each scenario's name to its own constants. Scenarios share draws and random numbers.
    model : pymc.Model or bambi.Model, optional
        The model of the variables. The enclosing ``with`` block's by default. It is left as it was.
    data : dict or DataFrame, optional
        New values of its ``pm.Data``, of any length. Labels are matched, and become the result's.
    group : str, optional
        The group of ``draws`` to use: by default the first of posterior, proposal and prior.
    workers : int, optional
        Processes to run on, or -1 for every core. Compiled simulators use threads instead, and
        every core by default.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        Where to run, in place of ``workers``.
    checkpoint : str or Path, optional
        A folder for finished blocks. After an interruption, the same call resumes from it.
    keep : {"all", "moments"}, default "all"
        "moments" stores only each draw's mean and variance: enough for ``estimate``, but not for
        quantiles of the outcome.
    block_size : int, optional
        Runs in each block of work, rounded to whole draws. It changes the random numbers of
        vectorized simulators and PyMC variables, and of no others.
    dims, coords : dict, optional
        Dimension names by output, and labels by dimension. The draws' own coords are known.
        Outputs that are pandas or xarray objects bring their own. For a dim of ``model``,
        ``coords`` gives its new labels: new groups, or the dates that a random walk or an AR goes
        on into.
    ci_prob : float, default 0.95
        The level of the stored estimates' intervals.
    self_check : bool, default True
        Make a few runs again, and give a ``RepeatabilityWarning`` if they differ, as they do when
        a simulator keeps state between runs or has a generator of its own.
    random_seed : int, Generator or SeedSequence, optional
        The same seed gives the same numbers, whatever the workers, executor or interruptions.
    progressbar : bool, default True
        Show a bar once the work has taken two seconds.

    Returns
    -------
    DataTree or InferenceData
        ArviZ's container, with the draws in ``posterior``, the outputs in ``predictions`` with
        dims (chain, draw, replication, [scenario], ...), and ``estimates``. Prior draws go in
        ``prior`` and ``prior_predictive``; weighted ones in ``proposal`` and
        ``proposal_predictions``.

    Raises
    ------
    SimulationError
        If a run fails. It names the run and its parameters, and shows how to replay it.
    MemoryError
        At once, if the outputs would not fit in memory.

    See Also
    --------
    sample : Draw the inputs from a PyMC model.
    summary : The three intervals and the variance split, as a readable table.
    emulate : The same study from a few hundred runs.
    replay : Make one run again.

    Examples
    --------
    >>> import numpy as np, bayes_io as bio
    >>> def shortage(rng, rate, stock):
    ...     return max(rng.poisson(rate) - stock, 0)
    >>> draws = {"rate": np.random.default_rng(1).gamma(20, 1, size=(4, 250))}
    >>> scenarios = {"lean": {"stock": 20}, "safe": {"stock": 25}}
    >>> result = bio.simulate(shortage, draws, scenarios=scenarios, random_seed=1)
    >>> result.predictions["shortage"].dims
    ('chain', 'draw', 'replication', 'scenario')
    """
    ci_prob = check_probability("ci_prob", ci_prob)
    source = read_draws(draws, group)
    prepared = prepare(
        simulator,
        source,
        replications=replications,
        constants=constants,
        scenarios=scenarios,
        model=model,
        data=data,
        keep=keep,
        block_size=block_size,
        dims=dims,
        coords=coords,
    )
    options = random_seed, workers, executor, checkpoint, self_check, progressbar
    with Runner(*options, budget=prepared.runs) as runner:
        outputs = runner.run(prepared).outputs
    return assemble(
        prepared.source, outputs, prepared.attrs() | runner.attrs() | {"ci_prob": ci_prob}
    )
