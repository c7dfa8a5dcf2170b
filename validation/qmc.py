"""Scrambled Sobol' draws against plain ones."""

import numpy as np

import bayes_io as bio
from validation.common import QUIET, SCORES, load_model, score, table


def run(repetitions, images):
    rng, study = np.random.default_rng(1), load_model("sporadic_demand")
    model, scores = study.build_model(), {}
    options = {"replications": 32, "constants": study.CONSTANTS, "keep": "moments", **QUIET}
    for name, qmc in {"Plain": False, "Quasi-Monte Carlo": True}.items():
        tables = []
        for _ in range(repetitions):
            draws = bio.sample(model, draws=512, chains=8, qmc=qmc, random_seed=rng)
            result = bio.simulate(study.simulator, draws, random_seed=rng, **options)
            tables.append(result.estimates["demand"].sel(quantity="mean").values)
        scores[name] = score(tables, study.exact()["demand"]["mean"])
    plain, quasi = scores.values()
    parts = [
        "The 95% Monte Carlo interval for mean sporadic demand, from 8 chains of 512 draws with 32 "
        "replications. With `qmc=True` each chain is one scramble, and the RMSE is "
        f"{quasi.rmse / plain.rmse:.2f} times that of plain draws.",
        table(["Draws", *SCORES], [[name, *value.cells()] for name, value in scores.items()]),
    ]
    return "\n\n".join(parts)
