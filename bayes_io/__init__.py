"""Bayesian input uncertainty for simulation.

``sample`` draws a simulation's inputs from a PyMC model, ``simulate`` runs the simulator on each
draw, and ``summary`` reports the forecast with its variance split into a parametric part (not
knowing the inputs) and a stochastic part (chance).

The public names are listed in ``__init__.pyi`` and load on first use, because PyMC takes seconds
to import and neither the command line's help nor a worker process needs it.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
