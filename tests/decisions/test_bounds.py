"""``compare(subject_to=)``, against Erlang's formula and cases that can be counted by hand."""

import numpy as np
import pytest
from helpers import RNG, assert_coverage, assert_near, gamma_draws, shifted

import bayes_io as bio
from validation import information

SERVERS = {n: {"servers": n} for n in (10, 12, 14, 16)}
RATES = gamma_draws(500)["rate"].values.ravel()


def load(rng, rate, servers, noise=0.0):
    busy = rate / servers
    hourly = rng.normal(busy * np.array([0.5, 1]), noise)
    return {"cost": 30 * servers, "busy": rng.normal(busy, noise), "hourly": hourly}


def study(**options):
    return bio.simulate(
        load, gamma_draws(500), scenarios=SERVERS, random_seed=shifted(1), **options
    )


@pytest.mark.slow
def test_the_fewest_lines_that_meet_a_target_are_erlangs():
    best, feasible, chances = information.exact_staffing()
    rng, hits = RNG(0), []
    for _ in range(5):
        choice = information.staffing(rng)
        assert choice.attrs["best"] == best
        assert choice["feasible"].values.tolist() == (best <= information.LINES).tolist()
        for name, truth in ("probability_feasible", feasible), ("probability_best", chances):
            estimate, _, lower, upper = choice[name].values.T
            np.testing.assert_allclose(estimate, truth, atol=0.03)
            hits += list((lower <= truth) & (truth <= upper))
    assert_coverage(sum(hits), len(hits), 0.95)


@pytest.mark.slow
def test_an_emulated_result_gives_the_same_choice():
    choice, (best, feasible, _) = (
        information.staffing(RNG(0), bio.emulate),
        information.exact_staffing(),
    )
    assert choice.attrs["best"] == best
    assert_near(choice["probability_feasible"], feasible)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options", [{"replications": 1}, {"replications": 1, "self_check": False}, {}]
)
@pytest.mark.parametrize("output", ["busy", "hourly"])
def test_a_deterministic_model_is_counted_exactly(options, output):
    choice = bio.compare(
        study(**options), goal="min", var_name="cost", subject_to={output: (None, 0.8)}
    )
    meets = RATES[:, None] / list(SERVERS) <= 0.8
    estimates = choice.sel(stat="estimate")
    assert choice.attrs["best"] == 14
    np.testing.assert_allclose(estimates["probability_feasible"], meets.mean(axis=0))
    np.testing.assert_allclose(
        estimates["probability_best"], np.diff(meets.mean(axis=0), prepend=0)
    )
    assert estimates["value_of_information"] == pytest.approx(60 * meets[:, :2].sum(axis=1).mean())


@pytest.mark.slow
def test_one_replication_of_a_jagged_model_will_do_and_of_a_noisy_one_will_not():
    def jagged(rng, rate, servers):
        return np.sin(1000 * rate) + servers / 10

    result = bio.simulate(
        jagged, gamma_draws(500), scenarios=SERVERS, replications=1, random_seed=shifted(1)
    )
    choice = bio.compare(result, goal="min", subject_to={"jagged": (1.5, None)})
    exact = (np.sin(1000 * RATES) + 1.6 >= 1.5).mean()
    assert choice["probability_feasible"].sel(scenario=16, stat="estimate") == pytest.approx(exact)
    noisy = study(replications=1, constants={"noise": 0.1})
    assert bio.compare(noisy, goal="min", var_name="cost").attrs["best"] == 10
    with pytest.raises(ValueError, match="two or more replications of 'busy'"):
        bio.compare(noisy, goal="min", var_name="cost", subject_to={"busy": (None, 0.8)})


@pytest.mark.slow
def test_a_rare_event_is_not_taken_for_deterministic():
    def event(rng, rate, servers):
        return rng.random() < rate / servers / 50

    result = bio.simulate(
        event, gamma_draws(500), scenarios=SERVERS, replications=1, random_seed=shifted(1)
    )
    with pytest.raises(ValueError, match="two or more replications"):
        bio.compare(result, goal="min")


def test_bounds_on_both_sides_and_on_several_outputs():
    bounds = {"busy": (0.7, 0.9), "cost": (None, 360)}
    choice = bio.compare(study(), goal="max", var_name="cost", subject_to=bounds)
    assert choice["feasible"].values.tolist() == [False, True, False, False]
    assert choice.attrs["subject_to"] == "busy from 0.7 to 0.9 and cost at most 360"


@pytest.mark.slow
def test_when_none_will_do_it_says_so():
    with pytest.warns(bio.NotEstimableWarning, match="No scenario.*likeliest is '16'"):
        choice = bio.compare(study(), goal="min", var_name="cost", subject_to={"busy": (None, 0.5)})
    assert choice.attrs["best"] is None
    assert choice["value_of_information"].isnull().all()


@pytest.mark.slow
def test_a_mean_on_the_bound_is_too_close_to_call():
    bound = RATES.mean() / 12 + 1e-4
    with pytest.warns(bio.SmallSampleWarning, match="scenario '12'"):
        bio.compare(study(), goal="min", var_name="cost", subject_to={"busy": (None, bound)})


@pytest.mark.slow
@pytest.mark.parametrize(
    ("bounds", "message"),
    [
        ({"busy": 0.8}, "pair"),
        ({"busy": ("0", 1)}, "pair"),
        ({"busy": (1, 0)}, "lower first"),
        ({"busy": (None, None)}, "at least one"),
        ({"busy": (np.nan, 1)}, "lower first"),
        ({"bsy": (0, 1)}, "no output 'bsy'"),
        ([("busy", 1)], "must be a dict"),
    ],
)
def test_bad_bounds_are_refused(bounds, message):
    with pytest.raises((ValueError, TypeError), match=message):
        bio.compare(study(), goal="min", var_name="cost", subject_to=bounds)
