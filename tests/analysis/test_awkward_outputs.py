"""Whatever a simulator returns, its analysis ends, has NumPy's means, and ignores the unit."""

import itertools
import warnings

import numpy as np
import pytest
import xarray as xr
from helpers import RNG, shifted

import bayes_io as bio

#: Positive inputs, given a generator and a shape.
INPUTS = {
    "smooth": lambda rng, shape: rng.gamma(20, 0.05, shape),
    "skewed": lambda rng, shape: rng.lognormal(0, 3, shape),
    "near zero": lambda rng, shape: 20 * rng.beta(0.05, 20, shape),
    "sparse": lambda rng, shape: (rng.random(shape) < 0.01) * rng.exponential(size=shape),
}
#: Outputs, given a generator and the inputs.
OUTPUTS = {
    "smooth": lambda rng, x: rng.normal(x, 0.3),
    "skewed": lambda rng, x: x * rng.lognormal(0, 2, x.shape),
    "sparse": lambda rng, x: (rng.random(x.shape) < x / (50 + x)) * rng.exponential(size=x.shape),
    "related": lambda rng, x: rng.exponential(x[:, :1] * np.arange(1, 1 + x.shape[1])),
    "constant": lambda rng, x: np.full(x.shape, 3.0),
}
#: The standard deviation of the log weights, or None for draws without weights.
WEIGHTS = {"unweighted": None, "weighted": 0.5, "unevenly weighted": 5.0}
#: The powers of 2 nearest to 1e150 and 1e300. Scaling by one of them rounds nothing.
HUGE, HUGEST = 2.0**498, 2.0**996
SCALES = {"1e150": HUGE, "1e300": HUGEST, "1e-150": 1 / HUGE, "1e-300": 1 / HUGEST}
DRAWS = 400


def make_draws(inputs, weights, width, seed):
    rng, dims = RNG(seed), ("chain", "draw")
    draws = xr.Dataset(
        {
            "x": ((*dims, "item"), INPUTS[inputs](rng, (2, DRAWS // 2, width))),
            "level": (dims, rng.gamma(20, 0.05, (2, DRAWS // 2))),
        }
    )
    if WEIGHTS[weights]:
        draws["log_weight"] = dims, rng.normal(0, WEIGHTS[weights], (2, DRAWS // 2))
    return draws


def analyse(draws, outputs, scale, seed):
    """Run every analysis, and check what must hold whatever the scale."""

    @bio.vectorized
    def y(rng, x, level, power):
        # Rounded and capped, so that the runs and their sums fit in a float at every scale.
        return scale * OUTPUTS[outputs](rng, x * level[:, None] ** power).round(6).clip(max=1e5)

    scenarios = {"low": {"power": 1}, "high": {"power": 2}}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warnings.simplefilter("error", RuntimeWarning)
        result = bio.simulate(
            y, draws, scenarios=scenarios, random_seed=shifted(seed), progressbar=False
        )
        tables = {
            "summary": bio.summary(result),
            "outcome": bio.quantile(result, [0.1, 0.9]),
            "expectation": bio.quantile(result, [0.1, 0.9], of="expectation"),
            "attribute": bio.attribute(result),
        }
        tables["compare"] = bio.compare(result, goal="max", coords={"y_dim_0": 0})
    assert not [str(x.message) for x in caught if "failed" in str(x.message)]
    weights = np.exp(draws["log_weight"].values.ravel()) if "log_weight" in draws else None
    group = "predictions" if weights is None else "proposal_predictions"
    runs = result[group]["y"].values.reshape(DRAWS, 2, -1) / scale
    means = np.average(runs.mean(axis=1), axis=0, weights=weights)
    np.testing.assert_allclose(tables["summary"]["mean"] / scale, means, 1e-9, 1e-12 * runs.max())
    return tables


def assert_equivariant(scaled, plain, scale):
    """Figures in the output's unit grow with it, and probabilities and shares do not change."""
    size = np.abs(plain["outcome"]["y"]).max().item() + plain["summary"]["mean"].abs().max()

    def check(ours, expected, unit=size):
        np.testing.assert_allclose(ours, expected, rtol=1e-6, atol=1e-9 * unit)

    columns = plain["summary"].filter(regex="mean|lower|upper").columns
    for column in columns.drop(["mcse_mean", "monte_carlo_lower", "monte_carlo_upper"]):
        check(scaled["summary"][column] / scale, plain["summary"][column])
    # An output that was 0 in every run gets the bound on a probability, which has no unit.
    varies = plain["summary"]["total_variance"] > 0
    for column in "mcse_mean", "monte_carlo_lower", "monte_carlo_upper":
        check(scaled["summary"][column][varies] / scale, plain["summary"][column][varies])
    variance = scaled["summary"]["stochastic_variance"].to_numpy()
    with np.errstate(over="ignore"):
        expected = plain["summary"]["stochastic_variance"].to_numpy() * scale * scale
    np.testing.assert_allclose(variance, expected, rtol=1e-6, atol=1e-320)
    for name in "outcome", "expectation":
        check(scaled[name]["y"] / scale, plain[name]["y"])
    check(scaled["attribute"]["y"], plain["attribute"]["y"], 1)
    for name in "difference", "expected_regret":
        check(scaled["compare"][name] / scale, plain["compare"][name])
    check(scaled["compare"]["probability_best"], plain["compare"]["probability_best"], 1)


def check_case(inputs, outputs, weights, width, scale, seed=0):
    draws = make_draws(inputs, weights, width, seed)
    plain, scaled = (analyse(draws, outputs, x, seed) for x in (1.0, SCALES[scale]))
    assert_equivariant(scaled, plain, SCALES[scale])


@pytest.mark.parametrize(
    ("inputs", "outputs", "weights", "width", "scale"),
    [
        ("smooth", "smooth", "unweighted", 1, "1e300"),
        ("smooth", "skewed", "weighted", 1, "1e-300"),
        ("skewed", "skewed", "unweighted", 1, "1e150"),
        ("skewed", "smooth", "unevenly weighted", 1, "1e-150"),
        ("sparse", "sparse", "weighted", 2, "1e300"),
        ("near zero", "sparse", "unweighted", 9, "1e-150"),
        ("smooth", "related", "unevenly weighted", 9, "1e150"),
        ("sparse", "constant", "unweighted", 1, "1e300"),
    ],
)
def test_some_awkward_outputs(inputs, outputs, weights, width, scale):
    check_case(inputs, outputs, weights, width, scale)


@pytest.mark.slow
@pytest.mark.parametrize(("inputs", "outputs"), list(itertools.product(INPUTS, OUTPUTS)))
def test_every_kind_of_output_on_every_kind_of_input(inputs, outputs):
    cases = zip(itertools.cycle(WEIGHTS), RNG(0).permutation([1, 1, 3, 10]), SCALES)
    for seed, (weights, width, scale) in enumerate(cases):
        check_case(inputs, outputs, weights, width, scale, seed)
