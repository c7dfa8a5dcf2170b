"""Blocks keep their identity and their data, whatever PyMC or a simulator does with them."""

import numpy as np
import pymc as pm
import pytest
from helpers import RNG, shifted
from scipy import stats

import bayes_io as bio


def model_of():
    rng = RNG(0)
    with pm.Model() as model:
        bio.inputs.duration("repair", observed=rng.lognormal(0, 2, 300))
        bio.inputs.distribution("service", observed=np.sort(rng.gamma(3, 1, 50)))
        bio.inputs.pert("a", low=0, mode=1, high=4)
        bio.inputs.from_summary("b", mean=0, se=1)
        bio.inputs.correlate({("a", "b"): 0.5})
        pm.Normal("price", pm.Data("level", 10.0), 1)
    return model


def with_new_data(model):
    pm.set_data({"level": 3.0}, model=model)
    return model


@pytest.mark.parametrize(
    "change",
    [
        lambda model: model.copy().copy(),
        lambda model: pm.do(model, {"price": 12.0}),
        lambda model: pm.observe(model, {"price": 12.0}),
        with_new_data,
    ],
    ids=["copy", "do", "observe", "set_data"],
)
def test_a_changed_model_keeps_its_checks_log_likelihoods_and_copulas(change):
    with pytest.warns(bio.FitWarning, match="'repair' does not fit"):
        draws = bio.sample(
            change(model_of()), draws=30, log_likelihood=True, random_seed=shifted(1)
        )
    assert set(draws.log_likelihood) - {"price"} == {"repair_observed", "service_observed"}
    assert draws.posterior.attrs["sampling_method"] == "exact"
    assert draws.posterior["b"].attrs["correlated_with"] == "a"
    assert draws.posterior["a"].attrs["distribution"].startswith("PERT")


def test_a_block_that_is_replaced_is_gone_and_its_name_is_not_borrowed():
    with pm.Model() as model:
        repair = bio.inputs.duration("repair", observed=RNG(0).lognormal(0, 2, 300))
        pm.Deterministic("same", repair)
        pm.Deterministic("twice", 2 * repair)
    draws = bio.sample(pm.do(model, {"repair": 2.0}), draws=30, random_seed=shifted(1))
    assert (draws.posterior["twice"] == 4).all()
    draws = bio.sample(model, draws=30, check_fit=False)
    assert "observed_as" not in draws.posterior["same"].attrs


def test_extra_groups_change_no_simulated_number():
    with pm.Model() as model:
        repair = bio.inputs.duration("repair", observed=np.full(40, 2.0))
        level = pm.Data("level", 10.0)
        pm.Normal("cost", pm.Normal("demand", level, 1) + level + repair, 1)
    options = {"model": model, "constants": {"level": 20.0}, "random_seed": shifted(1)}
    first, second = (
        bio.simulate(
            "cost",
            bio.sample(
                model, draws=50, check_fit=False, log_likelihood=asked, random_seed=shifted(1)
            ),
            **options,
        ).predictions["cost"]
        for asked in (False, True)
    )
    np.testing.assert_array_equal(first, second)
    assert float(first.mean()) == pytest.approx(42, abs=0.5)


@pytest.mark.slow
def test_a_block_is_one_input_however_the_simulator_takes_it():
    with pm.Model():
        bio.inputs.arrival_rate("rate", counts=100, exposure=100)
        bio.inputs.duration("service", observed=RNG(0).gamma(3, 1, 30), family="gamma")
        draws = bio.sample(draws=100, check_fit=False, random_seed=shifted(1))
    for simulator in (
        lambda rng, **inputs: inputs["rate"] * inputs["service"].prod(),
        lambda rng, rate, service_shape, service_scale: rate * service_shape * service_scale,
    ):
        shares = bio.attribute(bio.simulate(simulator, draws, replications=1))
        assert sorted(shares["input"].values) == ["interactions", "rate", "service"]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Numba will use object mode")
def test_pymcs_prior_predictive_says_that_a_block_has_no_prior():
    with pm.Model() as model:
        bio.inputs.distribution("service", observed=[1, 2, 4])
        with pytest.warns(bio.ModelWarning, match="'service'.*from its posterior"):
            pm.sample_prior_predictive(3)
    # What PyTensor prints when a JAX sampler cannot convert the block.
    operation = str(model["service_mean"].owner.inputs[0].owner.inputs[0].owner.op)
    assert "'service'" in operation
    assert "JAX" in operation


def test_an_interrupt_while_tuning_stops_sample(monkeypatch):
    calls = []

    def interrupted(*arguments, **options):
        calls.append(options["model"])
        raise ValueError("Not enough samples to build a trace.")

    monkeypatch.setattr(pm, "sample", interrupted)
    with pm.Model():
        bio.inputs.arrival_rate("rate", counts=20, exposure=10)
        pm.Binomial("seen", pm.Poisson("size", 30), 0.5, observed=[12, 14])
        with pytest.raises(KeyboardInterrupt):
            bio.sample()
    assert len(calls) == 1


@pytest.mark.slow
def test_a_second_peak_within_the_prior_is_left_to_mcmc(monkeypatch):
    def refuse(*arguments, **options):
        raise LookupError

    monkeypatch.setattr(pm, "sample", refuse)
    with pm.Model() as model:
        x = pm.Normal("x", 50, 100)
        pm.Normal("distance", abs(x), 1, observed=[80.0, 81])
    assert stats.norm(50, 100).pdf(-80) > 0.4 * stats.norm(50, 100).pdf(80)
    for seed in range(4):
        with pytest.raises(LookupError):
            bio.sample(model, random_seed=shifted(seed))
