"""``value_of_information`` against closed forms and enumeration."""

import matplotlib.pyplot as plt
import numpy as np
import pymc as pm
import pytest
import xarray as xr
from helpers import RNG, ar1, assert_coverage, assert_near, shifted
from scipy import stats

import bayes_io as bio
from validation import information
from validation.information import QUESTIONS, SWITCH, benefit, exact_value, observe


def normals(z):
    return dict(zip("abcd", z, strict=True))


@pytest.fixture(scope="module")
def result():
    draws = normals(RNG(0).normal(size=(4, 4, 1000)))
    return bio.simulate(benefit, draws, scenarios=SWITCH, random_seed=shifted(1))


@pytest.mark.slow
def test_inputs_groups_and_samples_are_within_5_percent_of_the_closed_form():
    """At this size the standard errors are under 2%, but for the smallest value's."""
    found, exact = (
        np.array(information.values(RNG(0), 80_000)),
        [exact_value(*x) for x in QUESTIONS],
    )
    np.testing.assert_allclose(found[:, 0], exact, rtol=0.05, atol=0.005)


@pytest.mark.slow
def test_intervals_cover_at_the_default_size():
    rng, truth = RNG(0), np.array([exact_value(*question) for question in QUESTIONS])
    found = np.array([information.values(rng, 4000) for _ in range(12)])
    covered = (found[..., 2] <= truth) & (truth <= found[..., 3])
    assert_coverage(covered.sum(), covered.size, 0.95)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["MCMC", "weighted", "one replication", "moments", "emulated"])
def test_every_kind_of_result(kind):
    z = ar1(RNG(0), 0.7 * (kind == "MCMC"), (4, 4, 2000))
    draws, options = (
        normals(z),
        {"one replication": {"replications": 1}, "moments": {"keep": "moments"}},
    )
    if kind == "weighted":
        draws["a"] = 1.5 * z[0] + 0.5
        draws["log_weight"] = stats.norm.logpdf(draws["a"]) - stats.norm.logpdf(z[0])
    study = bio.emulate if kind == "emulated" else bio.simulate
    result = study(
        benefit, draws, scenarios=SWITCH, random_seed=shifted(1), **options.get(kind, {})
    )
    value = bio.value_of_information(result, {"a": "a", "all": list("abcd")}, goal="max")
    assert_near(value, [exact_value("a", None), exact_value("abcd", None)], errors=3.5)
    assert (value.sel(stat="mcse") < (0.2 if kind == "emulated" else 0.08)).all()


@pytest.mark.slow
def test_a_sample_of_trials_among_three_costs_matches_enumeration():
    """Insure fully, by half or not at all, against a loss whose chance is Beta(2, 6)."""
    premiums = {"none": (0, 1), "half": (11, 0.5), "full": (27, 0)}

    @bio.vectorized
    def cost(rng, p, premium, exposed):
        return premium + exposed * 100 * rng.binomial(5, p) / 5

    with pm.Model():
        pm.Beta("p", 2, 6)
        draws = bio.sample(draws=10_000, random_seed=shifted(1))
    scenarios = {name: {"premium": x, "exposed": y} for name, (x, y) in premiums.items()}
    result = bio.simulate(cost, draws, scenarios=scenarios, random_seed=shifted(1))

    def least(p):
        return np.min([x + y * 100 * p for x, y in premiums.values()], axis=0)

    exact = [
        least(0.25)
        - stats.betabinom.pmf(np.arange(k + 1), k, 2, 6) @ least((2 + np.arange(k + 1)) / (8 + k))
        for k in (0, 3, 20)
    ]
    value = bio.value_of_information(result, "p", goal="min", k=[0, 3, 20])
    np.testing.assert_allclose(value.sel(stat="estimate"), exact, rtol=0.05, atol=1e-9)


@pytest.mark.slow
def test_what_cannot_change_the_choice_is_worth_nothing():
    def profit(rng, a, b, share):
        return 50 * b + share * rng.normal(0.5 + a)

    draws = normals(RNG(0).normal(size=(4, 4, 1000)))
    result = bio.simulate(
        profit, draws, scenarios={0: {"share": 0}, 1: {"share": 1}}, random_seed=shifted(1)
    )
    estimate, _, lower, upper = bio.value_of_information(result, "b", goal="max").values
    assert lower == 0 <= estimate < upper < 0.01


@pytest.mark.slow
def test_shapes_follow_the_arguments_and_each_can_be_drawn(result):
    groups, sampled = {"$a_": "a", "_b and c": ["b", "c"]}, {"goal": "max", "observe": observe}
    values = {
        ("stat",): bio.value_of_information(result, "a", k=4, **sampled),
        ("k", "stat"): bio.value_of_information(result, ["a", "b"], k=[1, 4], **sampled),
        ("input", "stat"): bio.value_of_information(result, groups, goal="max"),
        ("input", "k", "stat"): bio.value_of_information(result, groups, k=[4, 1], **sampled),
    }
    for dims, value in values.items():
        assert isinstance(value, xr.DataArray)
        assert value.dims == dims
        assert value.attrs["perfect"] == pytest.approx(exact_value("abcd", None), rel=0.1)
        ax = bio.plot_value_of_information(value)
        ax.figure.canvas.draw()
        drawn = ax.lines[0].get_ydata() if "k" in dims else [ax.patches[0].get_width()]
        assert set(drawn) <= set(value.sel(stat="estimate").values.ravel())
    assert [x.get_text().strip() for x in ax.get_legend().get_texts()[:2]] == [r"\$a_", "_b and c"]
    plt.close("all")


@pytest.mark.parametrize(
    ("inputs", "options", "message"),
    [
        ("z", {}, "no input 'z'"),
        ([], {}, "empty"),
        ("a", {"k": 5}, "pass observe="),
        ("a", {"k": -1}, "at least 0"),
        ("a", {"observe": observe}, "Pass k="),
        ("a", {"k": 5, "observe": lambda rng, x, k: x[:3]}, "a row for each"),
    ],
)
def test_bad_questions_are_refused(result, inputs, options, message):
    with pytest.raises(ValueError, match=message):
        bio.value_of_information(result, inputs, goal="max", **options)


@pytest.mark.slow
def test_a_group_that_the_regression_cannot_follow_is_warned_of():
    @bio.vectorized
    def profit(rng, x, a, share):
        return share * rng.normal(x.max(axis=1) - 2 + a / 5, 0.3)

    draws = {"x": RNG(0).normal(size=(4, 1000, 30)), "a": RNG(1).normal(size=(4, 1000))}
    result = bio.simulate(
        profit, draws, scenarios={0: {"share": 0}, 1: {"share": 1}}, random_seed=shifted(1)
    )
    assert bio.value_of_information(result, "a", goal="max").sel(stat="lower") > 0
    with pytest.warns(bio.RegressionWarning, match="values of information"):
        bio.value_of_information(result, "x", goal="max")
