"""Small models that between them use every distribution and construct of PyMC.

Each takes a positive scalar ``t`` and adds a variable ``y``, passing on ``observed`` if given.
"""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.compile.ops import wrap_py

P = np.array([0.2, 0.3, 0.5])
X = np.array([-1.0, 0.5, 2.0])
COV = np.array([[1.0, 0.6], [0.6, 2.0]])
RING = np.roll(np.eye(4, dtype=int), 1, axis=0) + np.roll(np.eye(4, dtype=int), -1, axis=0)


def chance(t):
    return t / (1 + t)


def start():
    return pm.Normal.dist(0, 0.5)


#: The arguments of each of PyMC's distributions.
ARGUMENTS = {
    "AR": lambda t: {"rho": [0.5], "sigma": t, "init_dist": start(), "shape": 4},
    "AsymmetricLaplace": lambda t: {"kappa": t, "mu": X, "b": 2},
    "Bernoulli": lambda t: {"logit_p": t * X},
    "Beta": lambda t: {"alpha": t, "beta": 2, "shape": 3},
    "BetaBinomial": lambda t: {"alpha": t, "beta": 2, "n": [3, 9]},
    "Binomial": lambda t: {"n": 9, "p": chance(t) * P},
    "CAR": lambda t: {"mu": np.zeros(4), "W": RING, "alpha": 0.5, "tau": t},
    "Categorical": lambda t: {"logit_p": t * X, "shape": 4},
    "Cauchy": lambda t: {"alpha": X, "beta": t},
    "Censored": lambda t: {"dist": pm.Normal.dist(t * X), "lower": -1, "upper": 2},
    "ChiSquared": lambda t: {"nu": 3 * t},
    "DiracDelta": lambda t: {"c": t + pm.Normal("z")},
    "Dirichlet": lambda t: {"a": 6 * t * P, "shape": (2, 3)},
    "DirichletMultinomial": lambda t: {"n": 9, "a": t * P, "shape": (2, 3)},
    "DiscreteUniform": lambda t: {"lower": 0, "upper": pm.Poisson("z", 3 * t)},
    "DiscreteWeibull": lambda t: {"q": chance(t), "beta": [0.8, 2]},
    "EulerMaruyama": lambda t: {
        "dt": 0.5,
        "sde_fn": lambda x, a: (-0.3 * x, a),
        "sde_pars": (t,),
        "init_dist": start(),
        "shape": 4,
    },
    "ExGaussian": lambda t: {"mu": X, "sigma": 0.5, "nu": t},
    "Exponential": lambda t: {"scale": t * P},
    "GARCH11": lambda t: {"omega": t, "alpha_1": 0.3, "beta_1": 0.4, "initial_vol": 1, "shape": 4},
    "Gamma": lambda t: {"mu": t, "sigma": P},
    "GaussianRandomWalk": lambda t: {"mu": t, "init_dist": start(), "shape": 4},
    "Geometric": lambda t: {"p": chance(t) * P},
    "Gumbel": lambda t: {"mu": X, "beta": t},
    "HalfCauchy": lambda t: {"beta": t * P},
    "HalfNormal": lambda t: {"tau": t * P},
    "HalfStudentT": lambda t: {"nu": 4, "sigma": t * P},
    "HurdleGamma": lambda t: {"psi": 0.6, "alpha": 2, "beta": t, "shape": 2},
    "HurdleLogNormal": lambda t: {"psi": chance(t), "mu": t, "sigma": 0.5, "shape": 2},
    "HurdleNegativeBinomial": lambda t: {"psi": 0.6, "mu": 3 * t, "alpha": 2, "shape": 2},
    "HurdlePoisson": lambda t: {"psi": 0.6, "mu": 3 * t, "shape": 2},
    "HyperGeometric": lambda t: {"N": 20, "k": pm.Binomial("z", 20, chance(t)), "n": 8},
    "Interpolated": lambda t: {"x_points": np.arange(4.0), "pdf_points": np.array([1.0, 3, 2, 1])},
    "InverseGamma": lambda t: {"alpha": 4, "beta": t * P},
    "KroneckerNormal": lambda t: {"mu": t * np.ones(4), "covs": [COV, COV], "sigma": 0.5},
    "Kumaraswamy": lambda t: {"a": t, "b": [1, 3]},
    "LKJCorr": lambda t: {"n": 3, "eta": 2 * t},
    "Laplace": lambda t: {"mu": X, "b": t},
    "LogNormal": lambda t: {"mu": X, "sigma": t},
    "Logistic": lambda t: {"mu": t * X, "s": 0.5},
    "LogitNormal": lambda t: {"mu": t * X, "sigma": 0.5},
    "MatrixNormal": lambda t: {"mu": t * np.ones((2, 2)), "rowcov": COV, "colcov": t * COV},
    "Mixture": lambda t: {"w": [0.3, 0.7], "comp_dists": [start(), pm.Exponential.dist(t)]},
    "Moyal": lambda t: {"mu": X, "sigma": t},
    "Multinomial": lambda t: {"n": [4, 9], "p": pm.math.softmax(t * X, axis=-1)},
    "MvGaussianRandomWalk": lambda t: {
        "mu": t * np.ones(2),
        "cov": COV,
        "init_dist": pm.MvNormal.dist(np.zeros(2), COV),
        "shape": (3, 2),
    },
    "MvNormal": lambda t: {"mu": X[:2], "cov": t * COV, "shape": (3, 2)},
    "MvStudentT": lambda t: {"nu": 5, "mu": t * X[:2], "scale": COV},
    "MvStudentTRandomWalk": lambda t: {
        "nu": 5,
        "mu": t * np.ones(2),
        "scale": COV,
        "init_dist": pm.MvNormal.dist(np.zeros(2), COV),
        "shape": (3, 2),
    },
    "NegativeBinomial": lambda t: {"mu": 9 * t * P, "alpha": 2},
    "Normal": lambda t: {"mu": t * X[:, None], "sigma": [1, 2]},
    "NormalMixture": lambda t: {"w": P, "mu": t * X, "sigma": 0.5, "shape": 3},
    "OrderedLogistic": lambda t: {"eta": t * P, "cutpoints": X},
    "OrderedMultinomial": lambda t: {"eta": t, "cutpoints": X, "n": 9},
    "OrderedProbit": lambda t: {"eta": t * P, "cutpoints": X},
    "Pareto": lambda t: {"alpha": 3 * t, "m": P},
    "Poisson": lambda t: {"mu": 9 * t * P},
    "PolyaGamma": lambda t: {"h": 1 + t, "z": X},
    "RandomWalk": lambda t: {
        "init_dist": start(),
        "innovation_dist": pm.Laplace.dist(t, 1),
        "steps": 3,
    },
    "Rice": lambda t: {"nu": t, "sigma": P},
    "SkewNormal": lambda t: {"mu": t, "sigma": 1, "alpha": X},
    "SkewStudentT": lambda t: {"a": 3 * t, "b": 2, "mu": X},
    "StickBreakingWeights": lambda t: {"alpha": t, "K": 3},
    "StudentT": lambda t: {"nu": 3, "mu": X, "sigma": t},
    "Triangular": lambda t: {"lower": 0, "c": chance(t), "upper": [1, 2]},
    "Truncated": lambda t: {"dist": pm.Gamma.dist(2, t), "lower": 1, "upper": 4, "shape": 2},
    "TruncatedNormal": lambda t: {"mu": t * X, "sigma": 1, "lower": 0},
    "Uniform": lambda t: {"lower": X, "upper": 2 + 3 * t},
    "VonMises": lambda t: {"mu": X, "kappa": t},
    "Wald": lambda t: {"mu": t, "lam": [1, 3]},
    "Weibull": lambda t: {"alpha": [0.8, 2], "beta": t},
    "Wishart": lambda t: {"nu": 4, "V": t * COV},
    "ZeroInflatedBinomial": lambda t: {"psi": P, "n": 9, "p": chance(t)},
    "ZeroInflatedNegativeBinomial": lambda t: {"psi": P, "mu": 4 * t, "alpha": 2},
    "ZeroInflatedPoisson": lambda t: {"psi": chance(t), "mu": 9 * P},
    "ZeroSumNormal": lambda t: {"sigma": t, "shape": 3},
    # PyMC cannot draw these, so all that can be asked for is a clear refusal.
    "Flat": lambda t: {},
    "HalfFlat": lambda t: {},
    "ICAR": lambda t: {"W": RING, "sigma": t},
}


