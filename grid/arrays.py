"""Array types that signatures share."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Bools = NDArray[np.bool_]
Ints = NDArray[np.int64]
# float64 and complex128. NumPy's stubs lose these types in mixed arithmetic and in bincount.
Floats = NDArray[Any]
Complexes = NDArray[Any]
