import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from helpers import RNG, shifted
from pytensor.compile.ops import wrap_py
from scipy import special, stats

import bayes_io as bio
from bayes_io.graph.evaluator import Program
from bayes_io.graph.rules import Value

STEPS = [
    lambda x: x.T,
    lambda x: x[::-1] * x[0],
    lambda x: x - x.mean(axis=0),
    lambda x: pt.cumsum(x, axis=1),
    lambda x: x @ x.T / 9,
    lambda x: pt.sort(x, axis=0),
    lambda x: x[pt.argsort(x[:, 0], kind="stable")],
    lambda x: pt.set_subtensor(x[1], x[:, 2]),
    lambda x: pt.inc_subtensor(x[[0, 0, 2]], x),
    lambda x: pt.where(x > x[1, 1], x, -x.max()),
    lambda x: pt.concatenate([x[2:], x[:2]]).ravel()[::-1].reshape((3, 3)),
    lambda x: pt.special.softmax(x, axis=1),
]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(25))
def test_random_graphs_give_pytensors_values_for_each_draw(seed):
    rng, x = RNG(seed), pt.matrix(shape=(3, 3))
    y = x
    for step in rng.choice(STEPS, 4):
        y = step(y)
    # As many draws as rows, so that a misplaced axis would still broadcast.
    draws = rng.normal(size=(3, 3, 3))
    theirs = pytensor.function([x], y, mode="FAST_COMPILE")
    (ours,) = Program([y], [x]).walk([Value(draws, True)])
    np.testing.assert_allclose(ours.data, [theirs(draw) for draw in draws], atol=1e-12)


def test_a_users_operation_sees_one_draw_at_a_time():
    x = pt.dvector()
    program = Program([wrap_py([pt.dvector], [pt.dvector])(lambda v: v / v.sum())(x)], [x])
    assert not program.batches
    shares = program([Value(np.array([[1.0, 3], [2, 2]]), True)])[0].data
    np.testing.assert_array_equal(shares, [[0.25, 0.75], [0.5, 0.5]])


def test_arithmetic_is_pytensors_and_is_stabilised_as_pymc_would():
    with pm.Model():
        x = pm.Uniform("x", 1, 2)
        pm.Deterministic("count", pt.add(x > 0, x > 0.5, 1))
        pm.Deterministic("large", pm.math.logsumexp(x * np.array([800, 801])))
        draws = bio.sample(draws=20, random_seed=shifted(1)).posterior
    assert (draws["count"] == 3).all()
    expected = special.logsumexp(draws["x"].values[..., None] * [800, 801], axis=-1)
    np.testing.assert_allclose(draws["large"], expected)


@pytest.mark.slow
def test_lkj_correlations_have_their_beta_distribution():
    with pm.Model():
        pm.LKJCorr("r", n=3, eta=2)
        r = bio.sample(draws=600, chains=1, random_seed=shifted(1)).posterior["r"].values[0]
    if r.ndim == 3:  # PyMC 6 gives the Cholesky factor
        r = (r @ r.mT)[:, *np.triu_indices(3, 1)]
    assert stats.kstest(r, stats.beta(2.5, 2.5, -1, 2).cdf).pvalue.min() > 1e-4


def test_constants_are_folded_but_data_are_read_afresh():
    x, data = pt.dscalar(), pytensor.shared(2.0)
    program = Program([x * pt.gammaln(5.0) + pt.sqrt(data * 2)], [x])
    for value in 2.0, 8.0:
        data.set_value(value)
        (ours,) = program.walk([Value(np.arange(3.0), True)])
        np.testing.assert_allclose(ours.data, np.arange(3) * np.log(24) + np.sqrt(2 * value))
