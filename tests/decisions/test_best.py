"""Ties, quantiles and settings as goals, and the settings of the best scenario."""

import numpy as np
import pytest
from helpers import RNG, assert_coverage, assert_near, shifted
from scipy import stats

import bayes_io as bio

DRAWS = {"x": RNG(0).normal(size=(4, 500))}


@bio.vectorized
def level(rng, x, mean, sd, stream=0):
    return mean + sd * (0.6 * x + 0.8 * rng.normal(size=(10, len(x)))[stream])


def simulate(scenarios, seed=1, draws=DRAWS, **options):
    return bio.simulate(level, draws, scenarios=scenarios, random_seed=shifted(seed), **options)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayes_io.BayesIOWarning")
def test_the_true_best_is_the_winner_or_tied_with_it_and_a_clear_loser_is_neither():
    means, hits = [0.004, 0, 0.002, -0.5], []
    scenarios = {i: {"mean": x, "sd": 1, "stream": i} for i, x in enumerate(means)}
    for seed in range(22):
        table = bio.compare(simulate(scenarios, seed), goal="max")
        named = [table.attrs["best"], *table.attrs["tied"]]
        assert table["scenario"][table["tied"]].values.tolist() == named[1:]
        assert 3 not in named
        hits.append(0 in named)
    assert_coverage(sum(hits), len(hits), 0.95)
    assert ("cannot tell it from" in " ".join(repr(bio.summary(table)).split())) == bool(named[1:])


def test_a_quantile_picks_the_steady_scenario_and_its_difference_is_true():
    result = simulate({"cheap": {"mean": 10, "sd": 3}, "steady": {"mean": 11, "sd": 1}})
    table = bio.compare(result, goal="min", quantile="P90")
    assert (table.attrs["best"], table.attrs["tied"]) == ("steady", [])
    truth = 2 * stats.norm.ppf(0.9) - 1
    assert_near(table["difference"].sel(scenario="cheap", versus="steady"), truth, 7)
    assert "probability_best" not in table
    assert bio.best(result, goal="min") == {"mean": 10, "sd": 3}
    assert bio.best(result, goal="min", quantile=0.9) == {"mean": 11, "sd": 1}


@pytest.mark.parametrize(
    "how", ["all", "moments", pytest.param("emulated", marks=pytest.mark.slow)]
)
def test_a_setting_is_the_goal_and_shared_constants_are_left_out(how, tmp_path):
    scenarios, constants = {x: {"mean": x} for x in (1, 2.5, 4, 5)}, {"sd": 0.5}
    options = {"goal": "min", "var_name": "mean", "subject_to": {"level": (3, None)}}
    if how == "emulated":
        result = bio.emulate(
            level,
            DRAWS,
            scenarios=scenarios,
            constants=constants,
            budget=150,
            random_seed=shifted(1),
        )
    else:
        result = simulate(scenarios, constants=constants, keep=how)
    assert bio.best(bio.load(bio.save(result, tmp_path / "r.nc")), **options) == {"mean": 4}
    if how != "moments":
        table = bio.compare(result, **options)
        assert table.attrs["best"] == 4
        assert table["difference"].sel(scenario=5, versus=4, stat="estimate") == pytest.approx(1)


def test_tuples_name_scenarios():
    scenarios = {(m, np.int64(s)): {"mean": m, "sd": s} for m in (1, 2) for s in (1, 3)}
    result = simulate(scenarios)
    assert result.predictions["scenario"].values.tolist() == [
        "(1, 1)",
        "(1, 3)",
        "(2, 1)",
        "(2, 3)",
    ]
    assert bio.best(result, goal="min", quantile=0.9) == {"mean": 1, "sd": 1}
    again = bio.replay(
        level,
        result,
        chain=0,
        draw=3,
        replication=1,
        scenario=(2, 3),
        scenarios=scenarios,
        random_seed=shifted(1),
    )
    assert again["level"] == result.predictions["level"].sel(scenario="(2, 3)")[0, 3, 1]
    with pytest.raises(ValueError, match="same label"):
        simulate({(1, 1): {"mean": 0, "sd": 1}, "(1, 1)": {"mean": 1, "sd": 1}})


def test_a_setting_that_a_result_does_not_hold_is_not_made_up():
    scenarios = {name: {"rule": rule} for name, rule in (("low", min), ("high", max))}
    result = bio.simulate(lambda rng, x, rule: rule(x, rng.normal()), DRAWS, scenarios=scenarios)
    with pytest.raises(ValueError, match=r"best scenario is 'high'.*'rule'"):
        bio.best(result, goal="max")
    with pytest.raises(ValueError, match="needs a result of optimize"):
        bio.best(result, ranges=True)
    with pytest.raises(ValueError, match="goal must"):
        bio.best(result)
