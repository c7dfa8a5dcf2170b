"""``inputs.correlate``, and the shares of correlated inputs."""

import ast

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from helpers import RNG, assert_near, shifted
from scipy import stats

import bayes_io as bio
from bayes_io.graph.densities import Densities

PAIRS = {("a", "b"): 0.6, ("b", "t[y]"): -0.4, ("t[x]", "t[y]"): 0.3}
LAWS = [
    stats.gamma(4, scale=0.5),
    stats.triang(0.25, 0, 4),
    stats.beta(3, 3, 1, 2),
    stats.beta(2, 4, 1, 4),
]
RANKS = np.array([[1, 0.6, 0, 0], [0.6, 1, 0, -0.4], [0, 0, 1, 0.3], [0, -0.4, 0.3, 1]])


def model_of(pairs=PAIRS):
    with pm.Model() as model:
        bio.inputs.from_summary("a", mean=2, se=1, bounds=(0, None))
        pm.Triangular("b", lower=0, c=1, upper=4)
        bio.inputs.pert("t", low=1, mode=2, high={"x": 3, "y": 5})
        bio.inputs.correlate(pairs)
    return model


def columns(group):
    return np.column_stack([np.concatenate(group[name].values) for name in "abt"])


@pytest.mark.parametrize("options", [{}, {"method": "prior"}, {"qmc": True}])
def test_the_ranks_are_correlated_and_the_marginals_kept(options):
    draws = bio.sample(model_of(), draws=2048, random_seed=shifted(1), **options)
    group = draws.prior if "method" in options else draws.posterior
    assert group.attrs["sampling_method"] == options.get("method", "exact")
    x = columns(group)
    np.testing.assert_allclose(stats.spearmanr(x).statistic, RANKS, atol=4.5 / np.sqrt(len(x)))
    for own, law in zip(x.T, LAWS, strict=True):
        assert stats.kstest(own, law.cdf).pvalue > 1e-5


@pytest.mark.parametrize("size", [2, 30])
def test_any_possible_table_of_correlations_is_met(size):
    rng, names = RNG(0), [f"x[{i}]" for i in range(size)]
    normal = np.corrcoef(rng.normal(size=(size, size + 3)) + rng.normal(size=size + 3))
    ranks = pd.DataFrame(6 / np.pi * np.arcsin(normal / 2), names, names).round(8)
    with pm.Model():
        low = rng.lognormal(0, 3, size)
        bio.inputs.from_quantiles("x", {0.1: low, 0.5: 2 * low, 0.9: 9 * low}, bounds=(0, None))
        bio.inputs.correlate(ranks.iloc[::-1])
        x = np.concatenate(bio.sample(draws=2500, random_seed=rng).posterior["x"].values)
    np.testing.assert_allclose(pd.DataFrame(x).corr("spearman"), ranks, atol=0.055)


