"""The quick part of the comparison with PyMC. ``make reproduce`` runs all of it."""

import pymc as pm
import pytest
from helpers import shifted

import bayes_io as bio
from validation import agreement
from validation.catalogue import MODELS

QUICK = [
    *("Bernoulli", "Categorical", "Censored", "Dirichlet", "GaussianRandomWalk", "HurdlePoisson"),
    *("MvNormal", "NormalMixture", "OrderedLogistic", "RandomWalk", "Uniform", "ZeroSumNormal"),
    *("Flat", "ICAR", "CustomDist, running total", "CustomDist, one number", "Python operation"),
    *("integer arithmetic", "pymc.dims", "random slice", "shared unnamed term", "sorting"),
]


@pytest.mark.slow
@pytest.mark.parametrize("name", QUICK)
def test_pymc_gives_the_same_or_neither_can(name):
    prior, by_name, at_new_data, *posteriors = agreement.outcomes(name, 400, shifted(0))
    expected = agreement.REFUSED if name in ("Flat", "ICAR") else agreement.AGREES
    assert prior == by_name == at_new_data == expected
    if name == "RandomWalk":  # its density has kinks, where curvature says nothing of spread
        assert posteriors == [agreement.AGREES] * 2


@pytest.mark.slow
def test_a_wrong_answer_would_be_noticed(monkeypatch):
    right = bio.simulate

    def reversed_draws(name, draws, **options):
        return right(name, draws.posterior.isel(draw=slice(None, None, -1)), **options)

    monkeypatch.setattr(bio, "simulate", reversed_draws)
    with pytest.raises(agreement.Disagreement):
        agreement.outcomes("Poisson", 400, shifted(0))


def test_the_catalogue_has_every_distribution():
    bases = {"Continuous", "Discrete", "Distribution", "SymbolicRandomVariable"}
    aliases = {"DensityDist", "Lognormal", "WishartBartlett"}
    assert set(pm.distributions.__all__) - bases - aliases - MODELS.keys() == set()
