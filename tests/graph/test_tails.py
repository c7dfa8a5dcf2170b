"""Log densities far into the tails, against PyMC's own with all of its rewrites."""

import numpy as np
import pymc as pm
import pytest
from pymc.distributions.shape_utils import change_dist_size
from pytensor.compile.mode import Mode, get_mode

from bayes_io.graph.densities import Densities

FAR = [-1e4, -60, -9, 9, 60, 1e4]
CASES = {
    "SkewNormal": (lambda m: pm.SkewNormal.dist(mu=m, sigma=1, alpha=10), FAR),
    "ExGaussian": (lambda m: pm.ExGaussian.dist(mu=m, sigma=1, nu=2), FAR),
    "Logistic": (lambda m: pm.Logistic.dist(m, 1), FAR),
    "NormalMixture": (lambda m: pm.NormalMixture.dist([0.5, 0.5], [m, 3], 1), FAR),
    "TruncatedNormal": (lambda m: pm.TruncatedNormal.dist(m, 1, lower=40), [41, 90]),
    "Censored": (lambda m: pm.Censored.dist(pm.Normal.dist(m, 1), -40, 40), [-40, 40]),
    "logit": (lambda m: pm.Binomial.dist(9, logit_p=300 * m), [0, 4, 9]),
    "probit": (lambda m: pm.Bernoulli.dist(pm.math.invprobit(-40 * m)), [0, 1]),
    "log link": (lambda m: pm.Poisson.dist(pm.math.exp(-3000 * m)), [0, 2]),
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("case", CASES)
def test_the_log_density_is_pymcs(case):
    distribution, points = CASES[case]
    with pm.Model() as model:
        m = pm.Flat("m")
        y = change_dist_size(distribution(m), len(points))
        y = model.register_rv(y, "y", observed=np.array(points))
    mode = Mode("py", get_mode("FAST_RUN").provided_optimizer).excluding("fusion", "inplace")
    (expected,) = model.compile_fn(model.logp([y], sum=False), mode=mode)({"m": 0.3})
    densities = Densities(model)
    ((ours,),) = densities.pointwise([densities.terms[y]], {m: np.array([0.3])})
    np.testing.assert_allclose(ours[0], expected, rtol=1e-6)