def running_total(t, rng=None, size=None):
    return rng.poisson(3 * t, size=size).cumsum(axis=0)


def one_number(t, rng=None, size=None):
    return t + rng.normal(0, 2)


def simulated(rng, t, size=None):
    return np.sort(rng.normal(t, 1, size))


@wrap_py(itypes=[pt.dvector], otypes=[pt.dvector])
def centred(x):
    return x - x.mean()


def compound(t, size):
    return pm.Exponential.dist(1.0, size=pm.Poisson.dist(3 * t)).sum()


def stepped(t):
    return pytensor.scan(
        lambda x, a: 0.5 * x + a, outputs_info=t, non_sequences=t, n_steps=3, return_updates=False
    )


def gaussian_process(t):
    process = pm.gp.Latent(cov_func=pm.gp.cov.Matern52(1, ls=t))
    return process.prior("z", X[:, None])


def approximate_process(t):
    process = pm.gp.HSGP(m=[6], c=2, cov_func=pm.gp.cov.ExpQuad(1, ls=t))
    return process.prior("z", X[:, None])


def correlated(t):
    factor, _, _ = pm.LKJCholeskyCov("z", n=2, eta=2, sd_dist=pm.LogNormal.dist(0, 0.3, size=2))
    return t * factor @ pm.Normal("w", shape=2)


