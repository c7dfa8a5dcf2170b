"""Table 1 of Muñoz and Muñoz (2008), and the default proposal beside it."""

import numpy as np

import bayes_io as bio
from validation.common import QUIET, SCORES, load_model, score, table

DRAWS = (100, 500, 1000)
#: Each row's options for ``sample``, and its published coverage and half-width at each size.
ROWS = {
    "Posterior": ({"method": "exact"}, [(0.934, 1.026), (0.950, 0.460), (0.950, 0.325)]),
    "Prior": (
        {"method": "importance", "proposal": "prior"},
        [(0.641, 3.297), (0.846, 2.608), (0.898, 2.092)],
    ),
    "Normal": (
        {"method": "importance", "proposal": "normal"},
        [(0.915, 1.389), (0.937, 0.777), (0.942, 0.616)],
    ),
    "Laplace (default)": ({"method": "importance"}, [None] * 3),
}


def run(repetitions, images):
    rng, study = np.random.default_rng(1), load_model("markov_demand")
    model, truth, rows = study.build_model(), study.exact()["demand"]["mean"], []
    simulation = {"replications": 1, "constants": study.CONSTANTS, **QUIET}
    for name, (options, published) in ROWS.items():
        # The draws are independent, so each chain is a repetition, with weights of its own.
        draws = bio.sample(model, draws=max(DRAWS), chains=repetitions, random_seed=rng, **options)
        result = bio.simulate(study.simulator, draws, random_seed=rng, **simulation)
        group = "predictions" if options["method"] == "exact" else "proposal_predictions"
        runs = result[group]["demand"]
        for n, paper in zip(DRAWS, published, strict=True):
            tables = [
                bio.estimate(runs[i : i + 1, :n], method="iid").sel(quantity="mean").values
                for i in range(repetitions)
            ]
            beside = "{:.3f}, {:.3f}".format(*paper) if paper else ""
            rows.append([name, f"{n:,}", *score(tables, truth).cells(), beside])
    parts = [
        "Muñoz and Muñoz (2008) estimate mean [Markov demand](../../models/markov_demand.py), "
        f"{truth:.3f}, with one run for each draw and a 95% Monte Carlo interval. Draws come from "
        "the posterior, or from a proposal with weights. The prior is a poor proposal: a few draws "
        "take most of the weight, and the interval covers too seldom. Laplace is not in the paper.",
        table(["Draws from", "Draws", *SCORES, "Paper: coverage, half-width"], rows),
    ]
    return "\n\n".join(parts)
