"""Array types that signatures share."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Bools = NDArray[np.bool_]
Ints = NDArray[np.int64]
Floats = NDArray[np.float64]
Complexes = NDArray[Any]  # complex128; NumPy's stubs lose that in real-times-complex arithmetic