def nested(t):
    with pm.Model("shop"):
        return pm.Normal("z", t, shape=2)


def with_dims(t):
    import pymc.dims as pmd

    pm.modelcontext(None).add_coords({"row": ["a", "b", "c"], "column": [1, 2]})
    rows = pmd.Normal("z", pmd.as_xtensor(t), dims=("row",))
    return (pmd.Exponential("w", 1, dims=("column",)) * rows).sum("column").values


def noise():
    return pm.Normal("z", shape=3)


#: Expressions, each of which becomes the mean of a Normal.
MEANS = {
    "LKJCholeskyCov": correlated,
    "Data": lambda t: t * pm.Data("x", X),
    "Deterministic": lambda t: pm.Deterministic("d", t * X),
    "nested model": nested,
    "pymc.dims": with_dims,
    "gp.Latent": gaussian_process,
    "gp.HSGP": approximate_process,
    "scan": stepped,
    "ifelse": lambda t: pytensor.ifelse(t > 1, t * X, X / t),
    "Python operation": lambda t: centred(t * X),
    # Without the root, PyTensor 2 folds the 1 into the data, and then adds the rest by "or".
    "boolean sums": lambda t: pt.sqrt(pt.add(t > 0.8, t > 1, 1)) + (t > 1.2) * (t > 0),
    "integer arithmetic": lambda t: (10 * t).astype("int64") // 3 % 2 + pt.round(t) + pt.ceil(t),
    "logsumexp": lambda t: pm.math.logsumexp(800 + t * X) - 800,
    "log of a sigmoid": lambda t: pt.log(pm.math.sigmoid(t - 800)) + 800,
    "reductions": lambda t: pt.stack([(t * X).max(), (t * X).std(), pt.argmin(pt.sin(5 * t * X))]),
    "cumulative sums": lambda t: pt.cumsum(t * np.outer(P, X), axis=0).ravel(),
    "sorting": lambda t: pt.sort(t * noise()),
    "linear algebra": lambda t: (
        pt.linalg.solve(COV + t * np.eye(2), X[:2]) @ pt.linalg.inv(t * COV)
    ),
    "joining": lambda t: pt.concatenate([pt.tile(t * X, 2)[::-2], pt.repeat(t, 2)]),
    "repeated increments": lambda t: pt.inc_subtensor(pt.zeros(2)[[0, 0, 1]], t * X),
    "random index": lambda t: (t * X)[pm.Categorical("z", P, shape=2)],
    "random mask": lambda t: (t * X)[noise() > 0].sum(),
    "random slice": lambda t: pt.ones(99)[: pm.Poisson("z", 3 * t)].sum(),
    "shape of another": lambda t: t + pm.Normal("w", shape=noise().shape),
    "shared unnamed term": lambda t: (lambda z: t + z - pm.Deterministic("d", z))(start()),
}
MODELS = {
    **{
        name: lambda t, name=name, **data: getattr(pm, name)("y", **ARGUMENTS[name](t), **data)
        for name in ARGUMENTS
    },
    **{
        name: lambda t, name=name, **data: pm.Normal("y", MEANS[name](t), 0.5, **data)
        for name in MEANS
    },
    "Truncated, by rejection": lambda t, **data: pm.Truncated(
        "y", pm.Poisson.dist(3 * t), lower=2, shape=2, **data
    ),
    "CustomDist": lambda t, **data: pm.CustomDist(
        "y", t, dist=lambda t, size: pt.exp(pm.Normal.dist(t, size=size)), shape=2, **data
    ),
    "CustomDist, random length": lambda t, **data: pm.CustomDist(
        "y", t, dist=compound, signature="()->()", **data
    ),
    "CustomDist, running total": lambda t, **data: pm.CustomDist(
        "y", t, random=running_total, shape=3, **data
    ),
    "CustomDist, one number": lambda t, **data: pm.CustomDist("y", t, random=one_number, **data),
    "Simulator": lambda t, **data: pm.Simulator("y", simulated, t, shape=3, **data),
}
