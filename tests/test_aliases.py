import inspect

import pytest
import xarray as xr
from helpers import RNG, gamma_draws, shifted

import bayes_io as bio
from bayes_io.aliases import SYNONYMS

FUNCTIONS = [
    value
    for module in (bio, bio.inputs, bio.batching, bio.forecast)
    for value in (getattr(module, name) for name in module.__all__)
    if inspect.isfunction(value)
]


@pytest.fixture(scope="module")
def result():
    def simulator(rng, rate, scale):
        return {"a": rng.normal(scale * (rate - 10)), "b": rng.normal(rate)}

    scenarios = {scale: {"scale": scale} for scale in (1, 2)}
    return bio.simulate(simulator, gamma_draws(200), scenarios=scenarios, random_seed=shifted(1))


def test_every_public_function_knows_every_spelling_of_its_arguments():
    cases = [
        (function, name, alias)
        for function in FUNCTIONS
        for group in SYNONYMS
        for name in set(group) & set(inspect.signature(function).parameters)
        for alias in set(group) - set(inspect.signature(function).parameters)
    ]
    assert len(cases) > 30
    for function, name, alias in cases:
        with pytest.raises(TypeError, match=f"{name} and {alias} are the same argument"):
            function(**{name: "x", alias: "x"})


def test_an_alias_gives_the_same_answer(result):
    same, x = xr.testing.assert_identical, RNG(0).normal(size=2000)
    same(bio.estimate(result, var_name="a"), bio.estimate(result, var_names=["a"]))
    same(bio.quantile(result, probs=[0.3, 0.5]), bio.quantile(result, [0.3, 0.5]))
    same(bio.attribute(result, input="rate"), bio.attribute(result, inputs=["rate"]))
    same(bio.batching.error(x, q=0.9), bio.batching.error(x, probs=[0.9]))
    same(
        bio.value_of_information(result, input="rate", goal="max", var_names=["a"]),
        bio.value_of_information(result, "rate", goal="max", var_name="a"),
    )


def test_several_names_are_refused_where_one_is_needed(result):
    with pytest.raises(ValueError, match="compare takes one name as var_name"):
        bio.compare(result, goal="max", var_names=["a", "b"])
    with pytest.raises(TypeError, match="same argument"):
        bio.quantile(result, 0.5, quantiles=0.5)
