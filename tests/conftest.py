import os

import pytest

# Test processes already fill the cores; a pool of BLAS threads in each only slows them.
for variable in "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS":
    os.environ.setdefault(variable, "1")
os.environ.setdefault("MPLBACKEND", "Agg")


@pytest.fixture
def few_runs(monkeypatch):
    """Forecasts from 2,000 runs of each item."""
    monkeypatch.setattr("bayes_io.forecast.runner._BUDGET", 0)
    monkeypatch.setattr("bayes_io.forecast.runner._FEWEST_RUNS", 2000)
