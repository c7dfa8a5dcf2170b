import os

import pytest

# Test processes already fill the cores; a pool of BLAS threads in each only slows them.
for variable in "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS":
    os.environ.setdefault(variable, "1")
os.environ.setdefault("MPLBACKEND", "Agg")


def pytest_addoption(parser):
    parser.addoption(
        "--seed-offset",
        type=int,
        default=0,
        help="shift every seed in tests/, to show that no test passes by luck",
    )


def pytest_configure(config):
    # In the environment, so that ``helpers`` and any subprocess see it.
    os.environ["BAYES_IO_SEED_OFFSET"] = str(config.getoption("--seed-offset"))


@pytest.fixture
def few_runs(monkeypatch):
    """Forecasts from 2,000 runs of each item."""
    monkeypatch.setattr("bayes_io.forecast.runner._BUDGET", 0)
    monkeypatch.setattr("bayes_io.forecast.runner._FEWEST_RUNS", 2000)
