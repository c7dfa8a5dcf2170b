"""``value_of_information(subject_to=)`` against its closed form.

The wait is a + b/2 + delay, and must be at most 0. Only the dear plan keeps that on average. Given
Z, write m for the expectation of a + b/2. The cheap plan will do if m <= -0.5, and the dear one
then does too. Switching saves 10 - 2a, whose mean over that region is a truncated normal's.
"""

import numpy as np
import pytest
from helpers import RNG, assert_coverage, assert_near, shifted
from scipy import stats

import bayes_io as bio

PLANS = {"cheap": {"servers": 0, "delay": 0.5}, "dear": {"servers": 1, "delay": -1}}
AIM = {"goal": {"cost": "min"}, "subject_to": {"wait": (None, 0)}}
pytestmark = pytest.mark.filterwarnings("ignore::bayes_io.exceptions.RegressionWarning")


def queue(rng, a, b, c, servers, delay):
    return {"cost": servers * rng.normal(10 - 2 * a), "wait": rng.normal(a + b / 2 + delay, 0.5)}


def exact(variance, covariance_with_a):
    sd = np.sqrt(variance)
    return 10 * stats.norm.cdf(-0.5 / sd) + 2 * covariance_with_a / sd * stats.norm.pdf(0.5 / sd)


EXACT = {"a": exact(1, 1), "b": exact(0.25, 0), "a and b": exact(1.25, 1), "c": 0}
INPUTS = {"a": "a", "b": "b", "a and b": ["a", "b"], "c": "c"}


def draws(seed, size=1000):
    return dict(zip("abc", RNG(seed).normal(size=(3, 4, size)), strict=True))


def study(seed=0, size=1000, run=bio.simulate, **options):
    return run(queue, draws(seed, size), scenarios=PLANS, random_seed=shifted(seed + 1), **options)


@pytest.fixture(scope="module")
def result():
    return study()


def test_inputs_are_worth_their_closed_form(result):
    value = bio.value_of_information(result, INPUTS, **AIM)
    assert_near(value, list(EXACT.values()))
    assert value.attrs["perfect"] == pytest.approx(EXACT["a and b"], rel=0.15)
    assert "must keep wait at most 0" in bio.summary(value).attrs["caption"]


def test_a_sample_is_worth_its_closed_form(result):
    def observe(rng, a, k):
        return rng.normal(a, 2 / np.sqrt(k))

    value = bio.value_of_information(result, "a", k=[0, 4], observe=observe, **AIM)
    assert_near(value, [0, exact(0.5, 0.5)])


def test_learning_that_the_best_misses_a_bound_is_no_gain(result):
    """The cheap plan is best under this bound, and fails it on 16% of the values of a."""
    value = bio.value_of_information(result, "a", goal="min", subject_to={"wait": (None, 1.5)})
    assert value.sel(stat="estimate") == pytest.approx(0, abs=1e-3)


def test_with_no_feasible_scenario_it_is_nan(result):
    with pytest.warns(bio.NotEstimableWarning, match="No scenario is expected"):
        value = bio.value_of_information(result, "a", goal="min", subject_to={"wait": (None, -5)})
    assert value.isnull().all()


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [{"replications": 1}, {"keep": "moments"}, {"run": bio.emulate}],
    ids=["one replication", "moments", "emulated"],
)
def test_every_kind_of_result(options):
    assert_near(bio.value_of_information(study(**options), "a", **AIM), EXACT["a"])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayes_io.exceptions.SearchWarning")
def test_a_search_is_valued_under_its_own_bounds():
    search = study(run=bio.optimize, budget=4000, baseline="cheap", **AIM)
    assert_near(bio.value_of_information(search, "a"), EXACT["a"])
    unbounded = bio.value_of_information(search, "a", subject_to={})
    assert unbounded.sel(stat="estimate") == pytest.approx(0, abs=0.01)


@pytest.mark.slow
def test_intervals_cover():
    values = [bio.value_of_information(study(i, 250), INPUTS, **AIM) for i in range(0, 50, 2)]
    _, _, lower, upper = np.moveaxis(values, -1, 0)
    covered = (lower <= list(EXACT.values())) & (list(EXACT.values()) <= upper)
    assert_coverage(covered[:, :3].sum(), covered[:, :3].size, 0.95)
