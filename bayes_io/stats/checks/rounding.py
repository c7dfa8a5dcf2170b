"""Find the step to which values were rounded, and round replicates of them alike."""

import numpy as np

from bayes_io.arrays import Array

#: A step finer than this share of the smallest difference between two values is not looked for.
_FINEST = 10
#: The rounding error that a multiple of the step may have, as a share of the step.
_TOLERANCE = 1e-3


def resolution(values: Array) -> float:
    """Return the largest step of which all the finite values are multiples, or 0 if none is."""
    sizes = np.unique(np.append(np.abs(values[np.isfinite(values)]), 0))
    steps = np.diff(sizes)
    steps = steps[steps > 1e-9 * sizes[-1]]
    for parts in range(1, _FINEST + 1) if len(steps) else ():
        # The largest value fixes the step more exactly than the smallest difference does.
        step = sizes[-1] / np.round(sizes[-1] / steps.min() * parts)
        if np.abs(sizes / step - np.round(sizes / step)).max() < _TOLERANCE:
            return float(step)
    return 0.0


def as_recorded(replicated: Array, data: Array) -> Array:
    """Round continuous replicates to the data's step. If no datum is 0, none is rounded to 0."""
    if np.all(replicated[0] % 1 == 0, where=np.isfinite(replicated[0])):
        return replicated  # counts that come in multiples are a misfit, and not a rounding
    if not (step := resolution(data)):
        return replicated
    multiples = np.round(replicated / step)
    if np.nanmin(data) > 0:
        multiples[(multiples == 0) & (replicated > 0)] = 1
    return multiples * step
