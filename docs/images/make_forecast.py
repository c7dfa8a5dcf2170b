"""Draw the README's picture. From the project's root: python -m docs.images.make_forecast"""

import numpy as np

import bayes_io as bio
from models import sporadic_demand as study

draws = bio.sample(study.build_model(), draws=5000, random_seed=1)
at_the_mean = {
    name: np.broadcast_to(x.mean(("chain", "draw")), x.shape) for name, x in draws.posterior.items()
}
result, plug_in = (
    bio.simulate(study.simulator, inputs, replications=4, constants=study.CONSTANTS, random_seed=1)
    for inputs in (draws, at_the_mean)
)
bio.plot_predictive(result, plug_in=plug_in).figure.savefig("docs/images/forecast.png", dpi=110)
