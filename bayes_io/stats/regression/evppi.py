"""What it would gain to choose between scenarios after seeing something.

Each scenario's lead over the best on average is regressed on what would be seen. The fits pick a
scenario for each draw, and the draw's own lead scores that pick. So neither inner noise nor the
other inputs bias the gain, and a fit that is a little off loses only where the choice is close.

Leads have shape (draws, scenarios), and larger is better.
"""

import numpy as np
from numpy.typing import NDArray

from bayes_io.stats.emulation import ensembles
from bayes_io.stats.monte_carlo.design import Design
from bayes_io.stats.regression.basis import Predictors
from bayes_io.stats.regression.gam import regress

Array = NDArray[np.float64]


def gain(leads: Array, seen: Predictors, design: Design) -> Array:
    """Its estimate, standard error, lower and upper end.

    Picks by a fit to all the draws score as much too well as those by held-out fits score too
    badly. So the two are averaged, and half their gap is added to the error.
    """
    if not len(seen):
        return np.zeros(4)
    leads = leads - leads[:, [design.mean(leads).argmax()]]
    fits = [regress(y, seen) for y in leads.T]
    picks = np.argmax([[fit.means[0], fit.held_out] for fit in fits], axis=0).T
    scores = np.take_along_axis(leads, picks, axis=1)
    estimate, se, lower, upper = design.interval(scores.mean(axis=1, keepdims=True))[:, 0]
    # A switch may also pay in a corner that too few draws have reached.
    unseen = 3 * np.sqrt(design.mean(leads**2).max()) / design.effective_size
    gap = np.ptp(design.mean(scores)) / 2
    below, above = np.hypot(
        [estimate - lower, upper - estimate + unseen], design.t_quantile(np.inf) * gap
    )
    estimate, upper = max(estimate, 0), max(estimate, 0) + above
    return np.array([estimate, np.hypot(se, gap), max(estimate - below, 0), upper])


def emulated_gain(table: Array, members: list[Array], seen: Predictors, design: Design) -> Array:
    """``gain`` on an emulator's mean leads, with the error that each scenario's members show."""
    fits = np.array([ensembles.smoothed(x, seen) for x in members])
    each = design.mean(fits.max(axis=0)) - np.max([design.mean(x) for x in fits], axis=0)
    return np.maximum(ensembles.widened(table, each[1:] - each[0], design), 0)
