"""How to split a budget between draws and replications.

The estimator's variance is predicted for each number of replications from a pilot's moments, as in
Sun, Apley and Staum (2011), with the autocorrelation and the weights of the draws added.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import ndtri

from bayes_io.aliases import accepts_aliases
from bayes_io.analysis.diagnostics import FEW_DRAWS, diagnose
from bayes_io.analysis.output_warnings import warn_if_heavy_tailed
from bayes_io.analysis.selection import one_output
from bayes_io.options import check_option
from bayes_io.stats.regression.gam import regress


@accepts_aliases
def plan(
    pilot: Any,
    *,
    budget: float | None = None,
    seconds: float | None = None,
    quantity: str = "mean",
    draw_cost: float | None = None,
    var_name: str | None = None,
    coords: Mapping[str, Any] | None = None,
    ci_prob: float = 0.95,
) -> dict[str, float]:
    """Choose the numbers of draws and replications for a budget, from a pilot study.

    Parameters
    ----------
    pilot : DataTree or InferenceData
        A result with two or more replications, from the same kind of draws.
    budget, seconds : float
        One of the two: runs (of each scenario), or time at the pilot's speed.
    quantity : {"mean", "parametric_variance", "stochastic_variance"}
    draw_cost : float, optional
        What a draw costs, in runs. By default 0 with ``budget``, and with ``seconds`` the
        sampling time that PyMC recorded, if any.
    var_name, coords, ci_prob
        As for ``compare``.

    Returns
    -------
    dict
        ``draws`` (in all chains together), ``replications``, and the predicted ``half_width``.

    See Also
    --------
    simulate_until : Run until a precision is met.
    emulate : The same study from a few hundred runs.

    Examples
    --------
    >>> import numpy as np, bayes_io as bio
    >>> draws = {"mu": np.random.default_rng(1).normal(size=(4, 500))}
    >>> pilot = bio.simulate(lambda rng, mu: rng.normal(mu), draws, random_seed=1)
    >>> bio.plan(pilot, budget=10_000)["replications"]
    1
    """
    check_option("quantity", quantity, ("mean", "parametric_variance", "stochastic_variance"))
    runs, name = one_output(pilot, var_name, coords)
    runs.require_nested("plan")
    if runs.replications < 2:
        raise ValueError(f"plan needs two or more replications of {name!r}.")
    design, moments = runs.design(ci_prob=ci_prob), runs.moments(name)
    n, columns = moments.mean.shape
    if columns > 1 or moments.constant().any() or design.method == "scrambles":
        raise ValueError(
            "plan needs one output that varied in the pilot (pick an element or scenario with "
            "coords=), from draws that are not quasi-Monte Carlo."
        )
    if seconds is not None and budget is None:
        if "seconds" not in pilot.attrs:
            raise ValueError("This pilot does not record how long it took. Pass budget= instead.")
        per_run = pilot.attrs["seconds"] / (n * runs.replications)
        sampling = 0 if runs.draws is None else float(runs.draws.attrs.get("sampling_time", 0))
        budget = seconds / per_run
        draw_cost = sampling / n / per_run if draw_cost is None else draw_cost
    elif budget is None or seconds is not None:
        raise ValueError("Pass either budget= (runs) or seconds=.")
    draw_cost = draw_cost or 0
    m = np.arange(1 if quantity == "mean" else 2, 10_001)
    m = m[budget // (m + draw_cost) >= FEW_DRAWS] if draw_cost >= 0 else m[:0]
    if not m.size:
        raise ValueError(
            f"The budget must pay for {FEW_DRAWS} draws, and draw_cost not be negative."
        )

    # Each draw's expectation and variance, free of inner noise.
    delta = runs.expectation(name, 0, design).values()[:, None]
    delta = delta - design.mean(delta)
    noise = regress(moments.variance[:, 0], runs.predictors).means[0][:, None]
    squared_weights = 1 if design.weights is None else design.weights[:, None] ** 2

    def outer(series: Any) -> float:
        return n * design.error(series)[1][0] ** 2  # with any autocorrelation

    def inner(series: Any) -> float:
        return float(np.mean(squared_weights * series))

    if quantity == "mean":
        per_draw = outer(delta) + inner(moments.variance) / m
    elif quantity == "parametric_variance":
        per_draw = outer(delta**2) + 4 * inner(delta**2 * noise) / m
        per_draw += 2 * inner(noise**2) / (m * (m - 1))
    else:
        within = inner((moments.variance - noise) ** 2) * (runs.replications - 1)
        per_draw = outer(noise) + within / (m - 1)
    draws = budget // (m + draw_cost)
    best = np.argmin(per_draw / draws)
    critical = ndtri((1 + design.ci_prob) / 2) if design.method == "iid" else design.error(delta)[2]
    diagnose(runs, design)
    warn_if_heavy_tailed(runs, design, variances=quantity != "mean")
    half_width = float(critical * np.sqrt(per_draw[best] / draws[best]))
    return {"draws": int(draws[best]), "replications": int(m[best]), "half_width": half_width}
