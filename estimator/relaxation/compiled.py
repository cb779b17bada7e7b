"""What the relaxation's compiled loops are written with."""

from collections.abc import Callable
from typing import Any

import numpy as np

from estimator.fitting.kernels import _compiled

compiled: Callable[[Any], Any] = _compiled  # these loops also return counts
index: Any = np.uint64  # spares each access the check for a negative index
