"""``transitions(times=)``, on synthetic visits."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from helpers import RNG, shifted
from scipy import linalg, optimize, stats

import bayes_io as bio

STATES = ["well", "ill", "dead"]
Q = np.array([[-0.45, 0.3, 0.15], [0.4, -0.7, 0.3], [0, 0, 0]])


def panel(subjects, seed=0):
    rng, sequences, times = RNG(seed), [], []
    for _ in range(subjects):
        path, gaps = [0], rng.uniform(0.2, 2.5, 5)
        for gap in gaps:
            path.append(rng.choice(3, p=linalg.expm(Q * gap)[path[-1]].clip(0)))
        sequences.append([STATES[i] for i in path])
        times.append(np.r_[0, gaps.cumsum()])
    return sequences, times


def model_of(sequences, times, **options):
    with pm.Model() as model:
        options = {"states": STATES, "absorbing": ["dead"]} | options
        bio.inputs.transitions("P", sequences=sequences, times=times, **options)
    return model


def generator(rates):
    q = np.array([[0, *rates[:2]], [rates[2], 0, rates[3]], [0, 0, 0]])
    return q - np.diag(q.sum(axis=1))


@pytest.mark.slow
def test_the_rates_are_recovered_and_the_variable_is_one_units_matrix():
    draws = bio.sample(model_of(*panel(300)), draws=500, random_seed=shifted(1)).posterior
    rates = draws["P_rate"].values.reshape(-1, 4)
    assert (np.abs(rates.mean(axis=0) - [0.3, 0.15, 0.4, 0.3]) < 4.5 * rates.std(axis=0)).all()
    np.testing.assert_allclose(draws["P"][0, 0], linalg.expm(generator(rates[0])), atol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize(
    "rates", [[0.3, 0.1, 0.5, 0.2], [0.3, 0.1, 1e-14, 0.4]], ids=["apart", "tied"]
)
def test_the_likelihood_and_its_gradient_are_those_of_matrix_exponentials(rates):
    sequences, times = panel(10)
    sequences = [sorted(path, key=STATES.index) for path in sequences]
    model, point = model_of(sequences, times), np.log(rates)

    def naive(logs):
        return sum(
            np.log(linalg.expm(generator(np.exp(logs)) * gap)[STATES.index(a), STATES.index(b)])
            for path, own in zip(sequences, times, strict=True)
            for a, b, gap in zip(path, path[1:], np.diff(own), strict=False)
        )

    total = model.logp(model.observed_RVs)
    both = model.compile_fn([total, pm.gradient(total, model.value_vars)], mode="FAST_COMPILE")
    value, gradient = both({"P_rate_log__": point})
    assert value == pytest.approx(naive(point))
    np.testing.assert_allclose(gradient, optimize.approx_fprime(point, naive, 1e-6), atol=0.03)


@pytest.mark.slow
def test_nuts_agrees_and_dates_take_a_unit():
    sequences, times = panel(300)
    dates = [pd.Timestamp("2020-01-01") + pd.to_timedelta(7 * own, "D") for own in times]
    ours = bio.sample(model_of(sequences, dates, unit="7D"), draws=500, random_seed=shifted(1))
    assert ours.posterior.attrs["sampling_method"] == "rejection"
    ours = ours.posterior["P_rate"]
    options = {
        "draws": 300,
        "tune": 150,
        "chains": 1,
        "var_names": ["P_rate"],
        "random_seed": shifted(1),
    }
    # Compiling the exponential of the matrix, to record it, would take minutes.
    options |= {"compile_kwargs": {"mode": "FAST_COMPILE"}, "compute_convergence_checks": False}
    nuts = pm.sample(model=model_of(sequences, times), **options).posterior["P_rate"]
    p = stats.ks_2samp(ours.values.reshape(-1, 4), nuts.values.reshape(-1, 4)[::4]).pvalue
    assert p.min() > 1e-4


@pytest.mark.parametrize(
    ("sequences", "times", "message"),
    [
        (["well", "ill"], [0, 0], "same time"),
        (["well", "ill"], [0, 1, 2], "times"),
        (["well", "ill", "dead", "well"], [0, 1, 2, 3], "'dead' to 'well'"),
    ],
)
def test_bad_visits_are_named(sequences, times, message):
    with pytest.raises(ValueError, match=message):
        model_of(sequences, times)


def machine(rng, changes=400):
    states = np.arange(changes + 1) % 2
    return states, np.r_[0, rng.exponential(np.where(states == 0, 50, 2))[:-1].cumsum()]


def test_moments_of_change_give_the_conjugate_posterior():
    states, times = machine(RNG(0))
    # The last row only says that the machine was still up.
    log = {"sequences": np.r_[states, 0], "times": np.r_[times, times[-1] + 30]}
    with pm.Model():
        bio.inputs.transitions("P", **log, exact=True, prior=(2, 3))
        draws = bio.sample(draws=500, random_seed=shifted(1)).posterior
    assert draws.attrs["sampling_method"] == "exact"
    exposure = np.bincount(states, np.diff(log["times"]))
    for rates, time in zip(draws["P_rate"].values.reshape(-1, 2).T, exposure, strict=True):
        assert stats.kstest(rates, stats.gamma(202, scale=1 / (time + 3)).cdf).pvalue > 1e-4
    with pm.Model():
        with pytest.warns(bio.ModelWarning, match="exact=True"):
            bio.inputs.transitions("P", **log)
        rates = bio.sample(random_seed=shifted(1)).posterior["P_rate"].mean(("chain", "draw"))
    np.testing.assert_allclose(rates, 200 / exposure, rtol=0.006)
    with pm.Model() as model:
        bio.inputs.transitions("P", **log, exact=False)
    assert model["P_observed"].type.shape == (401,)


@pytest.mark.slow
def test_deaths_that_are_timed_exactly_among_visits():
    rng, sequences, times = RNG(0), [], []
    for _ in range(400):
        path, clock = [0], [0.0]
        while path[-1] != 2:
            clock.append(clock[-1] + rng.exponential(-1 / Q[path[-1], path[-1]]))
            path.append(rng.choice(3, p=Q[path[-1]].clip(0) / -Q[path[-1], path[-1]]))
        seen = np.r_[np.arange(0, clock[-1], 1.5), clock[-1]]
        sequences.append([STATES[path[i - 1]] for i in np.searchsorted(clock, seen, "right")])
        times.append(seen)
    model = model_of(sequences, times, exact=["dead"])
    draws = bio.sample(model, draws=250, random_seed=shifted(1))
    rates = draws.posterior["P_rate"].values.reshape(-1, 4)
    assert (np.abs(rates.mean(axis=0) - [0.3, 0.15, 0.4, 0.3]) < 4.5 * rates.std(axis=0)).all()
    assert bio.check(draws, model=model).loc[("P_observed", "mean"), "p_value"] > 0.004


@pytest.mark.slow
def test_a_small_panel_needs_no_compiler_and_agrees_with_weighted_prior_draws(monkeypatch):
    monkeypatch.setattr(pm, "sample", lambda **_: pytest.fail("NUTS was started"))
    rng = RNG(0)
    sequences = np.cumsum(rng.random((8, 4)) < 0.6, axis=1) % 3
    sequences[:3, 0] = 0, 1, 2
    times = np.tile(np.arange(4), (8, 1))
    with pm.Model():
        options = {"exact": False, "prior": (1, 1)}
        bio.inputs.transitions("P", sequences=sequences, times=times, **options)
        ours = bio.sample(random_seed=shifted(1)).posterior["P_rate"].values.reshape(-1, 6)
    prior, q = rng.exponential(1, (40_000, 6)), np.zeros((40_000, 3, 3))
    q[:, ~np.eye(3, dtype=bool)] = prior
    steps = linalg.expm(q - q.sum(axis=2, keepdims=True) * np.eye(3))
    weights = steps[:, sequences[:, :-1], sequences[:, 1:]].prod(axis=(1, 2))
    errors = (ours.mean(axis=0) - weights @ prior / weights.sum()) / ours.std(axis=0)
    assert (np.abs(errors) < 0.2).all()


def test_too_many_rates_are_named_at_once():
    def chain(states, visits):
        path = np.repeat(np.arange(visits) % states, 2)
        with pm.Model():
            bio.inputs.transitions("P", sequences=path, times=np.arange(len(path)))

    with pytest.raises(ValueError, match=r"132 rates.*allowed="):
        chain(12, 500)
    with pytest.warns(bio.ModelWarning, match="may take minutes"):
        chain(7, 500)
    with pytest.warns(bio.ModelWarning, match="12 rates and only 7 changes"):
        chain(4, 8)
