"""Whether stopping at a precision spoils the interval."""

import numpy as np

import bayes_io as bio
from validation.common import QUIET, SCORES, load_model, score, table


def run(repetitions, images):
    rng, study = np.random.default_rng(1), load_model("sporadic_demand")
    model, options = study.build_model(), {"constants": study.CONSTANTS, **QUIET}
    results = (
        bio.simulate_until(study.simulator, model, relative=0.01, random_seed=rng, **options)
        for _ in range(4 * repetitions)
    )
    tables = [result.estimates["demand"].sel(quantity="mean").values for result in results]
    cells = score(tables, study.exact()["demand"]["mean"]).cells()
    about = (
        "The 95% interval for mean sporadic demand, where `simulate_until` chose when to stop, "
        f"with {4 * repetitions:,} repetitions."
    )
    return f"{about}\n\n" + table(["Target", *SCORES], [["1% of the mean", *cells]])
