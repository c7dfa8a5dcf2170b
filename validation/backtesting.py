"""How often the summary of a backtest names a best model, on synthetic series.

Run ``python -m validation.backtesting [STUDIES]``. No setting was chosen on these cases.
"""

import sys

import numpy as np
import pandas as pd
import pymc as pm

import bayes_io as bio


def driven_by(column):
    def build(train):
        with pm.Model() as model:
            rate = pm.Gamma("rate", 2, 0.1) * pm.Data(column, train[column])
            pm.Poisson("y", rate, observed=train["y"])
        return model

    return build


def claims(rng, studies, effects, persistence, **options):
    """Counts depend on drivers, each to the power of its effect. Each model knows one driver."""
    names, named = list("abc"[: len(effects)]), []
    for _ in range(studies):
        logs = rng.normal(0, 0.3, (200, len(names)))
        for t in range(1, len(logs)):
            logs[t] = persistence * logs[t - 1] + np.sqrt(1 - persistence**2) * logs[t]
        data = pd.DataFrame(np.exp(logs[-100:]), columns=names)
        data["y"] = rng.poisson(30 * np.exp(logs[-100:] @ effects))
        quick = {"runs": 400, "sampling": {"draws": 100}, "random_seed": rng, "progressbar": False}
        builds = {name: driven_by(name) for name in names}
        result = bio.backtest(builds, data, var_name="y", horizon=8, **quick, **options)
        named.append(bio.summary(result).attrs["best"])
    return named


CASES = {
    "equal": ([1, 1], 0, {}),
    "equal, persistent drivers": ([1, 1], 0.8, {}),
    "equal, overlapping horizons": ([1, 1], 0.5, {"step": 2}),
    "a is better": ([1, 0], 0, {}),
}

if __name__ == "__main__":
    studies = int(sys.argv[1]) if sys.argv[1:] else 100
    for seed, (case, (effects, persistence, options)) in enumerate(CASES.items()):
        named = claims(np.random.default_rng(seed), studies, effects, persistence, **options)
        print(f"{case}: a {named.count('a')}, b {named.count('b')}, of {studies}", flush=True)
