"""The two experiments of Muñoz (2023), and the variance intervals at small budgets."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

import bayes_io as bio
from validation.common import QUIET, SCORES, folded, image, load_model, score, table

HORIZONS = (15, 5)
BUDGETS = (240, 2400, 24_000)
INNER = (1, 2, 3, 4, 5)
#: The paper's m for each budget: 1, about its cube root and about its square root.
ROOTS = {100: (1, 5, 10), 1000: (1, 10, 32), 10_000: (1, 20, 100)}
SYMBOLS = {
    "mean": "mean",
    "stochastic_variance": "σS²",
    "draw_mean_variance": "σT²",
    "parametric_variance": "σP²",
}


def experiment(rng, budgets, m, repetitions):
    """Scores of 90% intervals by (horizon, budget, m, quantity).

    Each chain of exact draws is one repetition, and smaller budgets take its first draws.
    """
    study = load_model("sporadic_demand")
    model, n = study.build_model(), max(budgets) // m
    scenarios = {horizon: {"horizon": horizon} for horizon in HORIZONS}
    step, tables = 10**6 // max(budgets), {budget: [] for budget in budgets}
    for start in range(0, repetitions, step):
        draws = bio.sample(model, draws=n, chains=min(step, repetitions - start), random_seed=rng)
        result = bio.simulate(
            study.simulator, draws, replications=m, scenarios=scenarios, random_seed=rng, **QUIET
        )
        runs = result.predictions["demand"].rename(chain="repetition")
        for budget in budgets:
            first = runs.isel(draw=slice(budget // m))
            tables[budget].append(bio.estimate(first, ci_prob=0.9, method="iid"))
    scores = {}
    for budget in budgets:
        estimates = xr.concat(tables[budget], "repetition").transpose("repetition", ...)
        for horizon in HORIZONS:
            truth = study.exact(horizon)["demand"]
            inner_noise = truth["stochastic_variance"] / m
            truth["draw_mean_variance"] = truth["parametric_variance"] + inner_noise
            for quantity in SYMBOLS if m > 1 else ("mean", "draw_mean_variance"):
                chosen = estimates.sel(scenario=horizon, quantity=quantity)
                scores[horizon, budget, m, quantity] = score(chosen, truth[quantity])
    return scores


def listed(scores, horizon, quantities):
    rows = [
        [SYMBOLS[quantity], f"{budget:,}", m, *value.cells()]
        for quantity in quantities
        for (h, budget, m, q), value in sorted(scores.items())
        if (h, q) == (horizon, quantity)
    ]
    return folded(f"All figures at horizon {horizon}", table(["Of", "nm", "m", *SCORES], rows))


def plot(scores):
    figure = Figure(figsize=(10, 5.2), layout="constrained")
    axes = figure.subplots(2, len(SYMBOLS), sharex=True)
    for (top, bottom), (quantity, symbol) in zip(axes.T, SYMBOLS.items(), strict=True):
        for colour, budget in enumerate(BUDGETS):
            for horizon, style in zip(HORIZONS, ("o-", "x--"), strict=True):
                ms = [m for m in INNER if (horizon, budget, m, quantity) in scores]
                found = [scores[horizon, budget, m, quantity] for m in ms]
                look = {"color": f"C{colour}", "label": f"nm = {budget:,}, horizon {horizon}"}
                top.plot(ms, [s.coverage for s in found], style, **look)
                bottom.semilogy(ms, [s.rmse for s in found], style, **look)
        top.axhline(0.9, color="grey", linewidth=1)
        top.set(title=symbol, ylim=(0.8, 1))
        bottom.set(xlabel="replications m", xticks=INNER)
    axes[0, 0].set_ylabel("coverage of the 90% interval")
    axes[1, 0].set_ylabel("RMSE")
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure


def run(repetitions, images):
    rng = np.random.default_rng(1)
    fixed, roots, small = {}, {}, {}
    for m in INNER:
        fixed |= experiment(rng, BUDGETS, m, repetitions)
    for budget, ms in ROOTS.items():
        for m in ms:
            roots |= experiment(rng, [budget], m, repetitions)
    for m in INNER[1:]:
        small |= experiment(rng, BUDGETS[:2], m, 2 * repetitions)
    root_rows = [
        [horizon, f"{budget:,}"]
        + [f"{roots[horizon, budget, m, 'mean'].rmse:.3f} (m = {m})" for m in ms]
        for horizon in HORIZONS
        for budget, ms in ROOTS.items()
    ]
    small_rows = [
        [f"{budget:,}", m, *(f"{small[15, budget, m, q].coverage:.3f}" for q in SYMBOLS)]
        for budget in BUDGETS[:2]
        for m in INNER[1:]
    ]
    parts = [
        "Muñoz (2023) forecasts [sporadic demand](../../models/sporadic_demand.py) from n draws "
        "with m replications each. σS² is the stochastic variance, σP² the parametric, and σT² "
        "that of one draw's mean. The 90% Monte Carlo intervals are judged against closed forms. "
        "The paper gives its results only as plots, so there are no published figures to list.",
        "**The paper's errors.** Its equations 5 and 7 swap the two components: the variance of a "
        "draw's mean is σP² + σS²/m. Its σP² of 568.598 at horizon 15 should be 558.598, and its "
        "σS² of 162.889 at horizon 5 should be 126.889. Its Lemma 1 lacks a factor of 8 that "
        "Corollary 2 has, and the n in its closed form of σP² should be r.",
        "## A fixed budget, with 1 to 5 replications",
        "As in the paper, the mean is best estimated with one replication, and σS² with more.",
        image(plot(fixed), images, "nested", "Coverage and RMSE against replications"),
        *(listed(fixed, horizon, SYMBOLS) for horizon in HORIZONS),
        "## One replication against the roots of the budget",
        "The RMSE of the mean. As the paper found, letting m grow with the budget wastes runs.",
        table(["Horizon", "nm", "One", "Cube root", "Square root"], root_rows),
        *(listed(roots, horizon, ["mean", "draw_mean_variance"]) for horizon in HORIZONS),
        "## Coverage at small budgets",
        f"Horizon 15, with {2 * repetitions:,} repetitions. The paper has no interval for σP², and "
        "its symmetric interval for a variance covers about 0.84 at nm = 240, m = 5. Ours are "
        "corrected for skewness.",
        table(["nm", "m", *SYMBOLS.values()], small_rows),
    ]
    return "\n\n".join(parts)