def test_the_models_density_is_the_copulas():
    model, u = model_of(), RNG(0).uniform(1e-6, 1 - 1e-6, (50, 4))
    x = np.column_stack([law.ppf(own) for law, own in zip(LAWS, u.T, strict=True)])
    z = stats.norm.ppf(u)
    expected = stats.multivariate_normal(cov=2 * np.sin(np.pi * RANKS / 6)).logpdf(z)
    expected += sum(law.logpdf(own) for law, own in zip(LAWS, x.T, strict=True))
    point = {model["a"]: x[:, 0], model["b"]: x[:, 1], model["t"]: x[:, 2:]}
    np.testing.assert_allclose(
        Densities(model).joint(point), expected - stats.norm.logpdf(z).sum(axis=1), atol=1e-5
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_it_holds_under_nuts():
    with pm.Model():
        a = bio.inputs.from_quantiles("a", {0.1: 1, 0.5: 2, 0.9: 7}, bounds=(0, None))
        b = bio.inputs.pert("b", low=1, mode=2, high=5)
        bio.inputs.correlate({(a, b): -0.7})
        options = {"tune": 300, "chains": 1, "compute_convergence_checks": False}
        draws = pm.sample(1500, random_seed=shifted(1), **options).posterior
    a, b = (draws[name].values.ravel()[::5] for name in "ab")
    assert stats.spearmanr(a, b).statistic == pytest.approx(-0.7, abs=0.16)
    assert stats.kstest(b, LAWS[3].cdf).pvalue > 1e-5
    assert stats.binomtest(int(np.sum(a < 2)), len(a), 0.5).pvalue > 1e-5


def test_data_on_one_input_inform_the_other():
    rho = 2 * np.sin(np.pi * 0.8 / 6)
    with pm.Model():
        a, _ = (bio.inputs.from_summary(name, mean=0, se=1) for name in "ab")
        bio.inputs.correlate({("a", "b"): 0.8})
        pm.Normal("seen", a, 1, observed=2)
        b = bio.sample(draws=500, random_seed=shifted(1)).posterior["b"].values.ravel()
    assert stats.kstest(b, stats.norm(rho, np.sqrt(1 - rho**2 / 2)).cdf).pvalue > 1e-4


def test_an_impossible_set_is_refused_with_one_that_is_accepted():
    with pytest.raises(ValueError, match="nearest possible") as caught:
        model_of({("a", "b"): 0.9, ("a", "t[x]"): 0.9, ("b", "t[x]"): -0.9})
    nearest = ast.literal_eval("{" + str(caught.value).partition("{")[2][:-1])
    # By symmetry the nearest normal correlations are ±0.5, which are ranks of ±0.483.
    np.testing.assert_allclose(list(nearest.values()), [0.48, 0.48, -0.48], atol=0.005)
    assert len(model_of(nearest).potentials) == 1


@pytest.mark.parametrize(
    ("pairs", "message"),
    [
        ({("a", "b"): 0.9, ("a", "t[x]"): 0.9}, "left out count as 0"),
        ({("a", "b"): 1}, "strictly between"),
        ({("a", "a"): 0.5}, "itself"),
        ({("a", "b"): 0.5, ("b", "a"): 0.4}, "two correlations"),
        ({("a", "t"): 0.5}, r"'t' is no.*'t\[x\]'"),
        ({"a": 0.5}, "pairs"),
    ],
)
def test_bad_pairs_are_named(pairs, message):
    with pytest.raises(ValueError, match=message):
        model_of(pairs)


def test_only_fixed_continuous_variables_take_part_and_only_once():
    with model_of() as model:
        pm.Normal("c"), pm.Poisson("count", 2), pm.Normal("child", model["a"])
        for other, message in ("a", "in one call"), ("count", "continuous"), ("child", "fixed"):
            with pytest.raises(ValueError, match=message):
                bio.inputs.correlate({("c", other): 0.2})


def test_correlated_inputs_share_one_index():
    with pm.Model():
        for name in "abc":
            bio.inputs.from_summary(name, mean=0, se=1)
        bio.inputs.correlate({("a", "b"): 0.7})
        draws = bio.sample(draws=500, random_seed=shifted(1))
    joint = 2 + 4 * np.sin(np.pi * 0.7 / 6)
    total, alone = joint + 1, joint**2 / 4

    def shares(draws, **options):
        result = bio.simulate(lambda rng, a, b, c: a + b + c, draws, replications=1)
        return bio.attribute(result, **options)["output"]

    found = shares(draws)
    assert found["input"].values.tolist() == ["a + b", "c", "interactions"]
    assert_near(found, np.array([joint, 1, 0]) / total)
    with pytest.warns(bio.BayesIOWarning, match="a and b"):
        found = shares(
            draws.posterior.to_dataset().drop_attrs()
            if hasattr(draws.posterior, "to_dataset")
            else draws.posterior.drop_attrs()
        )
    assert found["input"].values.tolist() == ["a", "b", "c", "a + b", "interactions"]
    assert_near(found, np.array([alone, alone, 1, joint, 0]) / total)
    with pytest.warns(bio.BayesIOWarning, match="a and b"):
        assert_near(shares(draws, inputs=list("abc")), np.array([alone, alone, 1, 0]) / total)


def test_shares_that_overlap_with_no_correlation_leave_no_negative_interactions():
    a = np.tile([1, -1], 1000).reshape(4, -1) * RNG(0).normal(size=(4, 250)).repeat(2, axis=1)
    result = bio.simulate(lambda rng, a, b: a**2 + b, {"a": a, "b": a**2}, replications=1)
    with pytest.warns(bio.NotEstimableWarning, match="more than the whole"):
        assert bio.attribute(result)["output"].sel(input="interactions").isnull().all()
