"""The types of the NumPy arrays that pass between modules."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
#: Positions along an axis, usually that of the draws.
Rows = NDArray[np.intp]
Mask = NDArray[np.bool_]
